"""The answers to the exercises of the chapter design.ipynb."""

import numpy as np
from scipy.optimize import brentq

from answers._attempt import Attempt
from answers._maths import Q
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    users = ...  # a whole number
    """,
)
def one_iteration(attempt: Attempt) -> None:
    load = brentq(lambda load: Q(1 / np.sqrt(load)) - 0.001, 0.01, 1)
    attempt.exactly("users", np.floor(128 * load))


@TASKS.add(
    "exercise-2",
    """
    users = ...  # a multiple of 16
    """,
    needs="the library",
)
def four_iterations(attempt: Attempt) -> None:
    attempt.exactly("users", 80)


@TASKS.add(
    "exercise-3",
    """
    with_pilots = ...  # the BER of the weakest user, by "lmmse"
    by_the_rule = ...  # the same, at the effective SNR
    too_hopeful_for = ...  # "weak" or "strong"
    """,
    needs="the library",
)
def unequal_powers(attempt: Attempt) -> None:
    attempt.between("with_pilots", 0.155, 0.2)
    attempt.between("by_the_rule", 0.1, 0.14)
    attempt.choice("too_hopeful_for", "weak", options=("weak", "strong"))

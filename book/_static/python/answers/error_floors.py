"""The answers to the exercises of the chapter error-floors.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    times_the_work = ...  # for 1e-12, against 1e-6
    """,
)
def work_of_splitting(attempt: Attempt) -> None:
    more_halvings = np.log2(1e-12) / np.log2(1e-6)
    attempt.number("times_the_work", more_halvings**2)


@TASKS.add(
    "exercise-2",
    """
    cosine = ...  # the value of a1 @ a2 at which it begins
    """,
)
def taking_turns(attempt: Attempt) -> None:
    attempt.number("cosine", -1 / 2)  # the root of 1 + 2 cosine


@TASKS.add(
    "exercise-3",
    """
    ber_high = ...  # the upper limit of the BER
    shares_the_floor = ...  # True or False
    """,
    needs="the library",
)
def floor_of_ep(attempt: Attempt) -> None:
    attempt.between("ber_high", 1e-300, 1.5e-9)
    attempt.choice("shares_the_floor", False)

"""The answers to the exercises of the chapter decisions.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    v = 1000
    direct = ...  # P_W from its own formula
    subtracted = ...  # what the computer makes of 1 - P_R
    """,
)
def lost_digits(attempt: Attempt) -> None:
    wrong = Q(np.sqrt(1000) / 2)
    right = 1 - wrong
    attempt.number("direct", wrong)
    attempt.near("subtracted", 1 - right, within=0)

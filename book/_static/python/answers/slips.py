"""The answers to the exercises of the chapter slips.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._tasks import Tasks
from efaa import paper

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    edges = [4, 64, 1024]
    # paper.llr_information turns a variance into bits.
    reported = ...  # for each N, in bits
    truth = ...  # one number, in bits
    """,
)
def missing_square(attempt: Attempt) -> None:
    edges = np.array([4, 64, 1024])
    unsquared = edges * np.sqrt(4 / edges)
    cases = [f"N = {count}" for count in edges]
    attempt.number("reported", paper.llr_information(unsquared), cases)
    attempt.number("truth", paper.llr_information(4))

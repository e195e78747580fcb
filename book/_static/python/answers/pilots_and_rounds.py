"""The answers to the exercises of the chapter pilots-and-rounds.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import in_db
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    extra_energy_db = ...  # for 4 pilots and for 16, in dB
    sixteen_are_better = ...  # True or False
    """,
)
def energy_of_the_pilots(attempt: Attempt) -> None:
    pilots = np.array([4, 16])
    extra = in_db((100 + pilots) / 100)
    attempt.decibels("extra_energy_db", extra, ["4 pilots", "16 pilots"])
    attempt.choice("sixteen_are_better", True)


@TASKS.add(
    "exercise-2",
    """
    # Give the share of the blocks that fail, from 0 to 1.
    one_pilot = ...
    new_pilots = ...  # with one for each vector
    """,
    needs="the library",
)
def shared_estimate(attempt: Attempt) -> None:
    attempt.between("one_pilot", 0.11, 0.24)
    attempt.between("new_pilots", 0, 0.01)

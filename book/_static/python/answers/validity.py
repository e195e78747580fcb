"""The answers to the exercises of the chapter validity.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q, from_db
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    bound = ...  # on the BER
    can_be_reached = ...  # True or False
    """,
)
def equal_columns(attempt: Attempt) -> None:
    attempt.number("bound", Q(0) / 2)
    attempt.choice("can_be_reached", True)


@TASKS.add(
    "exercise-2",
    """
    scenes_left = ...  # of the 400
    bound = ...  # on the BER of those, at 16 dB
    """,
    needs="the library",
)
def scheduled_users(attempt: Attempt) -> None:
    attempt.between("scenes_left", 270, 340)
    # No pair is then confused more easily than one stream is in the noise alone.
    alone = Q(np.sqrt(from_db(16)))
    attempt.between("bound", 0.7 * alone, 1.5 * alone)

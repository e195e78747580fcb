"""The answers to the exercises of the chapter block-errors.ipynb."""

from answers._attempt import Attempt
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    times_as_long = ...
    """,
)
def half_the_margin(attempt: Attempt) -> None:
    attempt.number("times_as_long", 2**2)  # the margin falls as the root of the length


@TASKS.add(
    "exercise-4",
    """
    saving_db = ...  # in dB, where 10% of the blocks fail
    """,
    needs="the library",
)
def better_code(attempt: Attempt) -> None:
    attempt.between("saving_db", 0.45, 0.85)

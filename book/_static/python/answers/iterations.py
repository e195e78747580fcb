"""The answers to the exercises of the chapter iterations.ipynb."""

from answers._attempt import Attempt
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    failures = ...  # with damping, among the 10,000 vectors
    floor_has_gone = ...  # True or False
    """,
    needs="the library",
)
def damped_failures(attempt: Attempt) -> None:
    attempt.between("failures", 33, 85)
    attempt.choice("floor_has_gone", False)

"""The answers to the exercises of the chapter settling.ipynb."""

from answers._attempt import Attempt
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    mean_iterations = ...
    ber_ratio = ...  # the BER, over that after 30 iterations
    """,
    needs="the library",
)
def stopping_early(attempt: Attempt) -> None:
    attempt.between("mean_iterations", 12, 15)
    attempt.between("ber_ratio", 0.95, 1.05)

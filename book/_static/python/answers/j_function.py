"""The answers to the exercises of the chapter j-function.ipynb."""

from answers._attempt import Attempt
from answers._maths import usable_information
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    rng = np.random.default_rng(0)
    count = 1_000_000
    consistent = ...  # what the mean gives, in bits
    overconfident = ...  # the same, for the LLRs times 10
    broken_step = ...  # 1, 2 or 3
    """,
)
def overconfidence(attempt: Attempt) -> None:
    attempt.near("consistent", usable_information(8, factor=1), within=0.01)
    attempt.near("overconfident", usable_information(8, factor=10), within=0.05)
    attempt.choice("broken_step", 2, options=(1, 2, 3))

"""The answers to the exercises of the chapter lemmas.ipynb."""

from answers._attempt import Attempt
from answers._maths import running_example
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    rng = np.random.default_rng(0)
    count = 1_000_000
    # y1 = 2 x1 + x2 + n1, and y2 = 2 x1 + 2 x2 + n2.
    # The noise has the variance 1.
    var_first = ...  # of the message from y1 to x1
    var_second = ...  # of the message from y2 to x1
    var_sum = ...
    """,
)
def dependent_edges(attempt: Attempt) -> None:
    ours, other = running_example().T
    factors = 2 * ours / (other**2 + 1)  # each message is its observation times this
    first, second = factors**2 * (other**2 + 1)
    total = (factors @ other) ** 2 + factors @ factors
    attempt.near("var_first", first, within=0.03 * first)
    attempt.near("var_second", second, within=0.03 * second)
    attempt.near("var_sum", total, within=0.03 * total)

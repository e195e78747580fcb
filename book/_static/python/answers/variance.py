"""The answers to the exercises of the chapter variance.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import running_example
from answers._tasks import Tasks
from answers._values import Floats
from efaa import paper

TASKS = Tasks()


def largest_variance(a: Floats, row_variance: float) -> Floats:
    return 4 * np.sum(a**2, axis=0) / row_variance


@TASKS.add(
    "exercise-2",
    '''
    def largest_variance(a, row_variance):
        """The limit for each symbol, shaped (column,).
        The gains a are shaped (row, column)."""
        return ...
    ''',
)
def matched_filter_bound(attempt: Attempt) -> None:
    tall = np.array([[1.0, -0.5], [0.3, 2.0], [-1.2, 0.4]])
    cases = [(running_example(), 1.0), (tall, 0.25)]
    attempt.function("largest_variance", largest_variance, cases)


@TASKS.add(
    "exercise-3",
    """
    a = np.array([[2.0, 1.0], [2.0, 2.0]])
    row_variance = 1.0
    var_llr = ...  # after iteration 3, for x1 and for x2
    bound = ...  # for x1 and for x2
    """,
)
def third_iteration(attempt: Attempt) -> None:
    a = running_example()
    *_, third = paper.edge_variances(a, 1.0, iterations=3)
    attempt.near("var_llr", third.llr, ["x1", "x2"], within=0.02 * third.llr)
    attempt.exactly("bound", largest_variance(a, 1.0), ["x1", "x2"])

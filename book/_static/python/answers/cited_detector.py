"""The answers to the exercises of the chapter cited-detector.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._tasks import Tasks
from answers._values import Floats

TASKS = Tasks()


def outputs(a: Floats, y: Floats, row_variance: float, iterations: int) -> Floats:
    exact = 2 * a[:, 0] @ y / row_variance
    return np.full(iterations, exact)


@TASKS.add(
    "exercise-2",
    '''
    # Paste edge_ep from above.

    def outputs(a, y, row_variance, iterations):
        """The stream's LLR after each iteration, in a list.
        The gains a are shaped (row, 1), and y is (row,)."""
        return ...
    ''',
)
def single_stream(attempt: Attempt) -> None:
    a = np.array([[2.0], [1.0]])
    cases = [(a, np.array([0.7, -0.3]), 0.5, 3), (a, np.array([-0.9, 0.4]), 2.0, 2)]
    attempt.function("outputs", outputs, cases)

"""The answers to the exercises of the chapter other-detectors.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import running_example
from answers._tasks import Tasks
from answers._values import Floats

TASKS = Tasks()


def matrix_ep(a: Floats, y: Floats, row_variance: float, iterations: int) -> Floats:
    prior_eta = np.zeros(a.shape[1])
    prior_precision = np.ones(a.shape[1])
    llrs = []
    for _ in range(iterations):
        covariance = np.linalg.inv(a.T @ a / row_variance + np.diag(prior_precision))
        mean = covariance @ (a.T @ y / row_variance + prior_eta)
        variance = np.diag(covariance)
        eta = mean / variance - prior_eta
        precision = 1 / variance - prior_precision
        llrs.append(2 * eta)

        estimate = np.tanh(eta)
        uncertainty = 1 - estimate**2
        usable = 1 / uncertainty > precision
        prior_eta[usable] = (estimate / uncertainty - eta)[usable]
        prior_precision[usable] = (1 / uncertainty - precision)[usable]
    return np.array(llrs)


@TASKS.add(
    "exercise-2",
    '''
    # Paste extrinsic from above.

    def matrix_ep(a, y, row_variance, iterations):
        """The LLRs, shaped (iteration, column).
        The gains a are shaped (row, column), and y is (row,)."""
        return ...
    ''',
)
def expectation_propagation(attempt: Attempt) -> None:
    a = running_example()
    y = np.array([2.0, 0.5])
    undecided = np.array([1.5, 1.0])  # this makes one new precision negative
    cases = [(a, y, 1.0, 1), (a, y, 1.0, 4), (a, undecided, 0.8, 3)]
    attempt.function("matrix_ep", matrix_ep, cases)

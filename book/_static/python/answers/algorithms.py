"""The answers to the exercises of the chapter algorithms.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q, running_example
from answers._plane import error_rates
from answers._tasks import Tasks
from answers._values import Floats
from efaa import paper

TASKS = Tasks()


ITERATIONS = 20


def belief_propagation(a: Floats, y: Floats) -> Floats:
    for edges in paper.bp_messages(a, y, 1.0, iterations=ITERATIONS):
        llr = edges.llr
    return np.sign(llr)


@TASKS.add(
    "exercise-2",
    """
    a = np.array([[2.0, 1.0], [2.0, 2.0]])
    flipped = np.array([[2.0, 1.0], [2.0, -2.0]])
    # Run 20 iterations, with noise of variance 1. In this
    # page, paper.edge_variances predicts, and
    # paper.bp_messages detects. Count at least 300 errors.
    predicted = ...  # the BER for a, and that for flipped
    simulated = ...  # likewise
    """,
)
def unseen_sign(attempt: Attempt) -> None:
    a = running_example()
    flipped = a * [[1, 1], [1, -1]]
    cases = ["a", "flipped"]
    *_, last = paper.edge_variances(a, 1.0, iterations=ITERATIONS)
    predicted = Q(np.sqrt(last.llr) / 2).mean()
    attempt.number("predicted", [predicted, predicted], cases)

    rates = [error_rates(gains, belief_propagation) for gains in (a, flipped)]
    simulated = np.mean(rates, axis=1)
    attempt.between("simulated", 0.7 * simulated, 1.3 * simulated, cases)

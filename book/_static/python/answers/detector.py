"""The answers to the exercises of the chapter detector.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import all_vectors, running_example
from answers._tasks import Tasks
from answers._values import Floats
from efaa import paper

TASKS = Tasks()


def ideal_messages(a: Floats, y: Floats) -> Floats:
    vectors = all_vectors(2)
    omega = np.zeros((2, 2))
    for i, l in np.ndindex(2, 2):
        likelihood = np.exp(-((y[i] - vectors @ a[i]) ** 2) / 2)
        is_plus = vectors[:, l] > 0
        omega[i, l] = np.log(likelihood[is_plus].sum() / likelihood[~is_plus].sum())
    return omega


@TASKS.add(
    "exercise-3",
    '''
    def ideal_messages(a, y):
        """The first LLRs from the observations, shaped (2, 2).
        The gains a are shaped (2, 2), and y is shaped (2,).
        The noise has the variance 1."""
        return ...

    a = np.array([[2.0, 1.0], [2.0, 2.0]])
    y = np.array([2.0, 0.5])
    worst_edge = ...  # [i, l] joins y_i to x_l, counted from 1
    ''',
)
def ideal_rule(attempt: Attempt) -> None:
    a = running_example()
    y = np.array([2.0, 0.5])
    another = (np.array([[0.5, -1.0], [1.5, 0.7]]), np.array([-0.4, 1.2]))
    attempt.function("ideal_messages", ideal_messages, [(a, y), another])

    gaussian = next(paper.bp_messages(a, y, 1.0)).omega
    error = np.abs(gaussian - ideal_messages(a, y))
    edge = np.argwhere(error == error.max())[0] + 1
    attempt.exactly("worst_edge", edge, ["the observation", "the symbol"])

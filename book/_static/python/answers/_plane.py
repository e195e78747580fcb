"""The error rates of a detector that has two observations, by an integral over the plane in which they lie."""

from collections.abc import Callable
from itertools import product

import numpy as np

from answers._maths import all_vectors
from answers._values import Floats

Detector = Callable[[Floats, Floats], Floats]


def error_rates(a: Floats, detector: Detector) -> Floats:
    """The BER of each symbol, in noise of variance 1.

    ``detector(a, y)`` takes observations shaped (point, row), and returns decisions shaped (point, column).
    """
    vectors = all_vectors(a.shape[1])
    reach = np.abs(vectors @ a.T).max() + 5
    axis = np.linspace(-reach, reach, 160)
    y = np.array(list(product(axis, axis)))
    decided = detector(a, y)
    rates = []
    for sent in vectors:
        density = np.exp(-np.sum((y - a @ sent) ** 2, axis=1) / 2)
        rates.append(np.average(decided != sent, axis=0, weights=density))
    return np.mean(rates, axis=0)


def maximum_likelihood(a: Floats, y: Floats) -> Floats:
    """The vector that explains each observation best."""
    vectors = all_vectors(a.shape[1])
    distances = [np.sum((y - a @ x) ** 2, axis=1) for x in vectors]
    return vectors[np.argmin(distances, axis=0)]

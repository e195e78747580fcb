"""The formulas that the answers of several pages need."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import erfc

from answers._values import Floats


def Q(z: Any) -> Any:
    """The probability that a standard Gaussian exceeds ``z``."""
    return erfc(z / np.sqrt(2)) / 2


def in_db(ratio: Any) -> Any:
    """A ratio of powers in decibels."""
    return 10 * np.log10(ratio)


def from_db(decibels: Any) -> Any:
    """The ratio of powers that has so many decibels."""
    return 10 ** (decibels / 10)


def all_vectors(length: int) -> Floats:
    """Every vector of symbols ±1, one in each row."""
    return np.array(list(product([1.0, -1.0], repeat=length)))


def ml_error_rates(a: Floats, noise_deviation: float) -> Floats:
    """The BER of each symbol under maximum likelihood, for two rows, by an integral over the plane of y."""
    vectors = all_vectors(a.shape[1])
    centres = vectors @ a.T / noise_deviation
    reach = np.abs(centres).max() + 6
    axis = np.linspace(-reach, reach, 400)
    first, second = np.meshgrid(axis, axis)
    squares = [
        (first - centre[0]) ** 2 + (second - centre[1]) ** 2 for centre in centres
    ]
    densities = np.exp(-np.array(squares) / 2)
    decided = vectors[densities.argmax(axis=0)]
    wrong = [
        density.ravel() @ (decided != sent).reshape(-1, len(sent))
        for sent, density in zip(vectors, densities)
    ]
    return np.sum(wrong, axis=0) / densities.sum()

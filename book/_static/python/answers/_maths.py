"""The formulas that the answers of several pages need."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import erfc

from answers._values import Floats
from efaa import paper


def Q(z: Any) -> Any:
    """The probability that a standard Gaussian exceeds ``z``."""
    return erfc(z / np.sqrt(2)) / 2


def in_db(ratio: Any) -> Any:
    """A ratio of powers in decibels."""
    return 10 * np.log10(ratio)


def from_db(decibels: Any) -> Any:
    """The ratio of powers that has so many decibels."""
    return 10 ** (decibels / 10)


def mmse(llr_variance: Any) -> Any:
    """The mean squared error of the soft estimate of a symbol ±1."""
    return paper.symbol_variance(llr_variance, "mmse")


def usable_information(llr_variance: Any, factor: float) -> Any:
    """The mean of 1 - log2(1 + e^-L), where L is a consistent Gaussian LLR times ``factor``."""
    z = np.linspace(-8, 8, 1601)
    weights = np.exp(-(z**2) / 2)
    variance = np.asarray(llr_variance)[..., None]
    llr = factor * (variance / 2 + np.sqrt(variance) * z)
    lost = np.logaddexp(0, -llr) / np.log(2)
    return 1 - np.average(lost, axis=-1, weights=weights)


def binary_entropy(q: Any) -> Any:
    """The uncertainty in bits of an event of probability ``q``, which is neither 0 nor 1."""
    return -q * np.log2(q) - (1 - q) * np.log2(1 - q)


def running_example() -> Floats:
    """The gains of the book's 2 x 2 example, whose noise has the variance 1."""
    return np.array([[2.0, 1.0], [2.0, 2.0]])


def all_vectors(length: int) -> Floats:
    """Every vector of symbols ±1, one in each row."""
    return np.array(list(product([1.0, -1.0], repeat=length)))

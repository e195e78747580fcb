"""One real symbol in Gaussian noise: its error rate, MMSE and information.

Every function takes the *spacing* σ, the distance between neighbouring levels in units of the noise's
standard deviation. For two levels it is also the standard deviation of the LLR.

The MMSE and the equivocation come from the integrals at the end of ``paper.py``. They keep their relative accuracy
until they underflow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfc

from efaa._base import Floats, InputError, check
from efaa._link.constellations import Constellation, constellation
from efaa.paper import _log_curve


def mmse(spacing: Floats, symbols: Constellation) -> Floats:
    """The mean squared error of the conditional mean of a unit-energy symbol."""
    return np.exp(_log_curve("mmse", spacing, symbols.depth))


def log_equivocation(spacing: Floats, symbols: Constellation) -> Floats:
    """ln(1 - I), with I the mutual information between a bit and the output, averaged over the bits."""
    return _log_curve("equivocation", spacing, symbols.depth)


def equivocation(spacing: Floats, symbols: Constellation) -> Floats:
    """1 - I, in bits."""
    return np.exp(log_equivocation(spacing, symbols))


def error_rate(spacing: Floats, symbols: Constellation, tail: Callable[[Floats], Floats] = erfc) -> Floats:
    """The BER of a decision for the nearest level. Under fading, ``tail`` is the mean of erfc."""
    labels = symbols.labels
    flips = (labels[:, None] != labels).mean(axis=2)
    total: Any = 0
    for k in range(len(labels) - 1):
        # Crossing the k-th threshold above the level sent changes the share of wrong bits by this much.
        change = (flips.diagonal(k + 1) - flips.diagonal(k)[:-1]).sum()
        total += change * tail((2 * k + 1) * spacing / 8**0.5)
    return total / len(labels)


def checked_method(method: str, modulation: str) -> tuple[str, Constellation]:
    """The method as we spell it and the constellation, if the one applies to the other."""
    method = check.spelling("method", method, check.METHODS)
    symbols = constellation(modulation)
    if method == "efaa" and symbols.depth > 1:
        raise InputError(f"method 'efaa' is for BPSK and QPSK; use method 'mmse' for {modulation!r}")
    return method, symbols

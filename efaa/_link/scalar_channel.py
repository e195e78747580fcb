"""One real symbol in Gaussian noise: its error rate, MMSE and information.

Every function takes the *spacing* σ, the distance between neighbouring levels in units of the noise's
standard deviation. For two levels it is also the standard deviation of the LLR.

The MMSE and the equivocation fall like exp(-σ²/8). They are integrated with that factor taken out, and the
slowly varying rest is interpolated, so they keep their relative accuracy until they underflow.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import erfc

from efaa._base import Floats, InputError, check
from efaa._link.constellations import Constellation, constellation

LARGEST_SPACING = 80.0  # exp(-σ²/8) is zero in float64 from here on


def _integrals(spacing: float, symbols: Constellation) -> tuple[float, float]:
    """Return the MMSE and the equivocation per bit, each times exp(σ²/8).

    The integrands are analytic, so the trapezoid rule is exact to rounding. They are even, and
    they vanish away from the midpoints between levels.
    """
    levels = symbols.levels
    labels = symbols.labels
    centres = levels * spacing / (2 * symbols.half_distance)
    step = min(0.3, 0.5 / (spacing * symbols.depth))
    z = np.arange(step / 2, centres[-1] + 10, step)
    midpoint = np.minimum(np.round(z / spacing) * spacing, centres[-2] + spacing / 2)  # the nearest one
    z = z[np.abs(z - midpoint) < 90 / spacing]
    density = np.exp(spacing**2 / 8 - (z[:, None] - centres) ** 2 / 2) + 1e-300  # (z, level)
    weight = 2 * step / (len(levels) * np.sqrt(2 * np.pi))

    squared_errors = (levels[:, None] - levels) ** 2 / 2
    variance = (density @ squared_errors * density).sum(axis=1) / density.sum(axis=1)
    one = density @ labels
    zero = density @ ~labels
    llr = np.log(one) - np.log(zero)
    entropy = one * np.logaddexp(0, -llr) + zero * np.logaddexp(0, llr)
    return weight * variance.sum(), weight * entropy.sum() / (symbols.depth * np.log(2))


@cache
def _interpolants(symbols: Constellation) -> list[Chebyshev]:
    top = LARGEST_SPACING / (LARGEST_SPACING + 2)
    nodes = (np.polynomial.chebyshev.chebpts1(32 + 24 * symbols.depth) + 1) * top / 2
    spacings = 2 * nodes / (1 - nodes)
    logs = np.log([_integrals(spacing, symbols) for spacing in spacings])
    return [Chebyshev.fit(nodes, column / nodes**2, len(nodes) - 1, domain=[0, top]) for column in logs.T]


def _log_curve(which: int, spacing: Floats, symbols: Constellation) -> Floats:
    spacing = np.minimum(spacing, LARGEST_SPACING)
    squeezed = spacing / (spacing + 2)
    return squeezed**2 * _interpolants(symbols)[which](squeezed) - spacing**2 / 8


def mmse(spacing: Floats, symbols: Constellation) -> Floats:
    """The mean squared error of the conditional mean of a unit-energy symbol."""
    return np.exp(_log_curve(0, spacing, symbols))


def log_equivocation(spacing: Floats, symbols: Constellation) -> Floats:
    """ln(1 - I), with I the mutual information between a bit and the output, averaged over the bits."""
    return _log_curve(1, spacing, symbols)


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


def checked_method(method: str, modulation: str, allowed: tuple[str, ...] = check.METHODS) -> tuple[str, Constellation]:
    """The method as we spell it and the constellation, if the one applies to the other."""
    method = check.spelling("method", method, allowed)
    symbols = constellation(modulation)
    if method == "efaa" and symbols.depth > 1:
        raise InputError(f"method 'efaa' is for BPSK and QPSK; use method 'mmse' for {modulation!r}")
    return method, symbols

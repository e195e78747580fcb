"""The matched-filter bound: the BER of a stream that has the channel to itself. No detector does better."""

from functools import lru_cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from efaa._base.checks import Floats
from efaa._link.channels import Rayleigh
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices
from efaa._link.scalar_channel import error_rate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def _spacing(row_variance: float, symbols: Constellation) -> float:
    """The distance between levels over the noise's deviation, for a column of length 1."""
    return 2 * symbols.half_distance * symbols.amplitude / np.sqrt(row_variance)


def bound_of_matrices(h: Matrices, row_variances: Floats, symbols: Constellation) -> Floats:
    """The bound at each noise level, averaged over all columns."""
    lengths = np.linalg.norm(h, axis=1)
    return np.array([error_rate(_spacing(noise, symbols) * lengths, symbols).mean() for noise in row_variances])


def bound_of_rayleigh(channel: Rayleigh, row_variances: Floats, symbols: Constellation) -> Floats:
    """The bound at each noise level, averaged over every fade however rare.

    By Craig's formula, erfc(x) is the mean of exp(-x²/sin²θ) over a quarter turn. The squared length of a column
    is a sum of independent exponential variables with means λ, so the mean of that is the product of the
    factors 1/(1 + λx²/sin²θ).
    """
    squared_sines = np.sin((_NODES + 1) * np.pi / 4) ** 2
    powers = _branch_powers(channel)

    def mean_erfc(x: Floats) -> Floats:
        return np.exp(-np.log1p(np.outer(x**2 / squared_sines, powers)).sum(axis=1)) @ _WEIGHTS / 2

    return np.array([error_rate(np.array(_spacing(noise, symbols)), symbols, mean_erfc) for noise in row_variances])


@lru_cache(16)
def _branch_powers(channel: Rayleigh) -> Floats:
    """The eigenvalues λ of the receive correlation matrix, from its inverse, which is tridiagonal."""
    count, rho = channel.n_rx, channel.correlation
    if count == 1 or rho == 0:
        return np.ones(count)
    diagonal = np.array([1, *[1 + rho**2] * (count - 2), 1])
    powers = (1 - rho**2) / eigvalsh_tridiagonal(diagonal, np.full(count - 1, -rho))[1:]
    return np.append(powers, count - powers.sum())  # the largest from the trace, as it would lose its digits

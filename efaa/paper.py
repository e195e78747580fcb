"""The paper's functions of a consistent Gaussian LLR: J, its fit, and the decision probabilities."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, erfc

from efaa._base.checks import Floats, choice, reals
from efaa._link.constellations import CONSTELLATIONS
from efaa._link.scalar_channel import LARGEST_SPACING, VARIANCES, checked_symbols, log_equivocation

_BINARY = CONSTELLATIONS["bpsk"]


def J(sigma: ArrayLike) -> Floats:
    r"""Mutual information in bits between a bit and its LLR :math:`L \sim N(\sigma^2/2, \sigma^2)`.

    :math:`J(\sigma) = 1 - E \log_2(1 + e^{-L})` is the integral (59), here with an error below 1e-10.

    >>> print(J([2**0.5, 8**0.5]).round(9))
    [0.29048011 0.72145159]
    """
    return 0.0 - np.expm1(log_equivocation(reals("sigma", sigma), _BINARY))


def J_inverse(information: ArrayLike) -> Floats:
    r"""The :math:`\sigma` at which :func:`J` equals ``information``. It is infinite at 1.

    >>> print(J_inverse(0.290480113).round(6))
    1.414214
    """
    from scipy.optimize.elementwise import find_root

    information = reals("information", information, 0, 1)
    target = np.sqrt(-np.log1p(-np.where(information < 1, information, 0)))

    def excess(sigma: Floats, target: Floats) -> Floats:  # nearly linear in sigma
        return np.sqrt(-log_equivocation(sigma, _BINARY)) - target

    sigma = find_root(excess, (0.0, LARGEST_SPACING), args=(target,)).x
    return np.where(information < 1, sigma, np.inf)[()]


def J_fit(sigma: ArrayLike) -> Floats:
    """The fit (60) to :func:`J`, due to ten Brink, Kramer and Ashikhmin (2004).

    It is returned as printed, so it is slightly negative below ``sigma`` = 0.031.

    >>> print(J_fit([0.02, 2**0.5]).round(5))
    [-4.0000e-05  2.9036e-01]
    """
    s = np.minimum(reals("sigma", sigma), 10)
    low = ((-0.0421061 * s + 0.209252) * s - 0.00640081) * s
    high = -np.expm1(((0.00181491 * s - 0.142675) * s - 0.0822054) * s + 0.0549608)
    return np.where(s <= 1.6363, low, np.where(s < 10, high, 1.0))[()]


def J_fit_inverse(information: ArrayLike) -> Floats:
    """The fit (62) to :func:`J_inverse`. It is not the exact inverse of :func:`J_fit`.

    >>> print(J_fit_inverse(0.290480113).round(4))
    1.4144
    """
    i = reals("information", information, 0, 1)
    low = 1.09542 * i**2 + 0.214217 * i + 2.33727 * np.sqrt(i)
    with np.errstate(divide="ignore"):
        high = -0.706692 * np.log(0.386013 * (1 - i)) + 1.75017 * i
    return np.where(i <= 0.3646, low, high)[()]


def right_probability(llr_variance: ArrayLike) -> Floats:
    r"""Probability that the sign of an LLR of variance :math:`v` is right.

    It is :math:`\frac12 [1 + \operatorname{erf}\sqrt{v/8}]`, equation (33).

    >>> print(right_probability(8).round(7))
    0.9213504
    """
    return (1 + erf(np.sqrt(reals("llr_variance", llr_variance) / 8))) / 2


def wrong_probability(llr_variance: ArrayLike) -> Floats:
    r"""Probability that the sign of an LLR of variance :math:`v` is wrong.

    It is :math:`\frac12 \operatorname{erfc}\sqrt{v/8}`, equation (34), accurate down to 1e-300.

    >>> print(f"{wrong_probability(1800):.4e}")
    3.6065e-100
    """
    return erfc(np.sqrt(reals("llr_variance", llr_variance) / 8)) / 2


def symbol_variance(llr_variance: ArrayLike, method: str = "efaa", *, modulation: str = "bpsk") -> Floats:
    r"""The variance :math:`V(v)` left in a symbol :math:`\pm 1` whose LLR has variance :math:`v`.

    ``"efaa"`` gives :math:`[1 + \operatorname{erf}\sqrt{v/8}] \operatorname{erfc}\sqrt{v/8}`, equation (36).
    ``"mmse"`` gives :math:`1 - E \tanh(L/2)`. Both keep their relative accuracy down to 1e-300.
    For QAM, :math:`v` is four times the SNR of a unit-energy real symbol, and the result is its MMSE.

    >>> print(symbol_variance(8).round(4), symbol_variance(8, "mmse").round(4))
    0.2899 0.231
    """
    symbols = checked_symbols(choice("method", method, VARIANCES), modulation)
    return VARIANCES[method](np.sqrt(reals("llr_variance", llr_variance)) * symbols.half_distance, symbols)

"""The method of Li, Huang and Fei in plain NumPy, in the order of their paper and with its equation numbers.

The paper studies a detector that passes log-likelihood ratios (LLRs) along the edges of a graph. It takes each
LLR to be Gaussian, so that one number, its variance, describes it. Following those variances predicts the
detector without running it.

Everything here is real: ``y = a @ x + noise``, with symbols ±1 and noise of variance ``row_variance`` in each
row. Edge (i, l) joins observation i, a row of ``a``, to symbol l, a column. It carries the LLR ω from the
observation and the LLR ψ from the symbol. :func:`algorithm_1` and :func:`algorithm_2` show how a complex channel
takes this form. The slips in the printed equations are corrected.

The file needs only NumPy and SciPy, so you may copy it anywhere and ``import paper``. :func:`efaa.predict` and
:func:`efaa.detect` do the same work fast, and are tested against it.
"""

import re
from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, chebpts1
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf, erfc, rel_entr

__all__ = [
    "Edges", "mutual_information", "J", "J_inverse", "llr_information", "llr_density", "psi_variance", "bp_messages",
    "right_probability", "wrong_probability", "symbol_variance", "omega_variance",
    "edge_variances", "algorithm_1", "algorithm_2", "J_fit", "J_fit_inverse",
]  # fmt: skip

Floats = NDArray[np.float64]
_LARGEST = 80.0  # the σ from which exp(-σ²/8) is zero in float64
_DEPTHS = {"bpsk": 1, "qpsk": 1, "4qam": 1, "16qam": 2, "64qam": 3, "256qam": 4}  # the bits in a real symbol


class Edges(NamedTuple):
    """One iteration's LLRs, related by (5), or their variances, related by (13).

    >>> from efaa import paper
    >>> omega, psi, llr = paper.Edges(omega=[[1.2]], psi=[[0.0]], llr=[1.2])
    """

    omega: Floats  #: from each observation to each symbol, shaped (..., row, column)
    psi: Floats  #: from each symbol to each observation, shaped (..., row, column)
    llr: Floats  #: the output for each symbol, shaped (..., column)


# ---- The information in an LLR: Lemmas 1 to 3 ----


def mutual_information(llr: ArrayLike, plus: ArrayLike, minus: ArrayLike) -> float:
    """The information in bits between a symbol ±1 and its LLR, by the definitions (7), (8) and (59).

    ``plus`` and ``minus`` are the LLR's densities given +1 and -1, at the ascending points ``llr``.

    >>> import numpy as np
    >>> from efaa import paper
    >>> llr = np.linspace(-40, 40, 801)
    >>> plus, minus = paper.llr_density(llr, 8, +1), paper.llr_density(llr, 8, -1)
    >>> print(round(paper.mutual_information(llr, plus, minus), 9))  # J(√8)
    0.721451591
    """
    llr = _reals("llr", llr, -np.inf)
    plus = _reals("plus", plus)
    minus = _reals("minus", minus)
    if llr.ndim != 1 or not llr.shape == plus.shape == minus.shape or (np.diff(llr) <= 0).any():
        raise ValueError("llr must be an ascending sequence, with one value of plus and of minus for each point")
    areas = np.trapezoid([plus, minus], llr)
    if not np.allclose(areas, 1, atol=1e-3):
        raise ValueError(f"plus and minus must each have an area of 1; got {areas}. Widen llr, or add points")
    both = plus + minus
    integrand = (rel_entr(2 * plus, both) + rel_entr(2 * minus, both)) / 4  # rel_entr(p, q) is p ln(p/q), or 0
    return float(np.trapezoid(integrand, llr) / np.log(2))


def J(sigma: ArrayLike) -> Floats:
    r"""The information in bits between a symbol and its LLR :math:`L \sim N(\sigma^2/2, \sigma^2)`.

    For such an LLR, the integral (59) of :func:`mutual_information` becomes
    :math:`J(\sigma) = 1 - E \log_2(1 + e^{-L})`. It has no closed form, so it is integrated once at a few
    dozen points and interpolated between them, with an error below 1e-10.

    >>> from efaa import paper
    >>> print(paper.J([2**0.5, 8**0.5]).round(9))
    [0.29048011 0.72145159]
    """
    logarithm = _log_curve("equivocation", _reals("sigma", sigma))  # ln(1 - J)
    return 0.0 - np.expm1(logarithm)


def J_inverse(information: ArrayLike) -> Floats:
    r"""The :math:`\sigma` at which :func:`J` equals ``information``, as (13) needs. It is infinite at 1.

    >>> from efaa import paper
    >>> print(paper.J_inverse(0.290480113).round(6))
    1.414214
    """
    with np.errstate(divide="ignore"):
        target = np.sqrt(-np.log1p(-_reals("information", information, 0, 1)))
    # √-ln(1 - J) is nearly proportional to sigma, so each division by its slope gains a digit.
    sigma = target
    for _ in range(15):
        sigma = np.clip(sigma, 1e-100, _LARGEST)
        slope = np.sqrt(-_log_curve("equivocation", sigma)) / sigma
        sigma = target / slope
    return sigma


def llr_information(llr_variance: ArrayLike, j: str = "exact") -> Floats:
    r"""Lemmas 1 and 3: an LLR of variance :math:`v` carries :math:`J(\sqrt v)` bits, equations (10), (15), (41).

    With ``j="fit"`` it is :func:`J_fit`, kept from going negative.

    >>> from efaa import paper
    >>> print(paper.llr_information([2, 8]).round(4))
    [0.2905 0.7215]
    """
    sigma = np.sqrt(_reals("llr_variance", llr_variance))
    if _spelling("j", j, ("exact", "fit")) == "fit":
        return np.maximum(J_fit(sigma), 0)
    return J(sigma)


def llr_density(llr: ArrayLike, llr_variance: float, symbol: int) -> Floats:
    """Lemma 2: given the ``symbol`` ±1, an LLR is Gaussian with mean ± half its variance, (12) and (14).

    >>> from efaa import paper
    >>> print(paper.llr_density([-2, 2], 4, +1).round(4))
    [0.027  0.1995]
    """
    variance = _positive("llr_variance", llr_variance)
    if symbol not in (1, -1):
        raise ValueError(f"symbol must be +1 or -1; got {symbol!r}")
    distance = _reals("llr", llr, -np.inf) - symbol * variance / 2
    return np.exp(-(distance**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def psi_variance(var_omega: Floats, j: str = "exact") -> Floats:
    """Lemma 2: the variance of ψ is the sum of those of ω over the other rows, equations (13) and (50).

    The paper turns each term into information and back. That changes nothing unless ``j="fit"``.

    >>> import numpy as np
    >>> from efaa import paper
    >>> print(paper.psi_variance(np.array([[1.0], [2.0], [4.0]])).T)
    [[6. 5. 3.]]
    """
    if _spelling("j", j, ("exact", "fit")) == "fit":
        information = llr_information(var_omega, j)
        recovered = J_fit_inverse(information) ** 2
        var_omega = np.where(information < 1, recovered, var_omega)  # the inverse of 1 would be infinite
    return _sum_of_others(var_omega, axis=-2)  # down each column, (13)


# ---- The detector ----


def bp_messages(
    a: Floats, y: Floats, row_variance: float, *, iterations: int = 20, damping: float = 0.0
) -> Iterator[Edges]:
    """Yield ``(omega, psi, llr)`` at each iteration of the detector, equations (16) to (20).

    The model is ``y = a @ x + noise``, all real, with symbols ±1 and noise of variance ``row_variance``.
    ``a`` is shaped (..., row, column), as are ``omega`` and ``psi``. ``llr`` is shaped (..., column).
    This is the teaching version, which checks no arguments; :func:`efaa.detect` is the fast one.

    >>> import numpy as np
    >>> from efaa import paper
    >>> omega, psi, llr = next(paper.bp_messages(np.array([[1.0]]), np.array([0.3]), 0.5))
    >>> llr
    array([1.2])
    """
    omega = psi = np.zeros_like(a)  # nothing is known yet
    for t in range(iterations):
        # What each symbol is expected to add to each row, and how uncertain that is.
        belief = np.tanh(psi / 2)  # (19)
        mean = a * belief
        variance = a**2 * (1 - belief**2)  # (20)

        # An observation sums along its row, leaving out the symbol it addresses.
        others_mean = mean.sum(axis=-1, keepdims=True) - mean  # (17)
        others_variance = variance.sum(axis=-1, keepdims=True) - variance + row_variance  # (18)
        new = 2 * a * (y[..., None] - others_mean) / others_variance
        omega = damping * omega + (1 - damping) * new if damping and t else new

        # A symbol sums down its column, leaving out the row it addresses.
        llr = omega.sum(axis=-2)
        psi = llr[..., None, :] - omega  # (5)
        yield Edges(omega, psi, llr)


# ---- Right and wrong decisions: Theorems 1 and 2 ----


def right_probability(llr_variance: ArrayLike) -> Floats:
    r"""The probability that the sign of an LLR of variance :math:`v` is right.

    It is the area of :func:`llr_density` on one side, :math:`\frac12 [1 + \operatorname{erf}\sqrt{v/8}]`, (33).

    >>> from efaa import paper
    >>> print(paper.right_probability(8).round(7))
    0.9213504
    """
    v = _reals("llr_variance", llr_variance)
    return (1 + erf(np.sqrt(v / 8))) / 2  # (33)


def wrong_probability(llr_variance: ArrayLike) -> Floats:
    r"""The probability that the sign of an LLR of variance :math:`v` is wrong.

    It is :math:`\frac12 \operatorname{erfc}\sqrt{v/8}`, equation (34), accurate down to 1e-300.

    >>> from efaa import paper
    >>> print(f"{paper.wrong_probability(1800):.4e}")
    3.6065e-100
    """
    v = _reals("llr_variance", llr_variance)
    return erfc(np.sqrt(v / 8)) / 2  # (34)


# ---- The interference that remains: Theorems 3 and 4 ----


def symbol_variance(llr_variance: ArrayLike, method: str = "efaa", *, modulation: str = "bpsk") -> Floats:
    r"""The variance :math:`V(v)` left in a symbol :math:`\pm 1` whose LLR has variance :math:`v`.

    ``"efaa"`` gives :math:`[1 + \operatorname{erf}\sqrt{v/8}] \operatorname{erfc}\sqrt{v/8}`, equation (36).
    ``"mmse"``, which is not the paper's, gives :math:`1 - E \tanh(L/2)`. Both keep their relative accuracy down
    to 1e-300. For QAM, :math:`v` is four times the SNR of a unit-energy real symbol, and the result is its MMSE.

    >>> from efaa import paper
    >>> print(paper.symbol_variance(8).round(4), paper.symbol_variance(8, "mmse").round(4))
    0.2899 0.231
    """
    sigma = np.sqrt(_reals("llr_variance", llr_variance))
    depth = _DEPTHS[_spelling("modulation", modulation, _DEPTHS)]
    if _spelling("method", method, ("efaa", "mmse")) == "mmse":  # not the paper's
        half_distance = (3 / (4**depth - 1)) ** 0.5  # between neighbouring levels
        return np.exp(_log_curve("mmse", sigma * half_distance, depth))
    if depth > 1:
        raise ValueError(f"method 'efaa' is for BPSK and QPSK; use method 'mmse' for {modulation!r}")
    u = sigma / 8**0.5
    return (1 + erf(u)) * erfc(u)  # (36)


def omega_variance(a: Floats, var_x: Floats, row_variance: float) -> Floats:
    """Theorems 3 and 4: the variance of ω on every edge, equations (35) and (53).

    ``var_x`` is the :func:`symbol_variance` on every edge. In terms of the gains ``a``, the two theorems are one
    formula: for QPSK, ``a`` is the paper's h over √2.

    >>> import numpy as np
    >>> from efaa import paper
    >>> a, var_x = np.array([[1.0, 2.0]]), np.array([[1.0, 0.25]])
    >>> print(paper.omega_variance(a, var_x, 1.0))
    [[2. 8.]]
    """
    interference = _sum_of_others(a**2 * var_x, axis=-1)  # (18)
    return 4 * a**2 / (interference + row_variance)  # (11)


# ---- The prediction: Algorithms 1 and 2 ----


def edge_variances(
    a: Floats,
    row_variance: float,
    *,
    iterations: int = 20,
    j: str = "exact",
    variance_left: Callable[[Floats], Floats] = symbol_variance,
) -> Iterator[Edges]:
    """Yield the variances of what :func:`bp_messages` yields: the loop of both algorithms, (35), (13) and (41).

    ``variance_left`` is the function V. Like the detector, this checks neither ``a`` nor ``row_variance``.

    >>> import numpy as np
    >>> from efaa import paper
    >>> next(paper.edge_variances(np.array([[1.0]]), 0.5)).llr
    array([8.])
    """
    var_psi = np.zeros(a.shape)  # at first nothing is known, and V(0) = 1, (21)
    for _ in range(iterations):
        var_x = variance_left(var_psi)  # (36)
        var_omega = omega_variance(a, var_x, row_variance)  # (35)
        var_psi = psi_variance(var_omega, j)  # (13)
        var_llr = var_omega.sum(axis=-2)
        yield Edges(var_omega, var_psi, var_llr)


def algorithm_1(matrix: ArrayLike, noise_variance: float, *, iterations: int = 20, j: str = "exact") -> Floats:
    """The average mutual information (AMI) of BPSK at each iteration, equation (42).

    ``matrix`` is the complex H (rx, tx), and ``noise_variance`` is that of the complex noise in (1). The symbols
    are real, so each antenna gives two real rows, where the paper's listing keeps one row with ``|h|²``.

    >>> from efaa import paper
    >>> h = [[1, 0.5], [0.5j, 1]]
    >>> print(paper.algorithm_1(h, 1.0, iterations=3).round(4))
    [0.72   0.7564 0.7564]
    """
    h = _matrix(matrix)
    a = np.block([[h.real], [h.imag]])
    return _ami(a, noise_variance, iterations, j)


def algorithm_2(matrix: ArrayLike, noise_variance: float, *, iterations: int = 20, j: str = "exact") -> Floats:
    """The AMI of QPSK at each iteration, equation (42). The arguments are those of :func:`algorithm_1`.

    A QPSK symbol is two real symbols ±1/√2. The real form (43) gives each its own column.

    >>> from efaa import paper
    >>> h = [[1, 0.5], [0.5j, 1]]
    >>> print(paper.algorithm_2(h, 1.0, iterations=3).round(4))
    [0.461  0.4855 0.4871]
    """
    h = _matrix(matrix)
    a = np.block([[h.real, -h.imag], [h.imag, h.real]]) / np.sqrt(2)
    return _ami(a, noise_variance, iterations, j)


def _ami(a: Floats, noise_variance: float, iterations: int, j: str) -> Floats:
    row_variance = _positive("noise_variance", noise_variance) / 2  # half of the noise is in each real row
    if iterations not in range(1, 10_001):
        raise ValueError(f"iterations must be a whole number from 1 to 10000; got {iterations!r}")
    var_llr = [edges.llr for edges in edge_variances(a, row_variance, iterations=int(iterations), j=j)]
    information = llr_information(var_llr, j)  # shaped (iteration, symbol), (41)
    return information.mean(axis=1)  # (42)


def _sum_of_others(terms: Floats, axis: int) -> Floats:
    """For each term, the sum of those before it and after it. The total minus a dominant term would lose digits."""
    terms = np.moveaxis(terms, axis, -1)
    before = np.zeros_like(terms)
    after = np.zeros_like(terms)
    before[..., 1:] = terms[..., :-1].cumsum(axis=-1)
    after[..., 1:] = np.flip(terms, -1)[..., :-1].cumsum(axis=-1)
    return np.moveaxis(before + np.flip(after, -1), -1, axis)


# ---- The fit to J: Appendix A ----


def J_fit(sigma: ArrayLike) -> Floats:
    """The fit (60) to :func:`J`, by `ten Brink, Kramer and Ashikhmin <bibliography.html#ref-tenbrink-2004>`__.

    It is returned as printed, so it is slightly negative below ``sigma`` = 0.031.

    >>> from efaa import paper
    >>> print(paper.J_fit([0.02, 2**0.5]).round(5))
    [-4.0000e-05  2.9036e-01]
    """
    s = np.minimum(_reals("sigma", sigma), 10)
    low = ((-0.0421061 * s + 0.209252) * s - 0.00640081) * s
    high = -np.expm1(((0.00181491 * s - 0.142675) * s - 0.0822054) * s + 0.0549608)
    return np.where(s <= 1.6363, low, np.where(s < 10, high, 1.0))[()]


def J_fit_inverse(information: ArrayLike) -> Floats:
    """The fit (62) to :func:`J_inverse`. It is not the exact inverse of :func:`J_fit`.

    >>> from efaa import paper
    >>> print(paper.J_fit_inverse(0.290480113).round(4))
    1.4144
    """
    i = _reals("information", information, 0, 1)
    low = 1.09542 * i**2 + 0.214217 * i + 2.33727 * np.sqrt(i)
    with np.errstate(divide="ignore"):
        high = -0.706692 * np.log(0.386013 * (1 - i)) + 1.75017 * i
    return np.where(i <= 0.3646, low, high)[()]


# ---- The numerical integrals behind J and the MMSE. The method can be read without them. ----


@cache
def _integrals(sigma: float, depth: int) -> dict[str, float]:
    """The MMSE and the equivocation 1 - I of a bit, each times exp(σ²/8), for levels σ apart in unit noise."""
    index = np.arange(2**depth)
    labels = (index ^ (index >> 1))[:, None] & 2 ** np.arange(depth) > 0  # Gray's, shaped (level, bit)
    levels = index - index.mean()
    centres = levels * sigma
    step = min(0.3, 0.5 / (sigma * depth))  # with which the trapezoid rule is exact to rounding
    z = np.arange(step / 2, centres[-1] + 10, step)  # the integrands are even
    midpoint = np.minimum(np.round(z / sigma) * sigma, centres[-2] + sigma / 2)  # the nearest, between two levels
    z = z[np.abs(z - midpoint) < 90 / sigma]  # and they vanish elsewhere
    density = np.exp(sigma**2 / 8 - (z[:, None] - centres) ** 2 / 2) + 1e-300  # (z, level)
    weight = 2 * step / (len(levels) * np.sqrt(2 * np.pi))
    squared_errors = (levels[:, None] - levels) ** 2 / (2 * levels.var())
    variance = (density @ squared_errors * density).sum(axis=1) / density.sum(axis=1)
    one = density @ labels
    zero = density @ ~labels
    llr = np.log(one) - np.log(zero)
    entropy = one * np.logaddexp(0, -llr) + zero * np.logaddexp(0, llr)
    return {"mmse": weight * variance.sum(), "equivocation": weight * entropy.sum() / (depth * np.log(2))}


@cache
def _interpolant(curve: str, depth: int) -> Chebyshev:
    top = _LARGEST / (_LARGEST + 2)
    nodes = (chebpts1(32 + 24 * depth) + 1) * top / 2  # values of σ/(σ + 2)
    logs = np.log([_integrals(sigma, depth)[curve] for sigma in 2 * nodes / (1 - nodes)])
    return Chebyshev.fit(nodes, logs / nodes**2, len(nodes) - 1, domain=[0, top])


def _log_curve(curve: str, sigma: Floats, depth: int = 1) -> Floats:
    """The logarithm of either curve. Both fall like exp(-σ²/8), so only the slowly varying rest is interpolated."""
    sigma = np.minimum(sigma, _LARGEST)
    squeezed = sigma / (sigma + 2)
    return squeezed**2 * _interpolant(curve, depth)(squeezed) - sigma**2 / 8


# ---- Checks of the arguments ----


def _reals(name: str, value: ArrayLike, low: float = 0, high: float = np.inf) -> Floats:
    found = _numbers(value, "iuf", f"{name} must be a real number or an array of them")
    outside = ~((found >= low) & (found <= high))
    if outside.any():
        raise ValueError(f"{name} must lie from {low:g} to {high:g}; got {found[outside].flat[0]}")
    return found.astype(float)


def _positive(name: str, value: float) -> float:
    if np.ndim(value) or not 0 < _reals(name, value, -np.inf) < np.inf:
        raise ValueError(f"{name} must be a number above 0; got {value!r}")
    return float(value)


def _matrix(matrix: ArrayLike) -> NDArray[np.complex128]:
    expected = "matrix must be one (rx, tx) array of finite numbers, not all zero"
    h = _numbers(matrix, "iufc", expected)
    if h.ndim != 2 or not np.isfinite(h).all() or not h.any():
        raise ValueError(f"{expected}; got {h!r}")
    return h.astype(complex)


def _numbers(value: ArrayLike, kinds: str, expected: str) -> NDArray[np.number]:
    try:
        found = np.asarray(value)
    except ValueError:
        raise ValueError(f"{expected}; its rows differ in length") from None
    if found.dtype.kind not in kinds:
        raise TypeError(f"{expected}; got {found!r}")
    return found


def _spelling(name: str, value: str, allowed: Collection[str]) -> str:
    bare = re.sub(r"[-_/ ]", "", str(value).lower())
    bare = re.sub(r"qam(\d+)", r"\1qam", bare)
    if bare not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return bare

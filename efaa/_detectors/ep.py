"""Expectation propagation (Céspedes et al., 2014)."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._detectors.interface import Detector, Received, bit_llrs
from efaa._link.matrices import Matrices

# A prior's precision stays above the first, which keeps the matrix positive definite, and below the second
# times the likelihood's precision, which keeps the subtraction that recovers that precision accurate.
_LEAST_PRECISION, _GREATEST_RATIO = 1e-3, 1e7


class ExpectationPropagation(Detector):
    """Each iteration solves the problem for Gaussian priors, then fits each prior to the true constellation."""

    name = "ep"
    default_damping = 0.9

    def llr(self, received: Received) -> Floats:
        symbols, deviation = self.symbols, received.row_variance**0.5
        a = received.h.astype(complex) * (symbols.amplitude / deviation)  # scaled so that the noise has variance 1
        y_real, y_imag = np.split(received.y / deviation, 2, axis=1)
        adjoint = a.conj().transpose(0, 2, 1)
        matched = (adjoint @ (y_real + 1j * y_imag)[..., None])[..., 0]
        matched = np.hstack([matched.real, matched.imag][: symbols.dimensions])  # BPSK has no imaginary part

        vectors, columns = matched.shape
        slopes, precisions = np.empty((2, self.iterations, columns, vectors))
        factorise, invert = _lapack("dpotrf", 5), _lapack("dtrtri", 6)
        _detect(adjoint @ a, matched, symbols.levels, self.damping, slopes, precisions, factorise, invert)
        return bit_llrs(slopes, precisions, symbols)


@cache
def _lapack(name: str, arguments: int) -> Any:
    """A routine of SciPy's LAPACK, in a form that compiled code can call without the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


@jit()
def _moments(slope: float, precision: float, levels: Floats) -> tuple[float, float]:
    """The mean and variance of a symbol with this likelihood, summed around the likeliest level."""
    best = levels[0]
    for x in levels:
        if slope > precision * (x + best) / 2:
            best = x
    mass = first = second = 0.0
    for x in levels:
        weight = np.exp(max((x - best) * (slope - precision * (x + best) / 2), -200.0))
        mass, first, second = mass + weight, first + weight * (x - best), second + weight * (x - best) ** 2
    return best + first / mass, second / mass - (first / mass) ** 2


@jit()
def _detect(
    gram: Matrices,
    matched: Floats,
    levels: Floats,
    damping: float,
    slopes: Floats,
    precisions: Floats,
    factorise: Any,
    invert: Any,
) -> None:
    """Fill ``slopes`` and ``precisions``, shaped (iteration, column, vector), from the normal equations."""
    n, n_tx = matched.shape[1], gram.shape[1]
    # LAPACK takes every argument by its address. Little-endian int64 suits builds with either width of integer.
    upper, general = np.full(1, ord("U"), np.uint8), np.full(1, ord("N"), np.uint8)
    order, status = np.full(1, n, np.int64), np.zeros(1, np.int64)
    real, work, mean, variance = np.empty((n, n)), np.empty((n, n)), np.empty(n), np.empty(n)
    for v in range(len(gram)):
        real[:n_tx, :n_tx] = gram[v].real
        if n > n_tx:
            real[n_tx:, n_tx:], real[n_tx:, :n_tx] = gram[v].real, gram[v].imag
        prior_slope, prior_precision = np.zeros(n), np.ones(n)
        for t in range(len(slopes)):
            for j in range(n):
                for k in range(j + 1):
                    work[j, k] = real[j, k]
                work[j, j] += prior_precision[j]
            # LAPACK's upper triangle is our lower one: work becomes W, with covariance WᵀW.
            factorise(upper.ctypes, order.ctypes, work.ctypes, order.ctypes, status.ctypes)
            if status[0]:
                raise ValueError("expectation propagation met a singular matrix; lower the SNR")
            invert(upper.ctypes, general.ctypes, order.ctypes, work.ctypes, order.ctypes, status.ctypes)
            target = matched[v] + prior_slope
            mean[:], variance[:] = 0.0, 0.0
            for j in range(n):
                whitened = 0.0
                for k in range(j + 1):
                    whitened += work[j, k] * target[k]
                for k in range(j + 1):
                    mean[k] += work[j, k] * whitened
                    variance[k] += work[j, k] ** 2
            for l in range(n):
                precision = max(1 / variance[l] - prior_precision[l], 0.0)
                slope = mean[l] / variance[l] - prior_slope[l]
                slopes[t, l, v], precisions[t, l, v] = slope, precision
                belief, doubt = _moments(slope, precision, levels)
                doubt = max(doubt, 1 / (_GREATEST_RATIO * max(precision, 1.0)))
                if 1 / doubt - precision > _LEAST_PRECISION:
                    prior_slope[l] += (1 - damping) * (belief / doubt - slope - prior_slope[l])
                    prior_precision[l] += (1 - damping) * (1 / doubt - precision - prior_precision[l])

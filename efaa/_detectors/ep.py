"""Expectation propagation (Céspedes et al., 2014). Its first iteration is the unbiased LMMSE detector."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices

# A prior's precision stays above the first, which keeps the matrix positive definite, and below the second
# times the likelihood's precision, which keeps the subtraction that recovers that precision accurate.
_LEAST_PRECISION, _GREATEST_RATIO = 1e-3, 1e7


@cache
def _lapack(name: str, arguments: int) -> Any:
    """A routine of SciPy's LAPACK, in a form that compiled code can call without the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


@jit()
def _moments(slope: float, precision: float, levels: Floats) -> tuple[float, float]:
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
    flags, size = np.array([ord("U"), ord("N")], np.uint8), np.array([n, 0], np.int32)
    upper, general, order, status = flags.ctypes, flags[1:].ctypes, size.ctypes, size[1:].ctypes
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
            factorise(upper, order, work.ctypes, order, status)
            if size[1]:
                raise ValueError("expectation propagation met a singular matrix; lower the SNR")
            invert(upper, general, order, work.ctypes, order, status)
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


def expectation_propagation(
    h: Matrices, y: Floats, noise: float, symbols: Constellation, iterations: int, damping: float
) -> tuple[Floats, Floats]:
    """Return the slope and the precision of each symbol's extrinsic likelihood."""
    a = h.astype(complex) * (symbols.amplitude / noise**0.5)
    adjoint, (re, im) = a.conj().transpose(0, 2, 1), np.split(y / noise**0.5, 2, axis=1)
    matched = (adjoint @ (re + 1j * im)[..., None])[..., 0]
    matched = np.concatenate([matched.real, matched.imag][: symbols.dimensions], axis=1)
    slopes, precisions = np.empty((2, iterations, matched.shape[1], len(h)))
    routines = _lapack("dpotrf", 5), _lapack("dtrtri", 6)
    _detect(adjoint @ a, matched, symbols.levels, damping, slopes, precisions, *routines)
    return slopes, precisions

"""The posterior of Gaussian symbols: covariance Σ = (G + diag λ)⁻¹, and mean Σ·target.

Both functions factorise G + diag λ = LLᵀ (Cholesky) and invert the triangle, W = L⁻¹, so that Σ = WᵀW. They fill
``mean`` and ``variance``, the diagonal of Σ. A singular matrix gives NaN.

``gram`` holds the lower triangle of G, shaped (column, column, lane), and ``work`` is scratch space of that shape.
The other arrays are flat, with the lanes of a column side by side.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._base.simd import filled, load, multiply_add, square_root, store


@jit()
def posteriors_in_lanes(
    gram: Floats, prior_precision: Floats, target: Floats, work: Floats, mean: Floats, variance: Floats
) -> None:
    """Solve one small system in each lane of a pack. A call to LAPACK would cost more than its arithmetic.

    Below its diagonal ``work`` receives L, and on and above it Wᵀ, so that every sum runs along a row.
    """
    n, zero = len(gram), filled(work, 0)
    for j in range(n):  # column j of L. Its diagonal entry is kept as a reciprocal, which is that of W.
        pivot = load(gram, j * n + j) + load(prior_precision, j) - _dot(work, j * n, j * n, j)
        reciprocal = 1 / square_root(pivot)
        store(work, j * n + j, reciprocal)
        for i in range(j + 1, n):
            store(work, i * n + j, (load(gram, i * n + j) - _dot(work, i * n, j * n, j)) * reciprocal)
    for i in range(n):  # row i of W, from LW = I, and then what it adds to each mean and variance
        reciprocal = load(work, i * n + i)
        whitened = reciprocal * load(target, i)
        for j in range(i):
            entry = (zero - reciprocal) * _dot(work, i * n + j, j * n + j, i - j)
            store(work, j * n + i, entry)
            whitened = multiply_add(entry, load(target, j), whitened)
        store(mean, i, zero)
        store(variance, i, zero)
        for j in range(i + 1):
            entry = load(work, j * n + i)
            store(mean, j, multiply_add(entry, whitened, load(mean, j)))
            store(variance, j, multiply_add(entry, entry, load(variance, j)))


@jit(forceinline=True)
def _dot(packs: Floats, first: int, second: int, length: int) -> Any:
    """The sum of the products of two runs of packs, which begin at ``first`` and ``second``."""
    total = filled(packs, 0)
    for k in range(length):
        total = multiply_add(load(packs, first + k), load(packs, second + k), total)
    return total


@cache
def lapack_routines() -> tuple[Any, ...]:
    """SciPy's routines to factorise and to invert, in a form that compiled code can call without the GIL."""
    routines = []
    for name, arguments in ("dpotrf", 5), ("dtrtri", 6):
        address = get_cython_function_address("scipy.linalg.cython_lapack", name)
        routines.append(ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address))
    return tuple(routines)


@jit(fastmath={"reassoc", "contract"})
def posterior_by_lapack(
    gram: Floats, prior_precision: Floats, target: Floats, work: Floats, mean: Floats, variance: Floats, lapack: Any
) -> None:
    """Solve one system, which has a single lane. ``lapack`` is what :func:`lapack_routines` returns."""
    n, (factorise, invert) = len(gram), lapack
    matrix, w = gram.reshape(n, n), work.reshape(n, n)
    for j in range(n):
        for k in range(j + 1):
            w[j, k] = matrix[j, k]
        w[j, j] += prior_precision[j]

    # LAPACK takes every argument by its address. Little-endian int64 suits builds with either width of integer.
    # Its upper triangle is our lower one.
    upper, general = np.full(1, ord("U"), np.uint8), np.full(1, ord("N"), np.uint8)
    order, status = np.full(1, n, np.int64), np.zeros(1, np.int64)
    factorise(upper.ctypes, order.ctypes, w.ctypes, order.ctypes, status.ctypes)
    mean[:n], variance[:n] = np.nan if status[0] else 0.0, 0.0
    invert(upper.ctypes, general.ctypes, order.ctypes, w.ctypes, order.ctypes, status.ctypes)
    for j in range(n):
        whitened = 0.0
        for k in range(j + 1):
            whitened += w[j, k] * target[k]
        for k in range(j + 1):
            mean[k] += w[j, k] * whitened
            variance[k] += w[j, k] ** 2

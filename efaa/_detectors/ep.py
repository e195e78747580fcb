"""Expectation propagation (Céspedes et al., 2014), compiled. The chapter "Other detectors" derives its steps.

Its plain version is ``plain_ep`` in ``tests/detectors/test_detect.py``. With G = AᵀA/σ² for the real form A, each
iteration finds the posterior Σ = (G + diag λ)⁻¹, divides it by the priors, and fits new priors to the result.

A Gaussian exp(slope·x - precision·x²/2) stands for each symbol's prior, and another for its likelihood. The lanes
of a pack hold the same symbol of several vectors if the system is small, and else neighbouring symbols of one.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from efaa._base import Floats, InputError, simd
from efaa._base.compilation import helper, jit
from efaa._base.simd import LANES, aligned, filled, larger, load, multiply_add, smaller, store
from efaa._detectors.interface import Detector, bit_llrs, level_priors
from efaa._link.link import Received
from efaa._link.matrices import edge_gains

# A prior's precision stays above the first, which keeps the matrix positive definite, and below the second
# times the likelihood's precision, which keeps the subtraction that recovers that precision accurate.
_LEAST_PRECISION = 1e-3
_GREATEST_RATIO = 1e7

# Lanes beat LAPACK while their matrices fit the processor's cache, and while at least half of them have a vector.
_MOST_COLUMNS_IN_LANES = 64


class ExpectationPropagation(Detector):
    """Each iteration solves the problem for Gaussian priors, then fits each prior to the true constellation."""

    name = "ep"
    title = "expectation propagation"
    nearest_method = "ep"
    takes_prior = True
    default_damping = 0.9

    def llr(self, received: Received) -> Floats:
        symbols = self.symbols
        vectors = len(received.y)
        matrices, n_rx, n_tx = received.h.shape
        parts = np.ascontiguousarray(received.h, complex).view(float)  # each gain's real part, then its imaginary part
        products = parts.mT @ parts
        matched = (received.y.reshape(matrices, -1, n_rx) @ parts).reshape(vectors, 2, -1)
        products *= symbols.amplitude**2 / received.row_variance
        matched *= symbols.amplitude / received.row_variance

        columns = n_tx * symbols.dimensions
        slopes, precisions = np.empty((2, 1 if received.is_last_enough else self.iterations, columns, vectors))
        lanes = LANES if columns <= _MOST_COLUMNS_IN_LANES and vectors >= LANES // 2 else 1
        size = simd.in_whole_packs(columns * lanes)  # a number for each column and lane
        gram, work = aligned(2, columns, columns + (lanes > 1), lanes)  # a spare pack keeps rows apart in the cache
        weights, decoder = aligned(2, len(symbols.levels), size)
        state = _State(gram, work, weights, decoder, *aligned(8, size))
        lapack = None if lanes > 1 else _lapack(columns)
        prior = level_priors(received.prior, symbols)
        _detect(
            products, matched, prior, symbols.levels, self.damping, self.iterations, state, lapack, slopes, precisions
        )
        if np.isnan(slopes[-1]).any():
            raise InputError("expectation propagation met a singular matrix; lower the SNR")
        return bit_llrs(slopes, precisions, symbols, received.prior)


class LinearMMSE(ExpectationPropagation):
    """The first iteration of expectation propagation, which takes the symbols to be Gaussian.

    With a prior, it is soft interference cancellation followed by a linear MMSE filter, which is known as MMSE-PIC.
    """

    name = "lmmse"
    title = "linear MMSE"
    iterative = False
    linear = True

    def llr(self, received: Received) -> Floats:
        if received.vectors_each < LANES or received.prior is not None:
            return super().llr(received)
        # Without priors, one filter serves every vector of its matrix.
        a = edge_gains(received.h, self.symbols)
        matched = a.mT / received.row_variance
        system = matched @ a + np.eye(a.shape[2])
        variance = np.linalg.diagonal(np.linalg.inv(system))
        weights = np.linalg.solve(system, matched) / variance[..., None]
        slopes = (received.y_by_matrix @ weights.mT).reshape(len(received.y), -1)
        precisions = np.repeat(np.maximum(1 / variance - 1, 0), received.vectors_each, axis=0)
        return bit_llrs(slopes.T[None], precisions.T[None], self.symbols)


class _State(NamedTuple):
    """The work on the vectors in one pack. After the first four, each array is flat, column after column."""

    gram: Floats  # the lower triangle of G, shaped (column, column, lane)
    work: Floats  # room of that shape
    weights: Floats  # room for a pack for each level
    decoder: Floats  # ln P of each level by the decoder's LLRs, with a flat row for each
    observed: Floats  # Aᵀy/σ²
    target: Floats
    mean: Floats  # of the posterior
    variance: Floats
    slope: Floats  # of the likelihood
    precision: Floats
    prior_slope: Floats
    prior_precision: Floats


@jit
def _detect(
    products: Floats,
    matched: Floats,
    prior: Any,
    levels: Floats,
    damping: float,
    iterations: int,
    state: _State,
    lapack: Any,
    slopes: Floats,
    precisions: Floats,
) -> None:
    """Fill ``slopes`` and ``precisions``, shaped (iteration, column, vector), with as many last iterations as fit.

    Without ``lapack``, use all the lanes.
    """
    slope = state.slope
    precision = state.precision
    kept, columns, vectors = slopes.shape
    lanes = state.gram.shape[2]
    size = len(slope)
    for first in range(0, vectors, lanes):
        slope.fill(0)
        precision.fill(0)
        state.prior_slope.fill(0)
        state.prior_precision.fill(1)
        for lane in range(lanes):
            v = min(first + lane, vectors - 1)  # spare lanes repeat the last vector
            _lay_out(products[v * len(products) // vectors], matched[v], lane, state.gram, state.observed)
            if prior is not None:
                for level in range(len(levels)):
                    for l in range(columns):
                        state.decoder[level, l * lanes + lane] = prior[level, l, v]
        for t in range(iterations):
            if t > 0 or prior is not None:  # at first, each Gaussian takes the mean and variance of the decoder's prior
                _fit_priors(state, levels, damping if t else 0.0)
            for k in range(size):
                state.target[k] = state.observed[k] + state.prior_slope[k]
            state.mean.fill(0)
            state.variance.fill(0)
            if lapack is None:
                _posteriors_in_lanes(state)
            else:
                _posterior_by_lapack(state, lapack)
            for k in range(size):  # the posterior over the prior is the likelihood; spare places get NaN
                certainty = 1 / state.variance[k]
                slope[k] = state.mean[k] * certainty - state.prior_slope[k]
                precision[k] = max(certainty - state.prior_precision[k], 0.0)
            row = t + kept - iterations
            if row < 0:
                continue
            for l in range(columns):
                for lane in range(min(lanes, vectors - first)):
                    place = np.uintp(first + lane)  # an unsigned index is quicker
                    cell = np.uintp(l * lanes + lane)
                    slopes[row, l, place] = slope[cell]
                    precisions[row, l, place] = precision[cell]


@helper()
def _lay_out(products: Floats, matched: Floats, lane: int, gram: Floats, observed: Floats) -> None:
    """Put one vector's HᴴH and Hᴴy into its lane, in real form. Only the lower triangle of ``gram`` is needed.

    They come from the products of real and imaginary parts. BPSK has no imaginary symbols, and so half the columns.
    """
    n_tx = len(products) // 2
    columns, _, lanes = gram.shape
    for j in range(n_tx):
        re = products[2 * j]
        im = products[2 * j + 1]
        observed[j * lanes + lane] = matched[0, 2 * j] + matched[1, 2 * j + 1]
        for k in range(n_tx):
            gram[j, k, lane] = re[2 * k] + im[2 * k + 1]
        if columns > n_tx:
            observed[(n_tx + j) * lanes + lane] = matched[1, 2 * j] - matched[0, 2 * j + 1]
            for k in range(n_tx):
                gram[n_tx + j, k, lane] = re[2 * k + 1] - im[2 * k]
                gram[n_tx + j, n_tx + k, lane] = gram[j, k, lane]


@helper()
def _fit_priors(state: _State, levels: Floats, damping: float) -> None:
    """Move each prior towards the Gaussian that gives the symbol the mean and variance of its true levels."""
    prior_slope = state.prior_slope
    prior_precision = state.prior_precision
    for c in range(len(state.slope) // LANES):
        own_slope = load(state.slope, c)
        own_precision = load(state.precision, c)
        belief, certainty = simd.softmax_moments(own_slope, own_precision, levels, state.decoder, c, state.weights)
        certainty = smaller(certainty, _GREATEST_RATIO * larger(own_precision, 1))

        new_slope = belief * certainty - own_slope
        new_precision = certainty - own_precision
        step = (1 - damping) * simd.exceeds(new_precision, _LEAST_PRECISION)
        store(prior_slope, c, load(prior_slope, c) + step * (new_slope - load(prior_slope, c)))
        store(prior_precision, c, load(prior_precision, c) + step * (new_precision - load(prior_precision, c)))


# ---- The posterior of Gaussian symbols: covariance Σ = (G + diag λ)⁻¹, and mean Σ·target ----
#
# Both functions factorise G + diag λ = LLᵀ (Cholesky) and invert the triangle, W = L⁻¹, so that Σ = WᵀW. They add up
# ``mean`` and ``variance``, the diagonal of Σ, which begin as zeros. A singular matrix gives NaN.


@helper()
def _posteriors_in_lanes(state: _State) -> None:
    """Solve one small system in each lane of a pack. A call to LAPACK would cost more than its arithmetic.

    Below its diagonal ``work`` receives L, and on and above it Wᵀ, so that every sum runs along a row.
    """
    work = state.work
    n = len(state.gram)
    for j in range(n):  # column j of L. Its diagonal entry is kept as a reciprocal, which is that of W.
        diagonal = load(state.gram[j], j) + load(state.prior_precision, j)
        pivot = diagonal - _dot(work[j], work[j], 0, j)
        reciprocal = 1 / simd.square_root(pivot)
        store(work[j], j, reciprocal)
        for i in range(j + 1, n):
            remainder = load(state.gram[i], j) - _dot(work[i], work[j], 0, j)
            store(work[i], j, remainder * reciprocal)
    for i in range(n):  # row i of W, from LW = I, and then what it adds to each mean and variance
        reciprocal = load(work[i], i)
        whitened = reciprocal * load(state.target, i)
        for j in range(i):
            entry = (0 - reciprocal) * _dot(work[i], work[j], j, i)
            store(work[j], i, entry)
            whitened = multiply_add(entry, load(state.target, j), whitened)
        for j in range(i + 1):
            entry = load(work[j], i)
            store(state.mean, j, multiply_add(entry, whitened, load(state.mean, j)))
            store(state.variance, j, multiply_add(entry, entry, load(state.variance, j)))


@helper(forceinline=True)
def _dot(first: Floats, second: Floats, start: int, stop: int) -> Any:
    """The dot product of two rows of packs, from column ``start`` to the one before ``stop``."""
    total = filled(first, 0)
    for k in range(start, stop):
        total = multiply_add(load(first, k), load(second, k), total)
    return total


def _lapack(n: int) -> tuple[Any, ...]:
    """SciPy's routines to factorise and to invert, which compiled code can call without the GIL, and their arguments.

    LAPACK takes each by its address. Its upper triangle, "U", is our lower one, and "N" is for a general diagonal.
    Then come the size and the status. Little-endian int64 suits a letter, and builds with either width of integer.
    """
    routines = []
    for name, arguments in ("dpotrf", 5), ("dtrtri", 6):
        address = get_cython_function_address("scipy.linalg.cython_lapack", name)
        routines.append(ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address))
    return *routines, *np.array([[ord("U")], [ord("N")], [n], [0]], np.int64)


@helper(fastmath={"reassoc", "contract"})
def _posterior_by_lapack(state: _State, lapack: Any) -> None:
    """Solve one system, which has a single lane."""
    factorise, invert, upper, general, order, status = lapack
    w = state.work
    n = len(state.gram)
    for j in range(n):
        for k in range(j + 1):
            w.flat[j * n + k] = state.gram.flat[j * n + k]
        w[j, j, 0] += state.prior_precision[j]
    factorise(upper.ctypes, order.ctypes, w.ctypes, order.ctypes, status.ctypes)
    if status[0]:
        state.mean.fill(np.nan)
    invert(upper.ctypes, general.ctypes, order.ctypes, w.ctypes, order.ctypes, status.ctypes)
    for j in range(n):
        row = w[j].flat
        whitened = 0.0
        for k in range(j + 1):
            whitened += row[k] * state.target[k]
        for k in range(j + 1):
            state.mean[k] += row[k] * whitened
            state.variance[k] += row[k] ** 2

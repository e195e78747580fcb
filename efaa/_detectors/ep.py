"""Expectation propagation (Céspedes et al., 2014).

A Gaussian exp(slope·x - precision·x²/2) stands for each symbol's prior, and another for its likelihood. The lanes
of a pack hold the same symbol of several vectors if the system is small, and else neighbouring symbols of one.
"""

from typing import Any

import numpy as np

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._base.simd import LANES, exceeds, filled, larger, load, smaller, store
from efaa._base.simd_functions import LOG2_E, exp2
from efaa._detectors.interface import Detector, Received, bit_llrs
from efaa._detectors.posterior import lapack_routines, posterior_by_lapack, posteriors_in_lanes

# A prior's precision stays above the first, which keeps the matrix positive definite, and below the second
# times the likelihood's precision, which keeps the subtraction that recovers that precision accurate.
_LEAST_PRECISION, _GREATEST_RATIO = 1e-3, 1e7

# Lanes beat LAPACK while their matrices fit the processor's cache, and while at least half of them have a vector.
_MOST_COLUMNS_IN_LANES = 64


class ExpectationPropagation(Detector):
    """Each iteration solves the problem for Gaussian priors, then fits each prior to the true constellation."""

    name = "ep"
    takes_prior = True
    default_damping = 0.9

    def llr(self, received: Received) -> Floats:
        symbols, (vectors, n_rx, n_tx) = self.symbols, received.h.shape
        parts = np.ascontiguousarray(received.h, complex).view(float)  # each gain's real part, then its imaginary part
        products = parts.mT @ parts
        matched = received.y.reshape(vectors, 2, n_rx) @ parts
        products *= symbols.amplitude**2 / received.row_variance
        matched *= symbols.amplitude / received.row_variance

        columns = n_tx * symbols.dimensions
        slopes, precisions = np.empty((2, self.iterations, columns, vectors))
        lanes = LANES if columns <= _MOST_COLUMNS_IN_LANES and vectors >= LANES // 2 else 1
        levels, prior = symbols.levels, received.prior
        _detect(products, matched, prior, levels, self.damping, lanes, slopes, precisions, lapack_routines())
        if np.isnan(slopes[-1]).any():
            raise ValueError("expectation propagation met a singular matrix; lower the SNR")
        return bit_llrs(slopes, precisions, symbols)


@jit()
def _detect(
    products: Floats,
    matched: Floats,
    prior: Any,
    levels: Floats,
    damping: float,
    lanes: int,
    slopes: Floats,
    precisions: Floats,
    lapack: Any,
) -> None:
    """Fill ``slopes`` and ``precisions``, shaped (iteration, column, vector), for ``lanes`` vectors at a time."""
    iterations, columns, vectors = slopes.shape
    size = -(-columns * lanes // LANES) * LANES  # a number for each column and lane, in whole packs
    gram, work = np.empty((columns, columns, lanes)), np.empty((columns, columns, lanes))
    observed, target, weights = np.zeros(size), np.empty(size), np.empty(len(levels) * LANES)
    mean, variance = np.zeros(size), np.ones(size)
    slope, precision, prior_slope, prior_precision = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    decoder_slope = np.zeros(size)
    for first in range(0, vectors, lanes):
        count = min(lanes, vectors - first)
        prior_slope.fill(0)
        prior_precision.fill(1)
        for lane in range(lanes):
            v = first + min(lane, count - 1)  # spare lanes repeat the last vector
            _lay_out(products[v], matched[v], lane, gram, observed)
            if prior is not None:
                _begin_from(prior[v], lane, lanes, decoder_slope, prior_slope, prior_precision)
        for t in range(iterations):
            if t > 0:
                _fit_priors(slope, precision, decoder_slope, levels, damping, weights, prior_slope, prior_precision)
            for k in range(size):
                target[k] = observed[k] + prior_slope[k]
            if lanes > 1:
                posteriors_in_lanes(gram, prior_precision, target, work, mean, variance)
            else:
                posterior_by_lapack(gram, prior_precision, target, work, mean, variance, lapack)
            for k in range(size):  # the posterior over the prior is the likelihood
                certainty = 1 / variance[k]
                slope[k] = mean[k] * certainty - prior_slope[k]
                precision[k] = max(certainty - prior_precision[k], 0.0)
            for l in range(columns):
                for lane in range(count):
                    place, cell = np.uintp(first + lane), np.uintp(l * lanes + lane)  # unsigned indices are quicker
                    slopes[t, l, place], precisions[t, l, place] = slope[cell], precision[cell]


@jit()
def _lay_out(products: Floats, matched: Floats, lane: int, gram: Floats, observed: Floats) -> None:
    """Put one vector's HᴴH and Hᴴy into its lane, in real form. Only the lower triangle of ``gram`` is needed.

    They come from the products of real and imaginary parts. BPSK has no imaginary symbols, and so half the columns.
    """
    n_tx, (columns, _, lanes) = len(products) // 2, gram.shape
    for j in range(n_tx):
        re, im = products[2 * j], products[2 * j + 1]
        observed[j * lanes + lane] = matched[0, 2 * j] + matched[1, 2 * j + 1]
        for k in range(j + 1):
            gram[j, k, lane] = re[2 * k] + im[2 * k + 1]
        if columns > n_tx:
            observed[(n_tx + j) * lanes + lane] = matched[1, 2 * j] - matched[0, 2 * j + 1]
            for k in range(n_tx):
                gram[n_tx + j, k, lane] = re[2 * k + 1] - im[2 * k]
            for k in range(j + 1):
                gram[n_tx + j, n_tx + k, lane] = gram[j, k, lane]


@jit()
def _begin_from(
    llr: Floats, lane: int, lanes: int, decoder_slope: Floats, prior_slope: Floats, prior_precision: Floats
) -> None:
    """Put a decoder's LLRs into their lane, and give each Gaussian prior the mean and the variance that they imply."""
    for l in range(len(llr)):
        cell, mean = l * lanes + lane, np.tanh(llr[l] / 2)
        decoder_slope[cell] = llr[l] / 2
        prior_precision[cell] = 1 / max(1 - mean * mean, 1 / _GREATEST_RATIO)
        prior_slope[cell] = mean * prior_precision[cell]


@jit()
def _fit_priors(
    slope: Floats,
    precision: Floats,
    decoder_slope: Floats,
    levels: Floats,
    damping: float,
    weights: Floats,
    prior_slope: Floats,
    prior_precision: Floats,
) -> None:
    """Move each prior towards the Gaussian that gives the symbol the mean and variance of its true levels."""
    zero = filled(slope, 0)
    for c in range(len(slope) // LANES):
        own_slope, own_precision = load(slope, c), load(precision, c)
        all_slopes = own_slope + load(decoder_slope, c)
        best = zero - np.inf
        for x in levels:
            best = larger(best, x * (all_slopes - own_precision * (x / 2)))
        mass = belief = doubt = zero
        for k, x in enumerate(levels):
            weight = exp2((x * (all_slopes - own_precision * (x / 2)) - best) * LOG2_E)
            store(weights, k, weight)
            mass, belief = mass + weight, belief + weight * x
        belief = belief / mass
        for k, x in enumerate(levels):
            doubt = doubt + load(weights, k) * (x - belief) * (x - belief)
        certainty = smaller(mass / doubt, _GREATEST_RATIO * larger(own_precision, 1))

        new_slope, new_precision = belief * certainty - own_slope, certainty - own_precision
        step = (1 - damping) * exceeds(new_precision, _LEAST_PRECISION)
        store(prior_slope, c, load(prior_slope, c) + step * (new_slope - load(prior_slope, c)))
        store(prior_precision, c, load(prior_precision, c) + step * (new_precision - load(prior_precision, c)))

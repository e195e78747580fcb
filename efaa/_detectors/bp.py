"""Belief propagation, compiled. Its plain version is :func:`efaa.paper.bp_messages`, which is the one to read first.

A message is a Gaussian likelihood exp(slope·x - precision·x²/2) of a unit-energy symbol x. For two levels
only the slope matters: it is half the LLR. The lanes of a pack hold neighbouring columns of a large graph,
or the same edge of several small graphs.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base import Floats, simd
from efaa._base.compilation import jit
from efaa._base.simd import LANES, exp2, filled, larger, load, multiply_add, smaller, store, tanh, total
from efaa._detectors.interface import Detector, bit_llrs
from efaa._link.link import Received
from efaa._link.matrices import Matrices

# "Row total minus own term" loses the total times the rounding unit. Up to this ratio of a row's power to
# its noise, float32 keeps that loss below 0.1% of the noise.
FLOAT32_RATIO = 3e3

# Once no column's sum changes by more than this share, the later iterations would only repeat the last.
SETTLED = 1e-13


class BeliefPropagation(Detector):
    """The paper's detector, equations (5) and (16) to (20), for any constellation."""

    name: ClassVar[str] = "bp"
    takes_prior = True
    hard: ClassVar[bool] = False

    def llr(self, received: Received) -> NDArray[Any]:
        symbols, noise = self.symbols, received.row_variance
        vectors, _, n_tx = received.h.shape
        shape = (self.iterations, n_tx * symbols.dimensions, vectors)
        row_snr = received.row_power / (2 * noise)
        slope_suffices = symbols.depth == 1 and not self.hard
        h = received.h.astype(np.complex64 if slope_suffices and row_snr <= FLOAT32_RATIO else complex, copy=False)
        slopes, precisions = np.empty(shape, h.real.dtype), None if slope_suffices else np.empty(shape)
        rules = _BpRules(symbols.amplitude, symbols.levels, noise, self.damping, self.hard)
        _detect(h, received.y, received.prior, rules, slopes, precisions)
        return bit_llrs(slopes, precisions, symbols)


class HardBeliefPropagation(BeliefPropagation):
    """The detector that Theorems 3 and 4 describe. A symbol sends erf √(var_ψ/8) times the sign of ψ, not tanh(ψ/2)."""

    name = "bp-hard"
    hard = True
    takes_prior = False

    def check(self, n_rx: int, n_tx: int) -> None:
        if self.symbols.depth > 1:
            raise ValueError(f"detector 'bp-hard' is for BPSK and QPSK; use 'bp' for {self.symbols.name!r}")


class _BpRules(NamedTuple):
    """The settings, in a form that compiled code accepts."""

    amplitude: float
    levels: Floats
    noise: float  # the variance in a real row
    damping: float
    hard: bool


@jit()
def _iterate(
    a: Any, y: Any, prior: Any, rules: _BpRules, across: bool, slope: Any, slopes: Any, precision: Any, precisions: Any
) -> None:
    """The loop of :func:`efaa.paper.bp_messages`, on one graph of packs.

    ``slope`` holds the message on each edge, and ``slopes[t]`` receives their column sums after iteration t.
    The same goes for ``precision`` and ``precisions``, which are None where the slope suffices.
    ``prior`` is None, or the slope that a decoder adds to each column's messages, but not to its sum.
    With ``across``, each lane belongs to a graph of its own.
    """
    levels, noise, damping, hard = rules.levels, rules.noise, rules.damping, rules.hard
    rows, packs = a.shape[0], a.shape[1] // LANES
    means, variances = np.empty_like(a[0]), np.empty_like(a[0])
    scratch, zero = np.empty(len(levels) // 2 * len(means)), filled(a, 0)
    slope.fill(0)
    slopes.fill(0)
    if precision is not None:
        precision.fill(0)
        precisions.fill(0)
    for t in range(1, len(slopes)):
        damped = damping > 0 and t > 1
        before, after = (t - 1) * packs, t * packs
        for i in range(rows):
            for c in range(packs):  # (5) and (19); in a loop of their own, the processor overlaps these chains
                edge = i * packs + c
                incoming = load(slopes, before + c) - load(slope, edge)
                if prior is not None:
                    store(means, c, tanh(incoming + load(prior, c)))
                elif precision is None:
                    store(means, c, tanh(incoming) if t > 1 else zero)
                elif t > 1:
                    store(means, c, incoming)
                    store(variances, c, load(precisions, before + c) - load(precision, edge))
                else:
                    store(means, c, zero)
                    store(variances, c, zero + 1)
            if precision is not None and t > 1:
                if hard:
                    _hard_beliefs(means, variances)
                else:
                    _soft_beliefs(means, variances, levels, scratch)
            row_mean = row_variance = zero
            for c in range(packs):  # (20), and the sums in (17) and (18)
                gain = load(a, i * packs + c)
                mean = gain * load(means, c)
                # In float32 this can round to just below zero, which is lost in the noise.
                variance = gain * gain - mean * mean if precision is None else gain * gain * load(variances, c)
                store(means, c, mean)
                store(variances, c, variance)
                row_mean, row_variance = row_mean + mean, row_variance + variance
            if not across:
                row_mean, row_variance = total(row_mean), total(row_variance)
            residual, spread = load(y, i) - row_mean, row_variance + noise
            for c in range(packs):  # each edge's message (4), with its own term left out
                edge = i * packs + c
                weight = load(a, edge) / (spread - load(variances, c))
                _send(weight * (residual + load(means, c)), damped, damping, slope, edge, slopes, after + c)
                if precision is not None:
                    _send(weight * load(a, edge), damped, damping, precision, edge, precisions, after + c)
        if t > 1 and _repeats(slopes, t) and (precision is None or _repeats(precisions, t)):
            _repeat(slopes, t)
            if precision is not None:
                _repeat(precisions, t)
            break


@jit(forceinline=True)
def _repeats(sums: Any, t: int) -> bool:
    """Whether iteration t has changed nothing."""
    changed = False
    for k in range(sums.shape[1]):
        changed |= abs(sums[t, k] - sums[t - 1, k]) > SETTLED * abs(sums[t, k])
    return not changed


@jit(forceinline=True)
def _repeat(sums: Any, t: int) -> None:
    """Give every later iteration the sums of iteration t."""
    for later in range(t + 1, len(sums)):
        for k in range(sums.shape[1]):
            sums[later, k] = sums[t, k]


@jit(forceinline=True)
def _send(new: Any, damped: bool, damping: float, messages: Any, edge: int, sums: Any, column: int) -> None:
    """Put a new message on its edge, and add it to the sum of its column."""
    if damped:
        new = damping * load(messages, edge) + (1 - damping) * new
    store(messages, edge, new)
    store(sums, column, load(sums, column) + new)


@jit()
def _detect(h: Matrices, y: Floats, prior: Any, rules: _BpRules, slopes: Any, precisions: Any) -> None:
    """Lay each graph out in packs, run it, and write the sums, shaped (iteration, column, vector)."""
    vectors, n_rx, n_tx = h.shape
    iterations, columns = slopes.shape[:2]
    across = columns <= LANES or 2 * n_rx * columns <= 4096
    step = LANES if across else 1
    width = columns * LANES if across else -(-columns // LANES) * LANES
    a, received = np.zeros((2 * n_rx, width), slopes.dtype), np.zeros((2 * n_rx, LANES), slopes.dtype)
    slope, slope_sums = np.empty_like(a), np.empty((iterations + 1, width), slopes.dtype)
    for first in range(0, vectors, step):
        count = min(step, vectors - first)
        for v in range(count):
            for i in range(n_rx):
                row, top, bottom = h[first + v, i], a[i, v:], a[n_rx + i, v:]
                for l in range(n_tx):
                    re, im = rules.amplitude * row[l].real, rules.amplitude * row[l].imag
                    top[np.uintp(l * step)], bottom[np.uintp(l * step)] = re, im
                    if columns > n_tx:
                        top[np.uintp((n_tx + l) * step)], bottom[np.uintp((n_tx + l) * step)] = -im, re
        for i in range(2 * n_rx):
            for v in range(LANES):
                received[i, v] = y[first + min(v, count - 1), i]
        if prior is not None:
            prior_slopes = np.zeros(width, slopes.dtype)
            for v in range(count):
                for l in range(columns):
                    prior_slopes[l * step + v] = prior[first + v, l] / 2
            _iterate(a, received, prior_slopes, rules, across, slope, slope_sums, None, None)
        elif precisions is None:
            _iterate(a, received, None, rules, across, slope, slope_sums, None, None)
        else:
            edge, sums = np.empty_like(slope), np.empty_like(slope_sums)
            _iterate(a, received, None, rules, across, slope, slope_sums, edge, sums)
            _unpack(sums, step, first, count, precisions)
        _unpack(slope_sums, step, first, count, slopes)


@jit()
def _unpack(sums: Any, step: int, first: int, count: int, out: Any) -> None:
    """Copy the column sums of ``count`` graphs out of their packs."""
    for t in range(out.shape[0]):
        for l in range(out.shape[1]):
            for v in range(count):
                out[t, l, np.uintp(first + v)] = sums[t + 1, np.uintp(l * step + v)]


# ---- What a symbol believes: its mean and variance, given its likelihood ----
#
# Each function serves the packs of one row, in float64. It finds their slopes in ``means`` and their precisions in
# ``variances``, and overwrites both with its result.


@jit(forceinline=True)
def _soft_beliefs(means: Floats, variances: Floats, levels: Floats, ratios: Floats) -> None:
    """Equations (19) and (20), with the levels taken in pairs ±x from the middle outwards.

    Its plain version is the softmax in ``plain_bp``, in ``tests/detectors/test_detect.py``.
    A weight follows from the one before by a ratio, and gives that of its opposite. So each pair costs one
    exponential. The steps have loops of their own, which lets the processor overlap the packs.
    """
    packs, pairs = len(means) // LANES, len(levels) // 2
    inner = levels[pairs]  # the least positive level; the others are 3, 5, ... times this
    per_slope, per_precision = -2 * inner * simd.LOG2_E, -4 * inner * inner * simd.LOG2_E
    for c in range(packs):
        across_zero = simd.with_sign_of(load(means, c) * per_slope, -1)
        bend = load(variances, c) * per_precision
        store(ratios, c, exp2(across_zero))
        outwards = bend - across_zero
        for k in range(1, pairs):
            store(ratios, k * packs + c, exp2(smaller(outwards, 70)))
            outwards = outwards + bend
    for c in range(packs):
        # Weights are relative to the inner level on the slope's side. ``opposite`` is that of -x over that of x.
        opposite, weight = load(ratios, c), load(ratios, packs + c)
        fall, x = opposite * opposite, 3.0
        mass = second = 1 + opposite
        first, opposite = 1 - opposite, opposite * fall
        for k in range(1, pairs):
            if k > 1:
                x, weight, opposite = x + 2, weight * load(ratios, k * packs + c), larger(opposite * fall, 1e-30)
            far = weight * opposite
            mass = mass + (weight + far)
            first, second = multiply_add(weight - far, x, first), multiply_add(weight + far, x * x, second)
        scale = inner / mass
        mean = first * scale
        store(means, c, simd.with_sign_of(mean, load(means, c)))
        store(variances, c, larger(second * scale * inner - mean * mean, 0))


@jit(forceinline=True)
def _hard_beliefs(means: Floats, variances: Floats) -> None:
    """The best-scaled hard decision, and its mean squared error (36)."""
    for c in range(len(means) // LANES):
        mean = simd.with_sign_of(simd.erf_of_root(larger(load(variances, c) * 0.5, 0)), load(means, c))
        store(means, c, mean)
        store(variances, c, 1 - mean * mean)

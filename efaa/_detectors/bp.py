"""The compiled belief-propagation detector.

A message is a Gaussian likelihood exp(slope·x - precision·x²/2) of a unit-energy symbol x. For two levels
only the slope matters: it is half the LLR. The lanes of a pack hold neighbouring columns of a large graph,
or the same edge of several small graphs.
"""

import math
from typing import Any

import numpy as np

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._base.simd import LANES, filled, larger, load, smaller, split_power_of_two, store, total
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices

# "Row total minus own term" loses the total times the rounding unit. Up to this ratio of a row's power to
# its noise, float32 keeps that loss below 0.1% of the noise.
FLOAT32_RATIO = 3e3

# A minimax fit of x P(x²)/Q(x²) to tanh x that reaches 1 at x = 7.25. Its error is 1.2e-6. Highest power first.
_P = (0.02723877328, 16.15591443, 882.3106889, 7192.21435)
_Q = (1.0, 150.5219585, 3279.592391, 7192.254945)
_EXP2 = tuple(math.log(2) ** n / math.factorial(n) for n in range(12, -1, -1))


@jit(inline="always")
def _tanh(x: Any) -> Any:
    x = larger(smaller(x, 7.25), -7.25)
    q = x * x
    return x * (((_P[0] * q + _P[1]) * q + _P[2]) * q + _P[3]) / (((q + _Q[1]) * q + _Q[2]) * q + _Q[3])


@jit(forceinline=True)
def _exp(x: Any) -> Any:
    power, rest = split_power_of_two(larger(x, -200) * (1 / math.log(2)))
    series = _EXP2[0] * rest + _EXP2[1]
    for n in range(2, len(_EXP2)):
        series = series * rest + _EXP2[n]
    return power * series


@jit(forceinline=True)
def _soft_belief(slope: Any, precision: Any, levels: Floats) -> tuple[Any, Any]:
    peak = levels[0] * (slope - precision * (levels[0] / 2))
    for x in levels:
        peak = larger(peak, x * (slope - precision * (x / 2)))
    mass = first = second = filled(levels, 0)
    for x in levels:
        weight = _exp(x * (slope - precision * (x / 2)) - peak)
        mass, first, second = mass + weight, first + x * weight, second + x * x * weight
    mean = first / mass
    return mean, second / mass - mean * mean


@jit(forceinline=True)
def _hard_belief(slope: Any, precision: Any, scratch: Floats) -> tuple[Any, Any]:
    store(scratch, 0, slope)
    store(scratch, 1, larger(precision, 0))
    for k in range(LANES):
        scratch[k] = np.sign(scratch[k]) * math.erf(math.sqrt(scratch[LANES + k] / 2))
    mean = load(scratch, 0)
    return mean, 1 - mean * mean


@jit()
def _iterate(
    a: Any,
    y: Any,
    noise: float,
    damping: float,
    across: bool,
    slope: Any,
    slopes: Any,
    precision: Any,
    precisions: Any,
    levels: Floats,
    hard: bool,
) -> None:
    """Run all iterations on one graph of packs.

    ``slope`` holds the message on each edge, and ``slopes[t]`` receives their column sums after iteration t.
    The same goes for ``precision`` and ``precisions``, which are None on the float32 path.
    """
    rows, packs = a.shape[0], a.shape[1] // LANES
    means, variances = np.empty_like(a[0]), np.empty_like(a[0])
    scratch, zero = np.empty(2 * LANES), filled(a, 0)
    slope.fill(0)
    slopes.fill(0)
    if precision is not None:
        precision.fill(0)
        precisions.fill(0)
    for t in range(1, len(slopes)):
        damped = damping > 0 and t > 1
        before, after = (t - 1) * packs, t * packs
        for i in range(rows):
            for c in range(packs):  # in a loop of their own, the processor overlaps these long chains
                edge = i * packs + c
                incoming = load(slopes, before + c) - load(slope, edge)
                if precision is None:
                    store(means, c, _tanh(incoming) if t > 1 else zero)
                else:
                    sharpness = load(precisions, before + c) - load(precision, edge)
                    if hard:
                        mean, variance = _hard_belief(incoming, sharpness, scratch)
                    else:
                        mean, variance = _soft_belief(incoming, sharpness, levels)
                    store(means, c, mean)
                    store(variances, c, larger(variance, 0))
            row_mean = row_variance = zero
            for c in range(packs):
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
            for c in range(packs):
                edge = i * packs + c
                weight = load(a, edge) / (spread - load(variances, c))
                _send(weight * (residual + load(means, c)), damped, damping, slope, edge, slopes, after + c)
                if precision is not None:
                    _send(weight * load(a, edge), damped, damping, precision, edge, precisions, after + c)


@jit(forceinline=True)
def _send(new: Any, damped: bool, damping: float, messages: Any, edge: int, sums: Any, column: int) -> None:
    if damped:
        new = damping * load(messages, edge) + (1 - damping) * new
    store(messages, edge, new)
    store(sums, column, load(sums, column) + new)


@jit()
def _detect(
    h: Matrices,
    y: Floats,
    amplitude: float,
    noise: float,
    damping: float,
    slopes: Any,
    precisions: Any,
    levels: Floats,
    hard: bool,
) -> None:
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
                    re, im = amplitude * row[l].real, amplitude * row[l].imag
                    top[np.uintp(l * step)], bottom[np.uintp(l * step)] = re, im
                    if columns > n_tx:
                        top[np.uintp((n_tx + l) * step)], bottom[np.uintp((n_tx + l) * step)] = -im, re
        for i in range(2 * n_rx):
            for v in range(LANES):
                received[i, v] = y[first + min(v, count - 1), i]
        if precisions is None:
            _iterate(a, received, noise, damping, across, slope, slope_sums, None, None, levels, hard)
        else:
            edge, sums = np.empty_like(slope), np.empty_like(slope_sums)
            _iterate(a, received, noise, damping, across, slope, slope_sums, edge, sums, levels, hard)
            _unpack(sums, step, first, count, precisions)
        _unpack(slope_sums, step, first, count, slopes)


@jit()
def _unpack(sums: Any, step: int, first: int, count: int, out: Any) -> None:
    for t in range(out.shape[0]):
        for l in range(out.shape[1]):
            for v in range(count):
                out[t, l, np.uintp(first + v)] = sums[t + 1, np.uintp(l * step + v)]


def belief_propagation(
    h: Matrices,
    y: Floats,
    noise: float,
    symbols: Constellation,
    iterations: int,
    damping: float,
    hard: bool,
    row_snr: float,
) -> tuple[Any, Any]:
    """Return the slope and the precision (None for two levels in float32) of each symbol's likelihood."""
    shape = (iterations, h.shape[2] * symbols.dimensions, len(h))
    fast = symbols.depth == 1 and not hard and row_snr <= FLOAT32_RATIO
    slopes, precisions = (np.empty(shape, np.float32), None) if fast else (np.empty(shape), np.empty(shape))
    h = h.astype(np.complex64 if fast else complex, copy=False)
    _detect(h, y, symbols.amplitude, noise, damping, slopes, precisions, symbols.levels, hard)
    return slopes, precisions

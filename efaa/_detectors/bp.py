"""Belief propagation, compiled. Its plain version is :func:`efaa.paper.bp_messages`, which is the one to read first.

A message is a Gaussian likelihood exp(slope·x - precision·x²/2) of a unit-energy symbol x. For two levels
only the slope matters: it is half the LLR. The lanes of a pack hold neighbouring columns of a large graph,
or the same edge of several small graphs.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from efaa._base import Array, Floats, simd
from efaa._base.compilation import helper, jit
from efaa._base.simd import LANES, aligned, exp2, filled, larger, load, multiply_add, smaller, store, tanh, total
from efaa._detectors.interface import Detector, bit_llrs, level_priors
from efaa._link.link import Received
from efaa._link.matrices import Matrices

# "Row total minus own term" loses the total times the rounding unit. Up to this ratio of a row's power to
# its noise, float32 keeps that loss below 0.1% of the noise.
FLOAT32_RATIO = 3e3

# Once no column's sum changes by more than this share, the later iterations would only repeat the last.
SETTLED = 1e-13


class BeliefPropagation(Detector):
    """The detector that the paper analyses, equations (5) and (16) to (20), for any constellation."""

    name = "bp"
    title = "belief propagation"
    takes_prior = True
    hard: ClassVar[bool] = False

    def llr(self, received: Received) -> Array:
        symbols = self.symbols
        _, n_rx, n_tx = received.h.shape
        rows = 2 * n_rx
        columns = n_tx * symbols.dimensions
        slope_suffices = symbols.depth == 1 and not self.hard
        real = float_type(received) if slope_suffices else float
        h = received.h.astype(np.complex64 if real is np.float32 else complex, copy=False)

        lanes = LANES if columns <= LANES or rows * columns <= 4096 else 1  # a graph in each, if they are small
        width = simd.in_whole_packs(columns * lanes)  # of a row
        kinds = 1 if slope_suffices else 2  # of message
        a, slopes, precisions = aligned(3, rows, width, dtype=real)
        y = np.empty((rows, LANES), real)
        sums = aligned(1 + self.iterations, kinds, width, dtype=real)
        decoder, scratch = aligned(2, len(symbols.levels), width, dtype=real)
        means, variances = aligned(2, width, dtype=real)
        settings = lanes, symbols.amplitude, symbols.levels, received.row_variance, self.damping, self.hard
        graph = _Graph(a, y, slopes, sums, decoder, scratch, means, variances, *settings)

        out = np.empty((kinds, self.iterations, columns, len(received.y)), real)
        _detect(
            h, received.y, level_priors(received.prior, symbols), graph, None if slope_suffices else precisions, out
        )
        if received.is_last_enough:
            out = out[:, -1:]
        return bit_llrs(out[0], out[-1], symbols, received.prior)


class HardBeliefPropagation(BeliefPropagation):
    """The detector that Theorems 3 and 4 describe. A symbol sends erf √(var_ψ/8) times the sign of ψ, not tanh(ψ/2)."""

    name = "bp-hard"
    title = "hard-decision BP"
    slowness = 2
    hard = True
    takes_prior = False
    takes_qam = False


def float_type(received: Received) -> Any:
    """Single precision where that is accurate enough for two levels, and else double."""
    return np.float32 if received.row_power / (2 * received.row_variance) <= FLOAT32_RATIO else float


class _Graph(NamedTuple):
    """The graphs in the lanes, room to work on one row, and the settings, in a form that compiled code accepts.

    A row has a number for each column and graph. With one large graph, columns of zeros fill its last pack.
    """

    a: Any  # the rows of the real form
    y: Any  # a pack for each row
    slopes: Any  # of the messages from each row
    sums: Any  # of the slopes and of any precisions down each column: before the first iteration, and after each
    decoder: Any  # ln P of each level by the decoder's LLRs. It enters a column's messages, but not its sum.
    scratch: Floats
    means: Any
    variances: Any
    lanes: int  # the graphs in a pack
    amplitude: float
    levels: Floats
    noise: float  # the variance in a real row
    damping: float
    hard: bool


@jit
def _detect(h: Matrices, y: Floats, prior: Any, graph: _Graph, precisions: Any, out: Any) -> None:
    """Lay the graphs out in the lanes, run them, and copy their sums to ``out``, as (kind, iteration, column, vector).

    ``precisions`` has room for those of the messages, unless their slopes suffice. ``prior`` may be None too.
    """
    matrices, n_rx, n_tx = h.shape
    kinds, iterations, columns, vectors = out.shape
    lanes = graph.lanes
    sharing = vectors // matrices  # the vectors that one matrix serves
    for first in range(0, vectors, lanes):
        count = min(lanes, vectors - first)
        for lane in range(count):
            v = first + lane
            if v // sharing != (v - lanes) // sharing:  # or else this lane still holds the matrix
                for i, row in enumerate(h[v // sharing]):
                    top = graph.a[i]
                    bottom = graph.a[n_rx + i]
                    for l in range(n_tx):
                        re = graph.amplitude * row[l].real
                        im = graph.amplitude * row[l].imag
                        left = np.uintp(l * lanes + lane)  # an unsigned index is quicker
                        right = np.uintp((n_tx + l) * lanes + lane)
                        top[left] = re
                        bottom[left] = im
                        if columns > n_tx:  # BPSK has no imaginary symbols
                            top[right] = -im
                            bottom[right] = re
            if prior is not None:
                for level in range(len(prior)):
                    for l in range(columns):
                        graph.decoder[level, l * lanes + lane] = prior[level, l, v]
        for i in range(2 * n_rx):
            for lane in range(LANES):
                graph.y[i, lane] = y[first + min(lane, count - 1), i]
        last = _iterate(graph, prior, precisions)
        for kind in range(kinds):
            for t in range(iterations):
                sums = graph.sums[min(t + 1, last), kind]  # the iterations after the last would repeat it
                for l in range(columns):
                    for lane in range(count):
                        out[kind, t, l, np.uintp(first + lane)] = sums[np.uintp(l * lanes + lane)]


@helper()
def _iterate(graph: _Graph, prior: Any, precisions: Any) -> int:
    """The loop of :func:`efaa.paper.bp_messages`, on packs. Return the last iteration that it needed."""
    a, y, slopes, sums, decoder, scratch, means, variances = graph[:8]
    packs = len(means) // LANES
    slopes.fill(0)
    if precisions is not None:
        precisions.fill(0)
    for t in range(1, len(sums)):
        damping = graph.damping if t > 1 else 0.0
        is_informed = t > 1 or prior is not None  # or else every slope is 0
        before = sums[t - 1]
        after = sums[t]
        after.fill(0)
        for i in range(len(a)):
            for c in range(packs):  # (5) and (19); in a loop of their own, the processor overlaps these chains
                slope = load(before[0], c) - load(slopes[i], c)
                if precisions is None:
                    if prior is not None:
                        slope = slope + load(decoder[1], c) * 0.5
                    store(means, c, tanh(slope) if is_informed else slope)
                else:
                    precision = load(before[1], c) - load(precisions[i], c)
                    store(means, c, slope)
                    store(variances, c, precision)
                    if prior is not None:
                        mean, certainty = simd.softmax_moments(slope, precision, graph.levels, decoder, c, scratch)
                        store(means, c, mean)
                        store(variances, c, 1 / certainty)
            if precisions is not None and prior is None:
                if not is_informed:
                    variances.fill(1)
                elif graph.hard:
                    _hard_beliefs(means, variances)
                else:
                    _soft_beliefs(means, variances, graph.levels, scratch)
            row_mean = row_variance = filled(a, 0)
            for c in range(packs):  # (20), and the sums in (17) and (18)
                gain = load(a[i], c)
                mean = gain * load(means, c)
                # In float32 this can round to just below zero, which is lost in the noise.
                variance = gain * gain - mean * mean if precisions is None else gain * gain * load(variances, c)
                store(means, c, mean)
                store(variances, c, variance)
                row_mean = row_mean + mean
                row_variance = row_variance + variance
            if graph.lanes == 1:
                row_mean = total(row_mean)
                row_variance = total(row_variance)
            residual = load(y, i) - row_mean
            spread = row_variance + graph.noise
            for c in range(packs):  # each edge's message (4), with its own term left out
                gain = load(a[i], c)
                weight = gain / (spread - load(variances, c))
                _send(weight * (residual + load(means, c)), damping, slopes[i], after[0], c)
                if precisions is not None:
                    _send(weight * gain, damping, precisions[i], after[1], c)
        if t > 1 and _repeats(before, after):
            break
    return t


@helper(forceinline=True)
def _repeats(before: Any, after: Any) -> bool:
    """Whether an iteration has left all the sums as they were."""
    for old, new in zip(before.flat, after.flat):  # noqa: SIM110 (Numba cannot compile a generator)
        if abs(new - old) > SETTLED * abs(new):
            return False
    return True


@helper(forceinline=True)
def _send(message: Any, damping: float, edges: Any, sums: Any, c: int) -> None:
    """Put a new message on its edge in a row, and add it to the sum of its column."""
    if damping:
        message = damping * load(edges, c) + (1 - damping) * message
    store(edges, c, message)
    store(sums, c, load(sums, c) + message)


# ---- What a symbol believes: its mean and variance, given its likelihood ----
#
# Each function serves the packs of one row, in float64. It finds their slopes in ``means`` and their precisions in
# ``variances``, and overwrites both with its result.


@helper(forceinline=True)
def _soft_beliefs(means: Floats, variances: Floats, levels: Floats, ratios: Floats) -> None:
    """Equations (19) and (20), with the levels taken in pairs ±x from the middle outwards.

    Its plain version is the softmax in ``plain_bp``, in ``tests/detectors/test_detect.py``.
    Without a prior, a weight follows from the one before by a ratio, and gives that of its opposite. So each pair costs
    one exponential. The steps have loops of their own, which lets the processor overlap the packs.
    """
    packs = len(means) // LANES
    pairs = len(levels) // 2
    inner = levels[pairs]  # the least positive level; the others are 3, 5, ... times this
    per_slope = -2 * inner * simd.LOG2_E
    per_precision = -4 * inner * inner * simd.LOG2_E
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
        opposite = load(ratios, c)
        weight = load(ratios, packs + c)
        fall = opposite * opposite
        x = 3.0
        mass = second = 1 + opposite
        first = 1 - opposite
        opposite = opposite * fall
        for k in range(1, pairs):
            if k > 1:
                x = x + 2
                weight = weight * load(ratios, k * packs + c)
                opposite = larger(opposite * fall, 1e-30)
            far = weight * opposite
            mass = mass + (weight + far)
            first = multiply_add(weight - far, x, first)
            second = multiply_add(weight + far, x * x, second)
        scale = inner / mass
        mean = first * scale
        store(means, c, simd.with_sign_of(mean, load(means, c)))
        store(variances, c, larger(second * scale * inner - mean * mean, 0))


@helper(forceinline=True)
def _hard_beliefs(means: Floats, variances: Floats) -> None:
    """The best-scaled hard decision, and its mean squared error (36)."""
    for c in range(len(means) // LANES):
        size = simd.erf_of_root(larger(load(variances, c) * 0.5, 0))
        mean = simd.with_sign_of(size, load(means, c))
        store(means, c, mean)
        store(variances, c, 1 - mean * mean)

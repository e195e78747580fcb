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
        vectors = len(received.y)
        _, n_rx, n_tx = received.h.shape
        columns = n_tx * symbols.dimensions
        slope_suffices = symbols.depth == 1 and not self.hard
        real: Any = np.float64
        if slope_suffices and received.row_power / (2 * received.row_variance) <= FLOAT32_RATIO:
            real = np.float32
        h = received.h.astype(np.complex64 if real is np.float32 else complex, copy=False)

        across = columns <= LANES or 2 * n_rx * columns <= 4096
        width = columns * LANES if across else simd.in_whole_packs(columns)  # of a row
        kinds = 1 if slope_suffices else 2  # of message
        edges = aligned(1 + kinds, 2 * n_rx, width, dtype=real)
        means, variances = aligned(2, width, dtype=real)
        decoder, scratch = aligned(2, len(symbols.levels), width, dtype=real)
        graph = _Graph(
            a=edges[0],
            y=np.empty((2 * n_rx, LANES), real),
            decoder=decoder,
            means=means,
            variances=variances,
            scratch=scratch,
            across=across,
            amplitude=symbols.amplitude,
            levels=symbols.levels,
            noise=received.row_variance,
            damping=self.damping,
            hard=self.hard,
        )

        sums = aligned(kinds, 1 + self.iterations, width, dtype=real)
        out = np.empty((kinds, self.iterations, columns, vectors), real)
        slopes = _Messages(edges[1], sums[0], out[0])
        precisions = None if slope_suffices else _Messages(edges[2], sums[1], out[1])
        _detect(h, received.y, level_priors(received.prior, symbols), graph, slopes, precisions)
        first = -1 if received.is_last_enough else 0
        return bit_llrs(out[0, first:], out[-1, first:], symbols, received.prior)


class HardBeliefPropagation(BeliefPropagation):
    """The detector that Theorems 3 and 4 describe. A symbol sends erf √(var_ψ/8) times the sign of ψ, not tanh(ψ/2)."""

    name = "bp-hard"
    title = "hard-decision BP"
    slowness = 2
    hard = True
    takes_prior = False
    takes_qam = False


class _Graph(NamedTuple):
    """One graph in packs, room to work on one of its rows, and the settings, in a form that compiled code accepts."""

    a: Any  # the real form
    y: Any
    decoder: Any  # ln P of each level by the decoder's LLRs. It enters a column's messages, but not its sum.
    means: Any
    variances: Any
    scratch: Floats
    across: bool  # whether each lane belongs to a graph of its own
    amplitude: float
    levels: Floats
    noise: float  # the variance in a real row
    damping: float
    hard: bool


class _Messages(NamedTuple):
    """The slopes of the messages, or their precisions."""

    edges: Any  # on each edge of the graph
    sums: Any  # down each column, after each iteration; row 0 is for before the first
    out: Any  # the sums of all graphs, shaped (iteration, column, vector)


@jit
def _detect(h: Matrices, y: Floats, prior: Any, graph: _Graph, slopes: _Messages, precisions: Any) -> None:
    """Lay each graph out in packs, run it, and write its sums. ``prior`` and ``precisions`` may be None."""
    matrices, n_rx, n_tx = h.shape
    _, columns, vectors = slopes.out.shape
    step = LANES if graph.across else 1
    for first in range(0, vectors, step):
        count = min(step, vectors - first)
        for v in range(count):
            matrix = (first + v) * matrices // vectors
            is_laid_out = first > 0 and matrix == (first + v - step) * matrices // vectors  # for the vector before
            for i in range(0 if is_laid_out else n_rx):
                row = h[matrix, i]
                top = graph.a[i]
                bottom = graph.a[n_rx + i]
                for l in range(n_tx):
                    re = graph.amplitude * row[l].real
                    im = graph.amplitude * row[l].imag
                    left = np.uintp(l * step + v)  # an unsigned index is quicker
                    right = np.uintp((n_tx + l) * step + v)
                    top[left] = re
                    bottom[left] = im
                    if columns > n_tx:
                        top[right] = -im
                        bottom[right] = re
            if prior is not None:
                for level in range(len(prior)):
                    for l in range(columns):
                        graph.decoder[level, l * step + v] = prior[level, l, first + v]
        for i in range(2 * n_rx):
            for v in range(LANES):
                graph.y[i, v] = y[first + min(v, count - 1), i]
        last = _iterate(graph, prior, slopes, precisions)
        _unpack(slopes, last, step, first, count)
        if precisions is not None:
            _unpack(precisions, last, step, first, count)


@helper()
def _iterate(graph: _Graph, prior: Any, slopes: _Messages, precisions: Any) -> int:
    """The loop of :func:`efaa.paper.bp_messages`, on one graph of packs. Return the last iteration that it needed."""
    a, y, decoder, means, variances, scratch = graph[:6]
    packs = a.shape[1] // LANES
    zero = filled(a, 0)
    damping = graph.damping
    slopes.edges.fill(0)
    slopes.sums.fill(0)
    if precisions is not None:
        precisions.edges.fill(0)
        precisions.sums.fill(0)
    for t in range(1, len(slopes.sums)):
        damped = damping > 0 and t > 1
        is_informed = t > 1 or prior is not None
        before = (t - 1) * packs
        after = t * packs
        for i in range(len(a)):
            for c in range(packs):  # (5) and (19); in a loop of their own, the processor overlaps these chains
                edge = i * packs + c
                incoming = load(slopes.sums, before + c) - load(slopes.edges, edge)
                if precisions is None:
                    if prior is not None:
                        incoming = incoming + load(decoder[1], c) * 0.5
                    store(means, c, tanh(incoming) if is_informed else zero)
                elif is_informed:
                    precision = load(precisions.sums, before + c) - load(precisions.edges, edge)
                    store(means, c, incoming)
                    store(variances, c, precision)
                    if prior is not None:
                        mean, certainty = simd.softmax_moments(incoming, precision, graph.levels, decoder, c, scratch)
                        store(means, c, mean)
                        store(variances, c, 1 / certainty)
                else:
                    store(means, c, zero)
                    store(variances, c, zero + 1)
            if precisions is not None and prior is None and t > 1:
                if graph.hard:
                    _hard_beliefs(means, variances)
                else:
                    _soft_beliefs(means, variances, graph.levels, scratch)
            row_mean = row_variance = zero
            for c in range(packs):  # (20), and the sums in (17) and (18)
                gain = load(a, i * packs + c)
                mean = gain * load(means, c)
                # In float32 this can round to just below zero, which is lost in the noise.
                variance = gain * gain - mean * mean if precisions is None else gain * gain * load(variances, c)
                store(means, c, mean)
                store(variances, c, variance)
                row_mean = row_mean + mean
                row_variance = row_variance + variance
            if not graph.across:
                row_mean = total(row_mean)
                row_variance = total(row_variance)
            residual = load(y, i) - row_mean
            spread = row_variance + graph.noise
            for c in range(packs):  # each edge's message (4), with its own term left out
                edge = i * packs + c
                weight = load(a, edge) / (spread - load(variances, c))
                _send(weight * (residual + load(means, c)), damped, damping, slopes, edge, after + c)
                if precisions is not None:
                    _send(weight * load(a, edge), damped, damping, precisions, edge, after + c)
        if t > 1 and _repeats(slopes.sums, t) and (precisions is None or _repeats(precisions.sums, t)):
            break
    return t


@helper(forceinline=True)
def _repeats(sums: Any, t: int) -> bool:
    """Whether iteration t has changed nothing."""
    changed = False
    for k in range(sums.shape[1]):
        changed |= abs(sums[t, k] - sums[t - 1, k]) > SETTLED * abs(sums[t, k])
    return not changed


@helper(forceinline=True)
def _send(new: Any, damped: bool, damping: float, messages: _Messages, edge: int, column: int) -> None:
    """Put a new message on its edge, and add it to the sum of its column."""
    if damped:
        new = damping * load(messages.edges, edge) + (1 - damping) * new
    store(messages.edges, edge, new)
    store(messages.sums, column, load(messages.sums, column) + new)


@helper()
def _unpack(messages: _Messages, last: int, step: int, first: int, count: int) -> None:
    """Copy the column sums of ``count`` graphs out of their packs. The iterations after the ``last`` repeat it."""
    _, sums, out = messages
    for t in range(out.shape[0]):
        done = min(t + 1, last)
        for l in range(out.shape[1]):
            for v in range(count):
                out[t, l, np.uintp(first + v)] = sums[done, np.uintp(l * step + v)]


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

"""Expectation propagation on each edge, compiled. Its plain version is in the book's chapter ``cited-detector``."""

from typing import Any

from efaa._base import Array
from efaa._base.compilation import jit
from efaa._base.simd import LANES, aligned, exceeds, filled, in_whole_packs, larger, load, store, tanh, total
from efaa._detectors.bp import float_type
from efaa._detectors.interface import Detector
from efaa._link.link import Received
from efaa._link.matrices import edge_gains


class EdgeExpectationPropagation(Detector):
    """Our reading of the detector that the paper simulates, its reference [8]. It inverts no matrix."""

    name = "edge-ep"
    title = "EP on each edge"
    slowness = 2
    takes_qam = False

    def llr(self, received: Received) -> Array:
        gains = edge_gains(received.h, self.symbols)
        matrices, rows, columns = gains.shape
        real = float_type(received)
        width = in_whole_packs(columns)  # columns of zeros fill the last pack
        a = aligned(matrices, rows, width, dtype=real)
        sums = aligned(len(received.y), 1 + self.iterations, width, dtype=real)
        a[:, :, :columns] = gains
        edges = aligned(rows, 4, width, dtype=real)
        beliefs = aligned(width, dtype=real)
        _iterate(a, received.y, received.row_variance, self.damping, edges, beliefs, sums)
        return 2 * sums[:, 1:, :columns].transpose(1, 2, 0)


@jit
def _iterate(a: Any, y: Any, noise: float, damping: float, edges: Any, beliefs: Any, sums: Any) -> None:
    """Add each iteration's messages, which are half LLRs, to ``sums``. ``edges`` and ``beliefs`` are room to work."""
    packs = len(beliefs) // LANES
    for v in range(len(y)):
        gains = a[v * len(a) // len(y)]
        edges.fill(0)
        for t in range(1, sums.shape[1]):
            after = sums[v, t]
            old = damping if t > 1 else 0.0
            for c in range(packs):
                store(beliefs, c, tanh(load(sums[v, t - 1], c)))
            for i in range(len(gains)):
                slopes, precisions, means, variances = edges[i]
                row_mean = row_variance = filled(a, 0)
                for c in range(packs):  # each symbol divides this edge's message out of its belief
                    m = load(beliefs, c)
                    gain = load(gains[i], c)
                    w = larger(1 - m * m, 0)
                    rest = 1 - w * load(precisions, c)
                    proper = exceeds(rest, 0)  # where it is 0, the old reply stays
                    scale = proper / larger(rest, 1e-30)
                    mean = scale * (m - w * load(slopes, c)) + (1 - proper) * load(means, c)
                    variance = scale * w + (1 - proper) * load(variances, c)
                    store(means, c, mean)
                    store(variances, c, variance)
                    row_mean = row_mean + gain * mean
                    row_variance = row_variance + gain * gain * variance
                residual = y[v, i] - total(row_mean)
                spread = total(row_variance)
                for c in range(packs):  # the observation answers as in belief propagation, by (17) and (18)
                    gain = load(gains[i], c)
                    weight = (1 - old) * gain / (spread - gain * gain * load(variances, c) + noise)
                    slope = weight * (residual + gain * load(means, c)) + old * load(slopes, c)
                    store(slopes, c, slope)
                    store(precisions, c, weight * gain + old * load(precisions, c))
                    store(after, c, load(after, c) + slope)

"""One batch of a simulation: draw, transmit, detect, count."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._detectors.interface import Detector, Received
from efaa._link.channels import Ensemble, generator
from efaa._link.matrices import Matrices
from efaa._simulation.tally import Tally


class Transmission(NamedTuple):
    """What was sent, and what arrived."""

    h: Matrices  # (vector, rx, tx)
    bits: NDArray[np.bool_]  # (bit, vector)
    y: Floats  # (vector, 2 rx)


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs to run any batch.

    A batch's channels, bits and unit noise depend on the seed, its number, the channel and the modulation
    alone. So all SNRs and detectors see the same draws, and batches can run anywhere in any order.
    """

    ensemble: Ensemble
    detector: Detector
    seed: int

    @property
    def width(self) -> int:
        """Bits in a vector."""
        return self.ensemble.n_tx * self.detector.symbols.dimensions * self.detector.symbols.depth

    @property
    def batch_size(self) -> int:
        """Vectors in a batch: a power of two, for about 130,000 channel entries."""
        return 2 ** min(max(17 - math.ceil(math.log2(self.ensemble.n_rx * self.ensemble.n_tx)), 0), 12)

    def run(self, noise_variance: float, starts: range) -> list[Tally]:
        """Tally the batches that begin at ``starts``. The last one ends at ``starts.stop``."""
        return [self._batch(noise_variance, start, min(starts.step, starts.stop - start)) for start in starts]

    def _batch(self, noise_variance: float, start: int, count: int) -> Tally:
        h, bits, y = self._transmit(noise_variance, start // self.batch_size, count)
        tally = Tally.empty(self.detector.iterations)
        step = max(2**19 // (self.detector.iterations * self.width) // 16 * 16, 1)  # bounds the LLRs held
        for first in range(0, count, step):
            part = slice(first, first + step)
            received = Received(h[part], y[part], noise_variance, self.ensemble.peak_row_power)
            tally.count(self.detector.llr(received), bits[:, part])
        return tally

    def _transmit(self, noise_variance: float, batch: int, count: int) -> Transmission:
        """Draw the first ``count`` vectors of a batch. Old checkpoints continue from these draws: never change them."""
        ensemble, symbols = self.ensemble, self.detector.symbols
        channel_rng, data_rng, noise_rng = (generator(self.seed, batch, stream) for stream in range(3))
        h = ensemble.sample(count, channel_rng)
        sent = data_rng.integers(2**symbols.depth, size=(count, ensemble.n_tx * symbols.dimensions))
        y = noise_rng.normal(0, np.sqrt(noise_variance / 2), (count, 2 * ensemble.n_rx))
        _add_signal(h, (symbols.amplitude * symbols.levels).take(sent), y)
        bits = symbols.labels.take(sent, axis=0).reshape(count, -1).T
        return Transmission(h, bits, y)


@jit()
def _add_signal(h: Matrices, x: Floats, y: Floats) -> None:
    """Add Hx to y, both in real form. The sums run in a fixed order, which BLAS does not promise."""
    vectors, n_rx, n_tx = h.shape
    for v in range(vectors):
        for i in range(n_rx):
            signal = 0j
            for l in range(n_tx):
                signal += h[v, i, l] * complex(x[v, l], x[v, n_tx + l] if x.shape[1] > n_tx else 0.0)
            y[v, i] += signal.real
            y[v, n_rx + i] += signal.imag

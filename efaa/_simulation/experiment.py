"""One batch of a simulation: draw, transmit, detect, count."""

import math
from dataclasses import dataclass

import numpy as np

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._detectors.interface import Detector, Received
from efaa._link.channels import Ensemble, generator
from efaa._link.matrices import Matrices
from efaa._simulation.tally import Tally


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
        ensemble, symbols = self.ensemble, self.detector.symbols
        channels, data, noise = (generator(self.seed, start // self.batch_size, k) for k in range(3))
        h = ensemble.sample(count, channels)
        sent = data.integers(2**symbols.depth, size=(count, ensemble.n_tx * symbols.dimensions))
        y = noise.normal(0, np.sqrt(noise_variance / 2), (count, 2 * ensemble.n_rx))
        _add_signal(h, (symbols.amplitude * symbols.levels).take(sent), y)
        bits = symbols.labels.take(sent, axis=0).reshape(count, -1).T
        tally = Tally.empty(self.detector.iterations)
        step = max(2**19 // (self.detector.iterations * self.width) // 16 * 16, 1)  # bounds the LLRs held
        for first in range(0, count, step):
            part = slice(first, first + step)
            received = Received(h[part], y[part], noise_variance, ensemble.peak_row_power)
            tally.count(self.detector.llr(received), bits[:, part])
        return tally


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

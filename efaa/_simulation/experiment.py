"""One batch of a simulation: draw, transmit, detect, count."""

import hashlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._base.threads import serial_blas
from efaa._detectors.interface import Detector, Received
from efaa._link.channels import Ensemble, Rayleigh, generator
from efaa._link.constellations import Constellation, constellation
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
        """Vectors in a batch."""
        return _batch_size(self.ensemble.n_rx * self.ensemble.n_tx)

    @property
    def piece_size(self) -> int:
        """Vectors that run as one. Many iterations cut a batch into pieces, so that each is soon done."""
        pieces = 2 ** (self.detector.iterations // 64).bit_length()
        return max(self.batch_size // pieces, 1)

    def run(self, noise_variance: float, starts: range) -> list[Tally]:
        """Tally the pieces that begin at ``starts``. The last one ends at ``starts.stop``."""
        with serial_blas():
            return [self._piece(noise_variance, start, min(starts.step, starts.stop - start)) for start in starts]

    def _piece(self, noise_variance: float, start: int, count: int) -> Tally:
        batch, skipped = divmod(start, self.batch_size)
        end = skipped + count
        h, bits, y = transmit(self.ensemble, self.detector.symbols, noise_variance, self.seed, batch, end)
        tally = Tally.empty(self.detector.iterations, self.width)
        fitting = 2**21 // (self.detector.iterations * self.width)  # bounds the LLRs held
        step = max(fitting // 64 * 16, min(fitting, 16), 1)
        for first in range(skipped, end, step):
            part = slice(first, first + step)
            received = Received(h[part], y[part], noise_variance, self.ensemble.peak_row_power)
            tally.count(self.detector.llr(received), bits[:, part])
        return tally


def _batch_size(entries: int) -> int:
    """A power of two, for about 130,000 channel entries."""
    return 2 ** min(max(17 - math.ceil(math.log2(entries)), 0), 12)


def transmit(
    ensemble: Ensemble, symbols: Constellation, noise_variance: float, seed: int, batch: int, count: int
) -> Transmission:
    """Draw the first ``count`` vectors of a batch. Old checkpoints continue from these draws: never change them."""
    channel_rng, data_rng, noise_rng = (generator(seed, batch, stream) for stream in range(3))
    h = ensemble.sample(count, channel_rng)
    sent = data_rng.integers(2**symbols.depth, size=(count, ensemble.n_tx * symbols.dimensions))
    y = noise_rng.normal(0, np.sqrt(noise_variance / 2), (count, 2 * ensemble.n_rx))
    add_signal(h, (symbols.amplitude * symbols.levels).take(sent), y)
    bits = symbols.labels.take(sent, axis=0).reshape(count, -1).T
    return Transmission(h, bits, y)


def fingerprint() -> str:
    """A digest of some draws of every kind, and of the batch sizes. Two installations that share it count alike.

    NumPy promises a random stream only for one build, so equal versions of efaa are not enough.
    """
    digest = hashlib.sha256(str([_batch_size(entries**2) for entries in range(1, 400, 3)]).encode())
    for channel, modulation in (Rayleigh(3, 2, 0.5), "16qam"), (np.reshape([1, -1, 1j], (3, 1, 1)), "bpsk"):
        h, bits, y = transmit(Ensemble(channel), constellation(modulation), 1.0, seed=1, batch=2, count=2000)
        for drawn in h.real, h.imag, bits, y:
            digest.update(drawn.astype("<f4").tobytes())  # single precision hides the last bit of a logarithm
    return digest.hexdigest()[:16]


@jit()
def add_signal(h: Matrices, x: Floats, y: Floats) -> None:
    """Add Hx to y, both in real form. The sums run in a fixed order, which BLAS does not promise."""
    vectors, n_rx, n_tx = h.shape
    for v in range(vectors):
        for i in range(n_rx):
            signal = 0j
            for l in range(n_tx):
                signal += h[v, i, l] * complex(x[v, l], x[v, n_tx + l] if x.shape[1] > n_tx else 0.0)
            y[v, i] += signal.real
            y[v, n_rx + i] += signal.imag

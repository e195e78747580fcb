"""One batch of a simulation: draw, transmit, detect, count."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from efaa._base.threads import stop_if_abandoned
from efaa._detectors.interface import Detector
from efaa._link.link import Link, Vectors, checked_link
from efaa._link.rayleigh import Rayleigh
from efaa._simulation.tally import Tally

OVERHEAD = 300  # nanoseconds for any vector, however small


@dataclass(frozen=True)
class Simulator:
    """A link and a detector, which is all that a worker needs to run any batch.

    A batch's channels, bits and unit noise depend on the link and the batch's number alone. So all SNRs and
    detectors see the same draws, and batches can run anywhere in any order.
    """

    link: Link
    detector: Detector

    @property
    def batch_size(self) -> int:
        """Vectors in a batch."""
        return _batch_size(self.link.n_rx * self.link.n_tx)

    @property
    def piece_size(self) -> int:
        """Vectors that run as one. Many iterations cut a batch into pieces, so that each is soon done."""
        pieces = 2 ** (self.detector.iterations // 64).bit_length()
        return max(self.batch_size // pieces, 1)

    @property
    def at_once(self) -> int:
        """A number of vectors whose channels and LLRs take little memory. The draws of splitting depend on it."""
        link = self.link
        numbers_each = max(link.n_rx * link.n_tx, self.detector.iterations * link.n_bits)
        return max(2**19 // numbers_each, 1)

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one core takes to draw a vector, and to detect it with "bp" or "ep"."""
        link = self.link
        rows = 2 * link.n_rx
        columns = link.n_columns
        if self.detector.name == "ep":
            iteration = columns**3 / 10 + 10 * columns * len(link.symbols.levels)
        else:
            iteration = (rows + 3) * columns * 0.65 * link.symbols.depth**2
        return self.detector.iterations * iteration + 4 * rows * (link.n_tx + 3)

    def affordable(self, work: float) -> int:
        """The vectors that take about this many nanoseconds. A run that is sized without a clock repeats exactly."""
        cost = self.detector.slowness * self.cost + OVERHEAD
        if self.detector.name == "ml":
            cost += 5 * 2**self.link.n_bits  # it tries every vector
        return int(work / cost)

    def empty_tally(self) -> Tally:
        """The tally of no vectors."""
        return Tally.empty(self.detector.iterations, self.link.n_bits)

    def run(self, noise_variance: float, end: int, starts: range) -> list[Tally]:
        """Tally the pieces that begin with these vectors. None of them goes on to the vector ``end``."""
        tallies = []
        for start in starts:
            batch, skipped = divmod(start, self.batch_size)
            vectors = self.link.draw_batch(batch, skipped + min(self.piece_size, end - start))
            tallies.append(self._tally(vectors.part(slice(skipped, None)), noise_variance))
        return tallies

    def fails_again(self, noise_variance: float, saved: Tally) -> bool:
        """Whether the vectors that a tally lists as ``failed`` still have the same numbers of errors."""
        failed = saved.failed
        numbers = np.union1d(failed, failed ^ 1)  # in pairs, as a function that squeezes its arrays trips on one alone
        batches, places = np.divmod(numbers, self.batch_size)
        tally = self.empty_tally()
        for batch in np.unique(batches):
            vectors = self.link.draw_batch(batch, self.batch_size)
            tally += self._tally(vectors.part(places[batches == batch]), noise_variance)
        return np.array_equal(numbers[tally.failed], failed)

    def _tally(self, vectors: Vectors, noise_variance: float) -> Tally:
        """Send and detect the vectors, a few at a time."""
        tally = self.empty_tally()
        for first in range(0, len(vectors.sent), self.at_once):
            stop_if_abandoned()
            part = vectors.part(slice(first, first + self.at_once))
            received, bits = self.link.transmit(part, noise_variance)
            tally.count(self.detector.llr(received), bits)
        return tally


def _batch_size(entries: int) -> int:
    """A power of two, for about 130,000 channel entries."""
    return 2 ** min(max(17 - math.ceil(math.log2(entries)), 0), 12)


def fingerprint() -> str:
    """A digest of some draws of every kind, and of the batch sizes. Two installations that share it count alike.

    NumPy promises a random stream only for one build, so equal versions of efaa are not enough.
    """
    batch_sizes = [_batch_size(antennas**2) for antennas in range(1, 400, 3)]
    digest = hashlib.sha256(str(batch_sizes).encode())
    stack = np.reshape([1, -1, 1j], (3, 1, 1))
    for channel, modulation in (Rayleigh(3, 2, 0.5), "16qam"), (stack, "bpsk"):
        link = checked_link(channel, modulation, seed=1)
        received, bits = link.transmit(link.draw_batch(batch=2, count=2000), noise_variance=1.0)
        for drawn in received.h.real, received.h.imag, bits, received.y:
            digest.update(drawn.astype("<f4").tobytes())  # single precision hides the last bit of a logarithm
    return digest.hexdigest()[:16]

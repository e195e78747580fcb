"""Counting errors, and what the counts say: the BER, the measured AMI, and their intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, entr

from efaa._base import Array, Arrays, Bools, Floats, Integers, Interval
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation

# |LLR| is binned by the leading bits of its float32 form: eight bins an octave from 2^-5 to 2^11.
BINS = 128
_SHIFT = 20
_FIRST_BIN = (127 - 5) * 8
_WRONG = 1  # its place on the histogram's last axis
KEPT_ERRORS = 1000  # for so many, a tally notes the vector in which each occurred
ENOUGH_ERRORS = 150  # for the histogram to tell the AMI by itself


@dataclass
class Tally:
    """Sufficient statistics of a run. All are whole numbers, so they add up alike in any order."""

    vectors: int
    n_bits: int  # in each
    histogram: Integers  # (iteration, bin, right or wrong)
    squares: Integers  # the sum over vectors of their error counts squared
    failures: Integers  # vectors with any error
    burst: Integers  # the most errors in one vector
    bit_errors: Integers  # at each place in a vector, in the last iteration; those of old checkpoints are missing
    failed: Integers  # for each of the first errors of the last iteration, the number of its vector

    @classmethod
    def empty(cls, iterations: int, n_bits: int) -> "Tally":
        """The tally of no vectors."""
        histogram = np.zeros((iterations, BINS, 2), int)
        squares, failures, burst = np.zeros((3, iterations), int)
        return cls(0, n_bits, histogram, squares, failures, burst, np.zeros(n_bits, int), np.zeros(0, int))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.vectors + other.vectors,
            self.n_bits,
            self.histogram + other.histogram,
            self.squares + other.squares,
            self.failures + other.failures,
            np.maximum(self.burst, other.burst),
            self.bit_errors + other.bit_errors,
            np.append(self.failed, self.vectors + other.failed)[:KEPT_ERRORS],
        )

    def count(self, llr: Array, bits: Bools) -> None:
        """Add LLRs shaped (iteration, bit, vector), given the bits sent, shaped (bit, vector)."""
        iterations, _, vectors = llr.shape
        as_integers = np.ascontiguousarray(llr, np.float32).view(np.int32)
        errors = np.zeros((iterations, vectors), np.int32)
        _count(as_integers, bits.copy(), np.empty(vectors, np.uint8), self.histogram.reshape(iterations, -1), errors)
        self.squares += (errors**2).sum(axis=1)
        self.failures += (errors > 0).sum(axis=1)
        self.burst = np.maximum(self.burst, errors.max(axis=1))
        self.bit_errors += ((as_integers[-1] > 0) != bits).sum(axis=1)
        numbers = self.vectors + np.arange(vectors)
        self.failed = np.append(self.failed, numbers.repeat(errors[-1]))[:KEPT_ERRORS]
        self.vectors += vectors

    @property
    def errors(self) -> Integers:
        """Bit errors at each iteration."""
        return self.histogram[..., _WRONG].sum(axis=1)

    @property
    def last(self) -> Interval:
        """The BER at the last iteration."""
        return Interval(*(float(values[-1]) for values in self.by_iteration()))

    def by_iteration(self) -> tuple[Floats, Floats, Floats]:
        """The BER at each iteration, and its 95% limits."""
        # The upper limit allows for one more vector, with a burst as bad as any seen. While few vectors
        # have failed, worse may be unseen, so it grows to the whole vector when none has.
        low = self._limit(0, 0.025)
        high = self._limit(np.maximum(self.burst, self.n_bits / (1 + self.failures)), 0.975)
        return self.errors / (self.vectors * self.n_bits), low, high

    def by_stream(self, symbols: Constellation) -> tuple[Floats, Floats, Floats]:
        """The last BER of each stream, and 95% limits that hold even if all the bits of a symbol fail together."""
        failed = self.bit_errors.reshape(symbols.dimensions, -1, symbols.depth).mean(axis=(0, 2))
        right = self.vectors - failed
        low = np.where(failed > 0, betaincinv(failed, right + 1, 0.025), 0)  # Clopper and Pearson's limits
        high = np.where(right > 0, betaincinv(failed + 1, right, 0.975), 1)
        return failed / self.vectors, low, high

    def summary(self) -> Arrays:
        """The variables of a result, at each iteration."""
        ber, low, high = self.by_iteration()
        # A few errors, spread over the bins, look more predictable than they are. The BER alone then says more: the
        # missing information 1 - AMI is at least twice the BER, and by Fano's inequality at most its entropy.
        scarcity = np.maximum(1 - self.errors / ENOUGH_ERRORS, 0)
        at_least = np.where(scarcity > 0, 2 * np.minimum(ber, 1 - ber), 0)
        missing = np.maximum(self._equivocation(), at_least)
        fano = np.maximum(_entropy(np.minimum(high, 0.5)), missing)
        # The equivocation is concave in the error rates, so it is relatively no less certain than the BER.
        per_error = missing / np.where(ber > 0, ber, 1)
        at_most = scarcity * fano + (1 - scarcity) * per_error * high
        return {
            "ami": 1 - missing,
            "ami_low": np.maximum(1 - at_most, 0),
            "ami_high": 1 - per_error * low,
            "ber": ber,
            "ber_low": low,
            "ber_high": high,
            "errors": self.errors,
            "bits": self.histogram.sum(axis=(1, 2)),
            "vector_error_rate": self.failures / self.vectors,
        }

    def _limit(self, extra: Floats | int, quantile: float) -> Floats:
        """A quantile of the Bayesian bootstrap over vectors, one more having ``extra`` errors.

        It is matched to a beta distribution. For vectors of one bit it is the Clopper-Pearson limit.
        """
        n = self.vectors + 1
        mean = (self.errors + extra) / (n * self.n_bits)
        mean_square = (self.squares + extra**2) / (n * self.n_bits**2)
        variance = np.maximum(mean_square - mean**2, 0) / (n + 1)
        with np.errstate(all="ignore"):
            size = mean * (1 - mean) / variance - 1
            return np.where(variance > 0, betaincinv(mean * size, (1 - mean) * size, quantile), mean)

    def _equivocation(self) -> Floats:
        """The entropy of right-or-wrong given the bin of |LLR|, with the Miller-Madow bias correction."""
        size = self.histogram.sum(axis=2)
        error_rates = self.histogram[..., _WRONG] / np.maximum(size, 1)
        plain = (size * _entropy(error_rates)).sum(axis=1)
        mixed = self.histogram.all(axis=2).sum(axis=1)
        corrected = plain + mixed / (2 * np.log(2))
        return np.minimum(corrected / size.sum(axis=1), 1)


def _entropy(p: Floats) -> Floats:
    return (entr(p) + entr(1 - p)) / np.log(2)


@jit
def _count(llr: Array, bits: Bools, cells: Array, histogram: Integers, errors: Array) -> None:
    """In plain NumPy, ``errors`` is ``((llr > 0) != bits).sum(axis=1)``. This also bins each |LLR|, in the same pass.

    ``llr`` holds the bits of each float32. The ``cells`` of the histogram are found in a loop of their own, which the
    compiler can vectorise.
    """
    iterations, n_bits, vectors = llr.shape
    for t in range(iterations):
        for k in range(n_bits):
            for v in range(vectors):
                value = llr[t, k, v]
                wrong = (value > 0) != bits[k, v]
                place = ((value & 0x7FFFFFFF) >> _SHIFT) - _FIRST_BIN
                cells[v] = 2 * min(max(place, 0), BINS - 1) + wrong
                errors[t, v] += wrong
            for cell in cells:
                histogram[t, cell] += 1

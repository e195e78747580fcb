"""The link y = Hx + n of equation (1): what describes it, and how vectors are sent through it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Array, Attrs, Bools, Floats, Integers, check
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation, constellation
from efaa._link.matrices import Matrices, as_stack, edge_gains
from efaa._link.rayleigh import Rayleigh, gaussian_matrices, generator

# A detector assumes noise of at least this share of a row's power. Below it, rounding would be the noise.
NOISE_FLOOR = 1e-11

_STREAMS = (0, 1, 2, 11)  # of random numbers, for the fields of Vectors

Channel = Rayleigh | ArrayLike  # random matrices, one matrix (rx, tx), or a stack (draw, rx, tx)


class Vectors(NamedTuple):
    """All that is random about some vectors. Several may share a matrix, as in ``Received``."""

    channel: Array  # matrices for a Rayleigh, and else places in the stack
    sent: Integers  # the number of each real symbol's level
    noise: Floats  # (vector, 2 rx), of variance 1
    error: Matrices  # in the estimate of each matrix, of variance 1. Without pilots, it has no entries.

    def part(self, which: Any) -> "Vectors":
        """Some of them, chosen by a slice or by their places."""
        return Vectors(*[field[which] for field in self])


class Received(NamedTuple):
    """What the receiver knows about some vectors. Each matrix serves the same number of them, one after another."""

    h: Matrices  # (matrix, rx, tx), as the receiver has estimated them
    y: Floats  # (vector, 2 rx): the real parts, then the imaginary parts
    noise_variance: float  # of the complex noise, with what the error of that estimate adds
    row_power: float  # the largest power of a row of h
    prior: Floats | None = None  # (vector, bit): a decoder's LLRs, which the detector's own must leave out
    is_last_enough: bool = False  # whether a detector may leave out the LLRs of its earlier iterations

    @property
    def vectors_each(self) -> int:
        """The vectors that share one matrix."""
        return len(self.y) // len(self.h)

    @property
    def y_by_matrix(self) -> Floats:
        """``y``, shaped (matrix, vector, 2 rx)."""
        return self.y.reshape(len(self.h), self.vectors_each, -1)

    @property
    def row_variance(self) -> float:
        """The noise variance that a detector assumes in a real row."""
        return max(self.noise_variance, NOISE_FLOOR * self.row_power) / 2


@dataclass(frozen=True, eq=False)
class Link:
    """A channel, the symbols that are sent through it, what its SNR means, and the seed of all its random draws.

    Prediction, simulation and the coded link all begin here, with :func:`checked_link`. Nothing changes a link later.
    """

    channel: Rayleigh | Matrices  # given matrices are scaled, so that the mean of |h|² is 1
    n_rx: int
    n_tx: int
    scale: float  # what they were divided by
    peak_row_power: float
    symbols: Constellation
    snr_definition: str
    seed: int
    pilots: int | None  # without any, the receiver knows the channel
    code_rate: float = 1.0  # so that "ebn0" counts information bits

    @property
    def is_rayleigh(self) -> bool:
        """Whether the matrices are drawn afresh, and not given."""
        return isinstance(self.channel, Rayleigh)

    @property
    def n_columns(self) -> int:
        """The real symbols in a vector."""
        return self.n_tx * self.symbols.dimensions

    @property
    def n_bits(self) -> int:
        """The bits in a vector."""
        return self.n_columns * self.symbols.depth

    @cached_property
    def attrs(self) -> Attrs:
        """What a stored result says about its link."""
        size = {"n_rx": self.n_rx, "n_tx": self.n_tx}
        settings = {"modulation": self.symbols.name, "snr_definition": self.snr_definition, "seed": self.seed}
        if self.pilots:
            settings["pilots"] = self.pilots
        if isinstance(self.channel, Rayleigh):
            return {"channel": "rayleigh", **size, "correlation": self.channel.correlation, **settings}
        digest = hashlib.sha256(self.channel.astype(np.complex64).data).hexdigest()
        return {"channel": "matrices", **size, "matrices": len(self.channel), "channel_sha256": digest, **settings}

    def noise_variance(self, snr_db: Any) -> Any:
        """σ² of the complex noise, at one SNR or at an array of them."""
        gain = self.n_tx if self.snr_definition == "per-antenna" else self.n_rx
        bits = self.symbols.bits * self.code_rate if self.snr_definition == "ebn0" else 1
        return gain / bits / 10 ** (snr_db / 10)

    def draw_batch(self, batch: int, count: int) -> Vectors:
        """The first ``count`` vectors of a batch. Old checkpoints continue from these draws: never change them."""
        fields = zip(Vectors._fields, _STREAMS)
        return Vectors(*[self.draw(field, count, generator(self.seed, batch, stream)) for field, stream in fields])

    def draw(self, field: str, count: int, rng: np.random.Generator) -> Array:
        """Draw one field of ``count`` vectors. A stack is sampled with replacement."""
        if field == "noise":
            return rng.standard_normal((count, 2 * self.n_rx))
        if field == "sent":
            return rng.integers(2**self.symbols.depth, size=(count, self.n_columns))
        if field == "error":
            return gaussian_matrices((count, self.n_rx if self.pilots else 0, self.n_tx), 0, rng)
        if isinstance(self.channel, Rayleigh):
            return gaussian_matrices((count, self.n_rx, self.n_tx), self.channel.correlation, rng)
        return rng.integers(len(self.channel), size=count)

    def matrices(self, drawn: Array) -> Matrices:
        """The matrices that a drawn "channel" stands for."""
        return drawn if isinstance(self.channel, Rayleigh) else self.channel[drawn]

    def signal(self, h: Matrices, sent: Integers) -> Floats:
        """Hx for each vector, in the real form of equation (43)."""
        x = (self.symbols.amplitude * self.symbols.levels).take(sent)
        if len(h) < len(x):  # one product serves all the vectors of a matrix
            a = edge_gains(h, self.symbols) / self.symbols.amplitude
            return (x.reshape(len(h), -1, self.n_columns) @ a.mT).reshape(len(x), -1)
        signal = np.empty((len(x), 2 * self.n_rx))
        _multiply(h, x, signal)
        return signal

    def transmit(self, vectors: Vectors, noise_variance: float) -> tuple[Received, Bools]:
        """Send the vectors. Return what the receiver knows, and the bits that were sent, shaped (bit, vector)."""
        h = self.matrices(vectors.channel)
        y = self.signal(h, vectors.sent)
        y += vectors.noise * np.sqrt(noise_variance / 2)
        if self.pilots:  # the MMSE estimate, which the chapter "Designing a link" derives
            e = noise_variance / self.pilots
            h = (h + np.sqrt(e) * vectors.error) / (1 + e)
            noise_variance = noise_variance + self.n_tx * e / (1 + e)
        bits = self.symbols.labels.take(vectors.sent, axis=0).reshape(len(y), -1).T
        return Received(h, y, noise_variance, self.peak_row_power), bits


def checked_link(
    channel: Channel, modulation: str = "qpsk", snr_definition: str = "paper", seed: int = 0, pilots: int | None = None
) -> Link:
    """The link that these arguments of a public function describe."""
    if isinstance(channel, Rayleigh):
        n_rx = channel.n_rx
        n_tx = channel.n_tx
        scale = 1.0
        peak_row_power = float(n_tx)
    else:
        channel = as_stack(channel)
        _, n_rx, n_tx = channel.shape
        scale, peak_row_power = _scale_to_unit_power(channel)
        channel.setflags(write=False)
    symbols = constellation(modulation)
    snr_definition = check.spelling("snr_definition", snr_definition, ("paper", "per-antenna", "ebn0"))
    if pilots is not None:
        pilots = check.integer(f"pilots, of which each of the {n_tx} streams needs one,", pilots, n_tx)
    seed = check.integer("seed", seed, 0)
    return Link(channel, n_rx, n_tx, scale, peak_row_power, symbols, snr_definition, seed, pilots)


def _scale_to_unit_power(h: Matrices) -> tuple[float, float]:
    """Scale a stack in place. Return what it was divided by, and then the largest power of a row."""
    parts = h.view(float)
    peak = max(parts.max(), -parts.min())
    parts /= peak  # first, so that the squares neither overflow nor underflow
    row_power = (parts**2).sum(axis=2)
    power = row_power.mean() / h.shape[2]
    parts /= np.sqrt(power)
    return peak * np.sqrt(power), row_power.max() / power


@jit
def _multiply(h: Matrices, x: Floats, y: Floats) -> None:
    """``y = real_form(h) @ x``. The sums run in a fixed order, which BLAS does not promise."""
    vectors, n_rx, n_tx = h.shape
    for v in range(vectors):
        for i in range(n_rx):
            signal = 0j
            for l in range(n_tx):
                imaginary = x[v, n_tx + l] if x.shape[1] > n_tx else 0.0  # BPSK has none
                signal += h[v, i, l] * complex(x[v, l], imaginary)
            y[v, i] = signal.real
            y[v, n_rx + i] = signal.imag


def noise_variance(
    channel: Channel, snr_db: ArrayLike, *, modulation: str = "qpsk", snr_definition: str = "paper"
) -> Floats:
    r"""The variance :math:`\sigma^2` of the complex noise at an SNR. A real row has half of it.

    With :math:`P` the mean of :math:`|h|^2`, the SNR is :math:`P N_R/\sigma^2` for ``"paper"``
    (equation (3)), :math:`P N_T/\sigma^2` for ``"per-antenna"``, and the paper's SNR per bit for ``"ebn0"``.
    The first and the last include the array gain. For a textbook's :math:`E_b/N_0` at each receive antenna, add
    :math:`10\log_{10} N_R` dB and use ``"ebn0"``.

    >>> import efaa
    >>> print(efaa.noise_variance(efaa.Rayleigh(8, 4), 10))
    0.8
    """
    link = checked_link(channel, modulation, snr_definition)
    snr_db = check.reals("snr_db", snr_db, -check.MAX_SNR_DB, check.MAX_SNR_DB)
    return link.scale**2 * link.noise_variance(snr_db)

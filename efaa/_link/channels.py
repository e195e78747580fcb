"""Random and given channels, and the definitions of SNR."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._link.constellations import Constellation, constellation
from efaa._link.gaussian import gaussian_matrices
from efaa._link.matrices import Matrices, as_stack

SNR_DEFINITIONS = ("paper", "per-antenna", "ebn0")

# A detector assumes noise of at least this share of a row's power. Below it, rounding would be the noise.
NOISE_FLOOR = 1e-11


@dataclass(frozen=True)
class Rayleigh:
    """Random ``n_rx`` x ``n_tx`` matrices with CN(0, 1) entries, equation (2).

    Antennas i and j at the same end have correlation ``correlation**abs(i - j)`` (the Kronecker model),
    with ``0 <= correlation < 1``. Each end may have up to 4096 antennas.

    >>> Rayleigh(8, 4).draw(10, seed=1).shape
    (10, 8, 4)
    """

    n_rx: int
    n_tx: int
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("n_rx", "n_tx"):
            object.__setattr__(self, name, check.integer(name, getattr(self, name), 1, check.MAX_ANTENNAS))
        object.__setattr__(self, "correlation", check.real("correlation", self.correlation, 0, 1, zero=True))

    def draw(self, count: int = 1, seed: int | np.random.Generator = 0) -> Matrices:
        """Draw ``count`` matrices, shaped (draw, rx, tx)."""
        shape = (check.integer("count", count), self.n_rx, self.n_tx)
        check.channel_size(*shape)
        rng = seed if isinstance(seed, np.random.Generator) else generator(check.integer("seed", seed, 0))
        return gaussian_matrices(shape, self.correlation, rng).astype(complex)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent random generator for each seed and stream."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def snr_definition_named(definition: str) -> str:
    """Check the argument ``snr_definition``, and return its usual spelling."""
    return check.spelling("snr_definition", definition, SNR_DEFINITIONS)


class Ensemble:
    """Any ``channel`` argument, checked and scaled so that the mean of |h|² is 1."""

    def __init__(self, channel: Rayleigh | ArrayLike) -> None:
        self.source: Rayleigh | Matrices
        if isinstance(channel, Rayleigh):
            self.source, self.n_rx, self.n_tx = channel, channel.n_rx, channel.n_tx
            self.scale, self.peak_row_power = 1.0, float(self.n_tx)
            return
        self.source = h = as_stack(channel)
        self.n_rx, self.n_tx = h.shape[1:]
        parts = h.view(float)
        peak = max(parts.max(), -parts.min())
        parts /= peak  # first, so that the squares neither overflow nor underflow
        row_power = (parts**2).sum(axis=2)
        power = row_power.mean() / self.n_tx
        parts /= np.sqrt(power)
        self.scale, self.peak_row_power = peak * np.sqrt(power), row_power.max() / power

    def sample(self, count: int, rng: np.random.Generator) -> Matrices:
        """Draw a matrix for each of ``count`` vectors. A stack is sampled with replacement."""
        if isinstance(self.source, Rayleigh):
            return gaussian_matrices((count, self.n_rx, self.n_tx), self.source.correlation, rng)
        return self.source[rng.integers(len(self.source), size=count)]

    def average_over(self, draws: int | None, seed: int) -> Matrices:
        """The matrices that a prediction averages over."""
        if isinstance(self.source, Rayleigh):
            default = min(max(2**19 // (self.n_rx * self.n_tx), 4), 2000)
            return self.source.draw(default if draws is None else check.integer("draws", draws), seed)
        if draws is not None:
            raise ValueError(f"draws applies to a Rayleigh, as every given matrix is used; got draws={draws}")
        return self.source

    def noise_variance(self, snr_db: Floats, symbols: Constellation, definition: str) -> Floats:
        """σ² of the complex noise for the scaled channel."""
        definition = snr_definition_named(definition)
        gain = self.n_tx if definition == "per-antenna" else self.n_rx
        bits = symbols.dimensions * symbols.depth if definition == "ebn0" else 1
        return gain / bits / 10 ** (snr_db / 10)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about its channel."""
        size = {"n_rx": self.n_rx, "n_tx": self.n_tx}
        if isinstance(self.source, Rayleigh):
            return {"channel": "rayleigh", **size, "correlation": self.source.correlation}
        digest = hashlib.sha256(self.source.astype(np.complex64).data).hexdigest()
        return {"channel": "matrices", **size, "matrices": len(self.source), "channel_sha256": digest}


def noise_variance(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    modulation: str = "qpsk",
    snr_definition: str = "paper",
) -> Floats:
    r"""The variance :math:`\sigma^2` of the complex noise at an SNR. A real row has half of it.

    With :math:`P` the mean of :math:`|h|^2`, the SNR is :math:`P N_R/\sigma^2` for ``"paper"``
    (equation (3)), :math:`P N_T/\sigma^2` for ``"per-antenna"``, and the paper's SNR per bit for ``"ebn0"``.
    The first and the last include the array gain. For a textbook's :math:`E_b/N_0` at each receive antenna, add
    :math:`10\log_{10} N_R` dB and use ``"ebn0"``.

    >>> print(noise_variance(Rayleigh(8, 4), 10))
    0.8
    """
    ensemble = Ensemble(channel)
    points = check.reals("snr_db", snr_db, -check.MAX_SNR_DB, check.MAX_SNR_DB)
    return ensemble.scale**2 * ensemble.noise_variance(points, constellation(modulation), snr_definition)

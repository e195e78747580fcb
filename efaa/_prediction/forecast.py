"""Predictions for one system. They share its matrices, and none is computed twice."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.progress import Bar, progress_bar
from efaa._base.results import stamped
from efaa._base.threads import serial_blas
from efaa._link.channels import Ensemble, Rayleigh, snr_definition_named
from efaa._link.matrices import Matrices
from efaa._prediction import validity
from efaa._prediction.bound import matched_filter_bound, pattern_lengths, rayleigh_bounds, two_stream_bound
from efaa._prediction.predictor import Curves, Predictor

MAX_PREDICTED_BERS = 10**7  # SNRs times iterations


class Bounds(NamedTuple):
    """Lower bounds on the BER at one SNR."""

    matched_filter: float
    two_stream: float


class Forecast:
    """A channel and a method, with the keywords of ``predict``. Ask it for curves within ``working``."""

    _bar: Bar

    def __init__(
        self,
        channel: Rayleigh | ArrayLike,
        *,
        iterations: int = 20,
        modulation: str = "qpsk",
        method: str = "efaa",
        j: str = "exact",
        snr_definition: str = "paper",
        seed: int = 0,
        draws: int | None = None,
        spot_check: bool = True,
        by_stream: bool = False,
        progress: bool | None = None,
    ) -> None:
        self.ensemble = Ensemble(channel)
        self.predictor = Predictor.checked(method, modulation, iterations, j)
        self.seed = check.integer("seed", seed, 0)
        self.spot_check = check.flag("spot_check", spot_check)
        self.by_stream = check.flag("by_stream", by_stream)
        self._definition = snr_definition_named(snr_definition)
        self._draws, self._progress = draws, progress
        self._known: dict[float, Curves] = {}
        self._bounds: dict[float, Bounds] = {}

    @contextmanager
    def working(self, points: int) -> Iterator[None]:
        """Show progress through about this many SNRs."""
        check.sweep_size(points, self.predictor.iterations, MAX_PREDICTED_BERS)
        with progress_bar(self._progress, "predicting", total=1) as self._bar, serial_blas():
            self._bar.total = points * len(self._h) * self.predictor.iterations
            yield

    def checking(self, snr_db: Floats) -> Iterator[float]:
        """Go through these SNRs, and show that as a second pass of the bar."""
        self._bar.set_description("checking", refresh=False)
        self._bar.total = self._bar.n * 2
        step = self._bar.n / len(snr_db)
        for point in snr_db.tolist():
            yield point
            self._bar.update(step)

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about all this. netCDF cannot hold True or False."""
        settings = {"snr_definition": self._definition, "seed": self.seed, "draws": len(self._h)}
        return stamped(self.ensemble.attrs | self.predictor.attrs | settings | {"spot_check": int(self.spot_check)})

    @property
    def is_exact(self) -> bool:
        """Whether nothing interferes, so that the BER is the bound. The edges of I and Q do, even in one stream."""
        undisturbed = self.predictor.symbols.dimensions == 1 or self.predictor.method == "ep"
        return self.ensemble.n_tx == 1 and undisturbed and self.predictor.j == "exact"

    def noise_variance(self, snr_db: Any) -> Any:
        """σ² at one SNR or at several."""
        return self.ensemble.noise_variance(snr_db, self.predictor.symbols, self._definition)

    def ami(self, snr_db: Floats) -> Floats:
        """The AMI, shaped (SNR, iteration)."""
        return self._curves(snr_db).ami / len(self._h)

    def ber(self, snr_db: Floats) -> Floats:
        """The BER, shaped (SNR, iteration). A mean over draws can fall below a bound by luck, and is raised to it."""
        mean = self._curves(snr_db).ber / len(self._h)
        if not isinstance(self.ensemble.source, Rayleigh):
            return mean
        floor = np.broadcast_to(self._floor(snr_db), mean.shape)
        return floor.copy() if self.is_exact else np.maximum(mean, floor)

    def stream_ber(self, snr_db: Floats) -> Floats:
        """The last BER of each stream, shaped (SNR, stream). Its mean over the streams is the last ``ber``."""
        source, sampled = self.ensemble.source, self._curves(snr_db).stream_ber / len(self._h)
        if not isinstance(source, Rayleigh):
            return sampled
        # Every stream has the same bound. Without correlation, they also share equally what lies above it.
        floor = self._floor(snr_db)
        shares = np.maximum(sampled - floor, 0) * (source.correlation > 0) + np.finfo(float).tiny
        return floor + (self.ber(snr_db)[:, -1:] - floor) * (shares / shares.mean(axis=1, keepdims=True))

    def bounds(self, snr_db: float) -> Bounds:
        """Both bounds at one SNR."""
        if snr_db not in self._bounds:
            source, row_variance = self.ensemble.source, self.noise_variance(snr_db) / 2
            symbols = self.predictor.symbols
            if isinstance(source, Rayleigh):
                alone, paired = rayleigh_bounds(source, row_variance, symbols)
            else:
                alone = matched_filter_bound(self._pattern_lengths[0], row_variance, symbols)
                paired = two_stream_bound(self._pattern_lengths, row_variance, symbols)
            self._bounds[snr_db] = Bounds(float(alone.mean()), float(paired.mean()))
        return self._bounds[snr_db]

    @cached_property
    def trust_limit(self) -> float:
        """The lowest BER that the validity rule believes."""
        return validity.trust_limit(self._h, self.predictor.symbols, self.predictor.method)

    def has_too_few_draws(self, snr_db: float, iteration: int) -> bool:
        """Whether the draws of a Rayleigh channel may misrepresent it, at an iteration counted from 1."""
        if not isinstance(self.ensemble.source, Rayleigh):
            return False
        sums, draws = self._curves(np.array([snr_db])), len(self._h)
        sampled = matched_filter_bound(self._column_lengths, self.noise_variance(snr_db) / 2, self.predictor.symbols)
        missing = abs(sampled.mean() - self.bounds(snr_db).matched_filter)
        ber, norm = sums.ber[0, iteration - 1] / draws, sums.ber_norm[0, iteration - 1]
        return validity.too_few_draws(draws, ber, norm, missing)

    @cached_property
    def _h(self) -> Matrices:
        return self.ensemble.average_over(self._draws, self.seed)

    @cached_property
    def _column_lengths(self) -> Floats:
        return np.linalg.norm(self._h, axis=1)

    @cached_property
    def _pattern_lengths(self) -> Floats:
        return pattern_lengths(self._h, self.predictor.symbols)

    def _floor(self, snr_db: Floats) -> Floats:
        """The bound that this method's BER respects on any one matrix, shaped (SNR, 1)."""
        alone, paired = np.array([self.bounds(point) for point in snr_db]).T[..., None]
        return paired if self.predictor.method == "ep" else alone

    def _curves(self, snr_db: Floats) -> Curves:
        new = [point for point in dict.fromkeys(snr_db.tolist()) if point not in self._known]
        if new:
            self._bar.total = max(self._bar.total, self._bar.n + len(new) * len(self._h) * self.predictor.iterations)
            sums = self.predictor.summed_curves(self._h, self.noise_variance(np.array(new)) / 2, self._bar)
            self._known |= {point: Curves(*row) for point, row in zip(new, zip(*sums))}
        return Curves(*map(np.array, zip(*(self._known[point] for point in snr_db.tolist()))))

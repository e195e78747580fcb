"""Predictions for one system. They share its matrices, and none is computed twice."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.progress import Bar, progress_bar
from efaa._base.results import Sweep, stamped
from efaa._base.threads import serial_blas
from efaa._link.channels import Ensemble, Rayleigh, snr_definition_named
from efaa._link.matrices import Matrices
from efaa._prediction.bound import bound_of_matrices, bound_of_rayleigh
from efaa._prediction.predictor import Curves, Predictor
from efaa._prediction.validity import Doubts, Structure, ValidityWarning, doubts, doubts_of_average

MAX_VALUES = 10**7  # SNRs times iterations


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of ``predict``, as they were given."""

    iterations: int
    modulation: str
    method: str
    j: str
    snr_definition: str
    seed: int
    draws: int | None
    progress: bool | None


class Judgement(NamedTuple):
    """The reasons to doubt a prediction at some SNRs."""

    snr_db: Floats
    reasons: Doubts

    @property
    def doubtful(self) -> Any:
        """For each SNR, whether any reason applies."""
        return np.any([np.zeros(len(self.snr_db), bool), *self.reasons.values()], axis=0)

    def warn(self) -> None:
        """Give one warning for each reason that applies, to the caller of the function that calls this."""
        for reason, applies in self.reasons.items():
            if applies.any():
                listed = ", ".join(f"{point:.4g}" for point in self.snr_db[applies])
                text = f"The prediction may be off by more than a factor of two at {listed} dB: {reason}"
                warnings.warn(text, ValidityWarning, stacklevel=3)


class Forecast:
    """A channel and a method. Ask it for curves within ``working``."""

    _bar: Bar

    def __init__(self, channel: Rayleigh | ArrayLike, options: Options) -> None:
        self.ensemble, self._options = Ensemble(channel), options
        self.predictor = Predictor.checked(options.method, options.modulation, options.iterations, options.j)
        self._seed = check.integer("seed", options.seed, 0)
        self._definition = snr_definition_named(options.snr_definition)
        self._known: dict[tuple[Predictor, float], Curves] = {}
        self._bounds: dict[tuple[float, ...], Floats] = {}

    @contextmanager
    def working(self, points: int) -> Iterator[None]:
        """Show progress through about this many SNRs."""
        check.sweep_size(points, self.predictor.iterations, MAX_VALUES)
        with progress_bar(self._options.progress, "predicting", total=1) as self._bar, serial_blas():
            recursions = len({self.predictor, self.predictor.yardstick})
            self._bar.total = recursions * points * len(self._h) * self.predictor.iterations
            yield

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about all this."""
        settings = {"snr_definition": self._definition, "seed": self._seed, "draws": len(self._h)}
        return stamped(self.ensemble.attrs | self.predictor.attrs | settings)

    def sweep(self, snr_db: Floats) -> tuple[Sweep, Judgement]:
        """The result of ``predict``, and the reasons behind its ``doubtful``."""
        with self.working(len(snr_db)):
            judgement = self.judge(snr_db, self.predictor.iterations)
            variables = {
                "ami": self._curves(self.predictor, snr_db).ami / len(self._h),
                "ber": self.ber(snr_db),
                "doubtful": judgement.doubtful,
                "matched_filter_bound": self.bound(snr_db),
            }
        return Sweep(snr_db, variables, self.attrs), judgement

    def bound(self, snr_db: Floats) -> Floats:
        """The matched-filter bound at each SNR."""
        key, source = tuple(snr_db.tolist()), self.ensemble.source
        if key not in self._bounds:
            if isinstance(source, Rayleigh):
                self._bounds[key] = bound_of_rayleigh(source, self._row_variances(snr_db), self.predictor.symbols)
            else:
                self._bounds[key] = self._bound_of_draws(snr_db)
        return self._bounds[key]

    def ber(self, snr_db: Floats, predictor: Predictor | None = None) -> Floats:
        """The BER, shaped (SNR, iteration). A mean over draws can fall below the bound by luck, and is raised to it."""
        predictor = predictor or self.predictor
        mean = self._curves(predictor, snr_db).ber / len(self._h)
        if not isinstance(self.ensemble.source, Rayleigh):
            return mean
        bound = np.broadcast_to(self.bound(snr_db)[:, None], mean.shape)
        return bound.copy() if self._is_exact(predictor) else np.maximum(mean, bound)

    def judge(self, snr_db: Floats, iteration: int) -> Judgement:
        """Apply the validity rules to the BER at one iteration, counted from 1."""
        predictor, column, bound = self.predictor, iteration - 1, self.bound(snr_db)
        if self._is_exact(predictor):
            return Judgement(snr_db, {})
        structure = self._structure
        ber, second_opinion = (self.ber(snr_db, each)[:, column] for each in (predictor, predictor.yardstick))
        reasons = doubts(structure, predictor.method, ber, second_opinion, bound)
        if isinstance(self.ensemble.source, Rayleigh):
            sums, draws = self._curves(predictor, snr_db), len(self._h)
            missing = np.abs(self._bound_of_draws(snr_db) - bound)
            reasons |= doubts_of_average(draws, sums.ber[:, column] / draws, sums.ber_norm[:, column], missing)
        return Judgement(snr_db, reasons)

    def _is_exact(self, predictor: Predictor) -> bool:
        """Whether nothing interferes, so that the BER is the bound. The edges of I and Q do, even in one stream."""
        undisturbed = predictor.symbols.dimensions == 1 or predictor.method == "ep"
        return self.ensemble.n_tx == 1 and undisturbed and predictor.j == "exact"

    @cached_property
    def _h(self) -> Matrices:
        return self.ensemble.average_over(self._options.draws, self._seed)

    @cached_property
    def _structure(self) -> Structure:
        return Structure.of(self._h, self.predictor.symbols)

    def _row_variances(self, snr_db: Floats) -> Floats:
        return self.ensemble.noise_variance(snr_db, self.predictor.symbols, self._definition) / 2

    def _bound_of_draws(self, snr_db: Floats) -> Floats:
        return bound_of_matrices(self._h, self._row_variances(snr_db), self.predictor.symbols)

    def _curves(self, predictor: Predictor, snr_db: Floats) -> Curves:
        new = [point for point in dict.fromkeys(snr_db.tolist()) if (predictor, point) not in self._known]
        if new:
            self._bar.total = max(self._bar.total, self._bar.n + len(new) * len(self._h) * predictor.iterations)
            sums = predictor.summed_curves(self._h, self._row_variances(np.array(new)), self._bar)
            self._known |= {(predictor, point): Curves(*row) for point, row in zip(new, zip(*sums))}
        return Curves(*map(np.array, zip(*(self._known[predictor, point] for point in snr_db.tolist()))))

"""A detector's EXIT curve: the information that it returns, against the information in a decoder's priors."""

from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa import paper
from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.progress import Bar
from efaa._base.results import stamped
from efaa._base.threads import core_count, serial_blas, thread_pool
from efaa._link.channels import Ensemble, Rayleigh, snr_definition_named
from efaa._link.matrices import Matrices
from efaa._link.scalar_channel import log_equivocation
from efaa._prediction import recursions
from efaa._prediction.predictor import Predictor

PRIORS = np.linspace(0, 1, 11)  # in bits. A curve is smooth enough to be interpolated between these.
ENTRIES = 2**15  # in the Rayleigh draws together. Information averages out far sooner than a low BER does.
SETTLED = 1e-4  # the EP recursion stops once the variances change by this share, on average
_CERTAIN = 1e4  # the variance that stands for a prior of one whole bit


@cache
def prior_variances() -> Floats:
    """The variances of Gaussian LLRs that carry the ``PRIORS``."""
    return np.minimum(paper.J_inverse(PRIORS) ** 2, _CERTAIN)


class ExitCurves:
    """A channel and a method, with the keywords that ``exit_curve`` and ``coded_threshold`` share."""

    def __init__(
        self,
        channel: Rayleigh | ArrayLike,
        *,
        modulation: str = "qpsk",
        method: str = "ep",
        iterations: int = 20,
        snr_definition: str = "paper",
        seed: int = 0,
        draws: int | None = None,
    ) -> None:
        self.ensemble = Ensemble(channel)
        self.predictor = Predictor.checked(method, modulation, iterations, "exact")
        self.seed = check.integer("seed", seed, 0)
        self.definition = snr_definition_named(snr_definition)
        fading = isinstance(channel, Rayleigh)
        if fading and draws is None:
            draws = min(max(ENTRIES // (self.ensemble.n_rx * self.ensemble.n_tx), 1), 2000)
        self._h = self.ensemble.average_over(draws, self.seed)
        if fading:  # their mean power is known, and luck in it would shift every SNR
            self._h /= np.sqrt(np.mean(np.abs(self._h) ** 2))

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about all this."""
        settings = {"snr_definition": self.definition, "seed": self.seed, "draws": len(self._h)}
        return stamped(self.ensemble.attrs | self.predictor.attrs | settings)

    def noise_variance(self, snr_db: Any) -> Any:
        """σ² at an SNR."""
        return self.ensemble.noise_variance(snr_db, self.predictor.symbols, self.definition)

    def at(self, snr_db: float, count: int, bar: Bar) -> Floats:
        """The mean extrinsic information for the first ``count`` of the ``PRIORS``. ``bar`` advances by one."""
        step, row_variance = self.predictor.matrices_at_once(self._h), self.noise_variance(snr_db) / 2
        parts = [self._h[first : first + step] for first in range(0, len(self._h), step)]
        with serial_blas(), thread_pool(core_count()) as pool:
            total = partial(self._total, row_variance=row_variance, bar=bar, share=1 / (count * len(parts)))
            sums = [[pool.submit(total, part, prior) for part in parts] for prior in prior_variances()[:count]]
            return np.array([sum(each.result() for each in row) for row in sums]) / len(self._h)

    def _total(self, h: Matrices, prior: float, row_variance: float, bar: Bar, share: float) -> float:
        """The sum over some matrices of the information in an average bit."""
        symbols = self.predictor.symbols
        spacing = np.sqrt(self._last_variance(h, prior, row_variance)) * symbols.half_distance
        bar.update(share)
        return float(-np.expm1(log_equivocation(spacing, symbols)).mean(axis=1).sum())

    def _last_variance(self, h: Matrices, prior: float, row_variance: float) -> Floats:
        symbols, iterations, method = self.predictor.symbols, self.predictor.iterations, self.predictor.method
        if method != "ep":
            return recursions.compiled(h, row_variance, symbols, iterations, method, prior)[:, -1]
        before: Any = 0.0
        with serial_blas():
            for variance in islice(recursions.with_matrix(h, row_variance, symbols, prior), iterations):
                if np.mean(np.abs(variance - before) / (variance + 1e-300)) < SETTLED:
                    break
                before = variance
        return variance

"""The information that a formula predicts for a decoder, and the capacity that bounds it."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from efaa._base import Floats, serial_blas
from efaa._link.link import Link
from efaa._link.scalar_channel import log_equivocation, mmse
from efaa._prediction.averages import Prediction
from efaa._simulation.settings import Settings
from efaa._theory.recursions import Prior, llr_variances, tabulated

ENTRIES = 2**15  # in the Rayleigh draws together. Information averages out far sooner than a low BER does.
SETTLED = 1e-4  # the EP recursion stops once the variances change by this share, on average
MEAN_SQUARED_ERRORS = np.geomspace(1, 1e-3, 40)  # the points of the detector's curve in the chart of these


class CodedPrediction(Prediction):
    """What a method, by default "ep", predicts for each draw and stream of a link."""

    def __init__(self, link: Link, settings: Settings, default_draws: int = 0) -> None:
        """If the settings give no number of Rayleigh draws, it is ``default_draws``, or else what fits ``ENTRIES``."""
        if link.is_rayleigh:
            fitting = np.clip(ENTRIES // (link.n_rx * link.n_tx), 1, 2000)
            settings = replace(settings, draws=settings.draws or default_draws or fitting)
        super().__init__(link, settings.method or "ep", settings)
        if link.is_rayleigh:  # its mean power is known, and a sampling error in that would shift every SNR
            self.h /= np.sqrt(np.mean(np.abs(self.h) ** 2))

    def by_draw(self, snr_db: float, priors: list[Prior]) -> Floats:
        """The information in a bit after the last iteration, shaped (prior, draw, stream)."""
        return self._bits_in(self._variances(snr_db, priors, self.iterations))

    def matched_rate(self, snr_db: float) -> float:
        """The rate of one code that is matched to the detector (Liu, Liang, Ma and Ping, 2021), for two levels.

        It is the area that lies under both curves in the chart of mean squared errors: the detector's, which is one
        iteration, and that of a symbol without a code. The area under the second is the information, so we integrate
        over the information, and count the share of that curve's height that lies under the first.
        """
        priors = [Prior(known=1 - error) for error in MEAN_SQUARED_ERRORS]  # each leaves that share of a symbol's power
        variance = self._variances(snr_db, priors, iterations=1)
        information = self._bits_in(variance)
        allowed = MEAN_SQUARED_ERRORS[:, None, None]
        if self.method == "ep":  # its message is a belief with the detector's own Gaussian divided out
            allowed = 1 / (1 / allowed + variance / 4)
        else:  # a message on an edge leaves out what that antenna said
            variance *= 1 - 1 / self.link.n_rx
        uncoded = tabulated(mmse, variance, self.symbols)
        share = allowed / np.maximum(uncoded, allowed)
        return np.mean(information[0] + np.trapezoid(share, information, axis=0))

    def _variances(self, snr_db: float, priors: list[Prior], iterations: int) -> Floats:
        """That of the last LLR, shaped (prior, draw, stream)."""

        def of_part(draws: Any, prior: Prior) -> Floats:
            h = self.h[draws]
            history = llr_variances(self.link, h, snr_db, self.method, iterations, prior=prior, tolerance=SETTLED)
            return history[:, -1].copy()  # a view would keep every iteration in memory

        parts = defaultdict(list)
        for prior, part in self.over_draws(of_part, priors):
            parts[prior].append(part)
        return np.array([np.vstack(parts[prior]) for prior in priors])

    def _bits_in(self, variance: Floats) -> Floats:
        """The information at each LLR variance. Unlike a table's, it stays precise at the lowest rates."""
        spacing = np.sqrt(variance) * self.symbols.half_distance
        return -np.expm1(log_equivocation(spacing, self.symbols))

    @cached_property
    def _eigenvalues(self) -> Floats:
        """Those of HᴴH, which the real form has twice each. BPSK sees only the real part of that matrix."""
        h = self.h if self.symbols.dimensions == 2 else np.hstack([self.h.real, self.h.imag])
        with serial_blas():
            return np.linalg.svdvals(h) ** 2

    def capacity(self, snr_db: float) -> Floats:
        """Shannon's limit for each draw, in bits for each bit that is sent: ½ log₂ det(I + AᵀA/σ²) in real form."""
        dimensions = self.symbols.dimensions
        snr = 2 / dimensions * self._eigenvalues / self.link.noise_variance(snr_db)
        nats = dimensions / 2 * np.log1p(snr).sum(axis=1)
        return nats / (np.log(2) * self.link.n_bits)

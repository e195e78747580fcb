"""The information that a detector gives to a decoder: predicted, measured by running it, and bounded by capacity."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from efaa._base import Floats, core_count, serial_blas, stamped, thread_pool
from efaa._link.link import Link, Vectors
from efaa._link.scalar_channel import log_equivocation
from efaa._prediction.averages import Prediction
from efaa._prediction.settings import Settings
from efaa._simulation.cost import cost_of_a_vector
from efaa._simulation.own_detector import any_detector
from efaa._simulation.simulator import Simulator
from efaa._theory.recursions import Prior, llr_variances

ENTRIES = 2**15  # in the Rayleigh draws together. Information averages out far sooner than a low BER does.
SETTLED = 1e-4  # the EP recursion stops once the variances change by this share, on average
BITS = 2**19  # these give the information to about 0.002 bit
WORK = 9e8  # of a short run, in nanoseconds by cost_of_a_vector
LARGEST_LLR = 20  # a decoder clips its input near here, so one wrong bit can do only so much harm


class LlrSource:
    """A link and its detector. A ``detector`` that is given is measured, and otherwise ``method`` predicts one."""

    def __init__(self, link: Link, settings: Settings, default_draws: int = 0) -> None:
        """If the settings give no number of Rayleigh draws, it is ``default_draws``, or else what fits ``ENTRIES``."""
        self.link = link
        if link.is_rayleigh and settings.draws is None:
            fitting = ENTRIES // (link.n_rx * link.n_tx)
            settings = replace(settings, draws=default_draws or np.clip(fitting, 1, 2000))
        method = "ep" if settings.method is None else settings.method
        # The mean power of Rayleigh draws is known, and a sampling error in it would shift every SNR.
        self.prediction = Prediction(link, method, settings, unit_power=True)
        h = self.prediction.h
        self.is_measured = settings.detector is not None
        self.is_own = callable(settings.detector)
        self.is_checked = self.prediction.spot_check and not self.is_measured

        wanted = self.prediction.detector if settings.detector is None else settings.detector
        chosen = any_detector(wanted, link, settings.iterations, settings.damping)
        self.simulator = Simulator(link, chosen)
        self.takes_priors = chosen.takes_prior
        self.name = f"detector {chosen.attrs.get('detector_name', chosen.name)!r}"

        self.attrs = self.prediction.attrs  # what a stored result says about all this
        if self.is_measured:
            self.attrs = stamped(link.attrs | chosen.attrs | {"draws": len(h)})

        # The eigenvalues of HᴴH, which the real form has twice each. BPSK sees only the real part of that matrix.
        if link.symbols.dimensions == 1:
            h = np.hstack([h.real, h.imag])
        with serial_blas():
            self._eigenvalues = np.linalg.svdvals(h) ** 2

    def information(self, snr_db: float, priors: list[Prior]) -> Floats:
        """The information in a bit after the last iteration, shaped (prior, draw, stream)."""
        formula = self.prediction
        symbols = self.link.symbols

        def of_part(draws: Any, prior: Prior) -> Floats:
            h = formula.h[draws]
            variances = llr_variances(self.link, h, snr_db, formula.method, formula.iterations, "exact", prior, SETTLED)
            spacing = np.sqrt(variances[:, -1]) * symbols.half_distance
            return -np.expm1(log_equivocation(spacing, symbols))

        parts = defaultdict(list)
        for prior, part in formula.over_draws(of_part, priors):
            parts[prior].append(part)
        return np.array([np.concatenate(parts[prior]) for prior in priors])

    def capacity(self, snr_db: float) -> Floats:
        """Shannon's limit for each draw, in bits for each bit that is sent: ½ log₂ det(I + AᵀA/σ²) in real form."""
        dimensions = self.link.symbols.dimensions
        snr = 2 / dimensions * self._eigenvalues / self.link.noise_variance(snr_db)
        nats = dimensions / 2 * np.log1p(snr).sum(axis=1)
        return nats / (np.log(2) * self.link.n_bits)

    def affordable_vectors(self) -> int:
        """The vectors in a short run."""
        return int(min(BITS / self.link.n_bits, WORK / cost_of_a_vector(self.simulator)))

    def run(self, snr_db: float, vectors: Vectors, prior: Floats | None = None) -> Floats:
        """The detector's last LLRs, shaped (vector, bit). They are positive where they are right, as ``prior`` is."""
        received, bits = self.link.transmit(vectors, self.link.noise_variance(snr_db))
        signs = np.where(bits.T, 1, -1)
        if prior is not None:
            received = received._replace(prior=np.ascontiguousarray(signs * prior))
        with serial_blas():
            llr = self.simulator.detector.llr(received)
        return signs * llr[-1].T

    def for_each(self, task: Callable[[int], Any], numbers: range) -> Iterator[Any]:
        """Map a task that runs the detector, on every core, or on one for a user's function, which may need that."""
        with serial_blas(), thread_pool(1 if self.is_own else core_count()) as pool:
            yield from pool.map(task, numbers)

    def describe_offset(self, offset: float) -> str:
        """What a short run found, for a warning."""
        more = "more" if offset > 0 else "less"
        return f"a short run of {self.name} measured {abs(offset):.2g} bit {more} information than predicted"


def information_in(llr: Floats) -> Floats:
    """The information in each LLR, for a decoder that takes it at its word. An LLR is positive if it is right.

    That is 1 - log2(1 + e^(-L)). Its mean is the mutual information if the LLRs are true, and less if they are not.
    """
    clipped = np.maximum(llr, -LARGEST_LLR)
    return 1 - np.logaddexp(0, -clipped) / np.log(2)


def best_information(llr: Floats) -> Floats:
    """The mean information along the last axis, with the LLRs at their best scale: the generalised mutual information.

    It is concave in the scale, so we bisect on the sign of its slope, between 2⁻³² and 2³².
    """
    llr = llr.clip(-1e20, 1e20)  # so that no scale overflows
    exponent = np.zeros((*llr.shape[:-1], 1), llr.dtype)
    for step in 16 / 2.0 ** np.arange(10):
        slope = np.sum(llr * expit(-llr * 2**exponent), axis=-1, keepdims=True)
        exponent += np.where(slope < 0, -step, step)
    return information_in(llr * 2**exponent).mean(axis=-1, dtype=float)

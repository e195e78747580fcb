"""The information that a detector gives to a decoder: predicted, measured by running it, and bounded by capacity."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from efaa._base import Advance, Attrs, Floats, core_count, serial_blas, stamped, thread_pool
from efaa._link.link import Link, Vectors
from efaa._link.scalar_channel import log_equivocation
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import TRIAL_DB
from efaa._simulation.cost import cost_of_a_vector
from efaa._simulation.own_detector import DEFAULT_ITERATIONS, DetectorFunction, any_detector, prior_keyword
from efaa._simulation.simulator import Simulator
from efaa._theory.recursions import Prior, llr_variances

PROMISED_DB = 0.3  # an answer that may be further than this from the truth is doubted
ENTRIES = 2**15  # in the Rayleigh draws together. Information averages out far sooner than a low BER does.
SETTLED = 1e-4  # the EP recursion stops once the variances change by this share, on average
BITS = 2**19  # these give the information to about 0.002 bit
WORK = 9e8  # of a short run, in nanoseconds by cost_of_a_vector
LARGEST_LLR = 20  # a decoder clips its input near here, so one wrong bit can do only so much harm


class LlrSource:
    """A link and its detector. A ``detector`` that is given is measured, and otherwise ``method`` predicts one."""

    def __init__(
        self,
        link: Link,
        method: str = "ep",
        detector: str | DetectorFunction | None = None,
        iterations: int = DEFAULT_ITERATIONS,
        draws: int | None = None,
        spot_check: bool = True,
    ) -> None:
        if link.is_rayleigh and draws is None:
            draws = min(max(ENTRIES // (link.n_rx * link.n_tx), 1), 2000)
        self.link, self.prediction = link, Prediction(link, method, iterations, "exact", draws, spot_check)
        if link.is_rayleigh:  # their mean power is known, and luck in it would shift every SNR
            self.prediction.h /= np.sqrt(np.mean(np.abs(self.prediction.h) ** 2))
        self.is_measured, self.is_own = detector is not None, callable(detector)
        self.is_checked = self.prediction.spot_check and not self.is_measured
        wanted = self.prediction.detector if detector is None else detector
        chosen = any_detector(wanted, link, np.r_[link.noise_variance(TRIAL_DB)], iterations, None)
        self.simulator = Simulator(link, chosen)
        self.takes_priors = prior_keyword(wanted) is not None if callable(wanted) else chosen.takes_prior
        self.name = f"detector {chosen.attrs.get('detector_name', chosen.name)!r}"

    @property
    def attrs(self) -> Attrs:
        """What a stored result says about all this."""
        if not self.is_measured:
            return self.prediction.attrs
        return stamped(self.link.attrs | self.simulator.detector.attrs | {"draws": len(self.prediction.h)})

    def predicted(self, snr_db: float, priors: Sequence[Prior], advance: Advance | None = None) -> Floats:
        """The information in a bit after the last iteration, shaped (prior, draw, stream). A prior advances by 1."""
        link, h, method, iterations = self.link, self.prediction.h, self.prediction.method, self.prediction.iterations

        def information(draws: Any, prior: Prior) -> list[Floats]:  # lists add up by joining
            variance = llr_variances(link, h[draws], snr_db, method, iterations, "exact", prior, SETTLED)[:, -1]
            return [-np.expm1(log_equivocation(np.sqrt(variance) * link.symbols.half_distance, link.symbols))]

        parts = self.prediction.sum_over_draws(information, priors, advance)
        return np.array([np.concatenate(parts[prior]) for prior in priors])

    def capacity(self, snr_db: float) -> Floats:
        """Shannon's limit for each draw, in bits for each bit that is sent: ½ log₂ det(I + AᵀA/σ²) in real form."""
        link = self.link
        snr = self._eigenvalues / link.symbols.dimensions / (link.noise_variance(snr_db) / 2)
        return link.symbols.dimensions / 2 * np.log1p(snr).sum(axis=1) / (np.log(2) * link.n_bits)

    @cached_property
    def _eigenvalues(self) -> Floats:
        """Those of HᴴH, which the real form has twice each. BPSK sees only the real part of that matrix."""
        h = self.prediction.h
        seen = h if self.link.symbols.dimensions == 2 else np.concatenate([h.real, h.imag], axis=1)
        with serial_blas():
            return np.square(np.linalg.svd(seen, compute_uv=False), dtype=float)

    def affordable_vectors(self, bits_each: int) -> int:
        """The vectors in a short run, if each gives this many of the bits that are wanted."""
        return int(min(BITS / bits_each, WORK / cost_of_a_vector(self.simulator)))

    def run(self, snr_db: float, vectors: Vectors, prior: Floats | None = None) -> Floats:
        """The detector's last LLRs, shaped (vector, bit). They are positive where they are right, as ``prior`` is."""
        received, bits = self.link.transmit(vectors, self.link.noise_variance(snr_db))
        signs = np.where(bits.T, 1, -1)
        given = None if prior is None else np.ascontiguousarray(signs * prior)
        with serial_blas():
            return signs * self.simulator.detector.llr(received._replace(prior=given))[-1].T

    def for_each(self, task: Callable[..., Floats], *arguments: Iterable[Any]) -> Iterator[Floats]:
        """Map a task that runs the detector, on every core, or on one for a user's function, which may need that."""
        with serial_blas(), thread_pool(1 if self.is_own else core_count()) as pool:
            yield from pool.map(task, *arguments)

    def offset_in_words(self, offset: float) -> str:
        """What a short run found, for a warning."""
        amount = f"{abs(offset):.2g} bit {'more' if offset > 0 else 'less'}"
        return f"a short run of {self.name} measured {amount} information than predicted"


def information_in(llr: Floats, scale: float = 1) -> Floats:
    """The information in each LLR, for a decoder that takes it at its word. An LLR is positive if it is right.

    That is 1 - log2(1 + e^(-L)). Its mean is the mutual information if the LLRs are true, and less if they are not.
    The decoder clips its input, and may then ``scale`` it.
    """
    return 1 - np.logaddexp(0, -scale * np.maximum(llr, -LARGEST_LLR)) / np.log(2)

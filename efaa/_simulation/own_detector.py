"""A user's own detector, given as a function, and the trial that it must pass before a simulation."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Array, Attrs, Bools, Floats, InputError, check, warn
from efaa._detectors.detect import choose_detector
from efaa._detectors.ep import LinearMMSE
from efaa._detectors.interface import Detector
from efaa._link.link import Link, Received, checked_link
from efaa._link.matrices import Matrices
from efaa._link.rayleigh import generator
from efaa._simulation.settings import Settings

DetectorFunction = Callable[[Array, Array, float], ArrayLike]

CERTAIN = 1e30  # stands for an infinite LLR
TRIAL_BITS = 512
TRIAL_DB = 10  # a search tries a function at this SNR, where a mistake in the order or the sign of its LLRs shows
SUSPECT = 0.3  # a share of wrong bits. In another order, about 0.4 of them are wrong.


@dataclass(frozen=True)
class OwnDetector(Detector):
    """``function(h, y, noise_variance)`` behind the interface of the built-in detectors."""

    name = "callable"
    slowness = 30

    function: Callable[..., ArrayLike]  # a DetectorFunction, which may also take a prior
    scale: float  # of the user's matrices, over those that we hold
    returned: int = 1  # the iterations that it returns, of which we may use fewer
    signature: str = ""  # a digest of its answers in the trial

    @property
    def attrs(self) -> Attrs:
        """A stored result names the function, and has a digest of its answers."""
        return super().attrs | {"detector_name": _name_of(self.function), "detector_signature": self.signature}

    @property
    def takes_prior(self) -> Any:
        """The parameter ``prior`` that the function has after its first three, or None."""
        try:
            signature = inspect.signature(self.function)
            signature.bind("h", "y", "noise_variance", prior=None)
        except (ValueError, TypeError):  # it has no such keyword, or is compiled code without a signature
            return None
        return signature.parameters.get("prior")

    def llr(self, received: Received) -> Floats:
        llr = self.ask(received)
        if len(llr) != self.returned:
            advice = "it must always return as many, so repeat its last LLRs if it stops early"
            raise InputError(f"detector returned {len(llr)} iterations, after {self.returned} before; {advice}")
        return llr[: self.iterations]

    def ask(self, received: Received) -> Floats:
        """Call the function, check its answer, and shape that (iteration, bit, vector)."""
        h = np.repeat(received.h.astype(complex) * self.scale, received.vectors_each, axis=0)
        vectors, n_rx, n_tx = h.shape
        y = (received.y[:, :n_rx] + 1j * received.y[:, n_rx:]) * self.scale
        bits = n_tx * self.symbols.bits
        keyword = self.takes_prior
        priors = {}
        if received.prior is not None:
            priors["prior"] = received.prior
        elif keyword and keyword.default is keyword.empty:
            priors["prior"] = np.zeros((vectors, bits))
        noise_variance = float(received.noise_variance * self.scale**2)
        answer = self.function(h, y, noise_variance, **priors)
        llr = check.array(answer, "iuf", "detector must return LLRs as one array of real numbers")
        fits = llr.ndim in (2, 3) and len(llr) == vectors and llr.shape[-1] == bits
        if not fits or llr.size == 0:
            raise InputError(
                f"detector must return LLRs shaped (vector, bit) or (vector, iteration, bit), which for {n_tx} "
                f"streams of {self.symbols.name} is ({vectors}, {bits}) or ({vectors}, any, {bits}); "
                f"got shape {llr.shape}"
            )
        llr = llr.reshape(vectors, -1, bits).transpose(1, 2, 0)
        spoilt = np.isnan(llr).any(axis=(0, 1)).sum()
        if spoilt:
            where = f"{spoilt} of {vectors} vectors, at noise_variance={noise_variance:.3g}"
            raise InputError(f"detector returned NaN for {where}; look for an overflow, or a division by zero")
        return np.clip(llr.astype(float), -CERTAIN, CERTAIN)


def any_detector(link: Link, settings: Settings, usual: str = "bp", snr_db: ArrayLike = TRIAL_DB) -> Detector:
    """The detector that the settings name, or else the ``usual`` one.

    We try a function at the worst and the best SNR, to learn its iterations.
    """
    function = usual if settings.detector is None else settings.detector
    if not callable(function):
        return choose_detector(function, link, settings.iterations, settings.damping)
    if settings.damping:
        cause = f"damping={settings.damping!r} cannot reach a detector given as a function"
        raise InputError(f"{cause}; set it in the function")

    detector = OwnDetector(link.symbols, 1, 0.0, function, link.scale)
    count = math.ceil(TRIAL_BITS / link.n_bits) | 1  # odd, so seldom the length of another axis
    vectors = replace(link, seed=0).draw_batch(2**40, count)
    answers = []
    for extreme_db in sorted({np.min(snr_db), np.max(snr_db)}):
        received, bits = link.transmit(vectors, link.noise_variance(extreme_db))
        llr = detector.ask(received)
        answers.append(llr)
    if _share_wrong(llr, bits) > SUSPECT:
        _check_sense(detector, received.h)
    if settings.iterations not in (None, len(llr)):
        cause = f"iterations={settings.iterations} cannot reach a detector given as a function"
        warn(f"{cause}, and this one returns {len(llr)}")

    compressed = np.arcsinh(np.concatenate(answers, axis=None))  # so that no huge LLR hides the others
    projections = [generator(0, k).normal(size=compressed.size) @ compressed for k in range(2)]
    signature = " ".join(f"{value:.5g}" for value in projections)
    return replace(detector, iterations=len(llr), returned=len(llr), signature=signature)


def _check_sense(detector: OwnDetector, h: Matrices) -> None:
    """Refuse LLRs that are clearly worse than a coin's, and warn of those that are hardly better.

    A correct detector may fail on these matrices too. So we make their singular values equal, and the noise weak.
    """
    u, _, vh = np.linalg.svd(h, full_matrices=False)
    easy = checked_link(u @ vh, detector.symbols.name)
    noise_variance = easy.noise_variance(10 * easy.symbols.depth)
    received, bits = easy.transmit(easy.draw_batch(0, len(h)), noise_variance)
    wrong = _share_wrong(detector.ask(received), bits)
    linear = _share_wrong(LinearMMSE(easy.symbols, 1, 0.0).llr(received), bits)
    found = f"detector got {wrong:.0%} of the bits wrong on an easy channel, and linear MMSE {linear:.0%}"
    if wrong > 0.5 + 2.5 / bits.size**0.5:  # five standard deviations
        raise InputError(
            f"{found}, so its sign is reversed; an LLR is ln P(1)/P(0), and a positive level begins with 1"
        )
    if wrong > max(SUSPECT, 2 * linear):
        warn(f"{found}. Check that it returns LLRs, with the order and the signs of efaa.detect")


def _share_wrong(llr: Floats, bits: Bools) -> float:
    return np.mean((llr > 0) != bits, axis=(1, 2)).min()  # in the best iteration, as later ones may diverge


def _name_of(function: Any) -> str:
    """Its name, with any numbers and strings that a ``partial`` gives it."""
    if not isinstance(function, partial):
        return getattr(function, "__name__", type(function).__name__)
    keywords = sorted(function.keywords.items())
    plain = [f"{key}={value!r}" for key, value in keywords if isinstance(value, int | float | str)]
    return f"{_name_of(function.func)}({', '.join(plain)})"

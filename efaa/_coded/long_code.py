"""The threshold of an endless codeword: by EXIT analysis, which decoding a long one then confirms or corrects."""

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa._base import check, progress_bar, warn
from efaa._coded.block_errors import formula_is_exact, is_decoded
from efaa._coded.blocks import Blocks
from efaa._coded.exit_curve import CHECKED, PRIORS, ExitChart, Information
from efaa._coded.meter import CONFIRMED_DB, BlockMeter, short_run
from efaa._coded.packets import MOST_MEASURED
from efaa._coded.protograph import Protograph
from efaa._coded.roots import TOLERANCE_DB, Threshold, formula_root
from efaa._coded.waterfall import Code, checked_code
from efaa._ldpc.code import LdpcCode
from efaa._link.link import Link
from efaa._prediction.roots import ROUNDING, UnreachableTarget, below_noise_floor, rounded_up
from efaa._prediction.validity import warn_of
from efaa._simulation.settings import Settings, call_with

RECEIVERS = ("separate", "iterative")
LONG_BITS = 8192  # a block of at least so many stands for an endless one,
LONG_ITERATIONS = 200  # with so many iterations of its decoder,
ROUNDS = 25  # which the iterative receiver shares among so many detections
MEASURED_TOLERANCE_DB = 0.04
MEASURED_STRIDES_DB = (2, 4, 6, 9, 12, 16, 20, 30, 40, 60, 600)  # a real detector may get worse again at a high SNR


class LongCode(ExitChart):
    """An endless codeword, which is spread at random over all the streams and draws of a link."""

    def __init__(self, link: Link, settings: Settings, code: Code, punctured: ArrayLike = ()) -> None:
        self.code = checked_code(code, punctured)
        self.rate = self.code
        self.protograph: Any = None
        if isinstance(self.code, LdpcCode):
            self.rate = self.code.long_rate  # first, as it refuses a matrix with more checks than bits
            self.protograph = Protograph(self.code)
        self.is_measured = is_decoded(link, settings)
        if not link.is_rayleigh and formula_is_exact(link, self.code, settings):
            self.is_measured = False
            settings = replace(settings, spot_check=False)
        super().__init__(replace(link, code_rate=self.rate), settings)
        self.attrs = self.attrs | {"method": "measured"} if self.is_measured else self.formula.attrs
        self.has_no_formula = settings.detector is not None or link.pilots  # ours may describe another receiver

    def check_iterative(self) -> None:
        """Refuse a link on which the detector and the decoder cannot take turns."""
        self.refuse_formula_for_qam()
        self.detector.check_takes_prior()

    def threshold(self, receiver: str) -> Threshold:
        """The least SNR at which a receiver works."""
        if receiver == "iterative":
            self.check_iterative()
            if not self.protograph:
                return self._by_area()
        try:
            snr_db, evidence = self._analyse(self.predicted, receiver)
        except UnreachableTarget:
            if not self.is_measured or self._shannon_limit is None:
                raise
            return self._decoded(receiver, self._shannon_limit, may_stand=False)  # the detector may yet do better
        if self.is_measured:
            return self._decoded(receiver, snr_db, may_stand=not self.has_no_formula)
        if self.settings.spot_check and not evidence:
            evidence = short_run(partial(self._meter, receiver), lambda meter: meter.evidence_against(snr_db, 0.5))
        return _doubted(snr_db, receiver, evidence)

    def _meter(self, receiver: str) -> BlockMeter:
        """One for long blocks of the same code. Half of them fail at the threshold."""
        settings = self.settings
        code = self.code
        length = MOST_MEASURED
        if self.protograph:
            copies = max(math.ceil(LONG_BITS / len(code.sent)), code.base.max())
            code = LdpcCode(code.base, code.sent, copies=copies)
            length = copies * len(code.sent)
            settings = replace(settings, decoder_iterations=LONG_ITERATIONS)
        if receiver == "iterative":
            path = settings.checkpoint and f"{settings.checkpoint}.iterative"
            settings = replace(settings, rounds=ROUNDS, decoder_iterations=LONG_ITERATIONS // ROUNDS, checkpoint=path)
        blocks = call_with(
            Blocks, vars(self.link), code=code, length=length, codeword="shared", fades=length, is_long=True
        )
        return BlockMeter(blocks, settings)

    def _decoded(self, receiver: str, start: float, may_stand: bool) -> Threshold:
        """The SNR at which half of the long blocks fail, unless they confirm the ``start`` and that ``may_stand``."""
        with self._meter(receiver).running() as meter:
            if may_stand and not meter.evidence_against(start, 0.5, fewest=32):
                return Threshold(start, low=round(start - CONFIRMED_DB, 2), high=round(start + CONFIRMED_DB, 2))
            try:
                found = meter.threshold(0.5, start=start)
            except UnreachableTarget as error:
                raise UnreachableTarget(f"Half of the long blocks fail with the {receiver} receiver: {error}") from None
        # A lucky measurement must not beat Shannon's limit.
        return Threshold(max(found, self._shannon_limit or -math.inf), low=found.low, high=found.high)

    @cached_property
    def _shannon_limit(self) -> float | None:
        return formula_root(lambda snr_db: self.formula.capacity(snr_db).mean() - self.rate, self.link)

    def _by_area(self) -> Threshold:
        """An ideal code in the iterative receiver has no decoder to run, so we measure the detector's curve instead."""
        if not self.has_no_formula and not self.settings.confirm:
            snr_db, evidence = self._analyse(self.predicted, "iterative")
            if not self.is_measured or not evidence:
                return _doubted(snr_db, "iterative", evidence)
        snr_db, evidence = self._analyse(self.measured, "iterative")
        if evidence:
            warn(f"The measured threshold of {rounded_up(snr_db):.2f} dB is rough: {evidence}.")
        return Threshold(snr_db)

    def _spare(self, information: Information, receiver: str, snr_db: float) -> float:
        """The bits of information that the detector has to spare. Below 0, the link fails."""
        if receiver == "separate":
            needed = self.protograph.endless_threshold if self.protograph else self.rate
            return information(snr_db, PRIORS[:1], False)[0] - needed
        if not self.protograph:
            return self.iterative_rate(information, snr_db) - self.rate
        inputs, outputs = self.protograph.exit_curve
        priors = PRIORS[: PRIORS.searchsorted(outputs.max()) + 2]  # a decoder finishes before its priors are perfect
        detector = PchipInterpolator(priors, information(snr_db, priors, False))
        return min(detector(outputs) - inputs)  # the narrowest place in the tunnel

    def _analyse(self, information: Information, receiver: str) -> tuple[float, str]:
        """Where the detector's curve just clears the decoder's, and what speaks against that without a decoder."""
        spare = cache(partial(self._spare, information, receiver))

        def margin(snr_db: float) -> float:
            below_capacity = self.formula.capacity(snr_db - TOLERANCE_DB).mean() - self.rate
            return min(spare(snr_db), below_capacity) - ROUNDING * self.rate

        is_measured = information == self.measured
        search = (MEASURED_TOLERANCE_DB, MEASURED_STRIDES_DB) if is_measured else ()
        with progress_bar(self.settings.progress, "predicting"):
            found = formula_root(margin, self.link, *search)
        if found is None:
            lack = round(-margin(check.MAX_SNR_DB), 12)
            gives = f"{lack:.2g} bit too little information" if lack else "no information to spare"
            advice = below_noise_floor(self.formula) or "Use a lower rate, more receive antennas or fewer streams"
            raise UnreachableTarget(
                f"rate {self.rate:.4g} is unreachable for the {receiver} receiver: "
                f"even at {check.MAX_SNR_DB} dB the detector gives {gives}. {advice}"
            )

        gain = spare(found + CONFIRMED_DB) - spare(found)
        if spare(found) > gain:
            return found, "the formula lies below Shannon's limit, which is given in its place"
        if receiver == "iterative" and not self.protograph and (is_measured or self.settings.spot_check):
            run, _, error = self.run(found, CHECKED, erasures=True)
            if not is_measured:  # the formula has no error with perfect priors, and none that is below the run's own
                offset = abs(np.trapezoid([*run - self.predicted(found, CHECKED, True), 0], [*CHECKED, 1]))
                error = offset * (offset > error)
            if error > gain:
                return (
                    found,
                    f"the information may be off by {error:.2g} bit, and {CONFIRMED_DB} dB adds {gain:.2g} bit",
                )
        return found, ""


def _doubted(snr_db: float, receiver: str, evidence: str) -> Threshold:
    """A formula's threshold, with a warning if there is evidence against it."""
    warn_of([evidence and f"It gives {rounded_up(snr_db):.2f} dB for the {receiver} receiver, but {evidence}."])
    return Threshold(snr_db, doubtful=bool(evidence))

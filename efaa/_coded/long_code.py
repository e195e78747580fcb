"""The threshold of an endless codeword: by EXIT analysis, which decoding a long one then confirms or corrects."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa._base import InputError, progress_bar, warn
from efaa._coded.block_errors import formula_is_exact, with_rule
from efaa._coded.blocks import Blocks
from efaa._coded.exit_curve import PRIORS, ExitCurve, curve_at, refuse_priors_for_qam, short_run
from efaa._coded.meter import CONFIRMED_DB, SHORT_WORK, BlockMeter
from efaa._coded.packets import MOST_MEASURED
from efaa._coded.protograph import Protograph
from efaa._coded.roots import TOLERANCE_DB, Threshold, formula_root
from efaa._coded.source import LlrSource
from efaa._coded.waterfall import Code, checked_code
from efaa._ldpc.code import LdpcCode
from efaa._link.link import Link
from efaa._prediction.roots import ROUNDING, UnreachableTarget, below_noise_floor, rounded_up
from efaa._prediction.settings import Settings
from efaa._prediction.validity import warn_of

RECEIVERS = ("separate", "iterative")
LONG_BITS = 8192  # a block of at least so many stands for an endless one,
LONG_ITERATIONS = 200  # with so many iterations of its decoder,
ROUNDS = 25  # which the iterative receiver shares among so many detections
MEASURED_TOLERANCE_DB = 0.04
MEASURED_STRIDES_DB = (2, 4, 6, 9, 12, 16, 20, 30, 40, 60)  # a real detector may get worse again at a high SNR


class LongCode:
    """An endless codeword, which is spread at random over all the streams and draws of a link."""

    def __init__(self, link: Link, settings: Settings, code: Code, punctured: ArrayLike = ()) -> None:
        self.code = checked_code(code, punctured)
        self.is_ideal = not isinstance(self.code, LdpcCode)
        self.rate = self.code if self.is_ideal else self.code.long_rate
        self.link = replace(link, code_rate=self.rate)
        self.settings, self.is_measured = with_rule(link, settings)
        self.is_decoded = settings.detector is not None or link.pilots  # the formula then describes another receiver
        self.protograph: Any = None if self.is_ideal else Protograph(self.code)

        # The formula that is nearest to the detector, and the detector itself.
        self.formula = LlrSource(self.link, replace(self.settings, detector=None, damping=None))
        detector = self.formula.prediction.detector if settings.detector is None else settings.detector
        self.detector = LlrSource(self.link, replace(self.settings, detector=detector))
        if not link.is_rayleigh and formula_is_exact(link, self.code, self.settings):
            self.is_measured = self.formula.is_checked = False
        self.attrs = self.detector.attrs | {"method": "measured"} if self.is_measured else self.formula.attrs

    def threshold(self, receiver: str) -> Threshold:
        """The least SNR at which a receiver works."""
        if receiver == "iterative":
            refuse_priors_for_qam(self.detector, "Use receiver 'separate'")
            if not self.detector.takes_priors:
                raise InputError(f"{self.detector.name} takes no prior, so it serves only the separate receiver")
            if self.is_ideal:
                return self._by_area()
        try:
            snr_db, evidence = self._analyse(self.formula, receiver)
        except UnreachableTarget:
            if not self.is_measured or self._shannon_limit is None:
                raise
            with self._meter(receiver).running() as meter:  # the detector may yet do better than the formula
                return self._decoded(meter, receiver, self._shannon_limit)

        if self.is_measured:
            with self._meter(receiver).running() as meter:
                if self.is_decoded or meter.evidence_against(snr_db, 0.5, max(meter.budget(SHORT_WORK), 32)):
                    return self._decoded(meter, receiver, snr_db)
            return Threshold(snr_db, round(snr_db - CONFIRMED_DB, 2), round(snr_db + CONFIRMED_DB, 2))
        if self.formula.is_checked and not evidence:
            try:
                with self._meter(receiver).running() as meter:
                    evidence = meter.evidence_against(snr_db, 0.5, meter.budget(SHORT_WORK))
            except InputError as error:
                evidence = f"no run can confirm that, since {error}"
        return _doubted(snr_db, receiver, evidence)

    def _meter(self, receiver: str) -> BlockMeter:
        """One for long blocks of the same code. Half of them fail at the threshold."""
        settings = self.settings
        code = self.code
        length = MOST_MEASURED
        rounds = ROUNDS if receiver == "iterative" else 1
        if not self.is_ideal:
            copies = max(math.ceil(LONG_BITS / len(code.sent)), code.base.max())
            code = LdpcCode(code.base, code.sent, copies=copies)
            length = copies * len(code.sent)
            settings = replace(settings, decoder_iterations=LONG_ITERATIONS // rounds)
        if rounds > 1 and settings.checkpoint:
            settings = replace(settings, checkpoint=f"{settings.checkpoint}.iterative")
        return BlockMeter(Blocks(self.link, code, length, "shared", fades=length, is_long=True), settings, rounds)

    def _decoded(self, meter: BlockMeter, receiver: str, start: Any) -> Threshold:
        """The SNR at which half of the long blocks fail. Luck must not put it below Shannon's limit."""
        try:
            found = meter.threshold(0.5, start=start)
        except UnreachableTarget as error:
            raise UnreachableTarget(f"Half of the long blocks fail with the {receiver} receiver: {error}") from None
        return found._replace(snr_db=max(found.snr_db, self._shannon_limit or -math.inf))

    @cached_property
    def _shannon_limit(self) -> float | None:
        return formula_root(lambda snr_db: self.formula.capacity(snr_db).mean() - self.rate, self.link).snr_db

    def _by_area(self) -> Threshold:
        """An ideal code in the iterative receiver has no decoder to run, so we measure the detector's curve instead."""
        if not self.is_decoded and not self.settings.confirm:
            snr_db, evidence = self._analyse(self.formula, "iterative")
            if not self.is_measured or not evidence:
                return _doubted(snr_db, "iterative", evidence)
        snr_db, evidence = self._analyse(self.detector, "iterative")
        if evidence:
            warn(f"The measured threshold of {rounded_up(snr_db):.2f} dB is rough: {evidence}.")
        return Threshold(snr_db)

    def _analyse(self, source: LlrSource, receiver: str) -> tuple[float, str]:
        """Where the detector's curve just clears the decoder's, and what speaks against that without a decoder."""
        erasures = receiver == "iterative" and self.is_ideal
        priors = PRIORS
        if receiver == "separate":
            priors = PRIORS[:1]
            needed = self.rate if self.is_ideal else self.protograph.threshold()
        elif not self.is_ideal:  # a real decoder finishes by itself before its priors are perfect
            inputs, outputs = self.protograph.exit_curve
            priors = PRIORS[: PRIORS.searchsorted(outputs.max()) + 2]

        def spare(curve: ExitCurve) -> float:
            """The bits of information to spare. Below 0, the link fails."""
            if receiver == "separate":
                return curve.information[0] - needed
            if erasures:
                return curve.area - self.rate
            detector = PchipInterpolator(curve.priors, curve.information)
            return min(detector(outputs) - inputs)  # the narrowest place in the tunnel

        @cache
        def curve(snr_db: float) -> ExitCurve:
            return curve_at(source, snr_db, priors, erasures)

        def margin(snr_db: float) -> float:
            below_capacity = source.capacity(snr_db - TOLERANCE_DB).mean() - self.rate
            return min(spare(curve(snr_db)), below_capacity) - ROUNDING * self.rate

        search = (MEASURED_TOLERANCE_DB, MEASURED_STRIDES_DB) if source.is_measured else ()
        with progress_bar(self.settings.progress, "predicting"):
            found, _, highest = formula_root(margin, self.link, *search)
        if found is None:
            lack = round(-margin(highest), 12)
            gives = f"{lack:.2g} bit too little information" if lack else "no information to spare"
            advice = below_noise_floor(source.prediction) or "Use a lower rate, more receive antennas or fewer streams"
            raise UnreachableTarget(
                f"rate {self.rate:.4g} is unreachable for the {receiver} receiver: "
                f"even at {highest:.0f} dB the detector gives {gives}. {advice}"
            )

        there = curve(found)
        gain = spare(curve(found + CONFIRMED_DB)) - spare(there)
        if spare(there) > gain:
            return found, "the formula lies below Shannon's limit, which is given in its place"
        if erasures and (source.is_checked or source.is_measured):
            run = short_run(source, found, there, erasures)
            offset = abs(spare(run) - spare(there))
            error = max(there.sampling_error, there.measurement_error, offset * (offset > run.measurement_error))
            if error > gain:
                worth = f"{CONFIRMED_DB} dB adds {gain:.2g} bit"
                return found, f"the information may be off by {error:.2g} bit, and {worth}"
        return found, ""


def _doubted(snr_db: float, receiver: str, evidence: str) -> Threshold:
    """A formula's threshold, with a warning if there is evidence against it."""
    warn_of([evidence and f"It gives {rounded_up(snr_db):.2f} dB for the {receiver} receiver, but {evidence}."])
    return Threshold(snr_db, doubtful=bool(evidence))

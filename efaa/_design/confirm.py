"""Finding by measurement the SNR that a target really needs, or the floor that keeps the detector from it."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from efaa._base.checks import MAX_ITERATIONS, MAX_SNR_DB
from efaa._design.predicted import SEARCH_STEPS, Unreachable, bound_snr, fewest_iterations, least_snr, rounded_up
from efaa._design.trials import ROUGH, Measurement, Trials
from efaa._prediction.forecast import Forecast

STEPS_DB = (1, 2, 4, 8, 16, 32, 64)
MAX_REFINEMENTS = 5
CLOSE_DB = 0.05  # SNRs nearer than this are not told apart


@dataclass(frozen=True)
class Conclusion:
    """What the measurements say, and the one that says it."""

    outcome: Literal["confirmed", "corrected", "floor", "undecided"]
    measured: Measurement

    def in_words(self, target: float) -> str:
        """One or two sentences."""
        found = self.measured
        if self.outcome == "confirmed":
            return f"Confirmed: with {found.setting}, the BER is {found}."
        if self.outcome == "corrected":
            return f"The prediction misses. BER {target:g} needs about {found.setting}, where the BER is {found}."
        if self.outcome == "undecided":
            return f"Undecided: with {found.setting}, the BER is {found}."
        where = "lies below" if found.against(target) == "missed" else "is about as low as"
        return (
            f"BER {target:g} {where} this detector's error floor, and more SNR does not help. "
            f"The floor is {found}, with {found.setting}."
        )


def confirm_design(forecast: Forecast, trials: Trials) -> Conclusion:
    """Measure the predicted design, and accept it if it is within a factor of two of the target. Otherwise search."""
    target = trials.target
    try:
        with forecast.working(SEARCH_STEPS):
            snr_db = rounded_up(least_snr(forecast, target))
            iterations = fewest_iterations(forecast, snr_db, target)
    except Unreachable:  # the detector may yet do better than predicted, though never better than the bound
        if (bound := bound_snr(forecast, target)) is None:
            raise
        return _search(trials, bound)

    first = trials.measure(snr_db, trials.fine, iterations=iterations)
    if first.ber_low <= target and target / 2 <= first.ber and first.ber_high <= 2 * target:
        return Conclusion("confirmed", first)
    if first.against(target) == "undecided" and (first.doubtful or first.ber_high > 4 * target):
        return Conclusion("undecided", first)
    return _search(trials, first.snr_db)


def _search(trials: Trials, start: float) -> Conclusion:
    """Step away from ``start``, twice as far each time, until the target is passed or the BER stops falling."""
    tried = [trials.find_side(start, trials.fine)]
    was_met = tried[0].against(trials.target) == "met"
    for step in STEPS_DB:
        before = tried[-1]
        snr_db = max(before.snr_db - step, -MAX_SNR_DB) if was_met else min(before.snr_db + step, MAX_SNR_DB)
        tried.append(here := trials.find_side(snr_db, trials.fine))
        side = here.against(trials.target)
        if (side == "met") != was_met:
            missing, meeting = (here, before) if was_met else (before, here)
            return Conclusion("corrected", _refine(trials, missing, meeting))
        if here.doubtful and side == "undecided":
            return Conclusion("undecided", here)
        if not was_met and _has_stopped_falling(before, here):
            floor = trials.measure(min(tried, key=lambda each: each.ber).snr_db, trials.fine)
            return Conclusion("corrected" if floor.against(trials.target) == "met" else "floor", floor)
    return Conclusion("undecided", tried[-1])


def _has_stopped_falling(before: Measurement, after: Measurement) -> bool:
    """Even with no diversity, 8 dB cuts a BER of a few per cent by far more than half. A higher BER needs longer."""
    step = round(after.snr_db - before.snr_db)
    return after.ber > before.ber / 2 and step >= (8 if after.ber < 0.03 else 32)


def _refine(trials: Trials, missing: Measurement, meeting: Measurement) -> Measurement:
    """Close in on the least SNR whose whole interval meets the target. The logarithm of the BER guides us."""
    target = trials.target
    aim = target / (1 + 1.5 * trials.fine)  # an interval is wider above than below
    for _ in range(MAX_REFINEMENTS):
        gap = meeting.snr_db - missing.snr_db
        if gap <= CLOSE_DB or meeting.ber > aim / (1 + trials.fine):
            break
        high, low = max(missing.ber, target), max(meeting.ber, trials.lowest)
        share = min(max(math.log(high / aim) / math.log(high / low), 0.1), 0.9)
        between = trials.measure(missing.snr_db + share * gap, trials.fine)
        missing, meeting = (missing, between) if between.against(target) == "met" else (between, meeting)
    return meeting


def remedies(trials: Trials, floor: Measurement) -> list[Measurement]:
    """Try other receivers at the SNR of a floor: more damping, more iterations, both, and expectation propagation."""
    changes: list[dict[str, Any]] = []
    if floor.iterations > 1:
        damping = {"damping": round((1 + floor.damping) / 2, 4)}
        longer = {"iterations": min(5 * floor.iterations, MAX_ITERATIONS)}
        changes = [damping, longer, damping | longer]
    if floor.detector != "ep":
        changes.append({"detector": "ep", "damping": None, "iterations": max(floor.iterations, 20)})
    return [trials.find_side(floor.snr_db, ROUGH, **change) for change in changes]

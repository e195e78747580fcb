"""The least SNR and the fewest iterations for a target BER, by measurement, and those answers in words."""

from functools import partial

from efaa._base import InputError, Interval, check, warn
from efaa._prediction import roots
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import BerMeter
from efaa._prediction.roots import UnreachableTarget
from efaa._prediction.search import REACH_DB, Answer, Axis, search

TOLERANCE_DB = 0.25


def least_snr(formula: Prediction, meter: BerMeter, target: float) -> Answer:
    """Search the SNRs above the two-stream bound. The formula says where to start."""
    meter.budget(target)  # it refuses a target that is out of reach, before any long work
    bound = roots.bound_snr(formula, target)
    if bound is None:
        raise UnreachableTarget(f"ber={target:g} is unreachable. {roots.why_unreachable(formula, target)}")
    try:
        start = roots.least_snr(formula, target) + TOLERANCE_DB / 2
    except UnreachableTarget:  # the detector may yet do better than the formula
        start = bound

    measure = partial(meter.measure, iterations=meter.detector.iterations, target=target)
    highest = min(max(start, bound) + REACH_DB, check.MAX_SNR_DB)
    axis = Axis(too_little=bound, highest=round(highest), tolerance=TOLERANCE_DB, digits=2)
    return search(measure, target, axis, start, known={})


def describe_snr(answer: Answer, meter: BerMeter, target: float) -> str:
    """What a search for the least SNR found."""
    best = f"The lowest BER measured is {answer.rate}, at {answer.setting:g} dB."
    if answer.outcome == "floor":
        return f"BER {target:g} lies below the error floor of {meter.detector}, so no SNR is enough. {best}"
    if answer.outcome == "undecided":
        return f"It is undecided whether {meter.detector} can meet BER {target:g}, as {meter.shortfall}. {best}"
    found = f"BER {target:g} needs {answer.setting:g} dB with {meter.detector}, as measured."
    interval = f"With 95% confidence, the least SNR lies between {answer.too_little:g} and {answer.setting:g} dB"
    return f"{found} {interval}." if answer.is_close else f"{found} {interval}, and {meter.shortfall}."


def fewest_iterations(formula: Prediction, meter: BerMeter, snr_db: float, target: float) -> int:
    """One count gives the BER of every iteration. Only for a low target does each need its own splitting."""
    _, bound = formula.bounds(snr_db)
    if bound > target:
        cause = f"no detector beats the two-stream bound of {bound:.2e}, however many iterations it makes"
        raise UnreachableTarget(f"ber={target:g} is unreachable at {snr_db:g} dB: {cause}")
    counted = meter.count_iterations(snr_db, target, is_short=False)

    def measure(setting: float, relative_error: float) -> Interval:
        iterations = int(setting)
        return counted.get(iterations) or meter.measure(snr_db, relative_error, iterations, target)

    axis = Axis(too_little=0, highest=meter.detector.iterations, tolerance=1, digits=0)
    answer = search(measure, target, axis, start=1, known=counted)

    best = f"The lowest BER measured is {answer.rate}, at iteration {answer.setting:g}."
    tried = f"with any number of iterations up to {axis.highest}"
    found = f"{answer.setting:g} iterations of {meter.detector} meet BER {target:g}"
    messages = {
        "floor": f"BER {target:g} is unreachable at {snr_db:g} dB by {meter.detector}, {tried}. {best}",
        "undecided": f"It is undecided whether {meter.detector} can meet BER {target:g}, as {meter.shortfall}. {best}",
        "found": f"{found}, but as few as {answer.too_little + 1:g} might do: {meter.shortfall}.",
    }
    return int(accepted(answer, messages[answer.outcome]))


def accepted(answer: Answer, message: str) -> float:
    """The setting that was found, with a warning if a lower one might do. Any other outcome is an error."""
    if answer.outcome == "floor":
        raise UnreachableTarget(f"{message} Try another detector or more damping, as efaa design does")
    if answer.outcome == "undecided":
        raise InputError(message)
    if not answer.is_close:
        warn(message)
    return float(answer.setting)

"""Finding by measurement the SNR that a target really needs, or the floor that keeps the detector from it."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from efaa._base import Attrs, Interval, check, progress_bar
from efaa._prediction.averages import Prediction
from efaa._prediction.search import SEARCH_STEPS, UnreachableTarget, bound_snr, fewest_iterations, least_snr, rounded_up

# Relative errors. The cost of a measurement grows as the inverse square of this.
COARSE, ROUGH, FINE, FINE_IF_COMMON = 2, 0.7, 0.3, 0.1
COMMON = 1e-3  # such errors are cheap to count, and fall slowly with the SNR
DEPTH = 30  # a BER this many times below the target is only bounded
LOWEST_BER = 1e-20
STEPS_DB = (1, 2, 4, 8, 16, 32, 64)
MAX_REFINEMENTS = 5
CLOSE_DB = 0.05  # SNRs nearer than this are not told apart


def setting_in_words(snr_db: float, iterations: int) -> str:
    """Such as "12.5 dB and 3 iterations"."""
    return f"{snr_db:g} dB and {iterations} iteration{'s' * (iterations > 1)}"


class BerMeasurement(NamedTuple):
    """The last BER of one receiver at one SNR."""

    snr_db: float
    detector: str
    damping: float
    iterations: int
    interval: Interval
    doubtful: bool = False

    @property
    def setting(self) -> str:
        """The SNR and the iterations, in words."""
        return setting_in_words(self.snr_db, self.iterations)

    def __str__(self) -> str:
        ber, low, high = self.interval
        return f"{ber:.1e} ({low:.1e} to {high:.1e})" if low else f"below {high:.1e}"


class BerTester:
    """Measures a link against a target BER, no more precisely than needed. ``options`` go to ``simulate_rare``.

    With ``show``, each finding is printed as it comes. With a ``checkpoint``, each has a file of its own in one folder.
    """

    def __init__(self, channel: Any, prediction: Prediction, target: float, show: bool, **options: Any) -> None:
        self.channel, self.target, self.show = channel, target, show
        if target < LOWEST_BER:
            raise ValueError(f"ber={target:g} cannot be confirmed, as we measure only down to {LOWEST_BER:g}")
        checkpoint = check.path("checkpoint", options.pop("checkpoint", None))
        self.folder = None if checkpoint is None else Path(f"{checkpoint}.rare")
        system = {name: prediction.attrs[name] for name in ("iterations", "modulation", "snr_definition", "seed")}
        self.options = system | {"detector": prediction.detector} | options
        self.fine = FINE_IF_COMMON if target >= COMMON else FINE
        self.lowest = max(target / DEPTH, LOWEST_BER)
        self.attrs: Attrs = {}  # of the first result
        self._made: dict[str, BerMeasurement] = {}

    def measure(self, snr_db: float, relative_error: float, **changes: Any) -> BerMeasurement:
        """The BER at an SNR, with some ``changes`` to the receiver. A coarse one looks no lower than the target."""
        snr_db = round(snr_db, 2)
        name = "_".join([str(snr_db), str(relative_error), *(f"{key}={value}" for key, value in changes.items())])
        if name not in self._made:
            self._made[name] = found = self._simulate(snr_db, relative_error, self.options | changes, name)
            receiver = f"{found.detector} with damping {found.damping:g}" if found.damping else found.detector
            if self.show:
                finding = f"{receiver} at {found.setting} gives {found}: {found.interval.against(self.target)}"
                print(f"efaa: {finding}", file=sys.stderr, flush=True)
        return self._made[name]

    def find_side(self, snr_db: float, finest: float, **changes: Any) -> BerMeasurement:
        """Measure ever more finely, until the BER is clearly on one side of the target, or the budget ends."""
        for relative_error in sorted({COARSE, ROUGH, finest}, reverse=True):
            found = self.measure(snr_db, relative_error, **changes)
            if found.interval.against(self.target) != "undecided" or found.doubtful:
                break
        return found

    def try_remedies(self, floor: BerMeasurement) -> list[BerMeasurement]:
        """At the SNR of a floor, try more damping, more iterations, both, and expectation propagation."""
        changes: list[dict[str, Any]] = []
        if floor.iterations > 1:
            damping = {"damping": round((1 + floor.damping) / 2, 4)}
            longer = {"iterations": min(5 * floor.iterations, check.MAX_ITERATIONS)}
            changes = [damping, longer, damping | longer]
        if floor.detector != "ep":
            changes.append({"detector": "ep", "damping": None, "iterations": max(floor.iterations, 20)})
        return [self.find_side(floor.snr_db, ROUGH, **change) for change in changes]

    def _simulate(self, snr_db: float, relative_error: float, options: dict[str, Any], name: str) -> BerMeasurement:
        from efaa._rare.simulate_rare import simulate_rare  # a design that is only predicted need not load it

        if callable(options["detector"]):
            del options["iterations"]
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            options["checkpoint"] = self.folder / f"{name}.npz"
        lowest = max(self.target, self.lowest) if relative_error == COARSE else self.lowest
        result = simulate_rare(self.channel, snr_db, relative_error=relative_error, lowest_ber=lowest, **options)
        self.attrs = self.attrs or result.attrs
        interval, doubtful = Interval(result.ber.item(), result.ber_low.item(), result.ber_high.item()), result.doubtful
        return BerMeasurement(snr_db, result.detector, result.damping, result.iterations, interval, bool(doubtful))


class DesignOutcome(NamedTuple):
    """What the measurements say, and the one that says it."""

    kind: Literal["confirmed", "corrected", "floor", "undecided"]
    measured: BerMeasurement
    remedies: Sequence[BerMeasurement] = ()  # other receivers that were tried at a floor

    def in_words(self, target: float) -> str:
        """One or two sentences."""
        found = self.measured
        if self.kind == "confirmed":
            return f"Confirmed: with {found.setting}, the BER is {found}."
        if self.kind == "corrected":
            return f"The prediction misses. BER {target:g} needs about {found.setting}, where the BER is {found}."
        if self.kind == "undecided":
            return f"Undecided: with {found.setting}, the BER is {found}."
        where = "lies below" if found.interval.against(target) == "missed" else "is about as low as"
        return (
            f"BER {target:g} {where} this detector's error floor, and more SNR does not help. "
            f"The floor is {found}, with {found.setting}."
        )


def confirm_design(prediction: Prediction, tester: BerTester) -> DesignOutcome:
    """Measure the predicted design, and accept it if it is within a factor of two of the target. Otherwise search."""
    target = tester.target
    try:
        with progress_bar(tester.options.get("progress"), "predicting", total=SEARCH_STEPS) as bar:
            snr_db = rounded_up(least_snr(prediction, target, bar.update))
        iterations = fewest_iterations(prediction, snr_db, target)
    except UnreachableTarget:  # the detector may yet do better than predicted, though never better than the bound
        if (bound := bound_snr(prediction, target)) is None:
            raise
        return _search(tester, bound)

    first = tester.measure(snr_db, tester.fine, iterations=iterations)
    ber, low, high = first.interval
    if low <= target and target / 2 <= ber and high <= 2 * target:
        return DesignOutcome("confirmed", first)
    if first.interval.against(target) == "undecided" and (first.doubtful or high > 4 * target):
        return DesignOutcome("undecided", first)
    return _search(tester, first.snr_db)


def _search(tester: BerTester, start: float) -> DesignOutcome:
    """Step away from ``start``, twice as far each time, until the target is passed or the BER stops falling."""
    tried = [tester.find_side(start, tester.fine)]
    was_met = tried[0].interval.against(tester.target) == "met"
    for step in STEPS_DB:
        before = tried[-1]
        snr_db = min(max(before.snr_db + (-step if was_met else step), -check.MAX_SNR_DB), check.MAX_SNR_DB)
        tried.append(here := tester.find_side(snr_db, tester.fine))
        side = here.interval.against(tester.target)
        if (side == "met") != was_met:
            missing, meeting = (here, before) if was_met else (before, here)
            return DesignOutcome("corrected", _refine(tester, missing, meeting))
        if here.doubtful and side == "undecided":
            return DesignOutcome("undecided", here)
        if not was_met and _has_stopped_falling(before, here):
            floor = tester.measure(min(tried, key=lambda each: each.interval.ber).snr_db, tester.fine)
            return DesignOutcome("corrected" if floor.interval.against(tester.target) == "met" else "floor", floor)
    return DesignOutcome("undecided", tried[-1])


def _has_stopped_falling(before: BerMeasurement, after: BerMeasurement) -> bool:
    """Even with no diversity, 8 dB cuts a BER of a few per cent by far more than half. A higher BER needs longer."""
    step = round(after.snr_db - before.snr_db)
    return after.interval.ber > before.interval.ber / 2 and step >= (8 if after.interval.ber < 0.03 else 32)


def _refine(tester: BerTester, missing: BerMeasurement, meeting: BerMeasurement) -> BerMeasurement:
    """Close in on the least SNR whose whole interval meets the target. The logarithm of the BER guides us."""
    target = tester.target
    aim = target / (1 + 1.5 * tester.fine)  # an interval is wider above than below
    for _ in range(MAX_REFINEMENTS):
        gap = meeting.snr_db - missing.snr_db
        if gap <= CLOSE_DB or meeting.interval.ber > aim / (1 + tester.fine):
            break
        high, low = max(missing.interval.ber, target), max(meeting.interval.ber, tester.lowest)
        share = min(max(math.log(high / aim) / math.log(high / low), 0.1), 0.9)
        between = tester.measure(missing.snr_db + share * gap, tester.fine)
        missing, meeting = (missing, between) if between.interval.against(target) == "met" else (between, meeting)
    return meeting

"""``efaa design --confirm``: measuring a design, and finding the SNR that it really needs, or its floor."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from efaa._cli import cluster
from efaa._cli.output import Row

ROUGH = 0.7  # the relative error of a measurement that only has to tell which side of the target it is on
MAX_REFINEMENTS = 5


@dataclass(frozen=True)
class Measurement:
    """The last BER of one receiver at one SNR."""

    snr_db: float
    detector: str
    damping: float
    iterations: int
    ber: float
    ber_low: float
    ber_high: float
    doubtful: bool = False

    def against(self, target: float) -> str:
        """Whether the whole interval is on one side of the target."""
        if self.ber_high <= target:
            return "met"
        return "missed" if self.ber_low > target else "undecided"

    def __str__(self) -> str:
        if self.ber_low == 0:
            return f"below {self.ber_high:.1e}"
        return f"{self.ber:.1e} ({self.ber_low:.1e} to {self.ber_high:.1e})"


@dataclass(frozen=True)
class Conclusion:
    """What the measurements say, the one that says it, and for a floor, those of other receivers."""

    outcome: Literal["confirmed", "corrected", "floor", "undecided"]
    measured: Measurement
    remedies: list[Measurement] = field(default_factory=list)

    def as_json(self, target: float) -> Row:
        remedies = [asdict(remedy) | {"target": remedy.against(target)} for remedy in self.remedies]
        return {"outcome": self.outcome, **asdict(self.measured), "remedies": remedies}


class Trials:
    """Measures one system with ``simulate_rare``. Each measurement has a checkpoint of its own, in one folder."""

    def __init__(self, channel: Any, target: float, options: dict[str, Any]) -> None:
        self.channel, self.target = channel, target
        self.options = {name: value for name, value in options.items() if name not in ("checkpoint", "min_errors")}
        self.folder = Path(f"{options['checkpoint']}.rare").expanduser() if "checkpoint" in options else None
        self.fine = 0.1 if target >= 1e-3 else 0.3  # common errors are cheap to count, and fall slowly with the SNR
        self.lowest = max(target / 30, 1e-20)
        self.attrs: dict[str, Any] = {}  # of the first result

    def measure(self, snr_db: float, relative_error: float, **changes: Any) -> Measurement:
        """The BER at an SNR, with some ``changes`` to the receiver."""
        snr_db, options = round(snr_db, 2), self.options | changes
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            parts = [snr_db, relative_error, *(f"{name}={value}" for name, value in changes.items())]
            options["checkpoint"] = self.folder / f"{'_'.join(map(str, parts))}.npz"
        options |= {"relative_error": relative_error, "lowest_ber": self.lowest}
        result = cluster.simulate(self.channel, [snr_db], rare=True, **options)
        self.attrs = self.attrs or result.attrs
        values = (result[name].item() for name in ("ber", "ber_low", "ber_high", "doubtful"))
        return Measurement(snr_db, result.detector, result.damping, result.iterations, *values)

    def conclude(self, first: Measurement) -> Conclusion:
        """Accept the measurement at the predicted SNR if it is on the target, and else search from there."""
        target = self.target
        if first.ber_low <= target and target / 2 <= first.ber and first.ber_high <= 2 * target:
            return Conclusion("confirmed", first)
        if first.against(target) == "undecided" and (first.doubtful or first.ber_high > 4 * target):
            return Conclusion("undecided", first)
        return self._search(first.snr_db)

    def _probe(self, snr_db: float) -> Measurement:
        """Measure roughly, and again more finely if that does not tell the side of the target."""
        rough = self.measure(snr_db, ROUGH)
        is_close = rough.against(self.target) == "undecided" and not rough.doubtful
        return self.measure(snr_db, self.fine) if is_close else rough

    def _search(self, start: float) -> Conclusion:
        """Step away from ``start``, twice as far each time, until the target is passed or the BER stops falling."""
        tried = [self._probe(start)]
        was_met = tried[0].against(self.target) == "met"
        for step in (1, 2, 4, 8, 16, 32, 64):
            before = tried[-1]
            tried.append(here := self._probe(before.snr_db + (-step if was_met else step)))
            verdict = here.against(self.target)
            if (verdict == "met") != was_met:
                missing, meeting = (here, before) if was_met else (before, here)
                return Conclusion("corrected", self._refine(missing, meeting))
            if here.doubtful and verdict == "undecided":
                return Conclusion("undecided", here)
            # Even with no diversity, 8 dB cuts a BER of a few per cent by far more than half.
            if not was_met and here.ber > before.ber / 2 and step >= (8 if here.ber < 0.03 else 32):
                return self._floor(min(tried, key=lambda each: each.ber))
        return Conclusion("undecided", tried[-1])

    def _refine(self, missing: Measurement, meeting: Measurement) -> Measurement:
        """Close in on the least SNR whose whole interval meets the target. The logarithm of the BER guides us."""
        aim = self.target / (1 + 1.5 * self.fine)
        for _ in range(MAX_REFINEMENTS):
            gap = meeting.snr_db - missing.snr_db
            if gap <= 0.05 or meeting.ber > aim / (1 + self.fine):
                break
            high, low = max(missing.ber, self.target), max(meeting.ber, self.lowest)
            share = min(max(math.log(high / aim) / math.log(high / low), 0.1), 0.9)
            between = self.measure(missing.snr_db + share * gap, self.fine)
            missing, meeting = (missing, between) if between.against(self.target) == "met" else (between, meeting)
        return meeting

    def _floor(self, best: Measurement) -> Conclusion:
        """Measure the floor well, and try other receivers at its SNR."""
        floor = self.measure(best.snr_db, self.fine)
        if floor.against(self.target) == "met":
            return Conclusion("corrected", floor)
        changes: list[dict[str, Any]] = []
        if floor.iterations > 1:
            damping = {"damping": round((1 + floor.damping) / 2, 4)}
            longer = {"iterations": min(5 * floor.iterations, 10_000)}
            changes = [damping, longer, damping | longer]
        if floor.detector != "ep":
            changes.append({"detector": "ep", "damping": None, "iterations": max(floor.iterations, 20)})
        return Conclusion("floor", floor, [self.measure(floor.snr_db, ROUGH, **change) for change in changes])

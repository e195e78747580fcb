"""The measurement of a very low BER at each SNR: making the runs, keeping to the budget, and saving them."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from efaa._simulation import estimate, groups, old_runs, schedule
from efaa._simulation.estimate import Doubt, Estimate, Interval
from efaa._simulation.groups import Groups, Places
from efaa._simulation.schedule import Batch
from efaa._simulation.scores import vectors_at_once
from efaa._simulation.simulate import Work
from efaa._simulation.splitting import Run, Search, Splitting, population_size
from efaa._simulation.tally import Tally

RARE = 1000  # where fewer than one vector in this many fails, splitting is cheaper than plain simulation
UNSEEN = 3  # a count may well miss this many failures, as in the rule of three

EXPLANATIONS: dict[Doubt, str] = {
    "budget": "max_vectors ended before the interval was narrow enough; raise it",
    "disagree": "its runs disagree, so some errors are hard to find and the BER may be higher",
    "flat": (
        "the detector's LLRs do not show how near a vector is to failing, so only plain simulation bounds the BER; "
        "if they are clipped or hard decisions, return soft ones"
    ),
    "lone": (
        "not every combination of matrix and symbols was tried, and a lone failure among them could have gone "
        "unseen; the upper limit allows for one"
    ),
}


class Answer(NamedTuple):
    """The result at one SNR."""

    interval: Interval
    detections: int
    doubt: Doubt | None = None


def measure_points(work: Work, relative_error: float, lowest_ber: float) -> list[Answer]:
    """Measure at every SNR. The matrices are sorted into groups only if some SNR comes to splitting, and only once."""
    matrix_groups = cache(partial(groups.matrix_groups, work.plan.experiment))
    points = range(len(work.plan.snr_db))
    return [_Point(work, point, matrix_groups, relative_error, lowest_ber).measure() for point in points]


def _failures_are_rare(tally: Tally) -> bool:
    return bool(tally.failures[-1] + UNSEEN < tally.vectors / RARE)


class _Point:
    """The measurement at one SNR. It keeps only the detections spent; all else is in the checkpoint."""

    def __init__(
        self, work: Work, point: int, matrix_groups: Callable[[], list[Places]], relative_error: float, lowest: float
    ) -> None:
        self.work, self.point, self.matrix_groups = work, point, matrix_groups
        self.relative_error, self.lowest = relative_error, lowest
        self.experiment, self.noise_variance = work.plan.experiment, work.plan.noise_variances[point]
        self.detections = 0

    def measure(self) -> Answer:
        """Count errors while that is cheap, and then split."""
        tally, limits = self.work.count(self.point, give_up=_failures_are_rare), self.work.limits
        counted = Interval(*(values[-1] for values in tally.interval(self.experiment.width)))
        self.detections = tally.vectors
        if limits.enough(limits.reached(tally)):
            return Answer(counted, self.detections)
        split = self._split() if _failures_are_rare(tally) and self._enumerate() else None
        if split is None:
            return Answer(counted, self.detections, "budget")
        interval, doubt = estimate.beside_count(
            split, counted, tally.failures[-1], tally.vectors * self.experiment.width
        )
        return Answer(interval, self.detections, doubt)

    def _enumerate(self) -> bool:
        """Try every combination of matrix and symbols, if that is due. Return whether the budget allowed it."""
        saved, count = self.work.checkpoint.points[self.point], groups.to_enumerate(self.experiment)
        if saved.suspects is not None:
            self.detections += count
        elif count:
            if count > self._budget_left():
                return False
            run, scores = partial(groups.try_combinations, self.experiment, self.noise_variance), []
            with closing(self.work.workers.in_order(run, range(0, count, vectors_at_once(self.experiment)))) as pieces:
                for piece in pieces:
                    scores.append(piece)
                    self._spend(len(piece))
            everything = np.concatenate(scores)
            if saved.runs and np.isfinite(everything).all():  # the runs of format 2 knew no suspects, and missed none
                self.work.checkpoint.update(self.point, suspects=[])
            else:
                self.work.checkpoint.update(self.point, suspects=groups.suspects_among(everything))
        return True

    def _split(self) -> Estimate | None:
        """Add runs until their estimate is final, or the budget ends. It is None if not even one batch was made."""
        suspects = self.work.checkpoint.points[self.point].suspects
        lone_ber = groups.lone_failure_ber(self.experiment) if suspects is None else 0.0
        grouping = Groups(self.matrix_groups(), [np.array(group) for group in suspects or []])
        stored = self._stored_batches(grouping)
        self._spend(sum(run.detections for batch in stored for run in batch.runs))
        batches = [batch for batch in stored if len(batch.runs) == batch.size]

        latest, planned = None, schedule.first_batch(self.experiment, grouping.total)
        while True:
            if batches:
                findings = schedule.findings_of(batches)
                sizes = {search: population_size(self.experiment, search.effort) for search in findings}
                latest = estimate.estimate(findings, sizes, lone_ber, self.relative_error, self.lowest)
                if latest.is_final:
                    return latest
                planned = schedule.next_batch(self.experiment, findings, latest.least_certain)
            was_begun = len(stored) > len(batches)
            made = self._completed(stored[-1] if was_begun else planned, batches, grouping)
            if made is None:
                return latest
            batches.append(made)

    def _stored_batches(self, grouping: Groups) -> list[Batch]:
        """The checkpoint's runs. Those of format 2 go unused if some combination fails: they may have missed it."""

        def rerun(search: Search, number: int, known_ber: float) -> Run:
            task = Splitting(self.experiment, self.noise_variance, grouping, [search], known_ber, budget=2**63)
            return task.run(range(number, number + 1))[0]

        stored = self.work.checkpoint.points[self.point].runs
        if stored and not grouping.suspects:
            runs = [Run.from_lists(run) for run in stored]
            batches = old_runs.in_batches(runs, self.experiment, grouping.total, self.lowest, rerun)
            self.work.checkpoint.update(self.point, batches=batches, runs=())
        return [Batch.from_lists(batch) for batch in self.work.checkpoint.points[self.point].batches]

    def _completed(self, batch: Batch, earlier: Sequence[Batch], grouping: Groups) -> Batch | None:
        """Make the runs that a batch lacks, and save each. The result is None if the budget cuts one short."""
        first = sum(each.size for each in earlier)
        numbers = range(first + len(batch.runs), first + batch.size)
        known_ber = max(estimate.rough_ber(schedule.findings_of(earlier)), self.lowest)
        share = self._budget_left() // len(numbers)
        task = Splitting(self.experiment, self.noise_variance, grouping, batch.searches, known_ber, share)
        cut_short = False
        with closing(self.work.workers.in_order(task.run, numbers)) as runs:
            for run in runs:
                self._spend(run.detections)
                cut_short |= not run.findings
                if not cut_short:
                    batch = batch._replace(runs=(*batch.runs, run))
                    self.work.checkpoint.update(self.point, batches=[*earlier, batch])
        return None if cut_short else batch

    def _budget_left(self) -> int:
        return self.work.limits.max_vectors - self.detections

    def _spend(self, detections: int) -> None:
        self.detections += detections
        self.work.show(self.point, min(self.detections, self.work.limits.max_vectors))

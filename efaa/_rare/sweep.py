"""Measuring a very low BER at each SNR: count errors while that is cheap, and then split."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from efaa._base import Floats, InputError, Interval
from efaa._link.link import Link
from efaa._rare import estimate, groups, old_runs
from efaa._rare.estimate import RareEstimate, RunBatch, StopReason
from efaa._rare.scores import scores_for
from efaa._rare.splitting import MOVES, PARTICLES, FailureSearch, SplittingRun, SplittingTask, runs_from_lists
from efaa._simulation.checkpoint import SavedPoint
from efaa._simulation.simulator import Simulator
from efaa._simulation.sweep import SnrSweep, StoppingRule
from efaa._simulation.tally import Tally

MAX_RAYLEIGH_ENTRIES = 2**20  # in one matrix, as two hundred are held at once
LEAST_FAILURES = 50  # fewer failed vectors may not have shown their worst bursts
RARE = 1000  # where fewer than one vector in this many fails, splitting is cheaper than plain simulation
UNSEEN = 3  # a count may well miss this many failures, as in the rule of three
UNLIMITED = 2**63  # detections

EXPLANATIONS: dict[StopReason, str] = {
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


def default_budget(link: Link) -> int:
    """The detections that one SNR may spend. Matrices that splitting could not hold are refused."""
    entries = link.n_rx * link.n_tx
    if link.is_rayleigh and entries > MAX_RAYLEIGH_ENTRIES:
        size = f"{link.n_rx} x {link.n_tx}; the limit is {MAX_RAYLEIGH_ENTRIES} entries"
        raise InputError(f"channel is too large for simulate_rare or a measured design: {size}")
    return min(max(2**33 // entries, 300_000), 10_000_000)


def fewest_detections(link: Link, ber: float) -> float:
    """With fewer than these, neither counting nor splitting can show that the BER is this low."""
    counting = UNSEEN / ber
    halvings = max(-math.log2(ber * link.n_bits), 0)
    splitting = UNSEEN * RARE + estimate.LEAST_RUNS * PARTICLES * MOVES * halvings
    return min(counting, splitting)


def precision(tally: Tally) -> float:
    """The BER over its interval's half-width, once enough vectors have failed to show their worst bursts."""
    if tally.failures[-1] < max(tally.n_bits, LEAST_FAILURES):
        return 0
    return 1 / max(tally.last.relative_error, 5e-10)


class RareSweep(SnrSweep):
    """A sweep that stops at a precision, or at a ``budget`` of detections.

    It splits once fewer than one vector in ``rare`` fails, and only bounds a BER below ``lowest_ber``.
    """

    def __init__(
        self,
        simulator: Simulator,
        snr_db: Floats,
        relative_error: float,
        budget: int,
        lowest_ber: float,
        rare: int = RARE,
    ) -> None:
        def progress(tally: Tally) -> float:
            """Counting also ends once splitting would be cheaper."""
            failures_are_rare = tally.failures[-1] + UNSEEN < tally.vectors / rare
            return math.inf if failures_are_rare else precision(tally)

        rule = StoppingRule(progress, 1 / relative_error, budget, {"relative_error": relative_error})
        super().__init__(simulator, snr_db, rule)
        self.parameters |= {"estimator": "splitting", "lowest_ber": lowest_ber}
        self.relative_error = relative_error
        self.lowest_ber = lowest_ber

    def spent(self, saved: SavedPoint) -> int:
        """The detections behind a saved point: counting, trying every combination, and the runs that it will use."""
        runs = [run for _, _, batch_runs in saved.batches for run in batch_runs]
        if not saved.suspects:
            runs += saved.runs
        tried = 0 if saved.suspects is None else groups.to_enumerate(self.simulator)
        return saved.tally.vectors + tried + sum(detections for detections, _ in runs)

    def splits_again(self, point: int, in_full: bool) -> bool:
        """Whether the first saved run repeats, or all of them. A run follows the failures, and so feels an edit."""
        return RarePoint(self, point).splits_again(in_full)


class RarePoint:
    """The measurement at one SNR of a running sweep. It keeps the detections spent; all else is in the checkpoint."""

    def __init__(self, sweep: RareSweep, point: int) -> None:
        self.sweep = sweep
        self.point = point
        self.simulator = sweep.simulator
        self.noise_variance = sweep.noise_variances[point]
        self.saved = sweep.points[point]
        self.detections = 0

    def measure(self) -> tuple[Interval, StopReason]:
        """Count errors while that is cheap, and then split."""
        tally = self.sweep.count(self.point)
        self.detections = tally.vectors
        if precision(tally) >= self.sweep.rule.goal:
            return tally.last, "done"
        if self._budget_left() and self._enumerate():  # the count ended early, so failures are rare
            split = self._split()
            if split:
                bits = tally.vectors * tally.n_bits
                return estimate.beside_count(split, tally.last, tally.failures[-1], bits)
        return tally.last, "budget"

    def splits_again(self, in_full: bool) -> bool:
        """Whether the detector repeats the first saved run, or else all the runs and the suspect combinations."""
        if in_full and self.saved.suspects:
            scores = self._try_combinations()
            if groups.suspects_among(scores) != self.saved.suspects:
                return False
        batches = self._stored_batches()
        for place, batch in enumerate(batches, start=1):
            for stored, again in zip(batch.runs, self._runs(batches[:place], 0, UNLIMITED)):
                if again != stored:
                    return False
                if not in_full:
                    return True
        return True

    def _enumerate(self) -> bool:
        """Try every combination of matrix and symbols, if that is due. Return whether the budget allowed it."""
        count = groups.to_enumerate(self.simulator)
        if count and self.saved.suspects is None:
            if count > self._budget_left():
                return False
            scores = self._try_combinations()
            keeps_old_runs = self.saved.runs and np.isfinite(scores).all()  # format 2 had no suspects, and missed none
            self.saved.suspects = [] if keeps_old_runs else groups.suspects_among(scores)
            self.sweep.checkpoint.save_if_due()
        return True

    def _try_combinations(self) -> Floats:
        starts = range(0, groups.to_enumerate(self.simulator), self.simulator.at_once)
        scores = []
        for piece in self.sweep.workers.in_order(groups.try_combinations, [self.noise_variance], starts):
            scores.append(piece)
            self._spend(len(piece))
        return np.concatenate(scores)

    @cached_property
    def _first_task(self) -> SplittingTask:
        """The task of the first batch, which has every score in every group. Later tasks are made from it."""
        matrices = groups.matrix_groups(self.simulator.link)
        suspects = [np.array(group) for group in self.saved.suspects or []]
        scores = scores_for(self.simulator.detector)
        places = range(len(matrices + suspects))
        searches = [FailureSearch(score, place) for place in places for score in scores]
        grouping = groups.StackGroups(matrices, suspects)
        return SplittingTask(self.noise_variance, grouping, searches, self.sweep.lowest_ber, UNLIMITED)

    def _split(self) -> RareEstimate | None:
        """Add runs until their estimate is final, or the budget ends. It is None if not even one batch was made."""
        sweep = self.sweep
        saved = self.saved
        link = self.simulator.link
        self.detections = sweep.spent(saved)
        lone_ber = groups.lone_failure_ber(self.simulator) if saved.suspects is None else 0.0
        batches = self._stored_batches() or [RunBatch(self._first_task.searches, estimate.LEAST_RUNS, [])]
        saved.batches = batches
        if not saved.suspects:
            saved.runs = ()  # any of format 2 are among the batches

        latest = None
        while True:
            findings = estimate.findings_of([batch for batch in batches if batch.is_complete])
            if findings:
                latest = estimate.estimate(link, findings, lone_ber, sweep.relative_error, sweep.lowest_ber)
                if latest.is_final:
                    return latest
                if batches[-1].is_complete:
                    batches.append(estimate.next_batch(link, findings, latest.least_certain))
            if not self._complete(batches):
                return latest
            if latest:  # a later call that is content with its precision would not have made that batch
                saved.earlier = max(saved.earlier, 1 / latest.interval.relative_error)

    def _stored_batches(self) -> list[RunBatch]:
        """The checkpoint's runs. Those of format 2 go unused if some combination fails: they may have missed it."""
        if self.saved.runs and not self.saved.suspects:
            runs = runs_from_lists(self.saved.runs)
            return old_runs.in_batches(runs, self.simulator, self._first_task)
        return [
            RunBatch([FailureSearch(*search) for search in searches], size, runs_from_lists(runs))
            for searches, size, runs in self.saved.batches
        ]

    def _runs(self, batches: list[RunBatch], first: int, budget: int) -> Iterator[SplittingRun]:
        """Make the runs of the last batch, from its run number ``first`` on. They share the budget equally."""
        *earlier, batch = batches
        end = sum(each.size for each in batches)
        numbers = range(end - batch.size + first, end)
        findings = estimate.findings_of(earlier)
        known_ber = max(estimate.rough_ber(findings), self.sweep.lowest_ber)
        share = budget // len(numbers)
        task = self._first_task._replace(searches=batch.searches, known_ber=known_ber, budget=share)
        return self.sweep.workers.in_order(task.run, [], numbers)

    def _complete(self, batches: list[RunBatch]) -> bool:
        """Add the runs that the last batch lacks, up to one that the budget cuts short. Return whether none was."""
        runs = batches[-1].runs
        is_whole = True
        for run in self._runs(batches, len(runs), self._budget_left()):
            self._spend(run.detections)
            is_whole &= bool(run.findings)
            if is_whole:
                runs.append(run)
                self.sweep.checkpoint.save_if_due()
        return is_whole

    def _budget_left(self) -> int:
        return self.sweep.rule.max_vectors - self.detections

    def _spend(self, detections: int) -> None:
        self.detections += detections
        self.sweep.show(self.point, self.detections)

"""What the runs of splitting say together, and which to make next. Every function depends on its arguments alone.

The 95% of an interval is empirical. Runs choose their levels and steps as they go, and we choose the next runs, and
when to stop, from what the earlier ones found. The page "Accuracy" measures how often an interval holds the truth.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean, median
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import pdtrc, stdtrit

from efaa._base import Floats, Interval
from efaa._link.link import Link
from efaa._rare.splitting import NEGLIGIBLE, FailureSearch, SearchFinding, SplittingRun, population_size

MAX_REACH = 7  # an interval this wide, on a logarithmic scale, says nothing already; a wider one could overflow
MAX_SPREAD = 1.0  # runs whose logarithms spread more than this are erratic
CLEARLY_MORE = 2  # a search finds clearly more than another if its median is this many times as high
TOO_UNLIKELY = 0.001  # a count of failures contradicts splitting if its chance is below this

BOTH_KINDS = ("slight", "gross")  # of error, as a SearchFinding names them
StopReason = Literal["done", "budget", "disagree", "flat", "lone"]
Findings = Mapping[FailureSearch, Sequence[SearchFinding]]  # of the independent runs of each search


class BerShare(NamedTuple):
    """The share of the BER that one search measures."""

    search: FailureSearch
    interval: Interval
    is_erratic: bool  # whether larger populations would serve it better than more runs
    is_flat: bool  # whether the detector's own LLRs led none of its runs towards a failure


class RareEstimate(NamedTuple):
    """The BER from all the runs so far."""

    interval: Interval
    stop_reason: StopReason  # if no more runs are made
    least_certain: BerShare

    @property
    def is_final(self) -> bool:
        """Whether more runs are needless, or would not help."""
        return self.stop_reason not in ("budget", "disagree")


def estimate(link: Link, findings: Findings, lone_ber: float, relative_error: float, lowest_ber: float) -> RareEstimate:
    """Add up the runs of the searches, and say whether the sum is good enough.

    ``lone_ber`` is the most that one failing combination of matrix and symbols could add, if it could go unseen.
    """
    scale = max(rough_ber(findings), lowest_ber)
    parts = parts_of(link, findings, scale, ruled_out=0 if lone_ber else math.inf)
    ber, low, high = total([part.interval for part in parts])
    found = Interval(ber, low, high + lone_ber)
    neediest = least_certain(parts)

    reason: StopReason = "disagree" if neediest.is_erratic else "budget"
    if any(part.is_flat for part in parts):
        reason = "flat"
    elif found.high < lowest_ber:
        found = Interval(ber, 0, lowest_ber)
        reason = "done"
    elif found.relative_error <= relative_error:
        reason = "done"
    elif lone_ber > high - low:  # most of the width is beyond the reach of more runs
        reason = "lone"
    return RareEstimate(found, reason, neediest)


def beside_count(split: RareEstimate, counted: Interval, failures: int, bits: int) -> tuple[Interval, StopReason]:
    """Check splitting against the plain count before it, in which ``failures`` vectors failed among ``bits`` bits."""
    ber, low, high = split.interval
    most_expected = high * bits  # failures, as each has at least one wrong bit
    if failures and pdtrc(failures - 1, most_expected) < TOO_UNLIKELY:
        return Interval(counted.ber, low, counted.high), "disagree"
    high = counted.high if split.stop_reason in ("flat", "disagree") else min(high, counted.high)
    return Interval(ber, low, max(high, ber)), split.stop_reason


def bers(runs: Sequence[SearchFinding], kinds: Sequence[str] = BOTH_KINDS) -> Floats:
    """Each run's BER in these kinds of error."""
    by_kind = [[getattr(run, kind) for run in runs] for kind in kinds]
    return np.sum(by_kind, axis=0)


def rough_ber(findings: Findings) -> float:
    """The size of the BER, from medians, which one wild run does not move."""
    by_group: dict[int, float] = defaultdict(float)
    for search, runs in findings.items():
        typical = median(bers(runs))
        by_group[search.group] = max(by_group[search.group], typical)
    return sum(by_group.values())


def interval(values: Floats, resolution: float, least_variance: float) -> Interval:
    """Student's interval for the mean of some runs, on a logarithmic scale. Each may be off by ``resolution``.

    A run is a product of many random factors, so we take the runs' relative variance from a log-normal law. A few runs
    can look alike by chance, so it is at least ``least_variance``. They have also seldom met the rare run that is far
    too high, so the upper limit gets a second-order term. On the hardest floors, the truth lies above a plainer
    interval too often.
    """
    mean = float(values.mean())
    count = len(values)
    deviation = min(spread(values, resolution), MAX_REACH)
    variance = max(math.expm1(deviation**2), least_variance)
    standard_error = math.sqrt(variance / count)
    reach = min(stdtrit(count - 1, 0.975) * standard_error, MAX_REACH)
    low = max(mean - resolution, 0) * math.exp(-reach)
    high = (mean + resolution) * math.exp(reach + reach**2)
    return Interval(mean, low, high)


def spread(values: Floats, resolution: float) -> float:
    """The standard deviation of the logarithms. Differences below ``resolution`` do not matter."""
    return np.log(values + resolution).std(ddof=1)


def parts_of(
    link: Link, findings: Findings, scale: float, ruled_out: float, interval_of: Callable[..., Interval] = interval
) -> list[BerShare]:
    """Divide a BER of about this ``scale`` among the searches, so that no error counts twice.

    One search measures each kind of error in each group. A search mostly finds too few of the errors that its score
    cannot see. So the margin measures the slight errors and the settling time the gross ones, unless another search
    clearly finds more of them.

    An upper limit allows for combinations of matrix and symbols that no population held, unless their probability is at
    most ``ruled_out``. Once a population has narrowed to copies of a few combinations, it finds no new ones. So a set
    that is rarer than one of the vectors that the runs held until then may have been missed.
    """
    groups = {search.group for search in findings}
    resolution = NEGLIGIBLE * scale / len(groups)  # a run stops looking there

    def part(search: FailureSearch, kinds: Sequence[str]) -> BerShare:
        runs = findings[search]
        size = population_size(link, search.effort)
        values = bers(runs, kinds)
        ideal_variance = fmean(run.rounds for run in runs) / size  # each halving adds 1/size to it
        ber, low, high = interval_of(values, resolution, ideal_variance)

        narrowed = float(np.mean([run.narrowed for run in runs]))
        unexplored = narrowed / (size * len(runs))
        if search.score == "margin" or unexplored <= ruled_out:
            unexplored = 0
        high += unexplored
        is_erratic = spread(values, resolution) > MAX_SPREAD or unexplored > (high - ber) / 2
        is_flat = search.score != "guide" and all(run.stuck for run in runs)
        return BerShare(search, Interval(ber, low, high), is_erratic, is_flat)

    measures = defaultdict(list)  # the kinds of error that each search measures
    for group in groups:
        by_score = {search.score: search for search in findings if search.group == group}
        for kind in BOTH_KINDS:
            chosen = by_score["margin"]
            if kind == "gross":
                chosen = by_score.get("settling", chosen)
            medians = {search: median(bers(findings[search], [kind])) for search in by_score.values()}
            best = max(medians, key=medians.__getitem__)
            upper_limit = part(chosen, [kind]).interval.high
            if medians[best] > min(upper_limit, CLEARLY_MORE * medians[chosen] + resolution):
                chosen = best
            measures[chosen].append(kind)
    return [part(search, measures[search]) for search in findings if search in measures]


def total(intervals: Sequence[Interval]) -> Interval:
    """Add independent estimates. Their distances to each limit add in squares."""
    values, lows, highs = zip(*intervals)
    ber = sum(values)
    below = math.dist(values, lows)
    above = math.dist(values, highs)
    return Interval(ber, ber - below, ber + above)


def least_certain(parts: Sequence[BerShare]) -> BerShare:
    """The part that adds most to the upper limit."""
    return max(parts, key=lambda part: part.interval.high - part.interval.ber)


# ---- Which runs to make next ----
#
# That depends only on what the earlier runs found. So the workers and the limits change nothing but where a
# measurement stops, and a checkpoint continues exactly as an unbroken measurement would.

LEAST_RUNS = 4  # in a batch
GROWTH = 1 / 8  # a long series of runs grows by this share at a time, so that many workers can help
ENTRIES_AT_ONCE = 2**25  # of the channels in all the runs of a batch, which bounds the memory
MAX_EFFORT = 3  # runs then cost 64 times as much as the first


class RunBatch(NamedTuple):
    """Some runs of the same searches. They count only once all ``size`` are made, as quick runs would bias them."""

    searches: Sequence[FailureSearch]
    size: int
    runs: list[SplittingRun]

    @property
    def is_complete(self) -> bool:
        """Whether all its runs are made."""
        return len(self.runs) == self.size


def findings_of(batches: Sequence[RunBatch]) -> Findings:
    """The findings of each search. A search that was begun afresh with more effort replaces the old one."""
    everything = defaultdict(list)
    for batch in batches:
        for run in batch.runs:
            for search, finding in zip(batch.searches, run.findings):
                everything[search].append(finding)
    latest = {(search.score, search.group): search for search in everything}
    return {search: everything[search] for search in latest.values()}


def next_batch(link: Link, findings: Findings, part: BerShare) -> RunBatch:
    """More runs for this part of the BER, or a fresh start with more effort."""
    search = part.search
    if part.is_erratic and search.effort < MAX_EFFORT:
        search = search._replace(effort=search.effort + 1)
    entries = population_size(link, search.effort) * link.n_rx * link.n_tx
    made = len(findings.get(search, []))
    size = min(int(GROWTH * made), ENTRIES_AT_ONCE // entries)
    return RunBatch([search], max(size, LEAST_RUNS), [])

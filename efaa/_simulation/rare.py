"""Measuring a very low BER: which runs of splitting to make, and what they say together."""

import math
import os
import warnings
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.special import pdtrc, stdtrit

from efaa._base import checks as check
from efaa._base.results import Sweep, listed, stamped
from efaa._detectors.interface import Detector
from efaa._link.channels import Rayleigh
from efaa._simulation.experiment import Experiment
from efaa._simulation.limits import Precision
from efaa._simulation.own_detector import DetectorFunction, OwnDetector
from efaa._simulation.plan import Plan
from efaa._simulation.simulate import Work, started
from efaa._simulation.splitting import (
    NEGLIGIBLE,
    Finding,
    Run,
    Score,
    Search,
    Splitting,
    matrix_groups,
    population_size,
)

FIRST_RUNS, LEAST_RUNS = 4, 8  # of every search, and of one that finds much of the BER
MAX_SPREAD, MAX_EFFORT = 1.0, 3  # runs whose logarithms spread more than this are made afresh, with more effort
MAX_CENSUS = 2**21  # choices of given matrix and symbols
MAX_ENTRIES = 2**20  # in a Rayleigh matrix, as two hundred are held at once

BUDGET = "max_vectors ended before the interval was narrow enough; raise it"
DISAGREE = "its runs disagree, so some errors are hard to find and the BER may be higher"
FLAT = (
    "the detector's LLRs do not show how near a vector is to failing, so only plain simulation bounds the BER; "
    "if they are clipped or hard decisions, return soft ones"
)


def simulate_rare(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    detector: str | DetectorFunction = "bp",
    damping: float | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    relative_error: float = 0.3,
    max_vectors: int | None = None,
    lowest_ber: float = 1e-16,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Measure a detector's last BER, however low, by multilevel splitting.

    Where errors are common it just counts them. The arguments not listed are those of :func:`simulate`.

    Parameters
    ----------
    detector
        As in :func:`simulate`. A function should return soft LLRs, unclipped, and those of every iteration:
        the search follows them towards failure.
    relative_error
        An SNR ends when the half-width of the 95% interval is this share of the estimate.
    max_vectors
        Or it ends before spending more detections than this. The default is ten million for small systems,
        and falls to 300,000 for large ones.
    lowest_ber
        Or it ends when the BER is clearly below this. Then ``ber_low`` is 0, and ``ber_high`` is this bound.

    Returns
    -------
    xarray.Dataset
        ``ber`` and its 95% limits ``ber_low`` and ``ber_high``, over ``(snr_db, iteration)`` with the last
        iteration alone. Over ``snr_db`` are ``vectors``, the detections spent, and ``doubtful``.

    Warns
    -----
    UserWarning
        With the reason, wherever ``doubtful`` is set: the budget ended, the runs disagree, or the LLRs are flat.

    Examples
    --------
    >>> result = simulate_rare(Rayleigh(4, 1), 36, detector="lmmse")
    >>> result.ber_low.item() < 2.21e-12 < result.ber_high.item()  # the closed form
    True
    """
    relative_error = check.real("relative_error", relative_error, 0, math.inf)
    lowest_ber = check.real("lowest_ber", lowest_ber, 1e-31, 0.5)
    plan = Plan.checked(
        channel, snr_db, detector, snr_definition, seed, modulation=modulation, iterations=iterations, damping=damping
    )
    plan = replace(plan, attrs=plan.attrs | {"estimator": "splitting", "lowest_ber": lowest_ber})
    limits = Precision(relative_error, _budget(plan, max_vectors), plan.experiment.width, _census(plan.experiment))

    with started(plan, limits, workers, executor, progress, checkpoint) as work:
        groups = matrix_groups(plan.experiment)
        answers = [_Point(work, point, groups, relative_error).measure() for point in range(len(plan.snr_db))]

    doubts = np.array([answer.doubt for answer in answers])
    for doubt in dict.fromkeys(doubts[doubts != ""]):
        warnings.warn(
            f"The measurement is doubtful at {listed(plan.snr_db[doubts == doubt])} dB: {doubt}.", stacklevel=2
        )
    ber, low, high = np.array([answer.interval for answer in answers]).T[..., None]
    vectors = np.array([answer.detections for answer in answers])
    variables = {"ber": ber, "ber_low": low, "ber_high": high, "vectors": vectors, "doubtful": doubts != ""}
    return Sweep(plan.snr_db, variables, stamped(plan.attrs | limits.attrs)).dataset()


def _budget(plan: Plan, max_vectors: int | None) -> int:
    ensemble = plan.experiment.ensemble
    entries = ensemble.n_rx * ensemble.n_tx
    if isinstance(ensemble.source, Rayleigh) and entries > MAX_ENTRIES:
        size = f"{ensemble.n_rx} x {ensemble.n_tx}"
        raise ValueError(f"channel is too large for simulate_rare: {size}, where the limit is {MAX_ENTRIES} entries")
    if max_vectors is None:
        return min(max(2**33 // entries, 300_000), 10_000_000)
    return check.integer("max_vectors", max_vectors)


def _scores(detector: Detector) -> list[Score]:
    if detector.iterations > 1:
        return ["margin", "settling"]
    return ["margin", "guide"] if isinstance(detector, OwnDetector) else ["margin"]


def _choices(experiment: Experiment) -> float:
    """How many choices of matrix and symbols there are."""
    source = experiment.ensemble.source
    return math.inf if isinstance(source, Rayleigh) else len(source) * 2.0 ** min(experiment.width, 500)


def _census(experiment: Experiment) -> int:
    """The vectors to count first. An iterative detector can fail on one choice, and on none near it.

    No search is led to such a choice. If there are not too many, counting meets it or one of its mirror images.
    """
    choices = _choices(experiment)
    return int(choices) if choices <= MAX_CENSUS and _scores(experiment.detector) != ["margin"] else 0


class _Interval(NamedTuple):
    ber: float
    low: float
    high: float


class _Answer(NamedTuple):
    interval: _Interval
    detections: int
    doubt: str = ""


@dataclass
class _Series:
    """The runs of one search, at its present effort."""

    search: Search
    size: int  # of its populations
    least: float  # the probability of one matrix with one choice of symbols
    findings: list[Finding] = field(default_factory=list)
    detections: int = 0  # of its latest run alone
    duties: tuple[str, ...] = ()  # the kinds of error that it answers for

    def values(self, kinds: tuple[str, ...]) -> NDArray[np.float64]:
        """Each run's BER in these kinds of error."""
        return np.array([sum(getattr(finding, kind) for kind in kinds) for finding in self.findings], float)

    def spread(self, kinds: tuple[str, ...], floor: float) -> float:
        """The standard deviation of the runs' logarithms. Differences below ``floor`` do not matter."""
        return float(np.log(self.values(kinds) + floor).std(ddof=1))

    def unexplored(self) -> float:
        """The BER that may lie in a few choices of given matrix and symbols, none of which the runs came across."""
        if self.search.score == "margin":  # it changes smoothly with the symbols
            return 0.0
        probability = np.mean([finding.narrowed for finding in self.findings]) / (self.size * len(self.findings))
        return float(probability) if probability > self.least else 0.0

    def interval(self, kinds: tuple[str, ...], floor: float) -> _Interval:
        """Student's interval, on a logarithmic scale. Runs may have missed up to ``floor``.

        Runs are skewed, and a few of them tend to look too alike. So their relative variance is taken as the
        largest of three: the sample's, that of a log-normal law, and that of runs whose moves mix perfectly.
        The upper limit also gets a second-order term, for the rare large run that has not come yet.
        """
        values = self.values(kinds)
        mean, count = values.mean(), len(values)
        sampled = values.var(ddof=1) / (mean + floor) ** 2
        log_normal = math.expm1(min(self.spread(kinds, floor), 3) ** 2)
        ideal = np.mean([finding.rounds for finding in self.findings]) / self.size
        reach = min(stdtrit(count - 1, 0.975) * math.sqrt(max(sampled, log_normal, ideal) / count), 7)
        high = (mean + floor) * math.exp(reach + reach**2) + self.unexplored()
        return _Interval(mean, mean * math.exp(-reach), high)


class _Point:
    """The measurement at one SNR.

    Which runs it makes depends only on what the earlier ones found, so the workers and the limits change nothing
    but where it stops. To resume, it goes through the same steps with the runs that the checkpoint holds.
    """

    def __init__(self, work: Work, point: int, groups: list[NDArray[np.intp]], relative_error: float) -> None:
        self.work, self.point, self.groups, self.relative_error = work, point, groups, relative_error
        self.experiment, self.lowest = work.plan.experiment, work.plan.attrs["lowest_ber"]
        self.runs_made = self.detections = 0

        scores = _scores(self.experiment.detector)
        size, least = population_size(self.experiment, 0), 1 / _choices(self.experiment)
        self.series = [_Series(Search(score, group), size, least) for group in range(len(groups)) for score in scores]

    def measure(self) -> _Answer:
        """Count errors while that is cheap, and then split."""
        tally, limits = self.work.count(self.point), self.work.limits
        plain = _Interval(*(values[-1] for values in tally.interval(self.experiment.width)))
        self.detections = tally.vectors
        if limits.enough(limits.reached(tally)):
            return _Answer(plain, self.detections)
        if not limits.hopeless(tally) or not self._add_runs(self.series, FIRST_RUNS, self.lowest):
            return _Answer(plain, self.detections, BUDGET)

        found, doubt = self._split()
        most_failures = found.high * self.experiment.width * tally.vectors  # that the count should have met
        if tally.failures[-1] and pdtrc(tally.failures[-1] - 1, most_failures) < 0.001:
            return _Answer(_Interval(plain.ber, found.low, plain.high), self.detections, DISAGREE)
        high = plain.high if doubt in (FLAT, DISAGREE) else min(found.high, plain.high)
        return _Answer(_Interval(found.ber, found.low, max(high, found.ber)), self.detections, doubt)

    def _split(self) -> tuple[_Interval, str]:
        """Add runs to whichever search leaves most in doubt, until the sum of all is good enough."""
        known = self.lowest
        while True:
            on_duty, floor = self._assign_duties(known)
            parts = [series.interval(series.duties, floor) for series in on_duty]
            total = _sum_of(parts)
            known = max(total.ber, self.lowest)
            if any(_is_stuck(series) for series in on_duty):
                return total, FLAT
            if total.high < self.lowest:
                return _Interval(total.ber, 0, self.lowest), ""

            doubts = [part.high - part.ber for part in parts]
            neediest = on_duty[int(np.argmax(doubts))]
            if total.high - total.low <= 2 * self.relative_error * total.ber:
                major = [series for series, part in zip(on_duty, parts) if part.ber > known / 5]
                untried = [series for series in major if len(series.findings) < LEAST_RUNS]
                if not untried:
                    return total, ""
                neediest = untried[0]

            erratic = neediest.spread(neediest.duties, floor) > MAX_SPREAD or neediest.unexplored() > max(doubts) / 2
            if not self._extend(neediest, erratic and neediest.search.effort < MAX_EFFORT, known):
                return total, DISAGREE if erratic else BUDGET

    def _assign_duties(self, known: float) -> tuple[list[_Series], float]:
        """Give each kind of error, in each group, to one search. Return those on duty, and the negligible BER.

        Any search is unbiased for both kinds, but mostly finds too little of the kind that its score cannot see.
        So slight errors go to the margin and gross ones to the settling time, unless the other clearly finds more.
        """
        typical = max(np.median(series.values(("slight", "gross"))) for series in self.series)
        floor = NEGLIGIBLE * max(known, typical) / len(self.groups)
        for series in self.series:
            series.duties = ()
        for group in range(len(self.groups)):
            searches = [series for series in self.series if series.search.group == group]
            for kind in "slight", "gross":
                by_score = {series.search.score: series for series in searches}
                usual = by_score.get("settling" if kind == "gross" else "margin", by_score["margin"])
                medians = [np.median(series.values((kind,))) for series in searches]
                bar = min(usual.interval((kind,), floor).high, 2 * np.median(usual.values((kind,))) + floor)
                chosen = searches[int(np.argmax(medians))] if max(medians) > bar else usual
                chosen.duties += (kind,)
        return [series for series in self.series if series.duties], floor

    def _extend(self, series: _Series, afresh: bool, known: float) -> bool:
        """Add runs to a series, or start it afresh with more effort. Return whether the budget allowed it."""
        longer = series
        if afresh:
            search = series.search._replace(effort=series.search.effort + 1)
            size = population_size(self.experiment, search.effort)
            longer = replace(series, search=search, size=size, findings=[], detections=4 * series.detections)
        entries = longer.size * self.experiment.ensemble.n_rx * self.experiment.ensemble.n_tx
        count = max(min(len(longer.findings) // 8, 2**25 // entries), FIRST_RUNS)  # at once, within the memory
        if self.detections + count * longer.detections > self.work.limits.max_vectors:
            return False
        if not self._add_runs([longer], count, known):
            return False
        self.series[self.series.index(series)] = longer
        return True

    def _add_runs(self, series: list[_Series], count: int, known: float) -> bool:
        """Make ``count`` runs of these searches. If the budget cuts one short, none counts: it would bias the rest."""
        budget = (self.work.limits.max_vectors - self.detections) // count
        noise_variance = self.work.plan.noise_variances[self.point]
        task = Splitting(self.experiment, noise_variance, self.groups, [each.search for each in series], known, budget)
        runs = self._stored_runs(count, budget)
        numbers = range(self.runs_made + len(runs), self.runs_made + count)
        with closing(self.work.workers.in_order(task.run, numbers)) as made:
            for number, run in zip(numbers, made):
                runs.append(run)
                self.work.show(self.point, self.detections + sum(each.detections for each in runs))
                saved = self.work.checkpoint.points[self.point]
                if run.findings and number == len(saved.runs):
                    self.work.checkpoint.record(self.point, replace(saved, runs=(*saved.runs, run)))

        self.runs_made += count
        self.detections += sum(run.detections for run in runs)
        if not all(run.findings for run in runs):
            return False
        for place, each in enumerate(series):
            each.findings += [run.findings[place] for run in runs]
            each.detections = runs[-1].detections // len(series)
        return True

    def _stored_runs(self, count: int, budget: int) -> list[Run]:
        """The next runs, as far as the checkpoint has them and this budget would have let them finish."""
        runs = []
        for detections, findings in self.work.checkpoint.points[self.point].runs[self.runs_made :][:count]:
            if detections > budget:
                break
            runs.append(Run(detections, [Finding(*finding) for finding in findings]))
        return runs


def _is_stuck(series: _Series) -> bool:
    return series.search.score != "guide" and all(finding.stuck for finding in series.findings)


def _sum_of(parts: list[_Interval]) -> _Interval:
    """Add independent estimates. Their distances to each limit add in squares."""
    ber = sum(part.ber for part in parts)
    below, above = (math.hypot(*(part[side] - part.ber for part in parts)) for side in (1, 2))
    return _Interval(ber, ber - below, ber + above)

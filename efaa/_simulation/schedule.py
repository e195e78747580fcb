"""Which runs of splitting to make next.

That depends only on what the earlier runs found. So the workers and the limits change nothing but where a measurement
stops, and a checkpoint continues exactly as an unbroken measurement would.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from efaa._simulation.estimate import Findings, Part
from efaa._simulation.experiment import Experiment
from efaa._simulation.scores import scores_for
from efaa._simulation.splitting import Finding, Run, Search, population_size

LEAST_RUNS = 4  # in a batch
GROWTH = 1 / 8  # a long series of runs grows by this share at a time, so that many workers can help
ENTRIES_AT_ONCE = 2**25  # of the channels in all the runs of a batch, which bounds the memory
MAX_EFFORT = 3  # runs then cost 64 times as much as the first


class Batch(NamedTuple):
    """Some runs of the same searches. They count only once all ``size`` are made, as quick runs would bias them."""

    searches: tuple[Search, ...]
    size: int
    runs: tuple[Run, ...] = ()

    @classmethod
    def from_lists(cls, stored: Sequence[Any]) -> "Batch":
        """Read one back from JSON, which has turned every tuple into a list."""
        searches, size, runs = stored
        return cls(tuple(Search(*search) for search in searches), size, tuple(map(Run.from_lists, runs)))


def findings_of(batches: Sequence[Batch]) -> Findings:
    """The findings of each search. A search that was begun afresh with more effort replaces the old one."""
    everything: dict[Search, list[Finding]] = {}
    for batch in batches:
        for place, search in enumerate(batch.searches):
            everything.setdefault(search, []).extend(run.findings[place] for run in batch.runs)
    latest = {(search.score, search.group): search for search in everything}
    return {search: everything[search] for search in latest.values()}


def first_batch(experiment: Experiment, groups: int) -> Batch:
    """Begin with every score in every group."""
    scores = scores_for(experiment.detector)
    return Batch(tuple(Search(score, group) for group in range(groups) for score in scores), LEAST_RUNS)


def next_batch(experiment: Experiment, findings: Findings, part: Part) -> Batch:
    """More runs for this part of the BER, or a fresh start with more effort."""
    search = part.search
    if part.is_erratic and search.effort < MAX_EFFORT:
        search = search._replace(effort=search.effort + 1)
    entries = population_size(experiment, search.effort) * experiment.ensemble.n_rx * experiment.ensemble.n_tx
    wanted = int(GROWTH * len(findings.get(search, [])))
    return Batch((search,), max(min(wanted, ENTRIES_AT_ONCE // entries), LEAST_RUNS))

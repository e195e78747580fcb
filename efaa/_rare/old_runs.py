"""Reading the runs of splitting in a checkpoint of format 2, which does not say which search each run belongs to.

efaa 0.2.0 chose each search from the findings before it. So we make its choices again, by its own rules. A test checks
them against the choices that it made for some checkpoints.
"""

import math
from statistics import median

from efaa._base import Floats, Interval
from efaa._rare.estimate import LEAST_RUNS, RunBatch, bers, findings_of, interval, least_certain, next_batch, parts_of
from efaa._rare.groups import combinations
from efaa._rare.splitting import SplittingRun, SplittingTask
from efaa._simulation.simulator import Simulator


def in_batches(runs: list[SplittingRun], simulator: Simulator, task: SplittingTask) -> list[RunBatch]:
    """Sort the runs into batches, the last of which may be unfinished. ``task`` is that of the first batch."""
    link = simulator.link
    known = task.known_ber
    done = 0

    def distance(batch: RunBatch) -> float:
        """How unlike the next stored run is to the first of this batch, in its cost and its two kinds of error."""
        trial = task._replace(searches=batch.searches, known_ber=known)
        (again,) = trial.run(simulator, range(done, done + 1))
        stored = runs[done]
        one = again.findings[0]
        other = stored.findings[0]
        errors = abs(one.slight - other.slight) + abs(one.gross - other.gross)
        cost = abs(math.log(again.detections / stored.detections))
        return cost + errors / known

    batches = []
    batch = RunBatch(task.searches, LEAST_RUNS, [])
    while True:
        batches.append(batch._replace(runs=runs[done : done + batch.size]))
        done += batch.size
        if done >= len(runs):
            return batches

        findings = findings_of(batches)
        medians = [median(bers(found)) for found in findings.values()]
        scale = max(known, *medians)
        parts = parts_of(link, findings, scale, ruled_out=1 / combinations(link), interval_of=_interval)
        known = max(sum(part.interval.ber for part in parts), task.known_ber)
        batch = next_batch(link, findings, least_certain(parts))

        # Once its interval was narrow enough, that release turned to any large part with few runs. The checkpoint
        # does not say how narrow that was, so only the run itself can tell. Another processor can break a tie between
        # scores differently, so we take the search that comes nearest to repeating it.
        few = [part for part in parts if part.interval.ber > known / 5 and len(findings[part.search]) < 8]
        other = next_batch(link, findings, few[0]) if few else batch
        if other != batch:
            batch = min(batch, other, key=distance)


def _interval(values: Floats, resolution: float, least_variance: float) -> Interval:
    """That release also took the runs' variance to be at least that of the sample."""
    sample_variance = values.var(ddof=1) / (values.mean() + resolution) ** 2
    return interval(values, resolution, max(sample_variance, least_variance))

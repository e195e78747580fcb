"""Checkpoints of splitting in format 2. Release 0.2.0 wrote those in stored/0.2.0-runs; never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import efaa
from efaa import Rayleigh
from efaa._simulation import estimate, groups, schedule
from efaa._simulation.plan import Plan
from efaa._simulation.splitting import Run, Splitting

STORED = Path(__file__).parents[1] / "stored" / "0.2.0-runs"
FIVE = {"iterations": 5}
MADE_WITH = {
    "two-groups": (np.ones((40, 1, 1)), 14, {"detector": "zf"}),  # relative_error=3, which changed the runs' order
    "loose": (Rayleigh(6, 2), 24, FIVE),  # relative_error=3
    "tight": (Rayleigh(6, 2), 24, FIVE),  # relative_error=0.3
    "cut": (Rayleigh(6, 2), 24, FIVE),  # relative_error=0.1, and max_vectors=150000 ended it
    "stack": (Rayleigh(6, 2).draw(40), 19, {"detector": "zf"}),  # relative_error=0.3
    "bpstack": (Rayleigh(6, 2).draw(40), 19, FIVE),  # relative_error=0.6
}


def header(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].item())


@pytest.mark.parametrize(
    "name", ["two-groups", *(pytest.param(name, marks=pytest.mark.slow) for name in list(MADE_WITH)[1:])]
)
def test_every_run_is_kept_and_given_to_the_search_that_made_it(name, tmp_path):
    channel, snr_db, options = MADE_WITH[name]
    path = shutil.copy(STORED / f"{name}.npz", tmp_path)
    old = [Run.from_lists(run) for run in header(path)["runs"][0]]
    efaa.simulate_rare(channel, snr_db, relative_error=3, checkpoint=path, **options)
    batches = [schedule.Batch.from_lists(batch) for batch in header(path)["batches"][0]]
    assert [run for batch in batches for run in batch.runs][: len(old)] == old

    settings = {"modulation": "qpsk", "iterations": options.get("iterations", 20), "damping": None}
    plan = Plan.checked(channel, snr_db, options.get("detector", "bp"), "paper", 0, **settings)
    grouping, number = groups.Groups(groups.matrix_groups(plan.experiment), []), 0
    for place, batch in enumerate(batches):  # a run of another search would find something quite different
        known = max(estimate.rough_ber(schedule.findings_of(batches[:place])), 1e-16)
        task = Splitting(plan.experiment, plan.noise_variances[0], grouping, batch.searches, known, 10**9)
        (again,) = task.run(range(number, number + 1))
        found, stored = ([each.slight + each.gross for each in run.findings] for run in (again, batch.runs[0]))
        np.testing.assert_allclose(found, stored, rtol=1e-6, atol=0.005 * known)
        number += batch.size


@pytest.mark.slow
def test_runs_that_missed_a_lone_failure_stay_in_the_file_but_do_not_count(tmp_path):
    """That release found no errors here. Trying all 32,768 vectors of symbols with detect gives 8.14e-6."""
    path = shutil.copy(STORED / "lone.npz", tmp_path)
    result = efaa.simulate_rare(Rayleigh(14, 15).draw(1, 2)[0], 100, modulation="bpsk", seed=8, checkpoint=path)
    assert result.ber.item() == pytest.approx(8.14e-6, rel=0.01) and not result.doubtful.item()
    assert header(path)["runs"] == header(STORED / "lone.npz")["runs"]

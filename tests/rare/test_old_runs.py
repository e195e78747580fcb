"""Checkpoints of splitting in format 2. Release 0.2.0 wrote those in stored/0.2.0-runs; never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import efaa
from efaa import Rayleigh
from efaa._rare.splitting import FailureSearch, SplittingTask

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

# The search of each batch after the first, as that release chose them when it resumed these files.
SETTLING, MARGIN = FailureSearch("settling", 0), FailureSearch("margin", 0)
CHOSEN = {
    "two-groups": [MARGIN, FailureSearch("margin", 1)],
    "loose": [SETTLING],
    "tight": [SETTLING] * 7,
    "cut": [SETTLING] * 3,
    "stack": [MARGIN] * 5,
    "bpstack": [FailureSearch("settling", 0, effort=1)] * 2 + [MARGIN],
}


def header(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].item())


def check_resuming(name, folder):
    channel, snr_db, options = MADE_WITH[name]
    path = shutil.copy(STORED / f"{name}.npz", folder)
    (old,) = header(path)["runs"]
    efaa.simulate_rare(channel, snr_db, relative_error=3, checkpoint=path, **options)
    (batches,) = header(path)["batches"]
    assert [run for _, _, runs in batches for run in runs][: len(old)] == old
    assert [FailureSearch(*searches[0]) for searches, _, _ in batches[1:]][: len(CHOSEN[name])] == CHOSEN[name]


@pytest.mark.parametrize("name", MADE_WITH)
def test_every_run_is_kept_and_given_to_the_search_that_made_it(name, tmp_path):
    check_resuming(name, tmp_path)


def test_a_processor_that_cannot_repeat_a_run_exactly_still_finds_its_search(tmp_path, monkeypatch):
    exact = SplittingTask.run

    def a_little_off(*arguments):
        return [
            run._replace(findings=[each._replace(slight=1.01 * each.slight) for each in run.findings])
            for run in exact(*arguments)
        ]

    monkeypatch.setattr(SplittingTask, "run", a_little_off)
    check_resuming("two-groups", tmp_path)


@pytest.mark.slow
def test_runs_that_missed_a_lone_failure_stay_in_the_file_but_do_not_count(tmp_path):
    """That release found no errors here. Trying all 32,768 vectors of symbols with detect gives 8.14e-6."""
    path = shutil.copy(STORED / "lone.npz", tmp_path)
    result = efaa.simulate_rare(Rayleigh(14, 15).draw(1, 2)[0], 100, modulation="bpsk", seed=8, checkpoint=path)
    assert result.ber.item() == pytest.approx(8.14e-6, rel=0.01) and not result.doubtful.item()
    assert header(path)["runs"] == header(STORED / "lone.npz")["runs"]

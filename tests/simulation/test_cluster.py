import json
import os
import signal
from concurrent.futures import Executor

import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import efaa

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster, Client(cluster) as c:
        yield c


def test_the_command_gives_the_counts_of_a_local_run(client, cli):
    words = "simulate --antennas 16x16 --snr-db 4,9 --format json"
    with get_task_stream(client) as tasks:
        remote = cli(f"{words} --scheduler {client.scheduler.address}")
    assert tasks.data and json.loads(remote.out) == json.loads(cli(words).out)


def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    executor, before = client.get_executor(pure=False), set(client.run(os.getpid).values())

    class Killing(Executor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted == 10:
                os.kill(min(before), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            return executor.submit(*arguments)

    arguments, options = (efaa.Rayleigh(32, 32).draw(9), [6, 9]), {"min_errors": None, "max_vectors": 5000}
    killing = Killing()
    result = efaa.simulate(*arguments, executor=killing, workers=2, checkpoint=tmp_path / "sweep", **options)
    assert killing.submitted > 20 and min(before) not in client.run(os.getpid).values()
    xr.testing.assert_identical(result, efaa.simulate(*arguments, **options))


def test_a_malformed_address_gets_one_line(cli):
    failed = cli("simulate --antennas 4x4 --snr-db 4 --scheduler nonsense://", status=2)
    assert failed.err.count("\n") == 1 and "nonsense" in failed.err

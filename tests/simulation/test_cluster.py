import json
import os
import signal
import subprocess
import sys
import time
import warnings
from argparse import Namespace
from collections import Counter

import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import efaa
from efaa._cli.cluster import cluster
from efaa._link.link import Link
from tests.long_runs import saved_vectors

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as local, Client(local) as c:
        c.amm.stop()  # every two seconds, Dask's memory manager would drop the copies on workers that happen to be idle
        yield c


def test_the_command_gives_the_counts_of_a_local_run(client, cli):
    words = "simulate --antennas 16x16 --snr-db 4,9 --format json"
    with get_task_stream(client) as tasks:
        remote = cli(f"{words} --scheduler {client.scheduler.address}")
    assert tasks.data and json.loads(remote.out) == json.loads(cli(words).out)


def test_a_stack_goes_once_to_each_worker_and_all_of_them_work(client, monkeypatch):
    stack, options = efaa.Rayleigh(32, 32).draw(1000), {"min_errors": None, "max_vectors": 10_000}
    pickled = []
    monkeypatch.setattr(Link, "__getstate__", lambda link: pickled.append(1) or vars(link))
    client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
    with get_task_stream(client) as tasks, warnings.catch_warnings(action="error", category=UserWarning):
        result = efaa.simulate(stack, [6, 9], executor=client.get_executor(pure=False), workers=2, **options)
    assert 0 < len(pickled) <= 3 and len(tasks.data) > 20  # Dask pickles it to name it, to try it and to send it
    copies = client.run(
        lambda dask_worker: [key for entry in dask_worker.transfer_incoming_log for key in entry["keys"]]
    )
    assert sum(str(key).startswith("simulator") for keys in copies.values() for key in keys) == 1
    assert min(Counter(task["worker"] for task in tasks.data).values()) > len(tasks.data) / 5
    xr.testing.assert_identical(result, efaa.simulate(stack, [6, 9], **options))


def test_no_task_runs_on_a_worker_that_the_executor_leaves_out(client):
    for allowed in client.nthreads():
        with get_task_stream(client) as tasks:
            efaa.simulate(efaa.Rayleigh(4, 4).draw(3), 6, executor=client.get_executor(workers=[allowed]), workers=1)
        assert {task["worker"] for task in tasks.data} == {allowed}


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_midway_change_nothing(client, tmp_path, monkeypatch, victims):
    client.wait_for_workers(2)
    executor, doomed = client.get_executor(pure=False), sorted(client.run(os.getpid).values())[:victims]
    submit, submitted = executor.submit, []

    def submit_and_kill(*arguments):
        submitted.append(1)
        for pid in doomed if len(submitted) == 10 else []:
            os.kill(pid, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        return submit(*arguments)

    monkeypatch.setattr(executor, "submit", submit_and_kill)  # it is still Dask's own executor
    arguments, options = (efaa.Rayleigh(32, 32).draw(9), [6, 9]), {"min_errors": None, "max_vectors": 5000}
    result = efaa.simulate(*arguments, executor=executor, workers=2, checkpoint=tmp_path / "sweep", **options)
    assert len(submitted) > 20 and not set(doomed) & set(client.run(os.getpid).values())
    xr.testing.assert_identical(result, efaa.simulate(*arguments, **options))


@pytest.mark.parametrize("address", ["nonsense://", "tcp://127.0.0.1:nonsense"])
def test_a_malformed_address_gets_one_line(cli, address):
    failed = cli("simulate --antennas 4x4 --snr-db 4 --scheduler", address, status=2)
    assert failed.err.count("\n") == 1 and "nonsense" in failed.err


def command(words, *more):
    return subprocess.Popen([sys.executable, "-m", "efaa", *words.split(), *more], stdout=-1, stderr=-1, text=True)


def test_early_stops_print_nothing(client):
    process = command(f"simulate --antennas 16x16 --snr-db 0:0.25:8 --scheduler {client.scheduler.address}")
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0 and len(out.splitlines()) == 34 and err == ""


SCHEDULER = """
import time
from distributed import LocalCluster
options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "protocol": "tcp"}
cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options)
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""


@pytest.fixture
def scheduler():
    """A scheduler and its worker, in one process that the test may kill."""
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as process:
        process.address = process.stdout.readline().strip()
        yield process
        process.kill()


def test_a_lost_scheduler_ends_the_command_with_one_line_and_a_checkpoint(scheduler, tmp_path, cli):
    words, path = "simulate --antennas 16x16 --snr-db 4 --min-errors none --format csv", tmp_path / "sweep"
    process = command(f"{words} --max-vectors 1e9 --scheduler {scheduler.address} --checkpoint", path)
    while process.poll() is None and not (path.exists() and saved_vectors(path)):
        time.sleep(0.05)
    scheduler.kill()
    _, err = process.communicate(timeout=300)
    assert process.returncode == 2 and err.count("\n") == 1 and "was lost" in err and "the same command resumes" in err
    words += f" --max-vectors {saved_vectors(path) + 1000}"
    assert cli(f"{words} --checkpoint", path).out == cli(words).out


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_scheduler_that_falls_silent_is_given_up(scheduler, monkeypatch):
    monkeypatch.setattr("efaa._simulation.workers.SILENCE_SECONDS", 1)
    with Client(scheduler.address, set_as_default=False) as silent:
        scheduler.send_signal(signal.SIGSTOP)  # its connections stay open, so no future ever ends
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            efaa.simulate([[1]], 0, executor=silent.get_executor())
        scheduler.send_signal(signal.SIGCONT)


def test_a_cluster_without_workers_is_said_to_have_none():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=0, **options) as empty,
        pytest.warns(UserWarning, match="no workers yet"),
        cluster(Namespace(scheduler=empty.scheduler_address, progress=False)) as given,
    ):
        assert given["workers"] == 1


def test_block_errors_are_measured_there_as_here(client, cli):
    words = "design --antennas 4x2 --code 5g --length 200 --rate 1/2 --bler 0.3 --format json"
    with get_task_stream(client) as tasks:
        remote = cli(f"{words} --scheduler {client.scheduler.address}")
    assert tasks.data and json.loads(remote.out) == json.loads(cli(words).out)

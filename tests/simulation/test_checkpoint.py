import errno
import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import efaa
from efaa._simulation.simulator import Simulator
from tests.long_runs import listen, saved_vectors

STORED = Path(__file__).parents[1] / "stored"


def run(channel=efaa.Rayleigh(16, 16), snr_db=(3, 9), **options):  # noqa: B008 (it is frozen)
    return efaa.simulate(channel, snr_db, **{"iterations": 4, "min_errors": None, "max_vectors": 1300} | options)


@pytest.fixture
def path(tmp_path):
    run(checkpoint=tmp_path / "sweep")
    return tmp_path / "sweep"


def test_more_vectors_extend_a_run_without_repeating_it(path, monkeypatch):
    expected, starts, original = run(max_vectors=2500), [], Simulator.run
    monkeypatch.setattr(Simulator, "run", lambda *a: starts.extend(a[-1]) or original(*a))
    xr.testing.assert_identical(run(max_vectors=2500, checkpoint=path), expected)
    assert min(starts) == 1024


def test_more_errors_extend_a_run(tmp_path):
    for errors in (500, 500, 4000):
        options = {"min_errors": errors, "max_vectors": 20_000}
        xr.testing.assert_identical(run(checkpoint=tmp_path / "sweep", **options), run(**options))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_command_resumes_exactly(tmp_path, name, cli):
    path = tmp_path / "sweep"
    words = "simulate --antennas 32x32 --snr-db 7 --iterations 5 --min-errors none --format json"
    command = [sys.executable, "-m", "efaa", *words.split(), "--max-vectors", "1e9", "--checkpoint", path]

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while process.poll() is None and not (path.exists() and saved_vectors(path)):
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
        message = process.stderr.read()
    if name == "SIGINT":
        assert process.returncode == 130 and message == "efaa: interrupted: the same command resumes\n"
    assert saved_vectors(path) > 0
    words += f" --max-vectors {saved_vectors(path) + 1000}"
    assert json.loads(cli(f"{words} --checkpoint", path).out) == json.loads(cli(words).out)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed=0, not 1"),
        ({"iterations": 5}, "iterations=4, not 5"),
        ({"snr_db": [3, 10]}, "snr_db="),
        ({"damping": 0.1}, "damping="),
        ({"detector": "ep"}, "detector="),
        ({"modulation": "bpsk"}, "modulation="),
        ({"snr_definition": "ebn0"}, "snr_definition="),
        ({"channel": efaa.Rayleigh(16, 16, 0.1)}, "correlation="),
        ({"channel": np.eye(16)}, "channel="),
        ({"max_vectors": 600}, "gone past"),
        ({"min_errors": 1}, "gone past"),
    ],
)
def test_other_parameters_are_refused(path, change, cause):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        run(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_another_matrix_of_the_same_size_is_refused(tmp_path):
    run([[1, 2]], checkpoint=tmp_path / "sweep")
    with pytest.raises(ValueError, match="channel_sha256"):
        run([[2, 1]], checkpoint=tmp_path / "sweep")


def test_damage_is_refused_or_harmless(path):
    whole, expected, refused = path.read_bytes(), run(), 0
    flips = [whole[:k] + bytes([whole[k] ^ 16]) + whole[k + 1 :] for k in range(0, len(whole), len(whole) // 40)]
    for damaged in [b"", b"my thesis", whole[: len(whole) // 2], whole[:-30], *flips]:
        path.write_bytes(damaged)
        try:
            result = run(checkpoint=path)
        except ValueError as error:
            assert "damaged" in str(error) and path.read_bytes() == damaged
            refused += 1
        else:  # the flip hit a field that the archive does not use, such as a date
            xr.testing.assert_identical(result, expected)
    assert refused > 30


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "sweep.npz", header=json.dumps({"format_version": 6}))
    with pytest.raises(ValueError, match="needs a newer efaa"):
        run(checkpoint=tmp_path / "sweep.npz")


def test_other_draws_are_noticed(path, tmp_path, monkeypatch):
    before, old = path.read_bytes(), shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    monkeypatch.setattr(np.random, "SFC64", np.random.PCG64)
    with pytest.raises(ValueError, match=f"other random draws than ours: it was made with NumPy {np.__version__}"):
        run(checkpoint=path)
    assert path.read_bytes() == before
    with pytest.warns(UserWarning, match="may come from other random draws") as caught:
        run(checkpoint=old)
    assert caught[0].filename == __file__


def test_a_full_disk_loses_nothing(path, monkeypatch):
    def write_a_little(file, **_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", write_a_little)
    with pytest.raises(OSError, match="No space left"):
        run(checkpoint=path, max_vectors=5000)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_private_checkpoint_stays_private(path):
    path.chmod(0o600)
    run(checkpoint=path, max_vectors=3000)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_second_run_is_refused_while_the_first_holds_the_checkpoint(path, monkeypatch):
    """Otherwise the first would later save its few vectors over the second's many."""
    refusals, original = [], Simulator.run

    def start_another(*arguments):
        monkeypatch.setattr(Simulator, "run", original)
        refusals.append(pytest.raises(ValueError, run, checkpoint=path, max_vectors=9000))
        return original(*arguments)

    monkeypatch.setattr(Simulator, "run", start_another)
    run(checkpoint=path, max_vectors=2000, workers=1)
    assert "in use by another run" in str(refusals[0].value) and list(path.parent.iterdir()) == [path]
    xr.testing.assert_identical(run(checkpoint=path, max_vectors=9000), run(max_vectors=9000))


FORKING = """
import concurrent.futures, multiprocessing, sys, efaa
pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
options = {"iterations": 4, "min_errors": None, "max_vectors": 10**12, "executor": pool, "checkpoint": sys.argv[1]}
efaa.simulate(efaa.Rayleigh(16, 16), [3, 9], **options)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_suspended_run_keeps_its_lock_and_a_killed_one_does_not_though_its_workers_live_on(tmp_path):
    path = tmp_path / "sweep"
    with subprocess.Popen([sys.executable, "-c", FORKING, path], start_new_session=True) as process:
        try:
            while process.poll() is None and not (path.exists() and saved_vectors(path)):
                time.sleep(0.05)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(ValueError, match="in use by another run"):
                run(checkpoint=path)
            process.kill()
            process.wait()
            more = saved_vectors(path) + 100
            xr.testing.assert_identical(run(checkpoint=path, max_vectors=more), run(max_vectors=more))
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def test_a_missing_folder_fails_before_the_work(tmp_path):
    with pytest.raises(OSError, match="cannot write checkpoint"):
        run(checkpoint=tmp_path / "missing" / "sweep", max_vectors=10**15)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_files_of_format_1_still_open(tmp_path):
    """The stored files came from run(checkpoint=...) and its to_netcdf. Never regenerate them."""
    path = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    stored = xr.load_dataset(STORED / "result-1.nc")
    xr.testing.assert_allclose(run(checkpoint=path)[list(stored)], stored)
    xr.testing.assert_identical(run(checkpoint=path, max_vectors=2000), run(max_vectors=2000))

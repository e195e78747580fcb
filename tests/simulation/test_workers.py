import builtins
import multiprocessing
import os
import sys
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from queue import Queue
from threading import Event
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be counted)
import xarray as xr
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import efaa
from efaa._base.threads import core_count
from efaa._detectors.ep import ExpectationPropagation
from efaa._simulation import simulator


@pytest.mark.slow
def test_a_process_pool_gives_the_same_result():
    arguments = efaa.Rayleigh(16, 16).draw(5), [5, 9]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(efaa.simulate(*arguments, executor=pool), efaa.simulate(*arguments))


@pytest.mark.slow
def test_a_process_pool_that_cannot_import_a_notebooks_detector_says_what_to_do(monkeypatch):
    names = {"__name__": "__main__"}
    exec("def matched(h, y, noise_variance): return y.real\nnameless = lambda h, y, noise_variance: y.real", names)
    monkeypatch.setattr(sys.modules["__main__"], "matched", names["matched"], raising=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for name in "nameless", "matched":  # the first cannot be sent, and the second cannot be received
            with pytest.raises(ValueError, match="Put the detector in a module, or use threads .* or Dask"):
                efaa.simulate([[1]], 3, modulation="bpsk", detector=names[name], executor=pool)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.skipif(not blas_threads(), reason="threadpoolctl cannot control this BLAS, such as Apple's Accelerate")
def test_a_task_limits_blas_itself_and_then_restores_it(monkeypatch):
    class Elsewhere(Executor):
        def submit(self, function, *arguments):
            future = Future()
            with threadpool_limits(2):  # as a fresh process has it
                future.set_result(function(*arguments))
                after.update(blas_threads())
            return future

    during, after, original = set(), set(), ExpectationPropagation.llr
    monkeypatch.setattr(ExpectationPropagation, "llr", lambda *a: during.update(blas_threads()) or original(*a))
    efaa.simulate(efaa.Rayleigh(16, 16), 9, detector="lmmse", executor=Elsewhere())
    assert during == {1} and after == {2}


def test_a_blas_that_cannot_be_limited_is_left_alone(monkeypatch):
    expected = efaa.simulate(efaa.Rayleigh(4, 4), 9, detector="lmmse")
    monkeypatch.setattr("efaa._base.threads._libraries", lambda: ThreadpoolController().select(user_api="none"))
    xr.testing.assert_identical(efaa.simulate(efaa.Rayleigh(4, 4), 9, detector="lmmse"), expected)


def test_a_worker_that_draws_differently_is_refused(monkeypatch, tmp_path):
    class Elsewhere(Executor):
        def submit(self, function, *arguments):
            future = Future()
            with monkeypatch.context() as there:
                there.setattr(np.random, "SFC64", np.random.PCG64)
                future.set_result(function(*arguments))
            return future

    with pytest.raises(ValueError, match="a worker with NumPy .* draws other random numbers"):
        efaa.simulate([[1]], 0, executor=Elsewhere())


@pytest.mark.parametrize(
    ("status", "cancels", "error", "cause"),
    [
        ("running", True, ConnectionError, "cancelled our work"),
        ("closed", False, ConnectionError, "scheduler was lost"),
        ("running", False, RuntimeError, "its own fault"),
    ],
)
def test_a_cluster_that_takes_no_work_says_why(status, cancels, error, cause):
    class ClientExecutor(Executor):
        __module__ = "distributed.cfexecutor"  # where Dask has its own
        _client = Mock(status=status)
        _kwargs = {}

        def submit(self, *_):
            if not cancels:
                raise RuntimeError("its own fault")
            future = Future()
            future.cancel()
            future.set_running_or_notify_cancel()  # as Dask does
            return future

    with pytest.raises(error, match=cause):
        efaa.simulate([[1]], 0, executor=ClientExecutor())


def test_after_ctrl_c_a_long_batch_stops_at_its_next_part(monkeypatch):
    original, started, interrupted, ended = simulator.Simulator.run, Event(), Event(), Queue()

    def run(*arguments):
        if arguments[-1].start == 0:
            started.wait(60)
            raise KeyboardInterrupt
        started.set()
        interrupted.wait(60)
        try:
            ended.put(original(*arguments))
        except CancelledError:
            ended.put("stopped")

    monkeypatch.setattr(simulator.Simulator, "run", run)
    with pytest.raises(KeyboardInterrupt):
        efaa.simulate(efaa.Rayleigh(8, 8), 8, iterations=130, workers=2)
    interrupted.set()
    assert ended.get(timeout=60) == "stopped"


def test_the_fingerprint_sees_the_batch_size(monkeypatch):
    usual, original = simulator.fingerprint(), simulator._batch_size
    monkeypatch.setattr(simulator, "_batch_size", lambda entries: min(original(entries), 2048))
    assert simulator.fingerprint() != usual


def test_a_cpu_quota_limits_the_threads(monkeypatch, tmp_path):
    quota, real_open, real_exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists
    (tmp_path / "cpu.max").write_text("300000 100000\n")
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or real_exists(path))
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: real_open(tmp_path / "cpu.max" if path == quota else path, *a, **k)
    )
    assert core_count() == 3

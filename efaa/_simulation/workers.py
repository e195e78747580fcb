"""Running batches in parallel, and getting them back in order."""

import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager, nullcontext
from functools import partial
from pickle import PicklingError
from typing import Any

import numpy as np

from efaa._base import InputError, ProgressBar, core_count, progress_bar, serial_blas, thread_pool
from efaa._simulation.checkpoint import locked
from efaa._simulation.settings import Settings
from efaa._simulation.simulator import fingerprint

SILENCE_SECONDS = 30  # a Dask scheduler that does not answer for this long is lost

Job = Callable[..., list[Any]]  # takes the simulator, any arguments and a range, and gives a result for each start


class Workers:
    """An executor that runs ``size`` tasks at once. A ``borrowed`` one may be far away, and installed differently.

    The ``simulator`` goes to every task. It is a ``Simulator``, or anything else with a ``link``.
    """

    def __init__(self, simulator: Any, executor: Any, size: int, borrowed: bool, bar: ProgressBar) -> None:
        self.bar = bar
        self._executor = executor
        self._size = size
        self._draws = fingerprint() if borrowed else None
        self._most_pieces = 16 if borrowed else 1  # in one task
        self._dask = executor._client if type(executor).__module__.startswith("distributed") else None
        self._sent: Any = simulator
        if self._dask and not simulator.link.is_rayleigh:
            # Given matrices would travel with every task. As a task's result they are sent only once, and unlike
            # scattered data they outlive any worker. Dask's warning of a large task is meant for those that repeat.
            options = executor._kwargs  # such as the workers that it may use
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                self._sent = self._dask.submit(lambda: simulator, key=f"simulator-{uuid.uuid4()}", **options)

    def in_order(self, job: Job, arguments: list[Any], starts: range) -> Generator[Any]:
        """Yield the result of the piece at each of ``starts``, running a little ahead.

        The lead, and the pieces in a task, grow with the work done. So an early stop wastes little, and a long
        run keeps every worker busy. A caller stops early by dropping the generator.
        """
        pending: deque[Future[list[Any]]] = deque()
        done = 0
        try:
            while starts or pending:
                lead = self._size + min(done // 2, self._size)
                pieces = min(1 + done // (4 * self._size), self._most_pieces)
                while starts and len(pending) < lead:
                    pending.append(self._submit(job, [*arguments, starts[:pieces]]))
                    starts = starts[pieces:]
                results = self._result(pending.popleft())
                done += len(results)
                yield from results
        finally:
            if not self._draws:  # Dask prints a traceback if a task is cancelled just as it ends
                for future in pending:
                    future.cancel()

    def _submit(self, job: Job, arguments: list[Any]) -> Future[list[Any]]:
        try:
            return self._executor.submit(partial(_run, self._draws, job, arguments), self._sent)
        except Exception:
            self._check_scheduler()
            raise

    def _result(self, future: Future[list[Any]]) -> list[Any]:
        while self._dask and not wait([future], timeout=2).done:
            self._check_scheduler()
        try:
            return future.result()
        except CancelledError:
            raise ConnectionError("the executor cancelled our work, or its scheduler was lost") from None

    def _check_scheduler(self) -> None:
        """Dask's futures can stay pending for ever when the scheduler dies, so we ask after it."""
        if self._dask is None:
            return
        try:
            if self._dask.status != "running":
                raise ConnectionError
            self._dask.sync(self._dask.scheduler.ncores, callback_timeout=SILENCE_SECONDS)
        except Exception:
            raise ConnectionError("the Dask scheduler was lost") from None


def _run(draws: str | None, job: Job, arguments: list[Any], simulator: Any) -> list[Any]:
    """One task. ``draws`` is the fingerprint of a caller that may be installed differently."""
    if draws and fingerprint() != draws:
        cause = f"a worker with NumPy {np.__version__} draws other random numbers than this process"
        raise InputError(f"{cause}, so its counts would differ; install the same efaa and NumPy everywhere")
    with serial_blas():
        return job(simulator, *arguments)


@contextmanager
def open_workers(simulator: Any, settings: Settings, total: int | None = None) -> Iterator[Workers]:
    """The caller's executor, which is left open, or else threads of our own.

    They have a progress bar for a ``total`` of vectors, and keep other runs from the checkpoint.
    """
    size = settings.workers or core_count()
    executor = settings.executor
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be a concurrent.futures.Executor or None; got {executor!r}")
    try:
        with (
            locked(settings.checkpoint),
            progress_bar(settings.progress, "starting", total, " vectors") as bar,
            serial_blas(),
            thread_pool(size) if executor is None else nullcontext(executor) as pool,
        ):
            yield Workers(simulator, pool, size, executor is not None, bar)
    except (BrokenExecutor, PicklingError) as error:
        if not callable(settings.detector):
            raise
        raise InputError(
            "the process pool could not run the detector. Its processes must import that by name, which they cannot do "
            "from a notebook. Put the detector in a module, or use threads (leave out executor) or Dask"
        ) from error

"""Running batches in parallel, and getting them back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, ClassVar

import numpy as np

from efaa._base import checks as check
from efaa._base.threads import core_count, serial_blas, thread_pool
from efaa._simulation.experiment import Experiment, fingerprint
from efaa._simulation.tally import Tally

SILENCE_SECONDS = 30  # a Dask scheduler that does not answer for this long is lost

Run = Callable[[range], list[Any]]  # gives a result for each start in the range


class Workers:
    """Threads of our own, which run ``count`` tasks at once."""

    most_pieces: ClassVar[int] = 1  # in one task

    def __init__(self, executor: Executor, count: int) -> None:
        self.executor, self.count = executor, count

    def in_order(self, run: Run, starts: range) -> Generator[Any, None, None]:
        """Yield the result of the piece at each of ``starts``, running a little ahead.

        The lead, and the pieces in a task, grow with the work done. So an early stop wastes little, and a long
        run keeps every worker busy.
        """
        pending: deque[Future[list[Any]]] = deque()
        pieces_sent = tasks_received = 0
        try:
            while pending or pieces_sent < len(starts):
                lead = self.count + min(tasks_received // 2, self.count)
                while pieces_sent < len(starts) and len(pending) < lead:
                    pieces = min(1 + pieces_sent // (4 * self.count), self.most_pieces)
                    first = starts[pieces_sent]
                    task = range(first, min(first + pieces * starts.step, starts.stop), starts.step)
                    pending.append(self._submit(run, task))
                    pieces_sent += len(task)
                yield from self._result(pending[0])
                pending.popleft()
                tasks_received += 1
        finally:
            for future in pending:
                self._abandon(future)

    def tallies(
        self, experiment: Experiment, noise_variance: float, vectors: int, tally: Tally | None = None
    ) -> Generator[Tally, None, None]:
        """Count up to this many vectors, from the start or from a ``tally``. Yield the total after each piece."""
        tally = tally or Tally.empty(experiment.detector.iterations, experiment.width)
        starts = range(tally.vectors, vectors, experiment.piece_size)
        with closing(self.in_order(partial(experiment.run, noise_variance), starts)) as pieces:
            for piece in pieces:
                tally += piece
                yield tally

    def _submit(self, run: Run, task: range) -> Future[list[Any]]:
        return self.executor.submit(run, task)

    def _result(self, future: Future[list[Any]]) -> list[Any]:
        return future.result()

    def _abandon(self, future: Future[list[Any]]) -> None:
        future.cancel()


class _Borrowed(Workers):
    """The caller's executor, whose workers may be far away and installed differently."""

    most_pieces = 16

    def __init__(self, executor: Executor, count: int) -> None:
        super().__init__(executor, count)
        self._fingerprint = fingerprint()

    def _submit(self, run: Run, task: range) -> Future[list[Any]]:
        return self.executor.submit(_run_if_alike, run, task, self._fingerprint, np.__version__)

    def _abandon(self, future: Future[list[Any]]) -> None:
        """Let the task finish: Dask prints a traceback if one is cancelled just as it ends."""


def _run_if_alike(run: Run, task: range, expected: str, numpy_version: str) -> list[Any]:
    if fingerprint() != expected:
        raise ValueError(
            f"a worker with NumPy {np.__version__} draws other random numbers than this process, with NumPy "
            f"{numpy_version}, so its counts would differ; install the same efaa and NumPy everywhere"
        )
    return run(task)


class _Cluster(_Borrowed):
    """Dask's executor. Its futures can stay pending for ever when the scheduler dies, so we ask after it."""

    def _submit(self, run: Run, task: range) -> Future[list[Any]]:
        try:
            return super()._submit(run, task)
        except Exception:
            self._check_scheduler()
            raise

    def _result(self, future: Future[list[Any]]) -> list[Any]:
        while not future.done():
            if not wait([future], timeout=2).done:
                self._check_scheduler()
        try:
            return future.result()
        except CancelledError:
            raise ConnectionError("the Dask scheduler was lost, or it cancelled our work") from None

    def _check_scheduler(self) -> None:
        executor: Any = self.executor
        client = executor._client
        try:
            if client.status != "running":
                raise ConnectionError
            client.sync(client.scheduler.ncores, callback_timeout=SILENCE_SECONDS)
        except Exception:
            raise ConnectionError("the Dask scheduler was lost") from None


@contextmanager
def hired(workers: int | None, executor: Executor | None) -> Iterator[Workers]:
    """The caller's executor, which is left open, or else threads of our own."""
    count = core_count() if workers is None else check.integer("workers", workers, 1, 100_000)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None; got {executor!r}")
    with serial_blas():
        if executor is None:
            with thread_pool(count) as threads:
                yield Workers(threads, count)
        else:
            is_dask = type(executor).__name__ == "ClientExecutor" and hasattr(executor, "_client")
            yield (_Cluster if is_dask else _Borrowed)(executor, count)

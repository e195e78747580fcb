"""Running batches in parallel, and getting them back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from efaa._base import checks as check
from efaa._base.threads import core_count, serial_blas
from efaa._simulation.tally import Tally


@dataclass(frozen=True)
class Workers:
    """An executor that runs ``count`` tasks at once, each of up to ``most_batches``."""

    executor: Executor
    count: int
    most_batches: int

    def in_order(self, run: Callable[[range], list[Tally]], starts: range) -> Generator[Tally, None, None]:
        """Yield the tally of the batch at each of ``starts``, running a little ahead.

        The lead, and the batches in a task, grow with the work done. So an early stop wastes little, and a long
        run keeps every worker busy.
        """
        pending: deque[Future[list[Tally]]] = deque()
        batches_sent = tasks_received = 0
        try:
            while pending or batches_sent < len(starts):
                lead = self.count + min(tasks_received // 2, self.count)
                while batches_sent < len(starts) and len(pending) < lead:
                    batches = min(1 + batches_sent // (4 * self.count), self.most_batches)
                    first = starts[batches_sent]
                    task = range(first, min(first + batches * starts.step, starts.stop), starts.step)
                    pending.append(self.executor.submit(run, task))
                    batches_sent += len(task)
                yield from pending[0].result()
                pending.popleft()
                tasks_received += 1
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def hired(workers: int | None, executor: Executor | None) -> Iterator[Workers]:
    """The caller's executor, which is left open, or else threads of our own."""
    count = core_count() if workers is None else check.integer("workers", workers, 1, 100_000)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None; got {executor!r}")
    with serial_blas():
        if executor:
            yield Workers(executor, count, most_batches=16)  # a task may have far to travel
        else:
            with ThreadPoolExecutor(count) as threads:
                yield Workers(threads, count, most_batches=1)

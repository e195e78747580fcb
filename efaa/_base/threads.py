"""How many threads to use, and keeping BLAS from adding its own."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def core_count() -> int:
    """The number of cores that this process may use, within its affinity and any container's CPU quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that are not waited for after an error, so that Ctrl-C is answered at once."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> Any:
    """A context in which BLAS starts no threads of its own, which would only compete with ours.

    Some libraries limit a whole process and others one thread, so both a caller and its tasks enter it. Only one
    that finds no limit sets any, so that none puts back another's limit on leaving.
    """
    unlimited = any(library["num_threads"] != 1 for library in _libraries().info())
    return _libraries().limit(limits=1) if unlimited else nullcontext()

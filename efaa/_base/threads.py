"""How many threads to use, and keeping BLAS from adding its own."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_this_thread = threading.local()


def core_count() -> int:
    """The number of cores that this process may use, within its affinity and any container's CPU quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that are not waited for after an error, so that Ctrl-C is answered at once."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_this_thread, "abandoned", abandoned))
    try:
        yield pool
    except BaseException:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """End a long task whose :func:`thread_pool` was left by an error. Python would wait for it before it exits."""
    if hasattr(_this_thread, "abandoned") and _this_thread.abandoned.is_set():
        raise CancelledError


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

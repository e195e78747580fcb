"""How many threads to use, and keeping BLAS from adding its own."""

import os
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)

    return ThreadpoolController()


def serial_blas() -> Any:
    """A context in which BLAS starts no threads of its own, which would only compete with ours."""
    return _libraries().limit(limits=1, user_api="blas")

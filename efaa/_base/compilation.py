"""How the package compiles its loops, and spreads them over threads."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from threadpoolctl import ThreadpoolController


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that releases the GIL, and cache it on disk if any cache folder is writable.

    Numba tries ``NUMBA_CACHE_DIR``, the package's folder and the user's cache folder, in that order.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(nogil=True, error_model="numpy", cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return decorate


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

"""Argument checks. Each error names the argument, its value and what is allowed."""

import math
import numbers
import os
import re
import reprlib
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efaa._errors import InputError

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
FilePath: TypeAlias = str | os.PathLike[str]

MAX_ANTENNAS = 4096
MAX_ENTRIES = 2**26
MAX_INTEGER = 2**63 - 1
MAX_ITERATIONS = 10_000
MAX_SNR_DB = 300
DEFAULT_ITERATIONS = 20
METHODS = ("efaa", "mmse", "ep")


def spelling(name: str, value: object, allowed: Collection[str], **synonyms: str) -> str:
    """Return the allowed name that ``value`` means, whatever its letter case and punctuation."""
    meanings = {_bare(word): word for word in allowed} | synonyms
    if isinstance(value, str) and _bare(value) in meanings:
        return meanings[_bare(value)]
    raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {reprlib.repr(value)}")


def _bare(text: str) -> str:
    return re.sub(r"[-_/ ]", "", text.lower())


def flag(name: str, value: object) -> bool:
    """Return ``value`` if it is True or False. Text such as "no" would count as true."""
    if isinstance(value, int | np.bool_ | np.integer) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {reprlib.repr(value)}")


def path(name: str, value: object) -> Path:
    """Return ``value`` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path or None; got {reprlib.repr(value)}")
    return Path(value).expanduser().resolve()


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def integer(name: str, value: Any, low: int = 1, high: int = MAX_INTEGER) -> int:
    """Return ``value`` as an int from ``low`` to ``high``. A whole float, such as 1e6, passes."""
    if _is_number(value) and low <= value <= high and value == int(value):
        return int(value)
    span = f"of at least {low}"
    if high < MAX_INTEGER or (_is_number(value) and value > high):
        span = f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {span}; got {reprlib.repr(value)}")


def iterations(name: str, value: Any) -> int:
    """Return ``value`` as a number of iterations."""
    return integer(name, value, 1, MAX_ITERATIONS)


def real(name: str, value: Any, low: float, high: float, *, zero: bool = False) -> float:
    """Return ``value`` as a float strictly between ``low`` and ``high``, or as 0 if ``zero`` is set."""
    if _is_number(value) and (low < float(value) < high or (zero and value == 0)):
        return float(value)
    span = f"{'at least' if zero else 'above'} {low:g}"
    if high < math.inf:
        span += f" and below {high:g}"
    raise InputError(f"{name} must be a number {span}; got {reprlib.repr(value)}")


def array(value: ArrayLike, kinds: str, expected: str) -> Array:
    """Return ``value`` as an array of one of NumPy's ``kinds``, such as "iuf". An error says what was ``expected``."""
    try:
        found = np.asarray(value)
    except ValueError:
        raise InputError(f"{expected}; its rows differ in length: {reprlib.repr(value)}") from None
    if found.dtype.kind not in kinds:
        got = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else reprlib.repr(value)
        raise InputError(f"{expected}; got {got}")
    return found


def reals(name: str, value: ArrayLike, low: float = 0, high: float = math.inf) -> Floats:
    """Return ``value`` as an array of floats from ``low`` to ``high``, both included."""
    found = array(value, "iuf", f"{name} must be a real number or an array of them")
    outside = ~((found >= low) & (found <= high))
    if outside.any():
        raise InputError(f"{name} must lie from {low:g} to {high:g}; got {found[outside].flat[0]}")
    return found.astype(float)


def snr_points(snr_db: ArrayLike) -> Floats:
    """Return the SNRs of a sweep as a one-dimensional array."""
    points = np.atleast_1d(reals("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB))
    if points.ndim != 1 or points.size == 0:
        raise InputError(f"snr_db must be a number or a flat sequence of numbers; got {reprlib.repr(snr_db)}")
    return points


def sweep_size(points: int, iterations: int, limit: int) -> None:
    """Refuse a sweep whose result alone would fill the memory."""
    if points * iterations > limit:
        size = f"{points} SNRs times {iterations} iterations"
        raise InputError(f"the sweep is too large: {size}, where the limit is {limit:,}; ask for fewer of either")


def channel_size(draws: int, n_rx: int, n_tx: int) -> None:
    """Refuse a channel that is too large, before anything of its size is allocated."""
    if max(n_rx, n_tx) > MAX_ANTENNAS or draws * n_rx * n_tx > MAX_ENTRIES:
        limit = f"{MAX_ANTENNAS} antennas a side and {MAX_ENTRIES} entries in all"
        raise InputError(f"channel is too large: {draws} x {n_rx} x {n_tx} (draw, rx, tx); the limit is {limit}")


def require(extra: str, *modules: str) -> None:
    """Say what to install if an optional dependency is missing."""
    for module in modules:
        if find_spec(module) is None:
            install = f'Install efaa again with it, for example: pip install ".[{extra}]" in a clone'
            raise ModuleNotFoundError(f'this needs the "{extra}" extra ({module} is missing). {install}')

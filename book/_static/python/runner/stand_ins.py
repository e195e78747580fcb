"""What the page has in place of ``efaa`` and SciPy, which need compiled code."""

import importlib.util
import math
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def erf(x: ArrayLike) -> Any:
    """The error function of each number."""
    return _each(math.erf, x)


def erfc(x: ArrayLike) -> Any:
    """The complementary error function of each number."""
    return _each(math.erfc, x)


def _each(function: Callable[[float], float], x: ArrayLike) -> Any:
    numbers = np.asarray(x).astype(float, casting="same_kind")  # refuses complex ones
    values = np.fromiter(map(function, numbers.ravel().tolist()), float)
    return values.reshape(numbers.shape)[()]


def rel_entr(p: ArrayLike, q: ArrayLike) -> Any:
    """p ln(p/q), which is 0 where p is 0, and infinite where either is negative."""
    p = np.asarray(p, float)
    q = np.asarray(q, float)
    with np.errstate(all="ignore"):
        terms = p * (np.log(p) - np.log(q))
    terms = np.where((p == 0) & (q >= 0), 0.0, terms)
    return np.where((p < 0) | (q < 0), np.inf, terms)[()]


def brentq(
    f: Callable[..., float],
    a: float,
    b: float,
    args: tuple[Any, ...] = (),
    xtol: float = 2e-12,
) -> float:
    """A root of ``f`` between ``a`` and ``b``, by bisection in place of Brent's method."""
    sign_at_a = np.sign(f(a, *args))
    sign_at_b = np.sign(f(b, *args))
    if not sign_at_a * sign_at_b <= 0:
        raise ValueError("f(a) and f(b) must have different signs")
    if sign_at_a == 0:
        return float(a)
    middle = (a + b) / 2
    while abs(b - a) > xtol and middle not in (a, b):
        if np.sign(f(middle, *args)) == sign_at_a:
            a = middle
        else:
            b = middle
        middle = (a + b) / 2
    return float(middle)


SCIPY: dict[str, dict[str, Any]] = {
    "special": {"erf": erf, "erfc": erfc, "rel_entr": rel_entr},
    "optimize": {"brentq": brentq},
}


def install(paper_file: Path) -> ModuleType:
    """Make new modules ``scipy`` and ``efaa`` for ``import`` to find, and return ``efaa``."""
    parts = {name: _module(f"scipy.{name}", SCIPY[name]) for name in SCIPY}
    _module("scipy", parts)

    spec: Any = importlib.util.spec_from_file_location("efaa.paper", paper_file)
    paper = importlib.util.module_from_spec(spec)
    sys.modules["efaa.paper"] = paper
    spec.loader.exec_module(paper)
    return _module("efaa", {"paper": paper})


def _module(name: str, contents: dict[str, Any]) -> ModuleType:
    """A module with these contents, which reports any other as missing from the page."""

    def missing(attribute: str) -> None:
        if attribute.startswith("_"):  # Python itself looks for such names
            raise AttributeError(attribute)
        raise ModuleNotFoundError(name=f"{name}.{attribute}")

    module = ModuleType(name)
    vars(module).update(contents, __getattr__=missing, __path__=[])
    sys.modules[name] = module
    return module

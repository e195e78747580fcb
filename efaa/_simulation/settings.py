"""The keywords that the public functions and the commands share: how they are gathered, and how they are checked."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from efaa._base import check
from efaa._link.link import Link, checked_link

Result = TypeVar("Result")

_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "method": partial(check.spelling, allowed=check.METHODS),
    "j": partial(check.spelling, allowed=("exact", "fit")),
    "iterations": check.iterations,
    "decoder_iterations": check.iterations,
    "rounds": check.iterations,
    "draws": check.integer,
    "max_vectors": check.integer,
    "workers": partial(check.integer, high=100_000),
    "relative_error": partial(check.real, low=0, high=math.inf),
    "spot_check": check.flag,
    "confirm": check.flag,
    "checkpoint": check.path,
}


@dataclass(frozen=True)
class Settings:
    """Which formula to take or which receiver to measure, and how. The public functions describe each field."""

    method: str | None = None
    j: str = "exact"
    draws: int | None = None
    spot_check: bool = True
    confirm: bool | None = None
    detector: Any = None
    iterations: int | None = None
    damping: float | None = None
    decoder: str = "sum-product"
    decoder_iterations: int = 50
    rounds: int = 1
    relative_error: float | None = None
    max_vectors: int | None = None
    workers: int | None = None
    executor: Any = None
    checkpoint: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name, checked in _CHECKS.items():
            value = getattr(self, name)
            if value is not getattr(Settings, name):
                object.__setattr__(self, name, checked(name, value))

    def given(self, *names: str) -> list[str]:
        """Those of these fields that do not have their defaults."""
        return [name for name in names if getattr(self, name) != getattr(Settings, name)]


def call_with(function: Callable[..., Result], arguments: Mapping[str, Any], **more: Any) -> Result:
    """Call a function with those of the ``arguments`` that it has a parameter for, and with any ``more``."""
    names = inspect.signature(function).parameters
    known = {name: arguments[name] for name in names if name in arguments}
    return function(**known | more)


def link_and_settings(arguments: Mapping[str, Any]) -> tuple[Link, Settings]:
    """Sort the arguments of a public function, which passes its ``locals()``, or the flags of a command."""
    return call_with(checked_link, arguments), call_with(Settings, arguments)

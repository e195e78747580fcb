"""Comparing a reader's numbers, choices and functions with the right ones."""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from answers._values import Floats, Mistake, as_numbers, described

ROUNDING = 0.6  # of a unit in the last digit: a half for rounding, and a little for the steps before it
FUNCTION_TOLERANCE = 1e-4  # relative


class Attempt:
    """What a reader's code defined. Each method judges one name, and ``verdict`` reports on them all.

    Where an answer is a list, ``cases`` names its entries, as in "b = 0.6".
    """

    def __init__(self, names: dict[str, Any]) -> None:
        self._names = names
        self._right: list[str] = []
        self._mistakes: list[str] = []

    def verdict(self) -> tuple[bool, str]:
        """Whether all is right, and a line for each answer that is not."""
        if not self._mistakes:
            return True, "That is right."
        lines = list(self._mistakes)
        if self._right:
            lines.append(f"Right so far: {', '.join(self._right)}.")
        return False, "\n".join(lines)

    def number(
        self,
        name: str,
        expected: ArrayLike,
        cases: Sequence[str] = (),
        *,
        digits: int = 2,
    ) -> None:
        """A number that may be rounded to this many significant digits. It must not be 0."""
        first_digit = 10 ** np.floor(np.log10(np.abs(expected)))
        last_digit = first_digit / 10 ** (digits - 1)
        self.near(name, expected, cases, within=ROUNDING * last_digit)

    def decibels(
        self, name: str, expected: ArrayLike, cases: Sequence[str] = ()
    ) -> None:
        """A number of decibels, which may be rounded to a tenth."""
        self.near(name, expected, cases, within=ROUNDING * 0.1)

    def exactly(
        self, name: str, expected: ArrayLike, cases: Sequence[str] = ()
    ) -> None:
        """A count, or another number that needs no rounding."""
        self.near(name, expected, cases, within=1e-9)

    def between(
        self, name: str, low: ArrayLike, high: ArrayLike, cases: Sequence[str] = ()
    ) -> None:
        """A measurement, which varies with the random draws."""
        with self._judging(name):
            given = as_numbers(self._value(name), np.shape(low), name)
            is_right = (given >= low) & (given <= high)
            _require(
                name,
                given,
                is_right,
                cases,
                "is outside the range that this experiment gives",
            )

    def near(
        self,
        name: str,
        expected: ArrayLike,
        cases: Sequence[str] = (),
        *,
        within: ArrayLike,
    ) -> None:
        """A number that may be off by ``within``."""
        with self._judging(name):
            given = as_numbers(self._value(name), np.shape(expected), name)
            is_close = np.isclose(given, expected, rtol=0, atol=np.multiply(3, within))
            is_right = np.isclose(given, expected, rtol=0, atol=np.asarray(within))
            _require(name, given, is_close, cases, "is not right")
            _require(name, given, is_right, cases, "is close, but not close enough")

    def design(
        self, name: str, length: int, inspect_design: Callable[[Floats], None]
    ) -> None:
        """A list that has no single right value. The function raises a ``Mistake`` if it is not good enough."""
        with self._judging(name):
            inspect_design(as_numbers(self._value(name), (length,), name))

    def choice(
        self, name: str, expected: Any, options: Sequence[Any] = (True, False)
    ) -> None:
        """One of a few options, such as the answer to a question of yes or no."""
        with self._judging(name):
            given = self._value(name)
            if isinstance(given, np.generic):
                given = given.item()
            if not isinstance(given, str | int | float) or given not in options:
                allowed = " or ".join(map(repr, options))
                raise Mistake(
                    f"{name} should be {allowed}, but it is {described(given)}."
                )
            if given != expected:
                raise Mistake(f"{name} = {given!r} is not right.")

    def function(
        self, name: str, reference: Callable[..., Any], cases: Sequence[tuple[Any, ...]]
    ) -> None:
        """A function that must agree with ``reference`` on each tuple of arguments, and leave them unchanged."""
        with self._judging(name):
            function = self._value(name)
            parameters = list(inspect.signature(reference).parameters)
            _require_parameters(name, function, parameters)
            for case in cases:
                inputs = [
                    f"{parameter}={described(value)}"
                    for parameter, value in zip(parameters, case)
                ]
                call = f"{name}({', '.join(inputs)})"
                expected = np.asarray(reference(*case), dtype=float)
                given = as_numbers(
                    _result(function, case, call),
                    expected.shape,
                    f"The result of {call}",
                )
                # An entry that should be 0 may hold the rounding errors of the others.
                slack = 1e-9 * np.abs(expected).max() or 1e-9
                if not np.allclose(
                    given, expected, rtol=FUNCTION_TOLERANCE, atol=slack
                ):
                    raise Mistake(
                        f"{call} returned {described(given)}, but it should return {described(expected)}."
                    )

    @contextmanager
    def _judging(self, name: str) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            self._mistakes.append(str(mistake))
        else:
            self._right.append(name)

    def _value(self, name: str) -> Any:
        if name not in self._names:
            raise Mistake(f"Your code does not define {name}.")
        if self._names[name] is ...:
            raise Mistake(f"{name} is not filled in yet: replace the three dots.")
        return self._names[name]


def _require(
    name: str, given: Floats, is_right: Any, cases: Sequence[str], complaint: str
) -> None:
    """Name the first entry that is wrong, and keep the right value secret."""
    if is_right.all():
        return
    if given.ndim == 0:
        raise Mistake(f"{name} = {described(given)} {complaint}.")
    first = np.flatnonzero(~is_right)[0]
    raise Mistake(
        f"In {name}, the value {described(given.flat[first])} for {cases[first]} {complaint}."
    )


def _require_parameters(name: str, function: Any, parameters: list[str]) -> None:
    try:
        inspect.signature(function).bind(*parameters)
    except (TypeError, ValueError):
        raise Mistake(
            f"{name} should be a function that is called as {name}({', '.join(parameters)})."
        ) from None


def _result(function: Callable[..., Any], case: tuple[Any, ...], call: str) -> Any:
    """What the reader's function returns for a copy of the arguments."""
    arguments = copy.deepcopy(case)
    try:
        result = function(*arguments)
    except Exception as error:
        error.add_note(f"This happened in the call {call}.")
        raise
    if not all(map(np.array_equal, arguments, case)):
        raise Mistake(
            f"{call} changed one of its arguments. Work on a copy, so that the caller keeps its values."
        )
    if result is None:
        raise Mistake(f"{call} returned nothing. End it with a return statement.")
    return result

"""Comparing a reader's numbers, choices and functions with the right ones."""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from answers._values import NOT_FILLED_IN, Floats, Mistake, as_numbers, described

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

    def number(self, name: str, expected: ArrayLike, cases: Sequence[str] = ()) -> None:
        """A number that may be rounded to two significant digits. It must not be 0."""
        first_digit = 10 ** np.floor(np.log10(np.abs(expected)))
        second_digit = first_digit / 10
        self.near(name, expected, cases, within=ROUNDING * second_digit)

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
            is_right = np.greater_equal(given, low) & np.less_equal(given, high)
            if not is_right.all():
                subject = _first_wrong(name, given, is_right, cases)
                raise Mistake(
                    f"{subject} is outside the range that this experiment gives."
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
            is_right = np.isclose(given, expected, rtol=0, atol=np.asarray(within))
            is_close = np.isclose(given, expected, rtol=0, atol=np.multiply(3, within))
            if not is_right.all():
                subject = _first_wrong(name, given, is_right, cases)
                if is_close.flat[is_right.argmin()]:
                    raise Mistake(f"{subject} is close, but not close enough.")
                raise Mistake(f"{subject} is not right.")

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
                result = _result(name, function, case, call)
                given = as_numbers(result, expected.shape, f"The result of {call}")
                if not np.allclose(given, expected, rtol=FUNCTION_TOLERANCE, atol=0):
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
            raise Mistake(f"{name} {NOT_FILLED_IN}")
        return self._names[name]


def _first_wrong(name: str, given: Floats, is_right: Any, cases: Sequence[str]) -> str:
    """The start of a sentence about the first wrong entry, which keeps the right value secret."""
    if given.ndim == 0:
        return f"{name} = {described(given)}"
    first = is_right.argmin()
    return f"In {name}, the value {described(given[first])} for {cases[first]}"


def _require_parameters(name: str, function: Any, parameters: list[str]) -> None:
    try:
        inspect.signature(function).bind(*parameters)
    except (TypeError, ValueError):
        raise Mistake(
            f"{name} should be a function that is called as {name}({', '.join(parameters)})."
        ) from None


def _result(
    name: str, function: Callable[..., Any], case: tuple[Any, ...], call: str
) -> Any:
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
    if result is ...:
        raise Mistake(f"{name} {NOT_FILLED_IN}")
    if result is None:
        raise Mistake(f"{call} returned nothing. End it with a return statement.")
    return result

"""Reading the values that a reader's code gives, and describing them in a message."""

import reprlib
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
NOT_FILLED_IN = "is not filled in yet: replace the three dots."


class Mistake(Exception):
    """What is wrong with one answer, as a sentence for the reader."""


def as_numbers(value: Any, shape: tuple[int, ...], subject: str) -> Floats:
    """``value`` as real numbers of this shape. A message calls it ``subject``."""
    wanted = f"{subject} should be {_in_words(shape)}"
    try:
        array = np.asarray(value)
    except ValueError:
        raise Mistake(f"{wanted}, but its parts differ in length.") from None
    entries = array.ravel().tolist()
    if any(entry is ... for entry in entries):
        raise Mistake(f"{subject} {NOT_FILLED_IN}")
    if not all(map(_is_real, entries)):
        raise Mistake(f"{wanted}, but it is {described(value)}.")
    if array.shape != shape:
        raise Mistake(f"{wanted}, but it is {_in_words(array.shape)}.")
    try:
        numbers = array.astype(float)
    except OverflowError:
        raise Mistake(f"{wanted}, but it is too large.") from None
    if np.isnan(numbers).any():
        raise Mistake(f"{wanted}, but it has a NaN, which stands for 'not a number'.")
    return numbers


def described(value: Any) -> str:
    """A value as a message quotes it, on one line and shortened if it is long."""
    if isinstance(value, str):
        return f"the text {reprlib.repr(str(value))}"
    if isinstance(value, float | np.ndarray | np.generic):
        text = np.array2string(
            np.asarray(value),
            separator=", ",
            threshold=20,
            edgeitems=2,
            formatter={"float_kind": "{:.5g}".format},
        )
        return " ".join(text.split())
    return reprlib.repr(value)


def _is_real(entry: Any) -> bool:
    return isinstance(entry, Real) and not isinstance(entry, bool)


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) == 0:
        return "one real number"
    if len(shape) == 1:
        return f"a list or array of length {shape[0]}"
    return f"an array of shape {shape}"

"""Lists of numbers and of array sizes, as typed on a command line or passed by papermill."""

import math
import re
from typing import Any

from efaa._base.checks import MAX_ANTENNAS, integer

MAX_POINTS = 10_000


def _words(value: Any) -> list[str]:
    text = str(value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else value)
    text = re.sub(r"\s*([:x×])\s*", r"\1", text.lower().replace("−", "-"))
    return re.sub(r"""[][(),'"]""", " ", text).split() or [""]


def numbers(name: str, value: Any) -> list[float]:
    """Read the parameter ``name``: a number, a list, or text with items such as ``start:step:stop``.

    >>> numbers("snr_db", "[-4:2:0, 1e1]")
    [-4.0, -2.0, 0.0, 10.0]
    """
    problem = ValueError(
        f"{name} must be a number, a list such as 4,7,9 or a range start:step:stop such as 0:2:12 "
        f"(with at most {MAX_POINTS} points); got {value!r}"
    )
    points = []
    for word in _words(value):
        try:
            parts = [float(part) for part in word.split(":")]
            start, step, stop = parts if len(parts) > 1 else (parts[0], 1, parts[0])
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            raise problem from None
        if not 1 <= count <= MAX_POINTS or math.isinf(step):
            raise problem
        points += [start] + [round(start + k * step, 10) for k in range(1, count)]
    return points


def number(name: str, value: Any) -> float:
    """Read the parameter ``name``: one number, or its text."""
    try:
        (single,) = numbers(name, value)
    except ValueError:
        raise ValueError(f"{name} must be one number; got {value!r}") from None
    return single


def sizes(name: str, value: Any) -> list[tuple[int, int]]:
    """Read the parameter ``name``: one or more array sizes, each ``RXxTX``, or ``N`` for N x N.

    >>> sizes("antennas", "[4, 64x32]")
    [(4, 4), (64, 32)]
    """
    matches = [re.fullmatch(r"(\d+)(?:[x×](\d+))?", word) for word in _words(value)]
    if not all(matches) or re.search(r"[(\[]\s*[(\[]", str(value)):
        raise ValueError(f"{name} must be RXxTX such as 64x32, N for N x N, or a list of those; got {value!r}")
    pairs = [(int(match[1]), int(match[2] or match[1])) for match in matches if match]
    return [(integer(name, rx, 1, MAX_ANTENNAS), integer(name, tx, 1, MAX_ANTENNAS)) for rx, tx in pairs]

"""Choosing the variable that holds the channel, and checking it before it is loaded."""

import math
import reprlib
from collections.abc import Iterable
from itertools import islice

from efaa._base.checks import channel_size
from efaa._files.axes import layout, size_text
from efaa._files.reader import Reader, Shape, damage_reported

MAX_CELLS = 100_000

_ADVICE = {"sparse": "; save full(H) instead", "object": " (pickled data are never loaded)"}


def choose_variable(reader: Reader, variable: str | None) -> str:
    """Return the name that was asked for, or that of the only variable which could be a channel."""
    if variable is not None and variable in reader.variables:
        return variable
    if variable is None and len(reader.variables) == 1:
        return next(iter(reader.variables))
    found, candidates = {}, []
    for name in reader.variables:
        with damage_reported():
            headers = reader.headers(name)
            kind, shape = next(headers)
            found[name] = f"{name!r} ({f'{size_text(shape)} {kind}'.strip()})"
            entries = math.prod(shape)
            if kind == "cell" and 0 < entries <= MAX_CELLS:
                kind, shape = next(headers)
                entries = math.prod(shape) or entries  # an empty first cell says nothing of the others
        if kind == "sparse" or (kind in ("numeric", "cell") and len(shape) > 1 and entries > 1):
            candidates.append(name)
    contents = _list(found.values()) or "no NumPy or MATLAB arrays"
    if variable is not None:
        raise ValueError(f"no variable {reprlib.repr(variable)}; the file holds {contents}")
    if not candidates:
        raise ValueError(f"no numeric matrix or stack of matrices; the file holds {contents}")
    if len(candidates) > 1:
        listing = _list(found[name] for name in candidates)
        raise ValueError(f"several arrays could be the channel: {listing}; choose with variable (--variable)")
    return candidates[0]


def check_variable(reader: Reader, name: str, order: tuple[str, ...]) -> None:
    """Refuse a variable of the wrong type, shape or size, before it is loaded."""
    subject = f"variable {name!r}" if name else "the array"
    headers = reader.headers(name)
    with damage_reported():
        kind, shape = next(headers)
    cells = math.prod(shape) if kind == "cell" else 0
    if cells > MAX_CELLS:
        raise ValueError(f"{subject} is too large: {cells} cells; the limit is {MAX_CELLS}, so use cat(3, ...)")
    draws = 0
    sizes: dict[Shape, str] = {}
    for cell in range(1, max(cells, 1) + 1):
        if cells:
            with damage_reported():
                kind, shape = next(headers)
        part = f"cell {cell} of {subject}" if cells else subject
        if math.prod(shape) == 0 or min(shape, default=0) < 0:
            raise ValueError(f"{part} is empty ({size_text(shape)}); a channel needs at least one entry")
        if kind != "numeric":
            raise ValueError(f"{part} is of type {kind}, not a numeric array{_ADVICE.get(kind, '')}")
        stored, permutation = layout(shape, order, reader.matlab)
        count, n_rx, n_tx = (stored[axis] for axis in permutation)
        sizes.setdefault((n_rx, n_tx), f"cell {cell} is {size_text(shape)}")
        draws += count
        channel_size(draws, n_rx, n_tx)
    with damage_reported():
        next(headers, None)  # checks the data of the last array
    if len(sizes) > 1:
        raise ValueError(f"{subject} is ragged: {_list(sizes.values())}; all cells need the same rx and tx")


def _list(items: Iterable[str]) -> str:
    shown = list(islice(items, 21))
    return ", ".join(shown[:20]) + (", ..." if shown[20:] else "")

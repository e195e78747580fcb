"""Putting the axes of a stored array in the order (draw, rx, tx)."""

import re
import reprlib

from efaa._files.reader import Shape

_AXES = ("draw", "rx", "tx")


def parse_axes(axes: str | None) -> tuple[str, ...]:
    """The names in the argument ``axes``, or none if the format's own order applies."""
    order = tuple(re.findall(r"[^\s,()]+", (axes or "").lower()))
    if axes is not None and sorted(order) not in (["rx", "tx"], ["draw", "rx", "tx"]):
        raise ValueError(
            "axes must name rx, tx and, for a stack, draw, once each and in the file's order, "
            f"such as 'tx,rx,draw' or 'tx,rx'; got {reprlib.repr(axes)}"
        )
    return order


def layout(shape: Shape, order: tuple[str, ...], matlab: bool) -> tuple[Shape, Shape]:
    """Return ``shape`` with three axes, and the permutation that takes these to (draw, rx, tx)."""
    if matlab:  # trailing axes of length 1 come and go
        order = order or ("rx", "tx", "draw")
        while len(shape) > 2 and shape[-1] == 1:
            shape = shape[:-1]
        shape += (1,) * (len(order) - len(shape))
    if len(shape) not in (2, 3):
        raise ValueError(f"the array has shape {shape}; a channel has two axes (rx, tx) or three (with draw)")
    order = order or _AXES[-len(shape) :]
    if len(order) != len(shape):
        raise ValueError(
            f"axes {','.join(order)!r} does not fit an array of {size_text(shape)}; "
            f"name {'rx and tx only' if len(shape) == 2 else 'draw, rx and tx'}"
        )
    return (*shape, 1)[:3], tuple((*order, "draw").index(axis) for axis in _AXES)


def size_text(shape: Shape) -> str:
    """A shape as messages show it."""
    return " x ".join(map(str, shape))

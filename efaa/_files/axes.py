"""Putting the axes of stored arrays in the order (draw, rx, tx), and doubting an order that was only assumed."""

import math
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from numpy.typing import NDArray

from efaa._base import check
from efaa._files.reader import FileItem, FileReader, FoundItem, Shape, listing, size_text

Order = tuple[str, ...]

# What an axis can stand for, and the names of a file's dimensions that mean it.
_ROLES = {
    "complex": r"complex",
    "draw": r"draw|reali[sz]ation|snapshot|sample|batch|time|symbol|subcarrier|freq|frequency",
    "rx": r"(rx|receiver?)_?(ant|antenna)?",
    "tx": r"(tx|transmit|transmitter)_?(ant|antenna)?",
}


class AxesMisfit(ValueError):
    """An order of axes gives no channel that can be read, though another order might."""


def parse_axes(axes: str | None) -> Order:
    """The names in the argument ``axes``, or none if the file's own order applies."""
    order = tuple(re.findall(r"[^\s,()]+", (axes or "").lower()))
    if axes is not None and not ({"rx", "tx"} & {*order} and {*order} <= {*_ROLES} and order.count("complex") < 2):
        raise ValueError(
            "axes must name each axis of the file as rx, tx, draw or complex, with an rx or a tx and at most one "
            f"complex, such as 'tx,rx' or 'rx,tx,draw,draw'; got {reprlib.repr(axes)}"
        )
    return order


def stated_roles(item: FileItem) -> Order:
    """What the file's own name for each axis says that it is, or "" where the name does not tell."""
    roles = []
    for dimension in item.dimensions:
        meant = (role for role, name in _ROLES.items() if re.fullmatch(rf"(n|num)?_?({name})s?", dimension, re.I))
        roles.append(next(meant, ""))
    return tuple(role if role == "draw" or roles.count(role) == 1 else "" for role in roles)


def usual_order(item: FileItem, matlab: bool) -> Order:
    """The order that the file states. Axes of which it says nothing take the remaining roles, as is usual."""
    if matlab:
        return ("rx", "tx", *["draw"] * (len(trimmed(item.shape, 2)) - 2))
    roles = stated_roles(item) or ("",) * len(item.shape)
    antennas = [role for role in ("rx", "tx") if role not in roles]
    remaining = iter(["draw"] * (roles.count("") - len(antennas)) + antennas)
    return tuple(role or next(remaining) for role in roles)


def trimmed(shape: Shape, count: int) -> Shape:
    """A shape with ``count`` axes if possible. In MATLAB, trailing axes of length 1 come and go."""
    while len(shape) > count and shape[-1] == 1:
        shape = shape[:-1]
    return shape + (1,) * (count - len(shape))


class AxesLayout(NamedTuple):
    """The length and the role of each axis of a stored array."""

    shape: Shape
    order: Order

    def length(self, role: str) -> int:
        """The length of all axes with this role, once merged. It is 1 if there are none."""
        return math.prod(size for size, axis in zip(self.shape, self.order) if axis == role)

    @property
    def size(self) -> Shape:
        """The numbers of draws, receive antennas and transmit antennas."""
        return self.length("draw"), self.length("rx"), self.length("tx")

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the array as (draw, rx, tx). Of axes with one role, the first varies slowest."""
        permutation = [axis for role in _ROLES for axis, name in enumerate(self.order) if name == role]
        parts = array.reshape(self.shape).transpose(permutation).reshape(-1, *self.size)
        return parts[0] + 1j * parts[1] if "complex" in self.order else parts[0]


def layout_of(found: FoundItem, given: Order, matlab: bool) -> AxesLayout:
    """Match an array's axes with the order that was given, or else with the usual one."""
    order = given or usual_order(found.item, matlab)
    shape = trimmed(found.item.shape, len(order)) if matlab else found.item.shape
    if len(shape) < 2 and not given:
        raise AxesMisfit(f"{found.subject} has shape {shape}, but a channel is a matrix or a stack of them")
    if len(shape) > 3 and not given and not all(stated_roles(found.item) or [""]):
        raise AxesMisfit(f"{found.subject} is {size_text(shape)}, so its axes need names: rx, tx, draw or complex")
    if len(shape) != len(order):
        raise AxesMisfit(f"{found.subject} is {size_text(shape)}, which axes {','.join(order)!r} does not fit")
    layout, kind = AxesLayout(shape, order), found.item.kind
    if "complex" in order and not (kind == "real" and layout.length("complex") == 2):
        raise AxesMisfit(f"{found.subject} is {size_text(shape)} {kind}, but axis 'complex' needs two real numbers")
    return layout


def joined_size(arrays: list[FoundItem], given: Order, matlab: bool) -> Shape:
    """The shape of the channel that these arrays make together, if they agree and are not too large."""
    counts = Counter((found.item.kind, found.item.shape) for found in arrays)
    examples: dict[Shape, FoundItem] = {}  # of each size of matrix
    draws = 0
    for found in arrays:
        if alike := counts.pop((found.item.kind, found.item.shape), 0):  # each form is judged once
            count, n_rx, n_tx = layout_of(found, given, matlab).size
            examples.setdefault((n_rx, n_tx), found)
            draws += alike * count
            try:
                check.channel_size(draws, n_rx, n_tx)
            except ValueError as error:
                raise AxesMisfit(error) from None
    if len(examples) > 1:
        shapes = listing([f"{found.path!r} is {size_text(found.item.shape)}" for found in examples.values()])
        one = f"choose one cell, as in variable={arrays[0].path!r} (--variable)"
        raise ValueError(f"the cells are ragged: {shapes}; they need the same rx and tx; {one}")
    return draws, n_rx, n_tx


# ---- Doubting the usual order, and offering likelier ones ----

_MOST_OFFERED = 3
_MANY_ANTENNAS = 256  # a longer axis is far more likely to count draws
_SIONNA = [
    ("draw", "rx", "tx", "tx", "draw", "draw"),  # receiver, its antenna, transmitter, its antenna, symbol, subcarrier
    ("draw", "draw", "rx", "tx", "tx", "draw", "draw"),  # the same, for a batch
]


def doubts_on_axes(reader: FileReader, arrays: list[FoundItem]) -> list[str]:
    """A warning, if the usual order of axes looks like a misreading of these arrays."""
    item, layout = arrays[0].item, layout_of(arrays[0], (), reader.matlab)
    size, roles = joined_size(arrays, (), reader.matlab), stated_roles(item) or ("",) * len(layout.shape)
    if any(not roles[end] for end in _possible_parts(item, layout.shape)):
        cause = "an axis of length 2 may hold real and imaginary parts"
    elif all(roles) or {"rx", "tx"} <= {*roles}:
        cause = ""
    elif reader.from_python and len(layout.shape) == 3 and layout.shape[-1] <= _MANY_ANTENNAS:
        cause = "the file was written from Python, where the draws usually come first"
    else:
        cause = _oddity(layout.size, draws_last=reader.matlab)
    doubt = f"read as {size_text(size)} (draw, rx, tx), but {cause}{advice_on_axes(reader, arrays, size)}"
    return [f"{doubt}; if the reading is right, axes={','.join(layout.order)!r} ends this warning"] if cause else []


def _oddity(size: Shape, draws_last: bool) -> str:
    """What is unusual about a channel of this size, if anything."""
    draws, n_rx, n_tx = size
    far = n_rx if draws_last else n_tx  # the axis opposite the draws
    too_long = n_rx > 4 * n_tx >= 4 * draws if draws_last else n_tx > 2 * n_rx
    if far > draws > 1 and (too_long or far % 50 == 0 or far > 1024):
        return f"the axis of length {far} looks like a count of draws"
    return "the receiver is usually the end with more antennas" if n_tx >= 1.5 * n_rx else ""


def advice_on_axes(reader: FileReader, arrays: list[FoundItem], doubted: Shape = ()) -> str:
    """The end of a message: the likeliest orders of axes, each with the shape that it leads to."""
    item = max((found.item for found in arrays), key=lambda item: len(item.shape))
    readings: dict[Shape, tuple[Order, Shape]] = {}
    for order in _orders(item, reader):
        with suppress(ValueError):  # what would be refused is not offered
            draws, n_rx, n_tx = size = joined_size(arrays, order, reader.matlab)
            if size != doubted and _is_plausible(order, size, item, reader.matlab):
                readings.setdefault((draws, n_rx * n_tx), (order, size))  # and not its transpose as well
    likely = [(order, size) for order, size in readings.values() if size[1] <= _MANY_ANTENNAS] or [*readings.values()]
    likely.sort(key=lambda reading: _faults(reading, item, reader))
    offers = [f"axes={','.join(order)!r} for {size_text(size)}" for order, size in likely[:_MOST_OFFERED]]
    return f"; as (draw, rx, tx), try {', or '.join(offers)} (--axes)" if offers else ""


def _is_plausible(order: Order, size: Shape, item: FileItem, matlab: bool) -> bool:
    """Whether a reading agrees with the file's own names, and would draw no warning if it were assumed."""
    as_stated = all(role in ("", name) for role, name in zip(stated_roles(item), order))
    as_matlab = matlab and order[:2] == ("rx", "tx")
    return as_stated and not _oddity(size, draws_last=False) and not _oddity(size, as_matlab)


def _faults(reading: tuple[Order, Shape], item: FileItem, reader: FileReader) -> tuple[bool, bool]:
    """What speaks against an order that is not the customary one: a lone antenna, or fewer draws than antennas."""
    order, (draws, n_rx, n_tx) = reading
    if order in (*_SIONNA, usual_order(item, reader.matlab)):
        return False, False
    return 1 in (n_rx, n_tx), 1 < draws < n_rx and not reader.from_python  # there, few draws often come first


def _possible_parts(item: FileItem, shape: Shape) -> list[int]:
    """Which of the last and the first axis could hold real and imaginary parts."""
    return [end for end in (-1, 0) if item.kind == "real" and len(shape) > 2 and shape[end] == 2]


def _orders(item: FileItem, reader: FileReader) -> Iterator[Order]:
    """The orders in which people store an array of this shape, the commonest first."""
    shape = trimmed(item.shape, 2) if reader.matlab else item.shape
    draws_last = reader.matlab and not reader.from_python
    for end in _possible_parts(item, shape):
        for order in _arrangements(shape[:-1] if end else shape[1:], draws_last):
            yield (*order, "complex") if end else ("complex", *order)
    if item.dimensions:
        yield usual_order(item, reader.matlab)
    yield from _arrangements(shape, draws_last)


def _arrangements(shape: Shape, draws_last: bool) -> Iterator[Order]:
    """Sionna's orders, those in which rx and tx are neighbours, and that of one user's snapshots."""
    yield from (order for order in _SIONNA if len(order) == len(shape))
    axes = range(len(shape))
    for some in [axis for axis in axes if shape[axis] > 1], axes:
        pairs = list(pairwise(some if draws_last else some[::-1]))
        for pair in pairs[:1] + pairs[-1:] + pairs[1:-1]:  # at the usual end, at the other end, and in between
            for rx, tx in sorted(pair), sorted(pair, reverse=True):
                yield tuple({rx: "rx", tx: "tx"}.get(axis, "draw") for axis in axes)
    if len(shape) in (1, 2):
        yield tuple("rx" if axis == shape.index(min(shape)) else "draw" for axis in axes)

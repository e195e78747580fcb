"""Doubting an order of axes that was only assumed, and offering likelier ones."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from efaa._files.axes import Order, joined_size, layout_of, stated_roles, trimmed, usual_order
from efaa._files.paths import Found, size_text
from efaa._files.reader import Item, Reader, Shape

_MOST_OFFERED = 3
_MANY_ANTENNAS = 256  # a longer axis is far more likely to count draws
_SIONNA = [
    ("draw", "rx", "tx", "tx", "draw", "draw"),  # receiver, its antenna, transmitter, its antenna, symbol, subcarrier
    ("draw", "draw", "rx", "tx", "tx", "draw", "draw"),  # the same, for a batch
]


class _Reading(NamedTuple):
    order: Order
    size: Shape


def doubts_on_axes(reader: Reader, arrays: list[Found]) -> list[str]:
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


def advice_on_axes(reader: Reader, arrays: list[Found], doubted: Shape = ()) -> str:
    """The end of a message: the likeliest orders of axes, each with the shape that it leads to."""
    item = max((found.item for found in arrays), key=lambda item: len(item.shape))
    readings: dict[Shape, _Reading] = {}
    for order in _orders(item, reader):
        with suppress(ValueError):  # what would be refused is not offered
            draws, n_rx, n_tx = size = joined_size(arrays, order, reader.matlab)
            if size != doubted and _is_plausible(_Reading(order, size), item, reader.matlab):
                readings.setdefault((draws, n_rx * n_tx), _Reading(order, size))  # and not its transpose as well
    likely = [reading for reading in readings.values() if reading.size[1] <= _MANY_ANTENNAS] or [*readings.values()]
    likely.sort(key=lambda reading: _faults(reading, item, reader))
    offers = [f"axes={','.join(order)!r} for {size_text(size)}" for order, size in likely[:_MOST_OFFERED]]
    return f"; as (draw, rx, tx), try {', or '.join(offers)} (--axes)" if offers else ""


def _is_plausible(reading: _Reading, item: Item, matlab: bool) -> bool:
    """Whether a reading agrees with the file's own names, and would draw no warning if it were assumed."""
    as_stated = all(role in ("", name) for role, name in zip(stated_roles(item), reading.order))
    as_matlab = matlab and reading.order[:2] == ("rx", "tx")
    return as_stated and not _oddity(reading.size, draws_last=False) and not _oddity(reading.size, as_matlab)


def _faults(reading: _Reading, item: Item, reader: Reader) -> tuple[bool, bool]:
    """What speaks against an order that is not the customary one: a lone antenna, or fewer draws than antennas."""
    if reading.order in (*_SIONNA, usual_order(item, reader.matlab)):
        return False, False
    draws, n_rx, n_tx = reading.size
    return 1 in (n_rx, n_tx), 1 < draws < n_rx and not reader.from_python  # there, few draws often come first


def _possible_parts(item: Item, shape: Shape) -> list[int]:
    """Which of the last and the first axis could hold real and imaginary parts."""
    return [end for end in (-1, 0) if item.kind == "real" and len(shape) > 2 and shape[end] == 2]


def _orders(item: Item, reader: Reader) -> Iterator[Order]:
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

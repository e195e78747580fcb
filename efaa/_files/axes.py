"""Putting the axes of stored arrays in the order (draw, rx, tx)."""

import math
import re
import reprlib
from collections import Counter
from typing import Any, NamedTuple

from numpy.typing import NDArray

from efaa._base.checks import channel_size
from efaa._files.paths import Found, listing, size_text
from efaa._files.reader import Item, Shape

Order = tuple[str, ...]

# What an axis can stand for, and the names of a file's dimensions that mean it.
_ROLES = {
    "complex": r"complex",
    "draw": r"draw|reali[sz]ation|snapshot|sample|batch|time|symbol|subcarrier|freq|frequency",
    "rx": r"(rx|receiver?)_?(ant|antenna)?",
    "tx": r"(tx|transmit|transmitter)_?(ant|antenna)?",
}


class Misfit(ValueError):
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


def stated_roles(item: Item) -> Order:
    """What the file's own name for each axis says that it is, or "" where the name does not tell."""
    roles = [_role(name) for name in item.dimensions]
    return tuple(role if role == "draw" or roles.count(role) == 1 else "" for role in roles)


def _role(dimension: str) -> str:
    meant = (role for role, name in _ROLES.items() if re.fullmatch(rf"(n|num)?_?({name})s?", dimension, re.I))
    return next(meant, "")


def usual_order(item: Item, matlab: bool) -> Order:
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


class Layout(NamedTuple):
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


def layout_of(found: Found, given: Order, matlab: bool) -> Layout:
    """Match an array's axes with the order that was given, or else with the usual one."""
    order = given or usual_order(found.item, matlab)
    shape = trimmed(found.item.shape, len(order)) if matlab else found.item.shape
    if len(shape) < 2 and not given:
        raise Misfit(f"{found.subject} has shape {shape}, but a channel is a matrix or a stack of them")
    if len(shape) > 3 and not given and not all(stated_roles(found.item) or [""]):
        raise Misfit(f"{found.subject} is {size_text(shape)}, so its axes need names: rx, tx, draw or complex")
    if len(shape) != len(order):
        raise Misfit(f"{found.subject} is {size_text(shape)}, which axes {','.join(order)!r} does not fit")
    layout, kind = Layout(shape, order), found.item.kind
    if "complex" in order and not (kind == "real" and layout.length("complex") == 2):
        raise Misfit(f"{found.subject} is {size_text(shape)} {kind}, but axis 'complex' needs two real numbers")
    return layout


def joined_size(arrays: list[Found], given: Order, matlab: bool) -> Shape:
    """The shape of the channel that these arrays make together, if they agree and are not too large."""
    counts = Counter((found.item.kind, found.item.shape) for found in arrays)
    examples: dict[Shape, Found] = {}  # of each size of matrix
    draws = 0
    for found in arrays:
        if alike := counts.pop((found.item.kind, found.item.shape), 0):  # each form is judged once
            count, n_rx, n_tx = layout_of(found, given, matlab).size
            examples.setdefault((n_rx, n_tx), found)
            draws += alike * count
            try:
                channel_size(draws, n_rx, n_tx)
            except ValueError as error:
                raise Misfit(error) from None
    if len(examples) > 1:
        shapes = listing([f"{found.path!r} is {size_text(found.item.shape)}" for found in examples.values()])
        one = f"choose one cell, as in variable={arrays[0].path!r} (--variable)"
        raise ValueError(f"the cells are ragged: {shapes}; they need the same rx and tx; {one}")
    return draws, n_rx, n_tx

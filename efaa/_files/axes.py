"""Putting the axes of a stored array in the order (draw, rx, tx)."""

import math
import re
import reprlib
from typing import Any, NamedTuple

from numpy.typing import NDArray

from efaa._files.reader import Item, Shape

_NAMES = ("complex", "draw", "rx", "tx")
_SIONNA = "draw,draw,rx,tx,tx,draw,draw"  # batch, receiver, its antenna, transmitter, its antenna, symbol, subcarrier

Order = tuple[str, ...]


def parse_axes(axes: str | None) -> Order:
    """The names in the argument ``axes``, or none if the format's own order applies."""
    order = tuple(re.findall(r"[^\s,()]+", (axes or "").lower()))
    if axes is not None and not ({"rx", "tx"} <= set(order) <= set(_NAMES) and order.count("complex") < 2):
        raise ValueError(
            "axes must name each axis of the file as rx, tx, draw or complex, with an rx, a tx and at most one "
            f"complex, such as 'tx,rx' or 'rx,tx,draw,draw'; got {reprlib.repr(axes)}"
        )
    return order


class Suspicion(NamedTuple):
    """Why an order of axes looks wrong, and a likelier one."""

    cause: str
    axes: str


class Layout(NamedTuple):
    """The length and the name of each axis of a stored array, and whether it is real."""

    shape: Shape
    order: Order
    real: bool

    @classmethod
    def checked(cls, item: Item, subject: str, order: Order, matlab: bool) -> "Layout":
        """Match the names with the axes. Without names, the format's own order applies. Errors name ``subject``."""
        shape = item.shape
        if matlab:  # trailing axes of length 1 come and go
            while len(shape) > 2 and shape[-1] == 1:
                shape = shape[:-1]
            shape += (1,) * (max(len(order), 2) - len(shape))
        if len(shape) < 2:
            raise ValueError(
                f"{subject} has shape {shape}, but a channel needs an rx and a tx axis; save it as a matrix"
            )
        if len(shape) != len(order) and (order or len(shape) > 3):
            problem = f"which axes {','.join(order)!r} does not fit" if order else "so its axes need names"
            guess = guessed_axes(item._replace(shape=shape), matlab)
            raise ValueError(f"{subject} is {size_text(shape)}, {problem}; check and try axes={guess!r} (--axes)")
        layout = cls(shape, order or _usual(len(shape), matlab), item.kind == "real")
        if "complex" in order and not (layout.real and layout.length("complex") == 2):
            raise ValueError(f"{subject} is {size_text(shape)} {item.kind}, but axis 'complex' needs two real numbers")
        return layout

    def length(self, name: str) -> int:
        """The length of all axes with this name, once merged."""
        return math.prod(size for size, axis in zip(self.shape, self.order) if axis == name)

    @property
    def size(self) -> Shape:
        """The numbers of draws, receive antennas and transmit antennas."""
        return self.length("draw"), self.length("rx"), self.length("tx")

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the array as (draw, rx, tx). Of axes with one name, the first varies slowest."""
        permutation = sorted(range(len(self.order)), key=lambda axis: _NAMES.index(self.order[axis]))
        parts = array.reshape(self.shape).transpose(permutation).reshape(-1, *self.size)
        return parts[0] + 1j * parts[1] if "complex" in self.order else parts[0]

    def suspicion(self) -> Suspicion | None:
        """Tell whether this layout, which is the format's own, looks like a misreading."""
        draws, n_rx, n_tx = self.size
        if len(self.shape) == 3:
            if self.real and 2 in (self.shape[0], self.shape[-1]):
                likelier = "rx,tx,complex" if self.shape[-1] == 2 else "complex,rx,tx"
                return Suspicion("an axis of length 2 holds real and imaginary parts", likelier)
            draws_last = self.order[-1] == "draw"
            far, middle = n_rx if draws_last else n_tx, self.shape[1]  # far is the axis opposite the draws
            too_long = far > 4 * middle >= 4 * draws if draws_last else far > 2 * middle
            if far > draws and (too_long or far % 50 == 0 or far > 1024):
                return Suspicion(f"the axis of length {far} counts draws", ",".join(_usual(3, not draws_last)))
        if n_tx >= 1.5 * n_rx:
            swapped = [{"rx": "tx", "tx": "rx"}.get(axis, axis) for axis in self.order]
            return Suspicion("the receiver is the end with more antennas", ",".join(swapped))
        return None


def _usual(count: int, matlab: bool) -> Order:
    draws = ("draw",) * (count - 2)
    return ("rx", "tx", *draws) if matlab else (*draws, "rx", "tx")


def guessed_axes(item: Item, matlab: bool) -> str:
    """Names that fit an array, for the user to correct."""
    shape, form = item.shape, "{}"
    if item.kind == "real" and len(shape) > 3 and shape[-1] == 2:
        shape, form = shape[:-1], "{},complex"
    elif item.kind == "real" and len(shape) > 3 and shape[0] == 2:
        shape, form = shape[1:], "complex,{}"
    return form.format(_SIONNA if len(shape) == 7 and not matlab else ",".join(_usual(len(shape), matlab)))


def size_text(shape: Shape) -> str:
    """A shape as messages show it."""
    return " x ".join(map(str, shape))

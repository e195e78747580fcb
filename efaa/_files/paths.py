"""Following a ``variable`` such as ``user{:}.channel`` to the arrays that it names."""

import math
import re
import reprlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from efaa._files.reader import Item, Reader, Refusal, Shape

MAX_CELLS = 100_000
MAX_DEPTH = 16
MOST_SHOWN = 20

_SUBSCRIPTS = re.compile(r"[{(]([^{}()]*)[})]")


class NotFound(ValueError):
    """A path leads nowhere."""


class Found(NamedTuple):
    """An item, the path to it, and the part of the wanted path that is still to follow."""

    path: str
    item: Item
    rest: str = ""

    @property
    def subject(self) -> str:
        """How a message refers to it."""
        return f"variable {self.path!r}" if self.path else "the content"

    @property
    def arrived(self) -> bool:
        """Whether the path ends here. A cell array stands for all of its cells."""
        return not self.rest and not (self.item.kind == "cell" and 0 not in self.item.shape)


def size_text(shape: Shape) -> str:
    """A shape as messages show it."""
    return " x ".join(map(str, shape))


def listing(entries: Sequence[object]) -> str:
    """The first few entries, for a message."""
    return ", ".join(map(str, entries[:MOST_SHOWN])) + (", ..." if entries[MOST_SHOWN:] else "")


def field_path(reader: Reader, path: str, name: str) -> str:
    """The path to a field, as the format's users write it."""
    return f"{path}{'.' if reader.matlab else '/'}{name}" if path else name


def follow(reader: Reader, path: str) -> list[Found]:
    """The items at the end of a path. It goes level by level, so that each level is one pass through the file."""
    level = [Found("", reader.root, path)]
    for _ in range(MAX_DEPTH):
        level = list(islice((deeper for found in level for deeper in _step(reader, found)), MAX_CELLS + 1))
        if len(level) > MAX_CELLS:
            raise Refusal(f"variable {path!r} is too large: the limit is {MAX_CELLS} cells, so use cat(3, ...)")
        if all(found.arrived for found in level):
            return level
    raise Refusal(f"variable {path!r} is nested too deeply; the limit is {MAX_DEPTH} levels")


def _step(reader: Reader, found: Found) -> Iterator[Found]:
    if found.arrived:
        yield found
    elif found.item.kind == "struct":
        yield _field(reader, found)
    elif found.item.kind == "cell":
        yield from _cells(reader, found)
    else:
        raise NotFound(f"{found.subject} is of type {found.item.kind}, so it has no {reprlib.repr(found.rest)}")


def _field(reader: Reader, found: Found) -> Found:
    """The field with which the rest of the path begins. Outside MATLAB, a name may itself hold a dot or a slash."""
    wanted, nearest = found.rest.lstrip("./"), None
    for name, item in reader.members(found.item):
        rest = wanted.removeprefix(name.lstrip("./"))
        if rest != wanted and re.match(r"$|[./{(]", rest):
            nearest = Found(field_path(reader, found.path, name), item, rest)
            if reader.matlab or not rest:
                break
    if nearest is None:
        raise NotFound(f"no variable {field_path(reader, found.path, wanted[:100])!r}")
    return nearest


def _cells(reader: Reader, found: Found) -> Iterator[Found]:
    """The cells that the next subscripts choose, or all of them."""
    shape, count = found.item.shape, math.prod(found.item.shape)
    if count > MAX_CELLS:
        raise Refusal(f"{found.subject} is too large: {count} cells; the limit is {MAX_CELLS}, so use cat(3, ...)")
    match = _SUBSCRIPTS.match(found.rest)
    words = [word.strip() for word in match[1].split(",")] if match else [":"]
    sides = shape if len(words) > 1 else (count,)
    if not count or len(words) != len(sides) or not all(map(_is_subscript, words, sides)):
        raise NotFound(f"{found.subject} has {size_text(shape)} cells, counted from 1; got {reprlib.repr(found.rest)}")
    subscripts = tuple(slice(None) if word == ":" else int(word) - 1 for word in words)
    wanted = set(np.arange(count).reshape(sides, order="F")[subscripts].ravel().tolist())
    for index, (_, item) in enumerate(islice(reader.members(found.item), max(wanted) + 1)):
        if index in wanted:
            yield Found(f"{found.path}{{{index + 1}}}", item, found.rest[match.end() if match else 0 :])


def _is_subscript(word: str, side: int) -> bool:
    return word == ":" or (word.isdecimal() and 1 <= int(word[:20]) <= side)

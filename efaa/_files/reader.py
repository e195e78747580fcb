"""What the reader of a format must offer, and following a path through what it describes.

A file is a tree: structs hold named fields, cells hold numbered ones, and the leaves are arrays. A reader tells
the type and shape of each without loading it, so that a file cannot make us allocate whatever it declares.
"""

import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]

_MAX_ENTRY_BYTES = 64  # twice the widest complex number, which leaves room for padding


class Item(NamedTuple):
    """What a file declares about one thing in it."""

    kind: str  # "real", "complex", "struct", "cell", or a word for the user on what else it is
    shape: Shape = ()
    place: Any = None  # whatever its reader needs to find it again
    dimensions: tuple[str, ...] = ()  # the names of its axes, if the format has any

    @property
    def numeric(self) -> bool:
        """Whether it is an array of numbers."""
        return self.kind in ("real", "complex")


Members = Iterator[tuple[str, Item]]


class Refusal(ValueError):
    """A reason not to read a file that may well be healthy."""


class Reader(ABC):
    """An open file. A subclass is listed in ``READERS`` in ``load.py``."""

    matlab = False  # whether it follows MATLAB's habits, such as putting the draws last
    from_python = False  # whether it is a MATLAB file whose header says that Python wrote it
    root: Item  # a struct of the file's variables, or its only array if the format has no names
    most_visits = 2_000_000  # to fields and cells, which a small file can declare by the billion
    _visits = 0

    @staticmethod
    @abstractmethod
    def recognises(start: bytes) -> bool:
        """Whether a file with these first 8 KiB is in this format."""

    @abstractmethod
    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        """Find the ``root``. Whatever must be closed afterwards goes on ``cleanup``."""

    @abstractmethod
    def arrays(self, items: Sequence[Item]) -> list[NDArray[Any]]:
        """Load numeric items whose sizes have passed."""

    def look_into(self, item: Item) -> Members:
        """Yield the fields of a struct with their names, or the cells in the order of MATLAB's ``C(:)``.

        By default the item's ``place`` lists them.
        """
        return iter(item.place)

    def members(self, item: Item) -> Members:
        """:meth:`look_into`, with damage reported and the work limited."""
        with damage_reported():
            for member in self.look_into(item):
                self.visit()
                yield member

    def visit(self, count: int = 1) -> None:
        """Count fields or cells towards the limit on work."""
        self._visits += count
        if self._visits > self.most_visits:
            raise Refusal(f"too large: over {self.most_visits} fields and cells; save the channel by itself")


@contextmanager
def damage_reported() -> Iterator[None]:
    """Turn the many exceptions that a damaged file draws from the libraries into one."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise Refusal(f"the file is damaged or truncated ({cause}); save or copy it again") from error


def kind_of(dtype: np.dtype[Any]) -> str:
    """The kind of an array. A record of a real and an imaginary part, as HDF5 often has, is complex."""
    if dtype.names and dtype.itemsize > _MAX_ENTRY_BYTES:
        return f"record of {dtype.itemsize} bytes"
    names = dtype.names or ()
    if [name.lower() for name in names] in (["real", "imag"], ["re", "im"], ["r", "i"]):
        return "complex" if all(dtype[name].kind in "iuf" for name in names) else "record"
    words = {"i": "real", "u": "real", "f": "real", "c": "complex", "S": "char", "U": "char", "V": "record"}
    return words.get(dtype.kind, dtype.name)


def plain_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """A numeric array, with any records turned into complex numbers."""
    names = array.dtype.names
    return array[names[0]] + 1j * array[names[1]] if names else array


# ---- Following a ``variable`` such as ``user{:}.channel`` to the arrays that it names ----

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

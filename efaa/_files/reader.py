"""What the reader of a format must offer.

A file is a tree: structs hold named fields, cells hold numbered ones, and the leaves are arrays. A reader tells
the type and shape of each without loading it, so that a file cannot make us allocate whatever it declares.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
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

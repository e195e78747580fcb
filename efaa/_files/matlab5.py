"""MATLAB files from ``save -v6`` and ``save -v7``."""

import io
import math
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import repeat
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._files.inflated import Inflated
from efaa._files.reader import Item, Members, Reader

# Codes from the MAT-File Format manual: array classes, and bytes per entry of each data type.
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", 16: "function"} | dict.fromkeys(range(6, 16), "real")
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_MATRIX, _COMPRESSED, _OPAQUE = 14, 15, 17
_LOGICAL, _COMPLEX = 0x200, 0x800
_BLOCK = 2**20


class _Place(NamedTuple):
    stream: IO[bytes]  # the file, or one of its variables unpacked
    start: int
    contents: int  # where its numbers, cells or fields begin
    end: int
    fields: list[str] | None = None  # the names, in a struct or an array of structs


class Matlab5(Reader):
    """Version 5 of the MAT-file format.

    SciPy reads the numbers. It loads a variable whole and allocates whatever a tag declares, so the tags are
    walked and checked here, and it is handed only the arrays that are wanted.
    """

    matlab = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start[124:128] in (b"\0\1IM", b"\1\0MI")

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self._file, self._header = stream, stream.read(128)
        self._order = "<" if self._header.endswith(b"IM") else ">"
        self.root = Item("struct")

    def look_into(self, item: Item) -> Members:
        if item is self.root:
            yield from self._variables()
            return
        place, position = item.place, item.place.contents
        for name in place.fields if item.kind == "struct" else repeat("", math.prod(item.shape)):
            if item.kind == "cell" and place.fields is not None:  # the structs of an array share its names
                member = Item("struct", place=place._replace(contents=position))
                yield name, member
                position = max([field.place.end for _, field in self.members(member)], default=position)
            else:
                _, member = self._describe(place.stream, position)
                yield name, member
                position = member.place.end

    def arrays(self, items: Sequence[Item]) -> list[NDArray[Any]]:
        """Copy the arrays into the cells of a new variable, for SciPy to read."""
        from scipy.io import loadmat

        copy = io.BytesIO()
        copy.write(self._header)
        flags, shape, name = (6, 8, 1, 0), (5, 8, 1, len(items)), (1, 1, b"C")
        copy.write(struct.pack(f"{self._order}12I8s", _MATRIX, 40, *flags, *shape, *name))
        for item in items:
            self._copy(item, copy)
        if items[0].place.stream is not self._file:
            self._check_whole(items[0].place.stream)
        return list(loadmat(copy, variable_names=["C"])["C"].flat)

    def _variables(self) -> Members:
        start, length = 128, self._file.seek(0, io.SEEK_END)
        while start < length:
            self._file.seek(start)
            code, size, _ = self._tag(self._file)
            span = range(start + 8, start + 8 + size)
            if span.stop > length:
                raise EOFError("the last variable is cut short")
            if code == _COMPRESSED:
                name, item = self._describe(io.BufferedReader(Inflated(self._file, span)), 0)
            else:
                name, item = self._describe(self._file, start)
            if name:  # MATLAB's own bookkeeping has no name
                yield name, item
            start = span.stop

    def _describe(self, stream: IO[bytes], start: int) -> tuple[str, Item]:
        """Return the name of the array at ``start``, and what it is."""
        stream.seek(start)
        code, size, _ = self._tag(stream)
        if code != _MATRIX:
            raise ValueError("no array where one should start")
        if size == 0:
            return "", Item("real", (0, 0), _Place(stream, start, start + 8, start + 8))
        (flags,) = struct.unpack(self._order + "8xI4x", stream.read(16))
        shape = [] if flags & 0xFF == _OPAQUE else self._numbers(stream)
        name, fields = self._element(stream).decode("latin-1"), None
        kind = "logical" if flags & _LOGICAL else _CLASSES.get(flags & 0xFF, "MATLAB object")
        if kind == "real" and flags & _COMPLEX:
            kind = "complex"
        if kind == "struct":
            (width,), names = self._numbers(stream), self._element(stream).decode("latin-1")
            fields = [names[k : k + width].partition("\0")[0] for k in range(0, len(names), width or 1)]
            kind = "struct" if math.prod(shape) == 1 else "cell"
        end = start + 8 + size - size % 8  # Octave counts four bytes too many for a small matrix of text
        return name, Item(kind, tuple(shape), _Place(stream, start, stream.tell(), end, fields))

    def _copy(self, item: Item, copy: IO[bytes]) -> None:
        """Copy a numeric array, if it has as much data as its shape says."""
        stream = item.place.stream
        stream.seek(item.place.start)
        copy.write(stream.read(item.place.contents - item.place.start))
        for _ in range(2 if item.kind == "complex" else 1):
            code, size, padded = self._tag(stream, copy)
            if code not in _ITEM_BYTES or size != math.prod(item.shape) * _ITEM_BYTES[code]:
                raise ValueError("an array's data do not match its shape")
            for done in range(0, padded, _BLOCK):
                copy.write(stream.read(min(_BLOCK, padded - done)))

    def _check_whole(self, unpacked: Any) -> None:
        """Unpack a variable to its end, where zlib tests its checksum. Some versions of MATLAB leave that out."""
        length = unpacked.seek(2**62)
        if not unpacked.raw.checked and length != self._describe(unpacked, 0)[1].place.end:
            raise ValueError("a variable is not as long as it says")

    def _tag(self, stream: IO[bytes], copy: IO[bytes] | None = None) -> tuple[int, int, int]:
        """Return the next element's data type, its size, and its size with padding."""
        tag = stream.read(4)
        (word,) = struct.unpack(self._order + "I", tag)
        code, size, padded = word & 0xFFFF, word >> 16, 4
        if not size:  # only an element of up to four bytes shares a word with its type
            tag += stream.read(4)
            (size,) = struct.unpack(self._order + "4xI", tag)
            padded = size + -size % 8
        if copy:
            copy.write(tag)
        return code, size, padded

    def _element(self, stream: IO[bytes], longest: int = _BLOCK) -> bytes:
        _, size, padded = self._tag(stream)
        if size > min(padded, longest):
            raise ValueError("a variable's name or shape is too long")
        return stream.read(padded)[:size]

    def _numbers(self, stream: IO[bytes]) -> list[int]:
        return np.frombuffer(self._element(stream, 256), self._order + "u4").tolist()

"""MATLAB files from ``save -v6`` and ``save -v7``."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.reader import Header, Reader, Shape

# Codes from the MAT-File Format manual: array classes, and bytes per entry of each data type.
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse"} | dict.fromkeys(range(6, 16), "numeric")
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_MATRIX, _COMPRESSED, _OPAQUE = 14, 15, 17
_LOGICAL, _COMPLEX = 0x200, 0x800
_BLOCK = 2**16


class Matlab5(Reader):
    """Version 5 of the MAT-file format.

    SciPy reads the numbers. It allocates whatever a tag declares and cannot list the contents of a
    cell array, so the tags are walked and checked here first.
    """

    matlab = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start[124:] in (b"\0\1IM", b"\1\0MI")

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self._stream = stream
        self._order = "<" if stream.read(128).endswith(b"IM") else ">"
        self.variables: dict[str, int] = {}
        offset, end = 128, stream.seek(0, io.SEEK_END)
        while offset < end:
            size = self._enter(offset)
            name, _, _ = self._describe()
            if name:  # MATLAB's own bookkeeping has no name
                self.variables.setdefault(name, offset)
            offset += 8 + size
        if offset > end:
            raise EOFError("the last variable is cut short")

    def headers(self, name: str) -> Iterator[Header]:
        self._enter(self.variables[name])
        yield from self._walk()

    def arrays(self, name: str) -> list[NDArray[Any]]:
        from scipy.io import loadmat

        array = loadmat(self._stream, variable_names=[name])[name]
        return list(array.ravel(order="F")) if array.dtype == object else [array]

    def _enter(self, offset: int) -> int:
        """Move to the variable at ``offset`` and return its size on disk."""
        self._stream.seek(offset)
        code, size = struct.unpack(self._order + "II", self._stream.read(8))
        self._inflater = zlib.decompressobj() if code == _COMPRESSED else None
        if self._inflater is None:
            self._stream.seek(offset)
        return size

    def _read(self, size: int) -> bytes:
        data = b"" if self._inflater else self._stream.read(size)
        while len(data) < size:
            if not self._inflater or self._inflater.eof:
                raise EOFError("a variable is cut short")
            packed = self._inflater.unconsumed_tail or self._stream.read(4096)
            more = self._inflater.decompress(packed, size - len(data))
            if not (packed or more):
                raise EOFError("a variable is cut short")
            data += more
        return data

    def _tag(self) -> tuple[int, int, int]:
        """Return the next element's data type, its size, and its size with padding."""
        (code,) = struct.unpack(self._order + "I", self._read(4))
        if code >> 16:  # an element of up to four bytes shares its tag
            return code & 0xFFFF, code >> 16, 4
        (size,) = struct.unpack(self._order + "I", self._read(4))
        return code, size, size + -size % 8

    def _field(self) -> bytes:
        _, size, padded = self._tag()
        if size > min(padded, _BLOCK):
            raise ValueError("a variable's name or shape is too long")
        return self._read(padded)[:size]

    def _describe(self) -> tuple[str, int, Shape]:
        """Return the name, flags and shape of the next array."""
        code, size, _ = self._tag()
        if code != _MATRIX:
            raise ValueError("no array where one should start")
        if size == 0:
            return "", 6, (0, 0)
        (flags,) = struct.unpack(self._order + "8xI4x", self._read(16))
        shape = [] if flags & 0xFF == _OPAQUE else np.frombuffer(self._field(), self._order + "u4").tolist()
        return self._field().decode("latin-1"), flags, tuple(shape)

    def _walk(self) -> Iterator[Header]:
        _, flags, shape = self._describe()
        kind = "logical" if flags & _LOGICAL else _CLASSES.get(flags & 0xFF, "MATLAB object")
        yield Header(kind, shape)
        if kind == "cell":
            for _ in range(math.prod(shape)):
                yield from self._walk()
            return
        for _ in range(2 if flags & _COMPLEX else 1):
            code, size, padded = self._tag()
            if code not in _ITEM_BYTES or size != math.prod(shape) * _ITEM_BYTES[code]:
                raise ValueError("an array's data do not match its shape")
            for start in range(0, padded, _BLOCK):
                self._read(min(_BLOCK, padded - start))

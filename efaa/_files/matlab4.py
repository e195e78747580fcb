"""MATLAB files from ``save -v4``."""

import io
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

from efaa._files.reader import Item, Members, Reader

_HEADER_BYTES = 20
_ENTRY_BYTES = (8, 4, 4, 2, 2, 1)  # by the number format


class _Header(NamedTuple):
    code: int  # its digits: the byte order, 0, the number format, and whether it is text or sparse
    rows: int
    columns: int
    imaginary: int
    name_bytes: int


def _header(data: bytes) -> _Header | None:
    """Read the start of a variable, if that is what these bytes are."""
    for order, base in ("<", 0), (">", 1000):
        header = _Header(*struct.unpack(f"{order}5I", data[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\xff")))
        number_format, kind = divmod(header.code - base, 10)
        if 0 <= number_format < 6 and kind < 3 and header.imaginary < 2 and 0 < header.name_bytes < 4096:
            return header
    return None


class Matlab4(Reader):
    """Version 4 of the MAT-file format. The sizes are checked here, and SciPy reads the numbers."""

    matlab = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        return _header(start) is not None

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self._stream, self.root = stream, Item("struct")

    def look_into(self, item: Item) -> Members:
        start, length = 0, self._stream.seek(0, io.SEEK_END)
        while start < length:
            self._stream.seek(start)
            if (header := _header(self._stream.read(_HEADER_BYTES))) is None:
                raise ValueError("no variable where one should start")
            name = self._stream.read(header.name_bytes).rstrip(b"\0").decode("latin-1")
            entries = header.rows * header.columns * (1 + header.imaginary)
            end = self._stream.tell() + entries * _ENTRY_BYTES[header.code // 10 % 10]
            if end > length:
                raise EOFError("the last variable is cut short")
            kind = ("complex" if header.imaginary else "real", "char", "sparse")[header.code % 10]
            yield name, Item(kind, (header.rows, header.columns), range(start, end))
            start = end

    def arrays(self, items: Sequence[Item]) -> list[NDArray[Any]]:
        from scipy.io import loadmat

        (item,) = items  # the format has no cells
        self._stream.seek(item.place.start)
        return list(loadmat(io.BytesIO(self._stream.read(len(item.place)))).values())

"""MATLAB files from ``save -v4``."""

import io
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO, Any

from numpy.typing import NDArray

from efaa._files.reader import FileItem, FileReader, Members

_HEADER_BYTES = 20
_ENTRY_BYTES = (8, 4, 4, 2, 2, 1)  # by the number format


def _header(data: bytes) -> tuple[int, ...] | None:
    """If a variable starts here: its number format, kind, rows, columns, imaginary parts and the length of its name."""
    start = data[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\xff")
    for order, base in ("<", 0), (">", 1000):
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", start)
        number_format, kind = divmod(code - base, 10)
        if 0 <= number_format < 6 and kind < 3 and imaginary < 2 and 0 < name_bytes < 4096:
            return number_format, kind, rows, columns, imaginary, name_bytes
    return None


class Matlab4(FileReader):
    """Version 4 of the MAT-file format. The sizes are checked here, and SciPy reads the numbers."""

    matlab = True

    @staticmethod
    def recognises(start: bytes, stream: IO[bytes]) -> bool:
        return _header(start) is not None

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self._stream, self.root = stream, FileItem("struct")

    def look_into(self, item: FileItem) -> Members:
        start, length = 0, self._stream.seek(0, io.SEEK_END)
        while start < length:
            self._stream.seek(start)
            if (header := _header(self._stream.read(_HEADER_BYTES))) is None:
                raise ValueError("no variable where one should start")
            number_format, kind, rows, columns, imaginary, name_bytes = header
            name = self._stream.read(name_bytes).rstrip(b"\0").decode("latin-1")
            end = self._stream.tell() + rows * columns * (1 + imaginary) * _ENTRY_BYTES[number_format]
            if end > length:
                raise EOFError("the last variable is cut short")
            kinds = ("complex" if imaginary else "real", "char", "sparse")
            yield name, FileItem(kinds[kind], (rows, columns), range(start, end))
            start = end

    def arrays(self, items: Sequence[FileItem]) -> list[NDArray[Any]]:
        from scipy.io import loadmat

        (item,) = items  # the format has no cells
        self._stream.seek(item.place.start)
        return list(loadmat(io.BytesIO(self._stream.read(len(item.place)))).values())

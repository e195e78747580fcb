"""MATLAB files from ``save -v4``."""

import io
import struct
from contextlib import ExitStack
from typing import IO

from efaa._files.reader import FileItem, FileReader, damage_reported, kind_of


class Matlab4(FileReader):
    """Version 4 has no compression, so SciPy can read all of a file in as much memory as the file is long."""

    matlab = True

    @staticmethod
    def recognises(start: bytes, stream: IO[bytes]) -> bool:
        for order, base in ("<", 0), (">", 1000):  # there is no signature, so we see if a variable could start here
            code, _, _, imaginary, name_bytes = struct.unpack_from(f"{order}5I", start.ljust(20, b"\xff"))
            if 0 <= code - base < 60 and code % 10 < 3 and imaginary < 2 and 0 < name_bytes < 4096:
                return True
        return False

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        from scipy.io import loadmat
        from scipy.sparse import issparse

        self.root = FileItem("struct", place=[])
        with damage_reported("a variable is cut short, or there is no variable where one should start"):
            for name, value in loadmat(io.BytesIO(stream.read())).items():  # a real file would allocate what's declared
                kind = "sparse" if issparse(value) else kind_of(value.dtype)
                self.root.place.append((name, FileItem(kind, value.shape, value)))

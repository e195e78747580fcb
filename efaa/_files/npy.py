"""NumPy's ``.npy`` files and ``.npz`` archives. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.reader import Header, Reader


class Npy(Reader):
    """A file from ``numpy.save``."""

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.startswith(b"\x93NUMPY")

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self.variables = {"": stream}

    def headers(self, name: str) -> Iterator[Header]:
        self.variables[name].seek(0)
        start = io.BytesIO(self.variables[name].read(2**14))
        npy = np.lib.format
        read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(start)
        yield Header("numeric" if dtype.kind in "iufc" else dtype.name, shape)

    def arrays(self, name: str) -> list[NDArray[Any]]:
        stream = self.variables[name]
        stream.seek(0)
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("more data follow the array")
        return [array]


class Npz(Npy):
    """A file from ``numpy.savez``: a zip archive of ``.npy`` files."""

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        archive = cleanup.enter_context(zipfile.ZipFile(stream))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members):
            raise ValueError("not compressed as numpy.savez_compressed does it")
        self.variables = {
            member.filename.removesuffix(".npy"): cleanup.enter_context(archive.open(member)) for member in members
        }

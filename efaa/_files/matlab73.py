"""MATLAB files from ``save -v7.3``."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from numpy.typing import NDArray

from efaa._base.checks import MAX_ENTRIES
from efaa._files.reader import Header, Reader


class Matlab73(Reader):
    """HDF5, with the axes of every array reversed. Links and external storage are never followed."""

    matlab = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start[124:] in (b"\0\2IM", b"\2\0MI")

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        import h5py

        self._file = file = cleanup.enter_context(h5py.File(stream, "r"))
        links = {name: file.get(name, getlink=True) for name in file if not name.startswith("#")}
        self.variables = {name: isinstance(link, h5py.HardLink) for name, link in links.items()}

    def headers(self, name: str) -> Iterator[Header]:
        header = self._describe(self._file[name]) if self.variables[name] else Header("link", ())
        yield header
        if header.kind == "cell":
            yield from map(self._describe, self._members(name))

    def arrays(self, name: str) -> list[NDArray[Any]]:
        stored = (node[...].T for node in self._members(name))
        return [array["real"] + 1j * array["imag"] if array.dtype.names else array for array in stored]

    def _members(self, name: str) -> Iterator[Any]:
        node = self._file[name]
        return (self._file[cell] for cell in node[...].flat) if node.dtype == object else iter([node])

    @staticmethod
    def _describe(node: Any) -> Header:
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if not hasattr(node, "shape"):
            return Header("sparse" if "MATLAB_sparse" in node.attrs else "struct", ())
        if node.external or node.is_virtual:
            return Header("external data", ())
        if node.attrs.get("MATLAB_empty", 0):
            return Header("numeric", (0, 0))
        if math.prod(node.chunks or ()) > MAX_ENTRIES:
            raise ValueError("an array's chunks are too large")
        dtype = node.dtype
        if kind in ("double", "single") or kind.startswith(("int", "uint")):
            parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
            if any(part.itemsize * len(parts) != dtype.itemsize for part in parts):
                raise ValueError("real and imaginary parts overlap")  # HDF5 would write past its buffer
            kind = "numeric" if all(part.kind in "iufc" for part in parts) else "MATLAB object"
        elif kind == "numeric" or (kind == "cell" and dtype.kind != "O"):
            kind = "MATLAB object"
        return Header(kind, node.shape[::-1])

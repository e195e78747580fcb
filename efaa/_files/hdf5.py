"""HDF5: plain files, and MATLAB's from ``save -v7.3``. Links and external storage are never followed."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import MAX_ENTRIES
from efaa._files.reader import Item, Members, Reader, Refusal, kind_of, plain_numbers

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_MARKS = (b"\0\2IM", b"\2\0MI")


class Hdf5(Reader):
    """A group is a struct. MATLAB reverses the axes of every array, and stores a cell as a reference."""

    @staticmethod
    def recognises(start: bytes) -> bool:
        signed = any(start.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))
        return signed or start[124:128] in _MATLAB_MARKS

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        self.matlab = stream.read(128)[124:] in _MATLAB_MARKS
        self._file = cleanup.enter_context(h5py.File(stream, "r"))
        self.root = Item("struct", place=self._file)

    def look_into(self, item: Item) -> Members:
        node = item.place
        if isinstance(node, h5py.Dataset):
            for reference in node[...].flat:
                yield "", self._describe(self._file[reference])
        elif item.kind == "cell":  # an array of structs, stored as one array of references for each field
            fields = {name: field for name, field in self._fields(node) if field.kind == "cell"}
            for index in np.ndindex(item.shape[::-1]):
                yield "", Item("struct", place=(fields, index))
        elif isinstance(node, h5py.Group):
            yield from self._fields(node)
        else:  # one struct of such an array
            fields, index = node
            for name, field in fields.items():
                yield name, self._describe(self._file[field.place[index]])

    def arrays(self, items: Sequence[Item]) -> list[NDArray[Any]]:
        arrays = [plain_numbers(item.place[...]) for item in items]
        return [array.T for array in arrays] if self.matlab else arrays

    def _fields(self, group: h5py.Group) -> Members:
        for name in group:
            if not (self.matlab and name.startswith("#")):  # MATLAB's own bookkeeping
                yield name, self._describe(group[name]) if _is_stored(group, name) else Item("link")

    def _describe(self, node: Any) -> Item:
        if isinstance(node, h5py.Group):
            return self._describe_group(node)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return Item("no data")
        if node.external or node.is_virtual:
            return Item("external data")
        if math.prod(node.chunks or ()) > MAX_ENTRIES:
            return Item("data in oversized chunks")
        if node.chunks and not _can_unpack(node):
            return Item("data under a compression that h5py lacks")
        if not self.matlab:
            return Item(_kind(node), node.shape, node)
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if node.attrs.get("MATLAB_empty", 0):
            return Item("char" if kind == "char" else "real", (0, 0))
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            kind = "cell"
        elif kind in ("double", "single") or kind.startswith(("int", "uint")):
            kind = _kind(node)
        elif kind not in ("char", "logical"):
            kind = "MATLAB object"
        return Item(kind, node.shape[::-1], node)

    def _describe_group(self, group: h5py.Group) -> Item:
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            raise Refusal("Octave's own kind of HDF5 is not read; use save -v7")
        if "MATLAB_sparse" in group.attrs:
            return Item("sparse")
        if group.attrs.get("MATLAB_class") in (b"function_handle", "function_handle"):
            return Item("function")
        name = next(iter(group), None)
        first = group[name] if self.matlab and name and _is_stored(group, name) else None
        if isinstance(first, h5py.Dataset) and first.dtype == object and "MATLAB_class" not in first.attrs:
            return Item("cell", first.shape[::-1], group)
        return Item("struct", place=group)


def _is_stored(group: h5py.Group, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _can_unpack(dataset: h5py.Dataset) -> bool:
    settings = dataset.id.get_create_plist()
    return all(h5py.h5z.filter_avail(settings.get_filter(k)[0]) for k in range(settings.get_nfilters()))


def _kind(dataset: h5py.Dataset) -> str:
    try:
        dtype = dataset.dtype
    except TypeError:  # NumPy has no such type
        return "record"
    kind = kind_of(dtype)
    if kind == "complex" and dtype.names and dtype[0].itemsize + dtype[1].itemsize > dtype.itemsize:
        raise ValueError("real and imaginary parts overlap")  # HDF5 would write past its buffer
    return "char" if h5py.check_string_dtype(dtype) else kind

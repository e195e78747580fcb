"""NumPy's ``.npy`` files and ``.npz`` archives. Nothing is unpickled."""

import zipfile
from typing import IO

from numpy.lib.format import read_array, read_array_header_1_0, read_array_header_2_0, read_magic
from scipy.sparse import load_npz

from efaa._base import Array, InputError
from efaa._files.contents import Item, StoredArray, Struct, kind_of


def read_npy(stream: IO[bytes]) -> StoredArray:
    """Describe the array of a file from ``numpy.save``, by its header."""
    read_header = read_array_header_1_0 if read_magic(stream) == (1, 0) else read_array_header_2_0
    shape, _, dtype = read_header(stream)

    def load() -> Array:
        stream.seek(0)
        values = read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise InputError("more data follow the array; to save several, stack them or use numpy.savez")
        return values

    return StoredArray(kind_of(dtype), shape, load)


def read_npz(stream: IO[bytes]) -> Item:
    """List the arrays of a file from ``numpy.savez``, which is a zip archive of ``.npy`` files."""
    archive = zipfile.ZipFile(stream)
    members = [member for member in archive.namelist() if not member.startswith("__MACOSX/")]  # the Finder's notes
    names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
    if not names:
        raise InputError("a zip archive without NumPy arrays, as from Excel or PyTorch; save it as CSV or .npy")
    if {"format", "shape", "data"}.issubset(names):  # as scipy.sparse.save_npz writes
        stream.seek(0)
        matrix = load_npz(stream)
        return StoredArray("sparse", matrix.shape, lambda: matrix)
    return Struct(names, lambda name: read_npy(archive.open(f"{name}.npy")))

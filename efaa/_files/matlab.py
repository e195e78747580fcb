"""MATLAB's files up to ``save -v7``, through SciPy. Those of ``save -v7.3`` are HDF5, and are read in ``hdf5.py``."""

import math
import struct
import zlib
from functools import cache
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import varmats_from_mat
from scipy.sparse import issparse

from efaa._base import check
from efaa._files.contents import CellArray, Item, StoredArray, Struct, in_memory

# Codes from MathWorks' manual "MAT-File Format".
_ARRAY = 14
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_COMPLEX = 0x800
# After its flags, an array has three elements: its shape, name and numbers. These classes have fewer or more.
_ELEMENTS = {1: 2, 5: 5, 16: 2}  # a cell array, a sparse matrix and a function


def read_version_4(stream: BinaryIO) -> Struct:
    """Load a file of ``save -v4`` whole. It is never compressed, so that takes no more memory than its length."""
    variables = loadmat(stream)
    return Struct(variables, lambda name: _describe(variables[name]))


def read_version_5(stream: BinaryIO) -> Struct:
    """List the variables of a file of ``save -v6`` or ``-v7``. SciPy loads each one whole, when it is first needed."""
    files = dict(varmats_from_mat(stream))  # a MAT file for each variable
    files.pop("", None)  # MATLAB's own bookkeeping has no name

    @cache
    def read_variable(name: str) -> Item:
        if name == "None":  # SciPy's name for a string, a table or another object, which it cannot read
            return StoredArray("MATLAB object")
        file = files[name]
        _, shape, matlab_class = whosmat(file)[0]
        if matlab_class == "function":
            return StoredArray(matlab_class)
        if matlab_class in ("logical", "sparse"):  # a code may be one, but no channel
            return StoredArray(matlab_class, shape, lambda: _load(file, name))
        if math.prod(shape) > 2 * check.MAX_ENTRIES:
            return StoredArray("real", shape)  # its size is refused before it is loaded
        return _describe(_load(file, name))

    return Struct(files, read_variable)


def _load(file: BytesIO, name: str) -> Any:
    """Load the only variable of a file."""
    data = file.getvalue()
    tag_layout = "<II" if data[126:128] == b"IM" else ">II"
    element_type, _ = struct.unpack_from(tag_layout, data, 128)
    if element_type == _COMPRESSED:
        data = data[:128] + zlib.decompressobj().decompress(data[136:])
    _check_elements(data, tag_layout)
    return loadmat(BytesIO(data), chars_as_strings=False)[name]


def _check_elements(data: bytes, tag_layout: str) -> None:
    """Check that numbers stand wherever SciPy will expect them, since it crashes the interpreter otherwise."""
    position = 128  # after the header
    expected = 0  # the elements that must come before the next array
    while position + 8 <= len(data):
        element_type, size = struct.unpack_from(tag_layout, data, position)
        position += 8
        if element_type == _ARRAY and expected <= 0:
            if size:
                flags, _ = struct.unpack_from(tag_layout, data, position + 8)
                position += 16
                expected = _ELEMENTS.get(flags & 0xFF, 3) + bool(flags & _COMPLEX)
        elif element_type & 0xFFFF in _NUMBER_TYPES:
            expected -= 1
            if element_type <= 0xFFFF:  # or else its few bytes lie within the tag
                position += 8 * math.ceil(size / 8)
        else:
            raise ValueError("an element of a variable has the wrong type")


def _describe(value: Any) -> Item:
    """Describe what SciPy has loaded. It gives a cell array as objects, and a struct as records."""
    if issparse(value):
        return StoredArray("sparse", value.shape, lambda: value)
    if isinstance(value, np.void):  # one record
        return Struct(value.dtype.names or (), lambda name: _describe(value[name]))
    if type(value) is not np.ndarray:
        return StoredArray("MATLAB object")
    if value.dtype.names and value.size == 1:
        return _describe(value.flat[0])
    if value.dtype.hasobject:
        return CellArray(value.shape, lambda index: _describe(value.T.flat[index]))
    return in_memory(value)

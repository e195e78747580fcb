"""netCDF. The classic format is opened here, and netCDF-4, which is a kind of HDF5, in ``hdf5.py``."""

from typing import Any, BinaryIO

import numpy as np
from scipy.io import netcdf_file

from efaa._base import Array
from efaa._files.contents import StoredArray, Struct, as_name, kind_of

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# netCDF's marks in entries that were never written. Bytes have none, and a _FillValue replaces those of integers.
_UNWRITTEN_INTEGERS = {
    "int16": -32767,
    "int32": -2147483647,
    "int64": -9223372036854775806,
    "uint16": 65535,
    "uint32": 4294967295,
    "uint64": 18446744073709551614,
}
_UNWRITTEN_FLOAT = 9.969209968386869e36


def read_netcdf(stream: BinaryIO) -> Struct:
    """Load a classic file whole. It is never compressed, so that takes no more memory than its length."""
    file = netcdf_file(stream, mmap=False)

    def read_variable(name: str) -> StoredArray:
        variable = file.variables[name]
        labels = {}
        for axis, dimension in enumerate(variable.dimensions):
            if dimension in file.variables:
                labels[axis] = labels_of(file.variables[dimension].data)
        data = variable.data
        return StoredArray(kind_of(data.dtype), data.shape, lambda: data, variable.dimensions, labels, vars(variable))

    return Struct(file.variables, read_variable)


def labels_of(coordinate: Any) -> list[str]:
    """Return the two words that label an axis. There are none if it has numbers, or another length."""
    if coordinate.shape[:1] != (2,) or coordinate.dtype.kind not in "SUO":
        return []
    # A word is stored whole, or letter by letter.
    return [as_name(b"".join(np.ravel(letters)).strip()) for letters in coordinate[()]]


def decoded(stored: Array, attributes: Any) -> Array:
    """Have xarray apply the scale and the offset of stored numbers. An entry that is missing becomes NaN."""
    import xarray

    packing = {name: np.squeeze(attributes[name])[()] for name in _PACKING if name in attributes}
    if "_Unsigned" in packing:
        packing["_Unsigned"] = as_name(packing["_Unsigned"])
    dataset = xarray.Dataset({"H": ("entry", stored.ravel(), packing)})
    values = xarray.decode_cf(dataset)["H"].values.reshape(stored.shape)
    unwritten = _UNWRITTEN_FLOAT
    if "_FillValue" not in packing:
        unwritten = _UNWRITTEN_INTEGERS.get(stored.dtype.name, unwritten)
    return np.where(stored.real == unwritten, np.nan, values)

"""HDF5: plain files, netCDF-4, and MATLAB's from ``save -v7.3``. Links and external storage are never followed."""

import re
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from efaa._base import Array, InputError
from efaa._files.contents import (
    NUMERIC,
    CellArray,
    Item,
    StoredArray,
    Struct,
    array_of_structs,
    as_name,
    kind_of,
)
from efaa._files.netcdf import labels_of

_BOOKKEEPING = (b"#refs#", b"#subsystem#")  # MATLAB's own groups


def describe_plain(node: Any) -> Item:
    """Describe a group or a dataset of plain HDF5 or of netCDF-4."""
    if isinstance(node, h5py.Group):
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise InputError("Octave's own kind of HDF5 is not read; use save -v7")
        return _describe_group(node, describe_plain, "/")
    kind = _kind(node)
    if kind not in (*NUMERIC, "bool"):  # a code may be logical
        return StoredArray(kind)

    names = list(map(as_name, node.attrs.get("DIMENSION_LABELS", [""] * node.ndim)))
    labels = {}
    # netCDF-4 attaches a dataset to each axis, which bears the name of the axis and any labels.
    for axis, attached in enumerate(node.attrs.get("DIMENSION_LIST", [])):
        with suppress(LookupError, ValueError):  # an axis may have none, or have lost it when it was copied
            coordinate = node.file[attached[0]]
            names[axis] = as_name(coordinate.name).split("/")[-1]
            if _kind(coordinate) == "char":
                labels[axis] = labels_of(coordinate)
    return StoredArray(kind, node.shape, lambda: _load(node), names, labels, node.attrs)


def describe_matlab(node: Any) -> Item:
    """Describe a group or a dataset of MATLAB's, which reverses every array's axes and stores cells as references."""
    matlab_class = as_name(node.attrs.get("MATLAB_class", "struct"))
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return StoredArray("sparse", shape, lambda: csc_array((node["data"], node["ir"], node["jc"]), shape))
    if node.attrs.get("MATLAB_empty"):
        return StoredArray("empty")
    if not re.match(r"struct$|cell$|double$|single$|u?int|logical$", matlab_class):
        return StoredArray(matlab_class)
    if isinstance(node, h5py.Group):
        struct = _describe_group(node, describe_matlab, ".")
        for name in struct.names:  # the first field tells: in an array of structs, it is a cell array with no class
            first = struct.read_field(name)
            if isinstance(first, CellArray) and "MATLAB_class" not in node[name].attrs:
                return array_of_structs(first.shape, struct)
            break
        return struct
    kind = _kind(node)
    if kind == "object":
        references = np.ravel(node)
        return CellArray(node.shape[::-1], lambda index: describe_matlab(node.file[references[index]]))
    return StoredArray(matlab_class if matlab_class == "logical" else kind, node.shape[::-1], lambda: _load(node).T)


def _describe_group(group: h5py.Group, describe: Any, separator: str) -> Struct:
    """Describe the members of a group with the function ``describe``. A link is listed, but never followed."""
    keys = {as_name(key): key for key in group.id if key not in _BOOKKEEPING}

    def read_field(name: str) -> Item:
        if group.id.links.get_info(keys[name]).type != h5py.h5l.TYPE_HARD:
            return StoredArray("link")
        return describe(group[keys[name]])

    return Struct(keys, read_field, separator)


def _kind(node: Any) -> str:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return "no data"
    if node.external or node.is_virtual:
        return "external data"
    return "char" if h5py.check_string_dtype(node.dtype) else kind_of(node.dtype)


def _load(dataset: h5py.Dataset) -> Array:
    dtype = dataset.dtype
    if dtype.names and dtype[0].itemsize + dtype[1].itemsize > dtype.itemsize:
        raise ValueError("real and imaginary parts overlap")  # HDF5 would write past its buffer
    try:
        return dataset[()]
    except OSError:
        raise InputError("the array is damaged, or under a compression that h5py lacks; save it with gzip") from None

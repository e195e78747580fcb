"""The contents of a file, in one form for every format.

A file is a tree. A struct holds named fields, a cell array holds numbered cells, and the leaves are arrays.
Each is read only when it is asked for, so the size of an array can be checked before it is loaded.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from efaa._base import Array

Shape = tuple[int, ...]

NUMERIC = ("real", "complex")
_KINDS = {"i": "real", "u": "real", "f": "real", "c": "complex", "S": "char", "U": "char", "V": "record"}
_COMPLEX_RECORDS = ("real,imag", "re,im", "r,i")


@dataclass
class StoredArray:
    """An array of a file, or anything else that cannot be looked into."""

    kind: str  # "real", "complex", or a word that tells the user what else it is
    shape: Shape = ()
    load: Any = None  # a function that returns the numbers, if it holds any
    dimensions: Collection[str] = ()  # the names of the axes, if the format has any
    labels: dict[int, list[str]] = field(default_factory=dict)  # the words along any axis of length 2
    attributes: Any = field(default_factory=dict)  # such as its units, in HDF5 and netCDF
    path: str = ""  # by which it was reached, or none if the format has no names
    file: Any = None  # the OpenFile that holds it, once it is loaded
    values: Any = None  # the numbers, once they are loaded

    def __str__(self) -> str:
        name = repr(self.path) if self.path else "an unnamed array"
        form = f"{size_text(self.shape)} {self.kind}"
        return f"{name} ({form.strip()})"


@dataclass
class Struct:
    """A MATLAB struct, an HDF5 group, or the variables of a whole file."""

    names: Collection[str]
    read_field: Any  # a function from a name to an item
    separator: str = "."  # what the users of the format write before the name of a field


@dataclass
class CellArray:
    """A MATLAB cell array, or an array of structs. Its cells are numbered from 0 in the order of ``C(:)``."""

    shape: Shape
    read_cell: Any  # a function from a number to an item


Item = StoredArray | Struct | CellArray


@dataclass
class OpenFile:
    """The contents of a file, and what its header says about their order."""

    root: Any  # a struct of its variables, or its only array or code if the format has no names
    matlab: bool = False  # whether MATLAB's habits apply, such as putting the draws last
    from_python: bool = False  # whether it is a MAT file that Python wrote


def array_of_structs(shape: Shape, fields: Struct) -> CellArray:
    """Describe an array of structs that is stored as one struct, with a cell array in each field."""

    def read_struct(index: int) -> Struct:
        return Struct(fields.names, lambda name: fields.read_field(name).read_cell(index))

    return CellArray(shape, read_struct)


def in_memory(values: Array) -> StoredArray:
    """Describe an array that has been read already."""
    return StoredArray(kind_of(values.dtype), values.shape, lambda: values)


def kind_of(dtype: np.dtype[Any]) -> str:
    """Return the kind of an array. A record of a real and an imaginary part, as HDF5 often has, is complex."""
    if ",".join(dtype.names or ()).lower() in _COMPLEX_RECORDS:
        return "complex"
    return _KINDS.get(dtype.kind, dtype.name)


def as_name(name: Any) -> str:
    """Return a name or an attribute as text, whether the library gave text or bytes."""
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def size_text(shape: Shape) -> str:
    """Write a shape as messages show it."""
    return " x ".join(map(str, shape))

"""netCDF. The classic format is opened here, and netCDF-4, which is a kind of HDF5, in ``hdf5.py``."""

import errno
import traceback
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.reader import FileItem, FileReader, FileRefusal, kind_of

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_UNWRITTEN = 9.969209968386869e36  # netCDF's mark in floating-point entries that were never written


class Netcdf(FileReader):
    """xarray maps the file into memory, and so reads only the variable that is wanted."""

    magic = (b"CDF\1", b"CDF\2")

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        file = _opened(stream.name)
        cleanup.callback(_close, file)
        fields = [(name, FileItem(kind_of(v.dtype), v.shape, v, v.dims)) for name, v in file.variables.items()]
        self.root = FileItem("struct", place=fields)

    def arrays(self, items: Sequence[FileItem]) -> list[NDArray[Any]]:
        return [decoded(item.place.values, item.place.attrs) for item in items]


def _opened(path: str) -> Any:
    import xarray as xr

    try:
        return xr.open_dataset(path, engine="scipy", decode_cf=False, create_default_indexes=False)
    except Exception as error:
        with warnings.catch_warnings(action="ignore"):  # SciPy warns when it lets go of a half-read file
            traceback.clear_frames(error.__traceback__)
        if isinstance(error, MemoryError):
            raise ValueError("its header declares more than it holds") from None
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise FileRefusal("the file is too large for the memory allowed; save the channel by itself") from None
        raise


def _close(file: Any) -> None:
    with suppress(TypeError):  # SciPy takes an attribute of the file named "mode" for its own
        file.close()


def decoded(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """The values that stored numbers stand for, once xarray has applied their scale and offset."""
    import xarray as xr

    packing = {name: np.squeeze(attributes[name])[()] for name in _PACKING if name in attributes}
    variable = xr.Variable([f"axis {axis}" for axis in range(stored.ndim)], stored, packing)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):  # on the style of the attributes
        values = xr.decode_cf(xr.Dataset({"H": variable}))["H"].values
    missing = np.isnan(values) | (stored.real == _UNWRITTEN)
    if missing.any():
        where = tuple(map(int, np.unravel_index(missing.argmax(), stored.shape)))
        raise FileRefusal(
            f"the entry at {where}, from 0, is missing: it holds a fill value or NaN; every entry is needed"
        )
    return values

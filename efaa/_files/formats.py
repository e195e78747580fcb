"""Opening a file, and finding its format from its content."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import h5py

from efaa._base import FilePath, InputError
from efaa._files import hdf5, matlab, netcdf, npy, octave
from efaa._files.contents import OpenFile
from efaa._files.fields import GIVE_A_FILE, read_text

# The header of a MAT file ends with its version and its byte order. One that is cut short is known by its title.
_MATLAB_73 = rb"(?s).{124}(\0\x02IM|\x02\0MI)"
_MATLAB_5 = rb"(?s).{124}(\0\x01IM|\x01\0MI)|MATLAB \d\.\d MAT-file"
# Version 4 has no signature. It starts with five integers: a type, two sizes, a flag and the length of a name.
_MATLAB_4 = (
    rb"(?s)[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0"  # little-endian
    rb"|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0]"  # big-endian
)
_READERS = {
    rb"\x93NUMPY": npy.read_npy,
    rb"PK(\x03\x04|\x05\x06)": npy.read_npz,
    rb"CDF[\x01\x02]": netcdf.read_netcdf,
    _MATLAB_5: matlab.read_version_5,
    _MATLAB_4: matlab.read_version_4,
}
_OTHER_FORMATS = {
    rb"\Z": "empty; save or copy it again",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"Octave-1-": "in Octave's binary format; use save -v7",
    b"CDF\5": "in netCDF's CDF-5 format; save it as netCDF-4",
    b"\x80": "a pickle, and those are never loaded; use numpy.save",
    b"\xd0\xcf\x11\xe0": "an Excel workbook or other Office file; save it as CSV",
}


@contextmanager
def open_file(name: FilePath, read_plain: Callable[[str], object], advice: str = "") -> Iterator[OpenFile]:
    """Open a file of any format. Whatever goes wrong while it is read becomes an ``InputError`` that names it.

    Plain text goes to ``read_plain``, and a refusal ends with the ``advice``. The libraries raise many kinds of
    exception for a damaged file, so every kind is caught.
    """
    path = os.path.expanduser(name)
    if not os.path.isfile(path):  # a pipe could keep us waiting for ever
        raise FileNotFoundError(f"{name}: there is no regular file at {os.path.abspath(path)}; {GIVE_A_FILE}")
    with open(path, "rb") as stream, ExitStack() as cleanup:
        try:
            yield _read_contents(stream, cleanup, read_plain)
        except InputError as error:
            raise InputError(f"{name}: {error}{advice}") from None
        except Exception as error:
            cause = f"the file is damaged or truncated, or too large for the memory ({repr(error)[:120]})"
            raise InputError(f"{name}: {cause}; save or copy it again") from error


def _read_contents(stream: BinaryIO, cleanup: ExitStack, read_plain: Callable[[str], object]) -> OpenFile:
    """Hand the file to the reader that its first bytes call for."""
    header = stream.read(128)
    stream.seek(0)
    from_python = bool(re.search(rb"Platform: (posix,|nt,|CPython)", header))  # as SciPy and hdf5storage sign it
    if h5py.is_hdf5(stream.name):
        root = cleanup.enter_context(h5py.File(stream))
        if re.match(_MATLAB_73, header):
            return OpenFile(hdf5.describe_matlab(root), matlab=True, from_python=from_python)
        return OpenFile(hdf5.describe_plain(root))
    for signature, read in _READERS.items():
        if re.match(signature, header):
            return OpenFile(read(stream), signature in (_MATLAB_4, _MATLAB_5), from_python)
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, header):
            raise InputError(f"the file is {description}")
    content = read_text(stream)
    if re.search(octave.SIGNATURE, content):
        return OpenFile(octave.read_octave(content), matlab=True)
    return OpenFile(read_plain(content))

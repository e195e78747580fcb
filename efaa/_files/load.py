"""Channels from files: find the format, choose the variable and put its axes in order."""

import os
import reprlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.axes import layout, parse_axes
from efaa._files.matlab5 import Matlab5
from efaa._files.matlab73 import Matlab73
from efaa._files.npy import Npy, Npz
from efaa._files.reader import Reader, damage_reported
from efaa._files.text import read_text
from efaa._files.variables import check_variable, choose_variable

READERS: tuple[type[Reader], ...] = (Npy, Npz, Matlab5, Matlab73)  # a file that none recognises is read as text


def load_channel(
    path: str | os.PathLike[str], *, variable: str | None = None, axes: str | None = None
) -> NDArray[np.complex128]:
    """Read one channel matrix, or a stack of them, from a file.

    Parameters
    ----------
    path : str or path-like
        A NumPy file (``.npy``, ``.npz``), a MATLAB file (``.mat``, v5 to v7.3), or a CSV or text file
        of one matrix, with entries such as ``0.1+2.1i`` or ``(0.1+2.1j)``. Nothing is unpickled.
    variable : str, optional
        The array to read from a ``.npz`` or ``.mat`` file that holds several. Scalars, strings and
        structs do not count. The draws in a MATLAB cell array are joined in the order of ``H(:)``.
    axes : str, optional
        The order of the axes in the file, or in each cell, such as ``"tx,rx,draw"`` or ``"tx,rx"``.
        The default is ``"rx,tx"`` for a matrix. For three axes it is ``"draw,rx,tx"`` in NumPy files
        and ``"rx,tx,draw"`` in MATLAB files.

    Returns
    -------
    numpy.ndarray
        The channel as stored, not normalised: ``complex128``, with shape ``(draw, rx, tx)``.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous, or the channel is empty, all zero, not finite, or larger
        than 4096 antennas a side or ``2**26`` entries. A text file may have up to 64 MiB.
    TypeError
        If an argument has the wrong type.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "channel.csv")
    ...     _ = path.write_text("1+2i, 0.5, 3\\n-1i, 2, 4\\n")
    ...     channel = load_channel(path)
    ...     transposed = load_channel(path, axes="tx,rx")
    >>> channel.shape, transposed.shape
    ((1, 2, 3), (1, 3, 2))
    >>> complex(channel[0, 0, 0])
    (1+2j)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path; got {reprlib.repr(path)}")
    for name, value in ("variable", variable), ("axes", axes):
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be a string or None; got {reprlib.repr(value)}")
    file = Path(os.path.expanduser(path))
    try:
        order = parse_axes(axes)
        with ExitStack() as cleanup, np.errstate(all="ignore"):
            stream = cleanup.enter_context(_open(file))
            if reader := _reader(stream, cleanup):
                return _join(_read_variable(reader, variable, order), order, reader.matlab)
            if file.suffix.lower() in (".npy", ".npz", ".mat"):
                advice = "use numpy.save or MATLAB's save -v7"
                raise ValueError(f"damaged, or in an unknown {file.suffix.lower()} format; {advice}")
            _refuse_variable(variable)
            return _join([read_text(stream)], order, matlab=False)
    except ValueError as error:
        raise ValueError(" ".join(f"{file}: {error}".splitlines())) from error.__cause__


def _open(file: Path) -> IO[bytes]:
    try:
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise OSError("not a regular file")
        return file.open("rb")
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"{file}: {cause}; give a .npy, .npz, .mat, CSV or text file") from None


def _reader(stream: IO[bytes], cleanup: ExitStack) -> Reader | None:
    """Return the reader that the file's first bytes call for, or None if it is in no binary format."""
    with damage_reported():
        start = stream.read(128)
        stream.seek(0)
        return next((reader(stream, cleanup) for reader in READERS if reader.recognises(start)), None)


def _refuse_variable(variable: str | None) -> None:
    if variable is not None:
        raise ValueError(f"only .npz and .mat files have variables; leave out variable {variable!r}")


def _read_variable(reader: Reader, variable: str | None, order: tuple[str, ...]) -> list[NDArray[Any]]:
    if "" in reader.variables:
        _refuse_variable(variable)
    name = choose_variable(reader, variable)
    check_variable(reader, name, order)
    with damage_reported():
        return reader.arrays(name)


def _join(arrays: list[NDArray[Any]], order: tuple[str, ...], matlab: bool) -> NDArray[np.complex128]:
    """Make one stack of the arrays, and check its entries."""
    stacks = []
    for array in arrays:
        shape, permutation = layout(array.shape, order, matlab)
        stacks.append(array.reshape(shape).transpose(permutation))
    channel = np.empty((sum(map(len, stacks)), *stacks[0].shape[1:]), np.complex128)
    np.concatenate(stacks, out=channel)
    if not (finite := np.isfinite(channel)).all():
        where = ", ".join(map(str, np.unravel_index(finite.argmin(), channel.shape)))
        raise ValueError(f"NaN or infinity at (draw, rx, tx) = ({where}), from 0; entries must be finite")
    if not channel.any():
        raise ValueError("the channel is all zero; at least one entry must be non-zero")
    return channel

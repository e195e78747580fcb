"""Channels from files: find the format, choose the variable and put its axes in order."""

import io
import math
import os
import re
import reprlib
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import channel_size
from efaa._files.matlab5 import Header, Shape, Version5, Version73
from efaa._files.text import read_text

MAX_CELLS = 100_000

_AXES = ("draw", "rx", "tx")
_ADVICE = {"sparse": "; save full(H) instead", "object": " (pickled data are never loaded)"}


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
        order = _parse_axes(axes)
        with ExitStack() as stack, np.errstate(all="ignore"):
            return _load(stack.enter_context(_open(file)), file.suffix.lower(), variable, order, stack)
    except ValueError as error:
        raise ValueError(" ".join(f"{file}: {error}".splitlines())) from error.__cause__


class _Reader(Protocol):
    @property
    def variables(self) -> Mapping[str, object]: ...

    def headers(self, name: str) -> Iterator[Header]:
        """Yield the type and shape of a variable, then of its cells. Stop at one that holds no numbers."""

    def arrays(self, name: str) -> list[NDArray[Any]]:
        """Load a variable whose headers have passed, as one array for each cell."""


class _NumPy:
    """The arrays of a ``.npz`` archive, or the one array of a ``.npy`` file."""

    def __init__(self, variables: Mapping[str, IO[bytes]]) -> None:
        self.variables = variables

    def headers(self, name: str) -> Iterator[Header]:
        self.variables[name].seek(0)
        start = io.BytesIO(self.variables[name].read(2**14))
        npy = np.lib.format
        read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(start)
        yield "numeric" if dtype.kind in "iufc" else dtype.name, shape

    def arrays(self, name: str) -> list[NDArray[Any]]:
        stream = self.variables[name]
        stream.seek(0)
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("more data follow the array")
        return [array]


def _open(file: Path) -> IO[bytes]:
    try:
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise OSError("not a regular file")
        return file.open("rb")
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"{file}: {cause}; give a .npy, .npz, .mat, CSV or text file") from None


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn the many exceptions that a damaged file draws from the libraries into one."""
    try:
        yield
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise ValueError(f"the file is damaged or truncated ({cause}); save or copy it again") from error


def _reader(stream: IO[bytes], stack: ExitStack) -> _Reader | None:
    """Return the reader that the file's first bytes call for, or None if it is in no binary format."""
    start = stream.read(128)
    stream.seek(0)
    if start.startswith(b"\x93NUMPY"):
        return _NumPy({"": stream})
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members):
            raise ValueError("not compressed as numpy.savez_compressed does it")
        return _NumPy({member.filename[:-4]: stack.enter_context(archive.open(member)) for member in members})
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return Version5(stream)
    if start[124:] in (b"\0\2IM", b"\2\0MI"):
        import h5py

        return Version73(stack.enter_context(h5py.File(stream, "r")))
    return None


def _load(
    stream: IO[bytes], suffix: str, variable: str | None, order: tuple[str, ...], stack: ExitStack
) -> NDArray[np.complex128]:
    with _damage_reported():
        reader = _reader(stream, stack)
    if reader is None and suffix in (".npy", ".npz", ".mat"):
        raise ValueError(f"damaged, or in an unknown {suffix} format; use numpy.save or MATLAB's save -v7")
    if variable is not None and (reader is None or "" in reader.variables):
        raise ValueError(f"only .npz and .mat files have variables; leave out variable {variable!r}")
    matlab = isinstance(reader, Version5 | Version73)
    if reader is None:
        arrays = [read_text(stream)]
    else:
        name = _choose(reader, variable)
        _check_headers(reader, name, order, matlab)
        with _damage_reported():
            arrays = reader.arrays(name)
    stacks = []
    for array in arrays:
        shape, permutation = _layout(array.shape, order, matlab)
        stacks.append(array.reshape(shape).transpose(permutation))
    channel = np.empty((sum(map(len, stacks)), *stacks[0].shape[1:]), np.complex128)
    np.concatenate(stacks, out=channel)
    if not (finite := np.isfinite(channel)).all():
        where = ", ".join(map(str, np.unravel_index(finite.argmin(), channel.shape)))
        raise ValueError(f"NaN or infinity at (draw, rx, tx) = ({where}), from 0; entries must be finite")
    if not channel.any():
        raise ValueError("the channel is all zero; at least one entry must be non-zero")
    return channel


def _choose(reader: _Reader, variable: str | None) -> str:
    """Return the name that was asked for, or that of the only variable which could be a channel."""
    if variable is not None and variable in reader.variables:
        return variable
    if variable is None and len(reader.variables) == 1:
        return next(iter(reader.variables))
    found, candidates = {}, []
    for name in reader.variables:
        with _damage_reported():
            headers = reader.headers(name)
            kind, shape = next(headers)
            found[name] = f"{name!r} ({f'{_size(shape)} {kind}'.strip()})"
            entries = math.prod(shape)
            if kind == "cell" and 0 < entries <= MAX_CELLS:
                kind, shape = next(headers)
                entries = math.prod(shape) or entries  # an empty first cell says nothing of the others
        if kind == "sparse" or (kind in ("numeric", "cell") and len(shape) > 1 and entries > 1):
            candidates.append(name)
    contents = _list(found.values()) or "no NumPy or MATLAB arrays"
    if variable is not None:
        raise ValueError(f"no variable {reprlib.repr(variable)}; the file holds {contents}")
    if not candidates:
        raise ValueError(f"no numeric matrix or stack of matrices; the file holds {contents}")
    if len(candidates) > 1:
        listing = _list(found[name] for name in candidates)
        raise ValueError(f"several arrays could be the channel: {listing}; choose with variable (--variable)")
    return candidates[0]


def _check_headers(reader: _Reader, name: str, order: tuple[str, ...], matlab: bool) -> None:
    """Refuse a variable of the wrong type, shape or size, before it is loaded."""
    subject = f"variable {name!r}" if name else "the array"
    headers = reader.headers(name)
    with _damage_reported():
        kind, shape = next(headers)
    cells = math.prod(shape) if kind == "cell" else 0
    if cells > MAX_CELLS:
        raise ValueError(f"{subject} is too large: {cells} cells; the limit is {MAX_CELLS}, so use cat(3, ...)")
    draws = 0
    sizes: dict[Shape, str] = {}
    for cell in range(1, max(cells, 1) + 1):
        if cells:
            with _damage_reported():
                kind, shape = next(headers)
        part = f"cell {cell} of {subject}" if cells else subject
        if math.prod(shape) == 0 or min(shape, default=0) < 0:
            raise ValueError(f"{part} is empty ({_size(shape)}); a channel needs at least one entry")
        if kind != "numeric":
            raise ValueError(f"{part} is of type {kind}, not a numeric array{_ADVICE.get(kind, '')}")
        stored, permutation = _layout(shape, order, matlab)
        count, n_rx, n_tx = (stored[axis] for axis in permutation)
        sizes.setdefault((n_rx, n_tx), f"cell {cell} is {_size(shape)}")
        draws += count
        channel_size(draws, n_rx, n_tx)
    with _damage_reported():
        next(headers, None)  # checks the data of the last array
    if len(sizes) > 1:
        raise ValueError(f"{subject} is ragged: {_list(sizes.values())}; all cells need the same rx and tx")


def _parse_axes(axes: str | None) -> tuple[str, ...]:
    order = tuple(re.findall(r"[^\s,()]+", (axes or "").lower()))
    if axes is not None and sorted(order) not in (["rx", "tx"], ["draw", "rx", "tx"]):
        raise ValueError(
            "axes must name rx, tx and, for a stack, draw, once each and in the file's order, "
            f"such as 'tx,rx,draw' or 'tx,rx'; got {reprlib.repr(axes)}"
        )
    return order


def _layout(shape: Shape, order: tuple[str, ...], matlab: bool) -> tuple[Shape, Shape]:
    """Return ``shape`` with three axes, and the permutation that takes these to (draw, rx, tx)."""
    if matlab:  # trailing axes of length 1 come and go
        order = order or ("rx", "tx", "draw")
        while len(shape) > 2 and shape[-1] == 1:
            shape = shape[:-1]
        shape += (1,) * (len(order) - len(shape))
    if len(shape) not in (2, 3):
        raise ValueError(f"the array has shape {shape}; a channel has two axes (rx, tx) or three (with draw)")
    order = order or _AXES[-len(shape) :]
    if len(order) != len(shape):
        raise ValueError(
            f"axes {','.join(order)!r} does not fit an array of {_size(shape)}; "
            f"name {'rx and tx only' if len(shape) == 2 else 'draw, rx and tx'}"
        )
    return (*shape, 1)[:3], tuple((*order, "draw").index(axis) for axis in _AXES)


def _size(shape: Shape) -> str:
    return " x ".join(map(str, shape))


def _list(items: Iterable[str]) -> str:
    shown = list(islice(items, 21))
    return ", ".join(shown[:20]) + (", ..." if shown[20:] else "")

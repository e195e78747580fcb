"""Channels from files: choose the variable and the order of its axes, or else offer the readings that there are."""

import os
import reprlib
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from efaa._base import Array, FilePath, InputError, check, warn
from efaa._files.axes import join_draws, likely_orders, parse_axes, stack_of, why_unclear
from efaa._files.contents import OpenFile, StoredArray, size_text
from efaa._files.formats import open_file
from efaa._files.text import read_matrix
from efaa._files.variables import JOIN_USERS, candidates, load_variable, table_of_contents, variables_to_offer
from efaa._link.matrices import POWER_CONTROLS, normalised

Paths: TypeAlias = FilePath | Sequence[FilePath]

_GIVE = "to read it as (draw, rx, tx), give"


def load_channel(
    path: Paths, *, variable: str | None = None, axes: str | None = None, normalise: str | None = None
) -> Array:
    """Read one channel matrix, or a stack of them, from a file or from several.

    Parameters
    ----------
    path
        A file from NumPy (``.npy``, ``.npz``), MATLAB (v4 to v7.3) or Octave, an HDF5 or netCDF file, or a CSV
        or text file of one matrix, with entries such as ``0.1+2.1i`` or ``(0.1+2.1j)``. Nothing is unpickled.
        Or a list of files with the same numbers of antennas, whose draws are joined in order.
    variable
        The array to read: ``"H"``, a field ``"chan.H"``, a cell ``"H{1}"``, a field of every cell
        ``"user{:}.channel"``, or ``"group/H"``. Two, as in ``"H_r,H_i"``, are the real and imaginary parts.
        Several cells are joined as draws. It is needed only if several arrays could be the channel.
    axes
        A name for each axis in the file, or in each cell: ``rx``, ``tx``, ``draw``, or ``complex`` for real and
        imaginary parts. Axes with one name are merged, the first varying slowest. Without ``tx`` or ``rx``, that
        end has one antenna. By default, a netCDF file's own names apply. Otherwise a matrix is ``"rx,tx"``, and
        three axes are ``"rx,tx,draw"`` from MATLAB and Octave, and else ``"draw,rx,tx"``. It is needed
        if the shape suggests another order, as that of a matrix with twice as many columns as rows does.
    normalise
        Power control. ``"draw"`` scales each matrix, and ``"stream"`` each column of each matrix, so that the mean
        of its ``|h|²`` is 1. A matrix or a column of zeros stays so.

    Returns
    -------
    numpy.ndarray
        The channel as stored, unless normalised: ``complex128``, with shape ``(draw, rx, tx)``.

    Raises
    ------
    ValueError
        If a file could be read in two ways. The message then offers each ``variable`` and ``axes`` that would do.
        Also if a file is damaged, or its channel is empty, all zero, not finite, in decibels, or larger than 4096
        antennas a side or ``2**26`` entries. A file that cannot be opened raises ``OSError``.

    Warns
    -----
    UserWarning
        If some draws are all zero.

    Examples
    --------
    >>> import efaa, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "channel.csv")).write_text("1+2i, 0.5\\n-1i, 2\\n3, 4\\n")
    ...     print(efaa.load_channel(path)[0, 0], efaa.load_channel([path, path], axes="tx,rx").shape)
    [1. +2.j 0.5+0.j] (2, 2, 3)
    """
    reading = read_channel(path, variable, axes, normalise)
    warn(*reading.doubts)
    return reading.channel


class ChannelReading(NamedTuple):
    """A channel, the variable that it was read from, and any warnings about it."""

    channel: Array
    variable: str  # empty if the format has no names
    doubts: list[str]

    def __str__(self) -> str:
        text = f"{size_text(self.channel.shape)} (draw, rx, tx)"
        if self.variable:
            text += f" from variable {self.variable!r}"
        if not self.channel.imag.any():
            text += "; the channel is real, with no imaginary parts"
        return text


def read_channel(
    path: Paths, variable: str | None = None, axes: str | None = None, normalise: str | None = None
) -> ChannelReading:
    """As :func:`efaa.load_channel`, but return the ``channel``, its ``variable``, and any warnings as ``doubts``.

    >>> import efaa.notebook as nb, numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/link.npz", snr_db=9, H=np.eye(2))
    ...     print(nb.read_channel(f"{folder}/link.npz").variable)
    H
    """
    if normalise is not None:
        normalise = check.spelling("normalise", normalise, POWER_CONTROLS)
    paths: Any = path if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(f"path must be a string or a path, or a list of some; got {reprlib.repr(path)}")
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be a string or None; got {reprlib.repr(variable)}")
    order = "" if axes is None else parse_axes(axes)

    stacks = []
    variables = []
    for each in paths:
        with open_file(each, read_matrix) as file:
            stack, name = _read_file(file, variable, order)
            stacks.append(stack)
            check.channel_size(sum(map(len, stacks)), *stack.shape[1:])
        if name and name not in variables:
            variables.append(name)
    channel = join_draws(stacks, paths)
    if normalise:
        channel = normalised(channel, normalise)
    doubts = []
    silent = np.flatnonzero(~channel.any(axis=(1, 2)))
    if silent.size:
        doubts.append(
            f"{len(silent)} of {len(channel)} draws are all zero (the first is draw {silent[0]}, from 0). They alone "
            f"keep the BER above {len(silent) / len(channel) / 2:.2g} at any SNR; drop them if they are only padding"
        )
    return ChannelReading(channel, ", ".join(variables), doubts)


def _read_file(file: OpenFile, variable: str | None, order: str) -> tuple[Array, str]:
    """Return the channel of one file, and its variable. If there are several readings, refuse it and offer each."""
    variables = candidates(file) if variable is None else [variable]
    if not variables:
        raise InputError(f"no numeric matrix or stack of matrices; {table_of_contents(file)}")
    if len(variables) > 1:
        offers = []
        for name in variables_to_offer(variables):
            with suppress(InputError):  # what would be refused is not offered
                offers += _offers(load_variable(file, name), order, name)
        cause = f"several arrays could be the channel; {table_of_contents(file)}"
        raise InputError(f"{cause}; {_GIVE} {', or '.join(offers) or 'a variable'}; {JOIN_USERS}")
    arrays = load_variable(file, variables[0])
    reason = why_unclear(arrays[0])
    if reason and not order:
        offers = _offers(arrays, order, "") or ["axes (--axes), to name each rx, tx, draw or complex"]
        raise InputError(f"the axes of {arrays[0]} are unclear: {reason}; {_GIVE} {', or '.join(offers)}")
    return stack_of(arrays, order), variables[0]


def _offers(arrays: list[StoredArray], given_order: str, variable: str) -> list[str]:
    """Word the options for each order that works, for Python and for the command, with the shape that they give."""
    offers = []
    for order in [given_order] if given_order else likely_orders(arrays[0]):
        options = {"variable": variable, "axes": order}
        keywords = ", ".join(f"{name}={options[name]!r}" for name in options if options[name])
        flags = " ".join(f"--{name} {shlex.quote(options[name])}" for name in options if options[name])
        with suppress(InputError):
            shape = stack_of(arrays, order).shape
            check.channel_size(*shape)
            offers.append(f"{keywords} ({flags}) for {size_text(shape)}")
    return offers

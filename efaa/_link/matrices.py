"""Channel matrices as users give them: their checks, their real form and their powers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efaa._base import Array, Floats, InputError, check
from efaa._link.constellations import Constellation, constellation

Matrices = NDArray[np.complexfloating[Any, Any]]


def as_stack(channel: ArrayLike) -> Matrices:
    """Check a matrix or a stack of them, and return a complex copy shaped (draw, rx, tx)."""
    expected = "channel must be a Rayleigh, a matrix (rx, tx) or a stack (draw, rx, tx) of numbers"
    h = check.array(channel, "iufc", expected)
    if h.ndim not in (2, 3) or h.size == 0:
        raise InputError(f"{expected}; got {'an empty array of ' if h.size == 0 else ''}shape {h.shape}")
    check.channel_size(len(h) if h.ndim == 3 else 1, *h.shape[-2:])
    if not np.isfinite(h).all():
        index = tuple(np.argwhere(~np.isfinite(h))[0].tolist())
        raise InputError(f"channel must be finite; entry {index} is {h[index]}")
    if not h.any():
        raise InputError("channel is all zero, so it has no SNR; at least one entry must be non-zero")
    return np.array(h, complex, order="C", ndmin=3)


def edge_gains(h: Matrices, symbols: Constellation) -> Floats:
    """The real form of checked matrices, times the amplitude."""
    left = np.concatenate([h.real, h.imag], axis=-2)
    if symbols.dimensions == 1:
        return left.astype(float)
    right = np.concatenate([-h.imag, h.real], axis=-2)
    return np.concatenate([left, right], axis=-1, dtype=float) * symbols.amplitude


def real_form(matrix: ArrayLike, modulation: str = "qpsk") -> Floats:
    """The real matrix that acts on ``[Re x; Im x]``, or on x itself for BPSK.

    It is ``[[Re H, -Im H], [Im H, Re H]]``, equation (43) with its last sign corrected, or ``[Re H; Im H]``.
    A stack is converted matrix by matrix.

    >>> import efaa
    >>> efaa.real_form([[1 + 2j]])
    array([[ 1., -2.],
           [ 2.,  1.]])
    """
    symbols = constellation(modulation)
    real = edge_gains(as_stack(matrix), symbols) / symbols.amplitude
    return real if np.ndim(matrix) == 3 else real[0]


def in_parts(h: Array, numbers_each: int) -> list[Array]:
    """A stack in parts that fit the processor's cache, for work that takes this many numbers for each matrix."""
    step = max(2**16 // numbers_each, 1)
    return [h[first : first + step] for first in range(0, len(h), step)]


# ---- Unequal powers, and power control, which makes them equal ----

POWER_CONTROLS = {"draw": (1, 2), "stream": (1,)}  # the axes over which each kind measures a power


def normalised(h: Matrices, kind: str) -> NDArray[np.complex128]:
    """A copy in which each matrix (``"draw"``) or each column (``"stream"``) has a mean |h|² of 1, unless it is 0."""
    lengths = root_mean_square(h, POWER_CONTROLS[kind])
    divisor = np.where(lengths > 0, lengths, 1)
    result = np.empty(h.shape, np.complex128)
    result.real = h.real / divisor  # a complex division could overflow
    result.imag = h.imag / divisor
    return result


def root_mean_square(h: Matrices, axes: tuple[int, ...]) -> Floats:
    """That of |h| over some axes, which are kept."""
    sizes = np.abs(h)
    peak = sizes.max(axis=axes, keepdims=True)
    sizes /= np.where(peak > 0, peak, 1)  # first, so that the squares neither overflow nor underflow
    return peak * np.sqrt(np.square(sizes, out=sizes).mean(axis=axes, keepdims=True))


def power_spreads(h: Matrices) -> tuple[float, float]:
    """How many decibels lie between the users of a typical draw, and between the draws. Zeros are left out."""
    of_draws = root_mean_square(h, (1, 2)).ravel()
    of_users = root_mean_square(h, (1,))[of_draws > 0, 0]
    users_db = 20 * np.log10(np.where(of_users > 0, of_users, np.nan))
    draws_db = 20 * np.log10(of_draws[of_draws > 0])
    weak, strong = np.quantile(draws_db, [0.1, 0.9])  # without the extreme tenths
    users_apart = np.nanmax(users_db, axis=1) - np.nanmin(users_db, axis=1)
    return np.median(users_apart), strong - weak

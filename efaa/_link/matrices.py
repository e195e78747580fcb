"""Channel matrices as users give them: their checks, and their real form."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._link.constellations import Constellation, constellation

Matrices = NDArray[np.complexfloating[Any, Any]]


_ANY_CHANNEL = "channel must be a Rayleigh, a matrix (rx, tx) or a stack (draw, rx, tx) of numbers"


def as_stack(channel: ArrayLike, expected: str = _ANY_CHANNEL) -> Matrices:
    """Check a matrix or a stack of them, and return a complex copy shaped (draw, rx, tx)."""
    try:
        h = np.asarray(channel)
    except ValueError:
        raise ValueError(f"{expected}; its rows differ in length: {reprlib.repr(channel)}") from None
    if h.dtype.kind not in "iufc":
        raise TypeError(f"{expected}; got {reprlib.repr(channel)}")
    if h.ndim not in (2, 3) or h.size == 0:
        raise ValueError(f"{expected}; got {'an empty array of ' if h.size == 0 else ''}shape {h.shape}")
    check.channel_size(*(1, *h.shape)[-3:])
    if not np.isfinite(h).all():
        index = tuple(np.argwhere(~np.isfinite(h))[0].tolist())
        raise ValueError(f"channel must be finite; entry {index} is {h[index]}")
    if not h.any():
        raise ValueError("channel is all zero, so it has no SNR; at least one entry must be non-zero")
    return np.array(h, complex, order="C", ndmin=3)


def as_matrix(matrix: ArrayLike) -> Matrices:
    """Check a single matrix, and return a complex copy shaped (rx, tx)."""
    expected = "matrix must be one (rx, tx) array of numbers"
    stack = as_stack(matrix, expected)
    if np.ndim(matrix) != 2:
        raise ValueError(f"{expected}; got shape {stack.shape}")
    return stack[0]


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

    >>> real_form([[1 + 2j]])
    array([[ 1., -2.],
           [ 2.,  1.]])
    """
    symbols = constellation(modulation)
    real = edge_gains(as_stack(matrix), symbols) / symbols.amplitude
    return real if np.ndim(matrix) == 3 else real[0]

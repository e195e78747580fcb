"""Unequal powers in a stack of matrices: how far apart they are, and power control, which makes them equal."""

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats
from efaa._link.matrices import Matrices

_SHARED_AXES = {"draw": (1, 2), "stream": (1,)}  # over which each kind of power control measures a power
NORMALISATIONS = tuple(_SHARED_AXES)
NOTABLE_DB = 10  # powers that are ten times apart are worth a remark


def normalised(h: Matrices, kind: str) -> NDArray[np.complex128]:
    """A copy in which each matrix (``"draw"``) or each column (``"stream"``) has a mean |h|² of 1, unless it is 0."""
    lengths = _root_mean_square(h, _SHARED_AXES[kind])
    divisor = np.where(lengths > 0, lengths, 1)
    result = np.empty(h.shape, np.complex128)
    result.real, result.imag = h.real / divisor, h.imag / divisor  # a complex division could overflow
    return result


def _root_mean_square(h: Matrices, axes: tuple[int, ...]) -> Floats:
    sizes = np.abs(h)
    peak = sizes.max(axis=axes, keepdims=True)
    sizes /= np.where(peak > 0, peak, 1)  # first, so that the squares neither overflow nor underflow
    return peak * np.sqrt(np.square(sizes, out=sizes).mean(axis=axes, keepdims=True))


def stream_powers_db(h: Matrices) -> Floats:
    """The power of each column in dB, shaped (draw, stream). That of a zero column is NaN."""
    lengths = _root_mean_square(h, (1,))[:, 0]
    return 20 * np.log10(np.where(lengths > 0, lengths, np.nan))


def spreads_db(h: Matrices) -> tuple[float, float]:
    """How far apart the streams are, and how far the matrices. Zeros are left out.

    The first is the strongest column over the weakest, in the median matrix. The second is the range of the
    matrices' powers, without the strongest and the weakest tenth.
    """
    matrices = _root_mean_square(h, (1, 2)).ravel()
    streams = stream_powers_db(h)[matrices > 0]
    low, high = np.quantile(20 * np.log10(matrices[matrices > 0]), [0.1, 0.9])
    return float(np.median(np.nanmax(streams, axis=1) - np.nanmin(streams, axis=1))), float(high - low)


def control_to_suggest(streams_db: float, matrices_db: float) -> str | None:
    """The kind of power control that these :func:`spreads_db` call for, if any. Equal streams make equal draws too."""
    if streams_db >= NOTABLE_DB:
        return "stream"
    return "draw" if matrices_db >= NOTABLE_DB else None


def remark_on_powers(h: Matrices) -> str:
    """What a user should know if the powers are far apart, and else nothing."""
    streams, matrices = spreads_db(h)
    kind = control_to_suggest(streams, matrices)
    if kind == "stream":
        return (
            f"the users' powers are {streams:.0f} dB apart in a typical draw, and the SNR refers to their mean. "
            "For equal powers, as with power control, give --normalise stream"
        )
    if kind == "draw":
        return (
            f"the draws' powers are spread over {matrices:.0f} dB, and the SNR refers to their mean. "
            "For equal powers, as with power control, give --normalise draw"
        )
    return ""

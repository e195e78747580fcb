"""What SNR does a link with an error-correcting code need?"""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.progress import progress_bar
from efaa._checking.information import PROMISED_DB, doubt_of_threshold, judge_curves
from efaa._checking.judgement import Judgement
from efaa._design.predicted import Unreachable
from efaa._link.channels import Rayleigh
from efaa._prediction.exit_curves import PRIORS, ExitCurves
from efaa._prediction.receivers import Receiver, area

if TYPE_CHECKING:
    import xarray as xr

SEARCH_STEPS = 9  # about how many SNRs a search tries


class Threshold(NamedTuple):
    """The least SNR, and whether to believe it."""

    snr_db: float
    judgement: Judgement


def exit_curve(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    modulation: str = "qpsk",
    method: str = "ep",
    iterations: int = 20,
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Predict the information that the detector returns, against the information in a decoder's priors.

    The arguments are those of :func:`predict`, for BPSK and QPSK. ``iterations`` are the detector's own, for each set
    of priors. No code is given here, so ``"ebn0"`` counts the energy of a bit that is sent.

    Returns
    -------
    xarray.Dataset
        ``extrinsic`` over ``(snr_db, prior)``, both in bits. Over ``snr_db`` are ``rate_separate``, its left end,
        which is the AMI and the highest code rate if the receiver detects once and then decodes; ``rate_iterative``,
        its area, which is nearly the highest if the two take turns; and ``doubtful``.

    Warns
    -----
    ValidityWarning
        Wherever ``doubtful`` is set: a short run of the detector found the curve to be off by over 0.02 bit.

    Examples
    --------
    >>> curve = exit_curve(Rayleigh(64, 64), 3, method="mmse")
    >>> print(f"{curve.rate_separate.item():.2f} {curve.rate_iterative.item():.2f}")
    0.51 0.62
    """
    import xarray as xr

    curves = ExitCurves(
        channel,
        modulation=modulation,
        method=method,
        iterations=iterations,
        snr_definition=snr_definition,
        seed=seed,
        draws=draws,
    )
    _refuse_priors_for_qam(curves, "For QAM, predict gives the AMI, and coded_threshold serves the separate receiver")
    points, spot_check = check.snr_points(snr_db), check.flag("spot_check", spot_check)
    with progress_bar(progress, "predicting", total=len(points)) as bar:
        extrinsic = np.array([curves.at(point, len(PRIORS), bar) for point in points])
        judgement = judge_curves(curves, points, extrinsic) if spot_check else Judgement([False] * len(points))
    judgement.warn()
    variables = {
        "extrinsic": (("snr_db", "prior"), extrinsic),
        "rate_separate": ("snr_db", extrinsic[:, 0]),
        "rate_iterative": ("snr_db", [area(curve) for curve in extrinsic]),
        "doubtful": ("snr_db", judgement.doubtful),
    }
    attrs = curves.attrs | {"spot_check": int(spot_check)}
    return xr.Dataset(variables, {"snr_db": points, "prior": PRIORS.round(6)}, attrs)


def coded_threshold(
    channel: Rayleigh | ArrayLike,
    code: ArrayLike,
    *,
    receiver: str = "separate",
    punctured: ArrayLike = (),
    modulation: str = "qpsk",
    method: str = "ep",
    snr_definition: str = "paper",
    iterations: int = 20,
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> float:
    """The least SNR in dB at which a coded link works.

    It assumes a long codeword, spread at random over all the streams and over many draws of the channel. The arguments
    not listed are those of :func:`predict`. With ``"ebn0"``, the result is per information bit.

    Parameters
    ----------
    code
        A rate between 0 and 1, for an ideal code. Or the base matrix of an LDPC code with a sum-product decoder: a row
        for each check, a column for each bit, and entries that count the edges. ``[[3, 3]]`` is the (3,6) code.
    receiver
        ``"separate"`` detects once, and then decodes. In ``"iterative"``, which is for BPSK and QPSK, the decoder's
        LLRs go back to the detector as priors, for as many rounds as it takes.
    punctured
        The columns of the base matrix that are not sent, counted from 0.

    Warns
    -----
    ValidityWarning
        If the SNR at which half of the frames of about 8,000 bits fail may be over 0.3 dB away: a short run of the
        detector disagrees with the prediction, its LLRs repeat their own priors, or the information hardly grows with
        the SNR.

    Raises
    ------
    ValueError
        If no SNR up to 300 dB is enough.

    Examples
    --------
    >>> print(f"{coded_threshold([[1]], [[3, 3]], modulation='bpsk', snr_definition='ebn0'):.2f}")
    1.10
    """
    chosen = Receiver.checked(code, punctured, receiver)
    curves = ExitCurves(
        channel,
        modulation=modulation,
        method=method,
        iterations=iterations,
        snr_definition=snr_definition,
        seed=seed,
        draws=draws,
    )
    found = find_threshold(curves, chosen, spot_check=spot_check, progress=progress)
    found.judgement.warn()
    return found.snr_db


def find_threshold(
    curves: ExitCurves, receiver: Receiver, *, spot_check: bool = True, progress: bool | None = None
) -> Threshold:
    """The search behind :func:`coded_threshold`."""
    spot_check = check.flag("spot_check", spot_check)
    if receiver.iterative:
        _refuse_priors_for_qam(curves, "Use receiver 'separate'")
    with progress_bar(progress, "predicting", total=SEARCH_STEPS) as bar:

        @cache
        def curve(snr_db: float) -> Floats:
            bar.total = max(bar.total, math.ceil(bar.n) + 2)
            return curves.at(snr_db, receiver.priors_needed, bar)

        found = _zero_of(lambda snr_db: receiver.margin(curve(snr_db)), _first_guess(curves, receiver.rate))
        if found is None:
            lacking = -receiver.margin(curve(check.MAX_SNR_DB))
            raise Unreachable(
                f"rate {receiver.rate:.4g} is unreachable for the {receiver.name} receiver: even at "
                f"{check.MAX_SNR_DB} dB the detector gives {lacking:.2g} bit too little information. "
                "Use a lower rate, more receive antennas or fewer streams"
            )
        gain = receiver.margin(curve(found + PROMISED_DB))
        doubt = doubt_of_threshold(curves, receiver, found, curve(found), gain, spot_check)
    if curves.definition == "ebn0":
        found -= 10 * math.log10(receiver.rate)  # per information bit
    claim = f"The threshold of {found:.2f} dB for the {receiver.name} receiver may be off by over {PROMISED_DB} dB"
    return Threshold(found, Judgement([True], [f"{claim}: {doubt}."]) if doubt else Judgement([False]))


def _first_guess(curves: ExitCurves, rate: float) -> float:
    """The SNR at which Shannon's log2(1 + SNR) carries this rate, for a stream that nothing else disturbs."""
    symbols = curves.predictor.symbols
    needed = math.expm1(2 * symbols.depth * rate * math.log(2)) * symbols.dimensions / 2
    return max(10 * math.log10(needed * curves.noise_variance(0) / curves.ensemble.n_rx), -check.MAX_SNR_DB)


def _zero_of(margin: Callable[[float], float], start: float) -> float | None:
    """Where a rising function of the SNR crosses zero, to 0.002 dB. None if it stays below."""
    direction, step, before = -1 if margin(start) > 0 else 1, 4, start
    while direction * before < check.MAX_SNR_DB:
        after = float(np.clip(before + direction * step, -check.MAX_SNR_DB, check.MAX_SNR_DB))
        if direction * margin(after) >= 0:
            return float(brentq(margin, before, after, xtol=0.002))
        before, step = after, 2 * step
    return before if direction < 0 else None


def _refuse_priors_for_qam(curves: ExitCurves, advice: str) -> None:
    if (symbols := curves.predictor.symbols).depth > 1:
        raise ValueError(f"priors and the iterative receiver are for BPSK and QPSK; got {symbols.name!r}. {advice}")

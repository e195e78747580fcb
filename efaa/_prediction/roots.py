"""Solving a formula for the least SNR, and the fewest iterations, that meet a target."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from efaa._base import InputError, check, progress_bar
from efaa._link.link import NOISE_FLOOR
from efaa._prediction.averages import Prediction

SEARCH_STEPS = 12  # about how many SNRs a search tries, for its progress bar
ROUNDING = 1e-14  # a target must be passed by this share. Rounding alone would meet one that is only approached.


class UnreachableTarget(InputError):
    """No SNR is enough for the target."""


def find_snr(
    margin: Callable[[float], float], start: float, ladder: Sequence[float], tolerance: float, safety: float = 0.0
) -> float | None:
    """The SNR at which a rising ``margin`` reaches 0, plus ``safety``. None if it never does.

    We go up or down the ascending SNRs of the ``ladder`` from ``start``, until the sign changes, and then close in.
    """
    is_met = margin(start) >= 0
    onwards = [rung for rung in ladder if rung > start]
    if is_met:
        onwards = [rung for rung in reversed(ladder) if rung < start]
    for before, after in pairwise([start, *onwards]):
        if (margin(after) >= 0) != is_met:
            root = brentq(margin, before, after, xtol=tolerance)
            return float(min(root + safety, max(before, after)))
    return float(ladder[0]) if is_met else None


def _snr_for(ber: Callable[[float], float], target: float) -> float | None:
    """The least SNR, to within 0.001 dB above, at which a falling BER is at most the target."""

    def margin(snr_db: float) -> float:
        return -np.log(max(ber(snr_db), 1e-305) / target) - ROUNDING

    ladder = -check.MAX_SNR_DB, 0, 10, 20, 40, check.MAX_SNR_DB
    return find_snr(margin, 0, ladder, tolerance=4e-4, safety=5e-4)


def checked_target(ber: float) -> float:
    """Check the argument ``ber``."""
    return check.real("ber", ber, 1e-300, 0.5)


def least_snr(prediction: Prediction, target: float) -> float:
    """The least SNR for the predicted last BER."""

    def last_ber(snr_db: float) -> float:
        prediction.compute([snr_db], bar.update)
        return prediction.ber(snr_db)[-1]

    with progress_bar(prediction.progress, "predicting", total=SEARCH_STEPS) as bar:
        answer = _snr_for(last_ber, target)
    if answer is None:
        found = f"the predicted BER is still {prediction.ber(check.MAX_SNR_DB)[-1]:.3g} at {check.MAX_SNR_DB} dB"
        raise UnreachableTarget(f"ber={target:g} is unreachable: {found}. {why_unreachable(prediction, target)}")
    return answer


def rounded_up(snr_db: float) -> float:
    """An SNR to a hundredth of a decibel, which still meets the target."""
    return math.ceil(100 * snr_db - 1e-9) / 100


def bound_snr(prediction: Prediction, target: float) -> float | None:
    """The SNR up to which the two-stream bound keeps every detector from the target. None if it does at all SNRs."""
    found = _snr_for(lambda snr_db: prediction.bounds(snr_db)[1], target)
    if found is None:
        return None
    return math.floor(100 * (found - 0.001)) / 100  # it was found up to 0.001 too high


def why_unreachable(prediction: Prediction, target: float) -> str:
    """The likeliest cause, and what to do about it."""
    dead = 1 - prediction.h.any(axis=1).mean()
    if dead / 2 >= target:
        return f"No detector can reach it while {100 * dead:.3g}% of the columns are zero; drop those draws or streams"
    _, bound = prediction.bounds(check.MAX_SNR_DB)
    if bound > target:
        return f"No detector can reach it, as the two-stream bound stays at {bound:.3g}; drop streams that are alike"
    return below_noise_floor(prediction) or "Allow more iterations, or use more receive antennas or fewer streams"


def below_noise_floor(prediction: Prediction) -> str:
    """Why no SNR is enough, if a direction of the channel is near the least noise that our detectors assume."""
    powers = np.linalg.svdvals(prediction.h) ** 2 / prediction.link.peak_row_power
    weak = powers[(powers > 1e-28) & (powers < 1e3 * NOISE_FLOOR)]  # anything less is zero, but for rounding
    if len(weak) and prediction.method == "ep":
        gap, floor = -10 * np.log10([weak.min(), NOISE_FLOOR])
        return (
            f"Part of the channel is {gap:.0f} dB below its strongest row, and our noise floor is {floor:.0f} dB below"
        )
    return ""


def fewest_iterations(prediction: Prediction, snr_db: float, target: float) -> int:
    """The first iteration at which the predicted BER meets the target."""
    curve = prediction.ber(snr_db)
    if curve.min() > target:
        found = f"the predicted BER is still {curve[-1]:.3g} after {len(curve)} iterations"
        raise InputError(f"ber={target:g} is unreachable at {snr_db:g} dB: {found}")
    return int(np.argmax(curve <= target)) + 1

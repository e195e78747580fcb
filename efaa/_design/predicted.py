"""Searching a prediction for the least SNR, and the fewest iterations, that meet a target."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from efaa._base import checks as check
from efaa._link.channels import Rayleigh
from efaa._prediction.forecast import Forecast

SEARCH_STEPS = 10  # about how many SNRs a search tries


class Unreachable(ValueError):
    """No SNR brings the predicted BER down to the target."""


def checked_target(ber: float) -> float:
    """Check the argument ``ber``."""
    return check.real("ber", ber, 1e-300, 0.5)


def least_snr(forecast: Forecast, target: float) -> float:
    """The search behind :func:`required_snr`."""

    def predicted(snr_db: float) -> float:
        return float(forecast.ber(np.array([snr_db], float))[0, -1])

    answer = _crossing(predicted, target)
    if answer is None:
        raise Unreachable(
            f"ber={target:g} is unreachable: the predicted BER is still {predicted(check.MAX_SNR_DB):.3g} at "
            f"{check.MAX_SNR_DB} dB. {_why_unreachable(forecast, target)}"
        )
    return answer


def rounded_up(snr_db: float) -> float:
    """An SNR to a hundredth of a decibel, which still meets the target."""
    return math.ceil(100 * snr_db) / 100


def bound_snr(forecast: Forecast, target: float) -> float | None:
    """The SNR below which the two-stream bound keeps every detector from the target. None if it does at all SNRs."""
    return _crossing(lambda snr_db: forecast.bounds(snr_db).two_stream, target)


def _crossing(ber: Callable[[float], float], target: float) -> float | None:
    """The least SNR, to within 0.001 dB above, at which a falling BER is at most the target. None if it never is."""

    def excess(snr_db: float) -> float:
        return np.log(max(ber(snr_db), 1e-305) / target)

    low = -check.MAX_SNR_DB
    for high in (0, 10, 20, 40, check.MAX_SNR_DB):
        if ber(high) <= target:
            break
        low = high
    else:
        return None
    if low < 0 and excess(low) <= 0:
        return float(low)
    return float(min(brentq(excess, low, high, xtol=4e-4) + 5e-4, high))


def _why_unreachable(forecast: Forecast, target: float) -> str:
    source = forecast.ensemble.source
    dead = 0.0 if isinstance(source, Rayleigh) else 1 - source.any(axis=1).mean()
    if dead / 2 >= target:
        return f"No detector can reach it while {100 * dead:.3g}% of the columns are zero; drop those draws or streams"
    if (bound := forecast.bounds(check.MAX_SNR_DB).two_stream) > target:
        return f"No detector can reach it, as the two-stream bound is {bound:.3g} there; drop streams that are alike"
    return "Allow more iterations, or use more receive antennas or fewer streams"


def fewest_iterations(forecast: Forecast, snr_db: float, target: float) -> int:
    """The search behind :func:`required_iterations`."""
    (curve,) = forecast.ber(np.array([snr_db]))
    if curve.min() > target:
        raise ValueError(
            f"ber={target:g} is unreachable at {snr_db:g} dB: "
            f"the predicted BER is still {curve[-1]:.3g} after {len(curve)} iterations"
        )
    return int(np.argmax(curve <= target)) + 1

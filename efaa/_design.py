"""A designer's questions: what SNR, and how many iterations?"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from efaa._base import checks as check
from efaa._checking.judgement import judge_design
from efaa._link.channels import Rayleigh
from efaa._prediction.forecast import Forecast

SEARCH_STEPS = 10  # about how many SNRs a search tries


def required_snr(channel: Rayleigh | ArrayLike, ber: float, **options: Any) -> float:
    """The least SNR in dB, to within 0.001 above, at which the predicted last BER is at most ``ber``.

    ``options`` go to :func:`predict`, whose checks apply to the answer alone. It also gets a
    :class:`ValidityWarning` if the detector clearly misses the target both there and with 1 dB more, as it would
    near an error floor. A target that no SNR up to 300 dB reaches raises ``ValueError``.

    >>> print(f"{required_snr([[1]], 1e-3, modulation='bpsk'):.2f}")
    6.79
    """
    target, forecast = checked_target(ber), Forecast(channel, **options)
    with forecast.working(SEARCH_STEPS):
        answer = least_snr(forecast, target)
        judgement = judge_design(forecast, answer, forecast.predictor.iterations, target, quotes_ber=False)
    judgement.warn()
    return answer


def checked_target(ber: float) -> float:
    """Check the argument ``ber``."""
    return check.real("ber", ber, 1e-300, 0.5)


def least_snr(forecast: Forecast, target: float) -> float:
    """The search behind :func:`required_snr`."""

    def predicted(snr_db: float) -> float:
        return float(forecast.ber(np.array([snr_db], float))[0, -1])

    answer = _crossing(predicted, target)
    if answer is None:
        raise ValueError(
            f"ber={target:g} is unreachable: the predicted BER is still {predicted(check.MAX_SNR_DB):.3g} at "
            f"{check.MAX_SNR_DB} dB. {_why_unreachable(forecast, target)}"
        )
    return answer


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


def required_iterations(
    channel: Rayleigh | ArrayLike, snr_db: float, ber: float, *, iterations: int = 100, **options: Any
) -> int:
    """The fewest iterations, up to ``iterations``, after which the predicted BER is at most ``ber``.

    ``options`` go to :func:`predict`, and the answer is checked as in :func:`required_snr`. A target that is not
    reached raises ``ValueError``.

    >>> required_iterations(Rayleigh(128, 32), 10, 1e-3, method="mmse")
    4
    """
    target, points = checked_target(ber), check.snr_points(snr_db)
    if len(points) != 1:
        raise ValueError(f"snr_db must be one number; got {snr_db!r}")
    forecast = Forecast(channel, iterations=iterations, **options)
    with forecast.working(1):
        needed = fewest_iterations(forecast, points[0], target)
        judgement = judge_design(forecast, points[0], needed, target, quotes_ber=False)
    judgement.warn()
    return needed


def fewest_iterations(forecast: Forecast, snr_db: float, target: float) -> int:
    """The search behind :func:`required_iterations`."""
    (curve,) = forecast.ber(np.array([snr_db]))
    if curve.min() > target:
        raise ValueError(
            f"ber={target:g} is unreachable at {snr_db:g} dB: "
            f"the predicted BER is still {curve[-1]:.3g} after {len(curve)} iterations"
        )
    return int(np.argmax(curve <= target)) + 1


def convergence_iteration(curve: ArrayLike, tolerance: float = 1e-3, *, relative: bool = False) -> int:
    """The first iteration from which a curve stays within ``tolerance`` of its last value.

    With ``relative``, the tolerance is a share of that value, which suits a BER.

    >>> convergence_iteration([0.5, 0.9, 0.9995, 1.0])
    3
    """
    values = np.atleast_1d(check.reals("curve", curve, -np.inf).squeeze())
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"curve must hold one value per iteration, for one SNR; got shape {values.shape}")
    allowed = check.real("tolerance", tolerance, 0, np.inf, zero=True) * (abs(values[-1]) if relative else 1)
    return int(np.flatnonzero(np.abs(values - values[-1]) > allowed).max(initial=-1)) + 2

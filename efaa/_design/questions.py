"""What SNR, and how many iterations?"""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._checking.judgement import judge_design
from efaa._design.confirm import confirm_design
from efaa._design.predicted import SEARCH_STEPS, checked_target, fewest_iterations, least_snr
from efaa._design.trials import Trials
from efaa._link.channels import Rayleigh
from efaa._prediction.forecast import Forecast

_SIMULATION_ONLY = ("detector", "damping", "max_vectors", "workers", "checkpoint", "executor")


def required_snr(channel: Rayleigh | ArrayLike, ber: float, *, confirm: bool = False, **options: Any) -> float:
    """The least SNR in dB, to within 0.001 above, at which the predicted last BER is at most ``ber``.

    ``options`` go to :func:`predict`, whose checks apply to the answer alone. It also gets a
    :class:`ValidityWarning` if the detector clearly misses the target both there and with 1 dB more, as it would
    near an error floor. A target that no SNR up to 300 dB reaches raises ``ValueError``.

    With ``confirm=True`` the detector is measured there, as by ``efaa design --confirm``. If its BER is within a
    factor of two of the target, and not clearly above it, that SNR is returned, rounded up to 0.01 dB. Otherwise the
    result is the least SNR found at which the whole 95% interval meets the target. A target below the detector's error
    floor, or one that the measurements cannot decide, raises ``ValueError`` with what was measured. The options
    ``detector``, ``damping``, ``max_vectors``, ``workers`` and ``executor`` then go to :func:`simulate_rare`,
    ``checkpoint`` saves the measurements in a folder of that name plus ``.rare``, and ``progress`` also shows each.

    >>> print(f"{required_snr([[1]], 1e-3, modulation='bpsk'):.2f}")
    6.79
    """
    simulation = {name: options.pop(name) for name in _SIMULATION_ONLY if name in options}
    if not check.flag("confirm", confirm) and simulation:
        raise TypeError(f"{next(iter(simulation))} applies only with confirm=True")
    target, forecast = checked_target(ber), Forecast(channel, **options)
    if confirm:
        progress = options.get("progress")
        show = sys.stderr.isatty() if progress is None else progress
        return _measured_snr(forecast, Trials(channel, forecast, target, show, progress=progress, **simulation))
    with forecast.working(SEARCH_STEPS):
        answer = least_snr(forecast, target)
        judgement = judge_design(forecast, answer, forecast.predictor.iterations, target, quotes_ber=False)
    judgement.warn()
    return answer


def _measured_snr(forecast: Forecast, trials: Trials) -> float:
    conclusion = confirm_design(forecast, trials)
    if conclusion.outcome == "floor":
        raise ValueError(f"{conclusion.in_words(trials.target)} Try more damping, or detector='ep'")
    if conclusion.outcome == "undecided":
        raise ValueError(f"{conclusion.in_words(trials.target)} A larger max_vectors may decide it")
    return conclusion.measured.snr_db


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

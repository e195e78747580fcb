"""What SNR, and how many iterations, does a target BER need?"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import check, progress_bar, warn
from efaa._link.link import Channel, Link
from efaa._prediction.averages import Prediction
from efaa._prediction.confirm import BerTester, confirm_design
from efaa._prediction.judgement import ValidityWarning, judge_design
from efaa._prediction.search import SEARCH_STEPS, checked_target, fewest_iterations, least_snr


def required_snr(
    channel: Channel,
    ber: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    by_stream: bool = False,
    progress: bool | None = None,
    confirm: bool = False,
    detector: str | Callable[..., ArrayLike] | None = None,
    damping: float | None = None,
    max_vectors: int | None = None,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> float:
    """The least SNR in dB, to within 0.001 above, at which the predicted last BER is at most ``ber``.

    It solves BER(SNR) = ``ber`` by Brent's method, with the keywords of :func:`predict`, whose checks apply to the
    answer alone. ``by_stream`` has no effect. The answer also gets a :class:`ValidityWarning` if the detector clearly
    misses the target both there and with 1 dB more, as it would near an error floor. A target that no SNR up to
    300 dB reaches raises ``ValueError``.

    With ``confirm=True`` the detector is measured there, as by ``efaa design --confirm``. If its BER is within a
    factor of two of the target, and not clearly above it, that SNR is returned, rounded up to 0.01 dB. Otherwise the
    result is the least SNR found at which the whole 95% interval meets the target. A target below the detector's error
    floor, or one that the measurements cannot decide, raises ``ValueError`` with what was measured. The keywords
    ``detector``, ``damping``, ``max_vectors``, ``workers`` and ``executor`` then go to :func:`simulate_rare`,
    ``checkpoint`` saves the measurements in a folder of that name plus ``.rare``, and ``progress`` also shows each.

    >>> import efaa
    >>> print(f"{efaa.required_snr([[1]], 1e-3, modulation='bpsk'):.2f}")
    6.79
    """
    measuring: dict[str, Any] = {"detector": detector, "damping": damping, "max_vectors": max_vectors}
    measuring |= {"workers": workers, "checkpoint": checkpoint, "executor": executor}
    given = {name: value for name, value in measuring.items() if value is not None}
    if not check.flag("confirm", confirm) and given:
        raise TypeError(f"{next(iter(given))} applies only with confirm=True")
    check.flag("by_stream", by_stream)
    target, link = checked_target(ber), Link(channel, modulation, snr_definition, seed)
    prediction = Prediction(link, method, iterations, j, draws, spot_check)
    if confirm:
        show = sys.stderr.isatty() if progress is None else progress
        outcome = confirm_design(prediction, BerTester(channel, prediction, target, show, progress=progress, **given))
        if outcome.kind == "floor":
            raise ValueError(f"{outcome.in_words(target)} Try more damping, or detector='ep'")
        if outcome.kind == "undecided":  # a measurement that a larger budget would help has warned of that
            raise ValueError(outcome.in_words(target))
        return outcome.measured.snr_db
    with progress_bar(progress, "predicting", total=SEARCH_STEPS) as bar:
        answer = least_snr(prediction, target, bar.update)
        doubts = judge_design(prediction, answer, prediction.iterations, target, quotes_ber=False)
    warn(doubts, ValidityWarning)
    return answer


def required_iterations(
    channel: Channel,
    snr_db: float,
    ber: float,
    *,
    iterations: int = 100,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    by_stream: bool = False,
    progress: bool | None = None,
) -> int:
    """The fewest iterations, up to ``iterations``, after which the predicted BER is at most ``ber``.

    The keywords are those of :func:`predict`, and the answer is checked as in :func:`required_snr`. A target that is
    not reached raises ``ValueError``.

    >>> import efaa
    >>> efaa.required_iterations(efaa.Rayleigh(128, 32), 10, 1e-3, method="mmse")
    4
    """
    target, points = checked_target(ber), check.snr_points(snr_db)
    if len(points) != 1:
        raise ValueError(f"snr_db must be one number; got {snr_db!r}")
    check.flag("by_stream", by_stream)
    prediction = Prediction(Link(channel, modulation, snr_definition, seed), method, iterations, j, draws, spot_check)
    with progress_bar(progress, "predicting", total=1) as bar:
        prediction.compute(points, bar.update)
        needed = fewest_iterations(prediction, points[0], target)
        doubts = judge_design(prediction, points[0], needed, target, quotes_ber=False)
    warn(doubts, ValidityWarning)
    return needed


def convergence_iteration(curve: ArrayLike, tolerance: float = 1e-3, *, relative: bool = False) -> int:
    """The first iteration from which a curve stays within ``tolerance`` of its last value.

    With ``relative``, the tolerance is a share of that value, which suits a BER.

    >>> import efaa
    >>> efaa.convergence_iteration([0.5, 0.9, 0.9995, 1.0])
    3
    """
    values = np.atleast_1d(check.reals("curve", curve, -np.inf).squeeze())
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"curve must hold one value per iteration, for one SNR; got shape {values.shape}")
    allowed = check.real("tolerance", tolerance, 0, np.inf, zero=True) * (abs(values[-1]) if relative else 1)
    return int(np.flatnonzero(np.abs(values - values[-1]) > allowed).max(initial=-1)) + 2

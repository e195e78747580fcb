"""What SNR, and how many iterations, does a target BER need?"""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import FilePath, InputError, check, progress_bar
from efaa._link.link import Channel
from efaa._prediction import measured, roots
from efaa._prediction.rule import formula_and_meter
from efaa._prediction.validity import evidence_against, warn_of
from efaa._simulation.own_detector import DetectorFunction
from efaa._simulation.settings import link_and_settings


def required_snr(
    channel: Channel,
    ber: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str | None = None,
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
    confirm: bool | None = None,
    detector: str | DetectorFunction | None = None,
    damping: float | None = None,
    pilots: int | None = None,
    max_vectors: int | None = None,
    workers: int | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
) -> float:
    """The least SNR in dB at which the last BER is at most ``ber``.

    Name no ``method``, and the detector is measured, by counting errors or by splitting. At the SNR that is returned,
    the whole 95% interval of its BER meets the target, and at most 0.25 dB lower the target is missed. If the budget
    cannot bring those two SNRs so close, as near an error floor, a warning gives both.

    Name a ``method``, and you get the root of that formula, to within 0.001 dB above. It comes with a
    :class:`ValidityWarning` if its BER is doubtful, as in :func:`predict`, or if the short run misses the target.

    The keywords that are not listed are those of :func:`predict`.

    Parameters
    ----------
    ber
        The target, below 1/2. A measurement goes down to 1e-20.
    max_vectors
        The most detections in one measurement. By default that is some ten seconds of work, or more for a low target.
    workers, executor
        As in :func:`simulate`. They do not change the answer.
    checkpoint
        The measurements are saved in a folder of this name plus ``.rare``, and the same call resumes from them.
    progress
        Whether to show each measurement on standard error. By default they show on a terminal only.

    Raises
    ------
    ValueError
        If the target lies below a bound or the detector's error floor, or if the budget ends before any measurement
        meets it. The message says what was measured.

    Examples
    --------
    >>> import efaa
    >>> print(f"{efaa.required_snr(efaa.Rayleigh(8, 4), 1e-3):.0f}")
    13
    >>> print(f"{efaa.required_snr([[1]], 1e-3, modulation='bpsk'):.2f}")  # nothing interferes, so this is exact
    6.79
    """
    link, settings = link_and_settings(locals())
    target = roots.checked_target(ber)
    formula, meter = formula_and_meter(link, settings)
    if meter:
        answer = measured.least_snr(formula, meter, target)
        return measured.accepted(answer, measured.describe_snr(answer, meter, target))
    snr_db = roots.least_snr(formula, target)
    warn_of([evidence_against(formula, snr_db, formula.iterations, target)])
    return snr_db


def required_iterations(
    channel: Channel,
    snr_db: float,
    ber: float,
    *,
    iterations: int = 100,
    modulation: str = "qpsk",
    method: str | None = None,
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
    confirm: bool | None = None,
    detector: str | DetectorFunction | None = None,
    damping: float | None = None,
    pilots: int | None = None,
    max_vectors: int | None = None,
    workers: int | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
) -> int:
    """The fewest iterations, up to ``iterations``, after which the BER is at most ``ber``.

    The keywords, the warnings and the errors are those of :func:`required_snr`. With no ``method``, the measured BER
    meets the target after the iterations that are returned, and misses it after one fewer. If the budget cannot tell
    that, a warning says how many fewer might do.

    >>> import efaa
    >>> efaa.required_iterations(efaa.Rayleigh(128, 32), 10.5, 1e-3)
    3
    """
    link, settings = link_and_settings(locals())
    target = roots.checked_target(ber)
    points = check.snr_points(snr_db)
    if len(points) != 1:
        raise InputError(f"snr_db must be one number; got {snr_db!r}")
    formula, meter = formula_and_meter(link, settings)
    snr_db = points.item()
    if meter:
        return measured.fewest_iterations(formula, meter, snr_db, target)
    with progress_bar(progress, "predicting"):
        needed = roots.fewest_iterations(formula, snr_db, target)
    warn_of([evidence_against(formula, snr_db, needed, target)])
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
        raise InputError(f"curve must hold one value per iteration, for one SNR; got shape {values.shape}")
    allowed = check.real("tolerance", tolerance, 0, np.inf, zero=True)
    if relative:
        allowed *= abs(values[-1])
    outside = np.flatnonzero(np.abs(values - values[-1]) > allowed) + 1  # iterations count from 1
    return int(outside.max(initial=0)) + 1

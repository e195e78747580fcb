"""Measuring a very low BER: count errors while that is cheap, and then split."""

import math
import os
import warnings
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.results import Sweep, listed, stamped
from efaa._link.channels import Rayleigh
from efaa._simulation.limits import Precision
from efaa._simulation.own_detector import DEFAULT_ITERATIONS, DetectorFunction
from efaa._simulation.plan import Plan
from efaa._simulation.rare_point import EXPLANATIONS, measure_points
from efaa._simulation.simulate import started

MAX_RAYLEIGH_ENTRIES = 2**20  # in one matrix, as two hundred are held at once


def simulate_rare(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    iterations: int = DEFAULT_ITERATIONS,
    modulation: str = "qpsk",
    detector: str | DetectorFunction = "bp",
    damping: float | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    relative_error: float = 0.3,
    max_vectors: int | None = None,
    lowest_ber: float = 1e-16,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Measure a detector's last BER, however low, by multilevel splitting.

    Where errors are common it just counts them. The arguments not listed are those of :func:`simulate`.

    Parameters
    ----------
    detector
        As in :func:`simulate`. A function should return soft LLRs, unclipped, and those of every iteration:
        the search follows them towards failure.
    relative_error
        An SNR ends when the half-width of the 95% interval is this share of the estimate.
    max_vectors
        Or it ends before spending more detections than this. The default is ten million for small systems,
        and falls to 300,000 for large ones.
    lowest_ber
        Or it ends when the BER is clearly below this. Then ``ber_low`` is 0, and ``ber_high`` is this bound.

    Returns
    -------
    xarray.Dataset
        ``ber`` and its 95% limits ``ber_low`` and ``ber_high``, over ``(snr_db, iteration)`` with the last
        iteration alone. The 95% is empirical, and holds to 90% or better on the hardest floors that we measured.
        Over ``snr_db`` are ``vectors``, the detections spent, and ``doubtful``.

    Warns
    -----
    UserWarning
        With the reason, wherever ``doubtful`` is set: the budget ended, the runs disagree, the LLRs are flat, or
        given matrices have too many combinations with the symbols to rule out a lone failure.

    Examples
    --------
    >>> result = simulate_rare(Rayleigh(4, 1), 36, detector="lmmse")
    >>> result.ber_low.item() < 2.21e-12 < result.ber_high.item()  # the closed form
    True
    """
    relative_error = check.real("relative_error", relative_error, 0, math.inf)
    lowest_ber = check.real("lowest_ber", lowest_ber, 1e-31, 0.5)
    plan = Plan.checked(
        channel, snr_db, detector, snr_definition, seed, modulation=modulation, iterations=iterations, damping=damping
    )
    plan = replace(plan, attrs=plan.attrs | {"estimator": "splitting", "lowest_ber": lowest_ber})
    limits = Precision(relative_error, _budget(plan, max_vectors), plan.experiment.width)

    with started(plan, limits, workers, executor, progress, checkpoint) as work:
        answers = measure_points(work, relative_error, lowest_ber)

    for doubt, explanation in EXPLANATIONS.items():
        if where := [point for point, answer in zip(plan.snr_db, answers) if answer.doubt == doubt]:
            warnings.warn(f"The measurement is doubtful at {listed(where)} dB: {explanation}.", stacklevel=2)
    doubtful = np.array([answer.doubt is not None for answer in answers])
    ber, low, high = np.array([answer.interval for answer in answers]).T[..., None]
    vectors = np.array([answer.detections for answer in answers])
    variables = {"ber": ber, "ber_low": low, "ber_high": high, "vectors": vectors, "doubtful": doubtful}
    return Sweep(plan.snr_db, variables, stamped(plan.attrs | limits.attrs)).dataset()


def _budget(plan: Plan, max_vectors: int | None) -> int:
    ensemble = plan.experiment.ensemble
    entries = ensemble.n_rx * ensemble.n_tx
    if isinstance(ensemble.source, Rayleigh) and entries > MAX_RAYLEIGH_ENTRIES:
        size, limit = f"{ensemble.n_rx} x {ensemble.n_tx}", f"{MAX_RAYLEIGH_ENTRIES} entries"
        raise ValueError(f"channel is too large for simulate_rare: {size}, where the limit is {limit}")
    if max_vectors is None:
        return min(max(2**33 // entries, 300_000), 10_000_000)
    return check.integer("max_vectors", max_vectors)

"""``simulate_rare``: a BER that is too low to count."""

import math
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Dataset, FilePath, as_dataset, check, listed, warn
from efaa._link.link import Channel
from efaa._rare.sweep import EXPLANATIONS, RarePoint, RareSweep, default_budget
from efaa._simulation.own_detector import DetectorFunction, any_detector
from efaa._simulation.settings import link_and_settings
from efaa._simulation.simulator import Simulator


def simulate_rare(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    iterations: int | None = None,
    modulation: str = "qpsk",
    detector: str | DetectorFunction = "bp",
    damping: float | None = None,
    pilots: int | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    relative_error: float = 0.3,
    max_vectors: int | None = None,
    lowest_ber: float = 1e-16,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
) -> Dataset:
    """Measure a detector's last BER, however low, by multilevel splitting.

    The method is that of `Au and Beck <bibliography.html#ref-au-2001>`__. Where errors are common it just counts them.
    The arguments not listed are those of :func:`simulate`.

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
    >>> import efaa
    >>> result = efaa.simulate_rare(efaa.Rayleigh(4, 1), 36, detector="lmmse")
    >>> result.ber_low.item() < 2.21e-12 < result.ber_high.item()  # the closed form
    True
    """
    link, settings = link_and_settings(locals())
    relative_error = check.real("relative_error", relative_error, 0, math.inf)
    lowest_ber = check.real("lowest_ber", lowest_ber, 1e-31, 0.5)
    usual_budget = default_budget(link)
    budget = settings.max_vectors or usual_budget
    snr_db = check.snr_points(snr_db)
    chosen = any_detector(link, settings, snr_db=snr_db)

    sweep = RareSweep(Simulator(link, chosen), snr_db, relative_error, budget, lowest_ber)
    with sweep.running(settings):
        points = [RarePoint(sweep, point) for point in range(len(snr_db))]
        intervals, reasons = zip(*[point.measure() for point in points])
    stop_reasons = np.array(reasons)

    for reason, explanation in EXPLANATIONS.items():
        where = snr_db[stop_reasons == reason]
        if len(where):
            warn(f"The measurement is doubtful at {listed(where)} dB: {explanation}.")
    arrays = {"snr_db": snr_db, "iteration": np.array([chosen.iterations])}
    arrays["ber"], arrays["ber_low"], arrays["ber_high"] = np.transpose(intervals)[..., None]  # one iteration
    arrays["vectors"] = np.array([point.detections for point in points])
    arrays["doubtful"] = stop_reasons != "done"
    return as_dataset(arrays, sweep.attrs)

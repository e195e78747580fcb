"""Predictions of AMI and BER, each with the judgement of whether to believe it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.results import Sweep
from efaa._checking.judgement import Judgement, judge
from efaa._link.channels import Rayleigh
from efaa._prediction.forecast import Forecast

if TYPE_CHECKING:
    import xarray as xr


def predict(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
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
) -> "xr.Dataset":
    """Predict the average mutual information (AMI) and the BER at every iteration.

    Parameters
    ----------
    channel
        A :class:`Rayleigh`, a matrix (rx, tx), or a stack (draw, rx, tx). Its scale does not matter.
    snr_db
        One SNR or a sequence, from -300 to 300 dB.
    iterations
        From 1 to 10,000. The SNRs times the iterations may be at most ten million.
    modulation
        ``"bpsk"``, ``"qpsk"``, ``"16qam"``, ``"64qam"`` or ``"256qam"``, Gray-mapped.
    method
        ``"efaa"`` is the paper's Algorithms 1 and 2, for BPSK and QPSK. ``"mmse"`` replaces their symbol
        variance by the MMSE, and tracks the detector ``"bp"``. Both cost O(N_R N_T) an iteration. ``"ep"``
        tracks the detector ``"ep"``, sees correlation, and costs O(N_T³). All assume no damping.
    j
        ``"exact"`` uses the integral. ``"fit"`` takes each edge through the fits of Appendix A.
    snr_definition
        ``"paper"``, ``"per-antenna"`` or ``"ebn0"``; see :func:`noise_variance`.
    seed, draws
        A ``Rayleigh`` is averaged over the matrices ``channel.draw(draws, seed)``. By default their number
        is 2¹⁹/(N_R N_T), at least 4 and at most 2000: 8 at 256 x 256, and 2000 at 16 x 16.
    spot_check
        Whether to check the last BER by a short run of the detector: ``"ep"`` for the method ``"ep"``, and
        ``"bp"`` for the others. The work is fixed, about 50 ms for each SNR on two cores, so answers
        repeat. Without it no detector runs, and only the bound and a cautious rule set ``doubtful``.
    by_stream
        Whether to add ``stream_ber``, the last BER of each stream, over ``(snr_db, stream)``.
    progress
        Whether to show a bar on standard error. By default it shows on a terminal only.

    Returns
    -------
    xarray.Dataset
        ``ami`` (per bit) and ``ber`` over ``(snr_db, iteration)``. ``doubtful`` marks the SNRs at which
        the last BER may be off by more than a factor of two. Two lower bounds on the BER of any detector are
        over ``snr_db``. ``matched_filter_bound`` is the BER without interference, and ``ber`` is never below it.
        ``two_stream_bound`` also counts a stream's confusion with one other. With ``"ep"``, the BER of each stream
        in each matrix is raised to that bound, though the AMI is not.

    Warns
    -----
    ValidityWarning
        If any SNR is doubtful. It says why, and quotes any BER that was measured. With ``by_stream``, also if
        the short run shows that the BER of some stream is off.

    Examples
    --------
    >>> result = predict(Rayleigh(128, 32), 7, method="mmse")
    >>> print(f"{result.ber.sel(iteration=20).item():.3f}")
    0.015
    """
    forecast = Forecast(
        channel,
        iterations=iterations,
        modulation=modulation,
        method=method,
        j=j,
        snr_definition=snr_definition,
        seed=seed,
        draws=draws,
        spot_check=spot_check,
        by_stream=by_stream,
        progress=progress,
    )
    result, judgement = judged_sweep(forecast, check.snr_points(snr_db))
    judgement.warn()
    return result.dataset()


def judged_sweep(forecast: Forecast, snr_db: Floats) -> tuple[Sweep, Judgement]:
    """The result of :func:`predict`, and the reasons behind its ``doubtful``."""
    with forecast.working(len(snr_db)):
        ami, ber = forecast.ami(snr_db), forecast.ber(snr_db)
        judgement = judge(forecast, snr_db)
        bounds = [forecast.bounds(point) for point in snr_db]
        variables = {
            "ami": ami,
            "ber": ber,
            "doubtful": np.array(judgement.doubtful),
            "matched_filter_bound": np.array([bound.matched_filter for bound in bounds]),
            "two_stream_bound": np.array([bound.two_stream for bound in bounds]),
        }
        stream_ber = forecast.stream_ber(snr_db) if forecast.by_stream else None
    return Sweep(snr_db, variables, forecast.attrs, stream_ber), judgement

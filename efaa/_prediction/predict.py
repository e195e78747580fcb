"""Predictions of AMI and BER, without simulation."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._link.channels import Rayleigh
from efaa._prediction.forecast import Forecast, Options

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
    progress
        Whether to show a bar on standard error. By default it shows on a terminal only.

    Returns
    -------
    xarray.Dataset
        ``ami`` (per bit) and ``ber`` over ``(snr_db, iteration)``. ``doubtful`` marks the SNRs at which
        the last BER is likely off by more than a factor of two. ``matched_filter_bound`` is the BER at each
        SNR without interference, which no detector beats. For a ``Rayleigh`` it is exact, and ``ber`` is never
        below it; for one stream of BPSK, or with ``"ep"``, the two are equal.

    Warns
    -----
    ValidityWarning
        If any SNR is doubtful. It says why, and what to use instead.

    Examples
    --------
    >>> result = predict(Rayleigh(128, 32), 7, method="mmse")
    >>> print(f"{result.ber.sel(iteration=20).item():.3f}")
    0.015
    """
    options = Options(
        iterations=iterations,
        modulation=modulation,
        method=method,
        j=j,
        snr_definition=snr_definition,
        seed=seed,
        draws=draws,
        progress=progress,
    )
    result, judgement = Forecast(channel, options).sweep(check.snr_points(snr_db))
    judgement.warn()
    return result.dataset()


def forecast_with_defaults(channel: Rayleigh | ArrayLike, given: dict[str, Any]) -> Forecast:
    """Take whatever keyword is not ``given`` from the signature of :func:`predict`."""
    defaults = predict.__kwdefaults__ or {}
    return Forecast(channel, Options(**defaults | given))

"""Predictions of AMI and BER, without simulation."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.results import Sweep, stamped
from efaa._base.threads import serial_blas
from efaa._link.channels import Ensemble, Rayleigh
from efaa._prediction.predictor import Predictor, mean_curves
from efaa._prediction.validity import ValidityWarning, doubts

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
) -> "xr.Dataset":
    """Predict the average mutual information (AMI) and the BER at every iteration.

    Parameters
    ----------
    channel
        A :class:`Rayleigh`, a matrix (rx, tx), or a stack (draw, rx, tx). Its scale does not matter.
    snr_db
        One SNR or a sequence, from -300 to 300 dB.
    iterations
        From 1 to 10,000.
    modulation
        ``"bpsk"``, ``"qpsk"``, ``"16qam"`` or ``"64qam"``, Gray-mapped.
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

    Returns
    -------
    xarray.Dataset
        ``ami`` (per bit) and ``ber`` over ``(snr_db, iteration)``. ``doubtful`` marks the SNRs at which
        the last BER is likely off by more than a factor of two.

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
    )
    return predicted_sweep(channel, snr_db, options).dataset()


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of :func:`predict`, as they were given."""

    iterations: int
    modulation: str
    method: str
    j: str
    snr_definition: str
    seed: int
    draws: int | None

    @classmethod
    def with_defaults(cls, given: dict[str, Any]) -> "Options":
        """Take whatever is not ``given`` from the signature of :func:`predict`."""
        defaults = predict.__kwdefaults__ or {}
        return cls(**defaults | given)


def predicted_sweep(channel: Rayleigh | ArrayLike, snr_db: ArrayLike, options: Options) -> Sweep:
    """The work of :func:`predict`, with plain arrays as its result."""
    ensemble, points = Ensemble(channel), check.snr_points(snr_db)
    predictor = Predictor.checked(options.method, options.modulation, options.iterations, options.j)
    seed = check.integer("seed", options.seed, 0)
    row_variances = ensemble.noise_variance(points, predictor.symbols, options.snr_definition) / 2
    h = ensemble.average_over(options.draws, seed)

    with serial_blas():
        curves = mean_curves({predictor, predictor.yardstick}, h, row_variances)
        predicted, yardstick = curves[predictor], curves[predictor.yardstick]
        reasons = doubts(h, predictor.symbols, predictor.method, predicted.last_ber, yardstick.last_ber)
    _warn(points, reasons)

    variables = {"ami": predicted.ami, "ber": predicted.ber, "doubtful": np.any(list(reasons.values()), axis=0)}
    settings = {"snr_definition": options.snr_definition, "seed": seed, "draws": len(h)}
    return Sweep(points, variables, stamped(ensemble.attrs | predictor.attrs | settings))


def _warn(snr_db: Floats, reasons: dict[str, Floats]) -> None:
    """Give the caller of :func:`predict` one warning for each reason that applies at any SNR."""
    for reason, applies in reasons.items():
        if applies.any():
            listed = ", ".join(f"{point:.4g}" for point in snr_db[applies])
            text = f"The prediction may be off by more than a factor of two at {listed} dB: {reason}"
            warnings.warn(text, ValidityWarning, stacklevel=4)

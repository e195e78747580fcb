"""A designer's questions: what SNR, and how many iterations?"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from efaa._base import checks as check
from efaa._link.channels import Rayleigh
from efaa._prediction.predict import predict
from efaa._prediction.validity import ValidityWarning


def required_snr(channel: Rayleigh | ArrayLike, ber: float, **options: Any) -> float:
    """The least SNR in dB, to within 0.001 above, at which the predicted last BER is at most ``ber``.

    ``options`` go to :func:`predict`, whose :class:`ValidityWarning` applies to the answer. A target that no
    SNR up to 300 dB reaches raises ``ValueError``.

    >>> print(f"{required_snr([[1]], 1e-3, modulation='bpsk'):.2f}")
    6.79
    """
    target = check.real("ber", ber, 1e-300, 0.5)

    def predicted(snr_db: float) -> float:
        return float(predict(channel, snr_db, **options).ber[0, -1])

    def excess(snr_db: float) -> float:
        return np.log(max(predicted(snr_db), 1e-305) / target)

    with warnings.catch_warnings(action="ignore", category=ValidityWarning):
        low = -check.MAX_SNR_DB
        for high in (0, 10, 20, 40, check.MAX_SNR_DB):
            if (reached := predicted(high)) <= target:
                break
            low = high
        else:
            raise ValueError(
                f"ber={target:g} is unreachable: the predicted BER is still {reached:.3g} at {high} dB. "
                "Allow more iterations, or use more receive antennas or fewer streams"
            )
        if low < 0 and excess(low) <= 0:
            return float(low)
        answer = min(brentq(excess, low, high, xtol=4e-4) + 5e-4, high)
    predicted(answer)  # for its warnings
    return float(answer)


def required_iterations(
    channel: Rayleigh | ArrayLike, snr_db: float, ber: float, *, iterations: int = 100, **options: Any
) -> int:
    """The fewest iterations, up to ``iterations``, after which the predicted BER is at most ``ber``.

    ``options`` go to :func:`predict`. A target that is not reached raises ``ValueError``.

    >>> required_iterations(Rayleigh(128, 32), 10, 1e-3, method="mmse")
    4
    """
    target = check.real("ber", ber, 1e-300, 0.5)
    if len(check.snr_points(snr_db)) != 1:
        raise ValueError(f"snr_db must be one number; got {snr_db!r}")
    with warnings.catch_warnings(action="ignore", category=ValidityWarning):
        curve = predict(channel, snr_db, iterations=iterations, **options).ber.values[0]
    if curve.min() > target:
        raise ValueError(
            f"ber={target:g} is unreachable at {snr_db} dB: "
            f"the predicted BER is still {curve[-1]:.3g} after {iterations} iterations"
        )
    needed = int(np.argmax(curve <= target)) + 1
    predict(channel, snr_db, iterations=needed, **options)  # for its warnings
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

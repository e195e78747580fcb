"""The limit of many antennas at a fixed load β = N_T/N_R, where one number describes all edges.

That number is τ = βV + 1/ρ, the interference and noise on each stream, with ρ the paper's SNR. The LLR
variance is 4/τ for QAM and 8/τ for BPSK.
"""

from collections.abc import Callable

import numpy as np

from efaa._base import Dataset, Floats, as_dataset, check, stamped
from efaa._link.constellations import Constellation
from efaa._link.scalar_channel import checked_method, equivocation, error_rate, mmse
from efaa._theory.recursions import VARIANCES

_GRID = np.geomspace(1e-3, 1e2, 2000)  # covers every turn of the curves, for all modulations


def _spacing(tau: Floats, symbols: Constellation) -> Floats:
    return np.sqrt(8 / (symbols.dimensions * tau)) * symbols.half_distance


def _variance(tau: Floats, method: str, symbols: Constellation) -> Floats:
    """V(τ). On i.i.d. channels, "ep" has the fixed points of "mmse"."""
    return VARIANCES.get(method, mmse)(_spacing(tau, symbols), symbols)


def critical_loads(modulation: str, method: str = "mmse") -> tuple[float, float]:
    """The two loads N_T/N_R at which a large i.i.d. system changes its behaviour.

    Below the lower, there is one fixed point at every SNR. Above the upper, the detector gets stuck even
    without noise. They are the minima of 1/V'(τ) and τ/V(τ); see
    `Jeon, Ghods, Maleki and Studer <bibliography.html#ref-jeon-2018>`__.

    >>> import efaa
    >>> print("%.3f %.3f" % efaa.critical_loads("qpsk"))
    1.475 2.085
    """
    method, symbols = checked_method(method, modulation)

    def slope(tau: Floats) -> Floats:
        rise = _variance(tau * 1.0001, method, symbols) - _variance(tau * 0.9999, method, symbols)
        return rise / (tau * 0.0002)

    def peak(curve: Callable[[Floats], Floats]) -> float:
        k = curve(_GRID).argmax()
        nearby = np.linspace(_GRID[k - 1], _GRID[k + 1], 200)
        return float(curve(nearby).max())

    return 1 / peak(slope), 1 / peak(lambda tau: _variance(tau, method, symbols) / tau)


def fixed_points(load: float, snr_db: float, *, modulation: str = "qpsk", method: str = "mmse") -> Dataset:
    """All solutions of τ = βV(τ) + 1/ρ, for ``load`` β = N_T/N_R and the paper's SNR ρ.

    The result has ``interference`` (τ), ``ami``, ``ber`` and ``stable`` along ``point``, worst first.
    The iteration ends at the first. Two points within 0.6% of each other in τ may be missed.

    >>> import efaa
    >>> print(efaa.fixed_points(2, 12).stable.values)
    [ True False  True]
    """
    from scipy.optimize import brentq  # it is slow to import

    method, symbols = checked_method(method, modulation)
    load = check.real("load", load, 0, np.inf)
    noise = 10 ** (-check.real("snr_db", snr_db, -check.MAX_SNR_DB - 1, check.MAX_SNR_DB + 1) / 10)

    def excess(log_tau: Floats) -> Floats:
        return np.log(load * _variance(np.exp(log_tau), method, symbols) + noise) - log_tau

    grid = np.sort(np.log([noise / 2, 2 * (load + noise), *_GRID]))[::-1]
    above = excess(grid) > 0
    crossings = np.flatnonzero(np.diff(above))
    tau = np.exp([brentq(excess, grid[k + 1], grid[k], xtol=1e-14) for k in crossings])
    spacing = _spacing(tau, symbols)
    arrays = {
        "interference": ("point", tau),
        "ami": ("point", 1 - equivocation(spacing, symbols)),
        "ber": ("point", error_rate(spacing, symbols)),
        "stable": ("point", above[crossings + 1]),
    }
    attrs = {"load": load, "snr_db": snr_db, "modulation": symbols.name, "method": method}
    return as_dataset(arrays, stamped(attrs))

"""Predictions of AMI and BER, without simulation."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from efaa import paper
from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.results import Sweep, stamped
from efaa._base.threads import core_count, serial_blas
from efaa._link.channels import Ensemble, Rayleigh
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices
from efaa._link.scalar_channel import checked_symbols, equivocation, error_rate
from efaa._prediction import recursions
from efaa._prediction.tables import VARIANCES, tabulated
from efaa._prediction.validity import ValidityWarning, doubts

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Predictor:
    """A method with checked settings."""

    method: str
    symbols: Constellation
    iterations: int
    j: str

    @classmethod
    def checked(cls, method: str, modulation: str, iterations: int, j: str) -> "Predictor":
        """Check the arguments that ``predict`` and ``predict_edges`` share."""
        symbols = checked_symbols(method, modulation)
        if check.choice("j", j, ("exact", "fit")) == "fit" and (method == "ep" or symbols.depth > 1):
            raise ValueError(
                f"j='fit' is for BPSK and QPSK with method 'efaa' or 'mmse'; "
                f"use j='exact' for {symbols.name} with {method!r}"
            )
        return cls(method, symbols, check.integer("iterations", iterations, 1, check.MAX_ITERATIONS), j)

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about its method."""
        return {
            "method": self.method,
            "modulation": self.symbols.name,
            "iterations": self.iterations,
            "j": self.j,
        }

    def information(self, llr_variance: Floats) -> Floats:
        """Mutual information per bit."""
        if self.j == "fit":
            return paper.llr_information(llr_variance, "fit")
        return np.clip(1 - tabulated(equivocation, llr_variance, self.symbols), 0, 1)

    def sums(self, h: Matrices, noise: float) -> Floats:
        """The AMI and the BER at each iteration, summed over the matrices."""
        per_edge = recursions.through_fit if self.j == "fit" else recursions.compiled
        recursion = recursions.with_matrix if self.method == "ep" else per_edge
        variance = recursion(h, noise, self.symbols, self.iterations, self.method)
        ber = error_rate(np.sqrt(variance) * self.symbols.half_distance, self.symbols)
        return np.array([self.information(variance), ber]).mean(axis=3).sum(axis=1)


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
    return predicted_sweep(channel, snr_db, iterations, modulation, method, j, snr_definition, seed, draws).dataset()


def predicted_sweep(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    iterations: int,
    modulation: str,
    method: str,
    j: str,
    snr_definition: str,
    seed: int,
    draws: int | None,
) -> Sweep:
    """The work of :func:`predict`."""
    ensemble, points = Ensemble(channel), check.snr_points(snr_db)
    predictor, seed = Predictor.checked(method, modulation, iterations, j), check.integer("seed", seed, 0)
    noises = ensemble.noise_variance(points, predictor.symbols, snr_definition)
    h = ensemble.average_over(draws, seed)
    soft = predictor if method == "ep" else replace(predictor, method="mmse", j="exact")
    predictors = list(dict.fromkeys([predictor, soft]))  # the second is the yardstick of the validity rule
    step = max(2**16 // (ensemble.n_tx * max(ensemble.n_rx, ensemble.n_tx, predictor.iterations)), 1)
    tasks = list(product(predictors, noises / 2, range(0, len(h), step)))
    with serial_blas(), ThreadPoolExecutor(core_count()) as pool:
        sums = np.array(list(pool.map(lambda task: task[0].sums(h[task[2] : task[2] + step], task[1]), tasks)))
        means = sums.reshape(len(predictors), len(points), -1, 2, predictor.iterations).sum(axis=2) / len(h)
        ami, ber = means[0].swapaxes(0, 1)
        reasons = doubts(h, predictor.symbols, method, ber[:, -1], means[-1, :, 1, -1])
    attrs = ensemble.attrs | predictor.attrs | {"snr_definition": snr_definition, "seed": seed, "draws": len(h)}
    for reason, where in reasons.items():
        if where.any():
            listed = ", ".join(f"{point:.4g}" for point in points[where])
            text = f"The prediction may be off by more than a factor of two at {listed} dB: {reason}"
            warnings.warn(text, ValidityWarning, stacklevel=3)
    return Sweep(points, {"ami": ami, "ber": ber, "doubtful": np.any(list(reasons.values()), axis=0)}, stamped(attrs))


def predict_edges(
    matrix: ArrayLike,
    snr_db: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
) -> "xr.Dataset":
    """Every quantity of Algorithms 1 and 2, for one matrix (rx, tx) at one SNR.

    ``var_omega``, ``var_psi``, ``I_omega`` and ``I_psi`` have dimensions ``(iteration, row, column)`` of the
    real form. ``var_L`` and ``I_L`` have ``(iteration, column)``. They are equations (35), (13), (10), (15)
    and (41). The arguments are those of :func:`predict`, except that ``method="ep"`` has no edges.

    >>> edges = predict_edges([[1]], 0, modulation="bpsk", iterations=1)
    >>> print(edges.var_L.item(), round(edges.I_L.item(), 6))
    8.0 0.721452
    """
    import xarray as xr

    ensemble, points = Ensemble(matrix), check.snr_points(snr_db)
    predictor = Predictor.checked(check.choice("method", method, VARIANCES), modulation, iterations, j)
    if np.ndim(matrix) != 2 or len(points) != 1:
        raise ValueError(f"matrix must be one (rx, tx) array and snr_db one number; got {ensemble.attrs}, {snr_db}")
    if 4 * np.size(matrix) * predictor.iterations > check.MAX_ENTRIES:
        raise ValueError(f"iterations={iterations} would keep more than {check.MAX_ENTRIES} edges; ask for fewer")
    noise = ensemble.noise_variance(points, predictor.symbols, snr_definition)[0] / 2
    h = ensemble.average_over(None, 0)[0]
    edges = recursions.on_edges(h, noise, predictor.symbols, predictor.iterations, method, j)
    omega, psi, llr = map(np.array, zip(*edges))
    data: dict[str, Any] = {}
    for name, variance in (("omega", omega), ("psi", psi), ("L", llr)):
        dims = ("iteration", "row", "column") if variance.ndim == 3 else ("iteration", "column")
        data |= {f"var_{name}": (dims, variance), f"I_{name}": (dims, predictor.information(variance))}
    attrs = ensemble.attrs | predictor.attrs | {"snr_db": points[0], "snr_definition": snr_definition}
    return xr.Dataset(data, {"iteration": np.arange(1, predictor.iterations + 1)}, stamped(attrs))

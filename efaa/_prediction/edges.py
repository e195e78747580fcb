"""A prediction for every edge of one graph."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.results import stamped
from efaa._link.channels import Ensemble
from efaa._prediction.predictor import Predictor
from efaa._prediction.recursions import on_edges
from efaa._prediction.tables import VARIANCES


def predict_edges(
    matrix: ArrayLike,
    snr_db: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
) -> xr.Dataset:
    """Every quantity of Algorithms 1 and 2, for one matrix (rx, tx) at one SNR.

    ``var_omega``, ``var_psi``, ``I_omega`` and ``I_psi`` have dimensions ``(iteration, row, column)`` of the
    real form. ``var_L`` and ``I_L`` have ``(iteration, column)``. They are equations (35), (13), (10), (15)
    and (41). The arguments are those of :func:`predict`, except that ``method="ep"`` has no edges.

    >>> edges = predict_edges([[1]], 0, modulation="bpsk", iterations=1)
    >>> print(edges.var_L.item(), round(edges.I_L.item(), 6))
    8.0 0.721452
    """
    ensemble, points = Ensemble(matrix), check.snr_points(snr_db)
    predictor = Predictor.checked(check.spelling("method", method, VARIANCES), modulation, iterations, j)
    if np.ndim(matrix) != 2 or len(points) != 1:
        raise ValueError(f"matrix must be one (rx, tx) array and snr_db one number; got {ensemble.attrs}, {snr_db}")
    if 4 * np.size(matrix) * predictor.iterations > check.MAX_ENTRIES:
        raise ValueError(f"iterations={iterations} would keep more than {check.MAX_ENTRIES} edges; ask for fewer")
    (noise_variance,) = ensemble.noise_variance(points, predictor.symbols, snr_definition)
    (h,) = ensemble.average_over(draws=None, seed=0)
    history = list(
        on_edges(h, noise_variance / 2, predictor.symbols, predictor.iterations, predictor.method, predictor.j)
    )

    variances = {
        "omega": np.array([edges.omega for edges in history]),
        "psi": np.array([edges.psi for edges in history]),
        "L": np.array([edges.llr for edges in history]),
    }
    data = {}
    for name, variance in variances.items():
        dims = ("iteration", "column") if name == "L" else ("iteration", "row", "column")
        data[f"var_{name}"] = (dims, variance)
        data[f"I_{name}"] = (dims, predictor.information(variance))
    attrs = ensemble.attrs | predictor.attrs | {"snr_db": points[0], "snr_definition": snr_definition}
    return xr.Dataset(data, {"iteration": np.arange(1, predictor.iterations + 1)}, stamped(attrs))

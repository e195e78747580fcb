"""The zero-forcing detector."""

import numpy as np

from efaa._base.checks import Floats
from efaa._detectors.interface import Detector, Received, bit_llrs

_RIDGE = 1e-13  # keeps dependent columns invertible, and is lost in rounding otherwise


class ZeroForcing(Detector):
    """It inverts the complex channel, as in the textbooks, and so gains nothing from BPSK's being real."""

    name = "zf"
    iterative = False

    def check(self, n_rx: int, n_tx: int) -> None:
        if n_rx < n_tx:
            raise ValueError(f"detector 'zf' needs a receive antenna for each stream; got {n_rx} x {n_tx}. Use 'lmmse'")

    def llr(self, received: Received) -> Floats:
        a = received.h.astype(complex) * self.symbols.amplitude
        norms = np.linalg.norm(a, axis=1)  # (vector, tx)
        unit = a / np.where(norms > 0, norms, 1)[:, None]
        adjoint = unit.conj().transpose(0, 2, 1)
        inverse = np.linalg.inv(adjoint @ unit + _RIDGE * np.eye(a.shape[2]))

        y_real, y_imag = np.split(received.y, 2, axis=1)
        estimate = (inverse @ (adjoint @ (y_real + 1j * y_imag)[..., None]))[..., 0]  # of each symbol times its norm
        variance = received.row_variance * np.abs(np.einsum("vll->vl", inverse))
        slope, precision = estimate * norms / variance, norms**2 / variance

        parts = self.symbols.dimensions  # BPSK has no imaginary part
        slopes, precisions = np.hstack([slope.real, slope.imag][:parts]), np.tile(precision, parts)
        return bit_llrs(slopes.T[None], precisions.T[None], self.symbols)

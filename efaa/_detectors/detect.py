"""The detectors behind one interface: channels and received vectors in, LLRs out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._detectors.bp import belief_propagation
from efaa._detectors.ep import expectation_propagation
from efaa._detectors.ml import MAX_BITS, maximum_likelihood
from efaa._link.channels import NOISE_FLOOR, Ensemble
from efaa._link.constellations import Constellation, constellation
from efaa._link.matrices import Matrices

DETECTORS = ("bp", "bp-hard", "ep", "lmmse", "ml")
EP_DAMPING = 0.9


@dataclass(frozen=True)
class Detector:
    """A detector with checked settings."""

    name: str
    symbols: Constellation
    iterations: int
    damping: float

    @classmethod
    def checked(cls, name: str, modulation: str, iterations: int, damping: float | None, n_tx: int) -> "Detector":
        """Check the arguments that ``simulate`` and ``detect`` share, and fill in the defaults."""
        name, symbols = check.choice("detector", name, DETECTORS), constellation(modulation)
        iterations = check.integer("iterations", iterations, 1, check.MAX_ITERATIONS)
        if damping is None:
            damping = EP_DAMPING if name == "ep" else 0.0
        damping = check.real("damping", damping, 0, 1, zero=True)
        if name == "bp-hard" and symbols.depth > 1:
            raise ValueError(f"detector 'bp-hard' is for BPSK and QPSK; use 'bp' for {modulation!r}")
        if name == "ml" and (bits := n_tx * symbols.dimensions * symbols.depth) > MAX_BITS:
            raise ValueError(
                f"detector 'ml' tries every vector and allows {MAX_BITS} bits in one; "
                f"{n_tx} streams of {symbols.name} have {bits}. Use 'ep'"
            )
        return cls(name, symbols, 1, 0.0) if name in ("lmmse", "ml") else cls(name, symbols, iterations, damping)

    def llr(self, h: Matrices, y: Floats, noise_variance: float, row_power: float) -> NDArray[Any]:
        """Return LLRs shaped (iteration, bit, vector), from real ``y`` and the largest power of a row."""
        symbols = self.symbols
        noise = max(noise_variance, NOISE_FLOOR * row_power) / 2
        if self.name == "ml":
            return maximum_likelihood(h, y, noise, symbols)
        common = (h, y, noise, symbols, self.iterations, self.damping)
        if self.name in ("ep", "lmmse"):
            slope, precision = expectation_propagation(*common)
        else:
            slope, precision = belief_propagation(*common, self.name == "bp-hard", row_power / (2 * noise))
        if symbols.depth == 1:
            return np.multiply(slope, 2, out=slope)
        scores = np.array([x * (slope - precision * x / 2) for x in symbols.levels])
        llr = [scores[ones].max(axis=0) - scores[~ones].max(axis=0) for ones in symbols.labels.T]
        return np.stack(llr, axis=2).reshape(self.iterations, -1, len(h))


def detect(
    matrix: ArrayLike,
    y: ArrayLike,
    noise_variance: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    detector: str = "bp",
    damping: float | None = None,
) -> Floats:
    """Run a detector on ``y = matrix @ x + n``, with CN(0, ``noise_variance``) noise.

    ``matrix`` is (rx, tx) and ``y`` is (rx,), or they are (vector, rx, tx) and (vector, rx). The other
    arguments are those of :func:`simulate`.

    Returns ln P(bit = 1)/P(bit = 0), shaped (iteration, bit) or (vector, iteration, bit). The bits of the
    real parts of all streams come first, then those of the imaginary parts. Within a part they are the Gray
    label of the level, whose first bit is 1 for a positive level. For QAM and ``"ml"`` the LLRs are max-log.

    >>> print(detect([[1]], [0.3], 1.0, modulation="bpsk", iterations=1).round(6))
    [[1.2]]
    """
    if np.ndim(y) == 0 or np.asarray(y).dtype.kind not in "iufc" or not np.isfinite(y).all():
        raise ValueError(f"y must be an array of finite numbers; got {y!r}")
    ensemble = Ensemble(matrix)
    if not isinstance(ensemble.source, np.ndarray) or np.shape(y) != np.shape(matrix)[:-1]:
        raise ValueError(f"y must have one entry per row of matrix; got {np.shape(y)} for {np.shape(matrix)}")
    chosen = Detector.checked(detector, modulation, iterations, damping, ensemble.n_tx)
    noise = check.real("noise_variance", noise_variance, 0, np.inf, zero=True) / ensemble.scale**2
    received = np.atleast_2d(np.asarray(y)) / ensemble.scale
    real = np.concatenate([received.real, received.imag], axis=1, dtype=float)
    llr = chosen.llr(ensemble.source, real, noise, ensemble.peak_row_power).transpose(2, 0, 1).astype(float)
    return llr if np.ndim(y) == 2 else llr[0]

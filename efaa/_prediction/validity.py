"""When not to believe a prediction. The chapter "Can I trust it?" derives this rule and tests it."""

import numpy as np

from efaa._base.checks import Floats
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices
from efaa._prediction.large_system import critical_loads

# The weights of the two causes of error, for belief propagation and for expectation propagation.
WEIGHTS = {"bp": (0.99, 0.93), "ep": (1.04, 0.01)}


class ValidityWarning(UserWarning):
    """A predicted BER is likely off by more than a factor of two. The message says why."""


def causes(h: Matrices, symbols: Constellation) -> tuple[float, float]:
    """Measure how far the matrices are from large and i.i.d.: by their size, and by their correlation.

    The overlap of a column is the sum of its squared cosines with the others. To stay cheap, it is averaged
    over at most 256 columns, and over about a quarter of a million entries' worth of matrices.
    """
    n_rx, n_tx = h.shape[1:]
    h = h[:: max(h.size // 2**18, 1)]
    norms = np.linalg.norm(h, axis=1, keepdims=True)
    unit, step = h / np.where(norms > 0, norms, 1), -(-n_tx // 256)
    cosines = unit[..., ::step].conj().transpose(0, 2, 1) @ unit
    squares = cosines.real**2 + (cosines.imag**2 if symbols.dimensions == 2 else 0)
    overlap = max(squares.sum() / max(np.count_nonzero(norms[..., ::step]), 1) - 1, 0)
    share = symbols.dimensions / 2  # BPSK fills half the real dimensions
    load = overlap / (share * critical_loads(symbols.name)[0])
    return load**0.5 / n_rx**0.25, max(overlap - share * (n_tx - 1) / n_rx, 0)


def doubts(h: Matrices, symbols: Constellation, method: str, ber: Floats, soft_ber: Floats) -> dict[str, Floats]:
    """Map each reason for doubt to the SNRs at which it applies.

    ``ber`` is the prediction, and ``soft_ber`` is that of the soft detector with the exact J.
    """
    size, correlation = np.multiply(WEIGHTS["ep" if method == "ep" else "bp"], causes(h, symbols))
    limit = 10 ** (-1 / max(size + correlation, 1e-3))
    if method == "ep":
        cause, remedy = "the system is too small, loaded or correlated for errors to average out", "simulate"
    elif 3 * correlation <= size:
        cause, remedy = "the system is too small or too loaded for errors to average out", "simulate"
    else:
        cause = "the columns are correlated, which this method cannot see"
        remedy = "method 'ep' with detector 'ep', or simulate"
    coarse = (
        "method 'efaa' describes a detector that passes hard decisions, and j 'fit' adds a bias of its own. "
        "Use method 'mmse' with j 'exact' for the detector 'bp'."
    )
    return {
        f"{cause}, so a BER below about {limit:.0e} is too hopeful. Use {remedy}.": ber < limit,
        coarse: (np.maximum(ber, soft_ber) > 2 * np.minimum(ber, soft_ber)) & (ber >= limit),
    }

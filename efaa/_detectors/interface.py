"""What every detector must offer, and the LLRs of a symbol's bits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from efaa._base import Floats
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation
from efaa._link.link import Received

CERTAIN = 1e30  # stands for an infinite LLR


@dataclass(frozen=True)
class Detector(ABC):
    """A detector with its settings. A subclass gives its ``name`` and its ``llr``, and is listed in ``detect.py``."""

    name: ClassVar[str]
    iterative: ClassVar[bool] = True  # if not, it has one iteration and no damping
    linear: ClassVar[bool] = False  # whether its decisions follow from a linear function of y
    takes_prior: ClassVar[bool] = False  # whether it uses a prior, for two levels
    default_damping: ClassVar[float] = 0.0

    symbols: Constellation
    iterations: int
    damping: float

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about its detector."""
        return {"detector": self.name, "iterations": self.iterations, "damping": self.damping}

    def check(self, n_rx: int, n_tx: int) -> None:  # noqa: B027 (most detectors refuse nothing)
        """Raise ``ValueError`` if this detector cannot serve a channel of this size with its symbols."""

    @abstractmethod
    def llr(self, received: Received) -> NDArray[Any]:
        """Return LLRs shaped (iteration, bit, vector), with the order and sign of :func:`efaa.detect`."""


def bit_llrs(slope: NDArray[Any], precision: Any, symbols: Constellation) -> NDArray[Any]:
    """Turn each real symbol's likelihood exp(slope·x - precision·x²/2) into the max-log LLRs of its bits.

    Both arguments are shaped (iteration, column, vector). Two levels need no ``precision``, and reuse ``slope``.
    """
    if symbols.depth == 1:
        return np.multiply(slope, 2, out=slope)
    iterations, columns, vectors = slope.shape
    llr = np.empty((iterations, columns * symbols.depth, vectors))
    _max_log(np.ascontiguousarray(slope), np.ascontiguousarray(precision), symbols.levels, symbols.labels, llr)
    return llr


@jit()
def _max_log(slope: Floats, precision: Floats, levels: Floats, labels: NDArray[np.bool_], llr: Floats) -> None:
    """A bit's best score with a 1, less its best with a 0. It is ``max_log`` in ``tests/detectors/test_detect.py``."""
    depth, count = labels.shape[1], slope[0].size
    score, best = np.empty(count), np.empty((depth, 2, count))  # the best score with each bit 0, and with it 1
    for t in range(len(slope)):
        slopes, precisions = slope[t].reshape(-1), precision[t].reshape(-1)
        best.fill(-np.inf)
        for level, x in enumerate(levels):
            for k in range(count):
                score[k] = x * (slopes[k] - precisions[k] * x / 2)
            for bit in range(depth):
                side = best[bit, int(labels[level, bit])]
                for k in range(count):
                    side[k] = score[k] if score[k] > side[k] else side[k]
        vectors = slope.shape[2]
        for row in range(llr.shape[1]):
            column, bit = divmod(row, depth)
            for v in range(vectors):
                llr[t, row, v] = best[bit, 1, column * vectors + v] - best[bit, 0, column * vectors + v]

"""What every detector must offer, and the LLRs of a symbol's bits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from efaa._base import Array, Bools, Floats, InputError
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation
from efaa._link.link import Received

KNOWN = 1e8  # a prior of this size stands for a known bit. In a sum, it leaves the other terms enough digits.


@dataclass(frozen=True)
class Detector(ABC):
    """A detector with its settings. A subclass gives its ``name`` and its ``llr``, and is listed in ``detect.py``."""

    name: ClassVar[str]
    title: ClassVar[str] = ""  # in the legend of a plot, which otherwise shows the name
    iterative: ClassVar[bool] = True  # if not, it has one iteration and no damping
    linear: ClassVar[bool] = False  # whether its decisions follow from a linear function of y
    takes_prior: ClassVar[Any] = False  # whether it uses a decoder's LLRs
    takes_qam: ClassVar[bool] = True  # if not, it is for BPSK and QPSK
    default_damping: ClassVar[float] = 0.0
    nearest_method: ClassVar[str] = "mmse"  # the recursion that tells a search where to begin
    slowness: ClassVar[int] = 1  # its time over the estimate of Simulator.cost, in the benchmarks

    symbols: Constellation
    iterations: int
    damping: float

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about its detector."""
        return {"detector": self.name, "iterations": self.iterations, "damping": self.damping}

    def __str__(self) -> str:
        return f"detector {self.attrs.get('detector_name', self.name)}"

    def check_takes_prior(self) -> None:
        """Refuse a detector that cannot use what a decoder returns."""
        if not self.takes_prior:
            able = "'bp', 'ep', 'lmmse', 'ml', or a function with a keyword prior"
            raise InputError(f"{self} takes no prior, so it cannot take turns with a decoder; use {able}")

    def check(self, n_rx: int, n_tx: int) -> None:  # noqa: B027 (most detectors refuse nothing)
        """Raise ``InputError`` if this detector cannot serve a channel of this size."""

    @abstractmethod
    def llr(self, received: Received) -> Array:
        """Return LLRs shaped (iteration, bit, vector), with the order and sign of :func:`efaa.detect`."""


def level_priors(prior: Floats | None, symbols: Constellation) -> Any:
    """From the LLR of each bit to ln P of each level, less that of the lowest. It is shaped (level, column, vector)."""
    if prior is None:
        return None
    by_symbol = prior.T.reshape(-1, symbols.depth, len(prior))
    return np.tensordot(symbols.labels, by_symbol, axes=(1, 1))


def bit_llrs(slope: Array, precision: Any, symbols: Constellation, prior: Floats | None = None) -> Array:
    """Turn each real symbol's likelihood exp(slope·x - precision·x²/2) into the max-log LLRs of its bits.

    Both are shaped (iteration, column, vector). Two levels need no ``precision``, and reuse ``slope``. With more, the
    ``prior`` of one bit tells which levels the others choose between. Each bit's own is taken out again.
    """
    if symbols.depth == 1:
        return np.multiply(slope, 2, out=slope)
    iterations, columns, vectors = slope.shape
    llr = np.empty((iterations, columns * symbols.depth, vectors))
    slope = np.ascontiguousarray(slope)
    precision = np.ascontiguousarray(precision)
    _max_log(
        slope, precision, level_priors(prior, symbols), symbols.levels, symbols.labels, np.empty((2, vectors)), llr
    )
    return llr if prior is None else llr - prior.T


@jit
def _max_log(
    slope: Floats, precision: Floats, priors: Any, levels: Floats, labels: Bools, best: Floats, llr: Floats
) -> None:
    """A bit's best score with a 1, less its best with a 0. It is ``max_log`` in ``tests/detectors/test_detect.py``."""
    iterations, bits, vectors = llr.shape
    for t in range(iterations):
        for bit in range(bits):
            l, place = divmod(bit, labels.shape[1])  # its column, and its place in the label
            best.fill(-np.inf)
            for level, x in enumerate(levels):
                side = best[int(labels[level, place])]
                for v in range(vectors):
                    score = x * (slope[t, l, v] - precision[t, l, v] * x / 2)
                    if priors is not None:
                        score += priors[level, l, v]
                    side[v] = max(side[v], score)
            for v in range(vectors):
                llr[t, bit, v] = best[1, v] - best[0, v]

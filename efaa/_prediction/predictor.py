"""A method of prediction, and its average over many matrices."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from efaa import paper
from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.threads import core_count
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices
from efaa._link.scalar_channel import checked_symbols, equivocation, error_rate
from efaa._prediction import recursions
from efaa._prediction.tables import tabulated


class Curves(NamedTuple):
    """The AMI and the BER. The last axis of each is the iteration."""

    ami: Floats
    ber: Floats

    @property
    def last_ber(self) -> Floats:
        """The BER at the last iteration."""
        return self.ber[..., -1]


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

    def sums(self, h: Matrices, row_variance: float) -> Curves:
        """The AMI and the BER at each iteration, summed over the matrices."""
        llr_variance = self._recursion(h, row_variance, self.symbols, self.iterations, self.method)
        ami = self.information(llr_variance)  # (draw, iteration, column)
        ber = error_rate(np.sqrt(llr_variance) * self.symbols.half_distance, self.symbols)
        return Curves(ami.mean(axis=2).sum(axis=0), ber.mean(axis=2).sum(axis=0))

    @property
    def _recursion(self) -> Callable[..., Floats]:
        if self.method == "ep":
            return recursions.with_matrix
        return recursions.through_fit if self.j == "fit" else recursions.compiled

    @property
    def yardstick(self) -> "Predictor":
        """The best that we have for the soft detector. The validity rule compares with it."""
        return self if self.method == "ep" else replace(self, method="mmse", j="exact")


class _Task(NamedTuple):
    predictor: Predictor
    point: int  # which SNR
    matrices: Matrices


def mean_curves(predictors: Collection[Predictor], h: Matrices, row_variances: Floats) -> dict[Predictor, Curves]:
    """Each predictor's curves, shaped (SNR, iteration) and averaged over the matrices, using every core."""
    draws, n_rx, n_tx = h.shape
    tasks, totals = [], {}
    for predictor in predictors:
        step = max(2**16 // (n_tx * max(n_rx, n_tx, predictor.iterations)), 1)  # the matrices that fit the cache
        for point, first in product(range(len(row_variances)), range(0, draws, step)):
            tasks.append(_Task(predictor, point, h[first : first + step]))
        totals[predictor] = Curves(*np.zeros((2, len(row_variances), predictor.iterations)))

    def run(task: _Task) -> Curves:
        return task.predictor.sums(task.matrices, row_variances[task.point])

    with ThreadPoolExecutor(core_count()) as pool:
        for task, sums in zip(tasks, pool.map(run, tasks)):
            totals[task.predictor].ami[task.point] += sums.ami
            totals[task.predictor].ber[task.point] += sums.ber
    return {predictor: Curves(total.ami / draws, total.ber / draws) for predictor, total in totals.items()}

"""A method of prediction, and its average over many matrices."""

from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from efaa import paper
from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._base.progress import Bar
from efaa._base.threads import core_count, serial_blas, thread_pool
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices
from efaa._link.scalar_channel import METHODS, checked_symbols, equivocation, error_rate
from efaa._prediction import recursions
from efaa._prediction.bound import pattern_lengths, two_stream_bound
from efaa._prediction.tables import tabulated


class Curves(NamedTuple):
    """Sums over some matrices. The last axis is the iteration, except in ``stream_ber``."""

    ami: Floats
    ber: Floats
    ber_norm: Floats  # the root of the sum of the squared BERs, which tells how evenly the matrices contribute
    stream_ber: Floats  # at the last iteration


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
        method, j = check.spelling("method", method, METHODS), check.spelling("j", j, ("exact", "fit"))
        symbols = checked_symbols(method, modulation)
        if j == "fit" and (method == "ep" or symbols.depth > 1):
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

    @property
    def detector(self) -> str:
        """The name of the detector that this method is meant to predict."""
        return "ep" if self.method == "ep" else "bp"

    def information(self, llr_variance: Floats) -> Floats:
        """Mutual information per bit."""
        if self.j == "fit":
            return paper.llr_information(llr_variance, "fit")
        return np.clip(1 - tabulated(equivocation, llr_variance, self.symbols), 0, 1)

    def sums(self, h: Matrices, row_variance: float, bar: Bar) -> Curves:
        """The curves of these matrices at one noise level. ``bar`` counts matrices times iterations."""
        llr_variance = self._llr_variance(h, row_variance, bar)  # (draw, iteration, column)
        ami = self.information(llr_variance).mean(axis=2)
        by_column = error_rate(np.sqrt(llr_variance) * self.symbols.half_distance, self.symbols)
        if self.method == "ep":  # the other methods are the paper's and its correction, and stay as they are
            bound = two_stream_bound(pattern_lengths(h, self.symbols), row_variance, self.symbols)
            by_column = np.maximum(by_column, bound[:, None])
        ber = by_column.mean(axis=2)
        by_stream = by_column[:, -1].sum(axis=0).reshape(-1, h.shape[2]).mean(axis=0)  # a stream may have two columns
        return Curves(ami.sum(axis=0), ber.sum(axis=0), np.hypot.reduce(ber, axis=0), by_stream)

    def _llr_variance(self, h: Matrices, row_variance: float, bar: Bar) -> Floats:
        if self.method == "ep":
            history = []
            with serial_blas():
                for llr_variance in islice(recursions.with_matrix(h, row_variance, self.symbols), self.iterations):
                    history.append(llr_variance)
                    bar.update(len(h))
            return np.stack(history, axis=1)
        recursion = recursions.through_fit if self.j == "fit" else recursions.compiled
        llr_variance = recursion(h, row_variance, self.symbols, self.iterations, self.method)
        bar.update(len(h) * self.iterations)
        return llr_variance

    def matrices_at_once(self, h: Matrices) -> int:
        """How many of these matrices fit the processor's cache."""
        _, n_rx, n_tx = h.shape
        return max(2**16 // (n_tx * max(n_rx, n_tx, self.iterations)), 1)

    def summed_curves(self, h: Matrices, row_variances: Floats, bar: Bar) -> Curves:
        """The curves at each noise level, shaped (SNR, iteration), using every core."""
        (draws, _, n_tx), step = h.shape, self.matrices_at_once(h)
        tasks = (
            _Task(point, h[first : first + step])
            for point in range(len(row_variances))
            for first in range(0, draws, step)
        )
        total = Curves(*(np.zeros((len(row_variances), length)) for length in [self.iterations] * 3 + [n_tx]))
        with thread_pool(core_count()) as pool:
            while some := list(islice(tasks, 1024)):  # there can be millions
                results = pool.map(lambda task: self.sums(task.matrices, row_variances[task.point], bar), some)
                for (point, _), sums in zip(some, results):
                    total.ami[point] += sums.ami
                    total.ber[point] += sums.ber
                    total.stream_ber[point] += sums.stream_ber
                    total.ber_norm[point] = np.hypot(total.ber_norm[point], sums.ber_norm)
        return total


class _Task(NamedTuple):
    point: int  # which SNR
    matrices: Matrices

"""What the decoder of an LDPC code makes of its input, by protograph EXIT analysis (Liva and Chiani, 2007).

Like the paper's recursion, this follows the variance of a Gaussian LLR on every edge of a graph. Here the graph is the
code's base matrix: a row is a parity check, a column is a bit, and an entry counts the edges between them.
"""

import numbers
import reprlib
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efaa import paper
from efaa._base import Floats, check
from efaa._link.constellations import constellation
from efaa._link.scalar_channel import log_equivocation

DECODED = 100.0  # a bit is decoded once its LLR has this variance, which is a BER of 3e-7
STALLED = 1e-7  # decoding has stalled once no bit's variance grows by this share in an iteration
MAX_ITERATIONS = 20_000
_LEAST, _MOST = 1e-15, 300.0  # variances beyond these say nothing, and everything

_EXAMPLE = "such as [[3, 3]] for the regular (3,6) code"


class LdpcCode:
    """A checked base matrix. Its ``punctured`` columns are bits that are never sent."""

    def __init__(self, base: ArrayLike, punctured: ArrayLike) -> None:
        self.base = _checked_base(base)
        checks, bits = self.base.shape
        self.sent = _sent_columns(punctured, bits)
        if not 0 < bits - checks < self.sent.sum():
            raise ValueError(
                f"code must have a rate between 0 and 1, but its base matrix has {checks} checks on {bits} bits, "
                f"of which {self.sent.sum()} are sent. Checks are rows, {_EXAMPLE}"
            )
        self.rate = float((bits - checks) / self.sent.sum())
        self._rows, self._columns = np.nonzero(self.base)
        self._counts = self.base[self._rows, self._columns]

    def decode(self, variance: float, iterations: int = MAX_ITERATIONS) -> tuple[bool, Floats]:
        """Iterate from LLRs of this variance. Return whether all bits are decoded, and what the checks tell each."""
        rows, columns, counts = self._rows, self._columns, self._counts
        heard = variance * self.sent
        to_bit = np.zeros(len(counts))
        from_checks = np.zeros(len(heard))
        for _ in range(iterations):
            to_check = _dual((heard + from_checks)[columns] - to_bit)
            to_bit = _dual(np.bincount(rows, counts * to_check)[rows] - to_check)
            before, from_checks = from_checks, np.bincount(columns, counts * to_bit).astype(float)
            if (heard + from_checks).min() >= DECODED:
                return True, from_checks
            if (from_checks <= before * (1 + STALLED)).all():
                break
        return False, from_checks

    @cached_property
    def threshold(self) -> float:
        """The least information in a bit, to 0.002 dB, from which the decoder succeeds by itself."""
        return self.threshold_within(MAX_ITERATIONS)

    def threshold_within(self, iterations: int) -> float:
        """The same for a decoder that gives up after so many iterations."""
        failing, enough = 1e-6, DECODED
        if not self.decode(enough, iterations)[0]:
            raise ValueError("the decoder of this code cannot recover its punctured columns; puncture fewer, or others")
        while enough > 1.0005 * failing:
            middle = (failing * enough) ** 0.5
            failing, enough = (failing, middle) if self.decode(middle, iterations)[0] else (middle, enough)
        return float(paper.llr_information(enough))

    @cached_property
    def exit_curve(self) -> tuple[Floats, Floats]:
        """Inputs from 0 up to the threshold, and the mean extrinsic information that the decoder returns for each."""
        inputs = self.threshold * (1 - np.linspace(1, 0.03, 25) ** 2)  # closer together where the output rises fast
        outputs = [self.decode(variance)[1][self.sent] for variance in paper.J_inverse(inputs) ** 2]
        return inputs, paper.llr_information(outputs).mean(axis=1)


def code_and_rate(code: ArrayLike, punctured: ArrayLike) -> tuple[LdpcCode | None, float]:
    """Check the arguments ``code`` and ``punctured``. A rate stands for an ideal code, which is None."""
    if not isinstance(code, numbers.Real):
        ldpc = LdpcCode(code, punctured)
        return ldpc, ldpc.rate
    if np.size(punctured):
        raise ValueError("punctured applies to a base matrix, but code is a rate")
    return None, check.real("the rate of a code", code, 0, 1)


def _dual(variance: Floats) -> Floats:
    """The variance of an LLR that carries 1 - I, where this one carries I. At a parity check, these add."""
    logs, dual_logs = _dual_table()
    # Nothing must stay exactly nothing, or a punctured bit would be decoded from rounding errors.
    ends = {"left": np.log(2 * _MOST), "right": -np.inf}
    return np.exp(np.interp(np.log(np.maximum(variance, _LEAST / 2)), logs, dual_logs, **ends))


@cache
def _dual_table() -> tuple[Floats, Floats]:
    logs = np.linspace(np.log(_LEAST), np.log(_MOST), 8000)
    log_doubt = log_equivocation(np.exp(logs / 2), constellation("bpsk"))
    log_odds = np.log(-np.expm1(log_doubt)) - log_doubt  # ln I/(1 - I), which is precise at both ends
    return logs, np.interp(-log_odds, log_odds, logs)


def _checked_base(base: ArrayLike) -> Floats:
    wanted = f"code must be a rate, or a base matrix of whole numbers {_EXAMPLE}"
    try:
        matrix = np.asarray(base)
    except ValueError:
        raise ValueError(f"{wanted}; its rows differ in length") from None
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{wanted}; got {reprlib.repr(base)}")
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{wanted}; got shape {matrix.shape}")
    matrix = matrix.astype(float)
    if not (whole := np.isfinite(matrix) & (matrix == matrix.round())).all():
        raise ValueError(f"{wanted}; it holds {matrix[~whole][0]}")
    if (matrix < 0).any():
        raise ValueError("the base matrix of code counts edges, so none is negative; for a table of shifts, use >= 0")
    for axis, name in enumerate(("column", "row")):
        if len(empty := np.flatnonzero(~matrix.any(axis=axis))):
            raise ValueError(f"{name} {empty[0]} of the base matrix of code has no edges")
    return matrix


def _sent_columns(punctured: ArrayLike, bits: int) -> NDArray[np.bool_]:
    columns = [check.integer("each of punctured", each, 0, bits - 1) for each in np.ravel(punctured).tolist()]
    if len(set(columns)) < len(columns):
        raise ValueError(f"punctured must list each column once, by its number from 0; got {columns}")
    return ~np.isin(np.arange(bits), columns)

"""What the decoder of an LDPC code makes of its input, by protograph EXIT analysis (Liva and Chiani, 2007).

Like the paper's recursion, this follows the variance of a Gaussian LLR on every edge of a graph. Here the graph is the
code's base matrix: a row is a parity check, a column is a bit, and an entry counts the edges between them. Nodes that
the graph cannot tell apart always hold the same variance, so one of each kind is followed.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from efaa import paper
from efaa._base import Array, Floats, InputError, warn
from efaa._ldpc.code import LdpcCode
from efaa._link.constellations import constellation
from efaa._link.scalar_channel import log_equivocation

DECODED = 100.0  # a bit is decoded once its LLR has this variance, which is a BER of 3e-7
STALLED = 1e-7  # decoding has stalled once no bit's variance grows by this share in an iteration
MAX_ITERATIONS = 20_000
MANY_EDGES = 20_000  # so many kinds take about a quarter of a minute
_LEAST = 1e-15  # a variance below this says nothing
_MOST = 300.0  # and one above this says everything

# The table of _dual, in the logarithms of the variances.
_LOGS = np.linspace(np.log(_LEAST), np.log(_MOST), 8000)
_LOG_MISSING = log_equivocation(np.exp(_LOGS / 2), constellation("bpsk"))  # ln(1 - I)
_LOG_ODDS = np.log(-np.expm1(_LOG_MISSING)) - _LOG_MISSING  # ln I/(1 - I), which is precise at both ends
_DUAL_LOGS = np.interp(-_LOG_ODDS, _LOG_ODDS, _LOGS)


class Protograph:
    """The kinds of node and of edge in a code's base matrix."""

    def __init__(self, code: LdpcCode) -> None:
        matrix = code.base.astype(np.uint64)
        times_sent = np.bincount(code.sent, minlength=matrix.shape[1])
        of_check, of_bit = _kinds_of_node(matrix.tocsr(), times_sent)
        self._sent_kinds = of_bit[code.sent]
        self._times_sent = np.bincount(of_bit, times_sent) / np.bincount(of_bit)
        edges = sparse.coo_array((matrix.data, (of_check[matrix.row], of_bit[matrix.col])))
        edges.sum_duplicates()
        if edges.nnz > MANY_EDGES:
            warn(f"code has {edges.nnz} kinds of edge, so its analysis can take minutes; a base matrix is quicker")
        self._rows = edges.row
        self._columns = edges.col
        self._at_check = edges.data / np.bincount(of_check)[edges.row]  # the edges of each kind at one node
        self._at_bit = edges.data / np.bincount(of_bit)[edges.col]

    def decode(self, variance: float, iterations: int = MAX_ITERATIONS) -> tuple[bool, Floats]:
        """Iterate from LLRs of this variance. Return whether all are decoded, and what the checks tell each kind."""
        rows = self._rows
        columns = self._columns
        heard = variance * self._times_sent
        from_checks: Any = 0
        to_bit: Any = 0
        for _ in range(iterations):
            to_check = _dual((heard + from_checks)[columns] - to_bit)
            at_checks = np.bincount(rows, self._at_check * to_check)
            to_bit = _dual(at_checks[rows] - to_check)
            before = from_checks
            from_checks = np.bincount(columns, self._at_bit * to_bit)
            if (heard + from_checks).min() >= DECODED:
                return True, from_checks
            if (from_checks <= before * (1 + STALLED)).all():
                break
        return False, from_checks

    def threshold(self, iterations: int) -> float:
        """The least information in a bit, to 0.002 dB, from which the decoder succeeds within so many iterations."""
        failing = 1e-6
        enough = DECODED
        if not self.decode(enough, iterations)[0]:
            raise InputError("the decoder of this code cannot recover its punctured columns; puncture fewer, or others")
        while enough > 1.0005 * failing:
            middle = (failing * enough) ** 0.5
            is_decoded, _ = self.decode(middle, iterations)
            if is_decoded:
                enough = middle
            else:
                failing = middle
        return float(paper.llr_information(enough))

    @cached_property
    def endless_threshold(self) -> float:
        """That with any number of iterations."""
        return self.threshold(MAX_ITERATIONS)

    @cached_property
    def exit_curve(self) -> tuple[Floats, Floats]:
        """Inputs from 0 up to the threshold, and the mean extrinsic information that the decoder returns for each."""
        shares = 1 - np.linspace(1, 0.03, 25) ** 2  # closer together where the output rises fast
        inputs = shares * self.endless_threshold
        outputs = []
        for variance in paper.J_inverse(inputs) ** 2:
            _, from_checks = self.decode(variance)
            outputs.append(from_checks[self._sent_kinds])
        return inputs, paper.llr_information(outputs).mean(axis=1)


def _dual(variance: Floats) -> Floats:
    """The variance of an LLR that carries 1 - I, where this one carries I. At a parity check, these add."""
    log_variance = np.log(np.maximum(variance, _LEAST / 2))
    # Nothing must stay exactly nothing, or a punctured bit would be decoded from rounding errors.
    return np.exp(np.interp(log_variance, _LOGS, _DUAL_LOGS, left=np.log(2 * _MOST), right=-np.inf))


def _kinds_of_node(matrix: Any, times_sent: Array) -> tuple[Array, Array]:
    """Number the checks and the bits, so that two share a number only if their neighbours' numbers are the same.

    This is colour refinement. A sum of one random weight for each kind of neighbour tells two such sets apart.
    """
    _, of_bit = np.unique(times_sent, return_inverse=True)
    rng = np.random.default_rng(0)
    weights, own_weights = rng.integers(2**63, size=(2, len(of_bit)), dtype=np.uint64)
    highest = -1
    while of_bit.max() > highest:  # the latest step has split a kind of bit
        highest = of_bit.max()
        _, of_check = np.unique(matrix @ weights[of_bit], return_inverse=True)
        _, of_bit = np.unique(matrix.T @ weights[of_check] + own_weights[of_bit], return_inverse=True)
    return of_check, of_bit

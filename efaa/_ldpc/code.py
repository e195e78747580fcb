"""An LDPC code, from the table that describes it to its parity-check matrix."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from efaa._base import Array, InputError, check
from efaa._ldpc.graphs import random_lifting, redundant_checks

MAX_BITS = 2**17  # punctured ones included
MAX_EDGES = 2**20  # the decoder keeps 64 bytes for each
MOST_PARALLEL = 3  # edges between two nodes, in the published base matrices that we know, unless all are alike

_EXAMPLE = "such as [[3, 3]] for the regular (3,6) code"
_BLANKS = "In a table of circulant shifts, write -1 for each blank"


@dataclass(frozen=True, eq=False)
class LdpcCode:
    """A base matrix, and how it is lifted. A parity-check matrix is a base matrix that is lifted to one copy."""

    base: Any  # a sparse matrix that counts the edges between each check and each bit
    sent: Array = field(repr=False)  # the columns that are sent, in order. The 5G code may send one several times.
    shifts: Array | None = field(default=None, repr=False)  # of each edge's circulant; without, it is lifted at random
    copies: int | None = None  # the lifting size, if that is fixed
    k: int | None = None  # for the 5G code: its first k bits are the information

    def __post_init__(self) -> None:
        check_size(self.base.shape[1] * (self.copies or 1), self.base.sum() * self.copies if self.copies else 0)
        if self.copies and self.shifts is not None and self.shifts.max() >= self.copies:
            size = f"a lifting size of {self.copies}, which makes {self.length} bits"
            raise InputError(f"code has the shift {self.shifts.max()}, which is too large for {size}")

    @property
    def is_parity_check_matrix(self) -> bool:
        """Whether the base matrix could be decoded as it stands. Rows that are all ones only describe a family."""
        checks, bits = self.base.shape
        is_full = checks > 1 and self.base.nnz == checks * bits
        return self.shifts is None and self.base.max() == 1 and not is_full

    @property
    def length(self) -> int | None:
        """The bits that are sent in a codeword, or None if the code does not say."""
        if self.copies:
            return len(self.sent) * self.copies
        return len(self.sent) if self.is_parity_check_matrix else None

    @cached_property
    def rate(self) -> float:
        """The information bits for each bit that is sent. Where the graph is known, they follow from its rank."""
        checks, bits = self.base.shape
        is_known = self.shifts is not None or self.length == len(self.sent)
        if self.length and is_known and checks <= bits:  # with more checks than bits, it is likely to be transposed
            return self._rate_with(redundant_checks(self.matrix()) / (self.copies or 1))
        return self._rate_with(0)

    @property
    def long_rate(self) -> float:
        """The rate for an analysis. Cycles of four edges mark a base matrix, whose redundancy a lifting would lose."""
        if self.copies or sparse.triu(self.base @ self.base.T, 1).max() < 2:
            return self.rate
        return self._rate_with(0)

    def _rate_with(self, redundant: float) -> float:
        """The rate if so many rows of the base matrix are redundant. One that no code can have is refused."""
        checks, bits = self.base.shape
        rate = (bits - checks + redundant) / len(self.sent)
        if not 0 < rate < 1:
            cause = "has no information bits" if rate <= 0 else "sends too few bits"
            raise InputError(
                f"code {cause}: its rate must lie between 0 and 1, but its matrix has {checks} checks on {bits} bits, "
                f"of which {len(self.sent)} are sent. Checks are rows, {_EXAMPLE}"
            )
        return rate

    def matrix(self, rng: Any = None) -> Any:
        """The parity-check matrix. ``rng`` is needed for a lifting at random."""
        copies = self.copies or 1
        if self.shifts is None:
            return self.base.tocsr() if copies == 1 else random_lifting(self.base, copies, rng)
        rows, columns = self.base.coords
        copy = np.arange(copies)[:, None]
        checks = rows * copies + copy
        bits = columns * copies + (copy + self.shifts) % copies
        return sparse.csr_array((np.ones(bits.size, int), (checks.ravel(), bits.ravel())))

    def of_length(self, length: int) -> "LdpcCode":
        """The code that sends this many bits. A length that it cannot have is refused."""
        if self.copies:
            if length != self.length:
                raise InputError(f"length={length} does not suit this code, which sends {self.length} bits")
            return self
        step = len(self.sent)
        least = step * int(self.base.max())  # or else a check would meet the same bit twice
        if length % step or length < least:
            nearest = max(round(length / step) * step, least)
            raise InputError(f"length={length} does not suit this code; give a multiple of {step}, such as {nearest}")
        return replace(self, copies=length // step)

    def without(self, punctured: ArrayLike) -> "LdpcCode":
        """The code that does not send these columns."""
        given = np.ravel(punctured).tolist()
        columns = [check.integer("each of punctured", each, 0, self.base.shape[1] - 1) for each in given]
        if not columns:
            return self
        if self.k:
            raise InputError("punctured does not apply to the 5G code, whose standard says which bits are sent")
        sent = np.setdiff1d(self.sent, columns)
        if len(set(columns)) < len(columns) or not len(sent):
            raise InputError(f"punctured must list each column once, by its number from 0, and not all; got {columns}")
        return replace(self, sent=sent)


def check_size(bits: int, edges: int = 0) -> None:
    """Refuse a code that is too large, before anything of its size is allocated."""
    if bits > MAX_BITS or edges > MAX_EDGES:
        found = f"{bits:,} bits" if bits > MAX_BITS else f"{edges:,} edges"
        raise InputError(f"code is too large, with {found}; the limits are {MAX_BITS:,} bits and {MAX_EDGES:,} edges")


def sparse_table(table: Any, wanted: str) -> Any:
    """A dense or sparse table of real numbers as a sparse one, without its zeros. An error says what was ``wanted``."""
    if not sparse.issparse(table):
        table = check.array(table, "biuf", wanted)
    if table.ndim != 2 or 0 in table.shape or table.dtype.kind == "c":
        raise InputError(f"{wanted}; got shape {table.shape} of {table.dtype}")
    check_size(max(table.shape))
    table = sparse.coo_array(table, dtype=float)
    table.sum_duplicates()
    table.eliminate_zeros()
    return table


def from_table(table: Any, entries: str | None = None, most_parallel: int = MOST_PARALLEL) -> LdpcCode:
    """The code of a dense or sparse table. If its ``entries`` could be "shifts" or "edges", they must be named."""
    wanted = f"code must be a rate, or a base matrix of whole numbers {_EXAMPLE}"
    base = sparse_table(table, wanted)
    values = np.unique(base.data)
    odd = values[values != values.round().clip(-1, 2**31 - 1)]
    if len(odd):
        raise InputError(f"{wanted}; it holds {odd[0]:g}. {_BLANKS}")

    has_blanks = -1 in values
    if has_blanks and entries == "edges":
        raise InputError("entries='edges' does not suit a table with -1, which stands for a blank among shifts")
    if not (entries or has_blanks) and len(values) > 1 and values[-1] > most_parallel and base.shape[0] > 1:
        raise InputError(
            f"entries of code such as {values[-1]:g} could be circulant shifts or counts of edges. Read it from a file "
            f"with entries='shifts' (--entries shifts) or entries='edges' (--entries edges). {_BLANKS}, and not 0"
        )
    shifts = None
    if has_blanks or entries == "shifts":
        dense = base.toarray().astype(int)
        base = sparse.coo_array(dense >= 0)
        shifts = dense[base.coords]
    for axis, name in enumerate(("column", "row")):
        empty = np.flatnonzero(base.sum(axis=axis) == 0)
        if len(empty):
            raise InputError(f"{name} {empty[0]} of the matrix of code has no edges. {_BLANKS}")
    return LdpcCode(base.astype(int), np.arange(base.shape[1]), shifts)

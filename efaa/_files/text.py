"""One matrix from CSV or text. Whatever could be read in two ways is refused, with its place and a fix."""

import re
import reprlib
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import groupby, pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.fields import Row, decode, entry, fault, is_binary, read_rows
from efaa._files.reader import Item, Reader
from efaa._files.table import AS_MATRIX, NOT_ANTENNA, counts, fields_in, find_table, is_series, paired_columns

_DEFAULT_NAME = re.compile(r"(?:var|col|column|[cvx])?[ _]?\d+|[a-z]", re.I)
_PART_WORDS = [
    ({"re", "real"}, {"im"}),
    ({"mag", "magnitude", "abs", "amp", "amplitude"}, {"phase", "angle", "arg"}),
]
_PART_LETTERS = [("re", "im"), ("r", "i"), ("i", "q"), ("x", "y")]


class Text(Reader):
    """A table with a row for each receive antenna."""

    @staticmethod
    def recognises(start: bytes) -> bool:
        return not is_binary(decode(start))

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        matrix = _read_matrix(stream)
        self.root = Item("complex", matrix.shape, matrix)

    def arrays(self, items: Sequence[Item]) -> list[NDArray[Any]]:
        return [self.root.place]


def _read_matrix(stream: IO[bytes]) -> NDArray[np.complex128]:
    rows, comments, delimiter = read_rows(stream)
    header, body, skip, notes = find_table(rows, comments, delimiter)
    pairs = paired_columns(header.fields[skip:]) if header else {}
    if header is None:
        body = _without_column_numbers(body, skip)
    else:
        _check_names(header.line, list(pairs) or header.fields[skip:], skip)
    if header and not pairs:
        _check_columns(header, body, skip)
    if not skip and (header is None or _DEFAULT_NAME.fullmatch(header.fields[0])):
        _check_row_numbers(body)
    columns = range(skip, len(body[0].fields))
    matrix = np.array([np.array([entry(row, column) for column in columns]) for row in body])
    _check_commas(body, skip, delimiter)
    _check_blocks(body)
    if matrix.imag.any():
        return matrix
    if pairs:
        real, imaginary = zip(*pairs.values())
        return matrix[:, real] + 1j * matrix[:, imaginary]
    _check_parts(notes, header)
    return matrix


def _check_names(line: int, names: list[str], skip: int) -> None:
    """Refuse names such as h11, h12, h21 and h22."""
    digits = [re.sub(r"\D", "", name) for name in names]
    corner = {"11": {"12", "21", "22"}, "00": {"01", "10", "11"}}.get(digits[0])
    if corner and corner <= set(digits) and "09" not in digits:
        raise fault(line, skip + 1, f"each row seems to hold a whole matrix; {AS_MATRIX}")


def _check_columns(header: Row, body: list[Row], skip: int) -> None:
    """Refuse a column whose name or entries show it to be something other than a transmit antenna."""
    names = header.fields[skip:]
    if len(names) == 1 or is_series(names):
        return
    for column, name in enumerate(names, skip):
        distinct = sorted(set(fields_in(body, column)), key=lambda field: (len(field), field))
        if (counts(distinct) and len(body) > 1) or NOT_ANTENNA.fullmatch(name) or names.count(name) > 1:
            cause = f"the column {reprlib.repr(name)} may not be an antenna"
            raise fault(header.line, column + 1, f"{cause}; {AS_MATRIX}, headed tx1, tx2, ...")


def _is_numbering(fields: list[str], others: list[list[str]]) -> bool:
    """Tell whether a first row or column without a name looks more like a count than like data."""
    if not (counts(fields) and fields != ["1"] and any(others)):
        return False
    whole = [field.lstrip("+-").isdecimal() for row in others for field in row]
    return 2 * sum(whole) < len(whole) or fields[:3] == ["0", "1", "2"]


def _without_column_numbers(body: list[Row], skip: int) -> list[Row]:
    """Drop a first row that numbers the columns beyond doubt, and refuse one that might."""
    others = [row.fields[skip:] for row in body[1:]]
    if not _is_numbering(body[0].fields[skip:], others):
        return body
    if all(field.endswith("j)") for fields in others for field in fields):  # as pandas writes them
        return body[1:]
    raise fault(body[0].line, 0, "may be column numbers; delete the row, or write 1 as 1.0 if it is data")


def _check_row_numbers(body: list[Row]) -> None:
    """Refuse unnamed first columns that might be an index, or the rx and tx of a list of entries."""
    if _is_numbering(fields_in(body), [row.fields[1:] for row in body]):
        raise fault(body[0].line, 1, "may be row numbers; delete the column, or write 1 as 1.0 if it is data")
    pairs = {tuple(row.fields[:2]) for row in body if "".join(row.fields[:2]).isdecimal()}
    sides = [len(set(side)) for side in zip(*pairs)]
    grid = len(sides) == 2 and min(sides) > 1 and sides[0] * sides[1] == len(pairs) == len(body)
    if grid and not all(row.fields[-1].lstrip("+-").isdecimal() for row in body):
        raise fault(body[0].line, 1, f"the first two columns look like rx and tx numbers; {AS_MATRIX}")


def _check_commas(body: list[Row], skip: int, delimiter: str) -> None:
    """Refuse commas within entries, unless they can only be decimal marks."""
    commas = [(row, n) for row in body for n, field in enumerate(row.fields) if n >= skip and "," in field]
    if not commas:
        return
    points = any("." in field for row in body for field in row.fields[skip:])
    thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", row.fields[n]) for row, n in commas)
    literal = len(body) == 1 and all(re.fullmatch(r"-?\d+,\d", field) for field in body[0].fields)  # 1,2;3,4
    if points or literal or not delimiter or len(body[0].fields) == 1 or (thousands and delimiter != ";"):
        row, n = commas[0]
        cause = f"the comma in {reprlib.repr(row.fields[n])} may not be a decimal mark"
        raise fault(row.line, n + 1, f"{cause}; write entries as 1234.5 or 0.1+2.1i throughout")


def _check_blocks(body: list[Row]) -> None:
    """Refuse rows that fall into blocks, which could be draws, or real and imaginary parts."""
    gaps = [(below.line - row.line, row.line) for row, below in pairwise(body)]
    usual = min(gaps, default=(1, 0))[0]
    blocks = [list(run) for close, run in groupby(gaps, lambda gap: gap[0] == usual) if close]
    if len(blocks) > 1:
        fix = "delete the gaps if it is all one matrix, and save several draws as .npy or .mat"
        raise fault(blocks[1][0][1], 0, f"a second block of rows starts here; {fix}")


def _check_parts(notes: list[Row], header: Row | None) -> None:
    """Refuse a table of real numbers whose words say that they are halves of complex ones."""
    names = [name.lower() for name in header.fields] if header else []
    twins = {name.replace(a, b) for name in names for a, b in _PART_LETTERS if a in name}
    seen: set[str] = set()
    for row in [*notes, header] if header else notes:
        for column, field in enumerate(row.fields, 1):
            seen.update(re.findall(r"[a-z]+", field[:1000].lower()))
            paired = any(seen & first and seen & second for first, second in _PART_WORDS)
            if paired or re.search(r"imag(?!e|ing)", field, re.I) or (row is header and field.lower() in twins):
                cause = f"{reprlib.repr(field)} suggests complex entries split in two parts"
                raise fault(row.line, column, f"{cause}; write each as 0.1+2.1i, or delete this text if not")

"""The parts of a table in a text file: its titles, header, index column, columns of notes and entries."""

import re
import reprlib
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from efaa._files.fields import Row, entry, fault
from efaa._files.reader import Refusal

# A number, a mistyped number, or a mark for a missing one: never a title or a label.
_VALUE = re.compile(
    r"(?!.*[^\W\d_]{3}|\d+x\d+$)(?:\W*+\d|.\d*+[.,]\d).*|\W*+(?:nan|inf(?:inity)?)(?:[ij]|\W.*)?"
    r"|[+-]?[ij]|n/?a|null|none|true|false|[-?]|#\S*[!?#]|#N/?[AV]",
    re.I,
)
_INDEX_NAME = re.compile(r"|#|unnamed: 0|index|idx|id|n[or]?\.?|row|rx\W*tx|(?:rx)?[ _]?(?:ant|antenna|element)?", re.I)
NOT_ANTENNA = re.compile(
    r"(?:[rt]x|row|col|column|draw|subcarrier|time|freq|frequency|snr|value|total|sum|mean|index)(?:_\D+)?",
    re.I,
)
_REMARK = re.compile(r"(?:note|comment|remark)s?", re.I)
_PART = re.compile(r"(?<![a-z])(?:(?P<real>real|re)|imaginary|imag|im)(?![a-z])")
AS_MATRIX = "give a matrix with one row for each rx and one column for each tx"


class Table(NamedTuple):
    """The rows of data, and the words around them."""

    header: Row | None
    body: list[Row]
    skip: int  # 1 if the first column is an index, and else 0
    notes: list[Row]  # comments, titles, remarks and the labels of rows


def find_table(rows: list[Row], comments: dict[int, str], delimiter: str) -> Table:
    """Tell the parts of a table apart."""
    rows, remarks = _without_remarks(rows)
    above, body = _body(rows)
    header = _header(above, body, delimiter) or _commented_header(comments, body, delimiter)
    skip = _index_columns(header, body)
    labels = [Row(row.line, row.fields[:skip]) for row in body]
    return Table(
        header, body, skip, [*(Row(line, [text]) for line, text in comments.items()), *above, *remarks, *labels]
    )


def paired_columns(names: list[str]) -> dict[str, tuple[int, int]]:
    """The columns of each antenna's real and imaginary part, if all names pair up as "Tx1 Real" and "Tx1 Imag" do."""
    reals: dict[str, int] = {}
    imaginaries: dict[str, int] = {}
    for column, name in enumerate(names):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        if part := _PART.search(words):
            (reals if part["real"] else imaginaries)[_PART.sub("", words).strip(" _.-()[]")] = column
    if reals.keys() != imaginaries.keys() or 2 * len(reals) != len(names):
        return {}
    if len(reals) == 1 and not re.search(r"\d", next(iter(reals))):  # "re" and "im" may head a list of all the entries
        return {}
    return {antenna: (column, imaginaries[antenna]) for antenna, column in reals.items()}


def _without_remarks(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Take the columns of notes out of a table. Return the rest, and the notes."""
    numeric = [row for row in rows if any(map(_VALUE.fullmatch, row.fields[1:] or row.fields))]
    data = [row for row in numeric if _is_data(row.fields, numeric[-1].fields)]
    columns = list(zip_longest(*(row.fields for row in data), fillvalue=""))
    if len(columns) < 2:
        return rows, []
    header = next((row for row in reversed(rows) if row.line < data[0].line and row.fields), None)
    if header is None or len(header.fields) < len(columns):
        header = Row(data[0].line, [])
    spare = {k for k, name in enumerate(header.fields) if _REMARK.fullmatch(name)}
    first = next(k for k, column in enumerate(columns) if any(map(_VALUE.fullmatch, column)))
    spare |= {k for k in range(first + 1, len(columns)) if _is_words(columns[k], header.fields[k - 1 : k + 1])}

    def keep(row: Row, wanted: bool) -> Row:
        return Row(row.line, [field for k, field in enumerate(row.fields) if (k not in spare) == wanted])

    return [keep(row, True) if row.line >= header.line else row for row in rows], [keep(row, False) for row in data]


def _is_words(column: Sequence[str], names: list[str]) -> bool:
    """Tell a column of words from mistyped entries, given its left neighbour's name and its own, if they have any."""
    words = [field for field in column if field]
    if not (words and all(map(_is_label, words))):
        return False
    return not (is_series(names) or NOT_ANTENNA.fullmatch(names[1])) if names else len(words) > 1


def _body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the titles and header, and the rows of data, which are all of one length."""
    filled = [row for row in rows if row.fields]
    last = next((row.fields for row in reversed(filled) if any(map(_VALUE.fullmatch, row.fields))), [])
    start = next((index for index, row in enumerate(filled) if _is_data(row.fields, last)), None)
    if start is None:
        raise Refusal("no numbers found; expected one row of entries such as 0.1+2.1i for each antenna")
    start += _heads_index(filled[start].fields, filled[start + 1 :])
    body = filled[start:]
    width = len(body[0].fields)
    for row in rows:
        if body[0].line < row.line <= body[-1].line and len(row.fields) != width:
            for odd in body[0], row:  # a field that is no number is the likelier cause
                for column in range(int(width > 1 and _is_label(body[0].fields[0])), len(odd.fields)):
                    entry(odd, column)
            cause = f"{len(row.fields)} entries where row {body[0].line} has {width}"
            raise fault(row.line, min(width, len(row.fields)) + 1, f"{cause}; fill or delete the odd row")
    return filled[:start], body


def _is_data(fields: list[str], last: list[str]) -> bool:
    """Tell a row of data, however mistyped, from a title or header, given the last row of data."""
    values = [bool(_VALUE.fullmatch(field)) for field in fields]
    if not all(values) and sum(values) == sum(field.lower() in ("i", "j") for field in fields):
        return False  # no values, or only the letters i and j among other names
    labelled = all(values[-len(last) :]) or (_is_label(last[0]) and all(values[1:]))
    return values[0] or not fields[0] or len(fields) == len(last) or labelled


def _heads_index(fields: list[str], rest: list[Row]) -> bool:
    """Tell whether a row numbers the columns of a table that has an index, as pandas writes it."""
    if not (rest and _is_index(fields_in(rest))):
        return False
    if len(fields) == len(rest[0].fields) - 1:
        return fields[:2] == ["0", "1"] and counts(fields)
    return len(fields) == len(rest[0].fields) and bool(_INDEX_NAME.fullmatch(fields[0])) and counts(fields[1:])


def _header(above: list[Row], body: list[Row], delimiter: str) -> Row | None:
    """Return the row above the data if it has a name for each column."""
    line, names = above[-1] if above else (0, [])
    width = len(body[0].fields)
    if len(names) == width:
        return Row(line, names)
    if len(names) == width - 1 and is_series(names) and _is_index(fields_in(body)):
        return Row(line, ["", *names])  # R and printed pandas tables have no corner
    if delimiter and (is_series(names) or is_series(names[1:])):
        raise fault(line, 0, f"{len(names)} names head {width} filled columns; give each one name and its entries")
    return None


def _commented_header(comments: dict[int, str], body: list[Row], delimiter: str) -> Row | None:
    """Return the comment above the data if it names the columns, as numpy.savetxt has it."""
    line, width = body[0].line - 1, len(body[0].fields)
    names = [name.strip() for name in comments.get(line, "").split(delimiter or None, width)]
    if len(names) != width or not all(map(_is_label, names)):
        return None
    long_format = width > 2 and all(map(NOT_ANTENNA.fullmatch, names[:2]))
    named = any(is_series(some) or paired_columns(some) for some in (names, names[1:]))
    return Row(line, names) if long_format or named else None


def _index_columns(header: Row | None, body: list[Row]) -> int:
    """Return 1 if the first column names the rows, and 0 if it holds entries."""
    first = fields_in(body)
    labelled = all(map(_is_label, first))
    named = header and _INDEX_NAME.fullmatch(header.fields[0]) and not is_series(header.fields)
    if len(body[0].fields) == 1 or not (labelled or named):
        return 0
    for row, label in zip(body, first):
        if first.count(label) > 1 or (NOT_ANTENNA.fullmatch(label) and len(body) > 1):
            raise fault(row.line, 1, f"{reprlib.repr(label)} does not name one antenna; {AS_MATRIX}")
    numbers = [re.sub(r"(?:\.0*)?(?:[eE]\+00)?$", "", label) for label in first]
    blank_corner = header and not header.fields[0] and all(map(str.isdecimal, numbers))
    if not (labelled or blank_corner or counts(numbers)):
        raise fault(body[0].line, 1, "the index column does not count the rows; delete or rename it")
    return 1


def _is_label(field: str) -> bool:
    return bool(field) and not _VALUE.fullmatch(field)


def _is_index(fields: list[str]) -> bool:
    return counts(fields) or all(map(_is_label, fields))


def fields_in(rows: list[Row], column: int = 0) -> list[str]:
    """The fields of one column."""
    return [row.fields[column] for row in rows]


def counts(fields: list[str]) -> bool:
    """Tell whether the fields run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(fields == [str(n + first) for n in range(len(fields))] for first in (0, 1))


def is_series(names: list[str]) -> bool:
    """Tell whether the names differ only in a number or a letter, as tx1, tx2 or a, b do."""
    stems = {re.sub(r"\d+|(?<![a-z])[a-z]$", "0", name.lower()) for name in names}
    return len(stems) == 1 and len(set(names)) == len(names) > 1

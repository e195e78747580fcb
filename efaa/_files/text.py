"""One matrix from CSV or text. Whatever could be read in two ways is refused, with its place and a fix."""

import re
import reprlib
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import groupby, pairwise, zip_longest
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from efaa._files.fields import TextRow, decode, entry, fault, is_binary, read_rows
from efaa._files.reader import FileItem, FileReader, FileRefusal

_DEFAULT_NAME = re.compile(r"(?:var|col|column|[cvx])?[ _]?\d+|[a-z]", re.I)
_PART_WORDS = [
    ({"re", "real"}, {"im"}),
    ({"mag", "magnitude", "abs", "amp", "amplitude"}, {"phase", "angle", "arg"}),
]
_PART_LETTERS = [("re", "im"), ("r", "i"), ("i", "q"), ("x", "y")]


class TextTable(FileReader):
    """A table with a row for each receive antenna."""

    @staticmethod
    def recognises(start: bytes, stream: IO[bytes]) -> bool:
        return not is_binary(decode(start))

    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        matrix = _read_matrix(*read_rows(stream))
        self.root = FileItem("complex", matrix.shape, matrix)


def read_code(path: str) -> NDArray[Any]:
    """The base matrix of a code, or its table of shifts, in which a dash may stand for the -1 of a blank."""
    with open(path, "rb") as stream:
        rows, comments, delimiter = read_rows(stream)
    filled = [TextRow(line, ["-1" if field in ("-", "—") else field for field in fields]) for line, fields in rows]
    return np.real_if_close(_read_matrix(filled, comments, delimiter))


def _read_matrix(rows: list[TextRow], comments: dict[int, str], delimiter: str) -> NDArray[np.complex128]:
    rows, remarks = _without_remarks(rows)
    titles, body = _body(rows)
    header = _header(titles, body, delimiter) or _commented_header(comments, body, delimiter)
    skip = _index_columns(header, body)  # 1 if the first column is an index, and else 0
    labels = [TextRow(row.line, row.fields[:skip]) for row in body]
    notes = [*(TextRow(line, [text]) for line, text in comments.items()), *titles, *remarks, *labels]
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


def _check_columns(header: TextRow, body: list[TextRow], skip: int) -> None:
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


def _without_column_numbers(body: list[TextRow], skip: int) -> list[TextRow]:
    """Drop a first row that numbers the columns beyond doubt, and refuse one that might."""
    others = [row.fields[skip:] for row in body[1:]]
    if not _is_numbering(body[0].fields[skip:], others):
        return body
    if all(field.endswith("j)") for fields in others for field in fields):  # as pandas writes them
        return body[1:]
    raise fault(body[0].line, 0, "may be column numbers; delete the row, or write 1 as 1.0 if it is data")


def _check_row_numbers(body: list[TextRow]) -> None:
    """Refuse unnamed first columns that might be an index, or the rx and tx of a list of entries."""
    if _is_numbering(fields_in(body), [row.fields[1:] for row in body]):
        raise fault(body[0].line, 1, "may be row numbers; delete the column, or write 1 as 1.0 if it is data")
    pairs = {tuple(row.fields[:2]) for row in body if "".join(row.fields[:2]).isdecimal()}
    sides = [len(set(side)) for side in zip(*pairs)]
    grid = len(sides) == 2 and min(sides) > 1 and sides[0] * sides[1] == len(pairs) == len(body)
    if grid and not all(row.fields[-1].lstrip("+-").isdecimal() for row in body):
        raise fault(body[0].line, 1, f"the first two columns look like rx and tx numbers; {AS_MATRIX}")


def _check_commas(body: list[TextRow], skip: int, delimiter: str) -> None:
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


def _check_blocks(body: list[TextRow]) -> None:
    """Refuse rows that fall into blocks, which could be draws, or real and imaginary parts."""
    gaps = [(below.line - row.line, row.line) for row, below in pairwise(body)]
    usual = min(gaps, default=(1, 0))[0]
    blocks = [list(run) for close, run in groupby(gaps, lambda gap: gap[0] == usual) if close]
    if len(blocks) > 1:
        fix = "delete the gaps if it is all one matrix, and save several draws as .npy or .mat"
        raise fault(blocks[1][0][1], 0, f"a second block of rows starts here; {fix}")


def _check_parts(notes: list[TextRow], header: TextRow | None) -> None:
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


# ---- The parts of a table: its titles, header, index column, columns of notes and entries ----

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


def _without_remarks(rows: list[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    """Take the columns of notes out of a table. Return the rest, and the notes."""
    numeric = [row for row in rows if any(map(_VALUE.fullmatch, row.fields[1:] or row.fields))]
    data = [row for row in numeric if _is_data(row.fields, numeric[-1].fields)]
    columns = list(zip_longest(*(row.fields for row in data), fillvalue=""))
    if len(columns) < 2:
        return rows, []
    header = next((row for row in reversed(rows) if row.line < data[0].line and row.fields), None)
    if header is None or len(header.fields) < len(columns):
        header = TextRow(data[0].line, [])
    spare = {k for k, name in enumerate(header.fields) if _REMARK.fullmatch(name)}
    first = next(k for k, column in enumerate(columns) if any(map(_VALUE.fullmatch, column)))
    spare |= {k for k in range(first + 1, len(columns)) if _is_words(columns[k], header.fields[k - 1 : k + 1])}

    def keep(row: TextRow, wanted: bool) -> TextRow:
        return TextRow(row.line, [field for k, field in enumerate(row.fields) if (k not in spare) == wanted])

    return [keep(row, True) if row.line >= header.line else row for row in rows], [keep(row, False) for row in data]


def _is_words(column: Sequence[str], names: list[str]) -> bool:
    """Tell a column of words from mistyped entries, given its left neighbour's name and its own, if they have any."""
    words = [field for field in column if field]
    if not (words and all(map(_is_label, words))):
        return False
    return not (is_series(names) or NOT_ANTENNA.fullmatch(names[1])) if names else len(words) > 1


def _body(rows: list[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    """Return the titles and header, and the rows of data, which are all of one length."""
    filled = [row for row in rows if row.fields]
    last = next((row.fields for row in reversed(filled) if any(map(_VALUE.fullmatch, row.fields))), [])
    start = next((index for index, row in enumerate(filled) if _is_data(row.fields, last)), None)
    if start is None:
        raise FileRefusal("no numbers found; expected one row of entries such as 0.1+2.1i for each antenna")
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


def _heads_index(fields: list[str], rest: list[TextRow]) -> bool:
    """Tell whether a row numbers the columns of a table that has an index, as pandas writes it."""
    if not (rest and _is_index(fields_in(rest))):
        return False
    if len(fields) == len(rest[0].fields) - 1:
        return fields[:2] == ["0", "1"] and counts(fields)
    return len(fields) == len(rest[0].fields) and bool(_INDEX_NAME.fullmatch(fields[0])) and counts(fields[1:])


def _header(above: list[TextRow], body: list[TextRow], delimiter: str) -> TextRow | None:
    """Return the row above the data if it has a name for each column."""
    line, names = above[-1] if above else (0, [])
    width = len(body[0].fields)
    if len(names) == width:
        return TextRow(line, names)
    if len(names) == width - 1 and is_series(names) and _is_index(fields_in(body)):
        return TextRow(line, ["", *names])  # R and printed pandas tables have no corner
    if delimiter and (is_series(names) or is_series(names[1:])):
        raise fault(line, 0, f"{len(names)} names head {width} filled columns; give each one name and its entries")
    return None


def _commented_header(comments: dict[int, str], body: list[TextRow], delimiter: str) -> TextRow | None:
    """Return the comment above the data if it names the columns, as numpy.savetxt has it."""
    line, width = body[0].line - 1, len(body[0].fields)
    names = [name.strip() for name in comments.get(line, "").split(delimiter or None, width)]
    if len(names) != width or not all(map(_is_label, names)):
        return None
    long_format = width > 2 and all(map(NOT_ANTENNA.fullmatch, names[:2]))
    named = any(is_series(some) or paired_columns(some) for some in (names, names[1:]))
    return TextRow(line, names) if long_format or named else None


def _index_columns(header: TextRow | None, body: list[TextRow]) -> int:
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


def fields_in(rows: list[TextRow], column: int = 0) -> list[str]:
    """The fields of one column."""
    return [row.fields[column] for row in rows]


def counts(fields: list[str]) -> bool:
    """Tell whether the fields run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(fields == [str(n + first) for n in range(len(fields))] for first in (0, 1))


def is_series(names: list[str]) -> bool:
    """Tell whether the names differ only in a number or a letter, as tx1, tx2 or a, b do."""
    stems = {re.sub(r"\d+|(?<![a-z])[a-z]$", "0", name.lower()) for name in names}
    return len(stems) == 1 and len(set(names)) == len(names) > 1

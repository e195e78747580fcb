"""One matrix from CSV or text. Whatever could be read in two ways is refused, with its place and a fix."""

import cmath
import codecs
import csv
import io
import re
import reprlib
from collections import Counter
from itertools import groupby, pairwise
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import MAX_ANTENNAS, channel_size

MAX_TEXT_BYTES = 2**26

_MARGIN = 100  # rows and columns allowed for titles and labels
_MINUS_SIGNS, _SPACES, _INVISIBLE = "\u2212\u2013\u2010\u2011", "\xa0\u2009\u202f\u3000", "\ufeff\u200b\x1a"
_SPELLINGS = str.maketrans(_MINUS_SIGNS + _SPACES + "“”", '----    ""', _INVISIBLE)
_SPELLINGS |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
# A spreadsheet's #N/A or #DIV/0!, and a column named "#", start no comment.
_COMMENT = re.compile(r"\s*+(?:%|```|#(?![A-Z/0#!?]*+[,;\t]|N/A|[A-Z/0]++[!?]))")

_REAL = r"(?>(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_UNIT = r"\*?(?:im|[ij])"
_BOTH = rf"([+-]?{_REAL}) *+([+-]) *+([+-]?)({_REAL})?{_UNIT}"
_NUMBER = re.compile(rf"{_BOTH}|([+-]?{_REAL})({_UNIT})?|([+-])[ij]", re.I)
_SPACED_FIELD = re.compile(rf'{_BOTH}(?!\S)|"[^"]*+"|\([^()]*+\)|\S+', re.I)
# A number, a mistyped number, or a mark for a missing one: never a title or a label.
_VALUE = re.compile(
    r"(?!.*[^\W\d_]{3}|\d+x\d+$)(?:\W*+\d|.\d*+[.,]\d).*|\W*+(?:nan|inf(?:inity)?)(?:[ij]|\W.*)?"
    r"|[+-]?[ij]|n/?a|null|none|true|false|[-?]|#\S*[!?#]|#N/?[AV]",
    re.I,
)
_INDEX_NAME = re.compile(r"|#|unnamed: 0|index|idx|id|n[or]?\.?|row|rx\W*tx|(?:rx)?[ _]?(?:ant|antenna)?", re.I)
_DEFAULT_NAME = re.compile(r"(?:var|col|column|[cvx])?[ _]?\d+|[a-z]", re.I)
_NOT_ANTENNA = re.compile(
    r"(?:[rt]x|row|col|column|draw|subcarrier|time|freq|frequency|snr|value|total|sum|mean|index)(?:_\D+)?",
    re.I,
)
_PART_WORDS = [
    ({"re", "real"}, {"im"}),
    ({"mag", "magnitude", "abs", "amp", "amplitude"}, {"phase", "angle", "arg"}),
]
_PART_LETTERS = [("re", "im"), ("r", "i"), ("i", "q"), ("x", "y")]
_AS_MATRIX = "give a matrix with one row for each rx and one column for each tx"


class _Row(NamedTuple):
    line: int
    fields: list[str]


def read_text(stream: IO[bytes]) -> NDArray[np.complex128]:
    """Return the matrix in a CSV or text file, without its title, header and index column."""
    lines, comments = _lines(stream)
    delimiter = _delimiter(lines)
    spaced = not delimiter and any(re.search(r"\d [+-] ", line) for line in lines.values())
    rows = [_Row(number, _split(number, line, delimiter, spaced)) for number, line in lines.items()]
    above, body = _body(rows)
    header = _header(above, body, delimiter) or _commented_header(comments, body, delimiter)
    skip, width = _index_columns(header, body), len(body[0].fields)
    if header:
        _check_names(header, body, skip)
    else:
        body = _without_column_numbers(body, skip)
    if not skip and (header is None or _DEFAULT_NAME.fullmatch(header.fields[0])):
        _check_row_numbers(body)
    channel_size(1, len(body), width - skip)
    matrix = np.array([[_entry(row, column) for column in range(skip, width)] for row in body], np.complex128)
    _check_commas(body, skip, delimiter)
    _check_blocks(body)
    if not matrix.imag.any():
        notes = [_Row(line, [text]) for line, text in comments.items()]
        _check_parts([*notes, *above, *(_Row(row.line, row.fields[:skip]) for row in body)], header)
    return matrix


def _fault(line: int, column: int, cause: str) -> ValueError:
    return ValueError(f"row {line}{f', column {column}' if column else ''}: {cause}")


def _lines(stream: IO[bytes]) -> tuple[dict[int, str], dict[int, str]]:
    """Return the lines with content and the comments, each by line number."""
    if stream.seek(0, io.SEEK_END) > MAX_TEXT_BYTES:
        raise ValueError(f"too large for text; the limit is {MAX_TEXT_BYTES >> 20} MiB, so use .npy or .mat")
    stream.seek(0)
    text = _decode(stream.read()).translate(_SPELLINGS)
    if re.search(r"[\0-\x08]", text):
        raise ValueError("damaged, or in an unknown format; give a .npy, .npz, .mat, CSV or text file")
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(io.StringIO(text.replace("\r\r\n", "\n"), newline=None), 1):
        if len(lines) > MAX_ANTENNAS + _MARGIN or number > 100 * MAX_ANTENNAS:
            raise ValueError(f"channel is too large: the limit is {MAX_ANTENNAS} rows, one for each antenna")
        if _COMMENT.match(line):
            comments[number] = line.strip().lstrip("#% ")
        elif line.strip():
            lines[number] = line.partition(" # ")[0].rstrip("\n")
    if all(line.startswith("\t") for line in lines.values()):
        lines = {number: line[1:] for number, line in lines.items()}
    return lines, comments


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if re.match(rb"(?:[ -~\t\r\n]\0){2}|(?:\0[ -~\t\r\n]){2}", data):
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # code pages agree on digits, so a wrong guess garbles only the titles
        return data.decode("cp1252", "replace")


def _delimiter(lines: dict[int, str]) -> str:
    """Return the delimiter of most rows of numbers, or "" for spaces."""
    texts = [line.strip() for line in lines.values()]
    if texts and re.fullmatch(r"sep=[,;|]", texts[0]):
        return texts[0][-1]
    votes: Counter[str] = Counter()
    wordless = [text for text in texts if re.search(r"\d", text) and not re.search(r"[^\W\d_edijEDIJ]", text)]
    for text in wordless or texts[-1:]:
        text = re.sub(r'"[^"]*"', "0", text[:1000])
        marks = [mark for mark in ";|\t," if mark in text and not (mark == "\t" and ",\t" in text)]
        votes.update(marks[:1])
    return max(votes, key=votes.__getitem__, default="")


def _split(number: int, line: str, delimiter: str, spaced: bool) -> list[str]:
    """Return the fields of a line, up to the last one that is filled."""
    limit = MAX_ANTENNAS + _MARGIN
    if (line.count(delimiter) if delimiter else len(line.split(maxsplit=3 * limit)) // 3) >= limit:
        raise _fault(number, 0, f"channel is too large: the limit is {MAX_ANTENNAS} columns")
    if delimiter:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise _fault(number, 0, f"{error}; each field must be one number") from None
    else:
        fields = [match[0] for match in _SPACED_FIELD.finditer(line)]
        for column, field in enumerate(fields, 1):
            # MATLAB prints 1.0 -12.0i for one entry, but only beside entries such as 1.0 - 2.0i.
            if re.fullmatch(rf'[^"( ]*[^"( +-]{" {2,}" if spaced else " +"}-\S+', field):
                raise _fault(number, column, f"{reprlib.repr(field)} may be one entry or two; use commas")
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _body(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """Return the titles and header, and the rows of data, which are all of one length."""
    filled = [row for row in rows if row.fields]
    last = next((row.fields for row in reversed(filled) if any(map(_VALUE.fullmatch, row.fields))), [])
    start = next((index for index, row in enumerate(filled) if _is_data(row.fields, last)), None)
    if start is None:
        raise ValueError("no numbers found; expected one row of entries such as 0.1+2.1i for each antenna")
    start += _heads_index(filled[start].fields, filled[start + 1 :])
    body = filled[start:]
    width = len(body[0].fields)
    for row in rows:
        if body[0].line < row.line <= body[-1].line and len(row.fields) != width:
            for odd in body[0], row:  # a field that is no number is the likelier cause
                for column in range(int(width > 1 and _is_label(body[0].fields[0])), len(odd.fields)):
                    _entry(odd, column)
            cause = f"{len(row.fields)} entries where row {body[0].line} has {width}"
            raise _fault(row.line, min(width, len(row.fields)) + 1, f"{cause}; fill or delete the odd row")
    return filled[:start], body


def _is_data(fields: list[str], last: list[str]) -> bool:
    """Tell a row of data, however mistyped, from a title or header, given the last row of data."""
    values = [bool(_VALUE.fullmatch(field)) for field in fields]
    if not all(values) and sum(values) == sum(field.lower() in ("i", "j") for field in fields):
        return False  # no values, or only the letters i and j among other names
    labelled = all(values[-len(last) :]) or (_is_label(last[0]) and all(values[1:]))
    return values[0] or not fields[0] or len(fields) == len(last) or labelled


def _heads_index(fields: list[str], rest: list[_Row]) -> bool:
    """Tell whether a row numbers the columns of a table that has an index, as pandas writes it."""
    if not (rest and _is_index(_column(rest))):
        return False
    if len(fields) == len(rest[0].fields) - 1:
        return fields[:2] == ["0", "1"] and _counts(fields)
    return len(fields) == len(rest[0].fields) and bool(_INDEX_NAME.fullmatch(fields[0])) and _counts(fields[1:])


def _is_label(field: str) -> bool:
    return bool(field) and not _VALUE.fullmatch(field)


def _column(rows: list[_Row], column: int = 0) -> list[str]:
    return [row.fields[column] for row in rows]


def _counts(fields: list[str]) -> bool:
    """Tell whether the fields run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(fields == [str(n + first) for n in range(len(fields))] for first in (0, 1))


def _is_index(fields: list[str]) -> bool:
    return _counts(fields) or all(map(_is_label, fields))


def _is_series(names: list[str]) -> bool:
    """Tell whether the names differ only in a number or a letter, as tx1, tx2 or a, b do."""
    stems = {re.sub(r"\d+|(?<![a-z])[a-z]$", "0", name.lower()) for name in names}
    return len(stems) == 1 and len(set(names)) == len(names) > 1


def _is_numbering(fields: list[str], others: list[list[str]]) -> bool:
    """Tell whether a first row or column without a name looks more like a count than like data."""
    if not (_counts(fields) and fields != ["1"] and any(others)):
        return False
    whole = [field.lstrip("+-").isdecimal() for row in others for field in row]
    return 2 * sum(whole) < len(whole) or fields[:3] == ["0", "1", "2"]


def _header(above: list[_Row], body: list[_Row], delimiter: str) -> _Row | None:
    """Return the row above the data if it has a name for each column."""
    line, names = above[-1] if above else (0, [])
    width = len(body[0].fields)
    if len(names) == width:
        return _Row(line, names)
    if len(names) == width - 1 and _is_series(names) and _is_index(_column(body)):
        return _Row(line, ["", *names])  # R and printed pandas tables have no corner
    if delimiter and (_is_series(names) or _is_series(names[1:])):
        raise _fault(line, 0, f"{len(names)} names head {width} filled columns; give each one name and its entries")
    return None


def _commented_header(comments: dict[int, str], body: list[_Row], delimiter: str) -> _Row | None:
    """Return the comment above the data if it names the columns, as numpy.savetxt has it."""
    line, width = body[0].line - 1, len(body[0].fields)
    names = [name.strip() for name in comments.get(line, "").split(delimiter or None, width)]
    if len(names) != width or not all(map(_is_label, names)):
        return None
    long_format = width > 2 and all(map(_NOT_ANTENNA.fullmatch, names[:2]))
    return _Row(line, names) if long_format or _is_series(names) or _is_series(names[1:]) else None


def _index_columns(header: _Row | None, body: list[_Row]) -> int:
    """Return 1 if the first column names the rows, and 0 if it holds entries."""
    first = _column(body)
    labelled = all(map(_is_label, first))
    named = header and _INDEX_NAME.fullmatch(header.fields[0]) and not _is_series(header.fields)
    if len(body[0].fields) == 1 or not (labelled or named):
        return 0
    for row, label in zip(body, first):
        if first.count(label) > 1 or (_NOT_ANTENNA.fullmatch(label) and len(body) > 1):
            raise _fault(row.line, 1, f"{reprlib.repr(label)} does not name one antenna; {_AS_MATRIX}")
    numbers = [re.sub(r"\.0*(?:e\+00)?$", "", label) for label in first]
    blank_corner = header and not header.fields[0] and all(map(str.isdecimal, numbers))
    if not (labelled or blank_corner or _counts(numbers)):
        raise _fault(body[0].line, 1, "the index column does not count the rows; delete or rename it")
    return 1


def _check_names(header: _Row, body: list[_Row], skip: int) -> None:
    """Refuse a header that shows the columns to be something other than transmit antennas."""
    names = header.fields[skip:]
    digits = [re.sub(r"\D", "", name) for name in names]
    corner = {"11": {"12", "21", "22"}, "00": {"01", "10", "11"}}.get(digits[0])  # h11, h12, h21, h22
    if corner and corner <= set(digits) and "09" not in digits:
        raise _fault(header.line, skip + 1, f"each row seems to hold a whole matrix; {_AS_MATRIX}")
    if len(names) == 1 or _is_series(names):
        return
    for column, name in enumerate(names, skip):
        distinct = sorted(set(_column(body, column)), key=lambda field: (len(field), field))
        if (_counts(distinct) and len(body) > 1) or _NOT_ANTENNA.fullmatch(name) or names.count(name) > 1:
            cause = f"the column {reprlib.repr(name)} may not be an antenna"
            raise _fault(header.line, column + 1, f"{cause}; {_AS_MATRIX}, headed tx1, tx2, ...")


def _without_column_numbers(body: list[_Row], skip: int) -> list[_Row]:
    """Drop a first row that numbers the columns beyond doubt, and refuse one that might."""
    others = [row.fields[skip:] for row in body[1:]]
    if not _is_numbering(body[0].fields[skip:], others):
        return body
    if all(field.endswith("j)") for fields in others for field in fields):  # as pandas writes them
        return body[1:]
    raise _fault(body[0].line, 0, "may be column numbers; delete the row, or write 1 as 1.0 if it is data")


def _check_row_numbers(body: list[_Row]) -> None:
    """Refuse unnamed first columns that might be an index, or the rx and tx of a list of entries."""
    if _is_numbering(_column(body), [row.fields[1:] for row in body]):
        raise _fault(body[0].line, 1, "may be row numbers; delete the column, or write 1 as 1.0 if it is data")
    pairs = {tuple(row.fields[:2]) for row in body if "".join(row.fields[:2]).isdecimal()}
    sides = [len(set(side)) for side in zip(*pairs)]
    grid = len(sides) == 2 and min(sides) > 1 and sides[0] * sides[1] == len(pairs) == len(body)
    if grid and not all(row.fields[-1].lstrip("+-").isdecimal() for row in body):
        raise _fault(body[0].line, 1, f"the first two columns look like rx and tx numbers; {_AS_MATRIX}")


def _entry(row: _Row, column: int) -> complex:
    field = row.fields[column]
    # Only complex entries may have brackets: to a spreadsheet, (1.25) is -1.25.
    bracketed = re.fullmatch(r"\((.*[ij]) *\)", field, re.I)
    match = _NUMBER.fullmatch(bracketed[1].strip() if bracketed else field)
    if match is None:
        cause = f"{reprlib.repr(field)} is not a number" if field else "the entry is missing"
        raise _fault(row.line, column + 1, f"{cause}; write entries as 0.5, 2i or 0.1+2.1i, and notes after #")
    real, sign, second_sign, imaginary, alone, unit, unit_sign = match.groups()
    if real:
        value = complex(_real(real), _real(imaginary or "1") * (-1) ** (sign + second_sign).count("-"))
    else:
        part = _real(alone or unit_sign + "1")
        value = complex(0, part) if unit or unit_sign else complex(part)
    if not cmath.isfinite(value):
        raise _fault(row.line, column + 1, f"{reprlib.repr(field)} is NaN or infinity; entries must be finite")
    return value


def _real(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))


def _check_commas(body: list[_Row], skip: int, delimiter: str) -> None:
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
        raise _fault(row.line, n + 1, f"{cause}; write entries as 1234.5 or 0.1+2.1i throughout")


def _check_blocks(body: list[_Row]) -> None:
    """Refuse rows that fall into blocks, which could be draws, or real and imaginary parts."""
    gaps = [(below.line - row.line, row.line) for row, below in pairwise(body)]
    usual = min(gaps, default=(1, 0))[0]
    blocks = [list(run) for close, run in groupby(gaps, lambda gap: gap[0] == usual) if close]
    if len(blocks) > 1:
        fix = "delete the gaps if it is all one matrix, and save several draws as .npy or .mat"
        raise _fault(blocks[1][0][1], 0, f"a second block of rows starts here; {fix}")


def _check_parts(notes: list[_Row], header: _Row | None) -> None:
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
                raise _fault(row.line, column, f"{cause}; write each as 0.1+2.1i, or delete this text if not")

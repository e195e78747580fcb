"""From the bytes of a text file to rows of fields, and from a field to a number."""

import cmath
import codecs
import csv
import io
import re
import reprlib
from collections import Counter
from typing import IO, NamedTuple

from efaa._base import check
from efaa._files.reader import FileRefusal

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


class TextRow(NamedTuple):
    """The fields of one line."""

    line: int
    fields: list[str]


def read_rows(stream: IO[bytes]) -> tuple[list[TextRow], dict[int, str], str]:
    """Return the rows with content, the comments by line number, and the delimiter."""
    lines, comments = _lines(as_text(read_all(stream)))
    delimiter = _delimiter(lines)
    spaced = not delimiter and any(re.search(r"\d [+-] ", line) for line in lines.values())
    rows = [TextRow(number, _split(number, line, delimiter, spaced)) for number, line in lines.items()]
    return rows, comments, delimiter


def fault(line: int, column: int, cause: str) -> FileRefusal:
    """An error that names its place. Column 0 stands for the whole row."""
    return FileRefusal(f"row {line}{f', column {column}' if column else ''}: {cause}")


def read_all(stream: IO[bytes]) -> bytes:
    """The bytes of a text file that is not too large."""
    if stream.seek(0, io.SEEK_END) > MAX_TEXT_BYTES:
        raise FileRefusal(f"too large for text; the limit is {MAX_TEXT_BYTES >> 20} MiB, so use .npy or .mat")
    stream.seek(0)
    return stream.read()


def as_text(data: bytes) -> str:
    """:func:`decode`, for bytes that must be text."""
    if is_binary(text := decode(data)):
        raise FileRefusal("the text holds bytes that are no characters; save or copy it again")
    return text


def is_binary(text: str) -> bool:
    """Whether decoded bytes were no text."""
    return bool(re.search(r"[\0-\x08]", text))


def decode(data: bytes) -> str:
    """Text in any usual encoding, with plain spellings and line ends."""
    text = data.decode(_encoding(data), "replace").translate(_SPELLINGS)
    return re.sub(r"\r\r?\n|\r", "\n", text)


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding in "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be":  # without a mark, the zero bytes tell
        sample = data[:8192].decode(encoding, "replace")
        if 2 * len(re.findall(r"[ -~\t\r\n]", sample)) > len(sample):
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:  # code pages agree on digits, so a wrong guess garbles only the titles
        return "cp1252"
    return "utf-8"


def _lines(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """Return the lines with content and the comments, each by line number."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(io.StringIO(text), 1):
        if len(lines) > check.MAX_ANTENNAS + _MARGIN or number > 100 * check.MAX_ANTENNAS:
            raise FileRefusal(f"channel is too large: the limit is {check.MAX_ANTENNAS} rows, one for each antenna")
        if _COMMENT.match(line):
            comments[number] = line.strip().lstrip("#% ")
        elif line.strip():
            lines[number] = line.partition(" # ")[0].rstrip("\n")
    if all(line.startswith("\t") for line in lines.values()):
        lines = {number: line[1:] for number, line in lines.items()}
    return lines, comments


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
    limit = check.MAX_ANTENNAS + _MARGIN
    if (line.count(delimiter) if delimiter else len(line.split(maxsplit=3 * limit)) // 3) >= limit:
        raise fault(number, 0, f"channel is too large: the limit is {check.MAX_ANTENNAS} columns")
    if delimiter:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise fault(number, 0, f"{error}; each field must be one number") from None
    else:
        fields = [match[0] for match in _SPACED_FIELD.finditer(line)]
        for column, field in enumerate(fields, 1):
            # MATLAB prints 1.0 -12.0i for one entry, but only beside entries such as 1.0 - 2.0i.
            if re.fullmatch(rf'[^"( ]*[^"( +-]{" {2,}" if spaced else " +"}-\S+', field):
                raise fault(number, column, f"{reprlib.repr(field)} may be one entry or two; use commas")
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def entry(row: TextRow, column: int) -> complex:
    """The number in a field."""
    field = row.fields[column]
    # Only complex entries may have brackets: to a spreadsheet, (1.25) is -1.25.
    bracketed = re.fullmatch(r"\((.*[ij]) *\)", field, re.I)
    match = _NUMBER.fullmatch(bracketed[1].strip() if bracketed else field)
    if match is None:
        cause = f"{reprlib.repr(field)} is not a number" if field else "the entry is missing"
        raise fault(row.line, column + 1, f"{cause}; write entries as 0.5, 2i or 0.1+2.1i, and notes after #")
    real, sign, second_sign, imaginary, alone, unit, unit_sign = match.groups()
    if real:
        value = complex(_real(real), _real(imaginary or "1") * (-1) ** (sign + second_sign).count("-"))
    else:
        part = _real(alone or unit_sign + "1")
        value = complex(0, part) if unit or unit_sign else complex(part)
    if not cmath.isfinite(value):
        raise fault(row.line, column + 1, f"{reprlib.repr(field)} is NaN or infinity; entries must be finite")
    return value


def _real(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))

"""From the bytes of a text file to rows of fields, and from a field to a number."""

import csv
import re
from typing import BinaryIO

from charset_normalizer import from_bytes

from efaa._base import InputError

Fields = list[str]

GIVE_A_FILE = "give a .npy, .npz, .mat, HDF5, netCDF, CSV or text file"
MAX_TEXT_BYTES = 2**26
MAX_SIDE = 10_000  # rows or columns, which leaves room for two parts of each of 4096 antennas

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252", "latin_1"]
# Typographic minus signs, spaces and quotes get their plain forms, and so do the full-width characters of numbers.
_PLAIN = str.maketrans(
    "\u2212\u2013\u2010\u2011\xa0\u2009\u202f\u3000“”０１２３４５６７８９．，；＋－（）ｅＥｉｊ",
    '----    ""0123456789.,;+-()eEij',
    "\ufeff\u200b\x1a",
)
# A spreadsheet's #N/A or #DIV/0!, and a column named "#", start no comment.
_COMMENT = r"\s*+(%|```|#(?![A-Z/0#!?]*+[,;\t]|N/A|[A-Z/0]++[!?]))"

_REAL = r"(?>(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[edED][+-]?\d+)?)"
_UNIT = r"\*?(?:im|[ijIJ])"
_BOTH_PARTS = rf"[+-]?{_REAL} *+(?:\+ *+-|[+-]) *+{_REAL}?{_UNIT}"
_COMPLEX = rf"{_BOTH_PARTS}|[+-]?{_REAL}{_UNIT}|[+-][ij]"
# Only a complex entry may have brackets, since a spreadsheet shows -1.25 as (1.25).
NUMBER = rf"[+-]?{_REAL}|{_COMPLEX}|\( *(?:{_COMPLEX}) *\)"
_FIELD_AMONG_SPACES = rf'{_BOTH_PARTS}(?!\S)|"[^"]*+"|\([^()]*+\)|\S+'
_AS_PYTHON = str.maketrans(",di", ".ej", " *m")  # a decimal comma, Fortran's exponent, and the imaginary unit


def read_text(stream: BinaryIO) -> str:
    """Return the text of a file, with plain characters and line ends."""
    data = stream.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"the file is too large for text, whose limit is {MAX_TEXT_BYTES >> 20} MiB; {GIVE_A_FILE}")
    # In a small table, best() takes a UTF-8 minus sign for three letters, so we take the decoding nearest to ASCII.
    decodings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=100)
    text = min(map(str, decodings), key=lambda decoding: len(re.findall(r"[^ -~\s]", decoding)))
    if re.search(r"[\0-\x08]", text):
        raise InputError(f"the file is in an unknown format, with bytes that are no text; {GIVE_A_FILE}")
    return re.sub(r"\r\r?\n|\r", "\n", text.translate(_PLAIN))


def split_lines(text: str) -> tuple[dict[int, str], Fields]:
    """Return the lines with content, each by its number, and the comments."""
    lines = {}
    comments = []
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(_COMMENT, line):
            comments.append(line.strip("#% \t"))
        elif line.strip():
            lines[number] = line.partition(" # ")[0]
    return lines, comments


def find_separator(lines: Fields) -> str:
    """Return the separator of the last line that has a digit, or "" for spaces."""
    last = ""
    for line in lines:
        if re.search(r"\d", line):
            last = line
    last = re.sub(r'"[^"]*"|(?<=,)\t', "", last.strip())  # neither text in quotes nor a tab after a comma counts
    for separator in ";|\t,":
        if separator in last:
            return separator
    return ""


def split_fields(line: str, separator: str) -> Fields:
    """Return the fields of a line without their quotes, up to the last that is filled."""
    if separator:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = re.findall(_FIELD_AMONG_SPACES, line)
    if len(fields) > MAX_SIDE:
        raise InputError(f"the table is too large: the limit is {MAX_SIDE} columns")
    fields = [field.strip("\"' \t") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def parse_number(field: str) -> complex:
    """Return the value of a field that matches ``NUMBER``."""
    return complex(field.lower().translate(_AS_PYTHON).replace("+-", "-"))

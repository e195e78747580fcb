"""Finding the parts of a table in text: its titles, header, index column, columns of notes and entries.

The fields are kept in a data frame whose labels are their rows and columns in the file, so that whatever could
be read in two ways is refused with its place. The messages suit any table of numbers, a code's too.
"""

import re
from collections import Counter
from itertools import zip_longest

import numpy as np
from pandas import DataFrame, Series

from efaa._base import Array, InputError
from efaa._files.fields import MAX_SIDE, NUMBER, Fields, find_separator, parse_number, split_fields, split_lines
from efaa._files.parts import pair_parts

# A number, a mistyped number, or a mark for a missing one: never a title or a label.
_VALUE = re.compile(
    r"(?i)(?!.*[^\W\d_]{3}|\d+x\d+$)(\W*+\d|.\d*+[.,]\d).*"  # it starts like a number, and has no word in it
    r"|\W*+(nan|inf|infinity)([ij]|\W.*)?"
    r"|[+-][ij]|n/?a|null|none|true|false|[-?]|#\S*[!?#]|#N/?[AV]"
)
_INDEX_NAME = r"(?i)|#|unnamed: 0|index|idx|id|n[or]?\.?|row|rx\W*tx|(rx)?[ _]?(ant|antenna|element)?"
_DEFAULT_NAME = r"(?i)(var|col|column|[cvx])?[ _]?\d+"  # as programs name any column, an index too
_NOTES_NAME = r"(?i)(note|comment|remark)s?"
_NOT_THOUSANDS = r"(?m)^(?![+-]?[1-9]\d{0,2},\d{3}$).*,"  # an entry with a comma, unlike that of 1,234
_OTHER_QUANTITY = r"(?i)([rt]x|row|col(umn)?|draw|subcarrier|time|freq(uency)?|snr|value|total|sum|mean|index)(_\D+)?"


def read_table(text: str, advice: str) -> tuple[Array, Fields, Fields]:
    """Return the entries of a table, the names of its columns and the labels of its rows.

    Without a header the names are empty, and without an index there are no labels. The ``advice`` says how to
    write an entry.
    """
    lines, comments = split_lines(text)
    if len(lines) > MAX_SIDE:
        raise InputError(f"the table is too large: the limit is {MAX_SIDE} rows")
    separator = find_separator(list(lines.values()))
    rows = [split_fields(line, separator) for line in lines.values()]
    if not any(map(_values_in, rows)):
        raise InputError(f"no numbers found; {advice}")
    while not rows[-1]:  # a spreadsheet may add empty rows
        rows.pop()
        lines.popitem()
    title = _take_titles(rows)
    header = _take_header(rows, title, comments, separator)
    first = [row[0] for row in rows if row]
    has_index = _is_count(first) or all(map(_is_word, first))
    if header and has_index and len(header) < min(map(len, rows)):
        header.insert(0, "")  # R and printed pandas tables leave out the name of the index

    line_numbers = list(lines)[-len(rows) :]
    columns = zip_longest(header, *rows, fillvalue="")
    table = DataFrame(columns, columns=[0, *line_numbers], dtype=object).T  # the header is row 0
    for place in table:
        if _holds_notes(table, place):
            del table[place]
    labels = _take_index(table, header)
    names = list(table.loc[0])
    table = table.drop(0)

    fields = table.stack()
    _refuse(fields, rf"(?!({NUMBER})?$).*", f"{{}} is not a number; {advice}")
    _refuse(fields, "", f"the entry is missing; {advice}")
    if not separator:
        # MATLAB prints 1.0 -12.0i for one entry, but only beside entries such as 1.0 - 2.0i.
        gap = " {2,}" if re.search(r"\d [+-] [\d.]+i", text) else " +"
        _refuse(fields, rf"[^( ]*[\d.]{gap}-\S+", "{} may be one entry or two; use commas")

    _check_commas(fields, separator, is_one_column=len(names) == 1 and not labels)
    _check_numbering(table.to_numpy(), names, labels)
    _check_blocks(line_numbers)
    return table.map(parse_number).to_numpy(complex), names, labels


def numbers_in(name: str) -> tuple[int, ...]:
    """Return the whole numbers within a name."""
    return tuple(map(int, re.findall(r"\d{1,18}", name)))


def is_series(names: Fields) -> bool:
    """Tell whether several names are alike up to their first number, as tx1 and Tx 2 are."""
    stems = {re.sub(r"\d.*|[\W_]", "", name.lower()) for name in names}
    return len(names) > 1 and len(stems) == 1 and all(map(numbers_in, names))


def check_names(names: Fields) -> None:
    """Refuse names of rows or columns if one is repeated, means another quantity, or is the odd one in a series."""
    numbered = list(filter(numbers_in, names))
    for name in names:
        is_odd = not numbers_in(name) and is_series(numbered)
        is_repeated = name and names.count(name) > 1
        if len(names) > 1 and (is_odd or is_repeated or re.fullmatch(_OTHER_QUANTITY, name)):
            raise InputError(f"{name[:40]!r} may not name a row or a column of a matrix; delete it, or number them all")


def _values_in(fields: Fields) -> Fields:
    return list(filter(_VALUE.fullmatch, fields))


def _is_word(field: str) -> bool:
    return field != "" and not _VALUE.fullmatch(field)


def _is_count(fields: Fields) -> bool:
    """Tell whether the fields are 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    first = 0 if "0" in fields else 1
    return set(fields) == {str(first + step) for step in range(len(fields))}


def _refuse(fields: Series, pattern: str, cause: str) -> None:
    """Refuse the first field that matches a pattern, by its row and column. The field replaces {} in the cause."""
    for field in filter(re.compile(pattern).fullmatch, fields):
        row, place = fields.eq(field).idxmax()
        raise InputError(f"row {row}, column {place + 1}: {cause.format(repr(field[:40]))}")


def _take_titles(rows: list[Fields]) -> Fields:
    """Remove the rows above the data, and return the last title.

    A row that looks at all like the last row of data is data too, so that a mistyped row is never lost as a title.
    """
    last = next(filter(_values_in, reversed(rows)))
    title: Fields = []
    for row in list(rows):
        if _values_in(row):
            ends_like_data = not any(map(_is_word, row[-len(last) :]))
            is_labelled = _is_word(last[0]) and _values_in(row[1:2])
            if ends_like_data or is_labelled or not _is_word(row[0]) or len(row) == len(last):
                break
        title = rows.pop(0) or title
    return title


def _take_header(rows: list[Fields], title: Fields, comments: Fields, separator: str) -> Fields:
    """Return the names of the columns: the first row, which is then removed, the last title, a comment, or none."""
    top, *below = rows
    width = max(map(len, rows))
    if below:  # pandas numbers the columns, which is plain if there is an index too, or if the entries are complex
        is_above_index = re.fullmatch(_INDEX_NAME, top[0]) and _is_count(_values_in(top))
        is_above_complex = all("j)" in field for field in below[0])
        lacks_corner = 1 < len(top) < min(map(len, below))
        if is_above_index or (_is_count(top) and (lacks_corner or is_above_complex)):
            return rows.pop(0)
    if len(title) == width or is_series(title[-2:]):
        return title
    for comment in comments:  # numpy.savetxt makes its header a comment
        names = split_fields(comment, find_separator([comment]) or separator)
        are_names = (separator and width > 2) or is_series(names[-2:]) or pair_parts(names)
        if are_names and len(names) == width and not _values_in(names):
            return names
    return []


def _holds_notes(table: DataFrame, place: int) -> bool:
    """Tell a column of notes from one of mistyped entries, and from one of row labels, which comes first."""
    name, *fields = table[place]
    if re.fullmatch(_NOTES_NAME, name):
        return len(table.columns) > 1
    if place == table.columns[0]:
        return not any(table[place])  # the table is indented
    if any(map(_VALUE.fullmatch, fields)) or re.fullmatch(rf"{_OTHER_QUANTITY}|.*\d.*", name):
        return False
    return sum(map(_is_word, table[place])) > 1


def _take_index(table: DataFrame, header: Fields) -> Fields:
    """Remove the first column if it names the rows, and return its labels."""
    place = table.columns[0]
    name, *labels = table[place]
    are_words = all(map(_is_word, labels))
    is_named = header and re.fullmatch(_INDEX_NAME, name)
    if len(table.columns) == 1 or not (are_words or is_named):
        return []
    del table[place]
    labels = [re.sub(r"(?<=\d)(\.0*)?([eE]\+00)?$", "", label) for label in labels]  # 1.0 is 1
    # pandas leaves gaps in an index when rows are dropped. Only a header of words shows that it is one.
    has_gaps = not name and not _values_in(header) and "".join(labels).isdecimal()
    if not (are_words or has_gaps or _is_count(labels)):
        raise InputError(f"column {place + 1} does not name each row of a matrix once; delete it, or number the rows")
    check_names(labels)
    return labels


def _check_commas(fields: Series, separator: str, is_one_column: bool) -> None:
    """A comma within an entry is refused, unless it can only be a decimal mark."""
    entries = "\n".join(fields)
    may_be_thousands = separator != ";" and not re.search(_NOT_THOUSANDS, entries)
    if "." in entries or may_be_thousands or not separator or is_one_column:
        _refuse(fields, ".*,.*", "the comma in {} may not be a decimal mark; use decimal points, and no other marks")


def _check_blocks(rows: list[int]) -> None:
    """Several matrices show as blocks of rows, with wider gaps between the blocks than within them."""
    gaps = np.diff(rows)
    close = np.flatnonzero(gaps == min(gaps, default=0))  # the rows that the next one follows closely
    if any(np.diff(close) > 1):
        raise InputError("blank lines or comments part the rows into blocks; delete them if it is one matrix")


def _check_numbering(entries: Array, names: Fields, labels: Fields) -> None:
    """A first row or column that counts is more likely a header or an index than data."""
    numbers_columns = not names[0] and _may_be_numbering(entries, is_named=False)
    is_antenna = is_series(names) and not re.fullmatch(_DEFAULT_NAME, names[0])
    is_named = any(names) and not is_series(names)
    numbers_rows = not labels and not is_antenna and _may_be_numbering(entries.T, is_named)
    if numbers_columns or numbers_rows:
        raise InputError("the first row or column may number the others; delete it, or write 1 as 1.0 if it is data")


def _may_be_numbering(rows: Array, is_named: bool) -> bool:
    """Tell whether the first row counts, while it has a name or the others are not all whole numbers."""
    first = list(rows[0])
    repeats = Counter(first)  # in a list with one entry to a line, each number comes equally often
    is_even = len(set(repeats.values())) == 1 and (len(repeats) > 1 or first == ["0"])
    is_triangular = first == ["1", "0"] and len(rows) == 2
    if len(rows) == 1 or not is_even or not _is_count(list(repeats)) or is_triangular:
        return False
    are_whole = re.fullmatch(r"[-+\d]*", "".join(rows[1:].flat))
    return is_named or not are_whole or list(repeats)[:3] == ["0", "1", "2"]

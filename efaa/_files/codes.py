"""LDPC codes from files: alist, quasi-cyclic tables of shifts, and matrices, dense or sparse."""

import os
import re
from dataclasses import replace
from itertools import chain, dropwhile
from typing import Any

import numpy as np
from scipy import sparse

from efaa._base import FilePath, InputError, check
from efaa._files.contents import OpenFile, StoredArray, in_memory
from efaa._files.fields import split_lines
from efaa._files.formats import open_file
from efaa._files.table import read_table
from efaa._files.variables import follow, survey, table_of_contents
from efaa._ldpc.code import LdpcCode, check_size, from_table
from efaa._ldpc.graphs import redundant_checks

_WHOLE = "write whole numbers, and -1 for each blank"


def load_code(
    path: FilePath, *, entries: str | None = None, lifting: int | None = None, variable: str | None = None
) -> LdpcCode:
    """Read an LDPC code, for :func:`block_error_rate` and :func:`coded_threshold`.

    Parameters
    ----------
    path
        An alist file, a quasi-cyclic table of shifts with -1 for each blank, or a matrix with a row for each check.
        A table or a matrix may be text, or a NumPy, MATLAB or HDF5 array, dense or sparse.
        :doc:`Codes and their files </book/code-files>` has the rules.
    entries
        ``"shifts"`` or ``"edges"``, for a table without blanks, whose entries could be either.
    lifting
        The size of each circulant, or the number of copies of a base matrix, if the file does not give it. Without it,
        the ``length`` that you ask for later decides it.
    variable
        The array to read, as for :func:`load_channel`. It is needed only if the file has several matrices.

    Returns
    -------
    object
        A code. Its ``length`` is the bits that are sent in a codeword, or None if the lifting is still open. Its
        ``rate`` is the information bits for each of those, from the rank of the parity-check matrix over GF(2).

    Raises
    ------
    ValueError
        If the file is damaged, contradicts itself, or could be read in two ways. Also if the code has no information
        bits, or has more than ``2**17`` bits or ``2**20`` edges. A file that cannot be opened raises ``OSError``.

    Examples
    --------
    >>> import efaa, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "code.txt")).write_text("0 5 -1 0 -1\\n3 -1 7 0 0\\n")
    ...     code = efaa.load_code(path, lifting=10)
    >>> print(code.length, code.rate)
    50 0.6
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(variable, str | None):
        raise InputError(f"path must be a string or a path, and variable a string or None; got {path!r}, {variable!r}")
    if entries is not None:
        entries = check.spelling("entries", entries, ("shifts", "edges"))
    if lifting is not None:
        lifting = check.integer("lifting", lifting)

    with open_file(path, _read_plain, ". The 5G code needs no file: use --code 5g, or nr_code") as file:
        code = file.root
        if not isinstance(code, LdpcCode):
            code = from_table(_load_table(file, variable), entries, most_parallel=1)
        elif variable is not None:
            raise InputError(f"variable={variable!r} contradicts the file, which has no variables")
        stated = "edges" if code.shifts is None else "shifts"
        if entries not in (None, stated):
            raise InputError(f"entries={entries!r} contradicts the file, which has {stated!r}")
        if lifting:
            if code.copies not in (None, lifting):
                raise InputError(f"lifting={lifting} contradicts the file, which has {code.copies}")
            code = code.of_length(lifting * len(code.sent))
        _ = code.rate  # it refuses a code without information bits
    return code


def _load_table(file: OpenFile, variable: str | None) -> Any:
    """Load the array that ``variable`` names, or else the only matrix in the file. It may be sparse."""
    arrays = survey(file.root) if variable is None else follow(file.root, "", variable)
    matrices = [array for array in arrays if len(array.shape) == 2 and array.kind not in ("char", "object")]
    matrices = [array for array in matrices if min(array.shape) > 1] or matrices
    if len(matrices) != 1:
        advice = "name one matrix as variable (--code-variable)"
        raise InputError(f"it is unclear which array is the code; {table_of_contents(file)}; {advice}")

    array = matrices[0]
    check_size(max(array.shape))
    if array.kind not in ("sparse", "logical") and np.prod(array.shape) > 2 * check.MAX_ENTRIES:
        raise InputError(f"{array} is too large to load whole; save it as a sparse matrix")
    table = array.load()
    if hasattr(table, "check_format"):
        table.check_format()  # SciPy would read past its arrays if their indices were damaged
    return table


def _read_plain(text: str) -> LdpcCode | StoredArray:
    """An alist file begins with two numbers, and a quasi-cyclic table may begin with three. The rest are tables."""
    text = re.sub(r"""(?<![^\s,;|"'])[-—](?![^\s,;|"'])""", "-1", text)  # a dash that stands alone is a blank
    text = re.sub(r"(?m)^[01]{7,}$", lambda bits: " ".join(bits[0]), text)  # a row of bits with nothing between
    lines, _ = split_lines(text)
    below_titles = dropwhile(re.compile(r"[^\W\deE]").search, lines.values())  # a title has a letter
    rows = [re.findall(r"[^\s,;|\"]+", line) for line in below_titles]
    widths = [len(row) for row in rows]
    if widths[:2] == [2, 2] and max(widths) > 2:
        return _read_alist(_whole_numbers(chain(*rows)))
    if widths[:1] == [3] and max(widths) > 3:
        return _read_shifts(list(map(_whole_numbers, rows)))
    if len(rows) > 2 * max(widths, default=0):
        cause = "it has far more rows than columns, like a list of edges, which is not read"
        raise InputError(f"{cause}; save the matrix with a row for each check, or an alist file")

    table, names, labels = read_table(text, _WHOLE)
    if all(re.search(r"[,;\t] *$", line) for line in lines.values()):
        raise InputError(f"its last column is empty; delete the separator at the end of each row, or {_WHOLE}")
    for first, is_named in (table[0], names[0]), (table[:, 0], labels):
        is_count = len(first) > 2 and all(first == np.arange(len(first)) + 1)
        if is_count and not is_named and len(table) > 1:
            raise InputError("the first row or column may number the others; delete it, or swap it with the next one")
    return in_memory(np.real_if_close(table))


def _whole_numbers(fields: Any) -> list[int]:
    try:
        return [int(field) for field in fields]
    except ValueError as error:
        raise InputError(f"an entry is no whole number ({error})") from None


def _read_shifts(rows: list[list[int]]) -> LdpcCode:
    """The first row gives the table's size and its lifting. A last row of ones and zeros marks the columns to send."""
    (*size, lifting), *table = rows
    checks, bits = sorted(size)
    marks = table.pop() if len(table) == checks + 1 and set(table[-1]) in ({1}, {0, 1}) else [1] * bits
    if len(table) != checks or {len(row) for row in [*table, marks]} != {bits}:
        raise InputError(f"its first line promises {checks} rows of {bits} shifts, but the table differs from that")
    lifting = check.integer("the lifting size", lifting)
    return replace(from_table(table, "shifts"), sent=np.flatnonzero(marks), copies=lifting)


def _read_alist(numbers: list[int]) -> LdpcCode:
    """MacKay's format: the size, the largest degrees, the degrees, and the neighbours of each bit and of each check.

    Neighbours count from 1, and zeros only fill the lines. Some programs write the checks first.
    """
    first, second, _, _, *rest = numbers
    check_size(max(first, second))
    degrees, lists = np.split(rest, [first + second])
    neighbours = lists[lists != 0] - 1
    if len(degrees) < first + second or degrees.sum() != len(neighbours):
        raise InputError("this alist file is cut short or damaged: its lists are not as long as its degrees say")
    nodes = np.repeat(np.r_[:first, :second], degrees)
    half = degrees[:first].sum()
    by_first = sorted(zip(nodes[:half], neighbours[:half]))
    by_second = sorted(zip(neighbours[half:], nodes[half:]))
    if by_first != by_second or len(set(by_first)) < half:
        raise InputError("this alist file is inconsistent: its bits and its checks must list the same edges, each once")
    matrix = sparse.coo_array((np.ones(half), np.transpose(by_first)), (first, second))
    if first < second and redundant_checks(matrix):
        advice = "save the bits first, or if it has more checks than bits, delete the redundant ones"
        raise InputError(f"this alist file could have {first} bits or {second}; {advice}")
    return replace(from_table(matrix if first < second else matrix.T), copies=1)

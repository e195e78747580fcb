"""What a file holds, and which of it is likely to be the channel."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, permutations
from typing import NamedTuple

from efaa._files.paths import MAX_CELLS, MAX_DEPTH, MOST_SHOWN, field_path, size_text
from efaa._files.reader import Item, Reader

_MOST_SURVEYED = 10_000
_NEVER_A_CHANNEL = ("real", "char", "logical", "bool", "range", "double_range", "function", "function handle")


class Entry(NamedTuple):
    """One line of a file's table of contents. Of cells, the first speaks for all."""

    path: str
    item: Item
    cells: int = 0  # how many the path names, if it goes through any
    nested: bool = False  # in a struct, or among text in a cell array

    @property
    def variable(self) -> str:
        """The argument that reads it."""
        path = self.path
        while path.endswith("{:}"):
            path = path.removesuffix("{:}")
        return path

    @property
    def is_matrix(self) -> bool:
        """Whether it has two axes longer than 1, or may have."""
        if not self.item.numeric:
            return self.item.kind == "sparse"
        first_cell_empty = self.cells > 1 and 0 in self.item.shape and not self.nested
        return first_cell_empty or (0 not in self.item.shape and sum(size > 1 for size in self.item.shape) > 1)

    @property
    def is_vector(self) -> bool:
        """Whether it is one row or one column."""
        shape = self.item.shape
        return self.item.numeric and len(shape) > 1 and math.prod(shape) == max(shape) > 1

    def __str__(self) -> str:
        what = f"{size_text(self.item.shape)} {self.item.kind}".strip()
        return f"{self.variable!r} ({f'{self.cells} cells, the first ' if self.cells > 1 else ''}{what})"


def survey(reader: Reader) -> list[Entry]:
    """List the file, level by level. What lies beyond the limits is listed unopened."""
    entries: list[Entry] = []
    level = list(_inside(reader, Entry("", reader.root)))
    room = _MOST_SURVEYED
    for _ in range(MAX_DEPTH - 1):
        deeper: list[Entry] = []
        for entry in level:
            inside = list(islice(_inside(reader, entry), room))
            room -= len(inside)
            deeper += inside
            if not (inside and room):
                entries.append(entry)
        level = deeper
    return entries + level


def _inside(reader: Reader, entry: Entry) -> Iterator[Entry]:
    count = math.prod(entry.item.shape)
    if entry.item.kind == "struct":
        for name, item in reader.members(entry.item):
            yield Entry(field_path(reader, entry.path, name), item, entry.cells, nested=bool(entry.path))
    elif entry.item.kind == "cell" and 0 < count <= MAX_CELLS:
        cells = (item for _, item in reader.members(entry.item))
        first = next(cells, Item("no data"))
        yield entry._replace(path=entry.path + "{:}", item=first, cells=max(entry.cells, 1) * count)
        if first.kind == "char":  # names may alternate with data
            for number, item in enumerate(islice(cells, MOST_SHOWN), 2):
                if item.kind != "char":
                    yield entry._replace(path=f"{entry.path}{{{number}}}", item=item, nested=True)


def candidates(entries: Sequence[Entry]) -> list[Entry]:
    """The entries that could be the channel, less those for which another is clearly likelier."""
    if len(entries) == 1:
        return list(entries)
    matrices = [entry for entry in entries if entry.is_matrix]
    vectors = [entry for entry in entries if entry.is_vector]
    complex_vectors = [entry for entry in vectors if entry.item.kind == "complex"]
    if matrices:
        if not any(entry.item.kind == "complex" for entry in matrices):
            matrices += complex_vectors
        outermost = [entry for entry in matrices if not entry.nested]
        return outermost if any(entry.is_matrix for entry in outermost) else matrices
    if complex_vectors or not vectors:
        return complex_vectors
    # A real vector is more often a list of SNRs, so anything that we cannot rule out is its rival.
    return vectors + [entry for entry in entries if entry.item.kind not in _NEVER_A_CHANNEL]


def suggestion(entries: Sequence[Entry]) -> str | None:
    """The variable to try first, which may be a real and an imaginary part together."""
    arrays = [entry for entry in entries if entry.item.numeric and (entry.is_matrix or entry.is_vector)]
    for real, imaginary in permutations(arrays[:100], 2):
        if _are_parts(real, imaginary):
            return f"{real.variable},{imaginary.variable}"
    return max(arrays, key=lambda entry: (entry.is_matrix, entry.item.kind == "complex")).variable if arrays else None


def _are_parts(real: Entry, imaginary: Entry) -> bool:
    """Whether two real arrays of one shape are named as H_r and H_i are."""
    name, twin = real.variable[:500].lower(), imaginary.variable[:500].lower()
    if not (real.item.kind == imaginary.item.kind == "real" and real.item.shape == imaginary.item.shape):
        return False
    spellings = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]
    return any(
        name.startswith(first, k) and twin == name[:k] + second + name[k + len(first) :]
        for first, second in spellings
        for k in range(len(name))
    )

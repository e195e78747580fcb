"""What a table in a CSV or text file means as a channel matrix."""

import re

from efaa._base import InputError
from efaa._files import parts
from efaa._files.axes import role_of
from efaa._files.contents import StoredArray
from efaa._files.fields import Fields
from efaa._files.table import check_names, is_series, numbers_in, read_table

_AS_MATRIX = "give a matrix with one row for each rx and one column for each tx, headed tx1, tx2, ..."
_IN_TWO_PARTS = "entries split in two parts, such as magnitudes and phases; write each as 0.1+2.1i"
_IMAGINARY = r"\w*imag(?!e|ing)\w*|re(al)? (.* )?im"


def read_matrix(text: str) -> StoredArray:
    """Return the channel matrix in a text. Numbered rows and columns are put in the order of their numbers."""
    matrix, names, labels = read_table(text, "write finite entries such as 0.5 or 0.1+2.1i, and notes after #")
    check_names(names)
    digits = {re.sub(r"\D", "", name) for name in names}
    for corner in "11 12 21 22", "00 01 10 11":
        if digits.issuperset(corner.split()) and not digits & {"09", "19"}:
            raise InputError(f"by the header, each row seems to hold a whole matrix; {_AS_MATRIX}")
    if not matrix.imag.any():
        pairs = parts.pair_parts(names)
        # Two columns headed only "re" and "im" may list all the entries, so they are not taken as one antenna.
        all_are_paired = sorted([*pairs, *pairs.values()]) == sorted(names)
        if all_are_paired and (len(pairs) > 1 or numbers_in(names[0])):
            real = list(map(names.index, pairs))
            imaginary = list(map(names.index, pairs.values()))
            matrix = matrix[:, real] + 1j * matrix[:, imaginary]
            names = list(pairs)
        else:
            _check_real(text, names, labels)

    dimensions: tuple[str, ...] = ()
    for axis, side in enumerate([labels, names]):
        if is_series(side):
            places = [side.index(name) for name in sorted(side, key=numbers_in)]
            matrix = matrix.take(places, axis)
            for order in ("rx", "tx"), ("tx", "rx"):
                if role_of(side[0]) == order[axis]:  # names such as rx1 and rx2 tell which axis is which
                    dimensions = order
    return StoredArray("complex", matrix.shape, lambda: matrix, dimensions)


def _check_real(text: str, names: Fields, labels: Fields) -> None:
    """Refuse real numbers if any words around them suggest decibels, or parts of complex numbers."""
    for phrase in re.split(r"[\n,;|\t]", text):
        parts.refuse_decibels(phrase)
    # A title may mention an angle for other reasons, unless it mentions magnitudes too.
    searched = text if parts.mentions(parts.MAGNITUDE, text) else " ".join(names + labels)
    if parts.mentions(parts.PHASE, searched) or parts.mentions(_IMAGINARY, text):
        raise InputError(f"its words suggest {_IN_TWO_PARTS}, or delete those words if they mislead")
    for side in names, labels:
        numbers = set(map(numbers_in, side))
        share_numbers = all(numbers) and len(numbers) < len(side)
        if share_numbers or parts.pair_parts(side) or side == ["x", "y"]:
            raise InputError(f"the names {', '.join(side[:4])} suggest {_IN_TWO_PARTS}")

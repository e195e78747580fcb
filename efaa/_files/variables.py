"""Loading the arrays that a ``variable`` such as ``user{:}.channel`` names, and finding the variables of a file."""

import math
import re
from dataclasses import replace

import numpy as np

from efaa._base import Array, InputError, check
from efaa._files.contents import NUMERIC, CellArray, Item, OpenFile, Shape, StoredArray, Struct, as_name
from efaa._files.netcdf import decoded
from efaa._files.parts import COMBINE, CONVERT, PHASE, POLAR, mentions, pair_parts, refuse_decibels

MOST_SHOWN = 20  # arrays in one message, and cells that the search looks at

JOIN_USERS = (
    "if each holds one user, join them as the columns of one array and save that, "
    "with H = cat(2, h1, h2) in MATLAB or H = numpy.stack([h1, h2], axis=-1)"
)
_NEVER_A_CHANNEL = r"real|empty|char|(sq_)?string|logical|bool.*|(double_)?range|function.*"
_ABSENT = "not found"  # the kind of what a path names, if it leads to no array
_REMEDIES = {
    "sparse": "; save full(H) instead",
    "object": " (pickled data are never loaded)",
    "MATLAB object": "; save the array that it holds instead",
}


def load_variable(file: OpenFile, variable: str) -> list[StoredArray]:
    """Load the arrays at the end of one path, or at those of a real and an imaginary part."""
    paths = re.split(r"\s*,\s*(?![^{(]*[})])", variable)  # at the commas outside brackets
    if len(paths) > 1 and follow(file.root, "", variable)[0].kind == _ABSENT:  # a name may itself hold a comma
        arrays = _load_parts(file, paths)
    else:
        arrays = _load(file, variable)

    values = _all_values(arrays)
    if not values.any():
        raise InputError("the channel is all zero; at least one entry must be non-zero")
    if not values.imag.any() and values.real.max() <= 0 and values.real.min() < -1:
        cause = "every entry is real and negative or zero, as powers in decibels are"
        raise InputError(f"{cause}; {CONVERT}, or save -H if they are no decibels")
    return arrays


def _load(file: OpenFile, variable: str) -> list[StoredArray]:
    """Load the arrays at the end of one path, each once its kind, size and labels have been checked."""
    arrays = follow(file.root, "", variable)
    count = 0
    for array in arrays:
        if array.kind not in NUMERIC or 0 in array.shape:
            remedy = _REMEDIES.get(array.kind, "; name an array as the variable, or one cell as in C{2}")
            raise InputError(f"{array} holds no numbers to read{remedy}; {table_of_contents(file)}")
        count += math.prod(array.shape)
        if count > 2 * check.MAX_ENTRIES:  # an axis may yet turn out to hold real and imaginary parts
            raise InputError(f"channel is too large at {array}; the limit is {check.MAX_ENTRIES} entries in all")
        if array.kind == "real":
            refuse_decibels(as_name(array.attributes.get("units")))
            refuse_decibels(re.split(r"[./]", array.path)[-1])
        if mentions(PHASE, str(array.labels)):
            raise InputError(f"the labels of {array} name phases; {COMBINE}")
        values = array.load()
        if values.dtype.names:  # records of a real and an imaginary part
            real, imaginary = values.dtype.names
            values = values[real] + 1j * values[imaginary]
        if array.attributes and any(array.dimensions):  # as in netCDF
            values = decoded(values, array.attributes)
        places = np.argwhere(~np.isfinite(values))
        if places.size:
            cause = f"{array} has NaN, infinity or a missing entry at {places[0].tolist()}"
            raise InputError(f"{cause}, counted from 0; entries must be finite")
        array.file = file
        array.values = values
    return arrays


def follow(item: Item, path: str, rest: str) -> list[StoredArray]:
    """Follow the ``rest`` of a path from the item at ``path``, and return the arrays at its end."""
    if isinstance(item, StoredArray) and not rest:
        return [replace(item, path=path)]
    if isinstance(item, Struct):
        # Outside MATLAB a name may itself hold a dot or a slash, so the longest that fits is taken.
        for name in sorted(item.names, key=len, reverse=True):
            match = re.match(rf"([./]?{re.escape(name)})($|[./{{(].*)", rest)
            if match:
                return follow(item.read_field(name), path + match[1], match[2])
    arrays = []
    if isinstance(item, CellArray):
        subscripts = ":"  # a cell array stands for all of its cells
        match = re.match(r"[{(]([\d:, ]+)[})](.*)", rest)
        if match:
            subscripts, rest = match.groups()
        for index in _choose_cells(item.shape, subscripts):
            arrays += follow(item.read_cell(index), f"{path}{{{index + 1}}}", rest)
        path += f"{{{subscripts}}}"
    return arrays or [StoredArray(_ABSENT, path=path + rest)]


def _choose_cells(shape: Shape, subscripts: str) -> list[int]:
    """Return the numbers, from 0, of the cells that MATLAB's subscripts such as ``2,:`` choose. There may be none."""
    pattern = subscripts.replace(" ", "").replace(":", r"\b\d+\b")
    chosen = []
    for number, place in enumerate(np.ndindex(shape[::-1])):  # the first subscript varies fastest
        in_full = ",".join(str(index + 1) for index in reversed(place))
        if re.fullmatch(pattern, in_full) or re.fullmatch(pattern, str(number + 1)):
            chosen.append(number)
    return chosen


def _load_parts(file: OpenFile, paths: list[str]) -> list[StoredArray]:
    """Make complex arrays of two variables, unless they are likely to be something else than such parts."""
    loaded = [_load(file, path) for path in paths]
    forms = [[(array.kind, array.shape, array.dimensions) for array in part] for part in loaded]
    if len(paths) > 2 or forms[0] != forms[1] or np.iscomplexobj(_all_values(loaded[0])):
        rule = "several variables must be a real and an imaginary part, both real and of one shape"
        raise InputError(f"{rule}; {JOIN_USERS}")

    pairs = pair_parts(paths)
    for path, part in zip(paths, loaded):
        values = _all_values(part)
        has_one_sign = np.any(values > 0) != np.any(values < 0)
        if paths[0] not in pairs and (pairs or has_one_sign or mentions(POLAR, path)):
            cause = f"by its name or its signs, {path!r} may hold magnitudes or phases, or the other part"
            raise InputError(f"{cause}; {COMBINE}, or name the parts H_re,H_im, in that order")

    for real, imaginary in zip(*loaded):
        real.values = real.values + 1j * imaginary.values
        real.kind = "complex"
    return loaded[0]


def _all_values(arrays: list[StoredArray]) -> Array:
    return np.concatenate([array.values for array in arrays], axis=None)


# ---- Searching a file ----


def survey(item: Item, path: str = "") -> list[StoredArray]:
    """List the arrays within the item at a path. The first cells of a cell array speak for all."""
    if isinstance(item, StoredArray):
        return [replace(item, path=path)]
    arrays = []
    if isinstance(item, Struct):
        for name in item.names:
            arrays += survey(item.read_field(name), path + item.separator + name if path else name)
    else:
        for index in range(min(math.prod(item.shape), MOST_SHOWN)):
            arrays += survey(item.read_cell(index), path + "{:}")
    return arrays


def table_of_contents(file: OpenFile) -> str:
    """Say what a file holds, with its matrices first."""
    arrays = sorted(survey(file.root), key=_long_axes, reverse=True)
    entries = list(dict.fromkeys(map(str, arrays)))
    return f"the file holds {', '.join(entries[:MOST_SHOWN]) or 'no arrays'}{', ...' if entries[MOST_SHOWN:] else ''}"


def candidates(file: OpenFile) -> list[str]:
    """Return the variables that could be the channel, less those for which another is clearly likelier."""
    arrays = survey(file.root)
    if len(arrays) == 1:
        return [_name_of(arrays[0])]
    matrices = [array for array in arrays if _long_axes(array) > 1]
    outermost = [array for array in matrices if _name_of(array) in file.root.names]
    likely = outermost or matrices
    if not any(array.kind == "complex" for array in outermost):  # nothing complex is passed over for less than that
        likely += [array for array in arrays if array.kind == "complex" and _long_axes(array)]
    if not likely:  # a real vector is more often a list of SNRs, so anything that cannot be ruled out stands beside it
        likely = [array for array in arrays if _long_axes(array) or not re.fullmatch(_NEVER_A_CHANNEL, array.kind)]
    return sorted(set(map(_name_of, likely)))


def _name_of(array: StoredArray) -> str:
    """The variable that reads an array. A cell array stands for all of its cells."""
    return re.sub(r"(\{:\})+$", "", array.path)


def _long_axes(array: StoredArray) -> int:
    """Count the axes of an array of numbers that are longer than 1. A sparse array is a matrix."""
    if array.kind == "sparse":
        return 2
    if array.kind not in NUMERIC or 0 in array.shape:
        return 0
    return len(array.shape) - array.shape.count(1)


def variables_to_offer(variables: list[str]) -> list[str]:
    """Put the pairs of real and imaginary parts before some variables, and leave out magnitudes and phases."""
    pairs = map(",".join, pair_parts(variables).items())
    singles = [name for name in variables if not mentions(POLAR, name)]
    return [*pairs, *singles][:MOST_SHOWN]

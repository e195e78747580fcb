"""Choosing the variable that holds the channel, and checking it before it is loaded."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

from efaa._files.advice import advice_on_axes, doubts_on_axes
from efaa._files.axes import Misfit, Order, joined_size
from efaa._files.contents import candidates, suggestion, survey
from efaa._files.paths import Found, NotFound, follow, listing, size_text
from efaa._files.reader import Reader

_REMEDIES = {
    "sparse": "; save full(H) instead",
    "permutation matrix": "; save full(H) instead",
    "object": " (pickled data are never loaded)",
    "MATLAB object": "; save the array that it holds instead",
}


class Choice(NamedTuple):
    """A variable that can be read."""

    variable: str  # empty if the format has no names
    parts: list[list[Found]]  # its arrays; or those of its real part, and those of its imaginary part
    doubts: list[str]

    @property
    def arrays(self) -> list[Found]:
        """What its arrays are, once any parts are put together."""
        if len(self.parts) == 1:
            return self.parts[0]
        return [found._replace(item=found.item._replace(kind="complex")) for found in self.parts[0]]


def choose(reader: Reader, variable: str | None, order: Order) -> Choice:
    """Check the variable that was asked for, or else the only one that is likely to be a channel."""
    try:
        choice = _likeliest(reader) if variable is None else _named(reader, variable)
        _check_types(reader, choice.arrays)
        joined_size(choice.arrays, order, reader.matlab)
    except NotFound as error:
        raise ValueError(f"{error}; {_what_to_try(reader, order)}") from None
    except Misfit as error:
        raise ValueError(f"{error}{advice_on_axes(reader, choice.arrays)}") from None
    return choice if order else choice._replace(doubts=choice.doubts + doubts_on_axes(reader, choice.arrays))


def _likeliest(reader: Reader) -> Choice:
    if reader.root.kind != "struct":
        return Choice("", [[Found("", reader.root)]], [])
    entries = survey(reader)
    likely = candidates(entries)
    if len(likely) != 1:
        raise NotFound("several arrays could be the channel" if likely else "no numeric matrix or stack of matrices")
    (chosen,) = likely
    choice = _named(reader, chosen.variable)
    rivals = [e for e in entries if e is not chosen and e.item.kind == "complex" and math.prod(e.item.shape) > 1]
    if not rivals or (chosen.item.kind == "complex" and chosen.is_matrix and not chosen.nested):
        return choice
    doubt = f"read {chosen} and passed over {listing(rivals)}; to be sure, name it with variable (--variable)"
    return choice._replace(doubts=[doubt])


def _named(reader: Reader, variable: str) -> Choice:
    """Follow one path, or the two paths of a real and an imaginary part."""
    if reader.root.kind != "struct":
        raise ValueError(f"the file holds one array without a name; leave out variable {variable!r}")
    paths = [path.strip() for path in re.split(r",(?![^{(]*[})])", variable[:10_000])]
    try:
        return Choice(variable, [follow(reader, variable)], [])  # a name may itself hold a comma
    except NotFound:
        if len(paths) > 2 or paths == [variable]:
            raise
    parts = [follow(reader, path) for path in paths]
    forms = [[found.item._replace(place=None) for found in part] for part in parts]
    if len(parts) == 2 and (forms[0] != forms[1] or any(form.kind != "real" for form in forms[0])):
        raise NotFound(f"as real and imaginary parts, {paths[0]!r} and {paths[1]!r} must be real and of one shape")
    return Choice(variable, parts, [])


def _check_types(reader: Reader, arrays: list[Found]) -> None:
    """Refuse arrays that are empty, or hold no numbers."""
    for index, found in enumerate(arrays):
        kind, shape = found.item.kind, found.item.shape
        others = f"; choose one cell, as in variable={arrays[0].path!r} (--variable)" if index else ""
        if min(shape, default=1) <= 0:
            raise ValueError(f"{found.subject} is empty ({size_text(shape)}), so it is no channel{others}")
        if not found.item.numeric:
            error = NotFound if reader.root.kind == "struct" and not index else ValueError
            raise error(f"{found.subject} is of type {kind}, not a numeric array{_REMEDIES.get(kind, others)}")


def _what_to_try(reader: Reader, order: Order) -> str:
    """The contents of the file, the variable to try first, and the axes that it needs."""
    entries = sorted(survey(reader), key=lambda entry: not entry.is_matrix)
    holds = f"the file holds {listing(entries) or 'no arrays'}"
    if (variable := suggestion(entries)) is None:
        return holds
    advice = ""
    with suppress(ValueError):  # any other fault is reported when that variable is asked for
        arrays = _named(reader, variable).arrays
        _check_types(reader, arrays)
        try:
            joined_size(arrays, order, reader.matlab)
        except Misfit:
            advice = advice_on_axes(reader, arrays)
    return f"{holds}; try variable={variable!r} (--variable){advice}"

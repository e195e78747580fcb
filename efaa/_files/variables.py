"""Choosing the variable that holds the channel, and checking it before it is loaded."""

import math
import re
from typing import NamedTuple

from efaa._base.checks import channel_size
from efaa._files.axes import Layout, Order, guessed_axes, size_text
from efaa._files.contents import candidates, listing, suggestion, survey
from efaa._files.paths import Found, NotFound, follow
from efaa._files.reader import Reader, Shape

_ADVICE = {
    "sparse": "; save full(H) instead",
    "object": " (pickled data are never loaded)",
    "MATLAB object": "; save the array that it holds instead",
}


class Choice(NamedTuple):
    """A variable that can be read."""

    variable: str
    parts: list[list[Found]]  # its arrays; or those of its real part, and those of its imaginary part
    layouts: list[Layout]  # of each array
    doubts: list[str]


def choose(reader: Reader, variable: str | None, order: Order) -> Choice:
    """Check the variable that was asked for, or else the only one that is likely to be a channel."""
    if reader.root.kind != "struct":
        refuse_variable(variable)
        only = [Found("", reader.root)]
        return Choice("", [only], _layouts(reader, only, order), [])
    try:
        variable, doubts = _likeliest(reader) if variable is None else (variable, [])
        parts = _parts(reader, variable)
        arrays = parts[0]
        if len(parts) == 2:
            arrays = [found._replace(item=found.item._replace(kind="complex")) for found in arrays]
        return Choice(variable, parts, _layouts(reader, arrays, order), doubts)
    except NotFound as error:
        raise ValueError(f"{error}; {_what_to_try(reader, order)}") from None


def refuse_variable(variable: str | None) -> None:
    """Refuse a variable for a file that has none."""
    if variable is not None:
        raise ValueError(f"the file holds one array without a name; leave out variable {variable!r}")


def _likeliest(reader: Reader) -> tuple[str, list[str]]:
    """The variable to read, and any doubt about that choice."""
    entries = survey(reader)
    likely = candidates(entries)
    if len(likely) != 1:
        raise NotFound("several arrays could be the channel" if likely else "no numeric matrix or stack of matrices")
    (chosen,) = likely
    if chosen.item.kind == "complex" and chosen.is_matrix and not chosen.nested:
        return chosen.variable, []
    rivals = [e for e in entries if e is not chosen and e.item.kind == "complex" and math.prod(e.item.shape) > 1]
    doubt = f"read {chosen} and passed over {listing(rivals)}; to be sure, name it with variable (--variable)"
    return chosen.variable, [doubt] if rivals else []


def _parts(reader: Reader, variable: str) -> list[list[Found]]:
    """Follow one path, or the two paths of a real and an imaginary part."""
    paths = [path.strip() for path in re.split(r",(?![^{(]*[})])", variable[:10_000])]
    try:
        return [follow(reader, variable)]  # a name may itself hold a comma
    except NotFound:
        if len(paths) > 2 or paths == [variable]:
            raise
    parts = [follow(reader, path) for path in paths]
    forms = [[(found.item.kind, found.item.shape) for found in part] for part in parts]
    if len(parts) == 2 and (forms[0] != forms[1] or any(kind != "real" for kind, _ in forms[0])):
        raise NotFound(f"as real and imaginary parts, {paths[0]!r} and {paths[1]!r} must be real and of one shape")
    return parts


def _layouts(reader: Reader, arrays: list[Found], order: Order) -> list[Layout]:
    """Refuse arrays of the wrong type, shape or size, and return the layout of each."""
    layouts: list[Layout] = []
    sizes: dict[Shape, Found] = {}
    draws = 0
    for found in arrays:
        kind, shape, _ = found.item
        others = f"; choose one cell, as in variable={arrays[0].path!r} (--variable)" if layouts else ""
        if math.prod(shape) == 0 or min(shape, default=0) < 0:
            raise ValueError(f"{found.subject} is empty ({size_text(shape)}), so it is no channel{others}")
        if not found.item.numeric:
            error = NotFound if reader.root.kind == "struct" and not layouts else ValueError
            raise error(f"{found.subject} is of type {kind}, not a numeric array{_ADVICE.get(kind, others)}")
        layouts.append(Layout.checked(found.item, found.subject, order, reader.matlab))
        count, n_rx, n_tx = layouts[-1].size
        sizes.setdefault((n_rx, n_tx), found)
        draws += count
        channel_size(draws, n_rx, n_tx, advice=_smaller(layouts[-1], order))
    if len(sizes) > 1:
        shapes = listing([f"{found.path!r} is {size_text(found.item.shape)}" for found in sizes.values()])
        raise ValueError(f"the cells are ragged: {shapes}; they need the same rx and tx{others}")
    return layouts


def _smaller(layout: Layout, order: Order) -> str:
    """Advice for an array that may be too large only because its draws were taken for antennas."""
    suspicion = None if order else layout._replace(real=False).suspicion()
    return f"; if {suspicion.cause}, try axes={suspicion.axes!r} (--axes)" if suspicion else ""


def _what_to_try(reader: Reader, order: Order) -> str:
    entries = sorted(survey(reader), key=lambda entry: not entry.is_matrix)
    holds = f"the file holds {listing(entries) or 'no arrays'}"
    if (best := suggestion(entries)) is None:
        return holds
    if len(best.item.shape) > 3 and not order:
        axes = guessed_axes(best.item, reader.matlab)
        return f"{holds}; try variable={best.variable!r}, axes={axes!r} (--variable, --axes)"
    return f"{holds}; try variable={best.variable!r} (--variable)"

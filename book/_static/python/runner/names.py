"""Which names a listing reads and defines, and so which earlier listings it needs."""

import dis
import inspect
from types import CodeType
from typing import NamedTuple


class Names(NamedTuple):
    """The global names of one listing."""

    read: set[str]  #: those that it reads before it defines them
    defined: set[str]
    fixed: dict[str, set[str]]  #: its imports and functions, with the names they read


def names_in(source: str) -> Names:
    """Go through the compiled code, whose instructions are in the order of their use."""
    names = Names(set(), set(), {})
    previous = ""
    for step in dis.get_instructions(compile(source, "listing", "exec")):
        if step.opname == "LOAD_NAME":
            names.read.update({step.argval} - names.defined)
        elif step.opname == "STORE_NAME":
            names.defined.add(step.argval)
            if previous.startswith("IMPORT"):
                names.fixed[step.argval] = set()
        elif inspect.iscode(step.argval):
            inside = _read_inside(step.argval)
            names.read.update(inside - names.defined)
            names.fixed[step.argval.co_name] = inside
        previous = step.opname
    return names


def _read_inside(function: CodeType) -> set[str]:
    """The global names that a function, a class or a comprehension reads."""
    read = set()
    for step in dis.get_instructions(function):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.add(step.argval)
        elif inspect.iscode(step.argval):
            read |= _read_inside(step.argval)
    return read


def needed_by_last(listings: list[Names]) -> list[int]:
    """The numbers of the listings that must run before the last one, in order.

    For each name that it reads, a listing needs the one that defined it. It also needs any
    that read the name in between, since to use an array or a random generator may change it.
    """
    last_to_touch: dict[str, int] = {}
    fixed: dict[str, set[str]] = {}
    needs: list[set[int]] = []
    for number, names in enumerate(listings):
        read = _through_calls(names.read, fixed) & last_to_touch.keys()
        needed = set()
        for name in read:
            earlier = last_to_touch[name]
            needed |= {earlier} | needs[earlier]
        needs.append(needed)

        may_change = read - fixed.keys()
        for name in may_change | names.defined:
            last_to_touch[name] = number
            fixed.pop(name, None)
        fixed.update(names.fixed)
    return sorted(needs[-1])


def _through_calls(read: set[str], fixed: dict[str, set[str]]) -> set[str]:
    """These names, and all that the functions among them read when they are called."""
    wider = read.union(*(fixed.get(name, ()) for name in read))
    return read if wider == read else _through_calls(wider, fixed)

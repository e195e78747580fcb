"""Telling whether a user's detector is the one that made a checkpoint.

Its answers on a few vectors cannot tell, since an edit may change only a rare failure. So we take digests of its code
and of everything that the code refers to.
"""

import dis
import hashlib
import sys
from collections.abc import Callable
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_LIBRARIES = {"builtins", "math", "cmath", "itertools", "functools", "numpy", "scipy", "efaa"}  # known by version
_OUTSIDE = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "eval", "exec", "globals"}
_CONSTANT = type(None) | type(...) | int | float | complex | str | bytes | slice | range | np.generic


class Identity(NamedTuple):
    """Two functions are proved the same if all three fields are equal, and ``data`` is not None."""

    python: str  # whose bytecode this is
    code: str  # a digest of the instructions and the constants; if it differs, the function was edited
    data: str | None  # a digest of the arrays, lists and libraries, or None if it uses something that we cannot read


def identity_of(function: Callable[..., Any]) -> Identity:
    """Follow a function through its defaults, its closure, and the global names that it uses."""
    reader = _Reader()
    reader.read(function, reader.code)
    code, data = (hashlib.sha256(repr(found).encode()).hexdigest() for found in (reader.code, reader.data))
    return Identity(str(sys.implementation.cache_tag), code, data if reader.read_all else None)


class _Reader:
    def __init__(self) -> None:
        self.code: list[Any] = []
        self.data: list[Any] = []
        self.read_all = True
        self._seen: dict[int, Any] = {}  # holding the things keeps their ids from being used again

    def read(self, thing: Any, found: list[Any]) -> None:
        """Describe a thing in ``found``, which is ``code`` or ``data``."""
        if isinstance(thing, _CONSTANT):
            found.append(repr(thing))
        elif isinstance(thing, tuple | frozenset):
            found.append(len(thing))
            for item in thing if isinstance(thing, tuple) else sorted(thing, key=repr):
                self.read(item, found)
        elif id(thing) in self._seen:  # a recursion, or a second mention
            self.data.append(list(self._seen).index(id(thing)))
        else:
            self._seen[id(thing)] = thing
            self._read_object(thing, found)

    def _read_object(self, thing: Any, found: list[Any]) -> None:
        if isinstance(thing, partial):
            self.read((thing.func, thing.args, tuple(sorted(thing.keywords.items()))), found)
        elif isinstance(thing, list | dict):
            self.read(tuple(thing.items() if isinstance(thing, dict) else thing), self.data)
        elif type(thing) is np.ndarray and not thing.dtype.hasobject:
            self.data.append((thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()))
        elif library := _library_of(thing):
            self.data.append((library, getattr(sys.modules[library], "__version__", ""), thing.__name__))
            self.read_all &= thing.__name__ not in _OUTSIDE
        elif isinstance(thing, FunctionType):
            self._read_function(thing, found)
        else:  # such as an object or a module of the user's, which can change in ways that we do not follow
            self.read_all = False

    def _read_function(self, function: FunctionType, found: list[Any]) -> None:
        steps = _instructions(function.__code__)
        self.read(tuple(steps), found)
        self.read((function.__defaults__, function.__kwdefaults__, function.__dict__), found)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or ()))
        for operation, name in steps:
            if operation == "IMPORT_NAME" and name.partition(".")[0] not in _LIBRARIES:
                self.read_all = False
            elif ("STORE_GLOBAL", name) in steps or (name in cells and ("STORE_DEREF", name) in steps):
                self.read_all = False  # a variable that it changes, such as a count of its calls
            elif name in _OUTSIDE:
                self.read_all = False
            elif operation == "LOAD_GLOBAL":
                self.read(function.__globals__.get(name), found)
            elif operation == "LOAD_DEREF" and name in cells:
                self.read(cells[name].cell_contents, found)


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    """Each operation with its argument, those of inner functions included. Comments and docstrings have none."""
    steps = []
    for step in dis.get_instructions(code):
        steps += _instructions(step.argval) if isinstance(step.argval, CodeType) else [(step.opname, step.argval)]
    return steps


def _library_of(thing: Any) -> str | None:
    """The known library of which this is a module, a function or a class."""
    if isinstance(thing, np.ufunc):
        return "numpy"
    if isinstance(thing, ModuleType):
        home = thing.__name__
    elif callable(thing) and hasattr(thing, "__name__") and not _is_method(thing):
        home = getattr(thing, "__module__", None) or ""
    else:
        return None
    return library if (library := home.partition(".")[0]) in _LIBRARIES else None


def _is_method(thing: Any) -> bool:
    return not isinstance(getattr(thing, "__self__", None), ModuleType | None)

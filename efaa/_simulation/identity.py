"""A digest of a user's detector, which tells whether it was edited after it made a checkpoint.

Its answers to the trial vectors cannot tell alone, since an edit may change only a rare failure. So we also take its
source, its plain arguments, the constants that it names, and likewise the functions of its own module that it names.
Nothing else is watched: a list, an array or an object that it merely names may be changed by the run itself.
"""

import ast
import hashlib
import inspect
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_CONSTANT = (int, float, complex, str, bytes, np.generic, tuple)
_LIBRARIES = ("efaa", "numpy", "scipy")  # their functions are known by name, so that a checkpoint outlives an upgrade


def source_digest(detector: Any) -> str | None:
    """The digest, or None if the source cannot be read, as for a function that was made by ``exec``."""
    try:
        return hashlib.sha256(repr(_describe(detector, ())).encode()).hexdigest()
    except Exception:  # there is no file, or it does not parse, or an object resists being looked at
        return None


def _describe(thing: Any, callers: tuple[Any, ...]) -> Any:
    """A form of the thing that prints alike in every process. ``callers`` are the functions that led to it."""
    if isinstance(thing, partial):
        return _describe([thing.func, thing.args, sorted(thing.keywords.items())], callers)
    if isinstance(thing, tuple | list | dict):
        return [_describe(item, callers) for item in (thing.items() if isinstance(thing, dict) else thing)]
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, FunctionType) and thing.__globals__.get("__name__", "").partition(".")[0] not in _LIBRARIES:
        return thing.__name__ if thing in callers else _describe(_parts_of_function(thing), (*callers, thing))
    if hasattr(thing, "__wrapped__") and not isinstance(thing, MethodType):  # as a cache or a compiler leaves it
        return _describe(thing.__wrapped__, callers)
    if callable(thing) and not callers:  # an object, or a method of one, has methods and constants of its own
        owner = getattr(thing, "__self__", thing)
        members = sorted((vars(type(owner)) | getattr(owner, "__dict__", {})).items())
        watched = [value for name, value in members if not name.startswith("__") and _is_watched(value)]
        return _describe([getattr(thing, "__func__", type(thing).__call__), *watched], (thing,))
    return thing if isinstance(thing, _CONSTANT) else getattr(thing, "__name__", type(thing).__name__)


def _is_watched(value: Any) -> bool:
    return isinstance(value, (*_CONSTANT, partial, FunctionType)) or hasattr(value, "__wrapped__")


def _parts_of_function(function: FunctionType) -> list[Any]:
    """Its source, its defaults, and what it takes from its module and from the functions around it."""
    source, names = _source(function.__code__)
    values, here = {}, function.__globals__.get("__name__")
    for name, value in zip(names, map(function.__globals__.get, names)):
        if isinstance(value, (*_CONSTANT, partial)) or getattr(value, "__module__", "") == here:
            values[name] = value
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # the cell is empty
            values[name] = cell.cell_contents
    watched = [values[name] for name in names if _is_watched(values.get(name))]
    return [source, function.__defaults__, function.__kwdefaults__, watched]


def _source(code: CodeType) -> tuple[str, list[str]]:
    """The source without comments, docstrings and the names of local variables; and the other names in it."""
    lines, _ = inspect.findsource(code)  # of the whole file or cell, since the lines of a lambda alone may not parse
    found = [node for node in ast.walk(ast.parse("".join(lines))) if _defines(node, code)]
    if not found:
        raise OSError("the file no longer holds this function")
    nodes = [node for definition in found for node in ast.walk(definition)]
    arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
    variables = [node for node in nodes if isinstance(node, ast.Name) and node.id not in arguments]
    assigned = list(dict.fromkeys(node.id for node in variables if isinstance(node.ctx, ast.Store)))
    outside = sorted({node.id for node in variables} - set(assigned))
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in assigned:
            node.id = f"local {assigned.index(node.id)}"
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return "\n".join(map(ast.unparse, found)).replace('"', "'"), outside  # Pythons differ in the quotes that they print


def _defines(node: ast.AST, code: CodeType) -> bool:
    if not isinstance(node, ast.FunctionDef | ast.Lambda):
        return False
    first_line = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
    return (getattr(node, "name", "<lambda>"), first_line) == (code.co_name, code.co_firstlineno)

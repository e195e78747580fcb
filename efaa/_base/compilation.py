"""Compiling loops with Numba, and keeping the compiled code on disk.

Numba builds a function's helpers and constants into its machine code, but renews its cache only when the
function's own file changes. So the name under which we cache a function includes a fingerprint of every
file of ours that it could draw on.
"""

import ast
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that releases the GIL, and cache it on disk if any cache folder is writable.

    Numba tries ``NUMBA_CACHE_DIR``, the package's folder and the user's cache folder, in that order.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{fingerprint(function.__module__)}"
        try:
            return numba.njit(nogil=True, error_model="numpy", cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return decorate


@cache
def fingerprint(module: str) -> str:
    """A digest of the source of ``module``, and of all our modules that it imports, however indirectly."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {imported for name in waiting for imported in _imports(name)} - found
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:12]


@cache
def _source(module: str) -> bytes:
    """The text of one of our modules, or nothing if the name is that of a function or a constant."""
    path = _ROOT.joinpath(*module.split("."))
    files = [path.with_suffix(".py"), path / "__init__.py"]
    return b"".join(file.read_bytes() for file in files if file.is_file())


@cache
def _imports(module: str) -> list[str]:
    """What a module imports from this package as it loads. The linter ensures that imports are absolute."""
    names = []
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            names += [str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    return [name for name in names if name.split(".")[0] == "efaa"]

"""A Sphinx extension that marks the listings that can run in the page, and packs the page's Python.

The scripts ``listings.js`` and ``python-worker.js`` do the rest. Pyodide is no part of a build:
``tools/add_pyodide.py`` adds it to the finished site.
"""

import ast
import importlib.resources
import json
import runpy
import sys
import zipfile
from pathlib import Path
from typing import Any

TAG = "runs-in-page"
_PYTHON = Path(__file__).parents[1] / "_static" / "python"
_FOLDED = {"hide-input", "hide-cell", "remove-input"}
_GIVEN = {"np", "paper"}

# An import would leave its bytecode among the files of the site.
_names_in = runpy.run_path(str(_PYTHON / "runner" / "names.py"))["names_in"]
_SCIPY = runpy.run_path(str(_PYTHON / "runner" / "stand_ins.py"))["SCIPY"]
_IMPORTABLE = {"efaa", "efaa.paper"}
_IMPORTABLE |= {f"scipy.{part}.{name}" for part in _SCIPY for name in _SCIPY[part]}


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""

    def mark(app: Any, name: str, source: list[str]) -> None:
        if str(app.env.doc2path(name)).endswith(".ipynb"):
            notebook = json.loads(source[0])
            for cell in runnable(notebook["cells"]):
                cell["metadata"].setdefault("tags", []).append(TAG)
            source[0] = json.dumps(notebook)

    def finish(app: Any, error: Exception | None) -> None:
        if error is None:
            pack(Path(app.outdir) / "_static" / "python.zip")

    app.connect("source-read", mark)
    app.connect("build-finished", finish)
    return {"parallel_read_safe": True}


def is_listing(cell: Any) -> bool:
    """Whether a cell is code for the reader to learn from. Other folded code draws or checks."""
    tags = set(cell["metadata"].get("tags", []))
    return cell["cell_type"] == "code" and ("solution" in tags or not tags & _FOLDED)


def runnable(cells: list[Any]) -> list[Any]:
    """The listings that import only what the page has, and read only what such listings define."""
    found = []
    lacking: set[str] = set()
    for cell in cells:
        if cell["cell_type"] != "code":
            continue
        source = "".join(cell["source"])
        names = _names_in(source)
        has_names = not names.read & lacking and not _uses_the_library(source)
        if is_listing(cell) and has_names and all(map(_page_has, _imports(source))):
            found.append(cell)
            lacking -= names.defined
        else:
            lacking |= names.defined - _GIVEN
            lacking |= names.read & {"rng"}  # the page would miss this cell's draws
    return found


def _uses_the_library(source: str) -> bool:
    nodes = ast.walk(ast.parse(source))
    return any(isinstance(node, ast.Name) and node.id == "efaa" for node in nodes)


def _imports(source: str) -> list[str]:
    """The full name of everything that some code imports."""
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
    return imported


def _page_has(imported: str) -> bool:
    package = imported.split(".")[0]
    return imported in _IMPORTABLE or package in {"numpy", *sys.stdlib_module_names}


def pack(path: Path) -> None:
    """Write one archive of the runner, the answers, and the library's own ``paper.py``."""
    paper = importlib.resources.files("efaa") / "paper.py"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("paper.py", paper.read_bytes())
        for file in sorted(_PYTHON.rglob("*.py")):
            archive.writestr(file.relative_to(_PYTHON).as_posix(), file.read_bytes())

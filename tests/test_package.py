"""What the package imports, and what it exports."""

import ast
import re
from pathlib import Path

import pytest

import efaa

PACKAGE = Path(efaa.__file__).parent

# What each part may import. It may also import whatever those may.
USES = {
    "_base": [],
    "_link": ["_base"],
    "paper": ["_link"],
    "_prediction": ["paper"],
    "_detectors": ["paper"],
    "_simulation": ["_detectors"],
    "_checking": ["_prediction", "_simulation"],
    "_design": ["_checking"],
    "_files": ["_link"],
    "_book": ["_base"],
    "notebook": ["_book"],
    "_cli": ["_design", "_files", "_book", "efaa"],
    "__main__": ["_cli"],
    "__init__": [],
    "efaa": [],  # the public names, which lead everywhere
}


def allowed(part):
    return {part}.union(*map(allowed, USES[part]))


def imported_parts(path):
    """The parts that a file imports, within functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, part, *_ = [*f"{prefix}{alias.name}".split("."), ""]
                if package == "efaa" and part != "__version__":
                    yield part if part in USES else "efaa"


def test_imports_run_one_way_between_folders():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert set(imported_parts(path)) <= allowed(part), path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import efaa._cli", "numpy numba"),
        ("import efaa.paper", "numba xarray"),
        ("from efaa._cli import main; main('predict --antennas 2x2 --snr-db 0'.split())", "xarray pandas"),
        ("from efaa import *", "matplotlib IPython ipywidgets dask distributed"),
        ("from efaa import predict", "efaa._detectors"),
        ("from efaa import simulate", "efaa._prediction efaa._link.scalar_channel"),
    ],
)
def test_nothing_is_loaded_before_it_is_needed(python, code, absent):
    assert not set(python(f"{code}; import sys; print(*sys.modules)").split()) & set(absent.split())


def test_the_api_page_lists_the_public_names():
    page = (PACKAGE.parent / "book" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r":: efaa\.(\w+)$", page, re.MULTILINE)) == sorted([*efaa.__all__, "notebook"])

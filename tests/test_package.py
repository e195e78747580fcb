"""What the package imports, and what it exports."""

import ast
import builtins
import doctest
import inspect
import json
import re
import symtable
from pathlib import Path

import pytest

import efaa
import efaa.notebook
from tests.book.test_text import global_names

PACKAGE = Path(efaa.__file__).parent

# What each part may import. It may also import whatever those may.
USES = {
    "_errors": [],
    "_base": ["_errors"],
    "paper": [],
    "_link": ["_base", "paper"],
    "_theory": ["_link"],
    "_detectors": ["_link"],
    "_simulation": ["_detectors"],
    "_rare": ["_simulation"],
    "_prediction": ["_theory", "_rare"],
    "_ldpc": ["_base"],
    "_coded": ["_prediction", "_ldpc"],
    "_files": ["_link", "_ldpc"],
    "_book": ["_detectors"],
    "notebook": ["_book", "_files"],
    "_cli": ["_coded", "_files", "_book", "efaa"],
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
        ("from efaa import *", "matplotlib IPython ipywidgets dask distributed"),
        ("from efaa import simulate", "efaa._prediction efaa._theory efaa._link.scalar_channel"),
    ],
)
def test_nothing_is_loaded_before_it_is_needed(python, code, absent):
    assert not set(python(f"{code}; import sys; print(*sys.modules)").split()) & set(absent.split())


def test_the_api_page_lists_the_public_names():
    page = (PACKAGE.parent / "book" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r":: efaa\.(\w+)$", page, re.MULTILINE)) == sorted([*efaa.__all__, "notebook"])


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (efaa, efaa.paper, efaa.notebook)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_has_an_example_that_imports_all_it_uses(name):
    """pytest runs the examples, but lends them the names of their module, which a reader who copies one lacks."""
    source = "".join(example.source for example in doctest.DocTestParser().get_examples(PUBLIC[name].__doc__))
    table = symtable.symtable(source, name, "exec")
    bound = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned() or symbol.is_imported()}
    assert name.split(".")[-1] in source and global_names(table) <= bound | set(dir(builtins))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_misspelt_keyword_names_the_function_that_was_called(name):
    function = PUBLIC[name]
    if not (inspect.isclass(function) and issubclass(function, Warning)):
        with pytest.raises(TypeError, match=rf"{function.__name__}\b.* unexpected keyword argument 'iteration'"):
            function(iteration=5)


def test_no_chapter_uses_a_private_name():
    chapters = list((PACKAGE.parent / "book").glob("*.ipynb"))
    sources = ["".join(cell["source"]) for path in chapters for cell in json.loads(path.read_bytes())["cells"]]
    private = re.compile(r"\b(?:efaa|paper|nb|notebook)(?:\.| import .*\b)_[a-z]\w*")
    assert chapters and not private.findall("\n".join(sources))


def test_no_two_classes_share_a_name():
    sources = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = re.findall(r"^class _?(\w+)", sources, re.MULTILINE)
    assert 0 < len(names) == len(set(names))


def test_inside_efaa_names_only_files_that_exist():
    page = (PACKAGE.parent / "book" / "layout.md").read_text(encoding="utf-8")
    named = re.findall(r"`(_\w+/(?:\w+\.py)?)`", page)
    assert named and [name for name in named if not (PACKAGE / name).exists()] == []

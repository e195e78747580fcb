"""Each listing can be pasted into Python's plain prompt, where a blank line ends a block and nothing else does."""

import code

import nbformat
import pytest

from book._ext.listings import is_listing
from tests.book.browsing import ROOT


def refused_lines(source):
    """The lines that the prompt refuses. It compiles the code, and here runs none of it."""
    refused = []
    prompt = code.InteractiveConsole()
    prompt.runcode = lambda compiled: None
    for line in [*source.split("\n"), ""]:
        prompt.showsyntaxerror = lambda *_, line=line, **__: refused.append(line)
        prompt.push(line)
    return refused


def test_both_kinds_of_fault_are_found():
    assert refused_lines("def f():\n    a = 1\n\n    return a") == ["    return a"]
    assert refused_lines("for a in 1, 2:\n    pass\nprint(a)") == ["print(a)"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("book/*.ipynb")), ids=lambda path: path.stem)
def test_each_listing_can_be_pasted_into_the_prompt(path):
    listings = filter(is_listing, nbformat.read(path, 4).cells)
    assert [line for cell in listings for line in refused_lines(cell.source)] == []

"""What every stored page needs in order to work in JupyterLab: its links to sections, and its folded solutions."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest

import efaa.notebook
from tools.section_links import update, with_anchors, with_links

BOOK = Path(__file__).parents[2] / "book"


def test_every_link_to_a_section_suits_jupyterlab(tmp_path):
    assert update(shutil.copytree(BOOK, tmp_path / "book")) == [], "run make links"


def test_a_link_to_a_chapter_takes_the_name_of_its_heading():
    names = {"a.ipynb": {"why-not": "Why-not?", "one-db": "One-(dB)"}}
    text = "[x](a.ipynb#why-not), [y](#why-not), [(3)](a.ipynb#eq-3), [z](b.md#why-not)"
    assert with_links(text, "a.ipynb", names) == (
        "[x](a.ipynb#Why-not?), [y](a.ipynb#Why-not?), [(3)](a.ipynb#eq-3), [z](b.md#why-not)"
    )
    with pytest.raises(ValueError, match="use plain words"):
        with_links("[x](#one-db)", "a.ipynb", names)


def test_only_a_heading_that_is_linked_has_an_anchor():
    plain = "## Why not?\n\nText.\n\n## Because\n"
    anchored = with_anchors(plain, {"why-not"})
    assert anchored == f'<div data-jupyter-id="why-not"></div>\n\n{plain}'
    assert with_anchors(anchored, set()) == plain


@pytest.mark.parametrize("path", sorted(BOOK.glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_output_of_a_solution_is_folded_and_no_other(path):
    for cell in nbformat.read(path, 4).cells:
        assert cell.metadata.get("collapsed", False) == ("solution" in cell.metadata.get("tags", []))


def test_the_page_of_the_library_describes_every_name_without_sphinx():
    rows = re.findall(r"^\| (`.*?`) \| \w", (BOOK / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    public = {*efaa.__all__, *efaa.paper.__all__, *efaa.notebook.__all__} - {"paper"}
    assert sorted(re.findall(r"\w+", " ".join(rows))) == sorted(public)

"""A Sphinx extension that decides what the site's search finds.

Sphinx ranks an index entry above any other match, and opens its page at the entry. So each numbered figure gets an
entry, and so does each term of the glossary in notation.md, at the place to which the glossary links it. An abbreviation
gets a second entry for the words that it stands for.
"""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.builders.html import StandaloneHTMLBuilder

_NOTATION = (Path(__file__).parents[1] / "notation.md").read_text(encoding="utf-8")
_GLOSSARY = _NOTATION.split("## Terms")[1].split("## ")[0]
_FIRST_COLUMN = " ".join(re.findall(r"^\|(.*?)\|", _GLOSSARY, re.MULTILINE))
# Each link has its words, its page and its anchor.
_TERMS = re.findall(r"\[(.*?)\]\(([\w-]+)\.\w+#?(.*?)\)", _FIRST_COLUMN)
# The row of an abbreviation spells it out before a colon, or says nothing else.
_SPELT_OUT = r"^\| \[[A-Z-]+\]\(([\w-]+)\.\w+#?(\S*)\) \| ([\w -]+)(?::| \|)"
for page, anchor, words in re.findall(_SPELT_OUT, _GLOSSARY, re.MULTILINE):
    _TERMS.append((words, page, anchor))
_CAPTION = re.compile(r"The paper.s (Figure \d+), redrawn|(Illustration \d+\.\d+)\.")


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.add_builder(ProseIndexer, override=True)
    app.connect("doctree-read", add_entries)
    return {"parallel_read_safe": True}


class ProseIndexer(StandaloneHTMLBuilder):
    """Builds the site as usual, but hides code from the search, or "floor" would find every use of ``np.floor``."""

    def index_page(self, pagename: str, doctree: nodes.document, title: str) -> None:
        prose = doctree.deepcopy()
        for block in list(prose.findall(nodes.literal_block)):
            # Only cells go, since commands and printed warnings are worth finding.
            if block.get("language") == "ipython3":
                block.clear()
        super().index_page(pagename, prose, title)


def add_entries(app: Any, doctree: nodes.document) -> None:
    """Add the index entries of one page, and an anchor for each of its figures."""
    places = {
        term: nodes.make_id(anchor)  # the site's name for the section
        for terms, page, anchor in _TERMS
        for term in terms.split(", ")
        if app.env.docname == f"book/{page}"
    }
    for output in doctree.findall(nodes.container):
        if "cell_output" not in output["classes"]:
            continue
        if caption := _CAPTION.search(output.astext()):
            name = caption[1] or caption[2]
            places[name] = nodes.make_id(name)
            output["ids"].append(places[name])
    entries = [
        ("single", words, anchor, "main", None) for words, anchor in places.items()
    ]
    doctree.append(addnodes.index(entries=entries))

"""Joining the pages of the built site into one page, after a title and the contents. The PDF is a print of it."""

import html
import json
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from bs4 import BeautifulSoup

from efaa import __version__

_FRONT = """
<style>@page :first {{ @bottom-right {{ content: none }} }}</style>
<header class="efaa-title">
  <h1>{title}</h1>
  <p>A companion to <i>Mutual Information Analysis for Factor Graph-based MIMO Iterative Detections through Error
  Functions</i>, by Huan Li, Jingxuan Huang and Zesong Fei</p>
  <p>The efaa contributors<br>Version {version}</p>
  <small>This book is also a site, which <code>efaa book</code> builds. There the figures move with their sliders, and
  the code that draws and checks them can be unfolded. Here each figure stands at its first setting, and that code is
  left out.</small>
</header>
<nav class="efaa-contents"><h1>Contents</h1>{contents}</nav>
"""


def one_page(folder: Path) -> tuple[str, list[tuple[int, str, str]]]:
    """The HTML of all the pages in ``folder``, and its headings.

    A heading has a depth (0 for a part, 1 for a chapter, 2 for a section), a text, and the anchor where it begins.
    """
    book = _read(folder / "index.html")  # it lends its styles and scripts, and its sidebar has the order of the pages
    chapters, headings = [], []
    for part in book.select("nav.bd-links ul.bd-sidenav"):
        names = [Path(link["href"]).stem.replace("#", "index") for link in part.select(".toctree-l1 > a")]
        if caption := part.find_previous_sibling("p"):
            headings.append((0, caption.text, f"{names[0]}--"))
        for name in names:
            chapter = _chapter(folder, name)
            chapters.append(str(chapter))
            headings.append((1, chapter.h1.text, chapter["id"]))
            headings += [(2, heading.text, heading.parent["id"]) for heading in chapter.select("section > h2")]

    lines = [f'<a class="depth-{depth}" href="#{anchor}">{html.escape(text)}</a>' for depth, text, anchor in headings]
    book.title.string = title = book.article.h1.contents[0].text
    front = _FRONT.format(title=html.escape(title), version=__version__, contents="".join(lines))
    book.article.string = "@ARTICLE@"
    return str(book).replace("@ARTICLE@", front + "".join(chapters)), headings


def _read(path: Path) -> Any:
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


def _chapter(folder: Path, name: str) -> Any:
    """The text of one page. Many pages have a section "Exercises", so each anchor gains the name of its page."""
    page = _read(folder / f"{name}.html")
    chapter = page.article
    for node in chapter.select(".headerlink"):
        node.decompose()
    for node in chapter.select("[id]"):
        node["id"] = f"{name}--{node['id']}"
    for link in chapter.select("a[href]"):
        address = urlparse(link["href"])
        if not address.scheme:
            link["href"] = f"#{Path(address.path).stem or name}--{address.fragment}"

    # Its sheets are a kind of their own, which begins on a new sheet and has the chapter's title at its foot.
    style = page.new_tag("style")
    style.string = f"@page {name} {{ @bottom-left {{ content: {json.dumps(chapter.h1.text, ensure_ascii=False)} }} }}"
    chapter.append(style)
    chapter.name, chapter.attrs = "div", {"id": f"{name}--", "style": f"page: {name}"}
    return chapter

"""Joining the pages of the built site into one page, after a title and the contents.

The PDF is a print of it.
"""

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
  left out. The manual of the library and of its commands is on the site alone.</small>
</header>
<nav class="efaa-contents"><h1>Contents</h1>{contents}</nav>
"""


def one_page(folder: Path) -> tuple[str, list[tuple[int, str, str]]]:
    """The HTML of the pages in ``folder`` without the manual, and its headings.

    A heading has a depth (0 for a part, 1 for a chapter, 2 for a section), a text, and the
    anchor where it begins.
    """
    # The front page lends its styles and scripts, and its sidebar has the order of the pages.
    book = _read(folder / "index.html")
    for manual in book.select('nav.bd-links p:-soup-contains("The manual") + ul'):
        manual.decompose()
    links = {}
    for link in book.select("nav.bd-links .toctree-l1 > a"):
        links[Path(link["href"]).stem.replace("#", "index")] = link
    text = ""
    headings = []
    for name, link in links.items():
        # A part begins with the first link after its caption.
        if link.css.match("p + ul > :first-child > a"):
            headings.append((0, link.find_previous("p").text, f"{name}--"))
        chapter = _chapter(folder, name, set(links))
        headings.append((1, chapter.h1.text, f"{name}--"))
        for heading in chapter.select("section > h2"):
            headings.append((2, heading.text, heading.parent["id"]))
        # The chapter is a named page in CSS, so it begins on a new sheet, and has its title at the foot of each.
        foot = json.dumps(chapter.h1.text, ensure_ascii=False)
        text += f'<div id="{name}--" style="page: {name}">{chapter.decode_contents()}'
        text += f"<style>@page {name} {{ @bottom-left {{ content: {foot} }} }}</style></div>"

    contents = ""
    for depth, label, anchor in headings:
        contents += f'<a class="depth-{depth}" href="#{anchor}">{html.escape(label)}</a>'
    title = book.article.h1.contents[0].text
    book.title.string = title
    book.article.string = "@ARTICLE@"
    front = _FRONT.format(title=html.escape(title), version=__version__, contents=contents)
    return str(book).replace("@ARTICLE@", front + text), headings


def _read(path: Path) -> Any:
    """The tree of an HTML file."""
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def _chapter(folder: Path, name: str, printed: set[str]) -> Any:
    """The text of one of the pages that are ``printed``.

    Many pages have a section "Exercises", so each anchor gains the name of its page.
    """
    chapter = _read(folder / f"{name}.html").article
    for node in chapter.select(".headerlink"):
        node.decompose()
    for node in chapter.select("[id]"):
        node["id"] = f"{name}--{node['id']}"
    for link in chapter.select("a[href]"):
        address = urlparse(link["href"])
        if address.scheme:
            continue
        target = Path(address.path).stem or name
        if target in printed:
            link["href"] = f"#{target}--{address.fragment}"
        else:
            link.name = "span"
            link.attrs = {"class": "efaa-in-manual"}
    return chapter

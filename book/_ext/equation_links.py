"""A Sphinx extension for api.md: it links the equation numbers in docstrings to the chapters that display them."""

import re
from pathlib import Path
from typing import Any


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    texts = {
        path.stem: path.read_text(encoding="utf-8")
        for path in Path(__file__).parents[1].glob("*.ipynb")
    }
    pages = {
        number: page
        for page, text in texts.items()
        for number in re.findall(r"\\tag\{(\d+)\}", text)
    }

    def link(citation: re.Match[str]) -> str:
        return f"`{citation[0]} <{pages[citation[1]]}.html#eq-{citation[1]}>`__"

    def link_all(
        app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]
    ) -> None:
        lines[:] = [
            line if ">>>" in line else re.sub(r"(?<!\S)\((\d\d?)\)", link, line)
            for line in lines
        ]

    app.connect("autodoc-process-docstring", link_all)
    return {"parallel_read_safe": True}

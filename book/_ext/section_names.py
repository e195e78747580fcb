"""A Sphinx extension that translates links to a chapter's sections, from JupyterLab's names to the site's."""

import re
from typing import Any

from myst_parser.mdit_to_docutils.base import default_slugify


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""

    def translate(app: Any, name: str, source: list[str]) -> None:
        section = r"(?<=\.ipynb#)[\w'?,:.-]+(?=\))"
        source[0] = re.sub(section, lambda found: default_slugify(found[0]), source[0])

    app.connect("source-read", translate)
    return {"parallel_read_safe": True}

"""One picture in each of its forms: for Jupyter, for the site, and narrower for a phone."""

import base64
import html
import os
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from efaa._book.phones import narrowed
from efaa._book.plots import png, shrunk

WIDTH = 680  # of a picture on the page, in pixels

# pdf.py sets this variable, since paper shows finer detail than a screen.
DPI = int(os.getenv("EFAA_PRINT_DPI", "150"))
FRAME_DPI = int(os.getenv("EFAA_PRINT_DPI", "120"))
_PHONE_DPI = 170


def _data_url(picture: bytes) -> str:
    """An address that holds the picture itself."""
    return "data:image/png;base64," + base64.b64encode(shrunk(picture)).decode()


def image_html(picture: bytes, alt: str, figure: Figure | None = None, hidden: bool = False) -> str:
    """A picture as HTML, with the narrow form of its ``figure`` if that has one."""
    source = ""
    narrow = figure and narrowed(figure)
    if narrow:
        small = png(narrow, _PHONE_DPI)
        # book.css takes a screen of the same width for a phone.
        source = f'<source media="(max-width: 540px)" srcset="{_data_url(small)}">'
    flag = " hidden" if hidden else ""
    image = f'<img alt="{html.escape(alt)}" src="{_data_url(picture)}"{flag}>'
    return f"<picture>{source}{image}</picture>"


def show_picture(picture: bytes, alt: str, page: str, widget: dict[str, Any]) -> None:
    """Display a picture, or the forms of a ``widget`` in its place where they work.

    The HTML for the site's ``page`` travels in metadata that Jupyter ignores.
    """
    forms = widget | {"image/png": base64.b64encode(picture).decode(), "text/plain": alt}
    display(forms, metadata={"image/png": {"width": WIDTH}, "efaa_page": page}, raw=True)

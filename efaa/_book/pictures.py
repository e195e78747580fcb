"""One picture in each of its forms: for Jupyter, for the site, and narrower for a phone."""

import base64
import html
import os
from collections.abc import Mapping
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from efaa._book.phones import narrowed
from efaa._book.plots import png, shrunk

WIDTH = 680  # of a picture on the page, in pixels
DPI, FRAME_DPI, _PHONE_DPI = 150, 120, 170
_PHONE = "(max-width: 540px)"  # as in book.css

if "EFAA_PRINT_DPI" in os.environ:  # pdf.py sets it, since paper shows finer detail than a screen
    DPI = FRAME_DPI = int(os.environ["EFAA_PRINT_DPI"])


def _address(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(shrunk(picture)).decode()


def image_html(picture: bytes, alt: str, narrow: Figure | None = None, hidden: bool = False) -> str:
    """A picture as HTML, with its ``narrow`` form if it has one."""
    source = f'<source media="{_PHONE}" srcset="{_address(png(narrow, _PHONE_DPI))}">' if narrow else ""
    image = f'<img alt="{html.escape(alt)}" src="{_address(picture)}"{" hidden" if hidden else ""}>'
    return f"<picture>{source}{image}</picture>"


def show_forms(picture: bytes, alt: str, other_forms: Mapping[str, Any], **metadata: str) -> None:
    """Display one output that carries a picture and its ``other_forms``, by their media types."""
    forms = {**other_forms, "image/png": base64.b64encode(picture).decode(), "text/plain": alt}
    display(forms, metadata={"image/png": {"width": WIDTH}, **metadata}, raw=True)


def show_picture(figure: Figure, alt: str) -> None:
    """Show a figure, with its alternative text. Its form for the site is in metadata that Jupyter ignores."""
    picture = png(figure, DPI)
    show_forms(picture, alt, {}, efaa_page=image_html(picture, alt, narrowed(figure)))

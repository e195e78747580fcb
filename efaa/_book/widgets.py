"""Sliders that work with a kernel and without one.

One output carries both forms. JupyterLab picks the live widget. The built book picks plain HTML, in which
range inputs choose among pictures that were drawn in advance.
"""

import base64
import html
import io
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from efaa._book.plots import png

Picture = Callable[..., Figure]
_DPI = 110

_SWITCH = (
    "let k = 0;"
    "for (const s of this.querySelectorAll('input')) {"
    " k = k * (Number(s.max) + 1) + Number(s.value);"
    " s.ariaValueText = s.nextElementSibling.textContent = s.dataset.labels.split('\\n')[s.value]; }"
    "this.querySelectorAll('img').forEach((image, i) => image.hidden = i != k);"
)


def _text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def live(picture: Picture, controls: Mapping[str, list[Any]]) -> ipywidgets.VBox:
    """Sliders that call ``picture``. A failure shows under them, as ipywidgets would hide it."""
    sliders = {
        name: ipywidgets.SelectionSlider(
            options=[(_text(value), value) for value in values],
            index=len(values) // 2,
            description=name,
            continuous_update=False,
            style={"description_width": "8em"},
            layout={"width": "28em"},
        )
        for name, values in controls.items()
    }
    image, problem = ipywidgets.Image(layout={"max_width": "min(100%, 720px)"}), ipywidgets.Label()

    def redraw(_: Any = None) -> None:
        try:
            image.value = png(picture(**{name: slider.value for name, slider in sliders.items()}), _DPI)
            problem.value = ""
        except Exception as error:
            problem.value = f"{type(error).__name__}: {error}"
            raise

    for slider in sliders.values():
        slider.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*sliders.values(), problem, image])


def static(picture: Picture, alt: str, controls: Mapping[str, list[Any]], stops: int) -> str:
    """HTML with up to ``stops`` values of each control, both ends included, in every combination."""
    kept = {
        name: [values[k] for k in np.linspace(0, len(values) - 1, min(stops, len(values))).round().astype(int)]
        for name, values in controls.items()
    }
    parts, start = [], 0
    for name, values in kept.items():
        labels, middle = [html.escape(_text(value)) for value in values], len(values) // 2
        start = start * len(values) + middle
        parts.append(
            f'<label><code>{html.escape(name)}</code><input type="range" autocomplete="off" min="0" '
            f'max="{len(values) - 1}" value="{middle}" data-labels="{"&#10;".join(labels)}">'
            f"<output>{labels[middle]}</output></label>"
        )
    for k, setting in enumerate(itertools.product(*kept.values())):
        small, frame = io.BytesIO(), Image.open(io.BytesIO(png(picture(**dict(zip(kept, setting))), _DPI)))
        frame.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
        source = "data:image/png;base64," + base64.b64encode(small.getvalue()).decode()
        parts.append(f'<img alt="{html.escape(alt)}" src="{source}"{"" if k == start else " hidden"}>')
    return f'<div class="efaa-explorer" oninput="{html.escape(_SWITCH)}">{"".join(parts)}</div>'


def explore(picture: Picture, alt: str, *, stops: int = 9, **controls: Iterable[Any]) -> None:
    """Show the figure ``picture(**setting)`` under one slider for each of ``controls``.

    Each control is the sequence of values it can take. The form for the built book keeps ``stops`` of them.
    Drawing it calls ``picture`` at every end of every range, so an error there fails the cell.
    """
    values = {name: np.asarray(list(options)).tolist() for name, options in controls.items()}
    page = static(picture, alt, values, stops)
    display(live(picture, values)._repr_mimebundle_() | {"text/html": page, "text/plain": alt}, raw=True)

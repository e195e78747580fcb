"""The sliders of a figure in a running notebook."""

from typing import Any

import ipywidgets

from efaa._book.pictures import DPI, WIDTH
from efaa._book.plots import png
from efaa._book.sliders import Picture, Sliders


def live(picture: Picture, sliders: Sliders) -> ipywidgets.VBox:
    """Widgets that call ``picture``.

    A line under them says that it is at work, or how it failed.
    """
    status = ipywidgets.Label()
    image = ipywidgets.Image(layout={"max_width": f"min(100%, {WIDTH}px)"})
    widgets: dict[str, Any] = {}

    def redraw(change: Any = None) -> None:
        status.value = "Working out the new figure…"
        setting = {name: widget.value for name, widget in widgets.items()}
        try:
            image.value = png(picture(**setting), DPI)
            status.value = ""
        except BaseException as error:  # ipywidgets would hide it, and an interruption leaves the old figure too
            status.value = f"{type(error).__name__}: {error}"
            raise

    for name, slider in sliders.items():
        widgets[name] = ipywidgets.SelectionSlider(
            options=list(zip(slider.texts, slider.values)),
            index=slider.index,
            description=slider.label,
            continuous_update=False,
            style={"description_width": "11em"},
            layout={"width": "36em"},
        )
        widgets[name].observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*widgets.values(), status, image])

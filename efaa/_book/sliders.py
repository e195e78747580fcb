"""The sliders of a figure, and the HTML in which they work without a kernel."""

import html
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from efaa._base import InputError
from efaa._book.pictures import FRAME_DPI, image_html
from efaa._book.plots import png

# When a slider moves, this script labels each slider, and shows the frame for their combination.
_SHOW_FRAME = """
let frame = 0;
for (const slider of this.querySelectorAll('input')) {
  const label = slider.dataset.labels.split('\\n')[slider.value];
  slider.ariaValueText = label;
  slider.nextElementSibling.textContent = label;
  frame = frame * (Number(slider.max) + 1) + Number(slider.value);
}
this.querySelectorAll('img').forEach((image, k) => image.hidden = k != frame);
"""


class Slider:
    """A control with a ``label`` and the ``values`` it can take.

    It begins at ``start``, or in the middle.

    >>> from efaa import notebook as nb
    >>> slider = nb.Slider("SNR (dB)", range(13), start=4)
    """

    def __init__(self, label: str, values: Iterable[Any], start: Any = None) -> None:
        self.label = label
        self.values = np.asarray(list(values)).tolist()
        self.texts = list(map(_text, self.values))
        if not self.values:
            raise InputError(f"the slider {label!r} needs at least one value")
        if start is None:
            self.index = len(self.values) // 2
        elif _text(start) in self.texts:  # compared as text, so that 0.3 finds 3 * 0.1
            self.index = self.texts.index(_text(start))
        else:
            raise InputError(f"the slider {label!r} cannot start at {start!r}, which is not one of its values")


Picture = Callable[..., Figure]
Sliders = Mapping[str, Slider]  # by the names of the picture's arguments


def _text(value: Any) -> str:
    """What a slider shows for a value."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def frames(picture: Picture, alt: str, sliders: Sliders, stops: int) -> str:
    """HTML with up to ``stops`` values of each slider, both ends included, in every combination."""
    content = ""
    choices = []
    first_frame = 0  # the number of the combination that shows at first
    for slider in sliders.values():
        count = len(slider.values)
        indices = np.linspace(0, count - 1, min(stops, count)).round().astype(int)
        start = abs(indices - slider.index).argmin().item()
        first_frame = first_frame * len(indices) + start
        choices.append([slider.values[k] for k in indices])
        labels = [html.escape(slider.texts[k]) for k in indices]
        content += (
            f'<label><span>{html.escape(slider.label)}</span><input type="range" autocomplete="off" min="0" '
            f'max="{len(labels) - 1}" value="{start}" data-labels="{"&#10;".join(labels)}">'
            f"<output>{labels[start]}</output></label>"
        )
    for frame, combination in enumerate(itertools.product(*choices)):
        figure = picture(**dict(zip(sliders, combination)))
        content += image_html(png(figure, FRAME_DPI), alt, figure, hidden=frame != first_frame)
    return f'<div class="efaa-explorer" oninput="{html.escape(_SHOW_FRAME)}">{content}</div>'

"""A second, narrow form of a figure.

Shrunk to fit a phone, the labels of the first would be too small to read.
"""

import copy
import copyreg
import itertools
import math
import re
from typing import Any

from matplotlib.figure import Figure

from efaa._book.plots import legend_entries

WIDTH = 4.0  # in inches
PANEL_HEIGHT = 2.4
SHORT_LABEL = 22  # two legend entries of this many characters fit side by side


def _rebuild_counter(counter: Any) -> Any:
    """How to copy an ``itertools.count``.

    Only its printed form, such as "count(3, 2)", tells how far it has come.
    """
    arguments = re.findall(r"-?\d+", repr(counter))
    return itertools.count, tuple(map(int, arguments))


# A categorical axis holds such a counter, and Python 3.14 cannot copy it.
copyreg.pickle(itertools.count, _rebuild_counter)


def narrowed(figure: Figure) -> Figure | None:
    """A copy with its panels in one column. There is none for anything but a plain grid."""
    places = [axes.get_subplotspec() for axes in figure.axes]
    if not places or None in places or figure.subfigs or not figure.get_constrained_layout():
        return None
    # pyplot would adopt the copy of one of its figures, and show that too.
    if figure.canvas.manager:
        return None

    try:
        narrow = copy.deepcopy(figure)
    except TypeError:  # it holds something else that cannot be copied, which is no reason to stop its chapter
        return None
    if any(place and place.colspan.start for place in places):  # some panels are side by side
        _stack(narrow, places)
    for axes in narrow.axes:
        bottom, top = axes.get_ylim()
        if axes.get_yscale() == "log" and top > 1000 * bottom:
            axes.minorticks_off()  # they would take half of the time to draw
    legend_lines = _rewrap_legends(narrow)
    narrow.set_size_inches(WIDTH, narrow.get_figheight() + 0.2 * legend_lines)
    return narrow


def _stack(figure: Figure, places: list[Any]) -> None:
    """Put the panels below each other, and give each the labels that it shared with its neighbours."""
    panels = list(dict.fromkeys(places))  # twin axes share a place
    figure.set_figheight(PANEL_HEIGHT * len(panels))
    column = figure.add_gridspec(nrows=len(panels))
    for axes, place in zip(figure.axes, places):
        axes.set_subplotspec(column[panels.index(place)])
        if axes.axison and axes.yaxis.get_label_position() == "left":
            axes.tick_params(labelleft=True, labelbottom=True)
            for neighbour in axes.get_shared_y_axes().get_siblings(axes):
                axes.set_ylabel(axes.get_ylabel() or neighbour.get_ylabel())


def _rewrap_legends(figure: Figure) -> int:
    """Replace the figure's legends by one that fits above it, and return its number of lines.

    The legend of a lone panel moves there too. That panel has lost much of its width, so it
    would cover the curves.
    """
    legends = figure.legends
    figure.legends = []
    inside = figure.axes[0].get_legend()
    if inside and len(figure.axes) == 1:
        legends.append(inside)
        inside.remove()
    drawn = legend_entries(figure)  # a legend's own handle keeps only a part of an error bar
    entries: dict[str, Any] = {}
    for legend in legends:
        for text, handle in zip(legend.texts, legend.legend_handles):
            label = text.get_text()
            entries[label] = drawn.get(label, handle)
    if not entries:
        return 0
    columns = 2 if max(map(len, entries)) <= SHORT_LABEL else 1
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns, columnspacing=1)
    return math.ceil(len(entries) / columns)

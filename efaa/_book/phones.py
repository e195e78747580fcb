"""A second, narrow form of a figure. Shrunk to fit a phone, the labels of the first would be too small to read."""

import ast
import copy
import copyreg
import itertools
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH, PANEL_HEIGHT = 4.0, 2.4  # in inches
SHORT_LABEL = 22  # two legend entries of this many characters fit side by side


def _rebuild_counter(counter: Any) -> Any:
    """How to copy an ``itertools.count``. Only its printed form, such as "count(3, 2)", tells how far it has come."""
    arguments = repr(counter).removeprefix("count(").removesuffix(")")
    return itertools.count, ast.literal_eval(f"({arguments},)")


copyreg.pickle(itertools.count, _rebuild_counter)  # a categorical axis holds one, and Python 3.14 cannot copy it


def narrowed(figure: Figure) -> Figure | None:
    """A copy with its panels in one column. There is none for anything but a plain grid."""
    places = [axes.get_subplotspec() for axes in figure.axes]
    if None in places or figure.subfigs or not figure.get_constrained_layout():
        return None
    if figure.canvas.manager:  # pyplot would adopt the copy of one of its figures, and show that too
        return None

    try:
        narrow = copy.deepcopy(figure)
    except TypeError:  # it holds something else that cannot be copied, which is no reason to stop its chapter
        return None
    panels = list(dict.fromkeys(places))  # twin axes share a place
    height = figure.get_figheight()
    if any(place and place.colspan.start for place in panels):
        height = PANEL_HEIGHT * len(panels)
        column = narrow.add_gridspec(len(panels), 1)
        for axes, place in zip(narrow.axes, places):
            axes.set_subplotspec(column[panels.index(place)])
            _label_alone(axes)
    for axes in narrow.axes:
        if axes.get_yscale() == "log" and axes.get_ylim()[1] > 1000 * axes.get_ylim()[0]:
            axes.minorticks_off()  # they would take half of the time to draw
    narrow.set_size_inches(WIDTH, height + 0.2 * _rewrap_legends(narrow))
    return narrow


def _label_alone(axes: Axes) -> None:
    """Give a panel the labels that it shared with its neighbours."""
    if axes.axison and axes.yaxis.get_label_position() == "left":
        axes.tick_params(labelleft=True, labelbottom=True)
        labels = [neighbour.get_ylabel() for neighbour in axes.get_shared_y_axes().get_siblings(axes)]
        axes.set_ylabel(axes.get_ylabel() or max(labels))


def _rewrap_legends(figure: Figure) -> int:
    """Replace the figure's legends by one that fits above it, and return its number of lines.

    The legend of a lone panel moves there too. That panel has lost much of its width, so it would cover the curves.
    """
    legends = list(figure.legends)
    if len(figure.axes) == 1 and (inside := figure.axes[0].get_legend()):
        legends.append(inside)
        inside.remove()
    drawn = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    keys: dict[str, Any] = {
        text.get_text(): drawn.get(text.get_text(), handle)  # a legend's own handle keeps only a part of an error bar
        for legend in legends
        for text, handle in zip(legend.texts, legend.legend_handles)
    }
    if not keys:
        return 0
    columns = 2 if max(map(len, keys)) <= SHORT_LABEL else 1
    figure.legends.clear()
    figure.legend(list(keys.values()), list(keys), loc="outside upper center", ncols=columns, columnspacing=1)
    return -(-len(keys) // columns)

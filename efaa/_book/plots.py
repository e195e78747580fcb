"""One style for every figure, and the drawing of results."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which readers with any common colour-vision deficiency can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^P*X"
_LINES = {"efaa": "-", "mmse": "--", "ep": "-."}
_LABELS = {"ami": "AMI (bit)", "ber": "BER", "iteration": "Iteration", "snr_db": "SNR (dB)"}
_STYLE: Any = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "figure.facecolor": "white",
    "font.size": 9.5,
    "grid.color": "0.9",
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}


def subplots(panels: int = 1, *, height: float = 3.4, columns: int = 2, **options: Any) -> tuple[Figure, Any]:
    """Switch Matplotlib to the book's style, and return a figure with a flat list of axes.

    ``height`` is that of one row, in inches. ``options`` go to ``Figure.subplots``.
    """
    matplotlib.rcParams.update(_STYLE)
    columns, rows = min(panels, columns), -(-panels // columns)
    figure = Figure(figsize=(7.2, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def draw(axes: Axes, result: xr.Dataset, quantity: str, label: str | None = None, series: int = 0) -> None:
    """Draw ``"ami"`` or ``"ber"`` against the one dimension that is left in ``result``.

    A prediction is a line, whose dashes tell the method. A simulation is markers with 95% intervals, and a
    point without errors is a downward triangle at its upper bound. ``series`` picks the colour and marker.
    """
    (dimension,) = result[quantity].dims
    x, y, colour = result[dimension].values, result[quantity].values, COLOURS[series % len(COLOURS)]
    axes.set(xlabel=_LABELS[str(dimension)], ylabel=_LABELS[quantity])
    if dimension == "iteration":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if quantity == "ber":
        axes.set_yscale("log")
    if "method" in result.attrs:
        shown = np.maximum(y, 1e-300) if quantity == "ber" else y
        axes.plot(x, shown, _LINES[result.method], color=colour, label=label, marker="." if len(x) == 1 else "")
        return
    low, high = result[f"{quantity}_low"].values, result[f"{quantity}_high"].values
    seen = result.errors.values > 0 if quantity == "ber" else np.ones(len(x), bool)
    bars = np.maximum([y - low, high - y], 0)[:, seen]
    marker = _MARKERS[series % len(_MARKERS)]
    axes.errorbar(x[seen], y[seen], bars, fmt=marker, color=colour, mfc="white", elinewidth=0.9, label=label)
    if not seen.all():
        axes.plot(x[~seen], high[~seen], "v", color=colour, markersize=5)


def legend(figure: Figure, series: Sequence[str], methods: Sequence[str]) -> None:
    """Add one legend above a figure: a colour for each of ``series``, and a style for each kind of curve."""
    handles = [
        Line2D([], [], color=COLOURS[k % len(COLOURS)], marker=_MARKERS[k % len(_MARKERS)], mfc="white", label=name)
        for k, name in enumerate(series)
    ]
    kinds = [Line2D([], [], color="0.3", ls=_LINES[method], label=f"predicted, {method}") for method in methods]
    kinds.append(Line2D([], [], color="0.3", ls="", marker="o", mfc="white", label="simulated, 95%"))
    if any(line.get_marker() == "v" for axes in figure.axes for line in axes.lines):
        kinds.append(Line2D([], [], color="0.3", ls="", marker="v", label="no errors: upper bound"))
    figure.legend(handles=handles + kinds, loc="outside upper center", ncols=4)


def overview(*results: xr.Dataset) -> Figure:
    """Plot the AMI and BER of results: against SNR at the last iteration, or against iteration for one SNR."""
    figure, (left, right) = subplots(2)
    for series, result in enumerate(results):
        sweep = result.sizes["snr_db"] > 1
        curve = result.isel(iteration=-1).sortby("snr_db") if sweep else result.isel(snr_db=0)
        label = f"predicted, {result.method}" if "method" in result.attrs else f"simulated, {result.detector}"
        if "errors" in curve and not curve.errors.all():
            label += " (▼ upper bound)"
        draw(left, curve, "ami", label, series)
        draw(right, curve, "ber", label, series)
    where = f"iteration {curve.iteration.item()}" if sweep else f"{curve.snr_db.item():g} dB"
    figure.suptitle(f"{result.n_rx} × {result.n_tx}, {result.modulation.upper()}, {where}", fontsize=10)
    if min(result.ber.min() for result in results) < 1e-9 < max(result.ber.max() for result in results):
        right.set_ylim(1e-9, 1)
    right.legend()
    return figure


def png(figure: Figure, dpi: int) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()

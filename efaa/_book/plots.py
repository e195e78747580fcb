"""One style for every figure, and the drawing of results."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator
from PIL import Image

# Okabe and Ito's palette, which readers with any common colour-vision deficiency can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^P*X"
_LINES = {"efaa": "-", "mmse": "--", "ep": "-."}
_WORDS = {"efaa": "paper's method", "mmse": "MMSE recursion", "ep": "EP recursion", "simulated": "simulated detector"}
_DETECTORS = {
    "bp": "belief propagation",
    "bp-hard": "hard-decision BP",
    "edge-ep": "EP on each edge",
    "ep": "expectation propagation",
    "lmmse": "linear MMSE",
    "zf": "zero forcing",
    "ml": "maximum likelihood",
    "callable": "your detector",
}
_SERIES = {"efaa": 0, "mmse": 1, "simulated": 2, "ep": 3}  # each keeps its colour throughout the book
_LABELS = {"ami": "AMI (bit)", "ber": "BER", "iteration": "Iteration", "snr_db": "SNR (dB)"}
_BOUNDS = {"matched_filter_bound": "matched-filter bound", "two_stream_bound": "two-stream bound"}
_STYLE: Any = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "figure.facecolor": "white",
    "font.size": 10,
    "grid.color": "0.9",
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}


def subplots(
    panels: int = 1,
    *,
    height: float = 3.4,
    columns: int = 2,
    sharex: Any = False,
    sharey: Any = False,
    width_ratios: Any = None,
    height_ratios: Any = None,
    subplot_kw: Any = None,
    gridspec_kw: Any = None,
) -> tuple[Figure, Any]:
    """Switch Matplotlib to the book's style, and return a figure with a flat list of axes.

    ``height`` is that of one row, in inches. The keywords after ``columns`` go to ``Figure.subplots``.

    >>> from efaa import notebook as nb
    >>> figure, (left, right) = nb.subplots(2, sharey=True)
    """
    matplotlib.rcParams.update(_STYLE)
    columns, rows = min(panels, columns), -(-panels // columns)
    figure = Figure(figsize=(6.4, height * rows), layout="constrained")
    grid = {"width_ratios": width_ratios, "height_ratios": height_ratios, "gridspec_kw": gridspec_kw}
    axes = list(np.ravel(figure.subplots(rows, columns, sharex=sharex, sharey=sharey, subplot_kw=subplot_kw, **grid)))
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


class _BetweenPowers(LogFormatterSciNotation):
    """Labels for the minor ticks of a logarithmic axis. One that shows just two powers of ten gains their triples."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = np.log10(self.axis.get_view_interval())  # type: ignore[union-attr]
        digit, power = f"{x:.0e}".split("e")
        if digit == "3" and np.floor(high) - np.ceil(low) == 1:
            return rf"$\mathdefault{{3\times10^{{{int(power)}}}}}$"
        return super().__call__(x, pos)


def draw(axes: Axes, result: xr.Dataset, quantity: str, label: str | None = None, series: int = 0) -> None:
    """Draw ``"ami"`` or ``"ber"`` against the one dimension that is left in ``result``.

    A formula is a line, whose dashes tell the method. A measurement is markers with 95% intervals, and a
    point without errors is a downward triangle at its upper bound. ``series`` picks the colour and marker.

    >>> import efaa, efaa.notebook as nb
    >>> figure, (axes,) = nb.subplots()
    >>> nb.draw(axes, efaa.predict([[1]], [0, 3]).sel(iteration=20), "ber")
    """
    (dimension,) = result[quantity].dims
    x, y, colour = result[dimension].values, result[quantity].values, COLOURS[series % len(COLOURS)]
    axes.set(xlabel=_LABELS[str(dimension)], ylabel=_LABELS[quantity])
    if dimension == "iteration":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if quantity == "ber":
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(_BetweenPowers())
    if _kind(result) != "simulated":
        shown = np.maximum(y, 1e-300) if quantity == "ber" else y
        axes.plot(x, shown, _LINES[result.method], color=colour, label=label, marker="." if len(x) == 1 else "")
        return
    low = result.get(f"{quantity}_low", result[quantity]).values
    high = result.get(f"{quantity}_high", result[quantity]).values
    seen = _was_seen(result) if quantity == "ber" else np.ones(len(x), bool)
    bars = np.maximum([y - low, high - y], 0)[:, seen]
    marker = _MARKERS[series % len(_MARKERS)]
    axes.errorbar(x[seen], y[seen], bars, fmt=marker, color=colour, mfc="white", elinewidth=0.9, label=label)
    if not seen.all():
        axes.plot(x[~seen], high[~seen], "v", color=colour, markersize=5)


def _kind(result: xr.Dataset) -> str:
    """The method of a formula, or "simulated"."""
    method = result.attrs.get("method")
    return method if method in _LINES else "simulated"


def _was_seen(result: xr.Dataset) -> Any:
    """Where a simulation has an estimate of the BER, and not just an upper bound."""
    return result.errors.values > 0 if "errors" in result else (result.ber_low.values > 0) & result.ber.notnull().values


def _draw_bound(axes: Axes, results: Sequence[xr.Dataset]) -> None:
    """Add a bound of the first prediction, if it runs along the SNR. The limits stay.

    That is the matched-filter bound, unless the two-stream bound is visibly higher.
    """
    result = next((result for result in results if "matched_filter_bound" in result), None)
    if result is None or result.matched_filter_bound.dims != ("snr_db",):
        return
    paired = result.get("two_stream_bound", 0)  # a result stored by 0.2.0 has none
    name = "two_stream_bound" if (paired > 1.05 * result.matched_filter_bound).any() else "matched_filter_bound"
    limits = axes.get_ylim()
    axes.plot(result.snr_db, np.maximum(result[name], 1e-300), ":", color="0.35", label=_BOUNDS[name], zorder=1)
    axes.set_ylim(limits)


def _bound_key(figure: Figure) -> list[Line2D]:
    """The legend's entry for points without errors, if the figure has any."""
    if any(line.get_marker() == "v" for axes in figure.axes for line in axes.lines):
        return [Line2D([], [], color=COLOURS[_SERIES["simulated"]], ls="", marker="v", label="no errors: upper bound")]
    return []


def panels(cases: Mapping[str, Sequence[xr.Dataset]], quantity: str, *, lowest: float = 1e-7) -> Figure:
    """Compare predictions with a simulation, in one titled panel for each case.

    Each result has one dimension left, as for :func:`draw`. A BER axis ends at ``lowest``.

    >>> import efaa, efaa.notebook as nb
    >>> figure = nb.panels({"One antenna": [efaa.predict([[1]], [0, 3]).sel(iteration=20)]}, "ami")
    """
    figure, grid = subplots(len(cases), height=3.0 if len(cases) <= 2 else 2.5)
    entries: dict[str, Any] = {}
    for axes, (title, results) in zip(grid, cases.items()):
        for result in results:
            kind = _kind(result)
            draw(axes, result, quantity, _WORDS[kind], _SERIES[kind])
        axes.set_title(title)
        bottom, top = axes.get_ylim()
        if quantity == "ber" and bottom < lowest:
            axes.set_ylim(lowest, 0.6)
        elif top < 10 * bottom:
            axes.set_yscale("linear")
        if quantity == "ber":
            _draw_bound(axes, results)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    labels = sorted(entries, key=lambda label: label in _BOUNDS.values())  # a bound comes last
    keys = [*(entries[label] for label in labels), *_bound_key(figure)]
    figure.legend(handles=keys, loc="outside upper center", ncols=2 if len(keys) > 3 else 3)
    return figure


def overview(*results: xr.Dataset) -> Figure:
    """Plot the AMI and BER of results: against SNR at the last iteration, or against iteration for one SNR.

    >>> import efaa, efaa.notebook as nb
    >>> figure = nb.overview(efaa.predict([[1]], [0, 3]), efaa.simulate([[1]], [0, 3]))
    """
    quantities = ["ami", "ber"] if any("ami" in result for result in results) else ["ber"]
    figure, grid = subplots(len(quantities))
    right = grid[-1]
    curves = []
    for series, result in enumerate(results):
        sweep = result.sizes["snr_db"] > 1
        curve = result.isel(iteration=-1).sortby("snr_db") if sweep else result.isel(snr_db=0)
        curves.append(curve)
        is_simulated = _kind(result) == "simulated"
        label = f"{_DETECTORS[result.detector]}, simulated" if is_simulated else _WORDS[result.method]
        if is_simulated and not _was_seen(curve).all():
            label += " (▼ upper bound)"
        for axes, quantity in zip(grid, quantities):
            if quantity in curve:
                draw(axes, curve, quantity, label, series)
    where = f"iteration {curve.iteration.item()}" if sweep else f"{curve.snr_db.item():g} dB"
    figure.suptitle(f"{result.n_rx} × {result.n_tx}, {result.modulation.upper()}, {where}", fontsize=10)
    lowest = min([1e-9, *(float(curve.ber_high.min()) / 10 for curve in curves if _kind(curve) == "simulated")])
    if min(result.ber.min() for result in results) < lowest < max(result.ber.max() for result in results):
        right.set_ylim(lowest, 1)
    _draw_bound(right, curves)
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def waterfalls(snr_db: Any, rates: Any, target: float) -> Figure:
    """Plot the block error ``rates`` of each user, shaped (snr_db, user), with their mean and a level line at a target.

    >>> from efaa import notebook as nb
    >>> figure = nb.waterfalls([0, 3], [[0.9, 0.5], [0.2, 0.01]], target=0.1)
    """
    figure, (axes,) = subplots()
    by_user = np.maximum(np.asarray(rates).T, 1e-300)
    for user, curve in enumerate(by_user if len(by_user) > 1 else []):
        has_a_colour = len(by_user) < len(COLOURS)
        style = {"color": COLOURS[user], "label": f"user {user}"} if has_a_colour else {"color": "0.7"}
        if not has_a_colour and user == by_user.sum(axis=1).argmax():
            style = {"color": COLOURS[1], "label": f"user {user}, the worst of {len(by_user)}"}
        axes.plot(snr_db, curve, lw=1, **style)
    axes.plot(snr_db, by_user.mean(axis=0), "k--", label="all blocks")
    axes.axhline(target, color="0.35", ls=":", label="target")
    axes.set(xlabel=_LABELS["snr_db"], ylabel="Block error rate", yscale="log", ylim=(min(target / 10, 1e-3), 1.2))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def png(figure: Figure, dpi: int) -> bytes:
    """Render a figure. ``savefig`` gives the same pixels, but takes longer, since it draws the figure twice."""
    buffer, own_canvas, own_dpi = io.BytesIO(), figure.canvas, figure.dpi
    try:
        figure.set_dpi(dpi)
        FigureCanvasAgg(figure).print_png(buffer)
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(own_canvas)
    return buffer.getvalue()


def shrunk(picture: bytes) -> bytes:
    """A PNG with a small palette, which suits a plot and takes a third of the space."""
    buffer = io.BytesIO()
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return buffer.getvalue()

"""One style for every figure, and the drawing of results."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator
from PIL import Image

# Okabe and Ito's palette, which readers with any common colour-vision deficiency can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^P*X"
_LINES = {"efaa": "-", "mmse": "--", "ep": "-."}
_TITLES = {"efaa": "paper's method", "mmse": "MMSE recursion", "ep": "EP recursion", "simulated": "simulated detector"}
# Each source keeps its colour throughout the book.
_SERIES = {"efaa": 0, "mmse": 1, "simulated": 2, "ep": 3}
_LABELS = {"ami": "AMI (bit)", "ber": "BER", "iteration": "Iteration", "snr_db": "SNR (dB)"}
_TINY = 1e-300  # it stands for 0 on a logarithmic axis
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
) -> tuple[Figure, Any]:
    """Switch Matplotlib to the book's style, and return a figure with a flat list of axes.

    ``height`` is that of one row, in inches. The keywords after ``columns`` go to
    ``Figure.subplots``.

    >>> from efaa import notebook as nb
    >>> figure, (left, right) = nb.subplots(2, sharey=True)
    """
    matplotlib.rcParams.update(_STYLE)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(6.4, height * rows), layout="constrained")
    figure.subplots(rows, min(panels, columns), sharex=sharex, sharey=sharey, width_ratios=width_ratios)
    for spare in figure.axes[panels:]:
        spare.remove()
    return figure, figure.axes


class _BetweenPowers(LogFormatterSciNotation):
    """Labels for the minor ticks of a logarithmic axis.

    An axis that shows just two powers of ten is also labelled at three times a power.
    """

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = np.log10(self.axis.get_view_interval())  # type: ignore[union-attr]
        digit, power = f"{x:.0e}".split("e")
        if digit == "3" and np.floor(high) - np.ceil(low) == 1:
            return rf"$\mathdefault{{3\times10^{{{int(power)}}}}}$"
        return super().__call__(x, pos)


def draw(axes: Axes, result: xr.Dataset, quantity: str, label: str | None = None, series: int = 0) -> None:
    """Draw ``"ami"`` or ``"ber"`` against the one dimension that is left in ``result``.

    A formula is a line, whose dashes tell the method. A measurement is markers with 95%
    intervals, and a point without errors is a downward triangle at its upper bound. ``series``
    picks the colour and marker.

    >>> import efaa, efaa.notebook as nb
    >>> figure, (axes,) = nb.subplots()
    >>> nb.draw(axes, efaa.predict([[1]], [0, 3]).sel(iteration=20), "ber")
    """
    (dimension,) = result[quantity].dims
    x = result[dimension].values
    y = result[quantity].values
    colour = COLOURS[series % len(COLOURS)]
    axes.set(xlabel=_LABELS[str(dimension)], ylabel=_LABELS[quantity])
    if dimension == "iteration":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if quantity == "ber":
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(_BetweenPowers())

    if _source(result) != "simulated":
        if quantity == "ber":
            y = np.maximum(y, _TINY)
        marker = "." if len(x) == 1 else ""
        axes.plot(x, y, _LINES[result.method], color=colour, label=label, marker=marker)
        return

    low = result.get(f"{quantity}_low", y)  # a measured prediction has no interval for its AMI
    high = result.get(f"{quantity}_high", y)
    bars = np.maximum([y - low, high - y], 0)
    seen = _has_errors(result) if quantity == "ber" else np.full(len(x), True)
    marker = _MARKERS[series % len(_MARKERS)]
    axes.errorbar(x[seen], y[seen], bars[:, seen], fmt=marker, color=colour, mfc="white", elinewidth=0.9, label=label)
    if not seen.all():
        axes.plot(x[~seen], high[~seen], "v", color=colour, markersize=5)


def _source(result: xr.Dataset) -> str:
    """The method of a formula, or "simulated"."""
    method = result.attrs.get("method")
    return method if method in _LINES else "simulated"


def _has_errors(result: xr.Dataset) -> Any:
    """Where a simulation has an estimate of the BER, and not just an upper bound."""
    if "errors" in result:
        return result.errors.values > 0
    return (result.ber_low.values > 0) & np.isfinite(result.ber.values)


def _draw_bound(axes: Axes, results: Sequence[xr.Dataset]) -> None:
    """Add a bound of the first result that has one along the SNR. The limits of the axes stay.

    That is the matched-filter bound, unless the two-stream bound is visibly higher.
    """
    for result in results:
        bound = result.get("matched_filter_bound")
        if bound is None or bound.dims != ("snr_db",):
            continue
        label = "matched-filter bound"
        # A result stored by 0.2.0 has no two-stream bound.
        if np.any(result.get("two_stream_bound", 0) > 1.05 * bound):
            bound = result.two_stream_bound
            label = "two-stream bound"
        axes.set_ylim(axes.get_ylim())
        axes.plot(result.snr_db, bound, ":", color="0.35", label=label, zorder=1)
        return


def legend_entries(figure: Figure) -> dict[str, Any]:
    """Everything that has a label in any panel of a figure, by that label."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    return entries


def panels(cases: Mapping[str, Sequence[xr.Dataset]], quantity: str, *, lowest: float = 1e-7) -> Figure:
    """Compare predictions with a simulation, in one titled panel for each case.

    Each result has one dimension left, as for :func:`draw`. A BER axis ends at ``lowest``.

    >>> import efaa, efaa.notebook as nb
    >>> figure = nb.panels({"One antenna": [efaa.predict([[1]], [0, 3]).sel(iteration=20)]}, "ami")
    """
    figure, grid = subplots(len(cases), height=3.0 if len(cases) <= 2 else 2.5)
    for axes, (title, results) in zip(grid, cases.items()):
        axes.set_title(title)
        for result in results:
            source = _source(result)
            draw(axes, result, quantity, label=_TITLES[source], series=_SERIES[source])
        bottom, top = axes.get_ylim()
        if quantity == "ber" and bottom < lowest:
            axes.set_ylim(lowest, 0.6)
        elif top < 10 * bottom:
            axes.set_yscale("linear")
        if quantity == "ber":
            _draw_bound(axes, results)

    # The bounds come last in the legend.
    handles = sorted(legend_entries(figure).values(), key=lambda handle: "bound" in handle.get_label())
    if any(line.get_marker() == "v" for axes in grid for line in axes.lines):
        colour = COLOURS[_SERIES["simulated"]]
        handles.append(Line2D([], [], color=colour, ls="", marker="v", label="no errors: upper bound"))
    figure.legend(handles=handles, loc="outside upper center", ncols=2 if len(handles) > 3 else 3)
    return figure


def overview(*results: xr.Dataset) -> Figure:
    """Plot the AMI and BER of results: against SNR at the last iteration, or against iteration for one SNR.

    >>> import efaa, efaa.notebook as nb
    >>> figure = nb.overview(efaa.predict([[1]], [0, 3]), efaa.simulate([[1]], [0, 3]))
    """
    # The detectors load Numba, which no other plot needs.
    from efaa._detectors.detect import title_of

    has_ami = any("ami" in result for result in results)
    figure, grid = subplots(2 if has_ami else 1)
    ber_axes = grid[-1]
    curves = []
    lowest = 1e-9  # a formula may fall much further than any measurement
    for series, result in enumerate(results):
        if result.sizes["snr_db"] > 1:
            curve = result.isel(iteration=-1).sortby("snr_db")
            where = f"iteration {curve.iteration.item()}"
        else:
            curve = result.isel(snr_db=0)
            where = f"{curve.snr_db.item():g} dB"
        source = _source(curve)
        label = _TITLES[source]
        if source == "simulated":
            label = f"{title_of(curve.detector)}, simulated"
            if not _has_errors(curve).all():
                label += " (▼ upper bound)"
            lowest = min(lowest, float(curve.ber_high.min()) / 10)
        if "ami" in curve:
            draw(grid[0], curve, "ami", label, series)
        draw(ber_axes, curve, "ber", label, series)
        curves.append(curve)

    figure.suptitle(f"{result.n_rx} × {result.n_tx}, {result.modulation.upper()}, {where}", fontsize=10)
    every_ber = np.concatenate([result.ber for result in results], axis=None)
    if np.any(every_ber < lowest) and np.any(every_ber > lowest):
        ber_axes.set_ylim(lowest, 1)
    _draw_bound(ber_axes, curves)
    figure.legend(*ber_axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def waterfalls(snr_db: Any, rates: Any, target: float) -> Figure:
    """Plot the block error ``rates`` of each user, which are shaped (snr_db, user).

    A dashed line is their mean, and a level line marks the ``target``. A curve ends where its rate is 0.

    >>> from efaa import notebook as nb
    >>> figure = nb.waterfalls([0, 3], [[0.9, 0.5], [0.2, 0.01]], target=0.1)
    """
    figure, (axes,) = subplots()
    by_user = np.asarray(rates).T
    users = len(by_user)
    worst = by_user.sum(axis=1).argmax()
    for user, curve in enumerate(by_user):
        if users == 1:
            break  # the curve of all blocks is that user's
        if users < len(COLOURS):
            axes.plot(snr_db, curve, lw=1, color=COLOURS[user], label=f"user {user}")
        elif user == worst:
            axes.plot(snr_db, curve, lw=1, color=COLOURS[1], label=f"user {user}, the worst of {users}")
        else:
            axes.plot(snr_db, curve, lw=1, color="0.7")
    axes.plot(snr_db, by_user.mean(axis=0), "k--", label="all blocks")
    axes.axhline(target, color="0.35", ls=":", label="target")
    axes.set(xlabel="SNR (dB)", ylabel="Block error rate")
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(min(target / 10, 1e-3), 1.2)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def png(figure: Figure, dpi: int) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def shrunk(picture: bytes) -> bytes:
    """A PNG with a small palette, which suits a plot and takes a third of the space."""
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    buffer = io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return buffer.getvalue()

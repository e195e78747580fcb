"""The function ``plot`` of a listing. It describes a panel, which ``plots.js`` draws."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
MOST_POINTS = 10_000
LOWEST_DECADE = -12


class Figure:
    """The curves of one run, on one pair of axes."""

    def __init__(self) -> None:
        self.curves: list[tuple[Any, Any, str]] = []
        self.xlabel = "x"
        self.ylabel = "y"
        self.log = False

    def plot(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        label: str = "",
        xlabel: str = "",
        ylabel: str = "",
        log: bool = False,
    ) -> None:
        """Add a curve. With ``log=True``, the y axis is logarithmic, for error rates."""
        if np.iscomplexobj(x) or np.iscomplexobj(y):
            raise ValueError("plot needs real numbers; take .real, .imag or abs()")
        x = np.array(x, float)
        y = np.array(y, float)
        if x.ndim != 1 or x.shape != y.shape:
            raise ValueError(
                f"plot needs one y for each x; got the shapes {x.shape} and {y.shape}"
            )
        if len(x) > MOST_POINTS or len(self.curves) == len(COLOURS):
            raise ValueError(
                f"plot draws up to {len(COLOURS)} curves of {MOST_POINTS:,} points"
            )
        drawable = (abs(x) < 1e300) & (abs(y) < 1e300)  # neither infinite nor NaN
        if not drawable.any():
            raise ValueError("plot got no point whose x and y are both finite")
        curves = [*self.curves, (x[drawable], y[drawable], str(label))]
        heights = np.concatenate([y for _, y, _ in curves])
        if (log or self.log) and not 0 <= heights.min() <= heights.max() <= 1:
            raise ValueError("with log=True, every y must lie between 0 and 1")
        self.curves = curves
        self.xlabel = str(xlabel) or self.xlabel
        self.ylabel = str(ylabel) or self.ylabel
        self.log = bool(log) or self.log

    def panel(self) -> dict[str, Any]:
        """The figure, in the form that ``plots.js`` takes."""
        series = []
        for (x, y, label), colour in zip(self.curves, COLOURS):
            style = {"label": label, "colour": colour, "dots": len(x) == 1}
            series.append({"x": x.tolist(), "y": y.tolist(), **style})
        all_x = np.concatenate([x for x, _, _ in self.curves])
        all_y = np.concatenate([y for _, y, _ in self.curves])
        return {
            "series": series,
            "xlim": _limits(all_x),
            "ylim": _log_limits(all_y) if self.log else _limits(all_y),
            "xlabel": self.xlabel,
            "ylabel": self.ylabel,
            "log": self.log,
        }


def _limits(values: Any) -> list[float]:
    """The ends of an axis, far enough apart for its ticks to have different labels."""
    low = float(values.min())
    high = float(values.max())
    least_width = max(1e-6, 1e-3 * abs(high))
    if high - low < least_width:
        return [low - least_width, high + least_width]
    return [low, high]


def _log_limits(values: Any) -> list[float]:
    """From a power of ten up to 1."""
    smallest = values[values > 0].min(initial=0.1)
    decade = max(np.floor(np.log10(smallest)), LOWEST_DECADE)
    return [float(10**decade), 1.0]

"""What the public functions hand back: datasets, intervals and warnings."""

import math
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from efaa import __version__
from efaa._base.checks import Array

if TYPE_CHECKING:
    from xarray import Dataset
else:
    Dataset = Any  # a design returns no dataset, and so saves the second that xarray takes to load

FORMAT_VERSION = 1
AXES = ("snr_db", "iteration", "stream")

Arrays = dict[str, Array]  # the axes and the variables of a result, by name
Attrs = dict[str, Any]  # the settings that it records


class Interval(NamedTuple):
    """A measured error rate, of bits or of blocks, and its 95% limits."""

    ber: float
    low: float
    high: float

    @property
    def relative_error(self) -> float:
        """The half-width of the interval, over the estimate."""
        return (self.high - self.low) / (2 * self.ber) if self.ber else math.inf

    def __str__(self) -> str:
        return f"{self.ber:.2e} ({self.low:.2e} to {self.high:.2e})" if self.low else f"less than {self.high:.1e}"

    def confirms(self, predicted: float) -> bool:
        """Whether the whole interval is within a factor of two of a predicted rate."""
        return predicted / 2 <= self.low and self.high <= 2 * predicted

    def refutes(self, predicted: float) -> bool:
        """Whether none of it is."""
        return self.high < predicted / 2 or 2 * predicted < self.low

    def against(self, target: float) -> Literal["met", "missed", "undecided"]:
        """Whether the whole interval is on one side of the target."""
        if self.high <= target:
            return "met"
        return "missed" if self.low > target else "undecided"


def stamped(attrs: Mapping[str, Any]) -> Attrs:
    """Add the versions to a result's settings."""
    return {**attrs, "efaa_version": __version__, "numpy_version": np.__version__, "format_version": FORMAT_VERSION}


def as_dataset(arrays: Mapping[str, Any], attrs: Attrs) -> Dataset:
    """The result as users get it. An array runs along the ``AXES``, unless it comes in a pair with its own."""
    import xarray as xr

    variables = dict(arrays)
    for name, values in arrays.items():
        if isinstance(values, np.ndarray) and name not in AXES:
            axes = ("snr_db", "stream" if name.startswith("stream_") else "iteration")
            variables[name] = axes[: values.ndim], values
    return xr.Dataset(variables, attrs=attrs)


def stacked(rows: Sequence[Mapping[str, Any]]) -> Arrays:
    """The variables of a result, from their values at each SNR."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def listed(snr_db: Iterable[float]) -> str:
    """Some SNRs, as a warning names them."""
    return ", ".join(f"{point:.4g}" for point in snr_db)


def warn(*messages: str, category: type[Warning] = UserWarning) -> None:
    """Give a public function's warnings. They point to the user's own line, even if one of ours called the function."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("efaa.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    for message in messages:
        warnings.warn(message, category, stacklevel=level)

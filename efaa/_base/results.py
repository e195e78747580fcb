"""The result of ``predict``, ``simulate`` and ``simulate_rare``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from efaa import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def listed(snr_db: Iterable[float]) -> str:
    """Some SNRs, as a warning names them."""
    return ", ".join(f"{point:.4g}" for point in snr_db)


def stamped(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Add the versions to a result's parameters."""
    return {**attrs, "efaa_version": __version__, "numpy_version": np.__version__, "format_version": FORMAT_VERSION}


@dataclass(frozen=True)
class Sweep:
    """A result as plain arrays, which the command line prints without the second it takes to load xarray."""

    snr_db: NDArray[Any]
    variables: Mapping[str, NDArray[Any]]  # shaped (snr_db, iteration) or (snr_db,)
    attrs: Mapping[str, Any]
    stream_ber: NDArray[Any] | None = None  # shaped (snr_db, stream), if it was asked for

    @classmethod
    def from_dataset(cls, result: "xr.Dataset") -> "Sweep":
        """The arrays of a result."""
        variables = {str(name): result[name].values for name in result}
        stream_ber = variables.pop("stream_ber", None)
        return cls(result.snr_db.values, variables, result.attrs, stream_ber)

    @property
    def coords(self) -> dict[str, NDArray[Any]]:
        """The SNRs, and the iterations counted from 1. ``simulate_rare`` holds only the last."""
        iterations = np.arange(1, self.attrs["iterations"] + 1)
        return {"snr_db": self.snr_db, "iteration": iterations[-self.variables["ber"].shape[1] :]}

    def dataset(self) -> "xr.Dataset":
        """The result as users get it."""
        import xarray as xr

        data = {name: (list(self.coords)[: values.ndim], values) for name, values in self.variables.items()}
        result = xr.Dataset(data, self.coords, self.attrs)
        if self.stream_ber is not None:
            result.coords["stream"] = np.arange(self.stream_ber.shape[1])
            result["stream_ber"] = ("snr_db", "stream"), self.stream_ber
        return result

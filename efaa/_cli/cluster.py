"""Simulating here, or on the Dask cluster that ``--scheduler`` names."""

import warnings
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import efaa
from efaa._base.extras import require

if TYPE_CHECKING:
    import xarray as xr


def simulate(channel: Any, snr_db: list[float], *, scheduler: str | None = None, **options: Any) -> "xr.Dataset":
    """:func:`efaa.simulate`, with the address of a scheduler in place of an executor."""
    if scheduler is None:
        return efaa.simulate(channel, snr_db, **options)
    require("dask", "distributed")
    from distributed import Client, KilledWorker

    try:
        with Client(scheduler, timeout=10, set_as_default=False) as client:
            threads = sum(client.nthreads().values())
            if not threads:
                warnings.warn(f"the cluster at {scheduler} has no workers yet; waiting for one", stacklevel=1)
            options.setdefault("workers", max(threads, 1))
            return efaa.simulate(channel, snr_db, executor=client.get_executor(pure=False), **options)
    except (KilledWorker, CancelledError, RuntimeError) as error:
        raise OSError(f"the cluster at {scheduler} failed: {error!r}") from None

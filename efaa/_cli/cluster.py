"""Simulating here, or on the Dask cluster that ``--scheduler`` names."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import efaa
from efaa._base.extras import require
from efaa._base.progress import progress_bar

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    channel: Any, snr_db: list[float], *, rare: bool = False, scheduler: str | None = None, **options: Any
) -> "xr.Dataset":
    """:func:`efaa.simulate` or :func:`efaa.simulate_rare`, with the address of a scheduler in place of an executor."""
    function = efaa.simulate_rare if rare else efaa.simulate
    if scheduler is None:
        return function(channel, snr_db, **options)
    require("dask", "distributed")
    from distributed import KilledWorker

    try:
        with _connected(scheduler, options.get("progress")) as client:
            threads = sum(client.nthreads().values())
            if not threads:
                warnings.warn(f"the cluster at {scheduler} has no workers yet; waiting for one", stacklevel=1)
            options.setdefault("workers", max(threads, 1))
            return function(channel, snr_db, executor=client.get_executor(pure=False), **options)
    except (KilledWorker, ConnectionError, RuntimeError, ImportError, AttributeError) as error:
        cause = str(error) if isinstance(error, ConnectionError) else f"{error!r}; is this efaa on every machine?"
        saved = "the same command resumes" if options.get("checkpoint") else "nothing was saved"
        raise OSError(f"the cluster at {scheduler} failed: {cause} ({saved})") from None


@contextmanager
def _connected(scheduler: str, progress: bool | None) -> Iterator[Any]:
    """A client that keeps its tracebacks to itself, and does not wait long for a dead scheduler to say goodbye."""
    from distributed import Client

    logging.disable(logging.CRITICAL)
    try:
        with progress_bar(progress, "connecting"):
            client = Client(scheduler, timeout=10, set_as_default=False)
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=2)
    finally:
        logging.disable(logging.NOTSET)

"""Joining the Dask cluster that ``--scheduler`` names."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from efaa._base.extras import require
from efaa._base.progress import progress_bar


@contextmanager
def joined(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options of a simulation, with an executor in place of the address of any ``scheduler``."""
    options = dict(options)
    if (scheduler := options.pop("scheduler", None)) is None:
        yield options
        return
    require("dask", "distributed")
    from distributed import KilledWorker

    try:
        with _connected(scheduler, options.get("progress")) as client:
            threads = sum(client.nthreads().values())
            if not threads:
                warnings.warn(f"the cluster at {scheduler} has no workers yet; waiting for one", stacklevel=1)
            yield {"workers": max(threads, 1), "executor": client.get_executor(pure=False)} | options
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

"""``--scheduler``: running on a Dask cluster."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from efaa._base import InputError, check, progress_bar, warn


@contextmanager
def cluster(flags: Namespace) -> Iterator[dict[str, Any]]:
    """The flags as keywords, with an ``executor`` and a number of ``workers`` if they name a cluster."""
    if "scheduler" not in flags:
        yield vars(flags)
        return
    check.require("dask", "distributed")
    from distributed import KilledWorker

    logging.disable(logging.CRITICAL)  # the client would print its own tracebacks
    try:
        client = _connect(flags)
        try:
            threads = sum(client.nthreads().values())
            if not threads:
                warn(f"the cluster at {flags.scheduler} has no workers yet; waiting for one")
            yield {"executor": client.get_executor(pure=False), "workers": max(threads, 1)} | vars(flags)
        finally:
            with suppress(Exception):
                client.close(timeout=2)  # a dead scheduler would keep us waiting
    except (KilledWorker, ConnectionError, RuntimeError, ImportError, AttributeError) as error:
        cause = str(error) if isinstance(error, ConnectionError) else f"{error!r}; is this efaa on every machine?"
        saved = "the same command resumes" if "checkpoint" in flags else "nothing was saved"
        raise OSError(f"the cluster at {flags.scheduler} failed: {cause} ({saved})") from None
    finally:
        logging.disable(logging.NOTSET)


def _connect(flags: Namespace) -> Any:
    from distributed import Client

    try:
        with progress_bar(flags.progress, "connecting"):
            return Client(flags.scheduler, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler must be an address such as tcp://head:8786: {error}") from None

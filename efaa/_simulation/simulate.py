"""Monte Carlo simulation: handing out batches, stopping early, and saving progress."""

import os
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from efaa._base import checks as check
from efaa._base.results import Sweep, stamped
from efaa._base.threads import core_count, serial_blas
from efaa._detectors.choose import choose_detector
from efaa._link.channels import Ensemble, Rayleigh
from efaa._simulation import checkpoint as _checkpoint
from efaa._simulation.checkpoint import Progress
from efaa._simulation.experiment import Experiment
from efaa._simulation.tally import Tally

SAVE_SECONDS = 2.0


def simulate(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    detector: str = "bp",
    damping: float | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    min_errors: int | None = 1000,
    max_vectors: int = 10_000,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Measure a detector's BER and AMI at every iteration.

    Parameters
    ----------
    channel
        A :class:`Rayleigh`, a matrix (rx, tx), or a stack (draw, rx, tx). Each vector gets a fresh draw, or
        a matrix picked at random from the stack.
    snr_db, iterations, modulation, snr_definition
        As in :func:`predict`.
    detector
        ``"bp"`` is the paper's belief propagation, and ``"bp-hard"`` its variant that passes scaled hard
        decisions (BPSK and QPSK). ``"ep"`` is expectation propagation. ``"lmmse"`` and ``"ml"`` (up to 20
        bits a vector) have one iteration.
    damping
        The weight of the old message, from 0 to below 1. By default it is 0, and 0.9 for ``"ep"``.
    seed
        One seed gives one result, whatever the workers, the executor or the other SNRs.
    min_errors, max_vectors
        An SNR ends after the batch in which the last iteration reaches ``min_errors`` bit errors, or at
        ``max_vectors``. With ``min_errors=None`` exactly ``max_vectors`` are run.
    workers
        The number of threads, by default one a core. With ``executor``, the tasks it can run at once.
    progress
        Whether to show a bar on standard error. By default it shows on a terminal only.
    checkpoint
        A file in which progress is saved every two seconds. The same call resumes from it, and a call with
        larger ``min_errors`` or ``max_vectors`` extends it, with exactly the result of an unbroken run.
    executor
        A :class:`concurrent.futures.Executor` to run the batches on. It is left open.

    Returns
    -------
    xarray.Dataset
        ``ber``, ``ami``, their 95% limits ``ber_low``, ``ber_high``, ``ami_low`` and ``ami_high``, and the
        counts ``errors`` and ``bits``, all over ``(snr_db, iteration)``. The limits treat the vector, not
        the bit, as the trial. With no errors, ``ber`` is 0 and ``ber_high`` is the figure to quote.

    Examples
    --------
    >>> result = simulate([[1]], 0, modulation="bpsk", iterations=1, min_errors=None, max_vectors=100_000)
    >>> result.ber_low.item() < 0.0786496 < result.ber_high.item()
    True
    """
    ensemble, points = Ensemble(channel), check.snr_points(snr_db)
    chosen = choose_detector(detector, ensemble.n_tx, modulation=modulation, iterations=iterations, damping=damping)
    noises = ensemble.noise_variance(points, chosen.symbols, snr_definition)
    experiment = Experiment(ensemble, chosen, check.integer("seed", seed, 0))
    enough = float("inf") if min_errors is None else check.integer("min_errors", min_errors)
    max_vectors = check.integer("max_vectors", max_vectors)
    workers = core_count() if workers is None else check.integer("workers", workers, 1, 100_000)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None; got {executor!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path or None; got {checkpoint!r}")
    attrs = ensemble.attrs | {
        "detector": chosen.name,
        "modulation": chosen.symbols.name,
        "iterations": chosen.iterations,
        "damping": chosen.damping,
        "snr_definition": snr_definition,
        "seed": experiment.seed,
    }
    identity = attrs | {"snr_db": points.tolist()}
    path = None if checkpoint is None else Path(checkpoint).expanduser().resolve()
    state = [Progress(Tally.empty(chosen.iterations)) for _ in points]
    if path and path.exists():
        state = _checkpoint.load(path, identity)
        if any(point.tally.vectors > max_vectors or point.earlier_errors >= enough for point in state):
            raise ValueError(
                f"checkpoint {path} has gone past max_vectors={max_vectors} or min_errors={min_errors}. "
                "It is left as it is; ask for as much as before, or give another path"
            )

    rows, saved_at = [], 0.0
    with ExitStack() as stack:
        if path:
            _checkpoint.save(path, identity, state)  # an unwritable path fails now, not after the work
            stack.callback(_checkpoint.save, path, identity, state)
        stack.enter_context(serial_blas())
        pool = executor or stack.enter_context(ThreadPoolExecutor(workers))
        hidden = None if progress is None else not progress
        bar = stack.enter_context(tqdm(total=len(points) * max_vectors, unit=" vectors", disable=hidden, leave=False))
        for k, noise in enumerate(noises):
            tally = state[k].tally
            starts = range(tally.vectors, max_vectors, experiment.batch_size)
            bar.set_description(f"{points[k]:g} dB", refresh=False)
            with closing(_in_order(pool, workers, experiment, noise, starts, 16 if executor else 1)) as batches:
                while (errors := int(tally.errors[-1])) < enough and (batch := next(batches, None)):
                    tally += batch
                    if batch.vectors == experiment.batch_size:
                        state[k] = Progress(tally, errors)
                    if path and time.monotonic() - saved_at > SAVE_SECONDS:
                        _checkpoint.save(path, identity, state)
                        saved_at = time.monotonic()
                    bar.update(k * max_vectors + tally.vectors - bar.n)
            rows.append(tally.summary(experiment.width))
    limits = {"min_errors": "none" if min_errors is None else enough, "max_vectors": max_vectors}
    variables = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Sweep(points, variables, stamped(attrs | limits)).dataset()


def _in_order(
    pool: Executor, workers: int, experiment: Experiment, noise: float, starts: range, most: int
) -> Generator[Tally, None, None]:
    """Yield each batch's tally in order, running a little ahead.

    The lead, and the batches in a task (up to ``most``), grow with the work done, so that an early stop
    wastes little and a long run keeps every worker busy.
    """
    pending: deque[Future[list[Tally]]] = deque()
    sent = received = 0
    try:
        while pending or sent < len(starts):
            while sent < len(starts) and len(pending) < workers + min(received // 2, workers):
                size = min(1 + sent // (4 * workers), most)
                part = range(starts[sent], min(starts[sent] + size * starts.step, starts.stop), starts.step)
                pending.append(pool.submit(experiment.run, noise, part))
                sent += len(part)
            yield from pending[0].result()
            pending.popleft()
            received += 1
    finally:
        for future in pending:
            future.cancel()

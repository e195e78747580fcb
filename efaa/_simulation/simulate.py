"""Monte Carlo simulation: batch after batch at each SNR, until there are enough."""

import os
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from efaa._base import checks as check
from efaa._base.results import Sweep, stamped
from efaa._detectors.choose import choose_detector
from efaa._link.channels import Ensemble, Rayleigh
from efaa._simulation.checkpoint import Checkpoint, Progress
from efaa._simulation.experiment import Experiment
from efaa._simulation.limits import Limits
from efaa._simulation.tally import Tally
from efaa._simulation.workers import Workers, hired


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
    limits = Limits.checked(min_errors, max_vectors)
    attrs = ensemble.attrs | chosen.attrs | {"snr_definition": snr_definition, "seed": experiment.seed}

    summaries = []
    with (
        hired(workers, executor) as pool,
        Checkpoint(checkpoint, attrs | {"snr_db": points.tolist()}, limits) as saved,
        _progress_bar(progress, total=len(points) * limits.max_vectors) as bar,
    ):
        run = _Run(experiment, limits, pool, saved, bar)
        for point, noise_variance in enumerate(noises):
            bar.set_description(f"{points[point]:g} dB", refresh=False)
            summaries.append(run.measure(point, noise_variance).summary(experiment.width))

    variables = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
    return Sweep(points, variables, stamped(attrs | limits.attrs)).dataset()


def _progress_bar(wanted: bool | None, total: int) -> tqdm:
    hidden = None if wanted is None else not wanted  # with None, tqdm shows on a terminal only
    return tqdm(total=total, unit=" vectors", disable=hidden, leave=False)


@dataclass(frozen=True)
class _Run:
    """A simulation under way."""

    experiment: Experiment
    limits: Limits
    workers: Workers
    checkpoint: Checkpoint
    bar: tqdm

    def measure(self, point: int, noise_variance: float) -> Tally:
        """Carry SNR number ``point`` on from its checkpoint until it reaches a limit."""
        tally = self.checkpoint.points[point].tally
        if self.limits.enough(tally.last_errors):
            return tally
        batch_size, max_vectors = self.experiment.batch_size, self.limits.max_vectors
        starts = range(tally.vectors, max_vectors, batch_size)
        with closing(self.workers.in_order(partial(self.experiment.run, noise_variance), starts)) as batches:
            for batch in batches:
                earlier_errors = tally.last_errors
                tally += batch
                if batch.vectors == batch_size:  # a longer run could not continue from part of a batch
                    self.checkpoint.record(point, Progress(tally, earlier_errors))
                self.bar.update(point * max_vectors + tally.vectors - self.bar.n)
                if self.limits.enough(tally.last_errors):
                    break
        return tally

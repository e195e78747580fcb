"""Monte Carlo simulation: batch after batch at each SNR, until there are enough."""

import os
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.progress import Bar, progress_bar
from efaa._base.results import Sweep, stamped
from efaa._detectors.choose import choose_detector
from efaa._link.channels import Ensemble, Rayleigh, snr_definition_named
from efaa._simulation.checkpoint import Checkpoint, Progress
from efaa._simulation.convergence import warn_if_unsettled
from efaa._simulation.experiment import Experiment
from efaa._simulation.limits import Limits
from efaa._simulation.tally import Tally
from efaa._simulation.workers import Workers, hired

MAX_VALUES = 10**6  # SNRs times iterations; the tally of each takes 2 kB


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
        As in :func:`predict`, except that the SNRs times the iterations may be at most a million.
    detector
        ``"bp"`` is the paper's belief propagation, and ``"bp-hard"`` its variant that passes scaled hard
        decisions (BPSK and QPSK). ``"ep"`` is expectation propagation. ``"lmmse"``, ``"zf"`` (zero forcing)
        and ``"ml"`` (up to 20 bits a vector) have one iteration.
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
        ``ber``, ``ami``, their 95% limits ``ber_low``, ``ber_high``, ``ami_low`` and ``ami_high``, the
        counts ``errors`` and ``bits``, and ``vector_error_rate``, the share of vectors with any wrong bit. All
        are over ``(snr_db, iteration)``. The limits treat the vector, not the bit, as the trial. With no errors,
        ``ber`` is 0 and ``ber_high`` is the figure to quote.

    Warns
    -----
    ConvergenceWarning
        If the detector oscillates, or ends clearly worse than it was earlier. It names a remedy.

    Examples
    --------
    >>> result = simulate([[1]], 0, modulation="bpsk", iterations=1, min_errors=None, max_vectors=100_000)
    >>> result.ber_low.item() < 0.0786496 < result.ber_high.item()
    True
    """
    ensemble, points = Ensemble(channel), check.snr_points(snr_db)
    chosen = choose_detector(detector, ensemble, modulation=modulation, iterations=iterations, damping=damping)
    check.sweep_size(len(points), chosen.iterations, MAX_VALUES)
    snr_definition = snr_definition_named(snr_definition)
    noises = ensemble.noise_variance(points, chosen.symbols, snr_definition)
    experiment = Experiment(ensemble, chosen, check.integer("seed", seed, 0))
    limits = Limits.checked(min_errors, max_vectors)
    attrs = ensemble.attrs | chosen.attrs | {"snr_definition": snr_definition, "seed": experiment.seed}

    summaries = []
    with (
        progress_bar(progress, "starting", len(points) * limits.max_vectors, " vectors") as bar,
        hired(workers, executor) as pool,
        Checkpoint(checkpoint, attrs | {"snr_db": points.tolist()}, limits) as saved,
    ):
        run = _Run(experiment, limits, pool, saved, bar)
        for point, noise_variance in enumerate(noises):
            bar.set_description(f"{points[point]:g} dB", refresh=False)
            summaries.append(run.measure(point, noise_variance).summary(experiment.width))

    variables = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
    result = Sweep(points, variables, stamped(attrs | limits.attrs))
    warn_if_unsettled(result)
    return result.dataset()


@dataclass(frozen=True)
class _Run:
    """A simulation under way."""

    experiment: Experiment
    limits: Limits
    workers: Workers
    checkpoint: Checkpoint
    bar: Bar

    def measure(self, point: int, noise_variance: float) -> Tally:
        """Carry SNR number ``point`` on from its checkpoint until it reaches a limit."""
        tally = self.checkpoint.points[point].tally
        if self.limits.enough(tally.last_errors):
            return tally
        max_vectors, earlier_errors = self.limits.max_vectors, tally.last_errors
        starts = range(tally.vectors, max_vectors, self.experiment.piece_size)
        with closing(self.workers.in_order(partial(self.experiment.run, noise_variance), starts)) as pieces:
            for piece in pieces:
                tally += piece
                self.bar.update(point * max_vectors + tally.vectors - self.bar.n)
                if tally.vectors % self.experiment.batch_size:
                    continue  # a run stops, and a longer one continues, only at the end of a batch
                self.checkpoint.record(point, Progress(tally, earlier_errors))
                earlier_errors = tally.last_errors
                if self.limits.enough(tally.last_errors):
                    break
        return tally

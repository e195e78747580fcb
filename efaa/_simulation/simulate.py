"""Monte Carlo simulation: batch after batch at each SNR, until there are enough."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.progress import Bar, progress_bar
from efaa._base.results import Sweep, stamped
from efaa._link.channels import Rayleigh
from efaa._simulation.checkpoint import Checkpoint
from efaa._simulation.convergence import warn_if_unsettled
from efaa._simulation.limits import Limits, Precision
from efaa._simulation.own_detector import DEFAULT_ITERATIONS, DetectorFunction, refuse_if_reversed
from efaa._simulation.plan import Plan
from efaa._simulation.tally import Tally
from efaa._simulation.workers import Workers, hired


def simulate(
    channel: Rayleigh | ArrayLike,
    snr_db: ArrayLike,
    *,
    iterations: int = DEFAULT_ITERATIONS,
    modulation: str = "qpsk",
    detector: str | DetectorFunction = "bp",
    damping: float | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    min_errors: int | None = 1000,
    max_vectors: int = 10_000,
    by_stream: bool = False,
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

        Or a function ``detector(h, y, noise_variance)`` of complex ``h`` (vector, rx, tx) and ``y`` (vector, rx).
        It returns LLRs with the order and sign of :func:`detect`, shaped (vector, bit) or (vector, iteration,
        bit), and so decides the iterations itself. Several threads call it at once, unless ``workers=1``.
    damping
        The weight of the old message, from 0 to below 1. By default it is 0, and 0.9 for ``"ep"``.
    seed
        One seed gives one result, whatever the workers, the executor or the other SNRs.
    min_errors, max_vectors
        An SNR ends after the batch in which the last iteration reaches ``min_errors`` bit errors, or at
        ``max_vectors``. With ``min_errors=None`` exactly ``max_vectors`` are run.
    by_stream
        Whether to add ``stream_ber``, the last BER of each stream, over ``(snr_db, stream)``. The limits above count
        the errors of all streams together, so a strong stream may show few or none.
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
    limits, by_stream = Limits.checked(min_errors, max_vectors), check.flag("by_stream", by_stream)
    plan = Plan.checked(
        channel, snr_db, detector, snr_definition, seed, modulation=modulation, iterations=iterations, damping=damping
    )
    with started(plan, limits, workers, executor, progress, checkpoint) as work:
        if by_stream:
            work.recover_bit_errors()
        tallies = [work.count(point) for point in range(len(plan.snr_db))]

    summaries = [tally.summary(plan.experiment.width) for tally in tallies]
    variables = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
    symbols = plan.experiment.detector.symbols
    stream_ber = np.array([tally.stream_interval(symbols)[0] for tally in tallies]) if by_stream else None
    result = Sweep(plan.snr_db, variables, stamped(plan.attrs | limits.attrs), stream_ber)
    warn_if_unsettled(result)
    return result.dataset()


@dataclass(frozen=True)
class Work:
    """A simulation under way."""

    plan: Plan
    limits: Limits | Precision
    workers: Workers
    checkpoint: Checkpoint
    bar: Bar

    def count(self, point: int, give_up: Callable[[Tally], bool] = lambda _: False) -> Tally:
        """Carry plain simulation of SNR number ``point`` on from its checkpoint, until a limit or ``give_up``."""
        experiment, limits, saved = self.plan.experiment, self.limits, self.checkpoint.points[point]
        self.bar.set_description(f"{self.plan.snr_db[point]:g} dB", refresh=False)
        tally, earlier, reached = saved.tally, saved.earlier, limits.reached(saved.tally)
        if not limits.enough(reached) and not give_up(tally):
            tallies = self.workers.tallies(experiment, self.plan.noise_variances[point], limits.max_vectors, tally)
            with closing(tallies):
                for tally in tallies:
                    self.show(point, tally.vectors)
                    if tally.vectors % experiment.batch_size:
                        continue  # a run stops, and a longer one continues, only at the end of a batch
                    earlier, reached = max(earlier, reached), limits.reached(tally)
                    self.checkpoint.update(point, tally=tally, earlier=earlier)
                    if limits.enough(reached) or give_up(tally):
                        break
        refuse_if_reversed(experiment, tally)
        return tally

    def recover_bit_errors(self) -> None:
        """Run again the vectors of a checkpoint that has no counts for each stream. It loses nothing meanwhile."""
        experiment, points = self.plan.experiment, self.checkpoint.points
        lacking = [point for point, saved in enumerate(points) if saved.tally.bit_errors is None]
        if vectors := sum(points[point].tally.vectors for point in lacking):
            text = f"The checkpoint has no counts for each stream, so by_stream runs its {vectors:,} vectors again."
            warnings.warn(text, stacklevel=3)
        for point in lacking:
            tally = points[point].tally
            with closing(self.workers.tallies(experiment, self.plan.noise_variances[point], tally.vectors)) as tallies:
                for tally in tallies:
                    self.show(point, tally.vectors)
            self.checkpoint.update(point, tally=tally)

    def show(self, point: int, vectors: int) -> None:
        """Move the bar to this many vectors at SNR number ``point``."""
        self.bar.update(point * self.limits.max_vectors + vectors - self.bar.n)


@contextmanager
def started(
    plan: Plan,
    limits: Limits | Precision,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None,
) -> Iterator[Work]:
    """Open the bar, the workers and the checkpoint."""
    with (
        progress_bar(progress, "starting", len(plan.snr_db) * limits.max_vectors, " vectors") as bar,
        hired(workers, executor) as pool,
        Checkpoint(checkpoint, plan, limits) as saved,
    ):
        yield Work(plan, limits, pool, saved, bar)

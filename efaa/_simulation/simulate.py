"""``simulate``: a detector's BER and AMI by Monte Carlo simulation, and a warning if it does not settle."""

import math
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Arrays, Dataset, FilePath, Integers, as_dataset, check, listed, stacked, warn
from efaa._detectors.interface import Detector
from efaa._link.link import Channel
from efaa._simulation.own_detector import DetectorFunction, any_detector
from efaa._simulation.settings import link_and_settings
from efaa._simulation.simulator import Simulator
from efaa._simulation.sweep import SnrSweep, StoppingRule


def simulate(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    iterations: int | None = None,
    modulation: str = "qpsk",
    detector: str | DetectorFunction = "bp",
    damping: float | None = None,
    pilots: int | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    min_errors: int | None = 1000,
    max_vectors: int = 10_000,
    by_stream: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
) -> Dataset:
    """Measure a detector's BER and AMI at every iteration.

    It sends random bits through y = Hx + n, equation (1), and counts the LLRs with the wrong sign. The AMI is the
    information (7) in their histogram, so it ignores their scale; :func:`exit_curve` measures what they are worth to a
    decoder that believes them. :doc:`Methods in detail </book/methods>` gives the rules for the
    intervals.

    Parameters
    ----------
    channel
        A :class:`Rayleigh`, a matrix (rx, tx), or a stack (draw, rx, tx). Each vector gets a fresh draw, or
        a matrix picked at random from the stack.
    snr_db, iterations, modulation, snr_definition
        As in :func:`predict`, except that the SNRs times the iterations may be at most a million. There are 20
        iterations by default.
    detector
        ``"bp"`` is the belief propagation that the paper analyses. For BPSK and QPSK, ``"bp-hard"`` passes scaled hard
        decisions, and ``"edge-ep"`` is our reading of the detector that the paper cites. ``"ep"`` is expectation
        propagation. ``"lmmse"``, ``"zf"`` (zero forcing) and ``"ml"`` (up to 20 bits a vector) have one iteration.

        Or a function ``detector(h, y, noise_variance)`` of complex ``h`` (vector, rx, tx) and ``y`` (vector, rx).
        It returns LLRs with the order and sign of :func:`detect`, shaped (vector, bit) or (vector, iteration,
        bit), and so decides the iterations itself. Several threads call it at once, unless ``workers=1``.
    damping
        The weight of the old message, from 0 to below 1. By default it is 0, and 0.9 for ``"ep"``.
    pilots
        Without this, the receiver knows the channel. With it, the receiver estimates each matrix from so many
        orthogonal pilot symbols, at least one for each stream, and each as strong as a data symbol. With the mean of
        ``|h|²`` as 1, and e = σ²/``pilots``, it sees (H + E)/(1 + e), where E is CN(0, e). It assumes a noise of
        σ² + N_T e/(1 + e). The SNR is that of the data.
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
        larger ``min_errors`` or ``max_vectors`` extends it, with exactly the result of an unbroken run. It is
        refused while another run uses it, and if a function that made it has since been edited.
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
    >>> import efaa
    >>> result = efaa.simulate(efaa.Rayleigh(128, 32), 7, iterations=6, min_errors=5000)
    >>> print(result.ber.sel(snr_db=7).values.round(3))  # after each iteration
    [0.066 0.022 0.016 0.015 0.015 0.015]
    """
    link, settings = link_and_settings(locals())
    by_stream = check.flag("by_stream", by_stream)
    goal = math.inf if min_errors is None else check.integer("min_errors", min_errors)
    attrs = {"min_errors": goal if min_errors else "none"}  # netCDF has no None
    rule = StoppingRule(lambda tally: int(tally.errors[-1]), goal, check.integer("max_vectors", max_vectors), attrs)
    points = check.snr_points(snr_db)
    chosen = any_detector(link, settings, snr_db=points)

    sweep = SnrSweep(Simulator(link, chosen), points, rule)
    with sweep.running(settings):
        if by_stream:
            _count_streams(sweep)
        tallies = [sweep.count(point) for point in range(len(points))]

    arrays = {"snr_db": points, "iteration": np.arange(1, chosen.iterations + 1)}
    arrays |= stacked([tally.summary() for tally in tallies])
    if by_stream:
        arrays["stream"] = np.arange(link.n_tx)
        arrays["stream_ber"] = np.array([tally.by_stream(link.symbols)[0] for tally in tallies])
    _warn_if_unsettled(arrays, chosen)
    return as_dataset(arrays, sweep.attrs)


def _count_streams(sweep: SnrSweep) -> None:
    """Checkpoints of formats 1 and 2 may lack the counts of each stream."""
    lacking = {
        point: saved.tally.vectors
        for point, saved in enumerate(sweep.points)
        if saved.tally.bit_errors.sum() < saved.tally.errors[-1]
    }
    again = sum(lacking.values())
    if again:
        warn(f"The checkpoint has no counts for each stream, so by_stream runs its {again:,} vectors again.")
    for point in lacking:
        sweep.count_again(point)


# ---- Noticing a detector that does not settle ----

# A detector oscillates if its BER goes up and down by this share at each of the last few steps, over this many errors.
SWING = 0.08
STEPS = 4
LEAST_ERRORS = 100


class ConvergenceWarning(UserWarning):
    """A simulated detector oscillates, or gets worse as it iterates. The message names a remedy.

    >>> import efaa, warnings
    >>> warnings.simplefilter("ignore", efaa.ConvergenceWarning)
    """


def _warn_if_unsettled(result: Arrays, detector: Detector) -> None:
    """Give one warning that lists the SNRs concerned, if there are any."""
    last_low = result["ber_low"][:, -1]
    worse_than_first = last_low > result["ber"][:, 0]
    worse_than_best = last_low > result["ber_high"].min(axis=1)
    symptoms = {
        "oscillates": [_oscillates(errors) for errors in result["errors"]],
        "ends worse than it began": worse_than_first,
        "ends worse than at an earlier iteration": worse_than_best & ~worse_than_first,
    }
    found = [f"{name} at {listed(result['snr_db'][where])} dB" for name, where in symptoms.items() if any(where)]
    if found:
        warn(f"The detector {' and '.join(found)}. Try {_remedy(detector)}.", category=ConvergenceWarning)


def _oscillates(errors: Integers) -> bool:
    """Whether the errors of the last iterations rise and fall in turn."""
    last = errors[-STEPS - 1 :]
    steps = np.diff(last)
    turns = np.diff(steps > 0)
    return sum(turns) == STEPS - 1 and min(abs(steps)) > SWING * last.mean() and min(last) >= LEAST_ERRORS


def _remedy(detector: Detector) -> str:
    if detector.name == "callable":
        return "damping its messages, or fewer iterations"
    usual = detector.default_damping or 0.5
    if detector.damping < usual:
        remedy = f"damping={usual} (--damping)"
    else:
        remedy = f"more damping, such as {(1 + detector.damping) / 2:g} (--damping), with more iterations"
    return remedy if detector.name == "ep" else f"{remedy}, or detector 'ep'"

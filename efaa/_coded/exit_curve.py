"""A detector's EXIT curve: the information that it returns, against the information in a decoder's priors."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa import paper
from efaa._base import Dataset, Floats, InputError, as_dataset, check, progress_bar, stacked, stamped, warn
from efaa._coded.source import CodedPrediction
from efaa._coded.waterfall import LARGEST_LLR, information_in
from efaa._link.link import Channel, Link
from efaa._link.rayleigh import generator
from efaa._prediction.validity import ValidityWarning
from efaa._simulation.own_detector import DetectorFunction, any_detector
from efaa._simulation.settings import Settings, link_and_settings
from efaa._simulation.simulator import Simulator
from efaa._simulation.workers import open_workers
from efaa._theory.recursions import NO_PRIOR, Prior

PRIORS = np.linspace(0, 1, 11)  # in bits. A curve is smooth enough to be interpolated between these.
STEEP = 0.05  # in bits: an area needs more priors where the curve rises so much between two,
FINEST = 1e-3  # until they are this close
CURVE_TOLERANCE = 0.02  # a curve that is off by this many bits is doubtful; it is about what 0.3 dB buys at best
CHECKED = np.array([0, 0.3, 0.6])  # the priors at which a short run checks a predicted curve
BITS = 2**19  # these give the information to about 0.002 bit
WORK = 9e8  # of a short run, in nanoseconds by Simulator.cost
LEAST_VECTORS = 8
SIGNIFICANT = 3  # standard errors

Information = Callable[[float, Floats, bool], Floats]  # at an SNR, for priors of so many bits, which may be erasures


def exit_curve(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    modulation: str = "qpsk",
    method: str = "ep",
    detector: str | DetectorFunction | None = None,
    iterations: int | None = None,
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> Dataset:
    """The information that the detector returns, against the information in a decoder's priors.

    This is the EXIT curve of `ten Brink <bibliography.html#ref-tenbrink-1999>`__. A prior of I bits adds J⁻¹(I)² to the
    variance (13) of what each symbol sends.

    The arguments are those of :func:`predict`. A formula is for BPSK and QPSK. ``iterations`` are the detector's own,
    for each set of priors. No code is given here, so ``"ebn0"`` counts the energy of a bit that is sent.

    Parameters
    ----------
    detector
        A name or a function, as for :func:`simulate`, whose information is then measured and not predicted. Its LLRs
        are taken at their word, as a decoder takes them, so a right one of size L counts 1 - log₂(1 + exp(-L)). Too
        much confidence lowers this, while the ``ami`` of :func:`simulate` ignores the scale of the LLRs. A function
        with a keyword ``prior`` is given LLRs shaped (vector, bit), and must return extrinsic ones.

    Returns
    -------
    xarray.Dataset
        ``extrinsic`` over ``(snr_db, prior)``, both in bits. Over ``snr_db`` are ``doubtful`` and three code rates.
        ``rate_separate``, the curve's left end, is the highest for a receiver that detects once and then decodes.
        ``rate_iterative`` can be reached if the two take turns. It is the area in the chart of mean squared errors,
        which one matched code reaches, or the rate of successive decoding if that is higher. Neither is ever above
        ``capacity``, Shannon's limit for these matrices with equal power on each stream, in bits for each bit sent.

    Warns
    -----
    ValidityWarning
        Wherever ``doubtful`` is set: a run of the detector or the capacity shows an error of over 0.02 bit.

    Examples
    --------
    >>> import efaa
    >>> curve = efaa.exit_curve(efaa.Rayleigh(64, 64), 3, method="mmse").squeeze()
    >>> print(f"{curve.rate_separate:.2f} {curve.rate_iterative:.2f} {curve.capacity:.2f}")
    0.51 0.62 0.64
    """
    chart = ExitChart(*link_and_settings(locals()))
    points = check.snr_points(snr_db)
    chart.refuse_formula_for_qam()
    if not chart.detector.takes_prior:
        warn(f"{chart.detector} takes no prior, so its curve is level")

    information = chart.predicted if detector is None else chart.measured
    curves = []
    rows = []
    with progress_bar(progress, "predicting", total=len(points)) as bar:
        for point in points:
            curve = information(point, PRIORS, False)
            area = chart.iterative_rate(information, point)
            capacity = chart.formula.capacity(point).mean()
            objection = chart.objection(point, curve, excess=area - capacity)
            if objection:
                warn(f"The EXIT curve is doubtful at {point:.4g} dB: {objection}.", category=ValidityWarning)
            curves.append(curve)
            rates = {"rate_separate": min(curve[0], capacity), "rate_iterative": min(area, capacity)}
            rows.append(rates | {"capacity": capacity, "doubtful": bool(objection)})
            bar.update()

    axes = {"snr_db": points, "prior": ("prior", PRIORS.round(6))}
    attrs = chart.formula.attrs if detector is None else chart.attrs
    return as_dataset({"extrinsic": (list(axes), curves), **stacked(rows), **axes}, attrs)


class ExitChart:
    """A link, its detector and the formula for that. Each of those two gives a curve."""

    def __init__(self, link: Link, settings: Settings) -> None:
        self.link = link
        self.settings = settings
        self.formula = CodedPrediction(link, settings)
        self.detector = any_detector(link, settings, self.formula.detector)
        self.attrs = stamped(link.attrs | self.detector.attrs | {"draws": len(self.formula.h)})  # of a measured result

    def refuse_formula_for_qam(self) -> None:
        """Our recursions take priors only for two levels."""
        if self.link.symbols.depth > 1 and self.settings.detector is None:
            cause = f"the formulas take priors only for BPSK and QPSK; got {self.link.symbols.name!r}"
            raise InputError(f"{cause}. Name a detector, and it is measured")

    def predicted(self, snr_db: float, priors: Floats, erasures: bool) -> Floats:
        """The curve by the formula, for Gaussian priors of so many bits, or for ``erasures``."""
        return self.formula.by_draw(snr_db, [_prior(bits, erasures) for bits in priors]).mean(axis=(1, 2))

    def measured(self, snr_db: float, priors: Floats, erasures: bool) -> Floats:
        """The same, by running the detector."""
        information, _, _ = self.run(snr_db, priors, erasures, least_bits=BITS // 4)
        return information

    def iterative_rate(self, information: Information, snr_db: float) -> float:
        """The highest rate that we know an iterative receiver to reach, with the detector that gives ``information``.

        Any detector can decode the streams one after another. One matched code can do better, if the recursion
        describes the detector. No run can show by how much without that code, so the formula gives the gain.
        """
        successive = _erasure_area(information, snr_db)
        is_soft = self.detector.name in ("bp", "ep") and self.formula.method != "efaa"
        is_stopped_early = self.formula.iterations < check.DEFAULT_ITERATIONS
        if not is_soft or is_stopped_early or self.link.pilots or self.link.symbols.depth > 1:
            return successive
        predicted = successive if information == self.predicted else _erasure_area(self.predicted, snr_db)
        return successive + max(self.formula.matched_rate(snr_db) - predicted, 0)

    def run(self, snr_db: float, priors: Floats, erasures: bool, least_bits: int = 0) -> tuple[Floats, float, float]:
        """The curve on one set of vectors, its most feedback, and the least difference that it can tell from chance."""
        simulator = Simulator(self.link, self.detector)
        affordable = int(min(BITS / self.link.n_bits, WORK / simulator.cost)) // len(priors)
        vectors = max(affordable, least_bits // self.link.n_bits, LEAST_VECTORS)
        parts = np.array_split(range(vectors), max(vectors // simulator.batch_size, 2))
        threads = Settings(workers=1 if callable(self.settings.detector) else None, progress=False)
        runs = []
        with open_workers(simulator, threads) as workers:
            for bits in priors if self.detector.takes_prior else [0]:
                by_batch = workers.in_order(_run, [snr_db, _prior(bits, erasures), parts], range(len(parts)))
                runs.append(np.hstack(list(by_batch)))
        information, feedback = np.stack(runs, axis=1)
        means = np.full_like(priors, information.mean(axis=1))  # one run stands for all, if priors are not taken
        error = SIGNIFICANT * information.std(axis=1, ddof=1).mean() / vectors**0.5
        return means.clip(0), feedback.mean(axis=1).max(), error

    def objection(self, snr_db: float, curve: Floats, excess: float) -> str:
        """Why a curve may be off by more than the tolerance, if it may. ``excess`` is its area less the capacity."""
        is_measured = self.settings.detector is not None
        if is_measured or self.settings.spot_check:
            found, feedback, error = self.run(snr_db, CHECKED, erasures=False)
            offset = max(found - np.interp(CHECKED, PRIORS, curve), key=abs)
            significant = max(error, CURVE_TOLERANCE)
            if is_measured and feedback > significant:
                return f"the LLRs of {self.detector} repeat {feedback:.2g} bit of their own priors"
            if not is_measured and abs(offset) > significant:
                return f"a short run of {self.detector} measured {offset:+.2g} bit against the predicted information"
        return f"its area is {excess:.2g} bit above the capacity" if excess > CURVE_TOLERANCE else ""


def _erasure_area(information: Information, snr_db: float) -> float:
    """The area under the curve for erasure priors, which is the rate of successive decoding."""
    priors = PRIORS
    curve = information(snr_db, priors, True)
    while True:  # at a high load the curve jumps, and its area depends on where
        steep = np.flatnonzero((np.diff(curve) > STEEP) & (np.diff(priors) > FINEST))
        if not len(steep):
            return PchipInterpolator(priors, curve).integrate(0, 1)
        between = (priors[steep] + priors[steep + 1]) / 2
        priors = np.insert(priors, steep + 1, between)
        curve = np.insert(curve, steep + 1, information(snr_db, between, True))


def _prior(bits: float, erasures: bool) -> Prior:
    """A prior that holds so much information. The variance 1e4 stands for a whole bit."""
    return Prior(known=bits) if erasures else Prior(min(float(paper.J_inverse(bits)) ** 2, 1e4))


def _run(simulator: Simulator, snr_db: float, prior: Prior, parts: list[Floats], batches: range) -> list[Floats]:
    """For each vector of a batch, the new information in its LLRs, and the feedback. Our threads take one at a time.

    A bit's prior helps to cancel that bit from the other streams, whose estimates then shape its own LLR. So the LLR
    adds less to that prior than it would to a fresh one of the same quality. The difference is the feedback.
    """
    link = simulator.link
    (batch,) = batches
    received, bits = link.transmit(link.draw_batch(batch, len(parts[batch])), link.noise_variance(snr_db))
    signs = np.where(bits.T, 1, -1)
    rng = generator(link.seed, batch, 4)
    gaussian = rng.normal(prior.variance / 2, prior.variance**0.5, (2, *signs.shape))
    given, fresh = gaussian + LARGEST_LLR * (rng.random(gaussian.shape) < prior.known)
    if prior != NO_PRIOR:
        received = received._replace(prior=signs * given)
    llr = signs * simulator.detector.llr(received)[-1].T  # positive where they are right, as the priors are
    feedback = information_in(llr + fresh) - information_in(llr + given)
    return [np.mean([information_in(llr) - feedback, feedback], axis=2)]

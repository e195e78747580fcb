"""A detector's EXIT curve: the information that it returns, against the information in a decoder's priors."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa import paper
from efaa._base import Advance, Floats, check, core_count, listed, progress_bar, serial_blas, thread_pool, warn
from efaa._detectors.detect import choose_detector
from efaa._link.link import Channel, Link
from efaa._link.matrices import Matrices
from efaa._link.rayleigh import generator
from efaa._link.scalar_channel import log_equivocation
from efaa._prediction.averages import Prediction
from efaa._prediction.judgement import ValidityWarning
from efaa._prediction.spot_check import WORK, cost_of_a_vector
from efaa._simulation.simulator import Simulator
from efaa._theory.recursions import llr_variances

if TYPE_CHECKING:
    import xarray as xr

PRIORS = np.linspace(0, 1, 11)  # in bits. A curve is smooth enough to be interpolated between these.
ENTRIES = 2**15  # in the Rayleigh draws together. Information averages out far sooner than a low BER does.
SETTLED = 1e-4  # the EP recursion stops once the variances change by this share, on average
_VARIANCES = np.minimum(paper.J_inverse(PRIORS) ** 2, 1e4)  # of LLRs that carry the priors; 1e4 stands for a whole bit


def exit_curve(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    modulation: str = "qpsk",
    method: str = "ep",
    iterations: int = 20,
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Predict the information that the detector returns, against the information in a decoder's priors.

    This is ten Brink's EXIT curve. A prior of I bits adds J⁻¹(I)² to the variance (13) of what each symbol sends.
    The arguments are those of :func:`predict`, for BPSK and QPSK. ``iterations`` are the detector's own, for each set
    of priors. No code is given here, so ``"ebn0"`` counts the energy of a bit that is sent.

    Returns
    -------
    xarray.Dataset
        ``extrinsic`` over ``(snr_db, prior)``, both in bits. Over ``snr_db`` are ``rate_separate``, its left end,
        which is the AMI and the highest code rate if the receiver detects once and then decodes; ``rate_iterative``,
        its area, which is nearly the highest if the two take turns; and ``doubtful``.

    Warns
    -----
    ValidityWarning
        Wherever ``doubtful`` is set: a short run of the detector found the curve to be off by over 0.02 bit.

    Examples
    --------
    >>> import efaa
    >>> curve = efaa.exit_curve(efaa.Rayleigh(64, 64), 3, method="mmse")
    >>> print(f"{curve.rate_separate.item():.2f} {curve.rate_iterative.item():.2f}")
    0.51 0.62
    """
    import xarray as xr

    link = Link(channel, modulation, snr_definition, seed)
    prediction = coded_prediction(link, method, iterations, draws, spot_check)
    refuse_priors_for_qam(link, "For QAM, predict gives the AMI, and coded_threshold serves the separate receiver")
    points, curves, errors = check.snr_points(snr_db), [], []
    with progress_bar(progress, "predicting", total=len(points) * len(PRIORS)) as bar:
        for point in points:
            curves.append(extrinsic_information(prediction, point, len(PRIORS), bar.update))
            errors.append(_clear_error(prediction, point, curves[-1]) if prediction.spot_check else 0.0)
    extrinsic, doubtful = np.array(curves), np.array(errors) != 0
    if doubtful.any():
        found = offset_in_words(prediction, max(errors, key=abs))
        warn([f"The EXIT curve is doubtful at {listed(points[doubtful])} dB: {found}."], ValidityWarning)
    variables = {
        "extrinsic": (("snr_db", "prior"), extrinsic),
        "rate_separate": ("snr_db", extrinsic[:, 0]),
        "rate_iterative": ("snr_db", [area(curve) for curve in extrinsic]),
        "doubtful": ("snr_db", doubtful),
    }
    return xr.Dataset(variables, {"snr_db": points, "prior": PRIORS.round(6)}, prediction.attrs)


def coded_prediction(
    link: Link, method: str = "ep", iterations: int = 20, draws: int | None = None, spot_check: bool = True
) -> Prediction:
    """A prediction over the matrices that an EXIT curve needs."""
    if link.is_rayleigh and draws is None:
        draws = min(max(ENTRIES // (link.n_rx * link.n_tx), 1), 2000)
    prediction = Prediction(link, method, iterations, "exact", draws, spot_check)
    if link.is_rayleigh:  # their mean power is known, and luck in it would shift every SNR
        prediction.h /= np.sqrt(np.mean(np.abs(prediction.h) ** 2))
    return prediction


def extrinsic_information(prediction: Prediction, snr_db: float, count: int, advance: Advance) -> Floats:
    """The mean information in the detector's last LLRs, for the first ``count`` of the ``PRIORS``."""
    link, priors = prediction.link, _VARIANCES[:count]

    def information(h: Matrices, prior: float) -> float:
        variance = llr_variances(link, h, snr_db, prediction.method, prediction.iterations, "exact", prior, SETTLED)
        spacing = np.sqrt(variance[:, -1]) * link.symbols.half_distance
        return float(-np.expm1(log_equivocation(spacing, link.symbols)).mean(axis=1).sum())

    sums = prediction.sum_over_draws(information, priors, advance)
    return np.array([sums[prior] for prior in priors]) / len(prediction.h)


def area(curve: Floats) -> float:
    """The area under an EXIT curve, which is nearly the highest rate that an iterative receiver can carry."""
    return float(PchipInterpolator(PRIORS, curve).integrate(0, 1))


def refuse_priors_for_qam(link: Link, advice: str) -> None:
    """Priors are known only for two levels."""
    if (symbols := link.symbols).depth > 1:
        raise ValueError(f"priors and the iterative receiver are for BPSK and QPSK; got {symbols.name!r}. {advice}")


# ---- Whether to believe a curve. The detector is run briefly, with priors drawn as predicted. ----

CURVE_TOLERANCE = 0.02  # a curve that is off by this many bits is doubted; it is about what 0.3 dB buys at best
CHECKED = (0, 3, 6)  # the places in PRIORS at which the detector is run
BITS = 2**19  # these give the information to about 0.002 bit
EFFORT = 9  # the work at all the priors together, in spot checks of a BER
LEAST_VECTORS = 8
SIGNIFICANT = 3  # standard errors
LARGEST_LLR = 20  # a decoder clips its input near here, so one wrong bit can do only so much harm


def _clear_error(prediction: Prediction, snr_db: float, predicted: Floats) -> float:
    """The widest offset of the measured curve, or 0 if it is harmless or may be luck."""
    offsets, _, noise = measure_offsets(prediction, snr_db, predicted)
    widest = max(offsets, key=abs)
    return widest if abs(widest) > max(noise, CURVE_TOLERANCE) else 0.0


def offset_in_words(prediction: Prediction, offset: float) -> str:
    """What the run found, for a warning."""
    amount = f"{abs(offset):.2g} bit {'more' if offset > 0 else 'less'}"
    return f"a short run of detector {prediction.detector!r} measured {amount} information than predicted"


def measure_offsets(prediction: Prediction, snr_db: float, predicted: Floats) -> tuple[Floats, float, float]:
    """Run the detector at a few priors, and interpolate. With perfect priors nothing interferes, so the offset is 0.

    Return how far the measured curve lies above the predicted one at each prior, the most information that the LLRs
    merely repeat from their own priors, and the offset below which either may be luck.
    """
    link = prediction.link
    simulator = Simulator(link, choose_detector(prediction.detector, link, prediction.iterations))
    places = [place for place in CHECKED if place < len(predicted)]
    in_all = min(BITS / link.n_bits, EFFORT * WORK / cost_of_a_vector(simulator))
    vectors = max(int(in_all / len(places)), LEAST_VECTORS)
    sizes = [len(part) for part in np.array_split(range(vectors), max(vectors // simulator.batch_size, 2))]
    offsets, echoes, errors = [], [], []
    with thread_pool(core_count()) as pool:
        for place in places:
            run = partial(_run, simulator, link.noise_variance(snr_db), _VARIANCES[place])
            each, echo = np.hstack(list(pool.map(run, range(len(sizes)), sizes)))
            echoes.append(float(echo.mean()))
            offsets.append(max(each.mean(), 0) - predicted[place])
            errors.append(each.std(ddof=1) / vectors**0.5)
    bits = np.interp(PRIORS[: len(predicted)], [*PRIORS[places], 1], [*offsets, 0])
    return bits, max(echoes), SIGNIFICANT * float(np.mean(errors))


def _run(simulator: Simulator, noise_variance: float, variance: float, batch: int, count: int) -> Floats:
    """For each vector, the new information in its LLRs, and their echo of priors that have this variance.

    A bit's prior helps to cancel that bit from the other streams, whose estimates then shape its own LLR. So the LLR
    adds less to that prior than it would to a fresh one of the same quality. The difference is the echo.
    """
    link = simulator.link
    received, bits = link.transmit(link.draw_batch(batch, count), noise_variance)
    signs = np.where(bits.T, 1, -1)
    prior, fresh = generator(link.seed, batch, 4).normal(variance / 2, variance**0.5, (2, *signs.shape))
    known = np.ascontiguousarray(signs * prior) if variance else None
    with serial_blas():
        llr = signs * simulator.detector.llr(received._replace(prior=known))[-1].T
    echo = _information(llr + fresh) - _information(llr + prior)
    return np.array([_information(llr) - echo, echo])


def _information(llr: Floats) -> Floats:
    """The information in each row, for a decoder that takes the LLRs at their word. An LLR is positive if it is right.

    That is 1 - log2(1 + e^(-L)). It is the mutual information if the LLRs are true, and less if they are too confident.
    """
    return 1 - np.logaddexp(0, -np.maximum(llr, -LARGEST_LLR)).mean(axis=1) / np.log(2)

"""Whether to believe an EXIT curve or a threshold. The detector is run briefly, with priors drawn as predicted."""

from functools import partial
from typing import NamedTuple

import numpy as np

from efaa._base.checks import Floats
from efaa._base.results import listed
from efaa._base.threads import core_count, serial_blas, thread_pool
from efaa._checking.judgement import Judgement
from efaa._checking.spot_check import WORK, cost_of_a_vector, experiment_for
from efaa._detectors.interface import Received
from efaa._link.channels import generator
from efaa._prediction.exit_curves import PRIORS, ExitCurves, prior_variances
from efaa._prediction.receivers import Receiver
from efaa._simulation.experiment import Experiment, transmit

PROMISED_DB = 0.3  # a threshold that may be further than this from the truth is doubted
CURVE_TOLERANCE = 0.02  # so is a curve that is off by this many bits, which is about what 0.3 dB buys at best
CODE_ERROR = 0.01  # in bits, about 0.15 dB: an allowance for a code of 8,000 bits rather than an endless one

CHECKED = (0, 3, 6)  # the places in PRIORS at which the detector is run
BITS = 2**19  # these give the information to about 0.002 bit
EFFORT = 9  # the work at all the priors together, in spot checks of a BER
LEAST_VECTORS = 8
SIGNIFICANT = 3  # standard errors
LARGEST_LLR = 20  # a decoder clips its input near here, so one wrong bit can do only so much harm


class Offsets(NamedTuple):
    """How far the measured curve lies above the predicted one, at each prior."""

    bits: Floats
    echo: float  # the most information that the LLRs merely repeat from their own priors
    noise: float  # an offset below this may be luck


def judge_curves(curves: ExitCurves, snr_db: Floats, predicted: Floats) -> Judgement:
    """Judge the curve at each SNR."""
    worst = np.zeros(len(snr_db))
    for k, point in enumerate(snr_db):
        offsets, _, noise = measure_offsets(curves, point, predicted[k])
        widest = max(offsets, key=abs)
        worst[k] = widest if abs(widest) > max(noise, CURVE_TOLERANCE) else 0
    if not worst.any():
        return Judgement([False] * len(snr_db))
    where, found = listed(snr_db[worst != 0]), _run_in_words(curves, max(worst, key=abs))
    return Judgement((worst != 0).tolist(), [f"The EXIT curve is doubtful at {where} dB: {found}."])


def doubt_of_threshold(
    curves: ExitCurves, receiver: Receiver, snr_db: float, predicted: Floats, gain: float, spot_check: bool
) -> str | None:
    """Why the information may be off by more than the ``gain`` that ``PROMISED_DB`` would bring, if it may."""
    surplus, code_error = 0.0, CODE_ERROR if receiver.ldpc else 0.0
    gained = f"{PROMISED_DB} dB adds {gain:.2g} bit"
    if spot_check:
        offsets, echo, noise = measure_offsets(curves, snr_db, predicted)
        if echo > max(gain, noise):  # a decoder that hears itself grows too confident, round after round
            detector = curves.predictor.detector
            return f"the LLRs of detector {detector!r} repeat {echo:.2g} bit of their own priors, and {gained}"
        surplus = receiver.margin(predicted + offsets) - receiver.margin(predicted)
        surplus = surplus if abs(surplus) > noise else 0.0
    if surplus and not code_error - gain <= surplus <= gain:
        return f"{_run_in_words(curves, surplus)}, and {gained}"
    if gain < code_error:
        return f"that adds only {gain:.2g} bit of information, and a real code can need {code_error} bit more"
    return None


def _run_in_words(curves: ExitCurves, offset: float) -> str:
    amount = f"{abs(offset):.2g} bit {'more' if offset > 0 else 'less'}"
    return f"a short run of detector {curves.predictor.detector!r} measured {amount} information than predicted"


def measure_offsets(curves: ExitCurves, snr_db: float, predicted: Floats) -> Offsets:
    """Run the detector at a few priors, and interpolate. With perfect priors nothing interferes, so the offset is 0."""
    experiment = experiment_for(curves.ensemble, curves.predictor, curves.predictor.iterations, curves.seed)
    places = [place for place in CHECKED if place < len(predicted)]
    in_all = min(BITS / experiment.width, EFFORT * WORK / cost_of_a_vector(experiment))
    vectors = max(int(in_all / len(places)), LEAST_VECTORS)
    sizes = [len(part) for part in np.array_split(range(vectors), max(vectors // experiment.batch_size, 2))]
    offsets, echoes, errors = [], [], []
    with thread_pool(core_count()) as pool:
        for place in places:
            run = partial(_run, experiment, curves.noise_variance(snr_db), prior_variances()[place])
            each, echo = np.hstack(list(pool.map(run, range(len(sizes)), sizes)))
            echoes.append(float(echo.mean()))
            offsets.append(max(each.mean(), 0) - predicted[place])
            errors.append(each.std(ddof=1) / vectors**0.5)
    bits = np.interp(PRIORS[: len(predicted)], [*PRIORS[places], 1], [*offsets, 0])
    return Offsets(bits, max(echoes), SIGNIFICANT * float(np.mean(errors)))


def _run(experiment: Experiment, noise_variance: float, variance: float, batch: int, count: int) -> Floats:
    """For each vector, the new information in its LLRs, and their echo of priors that have this variance.

    A bit's prior helps to cancel that bit from the other streams, whose estimates then shape its own LLR. So the LLR
    adds less to that prior than it would to a fresh one of the same quality. The difference is the echo.
    """
    ensemble, detector = experiment.ensemble, experiment.detector
    h, bits, y = transmit(ensemble, detector.symbols, noise_variance, experiment.seed, batch, count)
    signs = np.where(bits.T, 1, -1)
    prior, fresh = generator(experiment.seed, batch, 4).normal(variance / 2, variance**0.5, (2, *signs.shape))
    known = np.ascontiguousarray(signs * prior) if variance else None
    with serial_blas():
        llr = signs * detector.llr(Received(h, y, noise_variance, ensemble.peak_row_power, known))[-1].T
    echo = _information(llr + fresh) - _information(llr + prior)
    return np.array([_information(llr) - echo, echo])


def _information(llr: Floats) -> Floats:
    """The information in each row, for a decoder that takes the LLRs at their word. An LLR is positive if it is right.

    That is 1 - log2(1 + e^(-L)). It is the mutual information if the LLRs are true, and less if they are too confident.
    """
    return 1 - np.logaddexp(0, -np.maximum(llr, -LARGEST_LLR)).mean(axis=1) / np.log(2)

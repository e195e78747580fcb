"""What SNR does a link with an error-correcting code need?"""

import math
import numbers
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa._base import Floats, check, progress_bar, warn
from efaa._coded import exit_curve as curves
from efaa._coded.exit_curve import PRIORS
from efaa._coded.ldpc import LdpcCode
from efaa._link.link import Channel, Link
from efaa._prediction.averages import Prediction
from efaa._prediction.judgement import ValidityWarning
from efaa._prediction.search import SEARCH_STEPS, UnreachableTarget, find_snr

RECEIVERS = ("separate", "iterative")
PROMISED_DB = 0.3  # a threshold that may be further than this from the truth is doubted
CODE_ERROR = 0.01  # in bits, about 0.15 dB: an allowance for a code of 8,000 bits rather than an endless one
STRIDES_DB = (4, 12, 28, 60, 124, 252, 508, 1020)  # how far the search goes from its first guess; each step doubles


def coded_threshold(
    channel: Channel,
    code: ArrayLike,
    *,
    receiver: str = "separate",
    punctured: ArrayLike = (),
    modulation: str = "qpsk",
    method: str = "ep",
    snr_definition: str = "paper",
    iterations: int = 20,
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> float:
    """The least SNR in dB at which a coded link works.

    There the detector's :func:`exit_curve` just clears the decoder's, from protograph analysis (Liva and Chiani, 2007).
    It assumes a long codeword, spread at random over all the streams and over many draws of the channel. The arguments
    not listed are those of :func:`predict`. With ``"ebn0"``, the result is per information bit.

    Parameters
    ----------
    code
        A rate between 0 and 1, for an ideal code. Or the base matrix of an LDPC code with a sum-product decoder: a row
        for each check, a column for each bit, and entries that count the edges. ``[[3, 3]]`` is the (3,6) code.
    receiver
        ``"separate"`` detects once, and then decodes. In ``"iterative"``, which is for BPSK and QPSK, the decoder's
        LLRs go back to the detector as priors, for as many rounds as it takes.
    punctured
        The columns of the base matrix that are not sent, counted from 0.

    Warns
    -----
    ValidityWarning
        If the SNR at which half of the frames of about 8,000 bits fail may be over 0.3 dB away: a short run of the
        detector disagrees with the prediction, its LLRs repeat their own priors, or the information hardly grows with
        the SNR.

    Raises
    ------
    ValueError
        If no SNR up to 300 dB is enough.

    Examples
    --------
    >>> import efaa
    >>> print(f"{efaa.coded_threshold([[1]], [[3, 3]], modulation='bpsk', snr_definition='ebn0'):.2f}")
    1.10
    """
    chosen, link = CodedReceiver(code, punctured, receiver), Link(channel, modulation, snr_definition, seed)
    prediction = curves.coded_prediction(link, method, iterations, draws, spot_check)
    snr_db, doubts = find_threshold(prediction, chosen, progress)
    warn(doubts, ValidityWarning)
    return snr_db


class CodedReceiver:
    """A code, and whether its decoder sends priors back to the detector."""

    def __init__(self, code: ArrayLike, punctured: ArrayLike, receiver: str) -> None:
        self.name = check.spelling("receiver", receiver, RECEIVERS)
        self.iterative = self.name == "iterative"
        self.ldpc = None if isinstance(code, numbers.Real) else LdpcCode(code, punctured)  # None for an ideal code
        if self.ldpc is None and np.size(punctured):
            raise ValueError("punctured applies to a base matrix, but code is a rate")
        self.rate = self.ldpc.rate if self.ldpc else check.real("the rate of a code", code, 0, 1)

    @property
    def priors_needed(self) -> int:
        """How many of the ``PRIORS`` matter. A real decoder finishes by itself before its priors are perfect."""
        if not self.iterative:
            return 1
        if self.ldpc is None:
            return len(PRIORS)
        return min(int(np.searchsorted(PRIORS, self.ldpc.exit_curve[1].max())) + 2, len(PRIORS))

    def margin(self, curve: Floats) -> float:
        """The bits of information to spare, given the detector's curve at those priors. Below 0, the link fails."""
        if not self.iterative:
            return float(curve[0]) - (self.ldpc.threshold if self.ldpc else self.rate)
        if self.ldpc is None:
            return curves.area(curve) - self.rate
        inputs, priors = self.ldpc.exit_curve
        detector = PchipInterpolator(PRIORS[: len(curve)], curve)
        return float((detector(priors) - inputs).min())  # the narrowest place in the tunnel


def find_threshold(prediction: Prediction, receiver: CodedReceiver, progress: bool | None) -> tuple[float, list[str]]:
    """The SNR that :func:`coded_threshold` returns, and its warnings."""
    if receiver.iterative:
        curves.refuse_priors_for_qam(prediction.link, "Use receiver 'separate'")
    with progress_bar(progress, "predicting", total=SEARCH_STEPS) as bar:

        @cache
        def curve(snr_db: float) -> Floats:
            count = receiver.priors_needed
            return curves.extrinsic_information(prediction, snr_db, count, lambda done: bar.update(done / count))

        guess = _first_guess(prediction.link, receiver.rate)
        ladder = np.unique(np.clip(guess + np.outer([-1, 1], STRIDES_DB), -check.MAX_SNR_DB, check.MAX_SNR_DB)).tolist()
        found = find_snr(lambda snr_db: receiver.margin(curve(snr_db)), guess, ladder, tolerance=0.002)
        if found is None:
            lacking = -receiver.margin(curve(check.MAX_SNR_DB))
            raise UnreachableTarget(
                f"rate {receiver.rate:.4g} is unreachable for the {receiver.name} receiver: even at "
                f"{check.MAX_SNR_DB} dB the detector gives {lacking:.2g} bit too little information. "
                "Use a lower rate, more receive antennas or fewer streams"
            )
        doubt = _doubt(prediction, receiver, found, curve(found), gain=receiver.margin(curve(found + PROMISED_DB)))
    if prediction.link.snr_definition == "ebn0":
        found -= 10 * math.log10(receiver.rate)  # per information bit
    claim = f"The threshold of {found:.2f} dB for the {receiver.name} receiver may be off by over {PROMISED_DB} dB"
    return found, [f"{claim}: {doubt}."] if doubt else []


def _first_guess(link: Link, rate: float) -> float:
    """The SNR at which Shannon's log2(1 + SNR) carries this rate, for a stream that nothing else disturbs."""
    needed = math.expm1(2 * link.symbols.depth * rate * math.log(2)) * link.symbols.dimensions / 2
    return max(10 * math.log10(needed * link.noise_variance(0) / link.n_rx), -check.MAX_SNR_DB)


def _doubt(prediction: Prediction, receiver: CodedReceiver, snr_db: float, curve: Floats, gain: float) -> str | None:
    """Why the information may be off by more than the ``gain`` that ``PROMISED_DB`` would bring, if it may."""
    surplus, code_error = 0.0, CODE_ERROR if receiver.ldpc else 0.0
    gained = f"{PROMISED_DB} dB adds {gain:.2g} bit"
    if prediction.spot_check:
        offsets, echo, noise = curves.measure_offsets(prediction, snr_db, curve)
        if echo > max(gain, noise):  # a decoder that hears itself grows too confident, round after round
            repeated = f"repeat {echo:.2g} bit of their own priors"
            return f"the LLRs of detector {prediction.detector!r} {repeated}, and {gained}"
        surplus = receiver.margin(curve + offsets) - receiver.margin(curve)
        surplus = surplus if abs(surplus) > noise else 0.0
    if surplus and not code_error - gain <= surplus <= gain:
        return f"{curves.offset_in_words(prediction, surplus)}, and {gained}"
    if gain < code_error:
        return f"that adds only {gain:.2g} bit of information, and a real code can need {code_error} bit more"
    return None

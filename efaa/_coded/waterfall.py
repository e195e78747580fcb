"""How often a block fails, given the mean information in its bits. The chapter "Blocks that fail" derives it."""

import numbers
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr, softmax

from efaa import paper
from efaa._base import Floats, InputError, check
from efaa._coded.protograph import Protograph
from efaa._ldpc.code import LdpcCode, from_table
from efaa._ldpc.decoder import Decoder
from efaa._link.constellations import Constellation, constellation

Curve = Callable[[Any], Any]  # from the information in a bit to the block error rate
Code = ArrayLike | LdpcCode | Curve  # an array is a rate, a base matrix or a table of shifts

# The decoder that the formula assumes is sum-product. The last two numbers were measured on the plain Gaussian
# channel, by "make bench ARGS=decoders". The form of the shift is from Amraoui et al. (2009).
DECODER_ITERATIONS = 50  # with all checks updated at once. A layered decoder gets as far in 25.
SHIFT = 0.6  # half of the blocks of n bits fail at SHIFT n^(-2/3) bit above the threshold
OWN_SPREAD = 0.5  # the decoder's own randomness adds this share of a Gaussian LLR's dispersion
LARGEST_LLR = 20  # a decoder clips its input near here, so one wrong bit can do only so much harm
LEAST_RATE = 1e-20  # the SNR that a far lower one needs is below the least that we try
TINY = 1e-20  # stands for a variance of 0 in a division
_BPSK = constellation("bpsk")


def checked_code(code: Code, punctured: ArrayLike) -> Any:
    """Check the arguments ``code`` and ``punctured``. Return an ``LdpcCode``, a curve, or an ideal code's rate."""
    if isinstance(code, LdpcCode):
        return code.without(punctured)
    if not callable(code) and not isinstance(code, numbers.Real):
        return from_table(code).without(punctured)
    if np.size(punctured):
        raise InputError("punctured applies to a base matrix, but code is a rate or a function")
    return code if callable(code) else check.real("the rate of a code", code, LEAST_RATE, 1)


class Waterfall(NamedTuple):
    """A code of some length. Half of its blocks fail at the information ``centre``."""

    length: int
    centre: float
    own_variance: float = 0.0  # that the decoder adds to the noise's; for a curve, the two together
    curve: Curve | None = None

    def failures(self, information: Floats, dispersions: Floats, measured_bits: float = np.inf) -> Floats:
        """The chance that each block fails, by the normal approximation or by the user's curve.

        Information that was measured from some bits already holds that much of a block's variance. We leave it out.
        """
        counted = dispersions / measured_bits
        spare = information - self.centre
        if self.curve:
            remaining = np.maximum(self.own_variance - counted, 0)
            steeper = np.sqrt((self.own_variance + TINY) / (remaining + TINY))
            stretched = information + (steeper - 1) * spare
            return _ask(self.curve, stretched.clip(0, 1))
        variance = self.own_variance + dispersions / self.length - counted
        return ndtr(-spare / np.sqrt(variance.clip(TINY)))


def predicted_waterfall(code: float | LdpcCode | Curve, length: int) -> Waterfall:
    """That of an ideal code, of an LDPC code by its analysis, or of a curve that the user has measured."""
    if isinstance(code, LdpcCode):
        centre = Protograph(code).threshold(DECODER_ITERATIONS) + SHIFT * length ** (-2 / 3)
        return Waterfall(length, centre, OWN_SPREAD * dispersion(centre, _BPSK) / length)
    if not callable(code):
        return Waterfall(length, code)
    rates = _ask(code, np.linspace(0, 1, 2001))
    if rates[0] < rates[-1]:
        raise InputError("code must give the share of blocks that fail, but it rises with the information")
    is_falling = (ndtr(-1) < rates) & (rates < ndtr(1))  # within one standard deviation of the centre
    return Waterfall(length, float(np.mean(rates > 0.5)), (is_falling.mean() / 2) ** 2, code)


def decoded_waterfall(decoder: Decoder, rng: np.random.Generator) -> Waterfall:
    """Find a decoder's waterfall on the plain Gaussian channel.

    Each of some blocks keeps its noise while we bisect for the information that it needs.
    """
    length = len(decoder.sent)
    noise = rng.standard_normal((64 if length < 8192 else 16, length), np.float32)
    needed = np.full(len(noise), 0.5)
    for step in 0.25 / 2 ** np.arange(9):
        sigma = paper.J_inverse(needed)[:, None]
        beliefs = decoder.beliefs(sigma**2 / 2 + sigma * noise)
        needed += np.where(decoder.fails(beliefs), step, -step)
    low, centre, high = np.quantile(needed, [0.16, 0.5, 0.84])
    of_noise = dispersion(centre, _BPSK) / length
    return Waterfall(length, centre, max((high - low) ** 2 / 4 - of_noise, 0))


def _ask(curve: Curve, information: Floats) -> Floats:
    """A user's curve at each of these points, whether it takes arrays or only single numbers."""
    points = information.ravel()
    try:
        values = curve(points)
    except (TypeError, ValueError):
        values = [curve(point) for point in points.tolist()]
    if np.asarray(values).dtype == bool:  # a step, such as I < 0.5
        values = np.array(values, float)
    rates = check.reals("the block error rate that code gives", values, -1e-9, 1 + 1e-9)
    if rates.size != points.size:
        raise InputError(f"code must give one probability for each value; got {rates.size} for {points.size}")
    return rates.clip(0, 1).reshape(information.shape)


# ---- The information in some LLRs, and how much it varies ----


def information_in(llr: Floats) -> Floats:
    """The information in each LLR, for a decoder that takes it at its word. An LLR is positive if it is right.

    That is 1 - log2(1 + e^(-L)). Its mean is the mutual information if the LLRs are true, and less if they are not.
    """
    clipped = np.maximum(llr, -LARGEST_LLR)
    return 1 - np.logaddexp(0, -clipped) / np.log(2)


def best_information(llr: Any) -> Floats:
    """The mean information along the last axis, with the LLRs at their best scale: the generalised mutual information.

    It is concave in the scale, so we bisect on the sign of its slope, between 2⁻³² and 2³².
    """
    llr = llr.clip(-1e20, 1e20)  # so that no scale overflows
    exponent = np.zeros((*llr.shape[:-1], 1), llr.dtype)
    for step in 16 / 2.0 ** np.arange(10):
        slope = np.sum(llr * expit(-llr * 2**exponent), axis=-1, keepdims=True)
        exponent += np.where(slope < 0, -step, step)
    return information_in(llr * 2**exponent).mean(axis=-1, dtype=float)


def dispersion(information: Floats | float, symbols: Constellation) -> Any:
    """V: n times the variance of the mean information in n bits, on the Gaussian channel that has this information."""
    return np.interp(information, *_dispersion_table(symbols))


@cache
def _dispersion_table(symbols: Constellation) -> Floats:
    """The mean and the dispersion at many SNRs, by quadrature over the level that is sent and the noise."""
    noise = np.linspace(-7, 7, 141)
    agrees = symbols.labels[:, None] == symbols.labels  # (sent, level, bit)
    weights = softmax(-(noise**2) / 2) / len(agrees)
    rows = [(0, 0)]
    for gain in np.geomspace(0.03, 5 / symbols.half_distance, 150):
        apart = gain * (symbols.levels[:, None] - symbols.levels)
        distance = apart[:, None] + noise[:, None]  # (sent, noise, level)
        density = np.exp(-(distance**2) / 2)
        llr = np.log(density @ agrees) - np.log(density @ ~agrees + 1e-300)
        bits = information_in(llr).mean(axis=2)
        mean = np.sum(bits @ weights)
        variance = np.sum((bits - mean) ** 2 @ weights)
        rows.append((mean, symbols.depth * variance))
    rows.append((1, 0))
    return np.transpose(rows)

"""Letting the formula choose which packets to send, and the interval of what they show.

The formula gives each of D packets a chance g that its blocks fail. We send a few, chosen with the probabilities q,
and the share f of a packet's blocks fails. With the weights w = 1/(Dq),

    BLER = mean of g over all D  +  mean of w (f - g) over those that were sent

is unbiased however wrong g is. The chapter "Blocks that fail" derives this.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from efaa._base import Array, Floats, Interval
from efaa._coded.packets import PacketLink
from efaa._coded.waterfall import dispersion
from efaa._link.rayleigh import generator
from efaa._link.scalar_channel import equivocation
from efaa._simulation.simulator import Simulator
from efaa._theory.recursions import Prior, llr_variances, tabulated

# These affect only the cost of a measurement, and not what it estimates.
EVEN_SHARE = 0.5  # of the choice ignores the formula, so that a packet which looks safe is still tried
CANDIDATES = 16  # packets that the formula judges for each one that is sent,
FEWEST_IN_A_FADE = 32  # if each fade has at least this many vectors. With fewer, judging costs more than sending.
RECURSION_STEPS = 4
OFFSETS_DB = (-1, 0, 1)  # on the SNR after detection, for a worse value of g, for g, and for a better one
LATER_OFFSETS_DB = (0, 1, 10)  # with rounds, in which even a decoder that fails helps. The recursion misses that.
BATCH_WORK = 2e8  # in nanoseconds, by Simulator.cost
BATCH_BITS = 2**17


class BatchMeans(NamedTuple):
    """What a batch shows. Each field has a number for each codeword of a packet, and last one for their mean."""

    predicted: Floats  # g
    correction: Floats  # w (f - g)
    square: Floats  # of that
    draw_variance: Floats  # that the candidates add, if they are only a sample of the channel
    failed: Floats  # f
    heaviest: Floats  # the largest w that a candidate had


class PacketSimulator(PacketLink):
    """All that a worker needs to run any batch of packets. The random numbers depend on the seed and its number."""

    @property
    def batch_size(self) -> int:
        """In packets. A batch fills the decoder's lanes, unless detecting it costs far more than decoding it."""
        blocks = max(BATCH_BITS // self.bits, 16)
        decoding = 100 * self.decoder.matrix.nnz * self.decoder.iterations if self.decoder else 0
        return min(math.ceil(blocks / self.link.codewords), self.affordable(max(BATCH_WORK, decoding)))

    def affordable(self, work: float) -> int:
        """The packets that one core sends in about this many nanoseconds, but at least one."""
        vectors = Simulator(self.link, self.detector).affordable(work)
        return max(vectors // (self.vectors * self.rounds), 1)

    def run(self, snr_db: float, batches: range) -> list[Floats]:
        """The ``BatchMeans`` of each batch, as an array."""
        return [np.array(self._run(snr_db, generator(self.link.seed, batch, 7))) for batch in batches]

    def _run(self, snr_db: float, rng: np.random.Generator) -> BatchMeans:
        size = self.batch_size
        is_aimed = self.vectors >= FEWEST_IN_A_FADE * self.fades
        candidates, is_whole = self.candidates(size * CANDIDATES if is_aimed else size, rng)
        chosen = np.arange(len(candidates))
        g = np.zeros((len(candidates), self.link.codewords + 1))
        w = np.ones((len(candidates), 1))
        if is_aimed:
            worse, g, better = self.predict(candidates, snr_db)
            doubt = np.sqrt(abs(worse - better)[:, -1:]) + 1e-12
            w = 1 / (EVEN_SHARE + (1 - EVEN_SHARE) * doubt / doubt.mean())
        if is_aimed or is_whole:
            chosen = rng.choice(chosen, size, p=1 / (w.ravel() * len(w)))

        f = _with_mean(self.failures(candidates[chosen], snr_db, rng))
        predicted = g.mean(axis=0)
        correction = w[chosen] * (f - g[chosen])
        spread = w[chosen] * (f - predicted) ** 2 * (is_aimed and not is_whole)
        return BatchMeans(
            predicted,
            correction.mean(axis=0),
            np.mean(correction**2, axis=0),
            spread.mean(axis=0) / len(candidates),
            f.mean(axis=0),
            np.full_like(predicted, w.max()),
        )

    def candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
        """The channels of this many packets at random, or those of a whole stack if it has no more; and which it is."""
        link = self.link
        if link.is_rayleigh or link.is_long:
            drawn = link.draw("channel", count * self.fades, rng)
            return drawn.reshape(count, self.fades, *drawn.shape[1:]), False
        stacked = link.attrs["matrices"] // link.fades
        numbers = np.arange(stacked) if stacked <= count else rng.integers(stacked, size=count)
        met = np.arange(self.fades) * link.fades // self.fades  # evenly spaced, if a packet cannot meet them all
        return numbers[:, None] * link.fades + met, stacked <= count

    def predict(self, candidates: Array, snr_db: float) -> list[Floats]:
        """The formula's g for each packet and codeword, between a worse and a better value that show how sure it is.

        The recursion knows only the first round. For later ones, it runs again without the streams that were decoded.
        """
        link = self.link
        h = link.matrices(np.concatenate(candidates)).astype(complex)
        if link.pilots:  # the error of the estimate acts much like more noise
            snr_db -= 10 * np.log10(1 + (link.n_tx + link.noise_variance(snr_db)) / link.pilots)
        steps = 1 if self.detector.linear or link.n_tx == 1 else RECURSION_STEPS

        def chances(variances: Floats) -> Floats:
            missing = tabulated(equivocation, variances[:, -1], link.symbols)
            information = link.by_codeword(1 - missing, self.fades).clip(0, 1)
            return self.waterfall.failures(information, dispersion(information, link.symbols))

        variances = llr_variances(link, h, snr_db, "ep", steps, tolerance=0.02)
        if self.rounds > 1:
            decoded = 1 - chances(variances).repeat(self.fades, axis=0)
            variances = llr_variances(link, h, snr_db, "ep", steps, prior=Prior(known=decoded), tolerance=0.02)
        offsets = OFFSETS_DB if self.rounds == 1 else LATER_OFFSETS_DB
        return [_with_mean(chances(variances * 10 ** (offset / 10))) for offset in offsets]


def _with_mean(values: Floats) -> Floats:
    return np.column_stack([values, values.mean(axis=1)])


def interval(means: Floats, batches: int, packets: int, place: int = -1) -> Interval:
    """The block error rate of one codeword, or of all, from the ``BatchMeans`` of so many batches and packets.

    Each limit allows for one more packet, of the largest weight, in which every block fails or none does. So it covers
    what the formula does not foresee and the run has not yet seen. The limits are those of a beta distribution with the
    resulting mean and variance, which for single blocks without weights are nearly Clopper and Pearson's.
    """
    predicted, correction, square, draw_variance, failed, heaviest = means[:, place].tolist()
    rate = min(max(predicted + correction, 0.0), 1.0)
    variance = max(square - correction**2, 0) / packets + draw_variance / batches
    if failed * packets * (means.shape[1] - 1) < 0.5:  # no block has failed, so we have only a limit
        rate = variance = 0.0
    share = heaviest / (packets + heaviest)

    def limit(extra: float, quantile: float) -> float:
        mean = rate + share * (extra - rate)
        spread = (1 - share) ** 2 * variance + (share * (extra - rate)) ** 2 * (1 - share) / (1 + share)
        size = mean * (1 - mean) / spread - 1 if spread else 0
        return float(betaincinv(mean * size, (1 - mean) * size, quantile)) if size > 0 else extra

    return Interval(rate, min(limit(0.0, 0.025), rate), max(limit(1.0, 0.975), rate))

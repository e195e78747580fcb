"""The block error rate: the information in each codeword, the chance that it fails, and whether to believe that."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax

from efaa._base import Attrs, Floats, as_dataset, check, listed, progress_bar, warn
from efaa._coded.source import PROMISED_DB, LlrSource, information_in
from efaa._coded.waterfall import SHORTEST, Code, Waterfall, dispersion
from efaa._link.link import Channel, Link, Vectors
from efaa._link.rayleigh import Rayleigh, generator
from efaa._prediction.judgement import ValidityWarning
from efaa._simulation.own_detector import DEFAULT_ITERATIONS, DetectorFunction
from efaa._theory.recursions import Prior

if TYPE_CHECKING:
    import xarray as xr

PROMISED_SHARE = 0.25  # where the curve is flat, a rate within this share of the truth is as good as PROMISED_DB
CODEWORDS, ENTRIES, LEAST_PACKETS = 2**15, 2**19, 16  # how many Rayleigh draws to make
FEWEST_DECIDING = 10  # a rate that rests on fewer codewords than this is luck
FIRST_VECTORS = 256  # enough to show the 1% of wildly wrong LLRs that could sink a codeword which looks safe
MOST_VECTORS = 4096  # for each packet. They give a stream's information to 0.01 bit, however long its codeword.
NEAR = 0.04  # in bits: the check looks at codewords about this near to failing, or as near as the waterfall is wide
SAFE = 3  # luck moves the mean information of m bits by 0.8/√m at most, and so hardly ever by SAFE/√m
FORMULA_ERROR = 0.008  # in bits: real decoders stray about this far from the formula, which adds to a detector's offset


def block_error_rate(
    channel: Channel,
    snr_db: ArrayLike,
    code: Code,
    *,
    length: int,
    codeword: str = "stream",
    fades: int = 1,
    punctured: ArrayLike = (),
    modulation: str = "qpsk",
    method: str = "ep",
    detector: str | DetectorFunction | None = None,
    iterations: int = DEFAULT_ITERATIONS,
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    progress: bool | None = None,
) -> "xr.Dataset":
    """The share of a code's blocks that fail, for a receiver that detects once and then decodes.

    A block of n bits, each with the mean information I, fails with probability Q((I - I*)/√(V/n)), where I* is what the
    code needs and V is the variance of a bit's information (Polyanskiy, Poor and Verdú, 2010). The result is the mean
    of that over the draws. The arguments not listed are those of :func:`coded_threshold`. With ``"ebn0"``, the SNR is
    per information bit.

    Parameters
    ----------
    code
        A rate, for an ideal code. Or a base matrix, for a sum-product decoder with 50 iterations (25 if layered) and
        no error floor. Or, for any other decoder, a function from the information in a bit to the block error rate,
        which you measure once on the plain Gaussian channel, at this length.
    length
        The bits that are sent in a codeword.
    codeword
        ``"stream"`` gives each stream its own, as the users of an uplink have. ``"shared"`` spreads one over all.
    fades
        How many consecutive draws a codeword spans, such as the subcarriers of one packet.
    detector
        A name or a function, whose information is then measured in each draw, as for :func:`exit_curve`. This is
        slower, and it holds where the prediction does not. ``method="ep", iterations=1`` predicts linear MMSE.

    Returns
    -------
    xarray.Dataset
        ``bler`` and ``doubtful`` over ``snr_db``. For ``"stream"``, also ``stream_bler`` over ``(snr_db, stream)``.

    Warns
    -----
    ValidityWarning
        Wherever ``doubtful`` is set: ``bler`` may be off both by over 0.3 dB and by over a quarter. Either a short run
        of the detector disagrees, or too few draws decide the rate, or an LDPC code is under 400 bits long.

    Examples
    --------
    >>> import efaa
    >>> result = efaa.block_error_rate(efaa.Rayleigh(16, 4), [3, 4], [[3, 3]], length=1040)
    >>> print(result.bler.values.round(2))
    [0.15 0.04]
    """
    points, link = check.snr_points(snr_db), Link(channel, modulation, snr_definition, seed)
    options = {"method": method, "iterations": iterations, "draws": draws, "spot_check": spot_check}
    blocks = Blocks(link, Waterfall(code, punctured, length), codeword, fades, detector, **options)
    warn(blocks.source.remarks)
    rates, doubts = [], []
    with progress_bar(progress, "predicting", total=len(points)) as bar:
        for point in points:
            rates.append(blocks.rates(point))
            doubts.append(blocks.doubts(point))
            bar.update()
    for kind, reason in {kind: reason for found in doubts for kind, reason in found.items()}.items():
        where = listed(point for point, found in zip(points, doubts) if kind in found)
        warn([f"The block error rate is doubtful at {where} dB: {reason}."], ValidityWarning)
    arrays = {"snr_db": points, "bler": np.mean(rates, axis=1), "doubtful": np.array([bool(each) for each in doubts])}
    if blocks.codeword == "stream":
        arrays |= {"stream": np.arange(link.n_tx), "stream_bler": np.array(rates)}
    return as_dataset(arrays, blocks.attrs)


class Blocks:
    """The codewords of a link. A *packet* is ``fades`` consecutive draws, with one codeword or one for each stream."""

    def __init__(
        self,
        link: Link,
        waterfall: Waterfall,
        codeword: str = "stream",
        fades: int = 1,
        detector: str | DetectorFunction | None = None,
        **options: Any,
    ) -> None:
        self.link, self.waterfall = link, waterfall
        self.codeword = check.spelling("codeword", codeword, ("stream", "shared"))
        self.fades = check.integer("fades", fades)
        self.words = link.n_tx if self.codeword == "stream" else 1  # in a packet
        self.bits_each = link.n_bits // self.words  # that one vector gives to a codeword
        if link.snr_definition == "ebn0" and waterfall.rate is None:
            raise ValueError("snr_definition 'ebn0' needs the rate of the code, but code is a function; use 'paper'")
        if link.is_rayleigh and options.get("draws") is None:
            packets = min(CODEWORDS // self.words, ENTRIES // (link.n_rx * link.n_tx * self.fades))
            options["draws"] = self.fades * max(packets if detector is None else packets // 4, LEAST_PACKETS)
        self.source = LlrSource(link, detector=detector, **options)
        self.packets, left_over = divmod(draws := len(self.source.prediction.h), self.fades)
        if not self.packets:
            raise ValueError(f"fades={self.fades} is more than the {draws} draws of the channel")
        if self.fades > waterfall.length:
            raise ValueError(f"fades={self.fades} is more than the {waterfall.length} bits of a codeword")
        if left_over:
            self.source.remarks.append(
                f"{draws} draws are no multiple of fades={self.fades}; the last {left_over} go unused"
            )
        self.are_alike = isinstance(link.channel, Rayleigh) and link.channel.correlation == 0  # the streams
        self._information = lru_cache(64)(self._predicted)
        self.failures = lru_cache(64)(self._failures)

    @property
    def attrs(self) -> Attrs:
        """What a stored result says about all this."""
        code = {"rate": self.waterfall.rate} if self.waterfall.rate else {}
        return (
            self.source.attrs | code | {"length": self.waterfall.length, "codeword": self.codeword, "fades": self.fades}
        )

    def rates(self, snr_db: float) -> Floats:
        """The block error rate of each stream, or of the shared codeword."""
        rates = self.failures(snr_db).mean(axis=0)
        return np.full_like(rates, rates.mean()) if self.are_alike else rates

    def _failures(self, snr_db: float) -> Floats:
        """The chance that each codeword fails, shaped (packet, word)."""
        if not self.source.is_measured:
            return self.waterfall.failures(*self._information(snr_db))
        # A first run finds the packets that could go either way. Only those get a second, as long as two blocks.
        two_blocks = min(2 * self.waterfall.length / self.bits_each, MOST_VECTORS)
        vectors = max(two_blocks, self.source.affordable_vectors(self.bits_each) / self.packets)
        information, variance, bits = self._measured(
            snr_db, np.arange(self.packets), min(vectors, FIRST_VECTORS), run=0
        )
        failures = self.waterfall.failures(information, variance, bits)
        reach = 4 * np.sqrt(self.waterfall.width**2 + variance / bits)
        close = np.flatnonzero((abs(information - self.waterfall.centre) < reach).any(axis=1))
        if vectors > FIRST_VECTORS:
            failures[close] = self.waterfall.failures(*self._measured(snr_db, close, vectors, run=1))
        return failures

    def _predicted(self, snr_db: float) -> tuple[Floats, Floats]:
        """The mean and the dispersion of the information in each codeword's bits. No draw may exceed its capacity."""
        snr_db = self._for_a_sent_bit(snr_db)
        (information,) = self.source.predicted(snr_db, [Prior()])
        information *= np.minimum(self.source.capacity(snr_db) / (information.mean(axis=1) + 1e-300), 1)[:, None]
        by_codeword = information[: self.packets * self.fades].reshape(self.packets, self.fades, self.words, -1)
        return by_codeword.mean(axis=(1, 3)), dispersion(by_codeword, self.link.symbols).mean(axis=(1, 3))

    def _measured(self, snr_db: float, packets: NDArray[Any], vectors: float, run: int) -> tuple[Floats, Floats, int]:
        """The same for some packets, from about this many vectors each, and the bits that those gave to a codeword."""
        link, size, each = self.link, self.source.simulator.piece_size, max(math.ceil(vectors / self.fades), 2)
        draws = (packets[:, None] * self.fades + np.arange(self.fades)).ravel()

        def places(first: int) -> NDArray[Any]:  # in draws, of the vectors in one piece
            return np.arange(first, min(first + size, len(draws) * each)) // each

        def send(first: int) -> Floats:
            chosen, rng = draws[places(first)], generator(link.seed, first, 5, run)
            channel = self.source.prediction.h[chosen] if link.is_rayleigh else chosen
            sent = Vectors(channel, link.draw("sent", len(chosen), rng), link.draw("noise", len(chosen), rng))
            bits = information_in(self.source.run(self._for_a_sent_bit(snr_db), sent))
            by_word = bits.reshape(len(chosen), link.symbols.dimensions, self.words, -1).mean(axis=(1, 3))
            return np.stack([by_word, by_word**2], axis=1)

        starts, sums = range(0, len(draws) * each, size), np.zeros((len(draws), 2, self.words))
        for first, found in zip(starts, self.source.for_each(send, starts), strict=True):
            np.add.at(sums, places(first), found)
        mean, square = sums.reshape(len(packets), self.fades, 2, self.words).transpose(2, 0, 1, 3) / each
        variance = np.maximum(square - mean**2, 0) * each / (each - 1) * self.bits_each
        return mean.mean(axis=1), variance.mean(axis=1), self.fades * each * self.bits_each

    def _for_a_sent_bit(self, snr_db: float) -> float:
        """The SNR as the link counts it."""
        is_per_bit = self.link.snr_definition == "ebn0"
        return snr_db + 10 * math.log10(self.waterfall.rate) if is_per_bit and self.waterfall.rate else snr_db

    # ---- Whether to believe a rate ----

    def doubts(self, snr_db: float, words: slice = slice(None)) -> dict[str, str]:
        """The reasons, by their kind, why the mean rate of these ``words`` may be off by more than we promise."""
        found = {}
        if self.source.is_checked and (finding := self._short_run(snr_db, words)):
            found["run"] = f"{finding}. Measure it with detector={self.source.prediction.detector!r}"
        if self.has_too_few_draws(snr_db, words):
            advice = "Raise draws" if self.link.is_rayleigh else "Give more matrices"
            found["draws"] = f"too few of the {len(self.source.prediction.h)} draws decide it. {advice}"
        if self.waterfall.ldpc and self.waterfall.length < SHORTEST:
            found["length"] = f"LDPC codes under {SHORTEST} bits differ widely. Give your decoder's own curve as code"
        return found

    def _is_close(self, rate: float, snr_db: float, words: slice) -> bool:
        """Whether another rate is within the promised share of ours, or is ours within the promised decibels."""

        def ours(shift_db: float) -> float:
            return self.failures(snr_db + shift_db)[:, words].mean()

        if abs(rate - ours(0)) <= PROMISED_SHARE * ours(0):
            return True
        return ours(PROMISED_DB) <= rate if rate < ours(0) else rate <= ours(-PROMISED_DB)

    def _short_run(self, snr_db: float, words: slice) -> str | None:
        """Run the detector on codewords that are near to failing, and on any. Say what it finds, if that matters."""
        predicted, variance = (each[:, words] for each in self._information(snr_db))
        waterfall, rng = self.waterfall, generator(self.link.seed, 0, 6)
        vectors, spare = self.source.affordable_vectors(2 * self.bits_each), predicted - waterfall.centre

        # Those near to failing get a few vectors each, and show together how far the prediction is off.
        weights = softmax(-((spare / math.hypot(waterfall.width, NEAR)) ** 2) / 2)
        near = rng.choice(self.packets, max(vectors // (2 * self.fades), LEAST_PACKETS), p=weights.sum(axis=1))
        measured = self._measured(snr_db, near, 2 * self.fades, run=2)[0][:, words]
        offsets = np.average(measured - predicted[near], axis=1, weights=weights[near])
        offset = offsets.mean() if abs(offsets.mean()) > 2 * offsets.std() / len(near) ** 0.5 else 0.0
        corrected = waterfall.failures(predicted + offset + np.sign(offset) * FORMULA_ERROR, variance).mean()
        if not self._is_close(corrected, snr_db, words):
            return f"on the draws that decide it, {self.source.offset_in_words(offset)}"

        # Any get about a block each. A detector that is sure of wrong bits can lose one which looks safe.
        each = np.clip(waterfall.length // self.bits_each, LEAST_PACKETS, FIRST_VECTORS)
        some = rng.permutation(self.packets)[: max(vectors // max(each, 2 * self.fades), 1)]
        measured, _, bits = self._measured(snr_db, some, each, run=3)
        lost = np.mean((measured[:, words] < waterfall.centre) & (spare[some] > SAFE / bits**0.5))
        if not self._is_close(corrected + lost / 2, snr_db, words):  # a real decoder rescues half of them, or more
            return f"in a short run, {self.source.name} lost {lost:.2%} of the blocks on draws that were predicted safe"
        return None

    def has_too_few_draws(self, snr_db: float, words: slice = slice(None)) -> bool:
        """One given packet is a fixed channel, which needs no more. Rayleigh draws must also meet our promise."""
        if self.packets == 1:
            return self.link.is_rayleigh
        failures = self.failures(snr_db)[:, words]
        if not failures.any() or (shares := failures / failures.sum()).ravel() @ shares.ravel() > 1 / FEWEST_DECIDING:
            return True
        error = failures.mean(axis=1).std(ddof=1) / self.packets**0.5
        return self.link.is_rayleigh and not self._is_close(failures.mean() + 2 * error, snr_db, words)

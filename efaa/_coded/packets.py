"""Sending packets through the channel, the detector and the decoder, and finding which of their blocks fail.

No encoder is needed. We send random bits, and multiply each LLR by the sign of its bit. That is the word of all zeros
behind a scrambler, which is as hard to decode as any other codeword.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from efaa._base import Array, Floats, InputError
from efaa._base.threads import stop_if_abandoned
from efaa._coded.blocks import Blocks
from efaa._coded.source import best_information
from efaa._coded.waterfall import Waterfall, dispersion
from efaa._detectors.interface import Detector
from efaa._ldpc.decoder import DECODERS, Decoder
from efaa._link.link import Received, Vectors

MOST_MEASURED = 2**15  # bits of a codeword without a decoder. They give its information to 0.005 bit.


@dataclass(frozen=True)
class PacketLink:
    """Blocks, and their receiver. Without a ``decoder``, the ``waterfall`` stands for it."""

    blocks: Blocks
    detector: Detector
    decoder: Decoder | None
    waterfall: Waterfall
    rounds: int = 1  # of detection, each followed by the decoder's iterations

    def __post_init__(self) -> None:
        symbols = self.blocks.link.symbols
        each = symbols.dimensions * symbols.depth
        if self._is_5g and self.bits % each:
            cause = f"a multiple of the {each} bits in a symbol of {symbols.name}"
            raise InputError(f"the length of the 5G code must be {cause}, such as {self.bits // each * each}")

    @property
    def _is_5g(self) -> bool:
        return self.decoder is not None and self.blocks.code.k is not None

    @property
    def bits(self) -> int:
        """Those that are sent for each codeword. Without a decoder, we measure the information in two blocks."""
        length = self.blocks.length
        return length if self.decoder else min(2 * length, MOST_MEASURED)

    @property
    def vectors(self) -> int:
        """In a packet."""
        return math.ceil(self.bits * self.blocks.codewords / self.blocks.link.n_bits)

    @property
    def fades(self) -> int:
        """Those that a packet meets, which cannot be more than its vectors."""
        return min(self.blocks.fades, self.vectors)

    def failures(self, channel: Array, snr_db: float, rng: np.random.Generator) -> Floats:
        """Send a packet through each row of ``channel``, as the link draws it. The result is (packet, codeword).

        A block that fails counts 1. Without a decoder, it counts its chance to fail.
        """
        link = self.blocks.link
        # A detector gets so many vectors at a time that they take little memory. A long fade comes in several pieces.
        fitting = 2**20 // max(link.n_rx * link.n_tx, self.detector.iterations * link.n_bits)
        fitting = min(max(fitting, 16), 4096)
        pieces = math.ceil(self.vectors / self.fades / fitting)
        matrices = np.repeat(np.concatenate(channel), pieces, axis=0)
        count = len(matrices) * math.ceil(self.vectors / self.fades / pieces)
        errors = np.repeat(link.draw("error", len(matrices) // pieces, rng), pieces, axis=0)
        vectors = Vectors(matrices, link.draw("sent", count, rng), link.draw("noise", count, rng), errors)
        received, bits = link.transmit(vectors, link.noise_variance(snr_db))
        received = received._replace(is_last_enough=True)
        signs = np.where(bits, np.float32(1), np.float32(-1))
        places = self._interleave(len(channel), count, rng)

        def detect(prior: Array | None) -> Array:
            """The LLRs of each block, which are positive if they are right. So is the ``prior`` that is given."""
            all_priors = None
            if prior is not None:
                all_priors = np.zeros(bits.shape)
                all_priors.put(places, prior)
                all_priors = np.ascontiguousarray((all_priors * signs).T)
            llr = self._last_llrs(received._replace(prior=all_priors), fitting)
            return (llr * signs).take(places)

        if self.decoder:
            failed = self._decode(self.decoder, detect, len(places))
        else:
            information = best_information(detect(None))
            failed = self.waterfall.failures(information, dispersion(information, link.symbols), self.bits)
        return failed.reshape(len(channel), -1)

    def _interleave(self, packets: int, vectors: int, rng: np.random.Generator) -> Array:
        """For each block and each of its bits, the place of that among all the bits, which are shaped (bit, vector)."""
        link = self.blocks.link
        symbols = link.symbols
        codewords = self.blocks.codewords
        streams = link.n_tx // codewords
        places: Any = np.arange(link.n_bits * vectors, dtype=np.int32)
        places = places.reshape(symbols.dimensions, codewords, streams, symbols.depth, packets, self.fades, -1)
        # A block's symbols take its streams in turn, and then its fades. A symbol's most reliable bits come first.
        places = np.einsum("icsdpfv->pcvfsdi", places).reshape(packets * codewords, -1)
        places = places[:, : self.vectors * link.n_bits // codewords]  # the last fades may have a vector to spare
        if not self._is_5g:
            return rng.permuted(places, axis=1)[:, : self.bits]
        # 3GPP TS 38.212, 5.4.2.2: the first bits of the block become the first bit of every symbol, and so on.
        by_symbol = places[:, : self.bits].reshape(len(places), -1, symbols.dimensions * symbols.depth)
        return by_symbol.mT.reshape(len(places), -1)

    def _last_llrs(self, received: Received, fitting: int) -> Array:
        """Run the detector on at most ``fitting`` vectors at a time. The result is shaped (bit, vector)."""
        each = received.vectors_each
        step = fitting // each
        parts = []
        for first in range(0, len(received.h), step):
            stop_if_abandoned()
            theirs = slice(first * each, (first + step) * each)
            prior = None if received.prior is None else received.prior[theirs]
            part = received._replace(h=received.h[first : first + step], y=received.y[theirs], prior=prior)
            parts.append(self.detector.llr(part)[-1])
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _decode(self, decoder: Decoder, detect: Any, count: int) -> Floats:
        """Detect and decode some blocks, and tell which fail. An LLR of exactly 0 counts as wrong."""
        largest = DECODERS[decoder.rule]
        messages = np.zeros((count, decoder.matrix.nnz), np.float32) if self.rounds > 1 else None
        prior = None
        for _ in range(self.rounds):
            llr = detect(prior)
            beliefs = decoder.beliefs(llr, messages)
            failed = beliefs[:, : self.blocks.code.k].min(axis=1) <= 0
            if messages is None or not failed.any():
                break
            prior = beliefs[:, decoder.sent] - llr.clip(-largest, largest)  # the decoder's extrinsic LLRs
        return failed.astype(float)

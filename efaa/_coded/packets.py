"""Sending packets through the channel, the detector and the decoder, and finding which of their blocks fail.

No encoder is needed. We send random bits, and multiply each LLR by the sign of its bit. That is the word of all zeros
behind a scrambler, which is as hard to decode as any other codeword.
"""

import hashlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from efaa._base import Array, InputError, check
from efaa._base.threads import stop_if_abandoned
from efaa._coded.blocks import Blocks
from efaa._coded.waterfall import best_information, decoded_waterfall, dispersion, predicted_waterfall
from efaa._detectors.interface import KNOWN
from efaa._ldpc.code import LdpcCode
from efaa._ldpc.decoder import DECODERS, Decoder
from efaa._link.link import Received, Vectors
from efaa._link.rayleigh import generator
from efaa._simulation.own_detector import any_detector
from efaa._simulation.settings import Settings

MOST_MEASURED = 2**15  # bits of a codeword without a decoder. They give its information to 0.005 bit.
MOST_IN_A_PACKET = 2**23  # bits, which keep a worker's memory to about half a gigabyte


class PacketLink:
    """Blocks, and the receiver that the settings describe. Without a ``decoder``, the ``waterfall`` stands for it."""

    def __init__(self, link: Blocks, settings: Settings) -> None:
        self.link = link
        self.rounds = settings.rounds  # of detection, each followed by the decoder's iterations
        self.detector = any_detector(link, settings, "ep" if settings.method in (None, "ep") else "bp")
        if self.rounds > 1:
            self.detector.check_takes_prior()
        self.attrs = link.attrs | self.detector.attrs  # a checkpoint must agree with these
        if link.n_tx == 1 and self.detector.name == "ep":  # nothing interferes, so more iterations would add nothing
            self.detector = replace(self.detector, iterations=1)

        self.decoder: Any = None
        self.bits = link.length  # that are sent for each codeword
        if isinstance(link.code, LdpcCode):
            self.decoder = _decoder_of(link, settings)
            if not link.is_long:  # the waterfall only aims packets, and those of a long block are never aimed
                all_rounds = self.decoder._replace(iterations=self.rounds * settings.decoder_iterations)
                self.waterfall = decoded_waterfall(all_rounds, generator(link.seed, 0, 9))
            graph = self.decoder.matrix
            described = np.concatenate([graph.indptr, graph.indices, self.decoder.sent], dtype="<i8")
            self.attrs |= {"decoder": self.decoder.rule, "decoder_iterations": settings.decoder_iterations}
        else:
            for name in settings.given("decoder", "decoder_iterations", "rounds"):
                raise InputError(f"{name} needs an LDPC code, but code is a rate or a function, which has no decoder")
            self.bits = min(2 * link.length, MOST_MEASURED)  # we measure the information in two blocks
            self.waterfall = predicted_waterfall(link.code, link.length)
            described = self.waterfall.failures(np.linspace(0, 1, 2001), np.ones(2001)).astype("<f2")
        self.attrs |= {"rounds": self.rounds, "code_sha256": hashlib.sha256(described.data).hexdigest()}

        self.vectors = math.ceil(self.bits * link.codewords / link.n_bits)  # in a packet
        self.fades = min(link.fades, self.vectors)  # that a packet meets
        # A detector gets so many vectors at a time that they take little memory. A long fade comes in several pieces.
        numbers_each = max(link.n_rx * link.n_tx, self.detector.iterations * link.n_bits)
        self.at_once = np.clip(2**20 // numbers_each, 16, 4096)

    def failures(self, channel: Array, snr_db: float, rng: np.random.Generator) -> Array:
        """Send a packet through each row of ``channel``, as the link draws it. The result is (packet, codeword).

        A block that fails counts 1. Without a decoder, it counts its chance to fail.
        """
        link = self.link
        packets = len(channel)
        pieces = math.ceil(self.vectors / self.fades / self.at_once)
        matrices = np.concatenate(channel).repeat(pieces, axis=0)
        errors = link.draw("error", packets * self.fades, rng).repeat(pieces, axis=0)
        count = len(matrices) * math.ceil(self.vectors / self.fades / pieces)
        vectors = Vectors(matrices, link.draw("sent", count, rng), link.draw("noise", count, rng), errors)
        received, bits = link.transmit(vectors, link.noise_variance(snr_db))
        signs = 2 * bits.astype(np.float32) - 1
        places = self._interleave(packets, count, rng)

        # Like the signs, these two are shaped (bit, vector).
        llr: Array = np.zeros(bits.shape, np.float32)
        priors = np.zeros(bits.shape)
        waiting = np.arange(len(places))  # the blocks that have not been decoded
        messages: Any = np.zeros((len(places), self.decoder.matrix.nnz), np.float32) if self.rounds > 1 else None
        for rounds_left in reversed(range(self.rounds)):
            unfinished = np.unique(waiting // link.codewords)
            self._detect(received, _members(unfinished, self.fades * pieces), llr)
            their_places = places[waiting]
            by_block = (llr * signs).take(their_places)  # positive where they are right
            if not self.decoder:
                information = best_information(by_block).reshape(packets, -1)
                return self.waterfall.failures(information, dispersion(information, link.symbols), self.bits)

            beliefs = self.decoder.beliefs(by_block, messages)
            is_wrong = self.decoder.fails(beliefs)
            waiting = waiting[is_wrong]
            if not rounds_left or not len(waiting):
                break
            feedback = beliefs[:, self.decoder.sent]
            if link.is_long:  # over its many rounds, only the extrinsic part goes back, as the analysis assumes
                feedback -= self.decoder.clipped(by_block)
            priors.put(their_places, feedback.clip(-KNOWN, KNOWN))
            received = received._replace(prior=(priors * signs).T)
            messages = messages[is_wrong]
        return np.bincount(waiting, minlength=len(places)).reshape(packets, -1)

    def _interleave(self, packets: int, vectors: int, rng: np.random.Generator) -> Array:
        """For each block and each of its bits, the place of that among all the bits, which are shaped (bit, vector)."""
        link = self.link
        symbols = link.symbols
        codewords = link.codewords
        places: Any = np.arange(link.n_bits * vectors, dtype=np.int32)
        places = places.reshape(
            symbols.dimensions, codewords, link.n_tx // codewords, symbols.depth, packets, self.fades, -1
        )
        # A block's symbols take its streams in turn, and then its fades. A symbol's most reliable bits come first.
        places = np.einsum("icsdpfv->pcvfsdi", places).reshape(packets * codewords, -1)
        places = places[:, : self.vectors * link.n_bits // codewords]  # the last fades may have a vector to spare
        if not (self.decoder and link.code.k):
            return rng.permuted(places, axis=1)[:, : self.bits]
        # 3GPP TS 38.212, 5.4.2.2: the first bits of the block become the first bit of every symbol, and so on.
        by_symbol = places[:, : self.bits].reshape(len(places), -1, symbols.bits)
        return by_symbol.mT.reshape(len(places), -1)

    def _detect(self, received: Received, matrices: Array, llr: Array) -> None:
        """Run the detector on the vectors of some matrices, and put their last LLRs into ``llr``."""
        step = self.at_once // received.vectors_each
        for some in np.split(matrices, range(step, len(matrices), step)):
            stop_if_abandoned()
            theirs = _members(some, received.vectors_each)
            prior = None if received.prior is None else received.prior[theirs]
            part = received._replace(h=received.h[some], y=received.y[theirs], prior=prior, is_last_enough=True)
            llr[:, theirs] = self.detector.llr(part)[-1]


def _members(groups: Array, size: int) -> Array:
    """The numbers of all that belong to some groups, each of which holds ``size`` consecutive ones."""
    return np.add.outer(groups * size, np.arange(size)).ravel()


def _decoder_of(link: Blocks, settings: Settings) -> Decoder:
    """Build the code's graph, if its blocks can be sent and decoded."""
    rule = check.spelling("decoder", settings.decoder, DECODERS)
    code = link.code.of_length(link.length)
    each = link.symbols.bits
    if code.k and link.length % each:
        cause = f"a multiple of the {each} bits in a symbol of {link.symbols.name}"
        raise InputError(f"the length of the 5G code must be {cause}, such as {link.length // each * each}")
    if link.length * link.codewords > MOST_IN_A_PACKET:
        size = f"{link.codewords} codewords of {link.length} bits"
        raise InputError(f"a packet is too large to decode, with {size}; the limit is {MOST_IN_A_PACKET:,} bits")
    graph = code.matrix(generator(link.seed, 0, 8))
    return Decoder(graph, _members(code.sent, code.copies), rule, settings.decoder_iterations, code.k)

"""The LDPC decoder, compiled. Its plain version is ``decode`` in the chapter "LDPC codes".

The word of all zeros was sent, and here an LLR is positive if it favours a 0, so that it is positive if it is right.
The lanes of a pack hold the same edge of several blocks. As soon as one block is finished, the next takes its lane.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from efaa._base import Array
from efaa._base.compilation import helper, jit
from efaa._base.simd import LANES, aligned, exceeds, filled, larger, load, log, smaller, store, tanh

# The largest LLR that each rule accepts. Sum-product cannot state a certainty beyond about 17 in float32, so it
# could never overrule a far larger input. Min-sum ignores the scale of its input, and only needs to stay finite.
DECODERS = {"sum-product": 20.0, "min-sum": 1e6}
ALMOST_ONE = 1 - 2.0**-23


class Decoder(NamedTuple):
    """A code, the rule of its checks, and the most iterations. All checks are updated at once."""

    matrix: Any  # of the parity checks, in compressed sparse rows
    sent: Array  # the column of each bit that is sent
    rule: str
    iterations: int
    counted: int | None = None  # a block is right if so many of its first bits are, or by default all

    def fails(self, beliefs: Array) -> Array:
        """Whether each block is wrong. An LLR of exactly 0 counts as wrong, or a punctured bit would look decoded."""
        return beliefs[:, : self.counted].min(axis=1) <= 0

    def clipped(self, llr: Array) -> Array:
        """The input as the decoder takes it."""
        return llr.clip(-DECODERS[self.rule], DECODERS[self.rule])

    def beliefs(self, llr: Array, messages: Array | None = None) -> Array:
        """From the LLRs of the bits that were sent to those of all, once every check is satisfied or time is up.

        Both have a row for each block. ``messages`` are those from the checks in float32, shaped (block, edge). If they
        are given, the decoder begins from them, and replaces them by its last ones.
        """
        bits = self.matrix.shape[1]
        columns = sparse.eye_array(bits, dtype=np.float32, format="csr")
        summed = llr @ columns[self.sent]  # a bit may be punctured, or be sent several times
        beliefs = np.ascontiguousarray(self.clipped(summed), np.float32)
        lanes = _Lanes(
            starts=self.matrix.indptr.astype(np.uint32),
            bits=self.matrix.indices.astype(np.uint32),
            channel=_packs(bits),
            totals=_packs(bits),
            to_bit=_packs(self.matrix.nnz),
            inputs=_packs(2 * bits),
            parity=_packs(1),
            block=np.full(LANES, -1),
            age=np.zeros(LANES, int),
        )
        _decode(beliefs, messages, self.rule == "min-sum", self.iterations, lanes)
        return beliefs


def _packs(count: int) -> Array:
    return aligned(count, LANES, dtype=np.float32)


class _Lanes(NamedTuple):
    """The graph, and the work on the blocks in one pack. The last axis of that work runs over the lanes."""

    starts: Array  # the first edge of each check
    bits: Array  # the bit on each edge
    channel: Array  # the LLR of each bit
    totals: Array  # that plus the messages from its checks
    to_bit: Array  # the message on each edge
    inputs: Array  # room for the work on one check
    parity: Array  # 1 if every check is satisfied
    block: Array  # its number, or -1 if the lane is free
    age: Array  # the iterations that it has had


@jit
def _decode(llr: Array, messages: Any, is_min_sum: bool, iterations: int, lanes: _Lanes) -> None:
    """Replace the channel LLRs of each block by its beliefs."""
    started = finished = 0
    while finished < len(llr):
        for lane in range(LANES):
            if lanes.block[lane] < 0 and started < len(llr):
                _begin(llr, messages, started, lane, lanes)
                started += 1
        _iterate(is_min_sum, lanes)
        _test_checks(lanes)
        for lane in range(LANES):
            block = lanes.block[lane]
            lanes.age[lane] += 1
            if block >= 0 and (lanes.parity[0, lane] > 0 or lanes.age[lane] == iterations):
                for bit in range(llr.shape[1]):
                    llr[block, bit] = lanes.totals[bit, lane]
                if messages is not None:
                    for edge in range(messages.shape[1]):
                        messages[block, edge] = lanes.to_bit[edge, lane]
                lanes.block[lane] = -1
                finished += 1


@helper()
def _begin(llr: Array, messages: Any, block: int, lane: int, lanes: _Lanes) -> None:
    """Put a block into a free lane."""
    lanes.block[lane] = block
    lanes.age[lane] = 0
    for bit in range(llr.shape[1]):
        lanes.channel[bit, lane] = lanes.totals[bit, lane] = llr[block, bit]
    for edge in range(len(lanes.bits)):
        lanes.to_bit[edge, lane] = 0
        if messages is not None:
            lanes.to_bit[edge, lane] = messages[block, edge]
            lanes.totals[lanes.bits[edge], lane] += messages[block, edge]


@helper()
def _iterate(is_min_sum: bool, lanes: _Lanes) -> None:
    """One iteration. The message on an edge combines what its check heard before that edge and after it."""
    starts, bits, channel, totals, to_bit, inputs = lanes[:6]
    certain = filled(inputs, 1e9 if is_min_sum else ALMOST_ONE)  # combining with this changes nothing
    for check in range(len(starts) - 1):
        first = starts[check]
        degree = np.intp(starts[check + 1] - first)
        before = after = certain
        for k in range(degree):
            heard = load(totals, bits[first + k]) - load(to_bit, first + k)
            if not is_min_sum:
                heard = tanh(heard * 0.5)
            store(inputs, 2 * k, heard)
            store(inputs, 2 * k + 1, before)
            before = _combine(before, heard, is_min_sum)
        for k in range(degree - 1, -1, -1):
            message = _combine(load(inputs, 2 * k + 1), after, is_min_sum)
            after = _combine(after, load(inputs, 2 * k), is_min_sum)
            if not is_min_sum:
                message = larger(smaller(message, certain), -ALMOST_ONE)
                message = log((1 + message) / (1 - message))  # twice the inverse of tanh
            store(to_bit, first + k, message)

    # Each bit adds the new messages to its channel LLR.
    for bit in range(len(channel)):
        store(totals, bit, load(channel, bit))
    for edge in range(len(bits)):
        bit = bits[edge]
        store(totals, bit, load(totals, bit) + load(to_bit, edge))


@helper(forceinline=True)
def _combine(a: Any, b: Any, is_min_sum: bool) -> Any:
    """For min-sum, the smaller of the two sizes with the product of the signs. For sum-product, the product."""
    return larger(smaller(a, b), 0 - larger(a, b)) if is_min_sum else a * b


@helper()
def _test_checks(lanes: _Lanes) -> None:
    """A check is satisfied if the signs of its bits multiply to 1. An LLR of 0 satisfies none."""
    starts = lanes.starts
    worst = one = filled(lanes.parity, 1)
    for check in range(len(starts) - 1):
        product = one
        for edge in range(starts[check], starts[check + 1]):
            total = load(lanes.totals, lanes.bits[edge])
            product = product * (exceeds(total, 0) - exceeds(0, total))
        worst = smaller(worst, product)
    store(lanes.parity, 0, worst)

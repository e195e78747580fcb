"""Exact maximum-likelihood detection, by trying every vector.

A candidate is a pair of half-vectors, so one matrix product gives the distances of all of them.
"""

import numpy as np

from efaa._base import Bools, Floats, InputError
from efaa._detectors.interface import Detector
from efaa._link.link import Received
from efaa._link.matrices import edge_gains

MAX_BITS = 20


class MaximumLikelihood(Detector):
    """Its LLRs are max-log, so their signs spell the most likely vector."""

    name = "ml"
    title = "maximum likelihood"
    nearest_method = "ep"
    iterative = False
    takes_prior = True

    def check(self, n_rx: int, n_tx: int) -> None:
        bits = n_tx * self.symbols.bits
        if bits > MAX_BITS:
            found = f"{n_tx} streams of {self.symbols.name} have {bits}"
            raise InputError(f"detector 'ml' tries every vector and allows {MAX_BITS} bits in one; {found}. Use 'ep'")

    def llr(self, received: Received) -> Floats:
        gains = edge_gains(received.h, self.symbols).repeat(received.vectors_each, axis=0)
        vectors, rows, columns = gains.shape
        split = columns // 2
        left, left_bits = self._candidates(split)
        right, right_bits = self._candidates(columns - split)
        step = max(2**17 // (len(right) * max(len(left), rows)), 1)  # the vectors whose distances fit the cache
        gaps = []
        for start in range(0, vectors, step):
            part = slice(start, start + step)
            wanted = received.y[part, :, None] - gains[part, :, :split] @ left.T
            offered = gains[part, :, split:] @ right.T
            distance = _squared_distances(wanted, offered)  # (vector, left half, right half)
            if received.prior is not None:
                left_prior, right_prior = np.hsplit(received.prior[part], [left_bits.shape[1]])
                log_prior = (left_prior @ left_bits.T)[:, :, None] + (right_prior @ right_bits.T)[:, None]
                distance -= 2 * received.row_variance * log_prior
            gaps.append(np.hstack([_gaps(distance.min(axis=2), left_bits), _gaps(distance.min(axis=1), right_bits)]))
        llr = np.vstack(gaps) / (2 * received.row_variance)
        if received.prior is not None:
            llr -= received.prior
        return llr.T[None]

    def _candidates(self, length: int) -> tuple[Floats, Bools]:
        """Every run of ``length`` real symbols, shaped (candidate, symbol), and its bits."""
        count = len(self.symbols.levels)
        indices = np.indices((count,) * length).reshape(length, count**length).T
        return self.symbols.levels[indices], self.symbols.labels[indices].reshape(len(indices), -1)


def _squared_distances(first: Floats, second: Floats) -> Floats:
    """For each vector, the squared distance from every column of ``first`` to every column of ``second``."""
    distance = -2 * first.mT @ second
    distance += (first**2).sum(axis=1)[:, :, None]
    distance += (second**2).sum(axis=1)[:, None, :]
    return distance


def _gaps(distance: Floats, bits: Bools) -> Floats:
    """For each vector and bit, how much nearer the best candidate with a 1 is than the best with a 0."""
    best_zero = np.where(bits, np.inf, distance[..., None]).min(axis=1)
    best_one = np.where(bits, distance[..., None], np.inf).min(axis=1)
    return best_zero - best_one

"""Exact maximum-likelihood detection, by trying every vector."""

import numpy as np

from efaa._base.checks import Floats
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices, edge_gains

MAX_BITS = 20


def maximum_likelihood(h: Matrices, y: Floats, noise: float, symbols: Constellation) -> Floats:
    """Return max-log LLRs, shaped (1, bit, vector). Their signs spell the most likely vector.

    Each candidate is a pair of half-vectors, so one matrix product gives all the distances.
    """
    gains = edge_gains(h, symbols)
    columns, count = gains.shape[2], len(symbols.levels)
    split = columns // 2
    halves = [np.indices((count,) * n).reshape(n, count**n).T for n in (split, columns - split)]
    labels = [symbols.labels[half].reshape(len(half), -1) for half in halves]
    llr = np.empty((len(h), columns * symbols.depth))
    step = max(2**17 // max(count**columns, len(halves[1]) * gains.shape[1]), 1)
    for start in range(0, len(h), step):
        part = slice(start, start + step)
        wanted = y[part, :, None] - gains[part, :, :split] @ symbols.levels[halves[0]].T
        offered = gains[part, :, split:] @ symbols.levels[halves[1]].T
        distance = -2 * wanted.transpose(0, 2, 1) @ offered
        distance += (wanted**2).sum(axis=1)[:, :, None]
        distance += (offered**2).sum(axis=1)[:, None, :]
        gaps = [
            np.where(bits, np.inf, best[..., None]).min(axis=1) - np.where(bits, best[..., None], np.inf).min(axis=1)
            for bits, best in zip(labels, [distance.min(axis=2), distance.min(axis=1)])
        ]
        llr[part] = np.concatenate(gaps, axis=1) / (2 * noise)
    return llr.T[None]

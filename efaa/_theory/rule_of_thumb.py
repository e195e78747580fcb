"""What can be said of a prediction that is too low to measure quickly. "Methods in detail" states the rule."""

import math

import numpy as np

from efaa._base import Floats
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices, edge_gains, in_parts
from efaa._theory.large_system import critical_loads

MOST_STREAMS = 128  # of one matrix that the rule looks at; a sample of a larger one gives its means well enough


def trust_limit(h: Matrices, symbols: Constellation, method: str) -> float:
    """The lowest predicted BER that the rule believes.

    Each matrix has its own limit. They are averaged as BERs are, so a few bad matrices decide it for all.
    """
    parts = [_structure(part, symbols) for part in in_parts(h, h.shape[2] * max(h.shape[1:]))]
    overlap, chance, antennas = np.concatenate(parts, axis=1)
    if method == "ep":  # it sees the signs, so it is not misled by columns that overlap less than chance
        chance = np.minimum(chance, overlap)
    critical_load = symbols.dimensions / 2 * critical_loads(symbols.name)[0]  # in columns for each row
    size = np.sqrt(np.maximum(overlap, chance) / critical_load) / antennas**0.25
    correlation = np.abs(overlap - chance)
    with np.errstate(divide="ignore"):
        limits = 10 ** (-1 / (size + correlation))
    return min(float(limits.mean()), 0.25)  # twice that is a coin toss, so a higher BER cannot be far too low


def _structure(h: Matrices, symbols: Constellation) -> tuple[Floats, Floats, Floats]:
    """Three means over the columns of each matrix in real form, with every column scaled to length 1.

    The overlap is the sum of a column's squared cosines with the others. The second is what that would be with
    random signs, as the paper's recursion assumes. The third is how many receive antennas really hear a column.
    """
    _, n_rx, n_tx = h.shape
    unit = edge_gains(h, symbols)
    lengths = np.linalg.norm(unit, axis=1, keepdims=True)
    unit /= np.where(lengths > 0, lengths, 1)
    some = unit[..., : n_tx : math.ceil(n_tx / MOST_STREAMS)].copy()  # the imaginary parts would give the same again
    squares, count = some**2, np.maximum(some.any(axis=1).sum(axis=1), 1)

    cosines = ((some.mT @ unit) ** 2).sum(axis=(1, 2)) / count  # these two include each column with itself
    by_chance = (squares.sum(axis=2) * (unit**2).sum(axis=2)).sum(axis=1) / count
    fourth_powers = (squares**2).sum(axis=(1, 2)) / count
    antennas = 1.5 / np.maximum(fourth_powers, 1.5 / n_rx)  # the factor makes it N_R for Gaussian gains
    return np.maximum(cosines - 1, 0), np.maximum(by_chance - fourth_powers, 0), antennas

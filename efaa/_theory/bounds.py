"""Lower bounds on the BER of any detector. The chapter "Can I trust it?" derives the second.

The matched-filter bound is the BER of a stream that has the channel to itself. The two-stream bound also lets the
stream be confused with one other. An error pattern e moves k real symbols to neighbouring levels, and the noise must
then tell apart two vectors whose distance is proportional to the length of He.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import erfc

from efaa._base import Floats
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices, in_parts
from efaa._link.rayleigh import Rayleigh
from efaa._link.scalar_channel import error_rate

# Streams are compared within blocks of this many, so that the work grows no faster than the size of the channel.
BLOCK = 512

Tail = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def pattern_lengths(h: Matrices, symbols: Constellation) -> Floats:
    """For each stream, the shortest He among its patterns of k = 1, 2 and 3 real symbols. Shaped (k, draw, stream)."""
    _, n_rx, n_tx = h.shape
    width, lengths = min(n_tx, BLOCK), []
    for part in in_parts(h, width * max(width, n_rx)):
        blocks = np.split(part, range(width, n_tx, width), axis=2)
        lengths.append(np.dstack([_lengths_from_gram(block.conj().mT @ block, symbols) for block in blocks]))
    return np.concatenate(lengths, axis=1)


def _lengths_from_gram(gram: Matrices, symbols: Constellation) -> Floats:
    """The work of :func:`pattern_lengths`, from G = HᴴH. A pattern that does not exist is infinitely long.

    Errors p on our stream a and q on a stream b give |He|² = |p|² G_aa + |q|² G_bb + 2 Re(p* q G_ab). An error in one
    real symbol is ±1 or ±j, and one in both is ±1 ± j. We choose the signs that make the last term most negative.
    Errors in all four real symbols would be both longer and rarer than the best in two.
    """
    power = np.einsum("dll->dl", gram).real
    ours = power[:, :, None]
    theirs = np.where(np.eye(gram.shape[1], dtype=bool), np.inf, power[:, None, :])  # no stream pairs with itself
    real, imaginary = np.abs(gram.real), np.abs(gram.imag)
    if symbols.dimensions == 1:
        two = ours + theirs - 2 * real
        three = np.full_like(two, np.inf)
    else:
        two = ours + theirs - 2 * np.maximum(real, imaginary)
        three = ours + theirs + np.minimum(ours, theirs) - 2 * (real + imaginary)
    return np.sqrt(np.maximum([power, two.min(axis=2), three.min(axis=2)], 0))


def _spacing(lengths: Floats, row_variance: float, symbols: Constellation) -> Floats:
    """The distance between neighbouring levels at the receiver, over the noise's standard deviation."""
    return lengths * 2 * symbols.half_distance * symbols.amplitude / np.sqrt(row_variance)


def matched_filter_bound(lengths: Floats, row_variance: float, symbols: Constellation, tail: Tail = erfc) -> Floats:
    """The bound for each column of these lengths. Under fading, ``tail`` is the mean of erfc."""
    return error_rate(_spacing(lengths, row_variance, symbols), symbols, tail)


def two_stream_bound(lengths: Floats, row_variance: float, symbols: Constellation, tail: Tail = erfc) -> Floats:
    """The bound for each stream, from its :func:`pattern_lengths`."""
    best = matched_filter_bound(lengths[0], row_variance, symbols, tail)
    has_neighbour = 1 - 1 / len(symbols.levels)  # the share of the levels that have another on a given side
    for k in 2, 3:
        share = 2 * has_neighbour**k / symbols.depth  # of the bits sent, that the pattern can flip
        mistaken = tail(_spacing(lengths[k - 1], row_variance, symbols) / 8**0.5) / 2
        best = np.maximum(best, share * mistaken)
    return best


def fading_patterns(channel: Rayleigh, symbols: Constellation) -> tuple[Floats, Tail]:
    """The lengths and the tail that average both bounds over every fade, however rare. All streams have the same.

    He fades like a single column, with a mean power that follows from the correlation at the transmitter. A stream
    is most like its neighbour.
    """
    neighbours = np.array([[[1, channel.correlation], [channel.correlation, 1]]], complex)
    lengths = _lengths_from_gram(neighbours[:, : channel.n_tx, : channel.n_tx], symbols)[:, 0, 0]
    return lengths, partial(_mean_erfc, powers=_branch_powers(channel))


def _mean_erfc(x: Floats, powers: Floats) -> Floats:
    """The mean of erfc(x times the length of a fading column).

    By Craig's formula, erfc(x) is the mean of exp(-x²/sin²θ) over a quarter turn. The squared length of a column
    is a sum of independent exponential variables with means λ, the ``powers``. So the mean of that exponential is
    the product of the factors 1/(1 + λx²/sin²θ).
    """
    squared_sines = np.sin((_NODES + 1) * np.pi / 4) ** 2
    return np.exp(-np.log1p(np.outer(x**2 / squared_sines, powers)).sum(axis=1)) @ _WEIGHTS / 2


def _branch_powers(channel: Rayleigh) -> Floats:
    """The eigenvalues λ of the receive correlation matrix, from its inverse, which is tridiagonal."""
    count, rho = channel.n_rx, channel.correlation
    if count == 1 or rho == 0:
        return np.ones(count)
    diagonal = np.array([1, *[1 + rho**2] * (count - 2), 1])
    powers = (1 - rho**2) / eigvalsh_tridiagonal(diagonal, np.full(count - 1, -rho))[1:]
    return np.append(powers, count - powers.sum())  # the largest from the trace, as it would lose its digits

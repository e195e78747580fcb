"""Dividing given matrices into groups. Each gets searches of its own, so a few bad cases are not lost among many.

A *combination* is one matrix of the stack with one vector of symbols. A detector can fail on a single combination and
on none near it, so that no score leads there. If there are not too many, we therefore try them all, and the suspect
ones form groups of their own.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from efaa._base import Floats, Integers
from efaa._link.link import Link, Vectors
from efaa._link.matrices import Matrices
from efaa._link.rayleigh import Rayleigh
from efaa._rare.scores import scored, scores_for
from efaa._simulation.simulator import Simulator

MOST_ENUMERATED = 2**21  # combinations
NEAR_FAILURES = 256  # the most combinations that are suspect though they did not fail
MIRRORS = 4  # if the symbols x fail, so do -x, jx and -jx


_GROUPS: WeakKeyDictionary[Link, list[Integers]] = WeakKeyDictionary()  # a large stack takes seconds to sort


class StackGroups(NamedTuple):
    """Groups of matrices, and then groups of suspect combinations. The errors of a suspect count only in its own."""

    matrices: list[Integers]
    suspects: list[Integers]


def matrix_groups(link: Link) -> list[Integers]:
    """Divide a stack into groups of growing size, from its worst matrices to its best."""
    if isinstance(link.channel, Rayleigh):
        return [np.arange(1)]
    if link not in _GROUPS:
        _GROUPS[link] = _sorted_into_groups(link.channel)
    return _GROUPS[link]


def _sorted_into_groups(stack: Matrices) -> list[Integers]:
    lengths = np.linalg.norm(stack, axis=1, keepdims=True)
    gains = np.linalg.svdvals(stack)
    overlaps = np.linalg.svdvals(stack / np.where(lengths > 0, lengths, 1))
    faults = np.array([gains[:, -1], overlaps[:, -1], -overlaps[:, 0]], np.float32)  # fades, and crowded columns
    worst_rank = faults.argsort(kind="stable").argsort().min(axis=0)
    ends = [16**k for k in range(1, 7) if 2 * 16**k < len(stack)]
    return np.split(worst_rank.argsort(kind="stable"), ends)


def combinations(link: Link) -> float:
    """How many there are. For a Rayleigh channel they are infinitely many."""
    if isinstance(link.channel, Rayleigh):
        return math.inf
    return len(link.channel) * 2.0 ** min(link.n_bits, 500)


def lone_failure_ber(simulator: Simulator) -> float:
    """The most that one combination and its mirror images can add to the BER, if no score need lead to them."""
    return 0.0 if simulator.detector.linear else MIRRORS / combinations(simulator.link)


def to_enumerate(simulator: Simulator) -> int:
    """The number of combinations, if trying them all is both useful and affordable, and else 0."""
    count = combinations(simulator.link)
    return int(count) if lone_failure_ber(simulator) and count <= MOST_ENUMERATED else 0


def combination_at(link: Link, numbers: Integers) -> tuple[Integers, Integers]:
    """The place in the stack, and the level of each real symbol, for the combinations with these numbers."""
    places, *levels = np.unravel_index(numbers, _counts(link))
    return places, np.column_stack(levels)


def combination_numbers(link: Link, vectors: Vectors) -> Integers:
    """The inverse of :func:`combination_at`."""
    return np.ravel_multi_index((vectors.channel, *vectors.sent.T), _counts(link))


def _counts(link: Link) -> list[int]:
    """How many matrices there are, and then how many levels each real symbol has."""
    assert not isinstance(link.channel, Rayleigh)
    return [len(link.channel)] + [2**link.symbols.depth] * link.n_columns


def try_combinations(simulator: Simulator, noise_variance: float, starts: range) -> list[Floats]:
    """Detect, with no noise added, the pieces that begin at ``starts``. Return their scores, infinite for a failure."""
    link = simulator.link
    score = scores_for(simulator.detector)[-1]
    pieces = []
    for start in starts:
        numbers = np.arange(start, min(start + starts.step, to_enumerate(simulator)))
        places, sent = combination_at(link, numbers)
        vectors = Vectors(places, sent, noise=np.zeros(1), error=np.zeros(1, complex))
        scores, errors = scored(simulator, noise_variance, vectors, score)
        scores[errors.any(axis=1)] = np.inf
        pieces.append(scores)
    return pieces


def suspects_among(scores: Floats) -> list[list[int]]:
    """The combinations that failed, and as a second group those that came nearest, which noise may tip over."""
    worst_first = np.argsort(-scores, kind="stable")
    failed = np.isinf(scores).sum()
    near = min(NEAR_FAILURES, len(scores) // 16)
    both = np.split(worst_first[: failed + near], [failed])
    return [group.tolist() for group in both if len(group)]

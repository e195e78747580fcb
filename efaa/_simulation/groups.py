"""Dividing given matrices into groups. Each gets searches of its own, so a few bad cases are not lost among many.

A *combination* is one matrix of the stack with one vector of symbols. A detector can fail on a single combination and
on none near it, so that no score leads there. If there are not too many, we therefore try them all, and the suspect
ones form groups of their own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats
from efaa._base.threads import serial_blas
from efaa._link.channels import Rayleigh
from efaa._simulation.experiment import Experiment
from efaa._simulation.scores import Vectors, scored, scores_for

MOST_ENUMERATED = 2**21  # combinations
NEAR_FAILURES = 256  # the most combinations that are suspect though they did not fail
MIRRORS = 4  # if the symbols x fail, so do -x, jx and -jx

Places = NDArray[np.int64]


class Groups(NamedTuple):
    """Groups of matrices, and then groups of suspect combinations. The errors of a suspect count only in its own."""

    matrices: list[Places]
    suspects: list[Places]

    @property
    def total(self) -> int:
        """How many groups there are."""
        return len(self.matrices) + len(self.suspects)


def matrix_groups(experiment: Experiment) -> list[Places]:
    """Divide a stack into groups of growing size, from its worst matrices to its best."""
    source = experiment.ensemble.source
    if isinstance(source, Rayleigh):
        return [np.arange(1)]
    lengths = np.linalg.norm(source, axis=1, keepdims=True)
    gains, overlaps = np.linalg.svdvals(source), np.linalg.svdvals(source / np.where(lengths > 0, lengths, 1))
    faults = np.array([gains[:, -1], overlaps[:, -1], -overlaps[:, 0]], np.float32)  # fades, and crowded columns
    worst_rank = faults.argsort(kind="stable").argsort().min(axis=0)
    ends = [16**k for k in range(1, 7) if 2 * 16**k < len(source)]
    return np.split(worst_rank.argsort(kind="stable"), ends)


def combinations(experiment: Experiment) -> float:
    """How many there are. For a Rayleigh channel they are infinitely many."""
    source = experiment.ensemble.source
    return math.inf if isinstance(source, Rayleigh) else len(source) * 2.0 ** min(experiment.width, 500)


def lone_failure_ber(experiment: Experiment) -> float:
    """The most that one combination and its mirror images can add to the BER, if no score need lead to them."""
    return 0.0 if experiment.detector.linear else MIRRORS / combinations(experiment)


def to_enumerate(experiment: Experiment) -> int:
    """The number of combinations, if trying them all is both useful and affordable, and else 0."""
    count = combinations(experiment)
    return int(count) if lone_failure_ber(experiment) and count <= MOST_ENUMERATED else 0


def combination_at(experiment: Experiment, numbers: Places) -> tuple[Places, Places]:
    """The place in the stack, and the level of each real symbol, for the combinations with these numbers."""
    places, *levels = np.unravel_index(numbers, _counts(experiment))
    return places, np.column_stack(levels)


def combination_numbers(experiment: Experiment, vectors: Vectors) -> Places:
    """The inverse of :func:`combination_at`."""
    return np.ravel_multi_index((vectors.channel, *vectors.sent.T), _counts(experiment))


def _counts(experiment: Experiment) -> list[int]:
    depth = experiment.detector.symbols.depth
    return [to_enumerate(experiment) >> experiment.width] + [2**depth] * (experiment.width // depth)


def try_combinations(experiment: Experiment, noise_variance: float, starts: range) -> list[Floats]:
    """Detect, with no noise added, the pieces that begin at ``starts``. Return their scores, infinite for a failure."""
    pieces = []
    for start in starts:
        places, sent = combination_at(experiment, np.arange(start, min(start + starts.step, starts.stop)))
        vectors = Vectors(places, sent, np.zeros((len(sent), 2 * experiment.ensemble.n_rx)))
        with serial_blas():
            scores, errors = scored(experiment, noise_variance, vectors, scores_for(experiment.detector)[-1])
        pieces.append(np.where(errors.any(axis=1), np.inf, scores))
    return pieces


def suspects_among(scores: Floats) -> list[list[int]]:
    """The combinations that failed, and as a second group those that came nearest, which noise may tip over."""
    worst_first, failed = np.argsort(-scores, kind="stable"), np.isinf(scores).sum()
    near = min(NEAR_FAILURES, len(scores) // 16)
    return [group.tolist() for group in (worst_first[:failed], worst_first[failed : failed + near]) if len(group)]

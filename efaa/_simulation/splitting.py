"""One run of multilevel splitting (Au and Beck, 2001). The chapter "Error floors" teaches it.

A population of vectors is scored by how near each is to failing. The better half is dropped, the rest are copied,
and all move at random without falling back below the cut. Each round so halves the probability that they stand for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats
from efaa._base.threads import serial_blas
from efaa._detectors.bp import BeliefPropagation
from efaa._detectors.interface import Received
from efaa._link.channels import Rayleigh, generator
from efaa._simulation.experiment import Experiment, add_signal

PARTICLES, MOVES = 100, 4  # the vectors in a population, and their moves in a round, at the least effort
POPULATION_ENTRIES = 2**23  # more effort stops adding vectors at this many channel entries, 64 MB
ACCEPTANCE = 0.4  # the share of moves that the step sizes aim to have accepted
NEGLIGIBLE = 0.01  # a population stops once its probability is this share of the BER
GROSS = 6  # an error is gross if the vector sent is e**GROSS times as likely as the one decided

# "margin" finds a bit that noise or a fade has flipped, and "settling" a detector that does not settle. "guide" is
# the settling of belief propagation, a clue for a user's detector that shows only its last iteration.
Score = Literal["margin", "settling", "guide"]


class Search(NamedTuple):
    """What one population looks for, and where."""

    score: Score
    group: int  # of matrices
    effort: int = 0  # each step costs four times as much


class Finding(NamedTuple):
    """What one population found."""

    slight: float  # its share of the BER in errors that the noise explains
    gross: float  # and in the others
    rounds: int
    stuck: bool  # its scores were all equal, with no failure in sight
    narrowed: float  # its probability when it had narrowed to a few matrices and symbols, or 0 if it never did


class Run(NamedTuple):
    """The findings of some searches. There are none if the budget ended first."""

    detections: int
    findings: list[Finding]


def matrix_groups(experiment: Experiment) -> list[NDArray[np.intp]]:
    """Divide a stack into groups of growing size, from its worst matrices to its best.

    Each gets searches of its own, so a few bad matrices are not lost among many good ones.
    """
    source = experiment.ensemble.source
    if isinstance(source, Rayleigh):
        return [np.arange(1)]
    lengths = np.linalg.norm(source, axis=1, keepdims=True)
    gains, overlaps = np.linalg.svdvals(source), np.linalg.svdvals(source / np.where(lengths > 0, lengths, 1))
    faults = np.array([gains[:, -1], overlaps[:, -1], -overlaps[:, 0]], np.float32)  # fades, and crowded columns
    worst_rank = faults.argsort(kind="stable").argsort().min(axis=0)
    ends = [16**k for k in range(1, 7) if 2 * 16**k < len(source)]
    return np.split(worst_rank.argsort(kind="stable"), ends)


def population_size(experiment: Experiment, effort: int) -> int:
    """Effort buys vectors and moves in equal parts, until the vectors would take too much memory."""
    fitting = POPULATION_ENTRIES // (experiment.ensemble.n_rx * experiment.ensemble.n_tx)
    return min(PARTICLES * 2**effort, max(fitting, PARTICLES))


@dataclass(frozen=True)
class Splitting:
    """All that a worker needs for a run. Its draws depend on the seed and its number alone."""

    experiment: Experiment
    noise_variance: float
    groups: list[NDArray[np.intp]]
    searches: list[Search]
    known_ber: float  # the run need not look far below this
    budget: int  # detections

    def run(self, numbers: range) -> list[Run]:
        """Make the runs with these numbers."""
        with serial_blas():
            return [self._run(generator(self.experiment.seed, number, 3)) for number in numbers]

    def _run(self, rng: np.random.Generator) -> Run:
        """Always advance the likeliest population, so that none digs far below what another has found."""
        spent = sum(population_size(self.experiment, search.effort) for search in self.searches)
        if spent > self.budget:
            return Run(0, [])
        populations = [_Population(self, search, rng) for search in self.searches]
        while unfinished := [population for population in populations if not population.finished]:
            likeliest = max(unfinished, key=lambda population: population.probability)
            found = sum(population.found.sum() for population in populations)
            if likeliest.probability < NEGLIGIBLE * max(found, self.known_ber):
                likeliest.finish()
            elif spent + likeliest.size * likeliest.moves > self.budget:
                return Run(spent, [])
            else:
                spent += likeliest.advance()
        return Run(spent, [population.finding() for population in populations])


class _Vectors(NamedTuple):
    """All that is random about some vectors."""

    channel: NDArray[Any]  # matrices for a Rayleigh, and else places in the stack
    sent: NDArray[np.int64]  # the number of each real symbol's level
    noise: Floats  # (vector, 2 rx), of variance 1

    def part(self, which: slice) -> "_Vectors":
        """A view of some of them."""
        return _Vectors(self.channel[which], self.sent[which], self.noise[which])


@dataclass
class _Population:
    """Vectors drawn on condition that their score is above a cut. That condition has ``probability``."""

    task: Splitting
    search: Search
    rng: np.random.Generator
    found: Floats = field(default_factory=lambda: np.zeros(2))  # the slight and the gross BER of those dropped
    rounds: int = 0
    finished: bool = False
    stuck: bool = False
    narrowed: float = 0.0

    def __post_init__(self) -> None:
        experiment = self.task.experiment
        self.ensemble, self.detector = experiment.ensemble, experiment.detector
        self.group = self.task.groups[self.search.group]
        self.fading = isinstance(self.ensemble.source, Rayleigh)
        self.probability = len(self.group) / sum(map(len, self.task.groups))
        self.size = population_size(experiment, self.search.effort)
        self.moves = PARTICLES * MOVES * 4**self.search.effort // self.size

        kinds = self._kinds_of_move()
        self.steps, self.turns = dict.fromkeys(kinds, 0.5), cycle(kinds)
        self.vectors = _Vectors._make(self._fresh(name, self.size) for name in _Vectors._fields)
        self.scores, self.errors = np.empty(self.size), np.empty((self.size, 2))
        for part in self._parts():
            self.scores[part], self.errors[part] = self._detect(self.vectors.part(part))

    def _kinds_of_move(self) -> list[tuple[str, ...]]:
        """What moves in turn. A deep fade allows the channel only tiny steps, so there the noise moves apart."""
        source = self.ensemble.source
        if not isinstance(source, Rayleigh):
            kinds = ["noise", "sent", "noise" if self.search.score == "margin" else "sent"]
            return [(kind,) for kind in kinds + ["channel"] * (len(self.group) > 1)]
        smooth: list[tuple[str, ...]] = [("channel",), ("noise",)]
        if self.search.score != "margin":
            smooth = [("channel", "noise")] * 2
        symbols_are_alike = self.detector.symbols.depth == 1 and not source.correlation
        return smooth if symbols_are_alike else [*smooth, *smooth, ("sent",)]

    def advance(self) -> int:
        """Make one round, or finish if half the vectors fail. Return the detections spent."""
        cut = np.sort(self.scores)[self.size // 2 - 1]
        kept = self.scores > cut
        if cut >= 0 or not kept.any():
            self.stuck = bool(cut < 0)
            self.finish()
            return 0
        self.found += self.probability * self.errors[~kept].sum(axis=0) / self.size
        self.probability *= kept.mean()
        self.rounds += 1

        dropped = np.flatnonzero(~kept)
        parents = np.resize(self.rng.permutation(np.flatnonzero(kept)), len(dropped))
        for array in *self.vectors, self.scores, self.errors:
            array[dropped] = array[parents]
        for _ in range(self.moves):
            kind = next(self.turns)
            accepted = sum(self._move(part, kind, cut) for part in self._parts()) / self.size
            self.steps[kind] = min(self.steps[kind] * math.exp(1.5 * (accepted - ACCEPTANCE)), 2)
        if not self.fading and not self.narrowed:
            cases = np.unique(np.column_stack([self.vectors.channel, self.vectors.sent]), axis=0)
            self.narrowed = float(self.probability) if len(cases) < self.size / 4 else 0.0
        return self.size * self.moves

    def finish(self) -> None:
        """Count the errors of the vectors that are left."""
        self.found += self.probability * self.errors.mean(axis=0)
        self.finished = True

    def finding(self) -> Finding:
        slight, gross = self.found.tolist()
        return Finding(slight, gross, self.rounds, self.stuck, self.narrowed)

    def _parts(self) -> Iterator[slice]:
        """Slices of the population whose channels and LLRs take little memory."""
        each = max(self.ensemble.n_rx * self.ensemble.n_tx, self.detector.iterations * self.task.experiment.width)
        step = max(2**19 // each, 1)
        return (slice(start, start + step) for start in range(0, self.size, step))

    def _fresh(self, name: str, count: int) -> NDArray[Any]:
        """Draw one field of ``_Vectors``."""
        if name == "noise":
            return self.rng.standard_normal((count, 2 * self.ensemble.n_rx))
        if name == "sent":
            symbols = self.detector.symbols
            return self.rng.integers(2**symbols.depth, size=(count, self.ensemble.n_tx * symbols.dimensions))
        return self.ensemble.sample(count, self.rng) if self.fading else self.rng.choice(self.group, count)

    def _move(self, part: slice, kind: tuple[str, ...], cut: float) -> int:
        """Propose a step for each vector, and take those that stay above the cut. Return how many did."""
        old = self.vectors.part(part)
        count = len(old.sent)
        steps = np.minimum(self.steps[kind] * 2 ** self.rng.uniform(-1, 1, count), 1)
        new = old._replace(
            **{name: self._towards(getattr(old, name), self._fresh(name, count), steps) for name in kind}
        )
        scores, errors = self._detect(new)
        accepted = scores > cut
        for array, proposed in zip((*old, self.scores[part], self.errors[part]), (*new, scores, errors)):
            array[accepted] = proposed[accepted]
        return int(accepted.sum())

    def _towards(self, old: NDArray[Any], fresh: NDArray[Any], steps: Floats) -> NDArray[Any]:
        """Mix in a fresh draw, in a way that leaves the distribution as it is."""
        steps = steps.reshape(-1, *[1] * (old.ndim - 1))
        if old.dtype.kind == "i":  # a matrix is always drawn afresh, and at least one symbol
            lots = self.rng.random((len(old), old[0].size))
            chosen = (lots < steps.reshape(-1, 1)) | (lots == lots.min(axis=1, keepdims=True))
            return np.where(chosen.reshape(old.shape), fresh, old)
        steps = steps.astype(old.real.dtype)
        return np.sqrt(1 - steps**2) * old + steps * fresh

    def _detect(self, vectors: _Vectors) -> tuple[Floats, Floats]:
        """Each vector's score, which reaches 0 at failure, and its shares of slightly and grossly wrong bits."""
        symbols, noise_variance = self.detector.symbols, self.task.noise_variance
        source = self.ensemble.source
        h = vectors.channel if isinstance(source, Rayleigh) else source[vectors.channel]
        y = vectors.noise * math.sqrt(noise_variance / 2)
        add_signal(h, symbols.amplitude * symbols.levels[vectors.sent], y)
        received = Received(h, y, noise_variance, self.ensemble.peak_row_power)
        bits = symbols.labels[vectors.sent].reshape(len(y), -1).T

        llr = self.detector.llr(received)
        decided = llr[-1] > 0
        wrong = (decided != bits).mean(axis=0)
        gross = np.zeros(len(y), bool)
        if (failed := wrong > 0).any():
            gross[failed] = self._misfit(h[failed], y[failed], decided.T[failed], vectors.noise[failed]) > GROSS
        errors = np.column_stack([wrong * ~gross, wrong * gross])

        if self.search.score == "margin":
            return -_margins(llr[-1:], bits)[0], errors
        if self.search.score == "guide":
            llr = BeliefPropagation(symbols, iterations=20, damping=0.0).llr(received)
        return _settling_time(_margins(llr, bits)) - len(llr), errors

    def _misfit(self, h: NDArray[Any], y: Floats, decided: NDArray[np.bool_], noise: Floats) -> Floats:
        """The logarithm of how much likelier the vector sent is than the one decided. This overwrites ``y``."""
        symbols = self.detector.symbols
        labels = decided.reshape(len(y), -1, 1, symbols.depth)
        levels = (labels == symbols.labels).all(axis=3) @ symbols.levels
        add_signal(h, -symbols.amplitude * levels, y)
        return (y**2).sum(axis=1) / self.task.noise_variance - (noise**2).sum(axis=1) / 2


def _margins(llr: NDArray[Any], bits: NDArray[np.bool_]) -> Floats:
    """The least LLR in favour of a bit sent, shaped (iteration, vector)."""
    return (llr * np.where(bits, 1, -1).astype(llr.dtype)).min(axis=1).astype(float)


def _settling_time(margins: Floats) -> Floats:
    """The time at which each margin turns positive for good, with straight lines between the iterations."""
    iterations, columns = len(margins), np.arange(margins.shape[1])
    last_wrong = np.where(margins <= 0, np.arange(1, iterations + 1)[:, None], 0).max(axis=0)  # counted from 1
    below = np.where(last_wrong > 0, -margins[last_wrong - 1, columns], 1)  # before the first, we take it to be -1
    above = margins[np.minimum(last_wrong, iterations - 1), columns]
    settled = last_wrong < iterations
    return last_wrong + np.divide(below, below + above, out=np.zeros(len(columns)), where=settled)

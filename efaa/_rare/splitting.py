"""One run of multilevel splitting (Au and Beck, 2001). The chapter "Error floors" teaches it.

A population of vectors is scored by how near each is to failing. The better half is dropped, the rest are copied,
and all move at random without falling back below the cut. Each round so halves the probability that they stand for.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from efaa._base import Array, Floats, Integers
from efaa._link.link import Link, Vectors
from efaa._link.rayleigh import Rayleigh, generator
from efaa._rare.groups import StackGroups, combination_at, combination_numbers, combinations
from efaa._rare.scores import Score, scored
from efaa._simulation.simulator import Simulator

PARTICLES = 100  # the vectors in a population, at the least effort
MOVES = 4  # that each makes in a round
POPULATION_ENTRIES = 2**23  # more effort stops adding vectors at this many channel entries, 64 MB
ACCEPTANCE = 0.4  # the share of moves that the step sizes aim to have accepted
NEGLIGIBLE = 0.01  # a population stops once its probability is this share of the BER
ADAPTATION = 1.5  # how strongly a step size answers a miss of that aim
NARROW = 1 / 4  # a population has narrowed once its distinct combinations of matrix and symbols are this share of it
MOVED = {"noise": ["noise", "error"], "both": ["channel", "noise", "error"]}  # an estimate's error is noise too


class FailureSearch(NamedTuple):
    """What one population looks for, and where."""

    score: Score
    group: int  # its place among the StackGroups
    effort: int = 0  # each step costs four times as much


class SearchFinding(NamedTuple):
    """What one population found."""

    slight: float  # its share of the BER in errors that the noise explains
    gross: float  # and in the others
    rounds: int
    stuck: bool  # its scores were all equal, with no failure in sight
    narrowed: float  # its probability when it had narrowed to a few matrices and symbols, or 0 if it never did


class SplittingRun(NamedTuple):
    """The findings of some searches. There are none if the budget ended first."""

    detections: int
    findings: list[SearchFinding]


def runs_from_lists(stored: Sequence[Any]) -> list[SplittingRun]:
    """Read runs back from JSON, which has turned every tuple into a list."""
    return [SplittingRun(detections, [SearchFinding(*each) for each in findings]) for detections, findings in stored]


def population_size(link: Link, effort: int) -> int:
    """Effort buys vectors and moves in equal parts, until the vectors would take too much memory."""
    fitting = POPULATION_ENTRIES // (link.n_rx * link.n_tx)
    return min(PARTICLES * 2**effort, max(fitting, PARTICLES))


class SplittingTask(NamedTuple):
    """All that a worker needs for a run, beside the simulator. Its draws depend on the seed and its number alone."""

    noise_variance: float
    groups: StackGroups
    searches: Sequence[FailureSearch]
    known_ber: float  # the run need not look far below this
    budget: int  # detections

    def run(self, simulator: Simulator, numbers: range) -> list[SplittingRun]:
        """Make the runs with these numbers."""
        return [self._run(simulator, number) for number in numbers]

    def _run(self, simulator: Simulator, number: int) -> SplittingRun:
        """Always advance the likeliest population, so that none digs far below what another has found."""
        spent = sum(population_size(simulator.link, search.effort) for search in self.searches)
        if spent > self.budget:
            return SplittingRun(0, [])
        rng = generator(simulator.link.seed, number, 3)
        populations = [_Population(simulator, self, search, rng) for search in self.searches]
        while True:
            likeliest = max(populations, key=lambda population: population.probability)
            if not likeliest.probability:
                return SplittingRun(spent, [population.finding() for population in populations])
            found = sum(population.found.sum() for population in populations)
            if likeliest.probability < NEGLIGIBLE * max(found, self.known_ber):
                likeliest.finish()
            elif spent + likeliest.size * likeliest.moves > self.budget:
                return SplittingRun(spent, [])
            else:
                spent += likeliest.advance()


class _Population:
    """Vectors drawn on condition that their score is above a cut.

    They stand for the ``probability`` of that condition, and for none once all their errors have been counted.
    """

    def __init__(
        self, simulator: Simulator, task: SplittingTask, search: FailureSearch, rng: np.random.Generator
    ) -> None:
        self.link = simulator.link
        self.rng = rng
        self.scored = partial(scored, simulator, task.noise_variance, score=search.score)
        self.found = np.zeros(2)  # the slight and the gross BER of those dropped
        self.rounds = 0
        self.narrowed = 0.0
        self.stuck = False

        matrices, self.suspects = task.groups
        self.group = (matrices + self.suspects)[search.group]
        self.of_suspects = search.group >= len(matrices)
        in_all_groups = combinations(self.link) if self.of_suspects else sum(map(len, matrices))
        self.probability = len(self.group) / in_all_groups

        self.size = population_size(self.link, search.effort)
        self.moves = PARTICLES * MOVES * 4**search.effort // self.size
        kinds = self._kinds_of_move(search.score)
        self.steps = dict.fromkeys(kinds, 0.5)
        self.turns = cycle(kinds)

        self.parts = [slice(start, start + simulator.at_once) for start in range(0, self.size, simulator.at_once)]
        channel, sent = self._fresh_combinations(self.size)
        self.vectors = Vectors(channel, sent, self._fresh("noise", self.size), self._fresh("error", self.size))
        self.scores = np.empty(self.size)
        self.errors = np.empty((self.size, 2))
        self.arrays = [*self.vectors, self.scores, self.errors]  # each has a row for each vector
        for part in self.parts:
            self.scores[part], self.errors[part] = self._detect(self.vectors.part(part))

    def _kinds_of_move(self, score: Score) -> list[str]:
        """What moves in turn: a field of ``Vectors``, "both" the channel and the noise, or the "combination".

        A deep fade allows the channel only tiny steps, so for the margin the noise moves apart from it.
        """
        channel = self.link.channel
        if self.of_suspects:
            return ["noise", "combination"]
        if not isinstance(channel, Rayleigh):
            kinds = ["noise", "sent", "noise" if score == "margin" else "sent"]
            return kinds + ["channel"] if len(self.group) > 1 else kinds
        smooth = ["channel", "noise"] if score == "margin" else ["both", "both"]
        symbols_are_alike = self.link.symbols.depth == 1 and not channel.correlation
        return smooth if symbols_are_alike else 2 * smooth + ["sent"]

    def advance(self) -> int:
        """Make one round, or finish if half the vectors fail. Return the detections spent."""
        cut = np.sort(self.scores)[self.size // 2 - 1]
        kept = self.scores > cut
        if cut >= 0 or not kept.any():
            self.stuck = bool(cut < 0)
            self.finish()
            return 0
        dropped = np.flatnonzero(~kept)
        self.found += self.probability * self.errors[dropped].sum(axis=0) / self.size
        self.probability *= kept.mean()
        self.rounds += 1

        survivors = self.rng.permutation(np.flatnonzero(kept))
        parents = np.resize(survivors, len(dropped))
        for array in self.arrays:
            array[dropped] = array[parents]
        for kind in islice(self.turns, self.moves):
            accepted = sum(self._move(part, kind, cut) for part in self.parts) / self.size
            factor = math.exp(ADAPTATION * (accepted - ACCEPTANCE))
            self.steps[kind] = min(self.steps[kind] * factor, 2)
        if not self.link.is_rayleigh and not self.narrowed:
            held = np.column_stack([self.vectors.channel, self.vectors.sent])
            if len(np.unique(held, axis=0)) < NARROW * self.size:
                self.narrowed = self.probability
        return self.size * self.moves

    def finish(self) -> None:
        """Count the errors of the vectors that are left."""
        self.found += self.probability * self.errors.mean(axis=0)
        self.probability = 0

    def finding(self) -> SearchFinding:
        """What it has found, once it has finished."""
        slight, gross = self.found.tolist()
        return SearchFinding(slight, gross, self.rounds, self.stuck, self.narrowed)

    def _fresh_combinations(self, count: int) -> tuple[Array, Integers]:
        """Draw channels and symbols from the group."""
        if self.of_suspects:
            return combination_at(self.link, self.rng.choice(self.group, count))
        return self._fresh("channel", count), self._fresh("sent", count)

    def _fresh(self, name: str, count: int) -> Array:
        """Draw one field of ``Vectors``."""
        if name == "channel" and not self.link.is_rayleigh:
            return self.rng.choice(self.group, count)
        return self.link.draw(name, count, self.rng)

    def _move(self, part: slice, kind: str, cut: float) -> int:
        """Propose a step for each vector, and take those that stay above the cut. Return how many did."""
        proposal = self._proposal(self.vectors.part(part), kind)
        scores, errors = self._detect(proposal)
        accepted = scores > cut
        for array, proposed in zip(self.arrays, [*proposal, scores, errors]):
            array[part][accepted] = proposed[accepted]
        return accepted.sum()

    def _proposal(self, old: Vectors, kind: str) -> Vectors:
        """The vectors after one move of this kind, in which each takes a step of its own size."""
        count = len(old.sent)
        if kind == "combination":
            return Vectors(*self._fresh_combinations(count), old.noise, old.error)
        factors = 2 ** self.rng.uniform(-1, 1, count)
        steps = np.minimum(self.steps[kind] * factors, 1)
        names = MOVED.get(kind, [kind])
        moved = {name: self._mixed(name, getattr(old, name), steps) for name in names}
        return old._replace(**moved)

    def _mixed(self, name: str, old: Array, steps: Floats) -> Array:
        """Mix a fresh draw into one field of ``Vectors``, in a way that leaves its distribution as it is."""
        fresh = self._fresh(name, len(old))
        within = tuple(range(1, old.ndim))  # the axes within one vector
        steps = np.expand_dims(steps, within)
        if old.dtype.kind == "i":
            lots = self.rng.random(old.shape)
            is_lowest = lots == lots.min(within, keepdims=True)  # so one symbol, or the matrix, is always drawn afresh
            return np.where(is_lowest | (lots < steps), fresh, old)
        steps = steps.astype(old.real.dtype)
        return np.sqrt(1 - steps**2) * old + steps * fresh

    def _detect(self, vectors: Vectors) -> tuple[Floats, Floats]:
        """The scores, and the errors that count in this group."""
        scores, errors = self.scored(vectors)
        if self.suspects and not self.of_suspects:
            numbers = combination_numbers(self.link, vectors)
            errors[np.isin(numbers, np.concatenate(self.suspects))] = 0
        return scores, errors

"""A simulation over some SNRs: at each, batch after batch until there are enough."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from efaa._base import Attrs, Floats, InputError, check, stamped, warn
from efaa._simulation.checkpoint import SavedPoint, SweepCheckpoint
from efaa._simulation.settings import Settings
from efaa._simulation.simulator import Simulator
from efaa._simulation.tally import Tally
from efaa._simulation.workers import open_workers

MAX_TALLIES = 10**6  # SNRs times iterations; the tally of each takes 2 kB


class StoppingRule(NamedTuple):
    """An SNR ends once some measure of its tally, such as the number of errors, has reached a goal."""

    measure: Callable[[Tally], float]
    goal: float
    max_vectors: int  # or else it ends here
    attrs: Attrs  # the argument that set the goal


class SnrSweep:
    """A detector on a link at some SNRs, and how far the count at each has come."""

    def __init__(self, simulator: Simulator, snr_db: Floats, rule: StoppingRule) -> None:
        check.sweep_size(len(snr_db), simulator.detector.iterations, MAX_TALLIES)
        self.simulator = simulator
        self.snr_db = snr_db
        self.rule = rule
        self.noise_variances = simulator.link.noise_variance(snr_db)
        self.parameters = simulator.link.attrs | simulator.detector.attrs  # a checkpoint must agree with these
        self.points = [SavedPoint(simulator.empty_tally()) for _ in snr_db]

    @property
    def attrs(self) -> Attrs:
        """What a stored result says about all this."""
        return stamped(self.parameters | self.rule.attrs | {"max_vectors": self.rule.max_vectors})

    @contextmanager
    def running(self, settings: Settings) -> Iterator[None]:
        """Open the progress bar, the workers and the checkpoint, which the methods below need."""
        total = len(self.snr_db) * self.rule.max_vectors
        parameters = self.parameters | {"snr_db": self.snr_db.tolist()}
        with open_workers(self.simulator, settings, total) as self.workers:
            self.bar = self.workers.bar
            self.checkpoint = SweepCheckpoint(settings.checkpoint, self.simulator.detector, parameters, self.points)
            self._check_limits()
            if self.checkpoint.digest is not None and not self._repeats_saved_work():
                self.checkpoint.refuse_edited_detector()
            with self.checkpoint:
                yield

    def count(self, point: int) -> Tally:
        """Count errors at SNR number ``point``, from its checkpoint on, until the rule ends that."""
        self.bar.set_description(f"{self.snr_db[point]:g} dB", refresh=False)
        saved = self.points[point]
        tally = saved.tally
        pieces = self._pieces(point, tally.vectors, self.rule.max_vectors)
        # A run stops early, and a longer one continues, only from the whole batches that are saved.
        while tally.vectors < self.rule.max_vectors and self.rule.measure(saved.tally) < self.rule.goal:
            tally += next(pieces)
            self.show(point, tally.vectors)
            if tally.vectors % self.simulator.batch_size == 0:
                saved.earlier = max(saved.earlier, self.rule.measure(saved.tally))
                saved.tally = tally
                self.checkpoint.save_if_due()
        return tally

    def count_again(self, point: int) -> bool:
        """Replace the saved tally of an SNR by a fresh one of the same vectors. Return whether the two agree."""
        self.bar.set_description("counting again")
        old = self.points[point].tally
        tally = self.simulator.empty_tally()
        for piece in self._pieces(point, 0, old.vectors):
            tally += piece
            self.show(point, tally.vectors)
        self.points[point].tally = tally
        return np.array_equal(tally.histogram, old.histogram)

    def _pieces(self, point: int, first: int, end: int) -> Iterator[Tally]:
        """The tally of each piece of a batch, from the vector ``first`` up to ``end``."""
        starts = range(first, end, self.simulator.piece_size)
        return self.workers.in_order(Simulator.run, [self.noise_variances[point], end], starts)

    def show(self, point: int, vectors: int) -> None:
        """Move the bar to this many vectors at SNR number ``point``."""
        position = point * self.rule.max_vectors + vectors
        self.bar.update(position - self.bar.n)

    # ---- Whether the checkpoint's work is ours to continue ----

    def spent(self, saved: SavedPoint) -> int:
        """The detections that count towards ``max_vectors``."""
        return saved.tally.vectors

    def splits_again(self, point: int, in_full: bool) -> bool:
        """Whether the saved work of splitting repeats. A plain sweep has none."""
        return True

    def _check_limits(self) -> None:
        """Refuse a checkpoint that has come further than an unbroken run with our limits would."""
        for saved in self.points:
            if self.spent(saved) > self.rule.max_vectors or saved.earlier >= self.rule.goal:
                cause = "has gone past the vectors, the errors or the precision that this call asks for"
                advice = "It is left as it is; ask for as much as before, or give another path"
                raise InputError(f"checkpoint {self.checkpoint.path} {cause}. {advice}")

    def _repeats_saved_work(self) -> bool:
        """Whether a user's function is the one that made the checkpoint.

        We have two quick tests: its digest is the same, and the saved failures fail again. If they disagree, only
        counting everything again can tell.
        """
        points = [point for point, saved in enumerate(self.points) if saved.tally.vectors]
        looks_alike = self.checkpoint.has_same_digest
        fails_alike = all(self.simulator.fails_again(self.noise_variances[k], self.points[k].tally) for k in points)
        if not looks_alike and not fails_alike:
            return False
        # A file of an earlier format has no digest, and the rules behind its later runs may not be today's.
        if not all(self.splits_again(point, in_full=looks_alike is False) for point in points):
            return False
        if not points or (looks_alike and fails_alike):
            return True
        if not all(self.count_again(point) for point in points):
            return False
        cause = "could not show quickly that it comes from this detector"
        warn(f"checkpoint {self.checkpoint.path} {cause}, so its vectors were counted again. The counts agree.")
        return True

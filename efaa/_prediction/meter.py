"""Measuring the BER of one detector on one link: by a short count, or to a given precision."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from efaa._base import InputError, Interval, check
from efaa._link.link import Link
from efaa._rare import sweep as rare
from efaa._simulation.own_detector import any_detector
from efaa._simulation.settings import Settings
from efaa._simulation.simulator import Simulator
from efaa._simulation.sweep import SnrSweep, StoppingRule
from efaa._simulation.tally import Tally

SHORT_WORK = 4e9  # of a short count, in nanoseconds by Simulator.cost: a second or two on two cores
LONG_WORK = 4e10  # of each measurement in a search
SPLITTING_WORK = 1e4  # what splitting adds to each detection, as it handles few vectors at a time
FEWEST_VECTORS = 16  # in a short count, however large they are
FEWEST_FAILURES = 10  # fewer failed vectors give only an upper limit on the BER
COUNTABLE = 100  # this many vectors, over the target BER, are enough for a count to decide
LOWEST_TARGET = 1e-20


class BerMeter:
    """A link, its detector, and the means to measure them. With a ``checkpoint``, each measurement has its own file."""

    def __init__(self, link: Link, usual_detector: str, settings: Settings) -> None:
        self.link = link
        self.settings = settings
        if callable(settings.detector):  # a function decides its own iterations
            settings = replace(settings, iterations=None)
        self.detector = any_detector(link, settings, usual_detector)
        self.shortfall = rare.EXPLANATIONS["budget"]  # why the latest measurement that was not precise enough ended

        self._simulator = Simulator(link, self.detector)
        # We split once fewer than one vector in this many fails. Cheap vectors are worth counting for longer.
        self._rare = rare.RARE * (1 + self._simulator.affordable(SPLITTING_WORK))
        self.few_vectors = max(self._simulator.affordable(SHORT_WORK), FEWEST_VECTORS)
        self.attrs = self.detector.attrs | {"method": "measured"}  # what a stored result says about the measurements

    def budget(self, target: float) -> int:
        """The most detections in one measurement for this target. One that no measurement could meet is refused."""
        most = rare.default_budget(self.link)
        if target < LOWEST_TARGET:
            raise InputError(f"ber={target:g} cannot be measured, as the limit is {LOWEST_TARGET:g}; name a method")
        given = self.settings.max_vectors
        if given is None:
            least = min(math.ceil(4 * COUNTABLE / target), 10**6)  # ample to count, or else to split
            vectors = max(self._simulator.affordable(LONG_WORK), least)
            will_split = target * self.link.n_bits * self._rare < 1
            return min(vectors, most) if will_split else vectors
        needed = rare.fewest_detections(self.link, target)
        if given < needed:
            cause = f"max_vectors={given} is too small to measure ber={target:g}"
            raise InputError(f"{cause}, which takes at least {needed:.0f} vectors")
        return given

    def short_count(self, snr_db: float, relative_error: float, by_stream: bool = False) -> Tally:
        """Count errors until the last BER is this precise, or until they prove too rare for a short count."""

        def is_enough(tally: Tally) -> bool:
            most_failures = tally.failures[-1] + rare.UNSEEN
            if most_failures * self.few_vectors < FEWEST_FAILURES * tally.vectors:  # even in the whole count
                return True
            is_precise = rare.precision(tally) >= 1 / relative_error
            if is_precise and by_stream:
                ber, low, high = tally.by_stream(self.link.symbols)
                return all(high - low <= 2 * relative_error * ber)
            return is_precise

        return self._count(snr_db, is_enough, self.few_vectors)

    def count_iterations(self, snr_db: float, target: float, is_short: bool) -> dict[int, Interval]:
        """The BER after each number of iterations, from one count. There is none if the target is too low for that."""

        def has_decided(tally: Tally) -> bool:
            """Whether every iteration misses the target, up to one that meets it."""
            # Each look at an interval is a chance to be misled, so we look only when the count has doubled.
            if tally.vectors.bit_count() != 1:
                return False
            for rate in _by_iteration(tally).values():
                side = rate.against(target)
                if side != "missed":
                    return side == "met"
            return True

        if is_short and self.few_vectors * target >= rare.UNSEEN:
            return _by_iteration(self._count(snr_db, has_decided, self.few_vectors))
        if not is_short and self.budget(target) >= COUNTABLE / target:
            return _by_iteration(self._count(snr_db, has_decided, self.budget(target), f"{snr_db:g}dB_{target:g}"))
        return {}

    def measure(self, snr_db: float, relative_error: float, iterations: int, target: float) -> Interval:
        """The BER after some iterations, by counting or by splitting. One far below the target is only bounded."""
        simulator = Simulator(self.link, replace(self.detector, iterations=iterations))
        budget = self.budget(target)
        sweep = rare.RareSweep(simulator, check.snr_points(snr_db), relative_error, budget, target / 10, self._rare)
        step = f"{snr_db:g}dB_{target:g}_{iterations}_{relative_error:.3g}"
        with sweep.running(self._settings_for(step)):
            rate, stop_reason = rare.RarePoint(sweep, 0).measure()
            shows_progress = not sweep.bar.disable
        self.shortfall = rare.EXPLANATIONS.get(stop_reason, self.shortfall)
        if shows_progress:
            finding = f"{self.detector} at {snr_db:g} dB and iteration {iterations} gives {rate}"
            print(f"efaa: {finding}: {rate.against(target)}", file=sys.stderr, flush=True)
        return rate

    def _count(self, snr_db: float, is_enough: Callable[[Tally], bool], vectors: int, step: str = "") -> Tally:
        """Count errors until they are enough, in at most so many vectors. Only a ``step`` of a search is saved."""
        rule = StoppingRule(is_enough, goal=1, max_vectors=vectors, attrs={})
        sweep = SnrSweep(self._simulator, check.snr_points(snr_db), rule)
        with sweep.running(self._settings_for(step)):
            return sweep.count(0)

    def _settings_for(self, step: str) -> Settings:
        """Give a step of a search its own checkpoint. The same search takes the same steps again, and so resumes."""
        path = None
        if self.settings.checkpoint and step:
            folder = Path(f"{self.settings.checkpoint}.rare")
            folder.mkdir(exist_ok=True)
            path = folder / f"{self.detector.name}_{self.detector.damping:g}_{step}.npz"
        return replace(self.settings, checkpoint=path)


def _by_iteration(tally: Tally) -> dict[int, Interval]:
    """The BER after each number of iterations."""
    rates = map(Interval, *tally.by_iteration())
    return dict(enumerate(rates, start=1))

"""Measuring block errors: at one SNR to a precision, and the SNR at which they meet a target."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from efaa._base import InputError, Interval, check, stamped, warn
from efaa._coded.aiming import PacketSimulator, interval
from efaa._coded.blocks import ALL, Blocks
from efaa._coded.checkpoint import BlockCheckpoint
from efaa._coded.roots import Threshold, first_guess, formula_root, goal_in_words
from efaa._link.rayleigh import generator
from efaa._prediction.roots import UnreachableTarget
from efaa._prediction.search import REACH_DB, Axis, search
from efaa._simulation.settings import Settings
from efaa._simulation.workers import open_workers

RELATIVE_ERROR = 0.1  # of a block error rate, unless the caller asks for another
FOR_EACH_USER = 500  # packets, which give each user's own rate to 0.05 or better
ROUGHEST = 0.3  # of a measurement in a search, since the answer is interpolated between those
SHORT_WORK = 1e10  # at an SNR, in nanoseconds by Simulator.cost: a second or two on two cores
LONG_WORK = 1e11  # for a precision that was asked for, or in a search
MOST_WORK = 1e13  # a target that would need more is refused
FEWEST_PACKETS = 8  # over the target. With fewer, not even a run without failures has its upper limit below that.
TOLERANCE_DB = 0.2  # between an SNR that misses the target and one that meets it
USER_TOLERANCE_DB = 0.3  # likewise for each user, whose blocks are fewer
CONFIRMED_DB = 0.3  # a formula's SNR stands if the target is missed this far below it, and met this far above


class BlockRates(NamedTuple):
    """The block error rates at one SNR, and the blocks that were sent."""

    rates: list[Interval]  # of each codeword in a packet, and last of all
    blocks: int = 0
    doubtful: bool = False


class BlockMeter:
    """Blocks, the receiver that the settings describe, and the means to measure them within ``running``."""

    def __init__(self, link: Blocks, settings: Settings) -> None:
        is_own = callable(settings.detector)
        if is_own and not settings.given("workers", "executor"):
            settings = replace(settings, workers=1)  # the function may not be safe to call from several threads
        self.link = link
        self.settings = settings
        self.simulator = PacketSimulator(link, settings)
        self.detector = self.simulator.detector
        self.attrs = stamped(self.simulator.attrs | {"method": "measured"})
        self.are_alike = link.codewords == 1 if is_own else link.are_alike  # a function may favour some
        self._counted: dict[float, list[Interval]] = {}  # the latest at each SNR, with which each user's search begins

    @contextmanager
    def running(self) -> Iterator["BlockMeter"]:
        """Open the workers and the checkpoint, which the methods below need."""
        with open_workers(self.simulator, self.settings) as self._workers:
            self._checkpoint = BlockCheckpoint(self.settings.checkpoint, self.simulator)
            self._checkpoint.check_same_detector(self._workers)
            with self._checkpoint:
                yield self

    def budget(self, work: float, target: float = math.inf) -> int:
        """The most packets in one measurement. A target that so many could not reach is refused."""
        needed = math.ceil(FEWEST_PACKETS / target)
        vectors = self.simulator.vectors
        if self.settings.max_vectors:
            packets = max(self.settings.max_vectors // vectors, 1)
        else:
            ample = min(50 * needed, self.simulator.affordable(MOST_WORK))
            packets = max(self.simulator.affordable(work), ample)
        if needed > packets:
            advice = "raise max_vectors to allow that, or name a method"
            raise InputError(f"bler={target:g} takes at least {needed * vectors:.2g} vectors to measure; {advice}")
        return packets

    def count(
        self, snr_db: float, is_enough: Callable[[Interval], Any], packets: int, user: int = ALL, fewest: int = 0
    ) -> BlockRates:
        """Send at least the ``fewest`` packets, and go on until a user's rate is enough or all ``packets`` are sent."""
        size = self.simulator.batch_size
        codewords = self.link.codewords
        most = math.ceil(packets / size)
        saved = self._checkpoint.batches[float(snr_db)]
        fresh = self._workers.in_order(PacketSimulator.run, [snr_db], range(len(saved), most))
        total: Any = 0
        for done in range(1, most + 1):
            if done > len(saved):
                saved.append(next(fresh))
                self._checkpoint.save_if_due()
            total += saved[done - 1]
            means = total / done
            sent = done * size
            rate = interval(means, done, sent, user)
            self._workers.bar.set_description(f"{snr_db:g} dB, {sent * codewords:,} blocks: {rate}", refresh=False)
            if sent >= fewest and is_enough(rate):
                break
        fresh.close()  # this cancels the batches that were running ahead
        rates = [interval(means, done, sent, ALL if self.are_alike else each) for each in range(codewords + 1)]
        self._counted[snr_db] = rates
        return BlockRates(rates, sent * codewords)

    # ---- The answers, which ``BlockFormula`` gives too ----

    def rates_at(self, snr_db: float, lowest: float = 0) -> BlockRates:
        """The rates at one SNR, unless they prove to be below ``lowest``."""
        asked = self.settings.relative_error

        def is_enough(rate: Interval) -> bool:
            return rate.relative_error <= (asked or RELATIVE_ERROR) or rate.high < lowest

        packets = self.budget(LONG_WORK if asked else SHORT_WORK)
        found = self.count(snr_db, is_enough, packets, fewest=0 if self.are_alike or asked else FOR_EACH_USER)
        rate = found.rates[ALL]
        if asked and not is_enough(rate):
            warn(f"At {snr_db:g} dB the block error rate is {rate}. Raise max_vectors for a narrower interval.")
        return found

    checked_rates_at = rates_at  # a measurement is its own check

    def threshold(self, target: float, user: int = ALL, start: float | None = None) -> Threshold:
        """Search for the SNR at which a user, or all of them, meets the target. The formula says where to start."""
        packets = self.budget(LONG_WORK, target)
        roughest = self.settings.relative_error or ROUGHEST

        def measure(snr_db: float, relative_error: float) -> Interval:
            def is_enough(rate: Interval) -> bool:
                return rate.relative_error <= min(relative_error, roughest) or rate.high < target / 2

            return self.count(snr_db, is_enough, packets, user).rates[user]

        start = round(self._predicted_snr(target, user) if start is None else start, 2)
        known = {snr_db: rates[user] for snr_db, rates in self._counted.items() if user != ALL}
        known[start] = measure(start, ROUGHEST)
        tolerance = TOLERANCE_DB if user == ALL else USER_TOLERANCE_DB
        axis = Axis(round(start) - REACH_DB, min(round(start) + REACH_DB, check.MAX_SNR_DB), tolerance, digits=2)
        answer = search(measure, target, axis, start, known)

        goal = goal_in_words(target, user)
        best = f"The lowest rate measured is {answer.rate}, at {answer.setting:g} dB"
        if answer.outcome == "floor":
            raise UnreachableTarget(
                f"{goal} is unreachable, as it lies below the error floor with {self.detector}. {best}"
            )
        if answer.outcome == "undecided":
            raise UnreachableTarget(
                f"It is undecided whether {self.detector} can meet {goal}; raise max_vectors. {best}"
            )
        if not answer.is_close:
            where = f"between {answer.too_little:g} and {answer.setting:g} dB"
            warn(f"The SNR for {goal} lies {where}. The curve is flat there; raise max_vectors to narrow that.")
        return Threshold(answer.crossing, low=answer.too_little, high=answer.setting)

    def _predicted_snr(self, target: float, user: int) -> float:
        """Where the formula that aims the packets meets the target, or a guess if it does nowhere."""
        link = self.link
        fitting = 2**16 // (link.n_rx * link.n_tx * self.simulator.fades)
        candidates, _ = self.simulator.candidates(min(max(fitting, 1), 1000), generator(link.seed, 0, 10))

        def spare(snr_db: float) -> float:
            _, chances, _ = self.simulator.predict(candidates, snr_db)
            return target - chances[:, user].mean()

        root = formula_root(spare, link, tolerance=0.02)
        return first_guess(link) if root is None else root

    def evidence_against(self, snr_db: float, target: float, user: int = ALL, fewest: int = 0) -> str:
        """What a short run finds, unless it confirms that the target is met near this SNR."""
        packets = max(self.budget(SHORT_WORK), fewest)
        for offset, side in (-CONFIRMED_DB, "missed"), (CONFIRMED_DB, "met"):
            point = round(snr_db + offset, 2)
            rate = self.count(point, lambda rate: rate.against(target) != "undecided", packets, user).rates[user]
            if rate.against(target) != side:
                return f"at {point:g} dB a short run of {self.detector} measured a block error rate of {rate}"
        return ""


def short_run(make_meter: Callable[[], BlockMeter], objection: Callable[[BlockMeter], str]) -> str:
    """What a short run has against a formula. If there can be none, that is the evidence."""
    try:
        with make_meter().running() as meter:
            return objection(meter)
    except InputError as error:
        return f"no run can confirm that, since {error}"

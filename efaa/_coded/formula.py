"""Block error rates by the formula: the recursion's information in each codeword, and the code's waterfall."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.special import expit, gammaincinv, ndtri

from efaa._base import Floats, Interval, check
from efaa._coded.blocks import ALL, Blocks
from efaa._coded.meter import SHORT_WORK, BlockMeter, BlockRates, short_run
from efaa._coded.roots import TOLERANCE_DB, Threshold, formula_root, goal_in_words
from efaa._coded.source import CodedPrediction
from efaa._coded.waterfall import dispersion, predicted_waterfall
from efaa._prediction.roots import UnreachableTarget, below_noise_floor
from efaa._prediction.validity import warn_of
from efaa._simulation.settings import Settings
from efaa._theory.recursions import NO_PRIOR

CODEWORDS = 2**15  # Rayleigh draws are made for at most this many codewords,
ENTRIES = 2**19  # and with at most this many entries in all,
LEAST_PACKETS = 16  # but for at least this many packets
STEP_DB = 0.25  # the users share the SNRs on this grid, and each one's own is interpolated


class BlockFormula(CodedPrediction):
    """It gives the same answers as ``BlockMeter``. Unless it ``is_exact``, a short run of that checks them."""

    link: Blocks

    def __init__(self, link: Blocks, settings: Settings, is_exact: bool) -> None:
        fitting = ENTRIES // (link.n_rx * link.n_tx * link.fades)
        packets = max(min(CODEWORDS // link.codewords, fitting), LEAST_PACKETS)
        super().__init__(link, settings, link.fades * packets)
        self.is_exact = is_exact
        self.are_alike = link.are_alike
        self.waterfall = predicted_waterfall(link.code, link.length)
        self.weights = None
        if is_exact and link.is_rayleigh:  # only the power of the one column matters, so we integrate over that
            edges = expit(np.linspace(-50, 15, 6500))
            powers = gammaincinv(link.n_rx, (edges[1:] + edges[:-1]) / 2) / link.n_rx
            self.h = np.sqrt(powers)[:, None, None] * np.ones((link.n_rx, 1), complex)
            self.weights = np.diff(edges)
        self.packets = link.whole_packets(len(self.h))
        self.rates = cache(self._rates)
        self._meter = cache(partial(BlockMeter, link, settings))

    def _rates(self, snr_db: float) -> Floats:
        """The block error rate of each codeword in a packet, and last their mean. No draw may exceed its capacity."""
        link = self.link
        (information,) = self.by_draw(snr_db, [NO_PRIOR])
        allowed = self.capacity(snr_db) / (information.mean(axis=1) + 1e-300)
        information *= np.minimum(allowed, 1)[:, None]
        used = information[: self.packets * link.fades]
        dispersions = link.by_codeword(dispersion(used, self.symbols), link.fades)
        failures = self.waterfall.failures(link.by_codeword(used, link.fades), dispersions)
        rates = np.average(failures, axis=0, weights=self.weights)
        mean = rates.mean()
        if self.are_alike:
            rates.fill(mean)
        return np.append(rates, mean)

    def _is_doubtful(self, claim: str, objection: Callable[[BlockMeter], str]) -> bool:
        """Whether a short run speaks against a claim. If so, a warning quotes both."""
        evidence = short_run(self._meter, objection) if self.spot_check and not self.is_exact else ""
        warn_of([evidence and f"{claim}, but {evidence}."])
        return bool(evidence)

    def rates_at(self, snr_db: float, lowest: float = 0) -> BlockRates:
        """The rates at one SNR, unchecked. They have no limits, unless they are exact."""
        limit = 1 if self.is_exact else np.nan
        return BlockRates([Interval(rate, rate * limit, rate * limit) for rate in self.rates(snr_db).tolist()])

    def checked_rates_at(self, snr_db: float) -> BlockRates:
        """A short run confirms them if its interval is within a factor of two of the mean, and refutes no user's."""
        *of_users, predicted = self.rates(snr_db)

        def objection(meter: BlockMeter) -> str:
            found = meter.count(snr_db, lambda rate: rate.relative_error <= 0.2, meter.budget(SHORT_WORK)).rates
            if not found[ALL].confirms(predicted):
                return f"a short run of {meter.detector} measured {found[ALL]}"
            for user, own in enumerate(of_users):
                if found[user].refutes(own):
                    return f"user {user} has a measured {found[user]} for a predicted {own:.1e}"
            return ""

        claim = f"At {snr_db:g} dB it gives a block error rate of {predicted:.1e}"
        return self.rates_at(snr_db)._replace(doubtful=self._is_doubtful(claim, objection))

    def threshold(self, target: float, user: int = ALL) -> Threshold:
        """The SNR at which a user, or all of them, meets the target."""

        def margin(snr_db: float) -> float:
            """Above 0 if the target is met. The scale is the Gaussian one, on which a waterfall is nearly straight."""
            return np.clip(ndtri(target) - ndtri(self.rates(snr_db)[user]), -10, 10) + 1e-9

        def interpolated(snr_db: float) -> float:
            below = snr_db // STEP_DB * STEP_DB
            return np.interp(snr_db, [below, below + STEP_DB], [margin(below), margin(below + STEP_DB)])

        goal = goal_in_words(target, user)
        root = formula_root(margin if user == ALL else interpolated, self.link)
        if root is None:
            advice = below_noise_floor(self) or "Drop silent draws or streams, or lower the rate"
            failing = f"{self.rates(check.MAX_SNR_DB)[user]:.1%} of the blocks fail even at {check.MAX_SNR_DB} dB"
            raise UnreachableTarget(f"{goal} is unreachable: {failing}. {advice}")
        found = root + TOLERANCE_DB if user == ALL else round(root, 1)  # the first is sure to meet the target
        claim = f"It gives {found:.2f} dB for {goal}"
        return Threshold(
            found, doubtful=self._is_doubtful(claim, lambda meter: meter.evidence_against(found, target, user))
        )

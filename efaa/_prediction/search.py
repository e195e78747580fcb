"""The least SNR, or the fewest iterations, at which a measured error rate meets a target.

A measurement *meets* the target if its whole 95% interval is at or below it, and *misses* it if the whole interval is
above. The search ends when a setting that meets the target lies close above one that misses it. So the answer rests on
those two measurements alone. A line through the logarithms of the rates only chooses where to measure next.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from efaa._base import Interval

COARSE = 0.6  # the relative error of a first look; the cost of a measurement grows as its inverse square
REACH_DB = 100  # this far above where the target should be met, the noise no longer causes the errors

# Given a setting and a relative error, it returns an error rate. The interval is wider only if its budget has ended.
Measure = Callable[[float, float], Interval]


class Axis(NamedTuple):
    """The settings that a search may try: SNRs, or numbers of iterations."""

    too_little: float  # this one is known to miss the target
    highest: float
    tolerance: float  # the answer should lie at most this far above a setting that misses
    digits: int  # after the decimal point


class Answer(NamedTuple):
    """How a search ended.

    If it is "found", ``setting`` meets the target and ``too_little`` misses it. At a "floor" every measurement missed,
    and if it is "undecided" the budget ended before one of them could tell. ``setting`` then has the lowest rate.
    """

    outcome: Literal["found", "floor", "undecided"]
    setting: float
    rate: Interval
    too_little: float
    is_close: bool  # whether those two settings are within the tolerance
    crossing: float = math.nan  # between them, where the rate is estimated to equal the target


def search(measure: Measure, target: float, axis: Axis, start: float, known: Mapping[Any, Interval]) -> Answer:
    """Search from ``start``, given the rates that are ``known`` already."""
    measurements = _Measurements(measure, target, axis, dict(known))
    least = measurements.on_axis(axis.too_little + axis.tolerance)
    measurements.climb(max(start, least))
    if not measurements.where("met"):
        measurements.look_for_a_dip()
    while not measurements.where("met"):
        is_floor = not measurements.where("undecided")
        if is_floor or not measurements.refine(measurements.lowest(), COARSE):
            best = measurements.lowest()
            rate = measurements.rates[best]
            return Answer("floor" if is_floor else "undecided", best, rate, axis.too_little, is_close=False)
    measurements.descend(least)
    measurements.close_in()
    too_little, enough = measurements.bracket()
    is_close = measurements.gap() <= axis.tolerance
    crossing, _ = measurements.fit_line(too_little, enough)
    return Answer("found", enough, measurements.rates[enough], too_little, is_close, crossing)


class _Measurements(NamedTuple):
    """The measurements of one search, and the steps that add to them."""

    measure: Measure
    target: float
    axis: Axis
    rates: dict[float, Interval]  # the most precise one so far at each setting

    def on_axis(self, setting: float) -> float:
        """The nearest setting that can be measured."""
        return round(min(setting, self.axis.highest), self.axis.digits)

    def look_at(self, setting: float) -> float:
        """Take a first look at the nearest setting on the axis, unless there has been one. Return that setting."""
        setting = self.on_axis(setting)
        if setting not in self.rates:
            self.rates[setting] = self.measure(setting, COARSE)
        return setting

    def refine(self, setting: float, relative_error: float, reach: float = 0) -> bool:
        """Measure to this error, and with at least twice the work of any undecided measurement within ``reach``.

        Return False if the budget ended first, and left the target undecided.
        """
        for other in self.where("undecided"):
            if abs(other - setting) <= reach:
                relative_error = min(relative_error, self.rates[other].relative_error / 1.4)
        rate = self.measure(setting, relative_error)
        self.rates[setting] = rate
        return rate.against(self.target) != "undecided" or rate.relative_error <= relative_error

    def where(self, side: str) -> list[float]:
        """The settings at which the target is "met", "missed" or "undecided"."""
        return sorted(setting for setting, rate in self.rates.items() if rate.against(self.target) == side)

    def lowest(self) -> float:
        """The setting with the lowest rate, among the undecided ones if there are any."""
        return min(self.where("undecided") or self.rates, key=lambda setting: self.rates[setting].ber)

    def bracket(self) -> tuple[float, float]:
        """The least setting that meets the target, and before it the nearest one below that misses."""
        enough = self.where("met")[0]
        missed = [setting for setting in self.where("missed") if setting < enough]
        return max(missed, default=self.axis.too_little), enough

    def gap(self) -> float:
        """The width of the bracket."""
        too_little, enough = self.bracket()
        return round(enough - too_little, self.axis.digits)

    # ---- The steps of the search ----

    def climb(self, setting: float) -> None:
        """Step up, twice as far each time, until the target is met or the axis ends."""
        step = 2 * self.axis.tolerance
        while not self.where("met"):
            setting = self.look_at(setting)
            if setting >= self.axis.highest:
                return
            setting += step
            step *= 2

    def look_for_a_dip(self) -> None:
        """An error rate can fall and then rise again. So look halfway to each neighbour of the lowest one."""
        best = self.lowest()
        settings = sorted([self.axis.too_little, *self.rates])
        for below, above in pairwise(settings):
            if best in (below, above) and above - below >= 2 * self.axis.tolerance:
                self.look_at((below + above) / 2)

    def descend(self, least: float) -> None:
        """Step down, twice as far each time, until the target is missed or the ``least`` setting is reached."""
        setting = self.where("met")[0]
        step = self.axis.tolerance
        while self.bracket()[0] == self.axis.too_little and setting > least:
            setting = self.look_at(max(setting - step, least))
            step *= 2

    def close_in(self) -> None:
        """Move the end of the bracket that is farther from the crossing, until the two ends are close.

        The nearer a setting is to the crossing, the more it costs to tell on which side it lies. So an end moves only
        three quarters of its way at a time, and never nearer than the tolerance demands. The factors here affect only
        the cost.
        """
        tolerance = self.axis.tolerance
        step = 10.0**-self.axis.digits
        while self.gap() > tolerance:
            too_little, enough = self.bracket()
            crossing, slope = self.fit_line(too_little, enough)
            near, far = sorted([crossing - too_little, enough - crossing])
            last_move = tolerance - near if near < 0.7 * tolerance else tolerance / 2
            distance = max(far / 4, last_move)
            setting = crossing + distance if enough - crossing == far else crossing - distance
            setting = min(max(setting, too_little + step), enough - step)

            wanted = min(slope * distance / 1.3, COARSE)  # the interval should clear the target with room to spare
            if not self.refine(self.on_axis(setting), wanted, reach=distance / 4):
                tolerance = max(2 * tolerance, self.gap() / 2)  # the budget has ended, so we settle for less

    def fit_line(self, too_little: float, enough: float) -> tuple[float, float]:
        """Where the logarithm of the rate crosses that of the target, and how steeply it falls.

        The ends of the bracket give the slope. Each measurement in the bracket then points to a crossing, and we
        average those, with weights that are the inverses of their variances.
        """
        heights = {}
        weights = []
        for setting, rate in self.rates.items():
            if too_little <= setting <= enough:
                heights[setting] = math.log((rate.ber or rate.high) / self.target)
                weights.append(1 / np.clip(rate.relative_error, 1e-9, COARSE) ** 2)
        fall = heights.get(too_little, 0.0) - heights[enough]
        slope = max(fall, 1e-9) / (enough - too_little)
        crossings = [setting + height / slope for setting, height in heights.items()]
        crossing = np.average(crossings, weights=weights)
        return float(np.clip(crossing, too_little, enough)), slope

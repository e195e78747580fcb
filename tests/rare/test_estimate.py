"""The estimator of rare errors, on findings made by hand."""

import copy
import math
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import poisson, t

from efaa._base.results import Interval
from efaa._rare.estimate import RareEstimate, beside_count, estimate, interval, total
from efaa._rare.splitting import FailureSearch, SearchFinding

MARGIN, SETTLING, GUIDE = (FailureSearch(score, 0) for score in ("margin", "settling", "guide"))
HUGE = 10**12  # a population this large adds no variance of its own


def runs(slight=0.0, gross=0.0, count=4, rounds=20, stuck=False, narrowed=0.0):
    slight, gross, _ = np.broadcast_arrays(slight, gross, np.empty(count))
    return [SearchFinding(*pair, rounds, stuck, narrowed) for pair in zip(slight.tolist(), gross.tolist())]


def judge(findings, size=HUGE, lone_ber=0.0, relative_error=0.3, lowest_ber=1e-16):
    with patch("efaa._rare.estimate.population_size", return_value=size):
        return estimate(None, findings, lone_ber, relative_error, lowest_ber)


def test_an_interval_by_hand():
    """The logarithms are ±0.3, so their variance is 0.12. Student's factor for three degrees of freedom is 3.182."""
    values = 1e-9 * np.exp([0.3, -0.3, 0.3, -0.3])
    mean, reach = 1e-9 * math.cosh(0.3), 3.1824 * math.sqrt((math.exp(0.12) - 1) / 4)
    expected = mean, mean * math.exp(-reach), mean * math.exp(reach + reach**2)
    np.testing.assert_allclose(interval(values, 0, 0), expected, rtol=1e-4)


def test_runs_that_agree_by_luck_are_no_better_than_ideal_splitting():
    """Twenty halvings of 100 vectors give a relative variance of 0.2. A run also stops looking at 1% of the BER."""
    reach = t.ppf(0.975, 3) * math.sqrt(0.2 / 4)
    expected = 1e-9, 0.99e-9 * math.exp(-reach), 1.01e-9 * math.exp(reach + reach**2)
    found = judge({MARGIN: runs(1e-9)}, size=100)
    np.testing.assert_allclose(found.interval, expected)
    assert found.stop_reason == "budget" and not found.is_final
    assert judge({MARGIN: runs(1e-9, count=16)}, size=100).stop_reason == "done"


def test_skewed_runs_are_covered_only_thanks_to_the_second_order_term():
    samples = np.random.default_rng(0).lognormal(-(1.5**2) / 2, 1.5, (2000, 4))  # the mean is 1
    found = np.array([interval(values, 0, 0) for values in samples])
    mirrored = found[:, 0] ** 2 / found[:, 1]  # the upper limit without that term
    assert (found[:, 2] < 1).mean() < 0.05 < (mirrored < 1).mean()


def test_a_wild_run_gives_a_finite_interval_and_asks_for_larger_populations():
    found = judge({MARGIN: runs([1e-30, 1e-30, 1e-30, 0.1])}, lowest_ber=1e-30)
    assert np.isfinite(found.interval).all() and found.stop_reason == "disagree" and not found.is_final


def test_independent_parts_add_in_squares():
    assert total([Interval(10, 7, 15), Interval(20, 16, 32)]) == (30, 25, 43)


def test_groups_add_and_the_widest_gets_the_next_runs():
    other = FailureSearch("margin", 1)
    found = judge({MARGIN: runs(5e-9), other: runs([1e-9, 2e-9, 1e-9, 2e-9])})
    assert found.interval.ber == pytest.approx(6.5e-9, abs=0) and found.least_certain.search == other


@pytest.mark.parametrize(
    ("by_margin", "by_settling", "expected"),
    [
        ((4, 1), (3, 2), 4 + 2),  # each measures its usual kind, and nothing counts twice
        ((4, 9), (3, 2), 4 + 9),  # unless the other clearly finds more
        ((1, 0), (7, 2), 7 + 2),
        (([2, 6, 2, 6], 0), (5, 0), 4),  # within the scatter is not clearly more
        (([1, 7, 1, 7], 0), (9, 0), 9),  # but twice as much is, whatever the scatter
    ],
)
def test_each_kind_of_error_counts_once(by_margin, by_settling, expected):
    pairs = {MARGIN: by_margin, SETTLING: by_settling}
    findings = {search: runs(*(1e-9 * np.array(kind) for kind in pair)) for search, pair in pairs.items()}
    assert 1e9 * judge(findings).interval.ber == pytest.approx(expected)


def test_the_upper_limit_allows_for_combinations_that_no_population_held():
    """Four runs of 100 vectors narrowed at a probability of 1e-3, so a set of 1e-3 / 400 may have been missed."""
    plain, narrowed = ({MARGIN: runs(), SETTLING: runs(gross=1e-9, narrowed=each)} for each in (0, 1e-3))
    found, without = (judge(findings, size=100, lone_ber=1e-20) for findings in (narrowed, plain))
    assert found.interval.high - without.interval.high == pytest.approx(1e-3 / 400, rel=1e-6)
    assert found.stop_reason == "disagree" and without.stop_reason == "budget"
    assert judge(narrowed, size=100) == judge(plain, size=100)  # where all were tried, none was missed


def test_a_lone_failure_that_could_hide_raises_the_limit_and_ends_the_search():
    found = judge({MARGIN: runs()}, lone_ber=1e-7)
    assert found.interval.high == pytest.approx(1e-7) and found.stop_reason == "lone" and found.is_final
    assert judge({MARGIN: runs(1e-5)}, lone_ber=1e-7).stop_reason == "done"


def test_a_ber_clearly_below_the_lowest_is_bounded_by_it():
    assert judge({MARGIN: runs(1e-12)}, lowest_ber=1e-9)[:2] == ((1e-12, 0, 1e-9), "done")


def test_flat_scores_are_doubted_only_if_they_are_the_detectors_and_flat_in_every_run():
    assert judge({MARGIN: runs(stuck=True)}).stop_reason == "flat"
    assert judge({MARGIN: runs(1e-9, stuck=True) + runs(1e-9)}).stop_reason == "done"
    assert judge({MARGIN: runs(1e-9), GUIDE: runs(gross=1e-9, stuck=True)}).stop_reason == "done"


def test_the_findings_are_left_as_they_are():
    findings = {MARGIN: runs([1e-9, 3e-9, 2e-9, 9e-9]), SETTLING: runs(gross=2e-9)}
    before = copy.deepcopy(findings)
    assert judge(findings) == judge(findings) and findings == before


@pytest.mark.parametrize("failures", [0, 1, 2, 3])
def test_failures_that_splitting_makes_too_unlikely_overrule_it(failures):
    split, counted = RareEstimate(Interval(5e-7, 2e-7, 1e-6), "done", None), Interval(3e-5, 1e-6, 1e-4)
    too_unlikely = poisson.sf(failures - 1, 1e-6 * 10**5) < 0.001
    assert too_unlikely == (failures == 3)
    expected = ((3e-5, 2e-7, 1e-4), "disagree") if too_unlikely else (split.interval, "done")
    assert beside_count(split, counted, failures, bits=10**5) == expected


@pytest.mark.parametrize(
    ("stop_reason", "split_high", "high"),
    [("flat", 1e-6, 1e-4), ("disagree", 1e-6, 1e-4), ("budget", 1e-6, 1e-6), ("budget", 1, 1e-4)],
)
def test_the_count_gives_the_upper_limit_where_splitting_cannot(stop_reason, split_high, high):
    split = RareEstimate(Interval(5e-7, 2e-7, split_high), stop_reason, None)
    assert beside_count(split, Interval(0, 0, 1e-4), 0, bits=10**5) == ((5e-7, 2e-7, high), stop_reason)

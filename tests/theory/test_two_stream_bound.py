from itertools import combinations, product

import numpy as np
import pytest
from scipy.special import ndtr

import efaa
from efaa import Rayleigh
from efaa._link.constellations import constellation
from efaa._theory import bounds
from tests.closed_forms import combining_ber

MODULATIONS = {"bpsk": 6, "qpsk": 9, "16qam": 16, "64qam": 22, "256qam": 28}  # with an SNR at which each errs


def predict(channel, snr_db, **options):
    return efaa.predict(channel, snr_db, **{"method": "mmse", "spot_check": False} | options)


def with_sums(h, groups, weights, error=0.0):
    """The first column of each group becomes a weighted sum of the others, plus a little of itself."""
    for first, *others in groups:
        h[:, first] = h[:, others] @ weights + error * h[:, first]
    return h


def share_of_bits(symbols, pattern):
    """By counting: the share of the first symbol's bits that the pattern or its negative flips, over all vectors."""
    count, steps = len(symbols.levels), [step for step in pattern[1:] if step]
    first = (symbols.labels[1:] != symbols.labels[:-1]).sum() / symbols.labels.size
    return 2 * first * np.prod([sum(0 <= level + step < count for level in range(count)) / count for step in steps])


def brute_force(h, noise_variance, modulation, streams):
    """Try every pattern within every set of so many streams, for every real symbol."""
    symbols, n_tx = constellation(modulation), h.shape[1]
    a = efaa.real_form(h, modulation) * symbols.amplitude * symbols.half_distance
    best = np.zeros(a.shape[1])
    for column in range(a.shape[1]):
        power = np.linalg.norm(h[:, column % n_tx]) ** 2
        alone = predict([[1]], 10 * np.log10(power / noise_variance), modulation=modulation)
        best[column] = alone.matched_filter_bound.item()
        for pair in combinations(range(n_tx), streams):
            others = [l for l in range(a.shape[1]) if l % n_tx in pair and l != column]
            for steps in product([0, 1, -1], repeat=len(others)) if column % n_tx in pair else ():
                length = np.linalg.norm(a[:, column] + a[:, others] @ steps)
                mistaken = ndtr(-length / np.sqrt(noise_variance / 2))
                best[column] = max(best[column], share_of_bits(symbols, (1, *steps)) * mistaken)
    return best.mean()


@pytest.mark.parametrize(("modulation", "snr_db"), MODULATIONS.items())
def test_given_matrices_against_brute_force(modulation, snr_db):
    stack = Rayleigh(3, 3, 0.8).draw(6, seed=snr_db) * [1, 0.7 + 0.7j, 1.2]
    stack[0, :, 1] = stack[0, :, 0] * (0.55 + 0.5j)  # here the best pattern has three real symbols
    noise = efaa.noise_variance(stack, snr_db, modulation=modulation)
    result = predict(stack, snr_db, modulation=modulation)
    pairs, everything = (np.mean([brute_force(h, noise, modulation, n) for h in stack]) for n in (2, 3))
    assert pairs * (1 - 1e-9) <= result.two_stream_bound.item() <= everything * (1 + 1e-9)
    noise = efaa.noise_variance(stack[..., :2], snr_db, modulation=modulation)
    expected = np.mean([brute_force(h, noise, modulation, 2) for h in stack[..., :2]])
    assert predict(stack[..., :2], snr_db, modulation=modulation).two_stream_bound.item() == pytest.approx(expected)
    assert result.two_stream_bound > 1.05 * result.matched_filter_bound


@pytest.mark.slow
@pytest.mark.parametrize(("modulation", "snr_db"), MODULATIONS.items())
def test_maximum_likelihood_is_never_below_it_and_meets_it_for_twins(modulation, snr_db):
    twins = np.array([[1, 1], [0.05, -0.05]])
    for channel, more_db, most in (
        (twins, 20, 1.3),
        (Rayleigh(3, 2, 0.9), 3, np.inf),
        (Rayleigh(2, 2).draw(9), 0, np.inf),
        *[(with_sums(Rayleigh(6, 3).draw()[0], [[0, 1, 2]], [1, 1]), 20, 1.3)] * (snr_db < 20),
    ):
        link = {"channel": channel, "snr_db": snr_db + more_db, "modulation": modulation}
        measured = efaa.simulate(**link, detector="ml", min_errors=1000, max_vectors=2000 if snr_db > 25 else 10**5)
        least = predict(**link).two_stream_bound.item()
        assert least < measured.ber_high.item()
        assert "qam" in modulation or measured.ber.item() < most * least


def test_identical_streams_of_bpsk_lose_a_quarter_of_their_bits():
    assert predict([[1, 1]], 200, modulation="bpsk").two_stream_bound == 0.25


@pytest.mark.parametrize("n_tx", [2, 5])
def test_a_rayleigh_channel_against_the_textbook(n_tx):
    """With one receive antenna, the difference of two neighbouring columns fades with a power of 2(1 - ρ)."""
    expected = combining_ber(1, 2 * (1 - 0.9) * 1e3 / 2) / 2
    assert predict(Rayleigh(1, n_tx, 0.9), 30).two_stream_bound.item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_a_rayleigh_channel_is_a_little_below_its_draws_which_each_choose_a_pattern(modulation):
    channel = Rayleigh(8, 2, 0.9)
    exact, drawn = (predict(each, 14, modulation=modulation, iterations=1) for each in (channel, channel.draw(20_000)))
    assert 0.97 < drawn.two_stream_bound / exact.two_stream_bound < 1.3


@pytest.mark.parametrize("channel", [Rayleigh(4, 1, 0.9), Rayleigh(4, 3), np.eye(3), [[2], [1j]]])
def test_without_a_likely_pair_it_is_the_matched_filter_bound(channel):
    result = predict(channel, [-300, 0, 12, 300], modulation="16qam")
    np.testing.assert_allclose(result.two_stream_bound, result.matched_filter_bound)


def test_awkward_channels_give_a_bound_that_falls(awkward_channel):
    result = predict(awkward_channel, [-300, -10, 0, 10, 100, 300])
    assert (result.two_stream_bound >= result.matched_filter_bound).all()
    assert result.two_stream_bound[0] == pytest.approx(0.5) and (result.two_stream_bound.diff("snr_db") <= 0).all()


def test_a_wide_matrix_is_searched_block_by_block(monkeypatch):
    h = Rayleigh(4, 5, 0.9).draw(3)
    symbols = constellation("qpsk")
    apart = np.concatenate(
        [bounds.pattern_lengths(part, symbols, False) for part in np.split(h, [2, 4], axis=2)], axis=2
    )
    monkeypatch.setattr(bounds, "BLOCK", 2)
    np.testing.assert_allclose(bounds.pattern_lengths(h, symbols, False), apart)


@pytest.mark.parametrize("channel", [Rayleigh(64, 16, 0.7), Rayleigh(16, 2, 0.8), Rayleigh(64, 16, 0.7).draw(20)])
def test_only_the_method_ep_is_raised_to_it(channel):
    raised, plain = (predict(channel, 24, method=method, by_stream=True) for method in ("ep", "mmse"))
    assert (raised.ber >= raised.two_stream_bound * (1 - 1e-12)).all()
    assert raised.stream_ber.mean() == pytest.approx(raised.ber[0, -1].item(), rel=1e-9, abs=0)
    assert plain.ber[0, -1] < plain.two_stream_bound / 100 and plain.doubtful


@pytest.mark.parametrize(
    ("size", "groups", "weights", "modulation"),
    [
        ((768, 192), [[2, 0, 1]], [1, 1], "qpsk"),
        ((96, 96), [[50, 3, 95]], [-1j, 1], "qpsk"),
        ((48, 96), [[50, 3, 95]], [1, -1], "bpsk"),
        ((128, 32), [[9, 1, 30, 4, 17, 22]], [1, 1j, -1, 1, -1j], "qpsk"),
        ((128, 32), [[0, 1, 2], [10, 20, 30], [5, 15, 25]], [1, 1], "qpsk"),
        ((128, 32), [[7, 8, 9]], [1, 1j], "16qam"),
    ],
)
def test_streams_that_cancel_lose_what_a_coin_would(size, groups, weights, modulation):
    h = with_sums(Rayleigh(*size).draw()[0], groups, weights)
    lost = share_of_bits(constellation(modulation), [1] * len(groups[0])) / 2 * np.size(groups) / size[1]
    for method in "mmse", "ep":
        result = predict(h, 50, method=method, modulation=modulation, iterations=3)
        assert result.two_stream_bound.item() == pytest.approx(lost, rel=1e-3)
    assert result.ber[0, -1] >= 0.999 * lost


@pytest.mark.parametrize("gain", [1, 0.01])
def test_near_dependence_among_weak_or_strong_streams_gives_the_q_function_of_what_is_left(gain):
    h = with_sums(Rayleigh(512, 128).draw()[0], [[2, 0, 1]], [1, 1], error=0.2)
    h[:, :3] *= gain
    h[:, 100] = 0
    snr_db = 14 - 20 * np.log10(gain)
    left = np.linalg.norm(h[:, :3] @ [1, 1, -1]) / efaa.noise_variance(h, snr_db) ** 0.5
    found = predict(h, snr_db).two_stream_bound.item()
    assert found - 0.5 / 128 == pytest.approx(3 / 128 * ndtr(-left) / 4, rel=2e-3)


@pytest.mark.parametrize("size", [(256, 64), (64, 64), (32, 64)])
def test_large_independent_gains_have_no_short_pattern(size):
    result = predict(Rayleigh(*size).draw(5), [0, 7, 14], iterations=1)
    np.testing.assert_allclose(result.two_stream_bound, result.matched_filter_bound, rtol=1e-2)

"""Detection with a decoder's LLRs, against brute force and plain loops."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import efaa
from efaa._detectors.detect import DETECTORS
from tests.detectors.test_detect import cavity, link

ABLE = ["bp", "ep", "lmmse", "ml"]
MODULATIONS = pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])


def with_priors(size, vectors, modulation, snr_db=4):
    h = efaa.Rayleigh(*size).draw(vectors)
    a, real, y, noise = link(h, snr_db, modulation)
    return h, a, real, y, noise, np.random.default_rng(2).normal(0, 3, (vectors, a.shape[2]))


def brute_force(a, y, noise, prior, combine):
    x = np.array(list(product([-1, 1], repeat=len(prior))))
    scores = -((y - x @ a.T) ** 2).sum(axis=1) / noise + x @ prior / 2
    return np.array([combine(scores[bit > 0]) - combine(scores[bit < 0]) for bit in x.T]) - prior


@MODULATIONS
@pytest.mark.parametrize("size", [(1, 1), (3, 2), (2, 5)])
def test_ml_is_max_log_over_all_vectors(modulation, size):
    h, a, real, y, noise, prior = with_priors(size, 150, modulation)
    expected = [brute_force(*each, noise, known, np.max) for *each, known in zip(a, real, prior)]
    found = efaa.detect(h, y, noise, modulation=modulation, detector="ml", prior=prior)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("detector", ABLE)
def test_once_all_other_bits_are_known_every_detector_is_exact(detector):
    h, a, real, y, noise, prior = with_priors((3, 3), 9, "qpsk")
    prior[:, 1:] = np.sign(prior[:, 1:]) * np.inf
    expected = [brute_force(*each, noise, known.clip(-500, 500), logsumexp)[0] for *each, known in zip(a, real, prior)]
    found = efaa.detect(h, y, noise, detector=detector, prior=prior)
    np.testing.assert_allclose(found[:, -1, 0], expected, rtol=1e-3, atol=1e-3)
    assert np.isfinite(found).all()


@pytest.mark.parametrize("detector", ["bp", "ep"])
def test_the_iterative_detectors_come_close_to_the_exact_posterior(detector):
    h, a, real, y, noise, prior = with_priors((16, 4), 40, "qpsk", snr_db=2)
    exact = np.array([brute_force(*each, noise, known, logsumexp) for *each, known in zip(a, real, prior)])
    informed, blind = (efaa.detect(h, y, noise, detector=detector, prior=p)[:, -1] for p in (prior, None))
    assert abs(informed - exact).mean() < abs(blind - exact).mean() / 2


def plain_bp(a, y, noise, prior, iterations, damping):
    omega = np.zeros_like(a)
    for t in range(iterations):
        mean, others = np.tanh((prior + omega.sum(axis=0) - omega) / 2), 1 - np.eye(a.shape[1])
        new = 2 * a * (y[:, None] - (a * mean) @ others) / ((a**2 * (1 - mean**2)) @ others + noise / 2)
        omega = damping * omega + (1 - damping) * new if t else new
    return omega.sum(axis=0)


@MODULATIONS
@pytest.mark.parametrize(("size", "snr_db"), [((1, 1), 4), ((5, 3), 4), ((70, 33), 4), ((8, 2), 50)])
def test_bp_matches_plain_numpy(modulation, size, snr_db):
    h, a, real, y, noise, prior = with_priors(size, 19, modulation, snr_db)
    expected = [plain_bp(*each, noise, known, 4, 0.3) for *each, known in zip(a, real, prior)]
    found = efaa.detect(h, y, noise, modulation=modulation, iterations=4, damping=0.3, prior=prior)
    np.testing.assert_allclose(found[:, -1], expected, rtol=2e-3, atol=2e-3)


@MODULATIONS
@pytest.mark.parametrize("vectors", [3, 19], ids=["by LAPACK", "in lanes"])
@pytest.mark.parametrize(("detector", "iterations"), [("lmmse", 1), ("ep", 4)])
def test_lmmse_is_soft_cancellation_and_ep_goes_on_from_it(modulation, vectors, detector, iterations):
    def plain(a, y, prior):
        weight = np.cosh(prior / 2) ** 2  # one over the variance
        shift = np.tanh(prior / 2) * weight
        for _ in range(iterations):
            each = [cavity(a, y, noise / 2, shift / weight, 1 / weight, k) for k in range(len(prior))]
            slope, precision = np.transpose(each)
            mean, certainty = np.tanh(slope + prior / 2), np.cosh(slope + prior / 2) ** 2
            certainty = np.minimum(certainty, 1e7 * np.maximum(precision, 1))
            step = 0.1 * (certainty - precision > 1e-3)
            shift += step * (mean * certainty - slope - shift)
            weight += step * (certainty - precision - weight)
        return 2 * slope

    h, a, real, y, noise, prior = with_priors((4, 5), vectors, modulation)
    found = efaa.detect(h, y, noise, modulation=modulation, detector=detector, iterations=4, prior=prior)
    np.testing.assert_allclose(found[:, -1], list(map(plain, a, real, prior)), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("detector", ABLE)
def test_a_prior_of_zeros_changes_nothing_and_one_row_serves_all_vectors(detector):
    h, _, _, y, noise, prior = with_priors((4, 3), 10, "qpsk")

    def detect(prior, which=slice(None)):
        return efaa.detect(h[which], y[which], noise, detector=detector, prior=prior)

    np.testing.assert_allclose(detect(np.zeros(6)), detect(None), rtol=1e-4, atol=1e-4)
    np.testing.assert_array_equal(detect(prior[0]), detect(np.tile(prior[0], (10, 1))))
    np.testing.assert_allclose(detect(prior[0], 4), detect(prior[0])[4], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": np.zeros(3)}, r"\(4,\) or \(5, 4\); got shape \(3,\)"),
        ({"prior": np.zeros((4, 5))}, "got shape"),
        ({"prior": 0}, "got shape"),
        ({"prior": [0, 0, 0, np.nan]}, "prior must"),
        ({"prior": np.zeros(4, complex)}, "prior must be a real"),
        ({"prior": np.zeros(4), "modulation": "16qam"}, r"\(8,\) or"),
        ({"prior": np.zeros(4), "detector": "zf"}, "detector zf takes no prior.* use 'bp', 'ep', 'lmmse', 'ml'"),
        ({"prior": np.zeros(4), "detector": "bp-hard"}, "takes no prior"),
    ],
)
def test_a_bad_prior_is_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        efaa.detect(np.ones((5, 2, 2)), np.ones((5, 2)), 1, **options)


def test_the_refusal_offers_exactly_the_detectors_that_take_a_prior():
    assert sorted(name for name, kind in DETECTORS.items() if kind.takes_prior) == sorted(ABLE)


# ---- QAM, where a bit's prior also tells the other bits of its symbol which levels to choose between ----

QAM = pytest.mark.parametrize("modulation", ["16qam", "64qam", "256qam"])


def qam_link(size, vectors, modulation, snr_db=10):
    h = efaa.Rayleigh(*size).draw(vectors)
    a, real, y, noise = link(h, snr_db, modulation)
    symbols = efaa.constellation(modulation)
    prior = np.random.default_rng(2).normal(0, 3, (vectors, a.shape[2] * symbols.depth))
    return h, a, real, y, noise, prior, symbols


def enumerated(a, y, noise, prior, symbols):
    """The max-log LLRs from all vectors. Each bit's own prior is left out of the sum, and not subtracted from it."""
    places = np.array(list(product(range(len(symbols.levels)), repeat=a.shape[1])))
    bits = symbols.labels[places].reshape(len(places), -1)
    fit = -((y - symbols.levels[places] @ a.T) ** 2).sum(axis=1) / noise
    llr = []
    for own, bit in enumerate(bits.T):
        scores = fit + np.delete(bits, own, axis=1) @ np.delete(prior, own)
        llr.append(scores[bit].max() - scores[~bit].max())
    return llr


@pytest.mark.parametrize(
    ("detector", "size", "modulation"),
    [("ml", (3, 2), "16qam"), ("ml", (2, 2), "64qam")]
    + list(product(["ml", "ep", "lmmse"], [(2, 1)], ["16qam", "256qam"])),
)
def test_qam_matches_enumeration_wherever_a_detector_is_exact(detector, size, modulation):
    h, a, real, y, noise, prior, symbols = qam_link(size, 19, modulation)
    expected = [enumerated(*each, noise, known, symbols) for *each, known in zip(a, real, prior)]
    found = efaa.detect(h, y, noise, modulation=modulation, detector=detector, prior=prior)
    np.testing.assert_allclose(found[:, -1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("detector", ["bp", "ep", "lmmse"])
def test_with_qam_a_prior_brings_each_detector_nearer_to_enumeration(detector):
    h, a, real, y, noise, prior, symbols = qam_link((16, 2), 40, "16qam")
    exact = np.array([enumerated(*each, noise, known, symbols) for *each, known in zip(a, real, prior)])
    options = {"modulation": "16qam", "detector": detector}
    informed, blind = (efaa.detect(h, y, noise, prior=p, **options)[:, -1] for p in (prior, None))
    assert abs(informed - exact).mean() < 0.7 * abs(blind - exact).mean()


def soft_symbols(slope, precision, prior, symbols):
    """The mean and the variance of each real symbol, given its likelihood and the priors of its bits."""
    x = symbols.levels
    scores = (
        slope[..., None] * x - precision[..., None] * x**2 / 2 + prior.reshape(-1, symbols.depth) @ symbols.labels.T
    )
    weights = softmax(scores, axis=-1)
    return weights @ x, weights @ x**2 - (weights @ x) ** 2


def demapped(slope, precision, prior, symbols):
    """Each real symbol is a channel of its own, with this likelihood."""
    gains = np.sqrt(precision)
    priors = prior.reshape(-1, symbols.depth)
    each = zip(gains, slope / gains, priors)
    return np.ravel([enumerated(np.array([[gain]]), y, 2, known, symbols) for gain, y, known in each])


@QAM
@pytest.mark.parametrize("vectors", [3, 19], ids=["by LAPACK", "in lanes"])
@pytest.mark.parametrize(("detector", "iterations"), [("lmmse", 1), ("ep", 4)])
def test_with_qam_lmmse_is_mmse_pic_and_ep_goes_on_from_it(modulation, vectors, detector, iterations):
    def plain(a, y, prior):
        mean, variance = soft_symbols(*np.zeros((2, a.shape[1])), prior, symbols)
        shift, weight = mean / variance, 1 / variance
        for _ in range(iterations):
            each = [cavity(a, y, noise / 2, shift / weight, 1 / weight, k) for k in range(a.shape[1])]
            slope, precision = np.transpose(each)
            mean, variance = soft_symbols(slope, precision, prior, symbols)
            step = 0.1 * (1 / variance - precision > 1e-3)
            shift += step * (mean / variance - slope - shift)
            weight += step * (1 / variance - precision - weight)
        return demapped(slope, precision, prior, symbols)

    h, a, real, y, noise, prior, symbols = qam_link((4, 3), vectors, modulation)
    found = efaa.detect(h, y, noise, modulation=modulation, detector=detector, iterations=4, prior=prior)
    np.testing.assert_allclose(found[:, -1], list(map(plain, a, real, prior)), rtol=1e-5, atol=1e-5)


@QAM
@pytest.mark.parametrize("size", [(5, 3), (70, 33)])
def test_with_qam_bp_matches_plain_numpy(modulation, size):
    def plain(a, y, prior):
        slope, precision = np.zeros((2, *a.shape))
        others = 1 - np.eye(a.shape[1])
        for _ in range(3):
            mean, variance = soft_symbols(slope.sum(axis=0) - slope, precision.sum(axis=0) - precision, prior, symbols)
            weight = a / ((a**2 * variance) @ others + noise / 2)
            slope, precision = weight * (y[:, None] - (a * mean) @ others), weight * a
        return demapped(slope.sum(axis=0), precision.sum(axis=0), prior, symbols)

    h, a, real, y, noise, prior, symbols = qam_link(size, 18, modulation)
    found = efaa.detect(h, y, noise, modulation=modulation, iterations=3, prior=prior)
    np.testing.assert_allclose(found[:, -1], list(map(plain, a, real, prior)), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("detector", ABLE)
def test_a_perfect_prior_gives_the_single_stream_bound(modulation, detector):
    """With all other bits known, a bit chooses between two vectors, by the matched filter for their difference."""
    symbols, rng = efaa.constellation(modulation), np.random.default_rng(0)
    h = efaa.Rayleigh(2, 2, 0.7).draw(20)
    a = efaa.real_form(h, modulation) * symbols.amplitude
    places = rng.integers(len(symbols.levels), size=(20, a.shape[2]))
    noise = rng.normal(0, 0.1**0.5, (20, 4))
    y = np.einsum("vil,vl->vi", a, symbols.levels[places]) + noise
    bits = symbols.labels[places]
    flipped = bits[:, :, None] ^ np.eye(symbols.depth, dtype=bool)
    rivals = (flipped[..., None, :] == symbols.labels).all(axis=-1) @ symbols.levels
    apart = a[..., None] * (symbols.levels[places][..., None] - rivals)[:, None]  # (vector, row, column, bit)
    margin = (apart * (apart + 2 * noise[..., None, None])).sum(axis=1) / 0.2

    prior = np.where(bits, np.inf, -np.inf).reshape(20, -1)
    found = efaa.detect(h, y[:, :2] + 1j * y[:, 2:], 0.2, modulation=modulation, detector=detector, prior=prior)
    np.testing.assert_allclose(found[:, -1], np.where(bits, margin, -margin).reshape(20, -1), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("detector", ABLE)
@pytest.mark.parametrize("own", [-np.inf, 0, 7])
def test_no_output_holds_its_own_prior(modulation, detector, own):
    """In later iterations a prior comes back through the other streams, unless those are known."""
    h, _, _, y, noise, prior, symbols = qam_link((3, 2), 19, modulation)
    others_known = np.where(np.arange(prior.shape[1]) < symbols.depth, prior, np.sign(prior) * np.inf)
    for given, iteration in (prior, 0), (others_known, -1):
        for bit in range(symbols.depth):
            changed = np.where(np.arange(prior.shape[1]) == bit, own, given)
            options = {"modulation": modulation, "detector": detector, "iterations": 4}
            before, after = (efaa.detect(h, y, noise, prior=p, **options)[:, iteration, bit] for p in (given, changed))
            np.testing.assert_allclose(after, before, rtol=1e-3, atol=1e-3)

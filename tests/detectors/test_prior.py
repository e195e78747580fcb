"""Detection with a decoder's LLRs, against brute force and plain loops."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import efaa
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
        ({"prior": np.zeros(8), "modulation": "16qam"}, "for BPSK and QPSK"),
        ({"prior": np.zeros(4), "detector": "zf"}, "'zf' takes no prior; use one of 'bp', 'ep', 'lmmse', 'ml'"),
        ({"prior": np.zeros(4), "detector": "bp-hard"}, "takes no prior"),
    ],
)
def test_a_bad_prior_is_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        efaa.detect(np.ones((5, 2, 2)), np.ones((5, 2)), 1, **options)

from itertools import product

import numpy as np
import pytest
from scipy.special import erf, softmax

import efaa
from efaa._detectors.detect import DETECTORS, choose_detector
from efaa._link.link import Vectors, checked_link

LEVELS = {
    name: np.arange(1 - n, n, 2) / np.sqrt((n**2 - 1) / 3) for name, n in [("16qam", 4), ("64qam", 8), ("256qam", 16)]
}
LEVELS |= dict.fromkeys(["bpsk", "qpsk"], np.array([-1.0, 1.0]))
GRAY = {2: ["0", "1"], 4: ["00", "01", "11", "10"], 8: ["000", "001", "011", "010", "110", "111", "101", "100"]}
GRAY[16] = ["0" + label for label in GRAY[8]] + ["1" + label for label in reversed(GRAY[8])]


def link(h, snr_db, modulation="qpsk"):
    """Send a vector through each matrix. Returns the real gains, both forms of y, and the noise variance."""
    rng = np.random.default_rng(1)
    a, noise = efaa.real_form(h, modulation) / (1 if modulation == "bpsk" else 2**0.5), efaa.noise_variance(h, snr_db)
    x = rng.choice(LEVELS[modulation], a[:, :1].shape)
    real = rng.normal((a * x).sum(axis=2), (noise / 2) ** 0.5)
    return a, real, real[:, : h.shape[1]] + 1j * real[:, h.shape[1] :], noise


def max_log(scores):
    """LLRs from log-likelihoods shaped (column, level)."""
    ones = np.array([[bit == "1" for bit in label] for label in GRAY[scores.shape[1]]]).T
    return np.array([row[mask].max() - row[~mask].max() for row in scores for mask in ones])


@pytest.mark.parametrize("size", [(1, 1), (4, 4), (3, 7), (40, 37), (70, 33)])
@pytest.mark.parametrize(("modulation", "damping"), [("bpsk", 0), ("qpsk", 0), ("qpsk", 0.4)])
def test_compiled_bp_matches_the_numpy_version(size, modulation, damping):
    h = efaa.Rayleigh(*size).draw(19)
    a, real, y, noise = link(h, 6, modulation)
    expected = [llr for *_, llr in efaa.bp_messages(a, real, noise / 2, iterations=5, damping=damping)]
    found = efaa.detect(h, y, noise, iterations=5, modulation=modulation, damping=damping)
    np.testing.assert_allclose(found.swapaxes(0, 1), expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1, 100], ids=["equal users", "users 40 dB apart"])
@pytest.mark.parametrize("size", [(8, 4), (64, 32)])
@pytest.mark.parametrize("snr_db", [15, 28, 45, 80])
def test_no_bias_at_high_snr(size, snr_db, spread):
    h = efaa.Rayleigh(*size).draw(200) * np.resize([1, spread], size[1])
    a, real, y, noise = link(h, snr_db)
    parts = zip(np.split(a, 50), np.split(real, 50))  # small enough for the processor's cache
    expected = np.vstack([list(efaa.bp_messages(*part, noise / 2))[-1].llr for part in parts])
    found = efaa.detect(h, y, noise)[:, -1]
    assert np.mean((found > 0) != (expected > 0)) < 1e-3
    assert np.quantile(abs(found / expected - 1), 0.95) < 5e-3


def plain_bp(a, y, noise, levels, hard, damping, iterations=4):
    slope, precision = np.zeros((2, *a.shape))
    for t in range(iterations):
        m, p = slope.sum(axis=0) - slope, precision.sum(axis=0) - precision
        belief = softmax(m[..., None] * levels - p[..., None] * levels**2 / 2, axis=2)
        mean = np.sign(m) * erf(np.sqrt(p / 2)) if hard else belief @ levels
        variance = belief @ levels**2 - mean**2
        others = 1 - np.eye(a.shape[1])
        weight, kept = a / ((a**2 * variance) @ others + noise), damping * (t > 0)
        slope = kept * slope + (1 - kept) * weight * (y[:, None] - (a * mean) @ others)
        precision = kept * precision + (1 - kept) * weight * a
    return max_log(np.outer(slope.sum(axis=0), levels) - np.outer(precision.sum(axis=0), levels**2 / 2))


@pytest.mark.parametrize("size", [(6, 3), (70, 21)])
@pytest.mark.parametrize(("snr_db", "damping", "spread"), [(14, 0, 1), (14, 0.3, 1), (50, 0, 100)])
@pytest.mark.parametrize(
    ("modulation", "detector"), [("16qam", "bp"), ("64qam", "bp"), ("256qam", "bp"), ("qpsk", "bp-hard")]
)
def test_qam_and_hard_bp_match_plain_numpy(size, snr_db, damping, spread, modulation, detector):
    h = efaa.Rayleigh(*size).draw(3) * np.resize([1, spread], size[1])
    a, real, y, noise = link(h, snr_db, modulation)
    expected = [plain_bp(*pair, noise / 2, LEVELS[modulation], detector != "bp", damping) for pair in zip(a, real)]
    found = efaa.detect(h, y, noise, iterations=4, modulation=modulation, detector=detector, damping=damping)
    np.testing.assert_allclose(found[:, -1], expected, rtol=1e-6, atol=1e-6)


def plain_edge_ep(a, y, noise, damping, iterations=5):
    """One edge at a time, in natural parameters. Returns the LLRs, and how often a reply was kept."""
    slope, precision, mean, variance = np.zeros((4, *a.shape))
    kept = 0
    for t in range(iterations):
        belief = np.tanh(slope.sum(axis=0))
        spread = np.maximum(1 - belief**2, 1e-300)
        for i, l in np.ndindex(a.shape):
            if 1 / spread[l] > precision[i, l]:
                variance[i, l] = 1 / (1 / spread[l] - precision[i, l])
                mean[i, l] = variance[i, l] * (belief[l] / spread[l] - slope[i, l])
            else:
                kept += 1
        step = 1 - damping * (t > 0)
        for i, l in np.ndindex(a.shape):
            others = np.arange(a.shape[1]) != l
            weight = a[i, l] / (a[i, others] ** 2 @ variance[i, others] + noise)
            slope[i, l] += step * (weight * (y[i] - a[i, others] @ mean[i, others]) - slope[i, l])
            precision[i, l] += step * (weight * a[i, l] - precision[i, l])
    return 2 * slope.sum(axis=0), kept


@pytest.mark.parametrize("size", [(1, 1), (4, 4), (3, 7), (12, 9)])
@pytest.mark.parametrize(("snr_db", "tolerance"), [(6, 5e-3), (45, 1e-4)], ids=["float32", "float64"])
@pytest.mark.parametrize(("modulation", "damping"), [("bpsk", 0), ("qpsk", 0), ("qpsk", 0.4)])
def test_edge_ep_matches_plain_loops(size, snr_db, tolerance, modulation, damping):
    h = efaa.Rayleigh(*size).draw(5)
    a, real, y, noise = link(h, snr_db, modulation)
    expected = [plain_edge_ep(*pair, noise / 2, damping)[0] for pair in zip(a, real)]
    found = efaa.detect(h, y, noise, iterations=5, modulation=modulation, detector="edge-ep", damping=damping)
    np.testing.assert_allclose(found[:, -1], expected, rtol=tolerance, atol=tolerance)


def test_edge_ep_keeps_a_reply_whose_precision_would_be_negative():
    a, y = np.array([[2.0, 1.0], [2.0, 2.0]]), np.array([0.1, 0.2])
    expected, kept = plain_edge_ep(a, y, 1.0, 0)
    found = efaa.detect(a, y, 2.0, iterations=5, modulation="bpsk", detector="edge-ep")
    assert kept > 0 and found[-1] == pytest.approx(expected, abs=1e-3)


def cavity(a, y, noise, means, variances, column):
    """The slope and precision for one symbol, with all the others taken as Gaussian noise."""
    variances, means = (np.where(np.arange(len(each)) == column, 0, each) for each in (variances, means))
    weights = np.linalg.solve(a * variances @ a.T + noise * np.eye(len(y)), a[:, column])
    return weights @ (y - a @ means), weights @ a[:, column]


def plain_ep(a, y, noise, levels, iterations):
    shift, weight = np.zeros(a.shape[1]), np.ones(a.shape[1])
    for _ in range(iterations):
        slope, precision = np.transpose([cavity(a, y, noise, shift / weight, 1 / weight, k) for k in range(a.shape[1])])
        scores = np.outer(slope, levels) - np.outer(precision, levels**2 / 2)
        mean = softmax(scores, axis=1) @ levels
        variance = (softmax(scores, axis=1) * (levels - mean[:, None]) ** 2).sum(axis=1)
        variance = np.maximum(variance, 1e-7 / np.maximum(precision, 1))
        step = 0.1 * (1 / variance - precision > 1e-3)
        shift += step * (mean / variance - slope - shift)
        weight += step * (1 / variance - precision - weight)
    return max_log(scores)


@pytest.mark.parametrize("modulation", LEVELS)
@pytest.mark.parametrize(("snr_db", "spread"), [(8, 1), (45, 100)])
@pytest.mark.parametrize(("detector", "iterations"), [("ep", 6), ("lmmse", 1)])
@pytest.mark.parametrize("vectors", [5, 19], ids=["by LAPACK", "in lanes"])
def test_ep_and_lmmse_match_plain_numpy(modulation, snr_db, spread, detector, iterations, vectors):
    h = efaa.Rayleigh(8, 6, 0.5).draw(vectors) * np.resize([1, spread], 6)
    a, real, y, noise = link(h, snr_db, modulation)
    expected = [plain_ep(*pair, noise / 2, LEVELS[modulation], iterations) for pair in zip(a, real)]
    found = efaa.detect(h, y, noise, iterations=6, modulation=modulation, detector=detector)
    assert found.shape[1] == iterations
    np.testing.assert_allclose(found[:, -1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("size", [(1, 1), (3, 7), (20, 17), (40, 32), (40, 33)])
def test_ep_gives_a_vector_the_same_llrs_alone_as_among_others(size):
    h = efaa.Rayleigh(*size).draw(19)
    _, _, y, noise = link(h, 8)
    together = efaa.detect(h, y, noise, detector="ep")
    for v in 0, 15, 18:
        np.testing.assert_allclose(efaa.detect(h[v], y[v], noise, detector="ep"), together[v], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("vectors", [1, 16])
def test_ep_reports_a_singular_matrix(monkeypatch, vectors):
    for module in "_link.link", "_detectors.detect":
        monkeypatch.setattr(f"efaa.{module}.NOISE_FLOOR", 0)  # which otherwise prevents it
    with pytest.raises(ValueError, match="singular"):
        efaa.detect(np.ones((vectors, 1, 4)), np.ones((vectors, 1)), 2.0**-99, modulation="bpsk", detector="ep")


@pytest.mark.parametrize(
    ("modulation", "n_tx"), [("bpsk", 1), ("bpsk", 5), ("qpsk", 3), ("16qam", 2), ("64qam", 1), ("256qam", 1)]
)
def test_ml_finds_the_nearest_vector(modulation, n_tx):
    h, levels = efaa.Rayleigh(3, n_tx).draw(20), LEVELS[modulation]
    a, real, y, noise = link(h, 5, modulation)
    found = efaa.detect(h, y, noise, modulation=modulation, detector="ml")[:, 0]
    for gains, received, llr in zip(a, real, found):
        candidates = np.array(list(product(range(len(levels)), repeat=a.shape[2])))
        scores = -((received - levels[candidates] @ gains.T) ** 2).sum(axis=1) / noise
        best = [[scores[column == level].max() for level in range(len(levels))] for column in candidates.T]
        np.testing.assert_allclose(llr, max_log(np.array(best)), atol=1e-9)
        nearest = candidates[scores.argmax()]
        assert "".join(GRAY[len(levels)][k] for k in nearest) == "".join(str(int(value > 0)) for value in llr)


@pytest.mark.parametrize(
    ("y", "noise", "cause"),
    [
        ([1, 2], 1, "one entry per row"),
        (1, 1, "one entry per row"),
        ([np.nan], 1, "finite"),
        ([1], -1, "noise_variance"),
    ],
)
def test_bad_observations_are_refused(y, noise, cause):
    with pytest.raises(ValueError, match=cause):
        efaa.detect([[1]], y, noise)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_zero_forcing_is_least_squares_even_for_users_120_db_apart(modulation):
    h = efaa.Rayleigh(6, 4).draw(5) * [1, 1e-6, 1, 1e-3]
    a, real, y, noise = link(h, 20, modulation)
    levels = LEVELS[modulation]
    for gains, received, found in zip(a, real, efaa.detect(h, y, noise, modulation=modulation, detector="zf")):
        inverse = np.linalg.pinv(gains)
        variance = noise / 2 * (inverse**2).sum(axis=1)
        scores = -(((inverse @ received)[:, None] - levels) ** 2) / (2 * variance[:, None])
        np.testing.assert_allclose(found[0], max_log(scores), rtol=1e-4)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
@pytest.mark.parametrize(("snr_db", "silent"), [(25, False), (45, False), (95, False), (20, True)])
def test_stopping_at_a_fixed_point_changes_no_late_iteration(modulation, snr_db, silent):
    """With y = 0 the slopes never move, but the precisions do."""
    h = efaa.Rayleigh(40, 3).draw(2)
    a, real, y, noise = link(h, snr_db, modulation)
    real, y = real * (not silent), y * (not silent)
    expected = [plain_bp(*pair, noise / 2, LEVELS[modulation], False, 0, 40) for pair in zip(a, real)]
    found = efaa.detect(h, y, noise, iterations=40, modulation=modulation)[:, -1]
    np.testing.assert_allclose(found, expected, rtol=1e-4 if modulation == "qpsk" or snr_db > 90 else 1e-7, atol=1e-7)


def test_zero_forcing_separates_columns_that_differ_by_a_ten_millionth():
    h, x = np.array([[1, 1], [0, 1e-7]]), np.array([1, -0.2])
    llr = efaa.detect(h, h @ x, 1.0, modulation="bpsk", detector="zf")[0]
    np.testing.assert_allclose(llr, 4 * x / (np.linalg.inv(h) ** 2).sum(axis=1), rtol=1e-3)


@pytest.mark.parametrize("detector", ["bp", "ep", "lmmse", "zf", "ml"])
@pytest.mark.parametrize("stacked", [False, True])
def test_one_matrix_serves_many_vectors(detector, stacked):
    rng, h = np.random.default_rng(0), 5 * efaa.Rayleigh(3, 2).draw()
    y, prior = rng.normal(size=(19, 3, 2)) @ [5, 5j], rng.normal(size=(19, 4))
    priors = [None] * 19 if detector == "zf" else prior
    found = efaa.detect(h if stacked else h[0], y, 20, detector=detector, prior=None if detector == "zf" else prior)
    one_by_one = [efaa.detect(h[0], row, 20, detector=detector, prior=known) for row, known in zip(y, priors)]
    np.testing.assert_allclose(found, one_by_one, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "modulation", "size"),
    [
        *((name, "qpsk", (5, 3)) for name in DETECTORS),
        *((name, "bpsk", (5, 3)) for name in ("lmmse", "zf")),
        *((name, "16qam", (3, 2)) for name in ("bp", "ep", "lmmse", "zf", "ml")),
        *((name, "qpsk", (40, 36)) for name in ("bp", "ep")),  # these no longer have a vector in each lane
    ],
)
@pytest.mark.parametrize("each", [3, 37])
def test_vectors_that_share_a_matrix_fare_as_if_each_had_a_copy(name, modulation, size, each):
    link, rng = checked_link(efaa.Rayleigh(*size), modulation), np.random.default_rng(0)
    detector = choose_detector(name, link, iterations=3)
    h, sent, noise = link.draw("channel", 3, rng), link.draw("sent", 3 * each, rng), link.draw("noise", 3 * each, rng)
    shared, _ = link.transmit(Vectors(h, sent, noise, None), 0.5)
    copied, _ = link.transmit(Vectors(np.repeat(h, each, axis=0), sent, noise, None), 0.5)
    np.testing.assert_allclose(shared.y, copied.y, atol=1e-12)
    last = detector.llr(shared._replace(is_last_enough=True))[-1]
    np.testing.assert_allclose(last, detector.llr(copied)[-1], rtol=1e-4, atol=1e-4)


def test_one_linear_filter_is_accurate_for_equal_columns_without_noise():
    h, y = np.ones((3, 2)), np.outer(np.linspace(-2, 2, 20), np.ones(3))
    one_by_one = [efaa.detect(h, row, 0.0, detector="lmmse") for row in y]
    np.testing.assert_allclose(efaa.detect(h, y, 0.0, detector="lmmse"), one_by_one, atol=1e-2)


@pytest.mark.parametrize("detector", ["bp", "bp-hard", "edge-ep", "ep", "lmmse", "zf", "ml"])
def test_llrs_depend_neither_on_the_scale_nor_on_the_other_vectors(detector):
    h, y = efaa.Rayleigh(8, 2).draw(2), efaa.Rayleigh(8, 2).draw(seed=1)[0].T
    y += h @ [1 + 1j, 1 - 1j]
    alone = efaa.detect(h[1], y[1], 1.0, detector=detector)
    gains = np.array([[1], [1e-6]])
    together = efaa.detect(h * gains[..., None], y * gains, 1e-12, detector=detector)
    np.testing.assert_allclose(together[1], alone, rtol=1e-3, atol=1e-3)

    noiseless = efaa.detect(h, y, 0.0, detector=detector)
    for factor in 1e-170, 1e170:
        np.testing.assert_allclose(efaa.detect(h * factor, y * factor, 0.0, detector=detector), noiseless, rtol=1e-3)
    drowned = efaa.detect(h * 1e-170, y * 1e-170, 1.0, detector=detector)
    np.testing.assert_allclose(drowned, 0, atol=1e-30)
    beside_zeros = efaa.detect(h * [[[0]], [[1]]], y * [[0], [1]], 0.0, detector=detector)
    np.testing.assert_allclose(beside_zeros, noiseless * [[[0]], [[1]]], rtol=1e-3)

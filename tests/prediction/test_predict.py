import math
from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import efaa

H = np.array([[0.8 + 0.3j, -0.5 + 1.1j], [-0.2 - 0.9j, 0.6 + 0.4j], [1.2 - 0.1j, 0.3 - 0.7j]])


@pytest.mark.parametrize(
    ("modulation", "method", "ami", "ber"),
    [
        ("bpsk", "efaa", [0.943806, 0.971636, 0.972999, 0.973068], 0.006762),
        ("bpsk", "mmse", [0.943806, 0.972322, 0.973470, 0.973518], 0.006646),
        ("qpsk", "efaa", [0.626424, 0.726710, 0.750371, 0.756467], 0.068045),
        ("qpsk", "mmse", [0.626424, 0.744941, 0.771701, 0.778166], 0.061458),
    ],
)
def test_values_from_an_independent_implementation(modulation, method, ami, ber):
    result = efaa.predict(H, 5, iterations=4, modulation=modulation, method=method)
    np.testing.assert_allclose(result.ami[0], ami, atol=1e-6, rtol=0)
    assert result.ber[0, -1] == pytest.approx(ber, abs=1e-6)


def plain_loops(a, noise, iterations, through):
    rows, columns = map(range, a.shape)
    omega, psi = np.zeros((2, *a.shape))
    for _ in range(iterations):
        for i, l in product(rows, columns):
            others = sum(a[i, k] ** 2 * (1 - math.erf((psi[i, k] / 8) ** 0.5) ** 2) for k in columns if k != l)
            omega[i, l] = 4 * a[i, l] ** 2 / (others + noise)
        for i, l in product(rows, columns):
            psi[i, l] = sum(through(omega[k, l]) for k in rows if k != i)
    return omega, psi


@pytest.mark.parametrize("j", ["exact", "fit"])
@pytest.mark.parametrize("seed", range(4))
def test_against_plain_loops(j, seed):
    rng = np.random.default_rng(seed)
    h, snr_db = efaa.Rayleigh(*rng.integers(2, 6, 2)).draw(1, rng)[0], rng.uniform(-5, 8)
    through = {"exact": float, "fit": lambda v: efaa.J_fit_inverse(max(efaa.J_fit(v**0.5), 0)) ** 2}[j]
    omega, psi = plain_loops(efaa.real_form(h) / 2**0.5, efaa.noise_variance(h, snr_db) / 2, 3, through)
    J = efaa.J if j == "exact" else lambda sigma: np.maximum(efaa.J_fit(sigma), 0)
    edges = efaa.predict_edges(h, snr_db, iterations=3, j=j).sel(iteration=3)
    for name, variance in [("omega", omega), ("psi", psi), ("L", omega.sum(axis=0))]:
        np.testing.assert_allclose(edges[f"var_{name}"], variance, rtol=1e-6)
        np.testing.assert_allclose(edges[f"I_{name}"], J(variance**0.5), atol=1e-7)
    result = efaa.predict(h, snr_db, iterations=3, method="efaa", j=j, spot_check=False)
    assert result.ami[0, -1] == pytest.approx(edges.I_L.mean().item(), abs=1e-7)


@pytest.mark.parametrize("method", ["efaa", "mmse", "ep"])
def test_one_link_is_bpsk_in_gaussian_noise(method):
    assert efaa.predict([[1]], 0, modulation="bpsk", method=method).ber[0, -1] == pytest.approx(0.0786496, abs=1e-7)


def test_one_link_of_16qam_has_the_textbook_ber():
    q = [math.erfc(k * (10**1.2 / 10) ** 0.5) / 2 for k in (1, 3, 5)]
    found = efaa.predict([[1]], 12, modulation="16qam", method="mmse").ber[0, -1]
    assert found == pytest.approx((3 * q[0] + 2 * q[1] - q[2]) / 4)


def test_an_ensemble_average_approaches_the_fading_integral():
    truth = integrate.quad(lambda g: math.exp(-g) * math.erfc((g * 10**0.5) ** 0.5) / 2, 0, np.inf)[0]
    result = efaa.predict(efaa.Rayleigh(1, 1), 5, modulation="bpsk", iterations=1, draws=200_000)
    assert result.draws == 200_000 and result.ber.item() == pytest.approx(truth, rel=0.01)


def test_ep_starts_from_the_lmmse_sinr():
    sinr = 1 / np.linalg.inv(H.conj().T @ H / efaa.noise_variance(H, 5) + np.eye(2)).diagonal().real - 1
    expected = np.mean([math.erfc((s / 2) ** 0.5) / 2 for s in sinr])
    assert efaa.predict(H, 5, method="ep").ber[0, 0] == pytest.approx(expected)


def test_compiled_and_edge_recursions_agree_with_users_40_db_apart():
    h = efaa.Rayleigh(12, 6).draw(1)[0] * [100, 1, 10, 1, 100, 1]
    for snr_db in (20, 40, 50):
        ber = efaa.wrong_probability(efaa.predict_edges(h, snr_db).var_L).mean(axis=1)
        np.testing.assert_allclose(efaa.predict(h, snr_db, method="efaa", spot_check=False).ber[0], ber, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["efaa", "mmse", "ep"])
@pytest.mark.parametrize("seed", range(3))
def test_scale_and_order_do_not_matter_and_snr_helps(method, seed):
    rng = np.random.default_rng(seed)
    h, snrs = efaa.Rayleigh(7, 5).draw(3, rng), np.sort(rng.uniform(-10, 20, 5))
    result = efaa.predict(h, snrs, method=method, spot_check=False)
    shuffled = 1e-6j * h[:, rng.permutation(7)][:, :, rng.permutation(5)]
    xr.testing.assert_allclose(efaa.predict(shuffled, snrs, method=method, spot_check=False), result)
    assert (result.ami.diff("snr_db") > -1e-9).all() and (result.ami.diff("iteration") > -1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"j": "fit"}, {"modulation": "bpsk"}]
    + [{"method": method, "modulation": name} for method in ("mmse", "ep") for name in ("qpsk", "64qam", "256qam")],
    ids=str,
)
def test_extremes_stay_finite(awkward_channel, options):
    result = efaa.predict(
        awkward_channel, [-300, -100, 0, 100, 300], **{"method": "efaa", "spot_check": False} | options
    )
    assert ((result.ami >= 0) & (result.ami <= 1) & (result.ber >= 0) & (result.ber <= 0.5 + 1e-12)).all()
    assert result.ber[1, -1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "amp"}, "method must be one of 'efaa', 'mmse', 'ep'; got 'amp'"),
        ({"modulation": "8psk"}, "modulation must be one of"),
        ({"modulation": "16qam", "method": "efaa"}, "use method 'mmse'"),
        ({"j": "table"}, "j must be one of"),
        ({"j": "fit", "method": "ep"}, "use j='exact'"),
        ({"snr_definition": "sinr"}, "snr_definition must be one of"),
        ({"iterations": 0}, "iterations must be"),
        ({"detector": "sphere"}, "detector must be one of"),
        ({"damping": 1}, "damping must be"),
        ({"detector": "ep", "method": "ep"}, "detector applies only to a measurement"),
        ({"confirm": "no"}, "confirm must be True or False"),
        ({"method": "amp", "confirm": True}, "method must be one of"),
        ({"seed": -1}, "seed must be"),
        ({"draws": 5}, "draws applies to a Rayleigh"),
        ({"snr_db": np.nan}, "snr_db must lie"),
        ({"snr_db": []}, "snr_db must be"),
        ({"snr_db": "9"}, "snr_db must be"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        efaa.predict(H, **{"snr_db": 5} | options)


@pytest.mark.parametrize(
    ("matrix", "snr_db", "cause"),
    [(np.ones((2, 2, 2)), 3, "one .rx, tx. array"), ([[1]], [3, 4], "one number"), (np.ones((1024, 1024)), 3, "fewer")],
)
def test_edges_are_kept_for_one_matrix_at_one_snr_and_not_too_many(matrix, snr_db, cause):
    with pytest.raises(ValueError, match=cause):
        efaa.predict_edges(matrix, snr_db)

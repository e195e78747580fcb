import warnings

import numpy as np
import pytest
from scipy.special import erfc

import efaa
from tests.closed_forms import combining_ber


@pytest.mark.parametrize("method", ["efaa", "mmse", "ep"])
@pytest.mark.parametrize("n_rx", [1, 2, 4, 16, 128])
def test_one_bpsk_stream_is_the_textbook_formula_however_deep(n_rx, method):
    snr_db = np.array([-30, 0, 10, 15, 30, 40, 75, 145])[: 8 if n_rx < 16 else 5]
    with warnings.catch_warnings(action="error"):
        result = efaa.predict(efaa.Rayleigh(n_rx, 1), snr_db, modulation="bpsk", method=method, iterations=2)
    expected = [combining_ber(n_rx, snr / n_rx) for snr in 10 ** (snr_db / 10)]
    np.testing.assert_allclose(result.ber.sel(iteration=2), expected, rtol=1e-5)
    assert not result.doubtful.any()


def test_the_snr_for_two_branches_inverts_that_formula():
    snr_db = efaa.required_snr(efaa.Rayleigh(2, 1), 1e-15, modulation="bpsk")
    assert combining_ber(2, 10 ** (snr_db / 10) / 2) == pytest.approx(1e-15, rel=1e-3, abs=0)


@pytest.mark.parametrize(("n_rx", "correlation"), [(2, 0.9), (5, 0.5), (3, 0.999)])
def test_correlated_branches_against_partial_fractions(n_rx, correlation):
    powers = np.linalg.eigvalsh(correlation ** abs(np.arange(n_rx)[:, None] - np.arange(n_rx)))
    weights = [np.prod(power / (power - powers[powers != power])) for power in powers]
    expected = sum(weight * combining_ber(1, power * 100 / n_rx / 2) for weight, power in zip(weights, powers))
    result = efaa.predict(efaa.Rayleigh(n_rx, 3, correlation), 20, draws=2, spot_check=False)
    assert result.matched_filter_bound.item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("modulation", "snr_db"), [("16qam", 16), ("256qam", 26)])
def test_the_bound_for_qam_is_what_one_stream_measures(modulation, snr_db):
    link = {"channel": efaa.Rayleigh(3, 1, 0.6), "snr_db": snr_db, "modulation": modulation}
    measured = efaa.simulate(**link, detector="ml", min_errors=None, max_vectors=100_000).ber.item()
    assert efaa.predict(**link, method="ep").matched_filter_bound.item() == pytest.approx(measured, rel=0.04)


def test_the_bound_of_given_matrices():
    h = np.array([[1, 0, 2j], [1, 0, 0]])  # columns of power 2, 0 and 4, with a mean entry of power 1
    expected = erfc(np.sqrt(np.array([2, 0, 4]) * 10 / 2 / 2)).mean() / 2
    assert efaa.predict(h, 10).matched_filter_bound.item() == pytest.approx(expected)


@pytest.mark.parametrize("size", [(1, 1), (2, 1), (4, 2), (32, 2)])
@pytest.mark.parametrize("method", ["mmse", "ep"])
def test_an_average_over_few_draws_stays_above_the_bound(size, method):
    for draws in 1, 3, 30:
        result = efaa.predict(efaa.Rayleigh(*size), [0, 12, 30], method=method, draws=draws, spot_check=False)
        assert (result.ber >= result.matched_filter_bound).all()

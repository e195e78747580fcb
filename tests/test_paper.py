import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import efaa


def expectation(function, sigma):
    """E function(L) for a consistent Gaussian LLR, by high-precision quadrature."""
    with mp.workdps(30):
        mean = mp.mpf(sigma) ** 2 / 2
        scale = mp.exp(mean / 4)  # quad's tolerance is absolute
        points = sorted({-mp.inf, -40, -10, -3, 0, 3, 10, 40, mean - 5 * sigma, mean, mean + 5 * sigma, mp.inf})
        return float(mp.quad(lambda L: scale * function(L) * mp.npdf(L, mean, sigma), points) / scale)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 1, 1.6363, 3, 6, 10, 15])
def test_j_matches_quadrature(sigma):
    assert efaa.J(sigma) == pytest.approx(1 - expectation(lambda L: mp.log1p(mp.exp(-L)) / mp.ln2, sigma), abs=1e-10)


@pytest.mark.parametrize("sigma", [0.05, 1, 4, 12, 40])
def test_mmse_keeps_its_relative_accuracy(sigma):
    truth = expectation(lambda L: 2 / (1 + mp.exp(L)), sigma)
    assert efaa.symbol_variance(sigma**2, "mmse") == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize("variance", [0, 1e-6, 1, 50, 1800, 5000])
def test_decision_probabilities_reach_far_into_the_tail(variance):
    with mp.workdps(40):
        wrong = float(mp.ncdf(-mp.sqrt(variance) / 2))
    assert efaa.wrong_probability(variance) == pytest.approx(wrong, rel=1e-12, abs=0)
    assert efaa.right_probability(variance) == pytest.approx(1 - wrong, rel=1e-14)
    assert efaa.symbol_variance(variance) == pytest.approx(4 * wrong * (1 - wrong), rel=1e-12, abs=0)


@pytest.mark.parametrize(("modulation", "count"), [("16qam", 4), ("64qam", 8)])
@pytest.mark.parametrize("snr", [0.5, 10, 100])
def test_qam_mmse_matches_quadrature(modulation, count, snr):
    levels = np.arange(1 - count, count, 2) / np.sqrt((count**2 - 1) / 3)

    def squared_error(y):
        density = stats.norm.pdf(y, levels, snr**-0.5) / count + 1e-300
        return density @ (levels - density @ levels / density.sum()) ** 2

    truth = integrate.quad(squared_error, -14, 14, points=np.linspace(-2, 2, 17), limit=200)[0]
    assert efaa.symbol_variance(4 * snr, "mmse", modulation=modulation) == pytest.approx(truth, rel=1e-7)


def test_j_rises_and_its_inverse_undoes_it():
    sigma = np.sort(np.random.default_rng(0).uniform(0, 10, 500))
    assert (np.diff(efaa.J(sigma)) > 0).all()
    np.testing.assert_allclose(efaa.J_inverse(efaa.J(sigma)), sigma, atol=1e-8, rtol=0)


def test_the_ends():
    assert efaa.J([0, np.inf]).tolist() == efaa.J_fit([0, np.inf]).tolist() == [0, 1]
    assert efaa.J_inverse([0, 1]).tolist() == efaa.J_fit_inverse([0, 1]).tolist() == [0, np.inf]


def test_the_fits_are_close_to_the_integral():
    sigma = np.linspace(0, 6, 500)
    np.testing.assert_allclose(efaa.J_fit(sigma), efaa.J(sigma), atol=1e-3)
    np.testing.assert_allclose(efaa.J(efaa.J_fit_inverse(efaa.J(sigma))), efaa.J(sigma), atol=3e-3)


@pytest.mark.parametrize(
    "function", [efaa.J, efaa.J_inverse, efaa.J_fit, efaa.J_fit_inverse, efaa.wrong_probability, efaa.symbol_variance]
)
@pytest.mark.parametrize("value", [-1, np.nan, "1", 1j, [[1], [1, 2]]])
def test_bad_values_are_refused(function, value):
    with pytest.raises((ValueError, TypeError), match="must"):
        function(value)

import numpy as np
import pytest
from scipy import stats

import efaa


def test_entries_are_independent_circular_gaussians():
    h = efaa.Rayleigh(32, 32).draw(1000).ravel()
    for sample, law in [
        (h.real, stats.norm(0, 0.5**0.5)),
        (h.imag, stats.norm(0, 0.5**0.5)),
        (abs(h) ** 2, stats.expon()),
        (np.angle(h), stats.uniform(-np.pi, 2 * np.pi)),
    ]:
        assert stats.kstest(sample, law.cdf).pvalue > 0.001
    assert abs(np.mean(h[1:] * h[:-1].conj())) < 0.004 and abs(np.mean(h**2)) < 0.005
    for count, chance in [((abs(h) ** 2 < 1e-4).sum(), 1e-4), ((abs(h) ** 2 > 9).sum(), np.exp(-9))]:
        assert stats.binomtest(count, h.size, chance).pvalue > 0.001


def test_correlation_follows_the_kronecker_model():
    h = efaa.Rayleigh(3, 4, 0.6).draw(100_000).reshape(-1, 12)
    ends = [0.6 ** abs(np.subtract.outer(range(n), range(n))) for n in (3, 4)]
    np.testing.assert_allclose(h.T @ h.conj() / len(h), np.kron(*ends), atol=0.015)


def test_real_form_acts_like_the_complex_matrix():
    h, x = efaa.Rayleigh(5, 3).draw(1)[0], efaa.Rayleigh(3, 1).draw(1, seed=1).ravel()
    np.testing.assert_allclose(efaa.real_form(h) @ np.r_[x.real, x.imag], np.r_[(h @ x).real, (h @ x).imag])
    np.testing.assert_allclose(efaa.real_form(h, "BPSK") @ x.real, np.r_[(h @ x.real).real, (h @ x.real).imag])


@pytest.mark.parametrize(("definition", "expected"), [("paper", 9 * 6), ("per-antenna", 9 * 2), ("ebn0", 9 * 6 / 4)])
def test_snr_definitions(definition, expected):
    found = efaa.noise_variance(np.full((6, 2), 3j), 10, modulation="16-QAM", snr_definition=definition)
    assert found == pytest.approx(expected / 10)


@pytest.mark.parametrize("function", [efaa.predict, efaa.simulate])
@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        ([[1, np.nan]], r"entry \(0, 1\) is nan"),
        ([[np.inf]], "finite"),
        (np.zeros((2, 2)), "all zero"),
        (np.zeros((0, 2)), "empty"),
        ([1, 2], r"shape \(2,\)"),
        ([[1], [1, 2]], "differ in length"),
        ("rayleigh", "must be a Rayleigh"),
        (np.broadcast_to(1.0, (10**5, 10**5)), "too large"),
    ],
)
def test_bad_channels_are_refused(function, channel, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        function(channel, 5)


@pytest.mark.parametrize("arguments", [(0, 1), (2, 1.5), (5000, 2), (2, 2, 1), (2, 2, -0.1), ("2", 2), (True, 2)])
def test_bad_ensembles_are_refused(arguments):
    with pytest.raises((ValueError, TypeError), match="(n_rx|n_tx|correlation) must"):
        efaa.Rayleigh(*arguments)


def test_the_callers_array_is_not_changed():
    h = np.array([[2 + 0j, 1], [0, 3]])
    efaa.predict(h, 3), efaa.simulate(h, 3, max_vectors=10)
    assert h.tolist() == [[2, 1], [0, 3]]


def test_a_matrix_of_text_is_not_read_as_numbers():
    with pytest.raises(TypeError, match="of numbers; got"):
        efaa.noise_variance([["1", "2"]], 0)

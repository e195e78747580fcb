"""A channel that is estimated from pilots, against closed forms and a loop that really sends them."""

from math import comb

import numpy as np
import pytest

import efaa
from efaa import Rayleigh

CODE = efaa.nr_code(100, 200)


def estimated_gain_ber(n_rx, snr_db, pilots, modulation):
    """Maximal-ratio combining with noisy gains: Proakis and Salehi, Digital Communications, appendix C."""
    noise = n_rx / 10 ** (snr_db / 10)
    mu = 1 / np.sqrt((1 + noise) * (1 + noise / pilots))  # the correlation of what is received with the estimate
    if modulation == "qpsk":
        mu /= np.sqrt(2 - mu**2)
    return ((1 - mu) / 2) ** n_rx * sum(comb(n_rx - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(n_rx))


def is_near(result, truth):
    """Whether the truth is within one and a half times the 95% limits, which is three standard errors."""
    last = result.isel(iteration=-1).squeeze()
    return 1.5 * (last.ber_low - last.ber) <= truth - last.ber <= 1.5 * (last.ber_high - last.ber)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("n_rx", "snr_db", "pilots"), [(1, 10, 1), (1, -3, 5), (3, 12, 2)])
def test_one_stream_has_the_closed_form(modulation, n_rx, snr_db, pilots):
    link = {"modulation": modulation, "pilots": pilots, "detector": "lmmse"}
    truth = estimated_gain_ber(n_rx, snr_db, pilots, modulation)
    assert is_near(efaa.simulate(Rayleigh(n_rx, 1), snr_db, min_errors=10_000, max_vectors=10**7, **link), truth)
    predicted = efaa.predict(Rayleigh(n_rx, 1), snr_db, **link)  # nothing interferes, but the formula is not exact
    assert predicted.measured and predicted.pilots == pilots and is_near(predicted, truth)


def test_a_design_has_the_closed_form():
    snr_db = efaa.required_snr(Rayleigh(2, 1), 3e-3, pilots=1, modulation="bpsk")
    assert estimated_gain_ber(2, snr_db, 1, "bpsk") < 3e-3 < estimated_gain_ber(2, snr_db - 0.3, 1, "bpsk")


def ber_with_real_pilots(h, noise, pilots, rng):
    """Send the rows of a Fourier matrix, estimate by least squares, shrink, and detect QPSK by linear MMSE."""
    vectors, n_rx, n_tx = h.shape

    def gaussian(*shape):
        return rng.normal(0, (noise / 2) ** 0.5, (*shape, 2)) @ [1, 1j]

    sent = np.fft.fft(np.eye(pilots))[:n_tx]
    error = noise / pilots
    estimate = (h @ sent + gaussian(vectors, n_rx, pilots)) @ np.linalg.pinv(sent) / (1 + error)
    signs = rng.choice([-1, 1], (vectors, n_tx, 1, 2))
    y = h @ (signs @ [1, 1j] / 2**0.5) + gaussian(vectors, n_rx, 1)
    assumed = noise + n_tx * error / (1 + error)
    x = np.linalg.solve(estimate.conj().mT @ estimate + assumed * np.eye(n_tx), estimate.conj().mT @ y)
    return np.mean(np.sign(np.stack([x.real, x.imag], axis=-1)) != signs)


@pytest.mark.parametrize("pilots", [3, 7])
@pytest.mark.parametrize("powers", [[1, 1, 1], [1.5, 0.8, 0.33]], ids=["equal users", "unequal users"])
def test_the_model_is_what_real_pilots_give(pilots, powers):
    h = Rayleigh(4, 3, 0.5).draw(60_000) * powers
    h /= np.sqrt(np.mean(abs(h) ** 2))
    expected = ber_with_real_pilots(h, 4 / 10**1.2, pilots, np.random.default_rng(0))
    found = efaa.simulate(1e-3 * h, 12, detector="lmmse", pilots=pilots, min_errors=None, max_vectors=60_000)
    assert found.ber.item() == pytest.approx(expected, rel=0.03)


def test_a_function_is_given_the_estimate_and_the_noise_that_it_leaves():
    calls = []

    def recorder(h, y, noise_variance):
        calls.append((h, noise_variance))
        return efaa.detect(h, y, noise_variance, detector="lmmse")

    matrix = 5 * np.array([[1, 1j], [-1, 1j]])
    efaa.simulate(matrix, 10 * np.log10(2), detector=recorder, pilots=4, max_vectors=4096, min_errors=None, workers=1)
    h, noise_variance = calls[-1]  # in units of the mean power, 25, the noise is 1 and e is 1/4
    assert noise_variance == pytest.approx(25 * (1 + 2 * 0.25 / 1.25))
    np.testing.assert_allclose(h.mean(axis=0), matrix / 1.25, atol=0.12)
    np.testing.assert_allclose(h.var(axis=0), 25 * 0.25 / 1.25**2, rtol=0.06)


def test_a_packet_has_one_estimate_for_each_fade_however_long_that_is():
    seen = []

    def recorder(h, y, noise_variance):
        seen.append(h[:, 0, 0])
        return efaa.detect(h, y, noise_variance, detector="lmmse")

    link = {"length": 20_000, "fades": 2, "pilots": 1, "detector": recorder, "max_vectors": 1}
    sent = efaa.block_error_rate([[[1]], [[1]]], 9, [[3, 3]], **link).blocks.item()
    _, counts = np.unique(np.concatenate(seen[1:]), return_counts=True)  # the first call is the function's trial
    assert counts.tolist() == [5000] * 2 * sent


@pytest.mark.parametrize("detector", ["bp", "bp-hard", "edge-ep", "ep", "lmmse", "zf", "ml"])
def test_endless_pilots_give_a_known_channel_on_the_same_draws_and_few_cost_errors(detector):
    def errors(pilots):
        result = efaa.simulate(Rayleigh(8, 2), 7, detector=detector, pilots=pilots, min_errors=None, max_vectors=2000)
        return result.errors.values[0, -1]

    assert errors(10**18) == errors(None) < errors(2) / 2


@pytest.mark.parametrize(("snr_db", "ber"), [(-300, 0.5), (300, 0)])
@pytest.mark.parametrize("detector", ["bp", "ep", "zf"])
def test_the_ends_of_the_range_of_snrs(detector, snr_db, ber):
    result = efaa.simulate(Rayleigh(16, 2), snr_db, detector=detector, pilots=2, min_errors=None, max_vectors=1000)
    assert result.ber.values[0, -1] == pytest.approx(ber, abs=0.03)


# ---- Splitting ----


def test_splitting_has_the_closed_form():
    truth = estimated_gain_ber(4, 30, 1, "qpsk")
    assert truth < 1e-8 and is_near(efaa.simulate_rare(Rayleigh(4, 1), 30, pilots=1, detector="lmmse"), truth)


def test_splitting_finds_failures_that_only_a_bad_estimate_causes():
    """With one pilot and no fading, this is differential BPSK, whose BER is ½ exp(-SNR)."""
    found = efaa.simulate_rare([[1]], 13, modulation="bpsk", pilots=1, detector="lmmse")
    assert is_near(found, np.exp(-(10**1.3)) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr_db", "detector"),
    [(Rayleigh(16, 4), 19, "bp"), (Rayleigh(6, 2, 0.4), 22, "ep"), (Rayleigh(8, 2).draw(20), 17.5, "bp")],
)
def test_splitting_agrees_with_counting(channel, snr_db, detector):
    link = {"detector": detector, "pilots": 4, "iterations": 8}
    counted = efaa.simulate(channel, snr_db, min_errors=200, max_vectors=3 * 10**7, **link).isel(iteration=-1)
    split = efaa.simulate_rare(channel, snr_db, **link)
    assert counted.vector_error_rate < 5e-4  # or else it would not have split
    assert split.ber_low.item() < counted.ber_high.item() and counted.ber_low.item() < split.ber_high.item()


# ---- Checkpoints and bad input ----

CALLS = {
    "simulate": lambda **link: efaa.simulate(Rayleigh(4, 2), 5, **link),
    "simulate_rare": lambda **link: efaa.simulate_rare(Rayleigh(4, 2), 5, **link),
    "block_error_rate": lambda **link: efaa.block_error_rate(Rayleigh(4, 2), 5, CODE, **link),
    "predict": lambda **link: efaa.predict(Rayleigh(4, 2), 5, **link),
    "required_snr": lambda **link: efaa.required_snr(Rayleigh(4, 2), 0.1, **link),
    "required_iterations": lambda **link: efaa.required_iterations(Rayleigh(4, 2), 20, 0.1, **link),
    "coded_threshold": lambda **link: efaa.coded_threshold(Rayleigh(4, 2), CODE, bler=0.1, **link),
    "an endless code": lambda **link: efaa.coded_threshold(Rayleigh(4, 2), [[3, 3]], **link),
}


@pytest.mark.parametrize("name", list(CALLS)[:3])
@pytest.mark.parametrize(("saved", "asked"), [(2, 3), (2, None), (None, 2)])
def test_a_checkpoint_serves_only_its_own_pilots(tmp_path, name, saved, asked):
    path = tmp_path / "saved.npz"
    first = CALLS[name](pilots=saved, checkpoint=path)
    with pytest.raises(ValueError, match=f"made with pilots={saved}, not {asked}"):
        CALLS[name](pilots=asked, checkpoint=path)
    assert CALLS[name](pilots=saved, checkpoint=path).identical(first)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("pilots", [1, 0, 2.5, "4", True])
def test_each_stream_needs_a_pilot(name, pilots):
    with pytest.raises(ValueError, match="pilots, of which each of the 2 streams needs one, must be .* at least 2"):
        CALLS[name](pilots=pilots)


@pytest.mark.parametrize("name", list(CALLS)[2:])
@pytest.mark.parametrize("formula", [{"method": "ep"}, {"method": "mmse", "confirm": True}, {"spot_check": False}])
def test_no_formula_covers_pilots(name, formula):
    with pytest.raises(ValueError, match="no formula covers pilots"):
        CALLS[name](pilots=2, **formula)

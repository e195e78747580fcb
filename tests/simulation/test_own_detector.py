from functools import partial

import numpy as np
import pytest
import xarray as xr

import efaa

CHANNEL = efaa.Rayleigh(6, 4)
BOTH = pytest.mark.parametrize("simulator", [efaa.simulate, efaa.simulate_rare])


def zero_forcing(h, y, noise_variance):
    estimate = (np.linalg.pinv(h) @ y[..., None])[..., 0]
    return np.hstack([estimate.real, estimate.imag])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channel", [CHANNEL, 1e-4 * CHANNEL.draw(5)])
@pytest.mark.parametrize("options", [{"detector": "ep"}, {"detector": "ep", "modulation": "16qam", "iterations": 3}])
def test_a_wrapped_detector_counts_like_the_built_in_one(channel, options):
    built_in = efaa.simulate(channel, [4, 9], max_vectors=500, **options)
    wrapped = efaa.simulate(channel, [4, 9], max_vectors=500, **options | {"detector": partial(efaa.detect, **options)})
    xr.testing.assert_allclose(wrapped, built_in)
    assert wrapped.detector == "callable" and wrapped.detector_name.startswith("detect(detector='ep'")


def test_a_function_sees_the_users_own_scale_and_may_overwrite_its_arguments():
    matrix = 300 * CHANNEL.draw()[0]

    def careless(h, y, noise_variance):
        np.testing.assert_allclose(h[0], matrix)
        assert noise_variance == pytest.approx(efaa.noise_variance(matrix, 5))
        llr = zero_forcing(h, y, noise_variance)
        h[:], y[:] = 0, 0
        return np.where(llr > 0, np.inf, -np.inf)

    result = efaa.simulate(matrix, 5, detector=careless)
    assert result.errors.item() == efaa.simulate(matrix, 5, detector="zf").errors.item() > 0


@BOTH
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda llr: -llr, "sign is reversed"),
        (lambda llr: llr.T, r"\(65, 8\) or \(65, any, 8\); got shape \(8, 65\)"),
        (lambda llr: llr.reshape(-1, 4, 2), "4 streams of qpsk"),
        (lambda llr: llr[0], "got shape"),
        (lambda llr: np.where(llr > 1, np.nan, llr), r"NaN for \d+ of 65 vectors"),
        (lambda llr: llr > 0, "real numbers; got an array of bool"),
        (lambda llr: llr + 0j, "real numbers; got an array of complex"),
        (lambda llr: None, "got None"),
        (lambda llr: (llr, llr[0]), "one array"),
        (lambda llr: np.stack([llr] * (2 + (len(llr) > 65)), axis=1), "3 iterations, after 2"),
    ],
)
def test_a_wrong_answer_is_named(simulator, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulator(CHANNEL, 12, detector=lambda *seen: spoil(zero_forcing(*seen)))


def test_a_reversed_sign_is_refused_by_the_trial_before_any_long_work():
    calls = []
    with pytest.raises(ValueError, match="sign is reversed"):
        efaa.simulate(CHANNEL, 12, detector=lambda *seen: calls.append(1) or -zero_forcing(*seen))
    assert len(calls) == 2  # on this channel, and then on an easy one


def test_a_reversed_sign_is_noticed_at_an_snr_that_hides_it():
    with pytest.raises(ValueError, match="sign is reversed"):
        efaa.simulate(CHANNEL, -25, detector=lambda *seen: -zero_forcing(*seen))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("channel", "snr_db", "options"),
    [
        (efaa.Rayleigh(16, 16, 0.9), 30, {}),
        (efaa.Rayleigh(16, 8, 0.9), 30, {"modulation": "16qam"}),
        (np.ones((8, 5)) + 0.5 * np.eye(8, 5), 30, {"modulation": "bpsk"}),
        (efaa.Rayleigh(16, 16, 0.7), 15, {"detector": "zf"}),
    ],
)
def test_a_correct_detector_that_fails_on_this_channel_is_not_blamed(channel, snr_db, options):
    def last_llrs(*seen):
        return efaa.detect(*seen, **options)[:, -1]

    result = efaa.simulate(channel, snr_db, **options | {"detector": last_llrs})
    assert result.ber.item() > 0.3


def test_bits_in_another_order_get_a_warning():
    def interleaved(*seen):
        return zero_forcing(*seen).reshape(-1, 2, 4).mT.reshape(-1, 8)

    with pytest.warns(UserWarning, match="order and the signs") as caught:
        efaa.simulate(CHANNEL, 12, detector=interleaved)
    assert caught[0].filename == __file__


def test_settings_that_cannot_reach_a_function_are_not_ignored():
    with pytest.raises(ValueError, match="set it in the function"):
        efaa.simulate(CHANNEL, 3, detector=efaa.detect, damping=0.5)


@BOTH
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("iterations", [5, 20])
def test_iterations_that_a_function_does_not_make_get_a_warning(simulator, iterations):
    with pytest.warns(UserWarning, match=f"iterations={iterations} cannot reach .* returns 1"):
        simulator(CHANNEL, 3, detector=zero_forcing, iterations=iterations)
    simulator(CHANNEL, 3, detector=zero_forcing)
    simulator(CHANNEL, 3, detector=zero_forcing, iterations=1)


def test_an_unsettled_function_gets_advice_that_suits_it():
    with pytest.warns(efaa.ConvergenceWarning, match="damping its messages"):
        efaa.simulate(efaa.Rayleigh(32, 16, 0.6), 15, detector=efaa.detect, max_vectors=300)


@BOTH
def test_only_the_same_function_resumes_a_checkpoint(simulator, tmp_path):
    def damped_by(damping):
        return lambda *seen: efaa.detect(*seen, damping=damping)

    path = tmp_path / "sweep"
    first = simulator(CHANNEL, 6, detector=damped_by(0.3), checkpoint=path)
    before = path.read_bytes()
    for other, cause in (damped_by(0.31), "detector_signature"), (zero_forcing, "detector_name"), ("bp", "detector="):
        with pytest.raises(ValueError, match=cause):
            simulator(CHANNEL, 6, detector=other, checkpoint=path)
    assert path.read_bytes() == before
    xr.testing.assert_identical(simulator(CHANNEL, 6, detector=damped_by(0.3), checkpoint=path), first)

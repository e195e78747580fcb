"""Designs by a formula, and the arguments of any design."""

import inspect

import numpy as np
import pytest
from scipy.special import erfcinv

import efaa
from efaa._link.link import checked_link
from efaa._prediction import averages
from efaa._simulation.settings import Settings


@pytest.mark.parametrize("ber", [0.45, 1e-2, 1e-9, 1e-100])
def test_required_snr_inverts_the_closed_form(ber):
    assert 0 <= efaa.required_snr([[1]], ber, modulation="bpsk") - 20 * np.log10(erfcinv(2 * ber)) < 1e-3


def test_the_answers_are_the_least_that_meet_the_target():
    channel, options = efaa.Rayleigh(64, 48), {"method": "mmse", "draws": 4, "spot_check": False}
    snr_db = efaa.required_snr(channel, 1e-3, **options)
    needed = efaa.required_iterations(channel, snr_db + 1, 1e-3, **options)
    ber = efaa.predict(channel, [snr_db - 0.002, snr_db, snr_db + 1], **options).ber.values
    assert ber[1, -1] <= 1e-3 < ber[0, -1] and ber[2, needed - 1] <= 1e-3 < ber[2, needed - 2]


def test_unreachable_targets_are_said_to_be_so():
    with pytest.raises(ValueError, match="unreachable"):
        efaa.required_snr(efaa.Rayleigh(16, 64), 1e-3, draws=2, method="efaa")
    with pytest.raises(ValueError, match="unreachable at 0 dB"):
        efaa.required_iterations(np.eye(2), 0, 1e-3)


@pytest.mark.parametrize("ber", [0, 0.5, np.nan, "1e-3"])
def test_bad_targets_are_refused(ber):
    with pytest.raises((ValueError, TypeError), match="ber must be"):
        efaa.required_snr([[1]], ber)


def test_one_snr_and_one_curve_are_asked_for():
    with pytest.raises(ValueError, match="snr_db must be one number"):
        efaa.required_iterations([[1]], [10, 20], 1e-3)
    with pytest.raises(ValueError, match="one value per iteration, for one SNR"):
        efaa.convergence_iteration(np.ones((2, 3)))


def test_convergence_needs_the_curve_to_stay():
    assert efaa.convergence_iteration([1, 0.5, 1, 1]) == 3
    assert efaa.convergence_iteration([2e-4, 1.04e-4, 1e-4], 0.05, relative=True) == 2
    assert efaa.convergence_iteration([0.7]) == 1


def test_draws_that_are_zero_are_blamed_and_not_the_antennas():
    h = efaa.Rayleigh(16, 2).draw(20) * (np.arange(20) > 1)[:, None, None]
    with pytest.raises(ValueError, match="still 0.05 .* 10% of the columns are zero"):
        efaa.required_snr(h, 1e-3, method="efaa")
    with pytest.raises(ValueError, match="10% of the columns are zero"):
        efaa.required_snr(h, 1e-3)


def test_a_design_draws_once_and_repeats_no_prediction(cli, monkeypatch):
    draws, predictions, draw, variances = [], [], efaa.Rayleigh.draw, averages.llr_variances
    monkeypatch.setattr(efaa.Rayleigh, "draw", lambda *a: draws.append(a) or draw(*a))
    monkeypatch.setattr(averages, "llr_variances", lambda *a, **k: predictions.append(a[2:]) or variances(*a, **k))
    cli("design --antennas 32x8 --ber 1e-2 --draws 4 --method efaa")
    assert len(draws) == 1 and 8 < len(predictions) == len(set(predictions))


def test_design_takes_the_options_of_predict_with_the_same_defaults():
    """The commands leave out a flag that was not given, and so rely on the defaults of these parts."""

    def defaults(function):
        return {p.name: p.default for p in inspect.signature(function).parameters.values() if p.default is not p.empty}

    of_design = defaults(efaa.required_snr)
    of_parts = defaults(checked_link) | defaults(Settings)
    assert of_design.items() - of_parts.items() == {("iterations", 20)}
    assert of_parts.items() - defaults(efaa.coded_threshold).items() == {("j", "exact")}
    assert defaults(efaa.block_error_rate).items() <= defaults(efaa.coded_threshold).items()
    assert defaults(efaa.predict).items() - of_design.items() == {("by_stream", False)}
    assert defaults(efaa.exit_curve).items() - of_design.items() == {("method", "ep"), ("iterations", None)}
    assert defaults(efaa.required_snr) | {"iterations": 100} == defaults(efaa.required_iterations)


@pytest.mark.parametrize("checkpoint", [False, True, 3, b"bytes"])
def test_a_checkpoint_that_is_no_path_makes_no_folder(checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TypeError, match="checkpoint must be a path"):
        efaa.required_snr([[1]], 0.01, confirm=True, checkpoint=checkpoint)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("formula", [{"method": "mmse"}, {"confirm": False}, {"spot_check": False}], ids=str)
def test_options_of_a_measurement_are_refused_with_a_formula(formula):
    with pytest.raises(TypeError, match="damping applies only to a measurement"):
        efaa.required_snr([[1]], 1e-3, damping=0.5, **formula)


def test_what_no_detector_can_reach_is_not_measured():
    with pytest.raises(ValueError, match="No detector can reach it"):
        efaa.required_snr([[1, 0]], 1e-3, confirm=True)


def test_a_target_that_is_only_approached_is_unreachable():
    with pytest.raises(ValueError, match="unreachable.*50% of the columns are zero"):
        efaa.required_snr([[1, 0], [1, 0]], 0.25)


def test_a_stream_below_the_noise_floor_is_named_as_the_cause():
    with pytest.raises(ValueError, match="unreachable.*120 dB below.*noise floor"):
        efaa.required_snr([[1, 0], [0, 1e-6]], 1e-3, method="ep")

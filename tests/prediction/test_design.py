import inspect

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfcinv

import efaa
from efaa._base.results import Interval
from efaa._coded.source import LlrSource
from efaa._link.link import Link
from efaa._prediction import averages, confirm
from efaa._prediction.predict import predict_sweep
from tests.closed_forms import combining_ber


@pytest.mark.parametrize("ber", [0.45, 1e-2, 1e-9, 1e-100])
def test_required_snr_inverts_the_closed_form(ber):
    assert 0 <= efaa.required_snr([[1]], ber, modulation="bpsk") - 20 * np.log10(erfcinv(2 * ber)) < 1e-3


def test_the_answers_are_the_least_that_meet_the_target():
    channel, options = efaa.Rayleigh(64, 48), {"method": "mmse", "draws": 4}
    snr_db = efaa.required_snr(channel, 1e-3, **options)
    needed = efaa.required_iterations(channel, snr_db + 1, 1e-3, **options)
    ber = efaa.predict(channel, [snr_db - 0.002, snr_db, snr_db + 1], **options).ber.values
    assert ber[1, -1] <= 1e-3 < ber[0, -1] and ber[2, needed - 1] <= 1e-3 < ber[2, needed - 2]


def test_unreachable_targets_are_said_to_be_so():
    with pytest.raises(ValueError, match="unreachable"):
        efaa.required_snr(efaa.Rayleigh(16, 64), 1e-3, draws=2)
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
        efaa.required_snr(h, 1e-3)


def test_a_design_draws_once_and_repeats_no_prediction(cli, monkeypatch):
    draws, predictions, draw, variances = [], [], efaa.Rayleigh.draw, averages.llr_variances
    monkeypatch.setattr(efaa.Rayleigh, "draw", lambda *a: draws.append(a) or draw(*a))
    monkeypatch.setattr(averages, "llr_variances", lambda *a, **k: predictions.append(a[2:]) or variances(*a, **k))
    cli("design --antennas 32x8 --ber 1e-2 --draws 4")
    assert len(draws) == 1 and 8 < len(predictions) == len(set(predictions))


def test_design_takes_the_options_of_predict_with_the_same_defaults():
    """The commands leave out a flag that was not given, and so rely on the defaults of these parts."""

    def defaults(function):
        return {p.name: p.default for p in inspect.signature(function).parameters.values() if p.default is not p.empty}

    assert defaults(Link) | defaults(averages.Prediction) | defaults(predict_sweep) == defaults(efaa.predict)
    assert defaults(Link) | defaults(LlrSource) | {"progress": None} == defaults(efaa.exit_curve)
    assert defaults(efaa.predict).items() <= defaults(efaa.required_snr).items()
    assert defaults(efaa.predict) | {"iterations": 100} == defaults(efaa.required_iterations)


def test_a_sound_prediction_is_confirmed_as_it_stands(capsys):
    assert efaa.required_snr([[1]], 1e-3, modulation="bpsk", confirm=True) == 6.8  # 6.7895 dB, and the search's 0.001
    assert not capsys.readouterr().err


def zero_forcing(h, y, noise_variance):
    return efaa.detect(h, y, noise_variance, detector="zf")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("detector", ["zf", zero_forcing])
def test_a_wrong_prediction_is_corrected_and_each_finding_is_shown(detector, capsys):
    options = {"method": "ep", "draws": 50, "detector": detector, "progress": True}
    found = efaa.required_snr(efaa.Rayleigh(6, 3), 1e-3, confirm=True, **options)
    exact = brentq(lambda snr_db: combining_ber(4, 10 ** (snr_db / 10) / 12) - 1e-3, 0, 80)
    assert -0.1 < found - exact < 1
    shown = capsys.readouterr().err
    assert shown.index(": missed") < shown.index(f"at {found:g} dB and 1 iteration gives")


def test_a_floor_is_found_coarsely_and_measured_finely_once(monkeypatch):
    """The detector here is a formula, whose floor is 1e-7."""
    asked = []

    def measure(self, snr_db, relative_error, options, name):
        asked.append(relative_error)
        ber = 1e-7 + 10 ** (-snr_db / 3)
        interval = Interval(ber, ber / (1 + relative_error), ber * (1 + relative_error))
        return confirm.BerMeasurement(snr_db, "bp", 0, 20, interval)

    monkeypatch.setattr(confirm.BerTester, "_simulate", measure)
    with pytest.raises(ValueError, match="below this detector's error floor.* The floor is 1.0e-07"):
        efaa.required_snr([[1]], 1e-9, confirm=True)
    assert asked[0] == asked[-1] == confirm.FINE and set(asked[1:-1]) == {confirm.COARSE}
    found = efaa.required_snr([[1]], 1e-6, confirm=True)
    assert 0.5e-6 < 1e-7 + 10 ** (-found / 3) <= 1e-6 / (1 + confirm.FINE)


def test_an_undecided_measurement_returns_no_number():
    with pytest.raises(ValueError, match="Undecided"), pytest.warns(UserWarning, match="max_vectors ended"):
        efaa.required_snr([[1]], 1e-9, confirm=True, max_vectors=300)


def test_a_target_below_what_can_be_measured_is_refused_with_that_limit():
    with pytest.raises(ValueError, match="cannot be confirmed, as we measure only down to 1e-20"):
        efaa.required_snr([[1]], 1e-25, confirm=True)


@pytest.mark.parametrize("checkpoint", [False, True, 3, b"bytes"])
def test_a_checkpoint_that_is_no_path_makes_no_folder(checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TypeError, match="checkpoint must be a path"):
        efaa.required_snr([[1]], 0.01, confirm=True, checkpoint=checkpoint)
    assert not any(tmp_path.iterdir())


def test_options_of_the_simulation_need_confirm():
    with pytest.raises(TypeError, match="damping applies only with confirm=True"):
        efaa.required_snr([[1]], 1e-3, damping=0.5)


def test_what_no_detector_can_reach_is_not_measured():
    with pytest.raises(ValueError, match="No detector can reach it"):
        efaa.required_snr([[1, 0]], 1e-3, confirm=True)


def test_a_target_that_is_only_approached_is_unreachable():
    with pytest.raises(ValueError, match="unreachable.*50% of the columns are zero"):
        efaa.required_snr([[1, 0], [1, 0]], 0.25)


def test_a_stream_below_the_noise_floor_is_named_as_the_cause():
    with pytest.raises(ValueError, match="unreachable.*120 dB below.*noise floor"):
        efaa.required_snr([[1, 0], [0, 1e-6]], 1e-3, method="ep")

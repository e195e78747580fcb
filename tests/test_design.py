import numpy as np
import pytest
from scipy.special import erfcinv

import efaa
from efaa._prediction.predictor import Predictor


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


def test_convergence_needs_the_curve_to_stay():
    assert efaa.convergence_iteration([1, 0.5, 1, 1]) == 3
    assert efaa.convergence_iteration([2e-4, 1.04e-4, 1e-4], 0.05, relative=True) == 2
    assert efaa.convergence_iteration([0.7]) == 1


def test_draws_that_are_zero_are_blamed_and_not_the_antennas():
    h = efaa.Rayleigh(16, 2).draw(20) * (np.arange(20) > 1)[:, None, None]
    with pytest.raises(ValueError, match="still 0.05 .* 10% of the columns are zero"):
        efaa.required_snr(h, 1e-3)


def test_a_design_draws_once_and_repeats_no_prediction(cli, monkeypatch):
    draws, predictions, draw, sums = [], [], efaa.Rayleigh.draw, Predictor.sums
    monkeypatch.setattr(efaa.Rayleigh, "draw", lambda *a: draws.append(a) or draw(*a))
    monkeypatch.setattr(
        Predictor, "sums", lambda self, h, noise, bar: predictions.append((self, noise)) or sums(self, h, noise, bar)
    )
    cli("design --antennas 32x8 --ber 1e-2 --draws 4")
    assert len(draws) == 1 and 8 < len(predictions) == len(set(predictions))

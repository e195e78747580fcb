import warnings

import numpy as np
import pytest

import efaa


@pytest.mark.parametrize(
    ("channel", "snr_db", "options", "cause"),
    [
        (efaa.Rayleigh(4, 4), 24, {}, "too small.*simulate"),
        (efaa.Rayleigh(4, 4).draw(100), 24, {"method": "mmse"}, "too small"),
        (efaa.Rayleigh(64, 32, 0.5), 9, {}, "correlated.*method 'ep'"),
        (efaa.Rayleigh(64, 32, 0.5).draw(1)[0], 9, {"method": "mmse"}, "correlated"),
        (efaa.Rayleigh(64, 32, 0.3), 11, {"method": "mmse"}, "correlated"),
        (efaa.Rayleigh(256, 256), 8, {}, "method 'mmse'"),
    ],
)
def test_doubtful_predictions_warn_and_say_why(channel, snr_db, options, cause):
    with pytest.warns(efaa.ValidityWarning, match=cause) as caught:
        result = efaa.predict(channel, [-20, snr_db], **options)
    assert caught[0].filename == __file__ and result.doubtful.values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("channel", "snr_db", "method"),
    [
        (efaa.Rayleigh(128, 32), 7, "efaa"),
        (efaa.Rayleigh(128, 32).draw(1), 7, "mmse"),
        (efaa.Rayleigh(256, 256), 9, "mmse"),
        (efaa.Rayleigh(64, 32, 0.7), 9, "ep"),
        (np.eye(3), 15, "efaa"),
    ],
)
def test_sound_predictions_stay_quiet(channel, snr_db, method):
    with warnings.catch_warnings(action="error"):
        assert not efaa.predict(channel, snr_db, method=method).doubtful.any()

import warnings

import numpy as np
import pytest
from scipy import linalg

import efaa
from efaa._prediction.predictor import EP_DAMPING

UNITARY = np.linalg.qr(efaa.Rayleigh(8, 8).draw(seed=1)[0]).Q


@pytest.mark.parametrize(
    ("channel", "snr_db", "options", "cause"),
    [
        (efaa.Rayleigh(4, 4), 24, {}, "too small.*simulation"),
        (efaa.Rayleigh(32, 2).draw(100), 24, {"method": "mmse", "modulation": "16qam"}, "too small"),
        (efaa.Rayleigh(4, 4).draw(100), 24, {"method": "mmse"}, "too small"),
        (efaa.Rayleigh(64, 32, 0.5), 9, {}, "correlated.*method 'ep'"),
        (efaa.Rayleigh(64, 32, 0.5).draw(1)[0], 9, {"method": "mmse"}, "correlated"),
        (efaa.Rayleigh(64, 32, 0.3), 11, {"method": "mmse"}, "correlated"),
        (efaa.Rayleigh(256, 256), 8, {}, "method 'mmse'"),
        ((1 + 1j) * np.eye(8), 10, {"method": "mmse"}, "orthogonal|too small"),
        ([[1 + 1j]], 7, {"method": "mmse"}, "orthogonal"),
        (linalg.dft(64), 6, {"method": "mmse"}, "orthogonal"),
        (UNITARY, 10, {"method": "mmse"}, "too small"),
        (linalg.block_diag(*efaa.Rayleigh(4, 4).draw(16)), 15, {"method": "mmse"}, "sparse"),
        (efaa.Rayleigh(64, 32).draw(8) + 0.3, 6, {"method": "mmse"}, "correlated"),
        (efaa.Rayleigh(64, 32, 0.5), 9, {"method": "ep"}, "damping"),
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
        (np.diag([1, 2j, -3]), 15, "mmse"),
        (UNITARY, 0, "mmse"),
        (UNITARY, 12, "ep"),
        (efaa.Rayleigh(64, 64), 7, "ep"),
        (efaa.Rayleigh(32, 96), 40, "mmse"),
        (efaa.Rayleigh(32, 96).draw(4), 60, "mmse"),
        (efaa.Rayleigh(2, 1), 10, "mmse"),
    ],
)
def test_sound_predictions_stay_quiet(channel, snr_db, method):
    with warnings.catch_warnings(action="error"):
        assert not efaa.predict(channel, snr_db, method=method).doubtful.any()


def test_structured_channels_are_mostly_right_or_flagged_and_seldom_both():
    rng, bad, good = np.random.default_rng(0), [], []
    for n in 2, 4, 8, 16:
        gaussian, phases = efaa.Rayleigh(n, n).draw(2, rng), np.exp(2j * np.pi * rng.random(n))
        blocks = linalg.block_diag(*efaa.Rayleigh(n, n // 2).draw(2, rng))
        for h in (
            np.linalg.qr(gaussian[0]).Q,
            linalg.hadamard(n) * phases,
            np.diag(phases),
            np.tril(gaussian[1]),
            blocks,
        ):
            guess = efaa.predict(h, [0, 3, 6, 9, 12], method="mmse").isel(iteration=-1)
            truth = efaa.simulate(h, guess.snr_db, min_errors=200).isel(iteration=-1)
            low, high = truth.ber_low / guess.ber, truth.ber_high / guess.ber
            bad += guess.doubtful[(low > 2) | (high < 0.5)].values.tolist()
            good += guess.doubtful[(low > 0.5) & (high < 2)].values.tolist()
    assert len(bad) > 10 and np.mean(bad) > 0.9 and len(good) > 40 and np.mean(good) < 0.2


def test_the_second_opinion_has_the_damping_of_the_detector():
    assert efaa.simulate([[1]], 0, detector="ep", max_vectors=1).damping == EP_DAMPING

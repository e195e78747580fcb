"""Rounds of detection and decoding, and pilots with a code, against a plain simulation and a published curve."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import efaa
from benchmarks.plain_link import parity_checks, plain_failures
from efaa import Rayleigh
from efaa._coded.aiming import PacketSimulator
from tests.coded.test_measured_blocks import REPEAT, SHORT, holds

pytestmark = pytest.mark.filterwarnings("error")

LINEAR = partial(efaa.detect, detector="lmmse")
STACK = Rayleigh(4, 3, 0.5).draw(60) * [1, 0.7, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        (7, {"rounds": 2, "detector": "lmmse"}),
        (7, {"rounds": 4, "detector": "bp"}),
        (13, {"rounds": 2, "modulation": "16qam"}),
        (18, {"rounds": 3, "modulation": "64qam", "detector": "lmmse", "codeword": "shared", "fades": 3}),
        (6, {"rounds": 2, "detector": "ml"}),
        (11, {"pilots": 3}),
        (15, {"rounds": 2, "pilots": 6, "fades": 2, "modulation": "16qam", "detector": "lmmse"}),
    ],
)
def test_rounds_and_pilots_give_what_a_plain_simulation_does(snr_db, options):
    plain = plain_failures(STACK, snr_db, SHORT, 3000, **options).mean()
    assert 0.03 < plain < 0.7 and holds(efaa.block_error_rate(STACK, snr_db, SHORT, **options), plain, slack=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "published"), [(1, 0.343), (2, 0.0227), (3, 0.0127)])
def test_the_curve_lies_within_a_third_of_a_decibel_of_sionnas(rounds, published):
    """Its tutorial on iterative detection and decoding has these rates at 5.04 dB."""
    h = Rayleigh(16, 4).draw(20_000)
    h /= np.linalg.norm(h, axis=1, keepdims=True)
    link = {"modulation": "16qam", "snr_definition": "ebn0", "detector": "lmmse", "rounds": rounds}
    link |= {"decoder": "min-sum", "decoder_iterations": 12, "max_vectors": 576 * 2000}
    worse, better = efaa.block_error_rate(h, [4.74, 5.34], efaa.nr_code(1152, 2304), **link).bler
    assert better < published < worse


def test_the_decoder_keeps_its_messages_between_rounds():
    """Where nothing interferes, the detector has nothing to add, so rounds only give the decoder more iterations."""
    link = {"channel": [[1]], "snr_db": 3, "code": SHORT, "relative_error": 1e-6, "max_vectors": 10**5}
    with pytest.warns(UserWarning, match="Raise max_vectors"):
        in_rounds, at_once, too_few = (
            efaa.block_error_rate(rounds=rounds, decoder_iterations=count, **link).bler.item()
            for rounds, count in [(4, 2), (1, 8), (1, 2)]
        )
    assert in_rounds == pytest.approx(at_once, rel=1e-9) and at_once < too_few / 3


def test_a_function_with_a_prior_gains_as_the_built_in_detector_does():
    def mine(h, y, noise_variance, prior):
        return LINEAR(h, y, noise_variance, prior=prior)

    link = {"channel": STACK, "snr_db": 7, "code": SHORT, "relative_error": 0.15}
    once, twice = (efaa.block_error_rate(detector="lmmse", rounds=rounds, **link) for rounds in (1, 2))
    own = efaa.block_error_rate(detector=mine, rounds=2, **link)
    assert own.bler_high < once.bler_low and holds(own, twice.bler.item(), slack=0.02) and own.rounds == 2


def test_only_packets_with_a_block_that_is_still_wrong_are_detected_again():
    gains = []

    def recorder(h, y, noise_variance, prior=None):
        gains.append((prior is not None, np.unique(abs(h[:, 1, 1])).tolist(), len(h)))
        return LINEAR(h, y, noise_variance, prior=prior)

    stack = np.array([np.eye(2), np.diag([1, 0])])  # in the second matrix, one user is silent
    result = efaa.block_error_rate(stack, 30, SHORT, detector=recorder, rounds=3, max_vectors=1)
    later = [call for call in gains if call[0]]
    failed = sum(vectors for _, _, vectors in later) / (2 * 100)  # packets, each of 100 vectors in two more rounds
    assert {tuple(seen) for _, seen, _ in later} == {(0,)}
    assert failed == round(failed) and 0.2 < failed / (result.blocks / 2) < 0.8


def test_a_decoded_block_goes_on_helping_the_others_in_its_packet():
    """Two users share one antenna. The weak one can be decoded only once the strong one has been cancelled."""
    link = {"channel": [[1, 0.4]], "snr_db": 14, "code": SHORT, "detector": "lmmse", "max_vectors": 20_000}
    rates = [efaa.block_error_rate(rounds=rounds, **link).stream_bler.values[0] for rounds in (1, 2, 5)]
    assert rates[0].tolist() == [0, 1] and rates[1].max() < 0.05 and rates[2].max() < 0.05


@pytest.mark.parametrize("channel", [Rayleigh(2, 1), Rayleigh(2, 1).draw(50)])
def test_with_rounds_the_estimate_is_unbiased_however_wrong_the_formula_is(channel, monkeypatch):
    predict = PacketSimulator.predict
    monkeypatch.setattr(PacketSimulator, "predict", lambda *given: [1 - g for g in predict(*given)])
    h = channel.draw(10**5) if isinstance(channel, Rayleigh) else channel
    snr = 2 * (abs(h) ** 2).sum(axis=(1, 2)) / efaa.noise_variance(channel, 8)
    result = efaa.block_error_rate(channel, 8, REPEAT, length=64, rounds=2, relative_error=0.06)
    assert holds(result, np.mean(1 - norm.cdf(snr**0.5) ** 32))


@pytest.mark.slow
@pytest.mark.parametrize(("snr_db", "options"), [(7, {"rounds": 2}), (12, {"pilots": 2})])
def test_the_interval_covers(snr_db, options, monkeypatch):
    monkeypatch.setattr("efaa._coded.aiming.BATCH_BITS", 2**13)  # so that a run is short
    link = {"channel": Rayleigh(3, 2, 0.5), "snr_db": snr_db, "detector": "lmmse"} | options
    matrix = parity_checks([[3, 3]], 100)
    truth = plain_failures(matrix=matrix, packets=12_000, **link).mean()
    runs = [efaa.block_error_rate(code=matrix, seed=seed, relative_error=0.4, **link) for seed in range(60)]
    assert np.mean([run.bler_low <= truth <= run.bler_high for run in runs]) >= 0.9
    assert np.mean([run.bler for run in runs]) == pytest.approx(truth, rel=0.1)


def test_a_checkpoint_serves_only_its_own_rounds(tmp_path):
    link = {"channel": STACK, "snr_db": 7, "code": SHORT, "max_vectors": 1, "checkpoint": tmp_path / "saved.npz"}
    efaa.block_error_rate(rounds=2, **link)
    with pytest.raises(ValueError, match="made with rounds=2, not 1"):
        efaa.block_error_rate(**link)


@pytest.mark.slow
@pytest.mark.parametrize("code", [0.5, [[3, 3]]])
def test_an_endless_code_pays_for_its_pilots(code):
    """For independent gains, the estimate acts exactly as the noise σ²(1 + e) + N_T e would on a known channel."""
    snr_db = efaa.coded_threshold(Rayleigh(8, 2), code, pilots=2)
    noise = 8 / 10 ** (snr_db / 10)
    folded = 10 * np.log10(8 / (noise * (1 + noise / 2) + noise))
    assert folded == pytest.approx(efaa.coded_threshold(Rayleigh(8, 2), code), abs=0.25)


@pytest.mark.slow
def test_an_endless_code_with_qam_takes_turns_with_a_named_detector():
    link = {"channel": Rayleigh(4, 4), "code": [[3, 3]], "modulation": "16qam", "detector": "lmmse"}
    assert efaa.coded_threshold(receiver="iterative", **link) < efaa.coded_threshold(**link) - 0.5


def without_prior(h, y, noise_variance):
    return LINEAR(h, y, noise_variance)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"rounds": rounds}, "rounds must be a whole number") for rounds in (0, 1.5, "2", None, 10**6)),
        ({"method": "ep"}, "no formula covers rounds"),
        ({"method": "ep", "detector": "ep"}, "no formula covers rounds"),
        ({"confirm": False}, "no formula covers rounds"),
        ({"code": 0.5}, "rounds needs an LDPC code"),
        ({"code": 0.5, "channel": [[1]]}, "rounds needs an LDPC code"),  # where a formula would be exact
        ({"bler": None, "length": None}, "rounds .* only with a target bler"),
        ({"detector": "zf"}, "detector zf takes no prior"),
        ({"detector": "edge-ep"}, "detector edge-ep takes no prior"),
        ({"detector": without_prior}, "detector without_prior takes no prior"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        efaa.coded_threshold(**{"channel": STACK, "code": SHORT, "length": 200, "bler": 0.1, "rounds": 2} | options)


class TestTheCommand:
    WORDS = "design --antennas 4x2 --code 5g --length 200 --rate 1/2 --bler 0.3 --detector lmmse --pilots 4 --rounds 2"

    def test_it_gives_the_librarys_answer_and_names_both_options(self, cli):
        link = {"bler": 0.3, "detector": "lmmse", "pilots": 4, "rounds": 2}
        expected = efaa.coded_threshold(Rayleigh(4, 2), efaa.nr_code(100, 200), **link)
        found = json.loads(cli(f"{self.WORDS} --format json").out)
        assert 0 <= found["snr_db"] - expected < 0.01 and (found["attrs"]["pilots"], found["attrs"]["rounds"]) == (4, 2)
        assert "in each of 2 rounds, with the channel estimated from 4 pilots" in cli(self.WORDS).out

    def test_a_design_with_pilots_shows_no_formulas_ber(self, cli):
        rows = json.loads(cli("design --antennas 8x2 --ber 0.03 --pilots 2 --format json").out)["choices"]
        assert {row["predicted_ber"] for row in rows} == {None} and rows[0]["target"] == "met"

    @pytest.mark.parametrize(
        ("words", "cause"),
        [
            ("design --ber 0.1 --rounds 2", "--rounds is for a link with a code"),
            ("design --code 3,6 --rounds 2", "--rounds applies only with --bler"),
            ("design --ber 0.1 --pilots 2 --method mmse", "no formula covers pilots"),
            ("predict --snr 3 --pilots 1", "each of the 2 streams needs one"),
            ("simulate --snr 3 --rare --pilots 1", "each of the 2 streams needs one"),
        ],
    )
    def test_bad_flags_are_named(self, cli, words, cause):
        assert cause in cli(f"{words} --antennas 4x2", status=2).err


def test_a_threshold_is_a_float_that_carries_its_limits():
    link = {"channel": [[1]], "code": SHORT, "bler": 0.3}
    measured = efaa.coded_threshold(**link)
    for snr_db in measured, pickle.loads(pickle.dumps(measured)):  # as it would come back from another process
        assert isinstance(snr_db, float) and snr_db.low < snr_db < snr_db.high <= snr_db.low + 0.2001
    assert json.loads(json.dumps(measured)) == measured == float(repr(measured))
    assert efaa.coded_threshold(spot_check=False, **link).low is None

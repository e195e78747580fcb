"""Measured block error rates, against published curves, closed forms and a plain simulation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import binomtest, gamma, norm

import efaa
from benchmarks.plain_link import bursty, parity_checks, plain_failures
from efaa import Rayleigh
from efaa._coded import meter
from efaa._coded.aiming import BatchMeans, PacketSimulator, interval
from efaa._coded.blocks import checked_blocks
from efaa._coded.waterfall import best_information
from efaa._link.link import checked_link
from efaa._simulation.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

SHORT = parity_checks([[3, 3]], 200)
REPEAT = [[1, 1]]  # its decoder adds two LLRs, so it fails as one bit does at twice the SNR


def holds(result, truth, slack=0.0):
    """Whether the truth is within the interval, made half as wide again, so that a seed hardly matters."""
    rate, low, high = (result[name].values for name in ("bler", "bler_low", "bler_high"))
    return np.all((rate - 1.5 * (rate - low) - slack <= truth) & (truth <= rate + 1.5 * (high - rate) + slack))


def zero_forcing(h, y, noise_variance, factor=1):
    return factor * efaa.detect(h, y, noise_variance, detector="zf")[:, -1]


@pytest.mark.parametrize("decoder", ["sum-product", "min-sum"])
def test_a_repetition_code_has_its_closed_form(decoder):
    result = efaa.block_error_rate([[1]], [0, 3], REPEAT, length=40, decoder=decoder)
    assert holds(result, 1 - norm.cdf(np.sqrt(2 * 10 ** np.array([0, 0.3]))) ** 20)
    assert (result.bler_high - result.bler_low <= 0.2 * result.bler).all() and result.method == "measured"


def test_and_so_it_has_in_one_fade():
    def failure(gain):
        return (1 - norm.cdf(np.sqrt(2 * 10 * gain)) ** 40) * gamma.pdf(gain, 2, scale=1 / 2)

    assert holds(efaa.block_error_rate(Rayleigh(2, 1), 10, REPEAT, length=80), quad(failure, 0, 20)[0])


def test_the_5g_code_lies_on_sionnas_published_curve():
    """Its tutorial on 5G codes has 0.462 at 1 dB and 0.0744 at 1.5 dB, after 20 iterations."""
    link = {"channel": [[1]], "code": efaa.nr_code(500, 1000), "snr_definition": "ebn0", "decoder_iterations": 20}
    assert holds(efaa.block_error_rate(snr_db=[1, 1.5], **link), [0.462, 0.0744])
    assert efaa.coded_threshold(bler=0.0744, **link) == pytest.approx(1.5, abs=0.08)


@pytest.mark.slow
def test_with_16_qam_it_gains_what_the_interleaver_gives():
    """Sionna's simple MIMO tutorial has 0.190 at 4.52 dB without the interleaver, which is worth about 0.2 dB."""
    link = {"modulation": "16qam", "detector": "lmmse", "fades": 256, "snr_definition": "ebn0"}
    found = efaa.coded_threshold(Rayleigh(16, 4), efaa.nr_code(512, 1024), bler=0.19, decoder_iterations=20, **link)
    assert found == pytest.approx(4.32, abs=0.1)


def test_the_5g_interleaver_is_that_of_the_standard():
    """Bit i of symbol j is bit iE/Q + j of the block, and the bits of a symbol alternate between its two parts."""
    blocks = checked_blocks(checked_link([[1]], "16qam"), efaa.nr_code(20, 48))
    packets = meter.BlockMeter(blocks, Settings()).simulator
    bit, vector = np.divmod(packets._interleave(1, 12, None)[0], 12)
    assert vector.tolist() == [*range(12)] * 4 and bit.tolist() == np.repeat([0, 2, 1, 3], 12).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        (6, {}),
        (12, {"modulation": "16qam", "detector": "lmmse"}),
        (8, {"detector": "bp"}),
        (4, {"codeword": "shared", "fades": 3}),
        (5, {"fades": 20, "modulation": "bpsk", "detector": "ml"}),
        (9, {"detector": partial(zero_forcing, factor=5)}),
    ],
)
def test_each_user_fares_as_in_a_plain_simulation(snr_db, options):
    stack = Rayleigh(4, 2, 0.5).draw(60) * [1, 0.5]
    plain = plain_failures(stack, snr_db - 4 * ("bpsk" in options.values()), SHORT, 3000, **options)
    result = efaa.block_error_rate(stack, snr_db - 4 * ("bpsk" in options.values()), SHORT, **options)
    assert 0.02 < plain.mean() < 0.8 and holds(result, plain.mean(), slack=0.015)
    if "codeword" not in options:
        users = result.drop_vars(["bler", "bler_low", "bler_high"])
        users = users.rename({name: name.removeprefix("stream_") for name in users if name.startswith("stream_")})
        assert holds(users, plain.mean(axis=0), slack=0.02)


@pytest.mark.parametrize("channel", [Rayleigh(2, 1), Rayleigh(2, 1).draw(50), Rayleigh(2, 1).draw(10**5)])
@pytest.mark.parametrize("chances", ["random", "backwards"])
def test_the_estimate_is_unbiased_however_wrong_the_formula_is(channel, chances, monkeypatch):
    predict = PacketSimulator.predict

    def wrong(self, candidates, snr_db):
        right = predict(self, candidates, snr_db)
        return [1 - g if chances == "backwards" else np.sin(1e4 * g) ** 2 for g in right]

    monkeypatch.setattr(PacketSimulator, "predict", wrong)
    h = channel.draw(10**5) if isinstance(channel, Rayleigh) else channel
    snr = 2 * (abs(h) ** 2).sum(axis=(1, 2)) / efaa.noise_variance(channel, 8)
    result = efaa.block_error_rate(channel, 8, REPEAT, length=64, relative_error=0.06)
    assert holds(result, np.mean(1 - norm.cdf(snr**0.5) ** 32))


@pytest.mark.slow
@pytest.mark.parametrize(("detector", "broken", "snr_db"), [("ep", 0, 6), (bursty, 0.01, 9)])
def test_the_interval_covers_even_if_the_detector_has_rare_bursts(detector, broken, snr_db, monkeypatch):
    monkeypatch.setattr("efaa._coded.aiming.BATCH_BITS", 2**12)  # so that a run can end before it has seen one

    def failure(gain):
        return (1 - norm.cdf(np.sqrt(2 * 10 ** (snr_db / 10) * gain)) ** 32) * gamma.pdf(gain, 4, scale=1 / 4)

    truth = broken + (1 - broken) * quad(failure, 0, 20)[0]
    link = {"channel": Rayleigh(4, 1), "code": REPEAT, "length": 64, "detector": detector, "relative_error": 0.5}
    runs = [efaa.block_error_rate(snr_db=snr_db, seed=seed, **link) for seed in range(60)]
    assert np.mean([run.bler_low <= truth <= run.bler_high for run in runs]) >= 0.9


def test_aiming_narrows_the_interval(monkeypatch):
    monkeypatch.setattr(meter, "RELATIVE_ERROR", 0)
    link = {"channel": Rayleigh(2, 1), "snr_db": 6, "code": [[3, 3]], "length": 600, "max_vectors": 600_000}
    aimed = efaa.block_error_rate(**link)
    monkeypatch.setattr("efaa._coded.aiming.FEWEST_IN_A_FADE", 10**6)
    plain = efaa.block_error_rate(**link)
    assert aimed.blocks == plain.blocks and aimed.bler_high - aimed.bler_low < 0.6 * (plain.bler_high - plain.bler_low)


@pytest.mark.parametrize(("failed", "packets"), [(0, 100), (1, 100), (7, 50), (300, 1000), (20, 20)])
def test_without_weights_the_interval_is_nearly_clopper_and_pearsons(failed, packets):
    share = np.full(2, failed / packets)
    found = interval(np.array(BatchMeans(0 * share, share, share, 0 * share, share, np.ones(2))), 1, packets)
    assert found[1:] == pytest.approx(binomtest(failed, packets).proportion_ci(), rel=0.03, abs=1e-4)


def test_where_no_block_fails_the_result_is_a_limit():
    result = efaa.block_error_rate(Rayleigh(8, 2), 30, SHORT, max_vectors=50_000)
    assert result.bler == result.bler_low == 0 and 3 / 700 < result.bler_high < 8 / 500
    assert (result.stream_bler_high == result.bler_high).all()


def test_a_failure_that_the_formula_predicts_but_no_block_shows_is_not_reported(monkeypatch):
    monkeypatch.setattr(PacketSimulator, "predict", lambda _, h, *__: [np.full((len(h), 2), 0.5) * (h[:, :1] > 0)] * 3)
    assert efaa.block_error_rate(np.ones((2, 1, 1)), 30, SHORT, max_vectors=50_000).bler == 0


def test_a_precision_that_was_asked_for_and_not_reached_is_remarked_on():
    with pytest.warns(UserWarning, match="At 30 dB the block error rate is less than .* Raise max_vectors"):
        efaa.block_error_rate([[1]], 30, SHORT, relative_error=0.1, max_vectors=100)


def test_a_punctured_bit_that_cannot_be_recovered_counts_as_wrong():
    stuck = [[1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 1], [1, 1, 1, 0, 1, 0]]
    assert efaa.block_error_rate([[1]], 30, stuck, punctured=[0, 1]).bler == 1


def test_only_the_information_bits_of_the_5g_code_count():
    code = efaa.nr_code(40, 200)
    counted, only_one = (efaa.block_error_rate([[1]], -4, each).bler for each in (code, replace(code, k=1)))
    assert code.k == 40 and counted > 2 * only_one


def test_awkward_channels_give_probabilities(awkward_channel):
    result = efaa.block_error_rate(awkward_channel, [-300, 5, 300], SHORT, max_vectors=2000)
    assert (result.stream_bler[0] == 1).all()
    assert ((result.stream_bler_low >= 0) & (result.stream_bler_low <= result.stream_bler)).all()
    assert ((result.stream_bler <= result.stream_bler_high) & (result.stream_bler_high <= 1)).all()


def test_independent_users_share_their_mean_unless_a_function_may_favour_one(tmp_path):
    def favours_the_first(h, y, noise_variance):
        return zero_forcing(h, y, noise_variance) * [1, 0.1, 1, 0.1]

    link = {"channel": Rayleigh(8, 2), "snr_db": 6, "code": SHORT, "max_vectors": 20_000}
    alike, unlike = efaa.block_error_rate(**link), efaa.block_error_rate(detector=favours_the_first, **link)
    assert np.ptp(alike.stream_bler.values) == 0 and unlike.stream_bler[0, 1] > unlike.stream_bler_high[0, 0]
    unlike.to_netcdf(tmp_path / "blocks.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "blocks.nc"), unlike)


def test_a_packet_with_fewer_vectors_than_fades_meets_them_evenly():
    """The first half of the draws is silent. Four vectors that met only those could never be decoded."""
    stack = np.repeat([0, 1], 4).reshape(8, 1, 1)
    result = efaa.block_error_rate(stack, 40, [[1] * 4], length=8, fades=8, max_vectors=100)
    assert result.bler == 1  # two erasures among four bits are too many for one check
    chain = np.eye(7, 8, dtype=int) + np.eye(7, 8, 1, dtype=int)  # one bit, sent eight times
    assert efaa.block_error_rate(stack, 40, chain, fades=8, max_vectors=100).bler == 0


class TestWithoutADecoder:
    @pytest.mark.parametrize("factor", [1e-3, 1, 30])
    def test_the_best_scale_recovers_the_mutual_information(self, factor):
        llr = np.random.default_rng(0).normal(2, 2, 200_000).astype(np.float32)
        assert best_information(factor * llr) == pytest.approx(efaa.J(2), abs=0.005)

    def test_certain_llrs_hold_a_whole_bit(self):
        assert best_information(np.full(9, 1e30, np.float32)) == 1

    @pytest.mark.parametrize("code", [0.55, lambda information: norm.sf(information, 0.6, 0.045)])
    @pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
    def test_the_noise_of_a_block_counts_once(self, code, modulation):
        link = {"channel": [[1]], "code": code, "length": 400, "modulation": modulation}
        snr_db = efaa.coded_threshold(bler=0.03, spot_check=False, **link)
        assert efaa.block_error_rate(snr_db=snr_db, detector="zf", **link).bler == pytest.approx(0.03, rel=0.25)

    def test_an_ideal_decoder_forgives_too_much_confidence_and_a_real_one_does_not(self):
        def needs(code, factor):
            return efaa.coded_threshold(
                [[2j]], code, bler=0.3, length=200, detector=partial(zero_forcing, factor=factor)
            )

        assert needs(0.5, 20) == pytest.approx(needs(0.5, 1), abs=0.02)
        assert needs(SHORT, 20) > needs(SHORT, 1) + 0.5

    @pytest.mark.parametrize(("antennas", "target"), [(1, 1e-5), (1, 0.1), (4, 1e-9)])
    def test_one_stream_in_one_fade_is_exact_however_low_the_target(self, antennas, target):
        needed = efaa.J_inverse(0.5) ** 2 / 4 / gamma.ppf(target, antennas, scale=1 / antennas)
        link = {"channel": Rayleigh(antennas, 1), "code": 0.5, "length": 10**7}
        assert efaa.coded_threshold(bler=target, **link) == pytest.approx(10 * np.log10(needed), abs=0.03)
        exact = efaa.block_error_rate(snr_db=10 * np.log10(needed), **link)
        assert exact.bler_low == exact.bler == exact.bler_high and exact.blocks == 0


class TestTheSearch:
    def test_each_user_gets_its_own_snr(self):
        gains = np.array([1, 0.5, 0.9])
        alone = brentq(lambda x: 1 - norm.cdf(np.sqrt(2 * 10 ** (x / 10))) ** 32 - 0.1, 0, 20)
        found = efaa.coded_threshold(np.diag(gains), REPEAT, bler=0.1, length=64, by_stream=True, detector="zf")
        np.testing.assert_allclose(found, alone + 10 * np.log10(np.mean(gains**2) / gains**2), atol=0.15)

    def test_alike_users_get_the_same(self):
        link = {"channel": Rayleigh(8, 2), "code": SHORT, "bler": 0.3}
        assert efaa.coded_threshold(by_stream=True, **link).tolist() == [efaa.coded_threshold(**link)] * 2

    def test_a_silent_user_needs_an_infinite_snr(self):
        with pytest.warns(UserWarning, match="for user 1 is unreachable"):
            found = efaa.coded_threshold([[1, 0]], SHORT, bler=0.1, by_stream=True)
        assert found[0] < 5 and found[1] == np.inf

    def test_a_floor_is_reported_as_a_floor(self):
        with pytest.raises(ValueError, match=r"below the error floor with detector bursty. The lowest .* is \d"):
            efaa.coded_threshold(Rayleigh(4, 1), REPEAT, length=64, bler=0.003, detector=bursty)

    def test_a_target_at_a_floor_is_left_undecided(self):
        stack = np.r_[0, np.ones(9)].reshape(10, 1, 1)
        with pytest.raises(ValueError, match="undecided whether detector ep can meet bler=0.1"):
            efaa.coded_threshold(stack, REPEAT, length=64, bler=0.1, max_vectors=20_000)

    def test_a_flat_curve_gets_a_warning_with_its_limits(self):
        with pytest.warns(UserWarning, match="lies between .* dB. The curve is flat"):
            efaa.coded_threshold(np.geomspace(1e-3, 1, 99)[:, None, None], SHORT, bler=0.5, max_vectors=5000)

    @pytest.mark.parametrize("options", [{"bler": 1e-12}, {"bler": 0.01, "max_vectors": 1000}])
    def test_a_target_that_is_too_low_to_measure_is_refused_at_once(self, options):
        with pytest.raises(ValueError, match="takes at least .* vectors to measure; raise max_vectors"):
            efaa.coded_threshold([[1]], SHORT, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"length": 601}, "length=601 does not suit this code; give a multiple of 2, such as 60"),
        ({"length": 4}, "such as 6"),
        ({"length": 1, "method": "ep"}, "length=1 does not suit"),
        ({"length": 10**9}, "too large, with 1,000,000,000 bits"),
        ({"code": [[30, 30]], "length": 10**5}, "too large, with 3,000,000 edges"),
        ({"length": 2**17, "channel": np.ones((1, 65))}, "packet is too large"),
        ({"code": [[0, 9, -1, 3], [4, -1, 0, 0]], "length": 32}, "shift 9, which is too large"),
        ({"code": [[0, 9, 1, 3], [4, 1, 0, 0]]}, "could be circulant shifts or counts of edges"),
        ({"code": np.ones((3, 6)), "length": None}, "needs a length"),
        ({"decoder": "layered"}, "decoder must be one of"),
        ({"decoder_iterations": 0}, "decoder_iterations must be"),
        ({"decoder": "min-sum", "code": 0.5, "detector": "zf"}, "decoder needs an LDPC code"),
        ({"decoder": "min-sum", "method": "ep"}, "decoder applies only to a measurement"),
        ({"detector": "zf", "confirm": False}, "detector applies only to a measurement"),
        ({"relative_error": 0}, "relative_error must be"),
        ({"max_vectors": 0}, "max_vectors must be"),
        ({"method": "exit"}, "method must be one of"),
        ({"by_stream": True, "codeword": "shared"}, "by_stream needs a codeword for each stream"),
        ({"by_stream": True, "bler": None, "length": None}, "only with a target"),
        ({"decoder_iterations": 9, "bler": None, "length": None}, "only with a target"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        efaa.coded_threshold(**{"channel": [[1]], "code": [[3, 3]], "length": 600, "bler": 0.1} | options)


def test_a_block_fills_as_few_vectors_as_it_needs():
    """Its 17 vectors meet 16 fades, each of which has room for two."""
    blocks = checked_blocks(checked_link(Rayleigh(1, 1)), REPEAT, 34, fades=16)
    places = meter.BlockMeter(blocks, Settings()).simulator._interleave(1, 32, np.random.default_rng(0))
    assert sorted(set(places[0] % 32)) == [0, 1, *range(2, 32, 2)]

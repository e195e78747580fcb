"""Block error rates by the formula, against closed forms, plain loops and the real decoder."""

import json
import math
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.stats import gamma, norm

import efaa
from efaa import Rayleigh
from efaa._coded.waterfall import dispersion

pytestmark = pytest.mark.filterwarnings("error")

REGULAR = {"code": [[3, 3]], "length": 600}
UNCHECKED = REGULAR | {"spot_check": False}
ENDLESS = {"code": 0.5, "length": 10**12, "spot_check": False}
NEEDED = efaa.J_inverse(0.5) ** 2 / 4  # the SNR at which QPSK carries half a bit


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return efaa.block_error_rate(*arguments, **options)


def moments(snr):
    """The mean and the variance of the information density of QPSK."""

    def mean(power):
        return quad(
            lambda z: norm.pdf(z) * (1 - np.logaddexp(0, -2 * snr - 2 * snr**0.5 * z) / np.log(2)) ** power, -9, 9
        )[0]

    return mean(1), mean(2) - mean(1) ** 2


def logistic(information):
    return 1 / (1 + np.exp((information - 0.6) / 0.03))


@pytest.mark.parametrize(
    ("rate", "length", "snr_db"), [(0.5, 200, 2), (0.5, 8000, 0.4), (0.1, 600, -7), (0.9, 600, 6.5)]
)
def test_without_fading_it_is_the_normal_approximation(rate, length, snr_db):
    mean, variance = moments(10 ** (snr_db / 10))
    found = efaa.block_error_rate([[1]], snr_db, rate, length=length).bler.item()
    assert found == pytest.approx(norm.sf((mean - rate) / (variance / length) ** 0.5), rel=0.01)


@pytest.mark.parametrize(("modulation", "snr_db"), [("16qam", 6), ("64qam", 15), ("256qam", 12)])
def test_the_dispersion_of_qam_is_that_of_drawn_symbols(modulation, snr_db):
    symbols, rng, noise_variance = efaa.constellation(modulation), np.random.default_rng(0), 10 ** (-snr_db / 10)
    sent = rng.integers(len(symbols.levels), size=100_000)
    y = rng.normal(symbols.levels[sent], noise_variance**0.5)
    posterior = np.exp(-((y[:, None] - symbols.levels) ** 2) / (2 * noise_variance))
    ones = posterior @ symbols.labels / posterior.sum(axis=1, keepdims=True)
    bits = np.log2(2 * np.where(symbols.labels[sent], ones, 1 - ones)).sum(axis=1)
    assert dispersion(bits.mean() / symbols.depth, symbols) == pytest.approx(bits.var() / symbols.depth, rel=0.03)


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, [3, 10, 17]), (2, [3, 8]), (8, [1, 3])])
def test_an_endless_code_fails_in_outage(antennas, snr_db):
    outage = gamma.cdf(NEEDED / 10 ** (np.array(snr_db) / 10), antennas, scale=1 / antennas)
    np.testing.assert_allclose(efaa.block_error_rate(Rayleigh(antennas, 1), snr_db, **ENDLESS).bler, outage, rtol=0.08)


@pytest.mark.parametrize("codeword", ["stream", "shared"])
@pytest.mark.parametrize("fades", [1, 3])
def test_codewords_gather_their_own_streams_and_consecutive_draws(codeword, fades):
    h = Rayleigh(4, 2).draw(6) * [1, 0.5]
    noise_variance = efaa.noise_variance(h, 3)
    sinr = [1 / np.diag(np.linalg.inv(np.eye(2) + each.conj().T @ each / noise_variance)).real - 1 for each in h]
    information = np.array([[moments(stream)[0] for stream in draw] for draw in sinr])
    packets = np.array([information[first : first + fades].mean(axis=0) for first in range(0, 6, fades)])
    found = quietly(h, 3, logistic, length=600, codeword=codeword, fades=fades, iterations=1, spot_check=False)
    if codeword == "stream":
        np.testing.assert_allclose(found.stream_bler[0], logistic(packets).mean(axis=0), rtol=1e-4)
        assert found.bler.item() == pytest.approx(found.stream_bler.mean())
    else:
        assert found.bler.item() == pytest.approx(logistic(packets.mean(axis=1)).mean(), rel=1e-4)
        assert "stream_bler" not in found


def test_the_formula_lies_between_two_published_values():
    """An endless (3,6) code needs 1.10 dB. AFF3CT's, of 8,000 bits and with only 20 iterations, needs 1.40 dB."""
    plain = {"modulation": "bpsk", "snr_definition": "ebn0", "length": 8000}
    assert 1.10 < efaa.coded_threshold([[1]], [[3, 3]], bler=0.5, spot_check=False, **plain) < 1.40


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "punctured", "options"),
    [
        ([[3, 3]], [], {"modulation": "16qam"}),
        ([[3, 3, 3, 3]], [], {"codeword": "shared", "fades": 2}),
        ([[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]], [4], {"modulation": "64qam", "iterations": 1}),
    ],
)
def test_a_real_decoder_needs_about_the_formulas_snr(base, punctured, options):
    link = {"channel": Rayleigh(16, 4, 0.3).draw(800) * [1, 1, 0.8, 0.6], "code": base, "punctured": punctured}
    link |= {"bler": 0.1, "length": 600} | options
    assert efaa.coded_threshold(spot_check=False, **link) == pytest.approx(efaa.coded_threshold(**link), abs=0.3)


def test_the_threshold_is_where_the_curve_meets_the_target_in_any_unit():
    link = UNCHECKED | {"channel": Rayleigh(8, 2), "draws": 2000, "modulation": "16qam"}
    found = {unit: efaa.coded_threshold(bler=0.05, snr_definition=unit, **link) for unit in ("paper", "ebn0")}
    assert found["ebn0"] == pytest.approx(found["paper"] - 10 * np.log10(4 * 0.5), abs=0.005)
    for unit, snr_db in found.items():
        assert 0.0495 < efaa.block_error_rate(snr_db=snr_db, snr_definition=unit, **link).bler.item() <= 0.05


def test_a_long_shared_codeword_over_all_draws_has_the_long_threshold():
    h = Rayleigh(4, 4).draw(50)
    blocks = efaa.coded_threshold(h, bler=0.1, codeword="shared", fades=50, **ENDLESS)
    assert blocks == pytest.approx(efaa.coded_threshold(h, 0.5, spot_check=False), abs=0.01)


def test_awkward_channels_give_a_falling_probability(awkward_channel):
    found = efaa.block_error_rate(awkward_channel, [-300, -10, 5, 20, 300], **UNCHECKED).stream_bler.values
    assert (found[0] > 0.999).all() and ((found >= 0) & (found <= 1)).all()
    assert (np.diff(found, axis=0) <= 1e-12).all()


@pytest.mark.parametrize("code", [0.01, 0.5, [[3, 3]]])
def test_a_zero_column_loses_every_block(code):
    found = efaa.block_error_rate([[1, 0]], 20, code, length=600, spot_check=False).stream_bler[0]
    np.testing.assert_allclose(found, [0, 1], atol=1e-12)
    with pytest.raises(ValueError, match="unreachable: 50.0% of the blocks fail even at 300 dB"):
        efaa.coded_threshold([[1, 0]], code, bler=0.1, length=600, spot_check=False)


def test_no_block_beats_the_capacity_of_its_draw():
    """The MMSE recursion does not see that these columns are equal."""
    limit = 10 * np.log10((2**8 - 1) / 8)
    assert efaa.coded_threshold(np.ones((32, 8)), bler=0.5, method="mmse", **ENDLESS) == pytest.approx(limit, abs=0.01)


def test_independent_rayleigh_users_are_alike_and_correlated_ones_are_not(tmp_path):
    alike, unlike = (efaa.block_error_rate(Rayleigh(8, 4, r), 4, draws=500, **UNCHECKED) for r in (0, 0.7))
    assert np.ptp(alike.stream_bler.values) == 0 and unlike.stream_bler[0, 1] > 1.1 * unlike.stream_bler[0, 0]
    unlike.to_netcdf(tmp_path / "blocks.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "blocks.nc"), unlike)


def test_a_curve_may_take_only_single_numbers():
    def scalar(information):
        return 1 / (1 + math.exp((information - 0.6) / 0.03))

    one, other = (efaa.block_error_rate([[1]], [1, 2], curve, length=600).bler for curve in (scalar, logistic))
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("curve", [lambda bits: bits < 0.5, lambda bits: 1 if bits < 0.5 else 0])
def test_a_curve_may_be_a_step(curve):
    step = efaa.coded_threshold([[1]], curve, bler=0.1, length=600, spot_check=False)
    assert step == pytest.approx(10 * np.log10(NEEDED), abs=0.005)


class TestTheCheck:
    """With a named method, a short run of the real receiver says whether the formula holds."""

    def test_a_wrong_rate_is_doubted_and_a_sound_one_is_not(self):
        h = Rayleigh(16, 4, 0.5).draw(300)
        sound = efaa.block_error_rate(h, 4, method="ep", **REGULAR)
        assert not sound.doubtful and np.isnan(sound.bler_high) and sound.method == "ep"
        with pytest.warns(efaa.ValidityWarning, match="At 4 dB .* detector bp measured") as caught:
            wrong = efaa.block_error_rate(h, [-10, 4], method="mmse", **REGULAR)
        assert wrong.doubtful.values.tolist() == [False, True] and caught[0].filename == __file__
        unchecked = efaa.block_error_rate(h, [-10, 4], method="mmse", **UNCHECKED)
        assert not unchecked.doubtful.any() and (unchecked.bler == wrong.bler).all()

    def test_a_rate_that_is_too_low_to_confirm_is_doubted(self, monkeypatch):
        for module in "formula", "meter":
            monkeypatch.setattr(f"efaa._coded.{module}.SHORT_WORK", 1e8)
        with pytest.warns(efaa.ValidityWarning, match="measured less than"):
            efaa.block_error_rate([[1]], 6, method="ep", **REGULAR)

    def test_one_wrong_user_is_doubted_although_the_mean_is_right(self, monkeypatch):
        monkeypatch.setattr("efaa._coded.formula.BlockFormula._rates", lambda *_: np.array([0.5, 0.5, 0.5]))
        with pytest.warns(efaa.ValidityWarning, match="user 0 has a measured less than"):
            efaa.block_error_rate(np.diag([1, 0]), 10, method="ep", **REGULAR)

    @pytest.mark.parametrize("shift", [-0.05, 0.05])
    def test_an_snr_that_is_off_either_way_is_doubted(self, shift, monkeypatch):
        efaa.coded_threshold([[1]], bler=0.1, method="ep", **REGULAR)
        monkeypatch.setattr("efaa._coded.waterfall.SHIFT", 0.6 + shift * 600 ** (2 / 3))
        with pytest.warns(efaa.ValidityWarning, match="dB for bler=0.1, but at .* dB a short run"):
            efaa.coded_threshold([[1]], bler=0.1, method="ep", **REGULAR)

    @pytest.mark.parametrize("length", [601, 10**9])
    def test_a_length_that_cannot_be_decoded_has_the_formula_and_a_doubt(self, length):
        with pytest.warns(efaa.ValidityWarning, match="no run can confirm that, since"):
            found = efaa.coded_threshold([[1]], [[3, 3]], bler=0.1, length=length, method="ep")
        assert found == efaa.coded_threshold([[1]], [[3, 3]], bler=0.1, length=length, spot_check=False)

    @pytest.mark.parametrize(
        ("options", "method", "detector"),
        [
            ({}, "measured", "ep"),
            ({"confirm": False}, "ep", None),
            ({"method": "mmse", "confirm": True}, "measured", "bp"),
            ({"method": "ep", "detector": "zf", "spot_check": False}, "measured", "zf"),
        ],
    )
    def test_the_rule(self, options, method, detector):
        attrs = efaa.block_error_rate([[1]], -5, **REGULAR, **options).attrs
        assert (attrs["method"], attrs.get("detector")) == (method, detector)

    @pytest.mark.parametrize("spot_check", [False, True])
    def test_draws_that_fill_no_packet_are_remarked_on(self, spot_check):
        with pytest.warns(UserWarning, match="last 2 go unused"):
            efaa.block_error_rate(np.ones((5, 1, 1)), 0, fades=3, spot_check=spot_check, **REGULAR)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"length": length}, "length must be a whole number") for length in (0, -5, 2.5, "600", True, np.nan)),
        *(({"bler": target}, "bler must be a number above 0 and below 1") for target in (0, 1, 10, np.nan, "10%")),
        ({"length": None}, "needs a length"),
        ({"bler": None}, "only with a target"),
        ({"bler": None, "length": None, "fades": 2}, "only with a target"),
        ({"bler": None, "length": None, "codeword": "shared"}, "only with a target"),
        ({"bler": None, "length": None, "code": logistic}, "only with a target"),
        ({"receiver": "iterative"}, "for an endless codeword; with bler, give the number of rounds"),
        ({"codeword": "user"}, "codeword must be one of"),
        ({"fades": 0}, "fades must be a whole number"),
        ({"fades": 2}, "fades=2 is more than the 1 draws"),
        ({"fades": 20, "draws": 10, "channel": Rayleigh(1, 1), "method": "ep"}, "more than the 10 draws"),
        ({"fades": 601, "channel": Rayleigh(1, 1)}, "more than the 600 bits"),
        ({"code": lambda i: 100 * logistic(i)}, "rate that code gives must lie from"),
        ({"code": lambda i: i * np.nan}, "rate that code gives must lie from"),
        ({"code": lambda i: None}, "rate that code gives must be a real number"),
        ({"code": lambda i: 0.5}, "one probability for each"),
        ({"code": lambda i: 1 - logistic(i)}, "rises with the information"),
        ({"code": logistic, "punctured": [0]}, "code is a rate or a function"),
        ({"code": logistic, "snr_definition": "ebn0"}, "needs the rate of the code"),
        ({"detector": "sphere"}, "detector must be one of"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        efaa.coded_threshold(**{"channel": [[1]], "bler": 0.1} | REGULAR | options)


class TestTheCommand:
    WORDS = "design --code 3,6 --length 600 --bler 0.1"

    @pytest.fixture
    def on_gains(self, cli, tmp_path):
        """Users that do not interfere, so that each needs what its own gain says."""

        def run(gains, flags="", **options):
            warnings.simplefilter("default")
            np.save(tmp_path / "h.npy", np.diag(gains).astype(complex))
            return cli(f"{self.WORDS} --no-spot-check {flags} --channel", tmp_path / "h.npy", **options)

        return run

    def test_each_user_gets_its_own_snr_in_every_format(self, on_gains):
        gains = np.array([1, 0.5, 0.9])
        alone = efaa.coded_threshold([[1]], bler=0.1, **UNCHECKED) + 10 * np.log10(np.mean(gains**2) / gains**2)
        found = json.loads(on_gains(gains, "--format json").out)
        assert [user["snr_db"] for user in found["users"]] == pytest.approx(alone, abs=0.06)
        assert found["weakest_user"] == 1 and found["users"][1]["bler"] == pytest.approx(0.3, abs=0.02)
        assert 0 <= found["snr_db"] - efaa.coded_threshold(np.diag(gains), bler=0.1, **UNCHECKED) < 0.01
        rows = [line.split(",")[:2] for line in on_gains(gains, "--format csv").out.splitlines()]
        assert rows[:3] == [["user", "snr_db"], ["all", str(found["snr_db"])], ["0", f"{alone[0]:.1f}"]]
        words = on_gains(gains).out
        assert f"{found['snr_db']:.2f} dB" in words and "weakest is user 1" in words and f"{alone[1]:.1f}0 dB" in words

    def test_a_silent_user_does_not_hide_the_others(self, on_gains):
        printed = on_gains([1, 0], status=2)
        assert printed.out.count("unreachable") == 1 and "50.0% of the blocks fail" in printed.err
        assert "weakest is user 11" in on_gains([1] * 11 + [0]).out

    def test_the_flags_reach_the_library(self, cli):
        flags = "--antennas 4x2 --codeword shared --fades 2 --modulation 16qam --detector zf --seed 3"
        found = json.loads(cli(f"{self.WORDS} {flags} --decoder min-sum --decoder-iterations 9 --format json").out)
        options = {"codeword": "shared", "fades": 2, "modulation": "16qam", "detector": "zf", "seed": 3}
        options |= {"decoder": "min-sum", "decoder_iterations": 9}
        assert 0 <= found["snr_db"] - efaa.coded_threshold(Rayleigh(4, 2), bler=0.1, **REGULAR, **options) < 0.01
        assert found["users"] == [] and found["attrs"]["detector"] == "zf"

    def test_a_measured_answer_has_intervals_for_each_user(self, cli, tmp_path):
        np.save(tmp_path / "h.npy", np.diag([1, 0.5j]))
        words = "design --code 5G --length 200 --rate 0.5 --bler 0.2 --detector zf"
        found = json.loads(cli(f"{words} --format json --channel", tmp_path / "h.npy").out)
        for row in found, *found["users"]:
            assert row["snr_low"] <= row["snr_db"] <= row["snr_high"] <= row["snr_low"] + 0.301
            assert row["bler_low"] <= row["bler"] <= row["bler_high"]
        strong, weak = (user["snr_db"] for user in found["users"])
        assert weak - strong == pytest.approx(6.02, abs=0.2) and found["weakest_user"] == 1
        table = cli(f"{words} --channel", tmp_path / "h.npy").out
        assert f"{found['snr_db']:.2f} dB ({found['snr_low']:.2f} to {found['snr_high']:.2f})" in table
        assert "under" in table and "95% confidence" in table and "leave out" not in table
        assert "user 1" not in cli(f"{words} --no-by-stream --channel", tmp_path / "h.npy").out

    def test_an_ideal_code_says_what_its_interval_leaves_out(self, cli):
        printed = cli("design --antennas 8x2 --rate 1/2 --length 200 --bler 0.5")
        assert "leave out the error of the formula" in printed.out

    def test_a_doubt_is_shown(self, cli):
        warnings.simplefilter("default")
        printed = cli(f"{self.WORDS} --antennas 16x2 --correlation 0.8 --method mmse --draws 500 --no-by-stream")
        assert "doubtful" in printed.out and "Name no method" in printed.err

    @pytest.mark.slow
    @pytest.mark.parametrize("users", [1, 3, 9])
    def test_the_plot_has_a_curve_for_each_user(self, on_gains, tmp_path, monkeypatch, users):
        monkeypatch.chdir(tmp_path)
        figures = []
        monkeypatch.setattr("efaa._cli.blocks.save_plot", lambda figure, _: figures.append(figure))
        on_gains(np.linspace(1, 0.7, users), "--plot blocks.png")
        assert len(figures[0].axes[0].lines) == (users if users > 1 else 0) + 2  # with the mean and the target

    @pytest.mark.parametrize(
        ("flags", "cause"),
        [
            ("--code 3,6 --bler 0.1", "needs a length"),
            ("--code 3,6 --length 600", "--length applies only with --bler"),
            ("--rate 1/2 --plot a.png", "--plot applies only with --bler"),
            ("--ber 0.01 --bler 0.1", "--bler is for a link with a code"),
            ("--code 3,6 --bler 0.1 --length 1", "length=1 does not suit"),
            ("--code 5g --bler 0.1 --length 600", "needs --length and --rate"),
            ("--code 5g --bler 0.1 --length 600 --rate 1", "rate of at most 0.95"),
            ("--code 3,6 --rate 1/2", "a rate of its own"),
            ("--code 3,6 --lifting 50", "--lifting applies only to a code from a file"),
            ("--code 3,6 --j fit", "--j applies only with --ber"),
            ("--code 3,6 --detector zf ep", "several names only with --ber"),
            ("--rate 1/2 --bler 10 --length 600", "below 1"),
            ("--rate 1/2 --bler 0.1 --length 600 --plot a.txt", "--plot must end"),
            ("--rate 1/2 --bler 0.1 --length 600 --punctured 0", "applies to a base matrix"),
        ],
    )
    def test_bad_flags_are_named(self, cli, flags, cause):
        assert cause in cli(f"design --antennas 2x2 {flags}", status=2).err

"""EXIT curves and the thresholds of coded links."""

import json
import warnings
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import efaa
from efaa import Rayleigh, paper
from efaa._coded.waterfall import information_in
from efaa._link.scalar_channel import log_equivocation

pytestmark = pytest.mark.filterwarnings("error::efaa.ValidityWarning")

PLAIN = {"modulation": "bpsk", "snr_definition": "ebn0", "spot_check": False}
UNCHECKED = {"method": "mmse", "spot_check": False}
AR4JA = [[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]]


@pytest.mark.parametrize(
    ("code", "sigma"),
    [([[3, 3]], 0.881), ([[4, 4]], 0.838), ([[5, 5]], 0.794), (np.ones((3, 5)), 1.009), (np.ones((3, 4), bool), 1.267)],
)
def test_regular_codes_have_the_thresholds_of_density_evolution(code, sigma):
    """The largest noise, from Ryan and Lin, "Channel Codes: Classical and Modern", Example 9.2."""
    rate = 1 - np.divide(*np.shape(code))
    assert efaa.coded_threshold([[1]], code, **PLAIN) == pytest.approx(-10 * np.log10(2 * rate * sigma**2), abs=0.02)


def test_a_punctured_column_is_not_sent_and_costs_no_energy():
    assert efaa.coded_threshold([[1]], AR4JA, punctured=[4], **PLAIN) == pytest.approx(0.63, abs=0.02)


@pytest.mark.parametrize(("rate", "limit"), [(1e-19, 10 * np.log10(np.log(2))), (Fraction(1, 2), 0.187), (0.75, 1.626)])
@pytest.mark.parametrize("receiver", ["separate", "iterative"])
def test_ideal_codes_reach_shannons_limit_for_bpsk(rate, limit, receiver):
    assert efaa.coded_threshold([[1]], rate, receiver=receiver, **PLAIN) == pytest.approx(limit, abs=0.005)


@pytest.mark.parametrize(("method", "variance"), [("efaa", "efaa"), ("mmse", "mmse"), ("ep", "mmse")])
def test_a_large_system_follows_state_evolution(method, variance):
    curve = efaa.exit_curve(Rayleigh(96, 144), [2, 5], method=method, spot_check=False)
    v, prior = 0, np.minimum(efaa.J_inverse(curve.prior.values) ** 2, 1e4)
    for _ in range(20):
        v = 4 / (1.5 * efaa.symbol_variance(v + prior, variance) + 10 ** (-curve.snr_db.values[:, None] / 10))
    np.testing.assert_allclose(curve.extrinsic, paper.llr_information(v), atol=0.005)
    for _ in range(20):  # with erasure priors, the share that is known no longer interferes
        left = (1 - curve.prior.values) * efaa.symbol_variance(v, variance)
        v = 4 / (1.5 * left + 10 ** (-curve.snr_db.values[:, None] / 10))
    np.testing.assert_allclose(
        curve.rate_iterative, paper.llr_information(v) @ np.r_[0.05, [0.1] * 9, 0.05], atol=0.005
    )


@pytest.mark.parametrize("method", ["efaa", "mmse", "ep"])
def test_a_curve_runs_from_the_ami_to_the_matched_filter(method, tmp_path):
    h = 40 * Rayleigh(6, 4, 0.4).draw(30) * [1, 2, 0.5, 0]
    curve = efaa.exit_curve(h, 6, method=method, spot_check=False)
    alone = paper.llr_information(4 * (abs(h) ** 2).sum(axis=1) / efaa.noise_variance(h, 6)).mean()
    ami = efaa.predict(h, 6, method=method, spot_check=False).ami[0, -1].item()
    assert curve.extrinsic[0, [0, -1]].values == pytest.approx([ami, alone], abs=1e-4)
    assert curve.rate_separate == curve.extrinsic[0, 0] and (curve.extrinsic.diff("prior") > 0).all()
    curve.to_netcdf(tmp_path / "curve.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "curve.nc"), curve)


@pytest.mark.parametrize("modulation", ["bpsk", "16qam", "256qam"])
def test_the_separate_receiver_needs_an_ami_equal_to_the_rate(modulation):
    h, options = Rayleigh(8, 4).draw(20), {"modulation": modulation, "method": "ep", "spot_check": False}
    snr_db = efaa.coded_threshold(h, 0.7, **options)
    assert efaa.predict(h, snr_db, **options).ami[0, -1] == pytest.approx(0.7, abs=5e-4)


def test_the_iterative_threshold_is_where_a_plain_loop_begins_to_converge():
    """The detector and the (3,6) decoder of a large system at load 1 take turns, with no curves."""
    grid = np.linspace(0, 14, 3000) ** 2
    bits, left = paper.llr_information(grid), efaa.symbol_variance(grid, "mmse")

    def dual(v):
        return np.interp(1 - np.interp(v, grid, bits), bits, grid)

    def converges(snr_db):
        v = from_check = 0
        for _ in range(1000):
            v = 4 / (np.interp(v + 3 * from_check, grid, left) + 10 ** (-snr_db / 10))
            from_check = dual(5 * dual(v + 2 * from_check))
        return from_check - 10

    found = efaa.coded_threshold(Rayleigh(128, 128), [[3, 3]], receiver="iterative", **UNCHECKED)
    assert found == pytest.approx(brentq(converges, 1, 4, xtol=0.005), abs=0.03)


def test_awkward_channels_order_their_thresholds(awkward_channel):
    separate, iterative = (
        efaa.coded_threshold(awkward_channel, 0.2, receiver=each, spot_check=False)
        for each in ("separate", "iterative")
    )
    assert -10 < iterative <= separate + 0.005 < 20


def test_the_definitions_of_snr_differ_by_their_constants():
    paper_db, per_antenna, ebn0 = (
        efaa.coded_threshold(Rayleigh(16, 4), 0.75, snr_definition=name, **UNCHECKED)
        for name in ("paper", "per-antenna", "ebn0")
    )
    assert [per_antenna, ebn0] == pytest.approx(paper_db - 10 * np.log10([4, 2 * 0.75]), abs=0.005)


@pytest.mark.parametrize("receiver", ["separate", pytest.param("iterative", marks=pytest.mark.slow)])
def test_decoding_a_long_block_clears_a_sound_threshold_and_doubts_a_wrong_one(receiver):
    sound = {"channel": Rayleigh(16, 4), "code": [[3, 3]], "receiver": receiver}
    assert efaa.coded_threshold(method="ep", **sound) == efaa.coded_threshold(**sound)
    with pytest.warns(efaa.ValidityWarning, match=f"{receiver} receiver, but .* detector bp measured") as caught:
        efaa.coded_threshold(Rayleigh(16, 4, 0.6), [[3, 3]], receiver=receiver, method="mmse")
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_where_the_analysis_is_wrong_the_decoded_snr_is_the_answer():
    """The book's plain loop needs 7.6 dB here."""
    link = {"channel": Rayleigh(10, 16), "code": [[3, 3]]}
    assert efaa.coded_threshold(spot_check=False, **link) < 6.9
    assert efaa.coded_threshold(**link) == pytest.approx(7.6, abs=0.3)


def test_a_named_detector_gets_its_own_threshold_although_another_ones_is_near():
    link = {"channel": Rayleigh(8, 3).draw(100), "code": 0.5}
    of_ep, of_lmmse = (efaa.coded_threshold(iterations=count, spot_check=False, **link) for count in (20, 1))
    found = efaa.coded_threshold(detector="lmmse", **link)
    assert of_lmmse - of_ep < 0.3 and found != of_ep and found == pytest.approx(of_lmmse, abs=0.08)


def test_a_long_min_sum_decoder_has_its_own_threshold():
    """Density evolution gives about 1.7 dB for the (3,6) code, where the analysis of sum-product gives 1.1."""
    assert efaa.coded_threshold([[1]], [[3, 3]], decoder="min-sum") == pytest.approx(1.7, abs=0.15)


def test_a_long_block_fails_with_even_a_few_wrong_bits():
    """At the high rate of the first code, even a block that is stuck has few. The second has a high floor."""
    assert efaa.coded_threshold([[1]], [[3] * 16]) == efaa.coded_threshold([[1]], [[3] * 16], spot_check=False)
    assert efaa.coded_threshold([[1]], [[2, 2]]) > 2.7  # it is unstable below 3.05 dB


def test_a_detector_may_work_where_the_formula_says_that_none_does():
    link = {"channel": [[1, 0.5]], "code": 0.9, "method": "mmse", "iterations": 1}
    with pytest.raises(ValueError, match="unreachable"):
        efaa.coded_threshold(**link)
    assert 5 < efaa.coded_threshold(detector="ml", **link) < 20


def test_a_code_that_is_too_large_to_decode_has_the_formula_and_a_doubt(monkeypatch):
    monkeypatch.setattr("efaa._ldpc.code.MAX_EDGES", 1000)
    with pytest.warns(efaa.ValidityWarning, match="no run can confirm that, since code is too large"):
        assert efaa.coded_threshold([[1]], [[3, 3]], method="ep") == pytest.approx(1.10, abs=0.01)


def test_both_receivers_keep_their_own_checkpoint(tmp_path):
    for receiver in "separate", "iterative", "separate":
        efaa.coded_threshold([[1]], [[3, 3]], receiver=receiver, checkpoint=tmp_path / "saved")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["saved", "saved.iterative"]


@pytest.mark.slow
def test_the_area_of_an_ideal_code_is_measured_where_a_short_run_refutes_the_formula(monkeypatch):
    monkeypatch.setattr("efaa._coded.exit_curve.BITS", 2**17)
    link = {"channel": Rayleigh(8, 4), "code": 0.9, "receiver": "iterative"}
    sound = efaa.coded_threshold(spot_check=False, **link)
    monkeypatch.setattr("efaa._coded.source.log_equivocation", lambda *given: 1.2 * log_equivocation(*given))
    with pytest.warns(efaa.ValidityWarning, match="information may be off"):
        assert efaa.coded_threshold(method="ep", **link) < sound - 0.5
    with warnings.catch_warnings(action="ignore"):
        assert efaa.coded_threshold(**link) == pytest.approx(sound, abs=0.35)


def test_one_wildly_wrong_llr_costs_only_what_a_decoder_would_let_it():
    llr = np.r_[-1e9, np.full(999, 50.0)]
    assert information_in(llr).mean() == pytest.approx(1 - 20 / np.log(2) / 1000)


def test_a_pessimistic_threshold_is_doubted_too():
    with pytest.warns(efaa.ValidityWarning, match="a short run of detector bp measured"):
        efaa.coded_threshold(Rayleigh(32, 48), 0.6, method="efaa")


def test_the_noise_of_a_very_short_run_raises_no_doubt(monkeypatch):
    monkeypatch.setattr("efaa._coded.exit_curve.BITS", 1500)
    for seed in range(4):
        efaa.coded_threshold(Rayleigh(32, 16), 0.5, receiver="iterative", method="mmse", seed=seed, draws=8)
        efaa.exit_curve(Rayleigh(32, 16), 1, method="mmse", seed=seed, draws=8)


@pytest.mark.slow
def test_a_curve_is_doubted_only_where_it_is_wrong():
    with pytest.warns(efaa.ValidityWarning, match="doubtful at 6 dB"):
        curve = efaa.exit_curve(Rayleigh(32, 8, 0.8), [-15, 6], method="mmse")
    assert curve.doubtful.values.tolist() == [False, True]


@pytest.mark.parametrize(("rate", "seed"), [(0.5, 0), (0.9, 1), (0.99, 14)])
def test_a_threshold_that_rests_on_a_few_deep_fades_is_right(rate, seed):
    """The exact thresholds come from quadrature over the fade."""
    powers = np.geomspace(1e-9, 40, 4000)

    def information(snr_db):
        return 1 - np.trapezoid((1 - efaa.J(np.sqrt(4 * powers * 10 ** (snr_db / 10)))) * np.exp(-powers), powers)

    exact = brentq(lambda snr_db: information(snr_db) - rate, -5, 50)
    assert efaa.coded_threshold(Rayleigh(1, 1), rate, seed=seed) == pytest.approx(exact, abs=0.35)


def test_a_curve_from_too_few_draws_is_doubted():
    with pytest.warns(efaa.ValidityWarning, match="a short run of detector ep measured"):
        assert efaa.exit_curve(Rayleigh(1, 1), 3, draws=3).doubtful


def test_a_search_shows_progress(capsys):
    efaa.coded_threshold([[1]], 0.5, progress=True)
    assert "predicting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"code": rate}, "rate of a code must be a number above 1e-20") for rate in (0, 1e-300, 1, -1, np.nan, True)),
        ({"code": "1/2"}, "a rate, or a base matrix"),
        ({"code": [3, 6]}, r"\[\[3, 3\]\].*got shape \(2,\)"),
        ({"code": [[3, 3], [1]]}, "rows differ"),
        ({"code": [[1.5, 3]]}, "holds 1.5"),
        ({"code": [[np.inf, 3]]}, "holds inf"),
        ({"code": [[-2, 3, 3]]}, "holds -2.*write -1 for each blank"),
        ({"code": [[0, 0, 0], [0, 1, 2]]}, "column 0 .* no edges"),
        ({"code": [[3, 0, 3]]}, "column 1 .* no edges"),
        ({"code": [[3, 3, 3], [0, 0, 0]]}, "row 1 .* no edges"),
        ({"code": [[3], [3]]}, "2 checks on 1 bits"),
        ({"code": [[1, 2], [2, 2], [3, 1]]}, "3 checks on 2 bits"),
        ({"code": [[3, 3]], "punctured": [0]}, "of which 1 are sent"),
        ({"code": AR4JA, "punctured": [5]}, "punctured must be a whole number from 0 to 4"),
        ({"code": AR4JA, "punctured": [4, 4]}, "each column once"),
        ({"code": [[2, 1, 1, 1], [2, 1, 1, 1]], "punctured": [0]}, "cannot recover"),
        ({"punctured": [0]}, "applies to a base matrix"),
        ({"receiver": "turbo"}, "receiver must be one of"),
        ({"receiver": "iterative", "modulation": "16qam"}, "for BPSK and QPSK"),
        ({"channel": [[1, 0]], "code": 0.6}, "unreachable .* 0.1 bit too little"),
        ({"channel": [[1, 0], [1, 0]]}, "unreachable .* no information to spare"),
        ({"channel": [[1, 0, 1], [1, 0, -1]], "code": 2 / 3, "receiver": "iterative"}, "no information to spare"),
        ({"channel": np.diag([1, 1e-6]), "code": 0.75}, "120 dB below its strongest row, and our noise floor is 110"),
        ({"channel": np.diag([1, 1e-6]), "bler": 0.1, "length": 999}, "unreachable.*noise floor"),
        ({"channel": [[1, 1e-16], [1, 0]], "code": 0.9}, "unreachable.*Use a lower rate"),
        ({"spot_check": "no"}, "spot_check must"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        efaa.coded_threshold(**{"channel": [[1]], "code": 0.5, "method": "ep"} | options)


def test_qam_has_only_a_measured_exit_curve(monkeypatch):
    """With all other bits known, a bit chooses between two levels, which are 1 or 3 steps apart."""
    with pytest.raises(ValueError, match="only for BPSK and QPSK.*Name a detector"):
        efaa.exit_curve([[1]], 3, modulation="16qam")
    monkeypatch.setattr("efaa._coded.exit_curve.BITS", 2**17)
    curve = efaa.exit_curve([[1]], 3, modulation="16qam", detector="lmmse")
    near, far = efaa.J(np.array([1, 3]) * np.sqrt(0.8 * 10**0.3))
    assert curve.extrinsic[0, -1] == pytest.approx(0.75 * near + 0.25 * far, abs=0.01)


class TestTheCommand:
    WORDS = "design --antennas 16x8 --method mmse --draws 8 --no-spot-check"

    @pytest.mark.parametrize(
        ("flag", "code"), [("--rate 3/4", 0.75), ("--rate .5", 0.5), ("--code 3,4", np.ones((3, 4)))]
    )
    def test_every_format_gives_the_librarys_thresholds(self, cli, flag, code):
        rows = json.loads(cli(f"{self.WORDS} {flag} --format json").out)["receivers"]
        assert [row["receiver"] for row in rows] == ["separate", "iterative"]
        table, csv = (cli(f"{self.WORDS} {flag} --format {form}").out.splitlines()[-2:] for form in ("table", "csv"))
        for row, aligned, line in zip(rows, table, csv):
            least = efaa.coded_threshold(Rayleigh(16, 8), code, receiver=row["receiver"], draws=8, **UNCHECKED)
            assert 0 <= row["snr_db"] - least < 0.01
            assert aligned.split() == line.split(",") == [str(value) for value in row.values()]

    def test_a_receiver_that_cannot_serve_does_not_hide_the_other(self, cli):
        words = "design --rate 1/2 --method mmse --draws 1 --no-spot-check --antennas"
        printed = cli(f"{words} 16x48")
        assert printed.out.count("unreachable") == 1 and "unreachable for the separate" in printed.err
        assert "unreachable" in cli(f"{words} 2x400", status=2).err
        printed = cli(f"{words} 16x8 --modulation 16qam")
        assert "iterative" not in printed.out and "left out" in printed.err

    def test_a_measured_threshold_has_its_limits(self, cli):
        rows = json.loads(cli("design --gaussian --code 5g --length 200 --rate 1/2 --format json").out)["receivers"]
        assert [row["snr_low"] < row["snr_db"] < row["snr_high"] < 1.5 for row in rows] == [True, True]

    def test_a_doubt_is_shown(self, cli):
        warnings.simplefilter("default")
        printed = cli("design --antennas 32x8 --correlation 0.8 --method mmse --rate 1/2 --format csv")
        assert printed.out.count("True") == printed.err.count("may be off") == 2
        for receiver, snr_db, _ in (line.split(",") for line in printed.out.splitlines()[1:]):
            assert f"gives {float(snr_db):.2f} dB for the {receiver}" in printed.err

    @pytest.mark.parametrize(
        ("flags", "cause"),
        [
            ("", "--ber --rate --code"),
            ("--rate 1/2 --ber 1e-3", "cannot be given with --ber"),
            ("--rate 1/0", "--rate must"),
            ("--rate half", "--rate must"),
            ("--rate 3/2", "below 1"),
            ("--code 6,3", "--code must"),
            ("--code ldpc", "--code must"),
            ("--code 3,6 --damping 0.5 --method ep", "damping applies only to a measurement"),
        ],
    )
    def test_bad_flags_are_named(self, cli, flags, cause):
        assert cause in cli(f"design --antennas 2x2 {flags}", status=2).err

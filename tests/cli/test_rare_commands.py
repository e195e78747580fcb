"""efaa simulate --rare, and efaa design --confirm where the prediction fails."""

import json

import pytest
from scipy.optimize import brentq

import efaa
from tests.closed_forms import combining_ber

FLOOR = "design --antennas 8x2 --ber 1e-9 --method mmse --iterations 8 --draws 50"


@pytest.mark.slow
def test_rare_prints_and_draws_what_the_library_returns(cli, tmp_path):
    words = "simulate --antennas 4x1 --snr-db 3 20 60 --iterations 4 --rare --relative-error 0.7 --lowest-ber 1e-9"
    printed = json.loads(cli(f"{words} --format json --plot", tmp_path / "rare.png").out)
    expected = efaa.simulate_rare(efaa.Rayleigh(4, 1), [3, 20, 60], iterations=4, relative_error=0.7, lowest_ber=1e-9)
    assert all(printed[name] == expected[name].values.tolist() for name in expected.variables)
    assert (tmp_path / "rare.png").stat().st_size > 1000
    assert cli(f"{words} --format csv").out.splitlines()[3].startswith("60.0,4,0.0,0.0,1e-09,")


@pytest.mark.parametrize(
    ("flags", "cause"), [("--rare --min-errors 5", "--relative-error"), ("--relative-error 0.1", "only with --rare")]
)
def test_flags_of_the_other_simulator_are_refused(cli, flags, cause):
    assert cause in cli(f"simulate --antennas 4x4 --snr-db 3 {flags}", status=2).err


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
def test_a_doubtful_snr_is_not_stated_as_a_fact(cli):
    headline = cli(FLOOR).out.splitlines()[0]
    assert "doubtful" in headline and "--confirm" in headline and "needs" not in headline
    assert json.loads(cli(f"{FLOOR} --format json").out)["doubtful"]
    assert "needs" in cli("design --antennas 64x8 --ber 1e-2 --method mmse").out


@pytest.mark.slow
@pytest.mark.parametrize("target", [1e-3, 1e-12])
def test_a_missed_prediction_is_corrected_to_the_closed_form(cli, target):
    words = "--antennas 6x3 --method ep"
    answer = json.loads(cli(f"design {words} --ber {target} --draws 50 --confirm --detector zf --format json").out)
    exact = brentq(lambda snr_db: combining_ber(4, 10 ** (snr_db / 10) / 12) / target - 1, 0, 80)
    assert answer["choices"][0]["target"] == "missed" and answer["measured"]["outcome"] == "corrected"
    assert -0.1 < answer["measured"]["snr_db"] - exact < 1 and answer["measured"]["ber_high"] <= target
    assert {"detector", "damping", "min_errors", "max_vectors"} <= set(answer["attrs"])


@pytest.mark.slow
def test_a_gloomy_prediction_is_corrected_downwards(cli, tmp_path):
    (tmp_path / "gain.csv").write_text("1+1j")
    printed = cli("design --ber 1e-3 --confirm --format json --channel", tmp_path / "gain.csv")
    answer = json.loads(printed.out)
    assert answer["snr_db"] > 10.5 and answer["measured"]["snr_db"] == pytest.approx(9.8 + 0.15, abs=0.2)


@pytest.mark.slow
def test_a_floor_is_reported_with_what_helps_and_resumes(cli, tmp_path):
    text = cli(f"{FLOOR} --confirm --checkpoint", tmp_path / "design").out
    assert "lies below this detector's error floor" in text and "needs" not in text
    measured = json.loads(cli(f"{FLOOR} --confirm --format json --checkpoint", tmp_path / "design").out)["measured"]
    assert measured["outcome"] == "floor" and f"The floor is {measured['ber']:.1e}" in text
    verdicts = {
        (each["detector"], each["damping"], each["iterations"]): each["target"] for each in measured["remedies"]
    }
    assert verdicts["bp", 0, 40] == "missed" and verdicts["ep", 0.9, 20] == "met" and ("bp", 0.5, 8) in verdicts


@pytest.mark.filterwarnings("default")
def test_a_small_budget_decides_nothing(cli):
    printed = cli(f"{FLOOR} --confirm --max-vectors 300 --format csv")
    assert "Undecided" in printed.err and printed.out.count("undecided") == 4


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_a_target_that_the_prediction_never_meets_is_still_measured(cli, form):
    """One iteration of belief propagation leaves interference, which zero forcing removes."""
    words = "design --antennas 6x3 --ber 1e-2 --iterations 1 --draws 20 --method mmse"
    assert "unreachable" in cli(words, status=2).err
    printed = cli(f"{words} --confirm --detector zf --format {form}")
    last_met = [line for line in printed.err.splitlines() if line.endswith(": met")][-1]
    found = last_met.split()[3]
    exact = brentq(lambda snr_db: combining_ber(4, 10 ** (snr_db / 10) / 12) - 1e-2, 0, 80)
    assert -0.1 < float(found) - exact < 1 and found in printed.out


def test_findings_are_not_shown_without_progress(cli):
    words = "design --antennas 4x1 --ber 0.05 --method ep --confirm"
    assert "efaa: ep with damping 0.9 at" in cli(words).err and not cli(f"{words} --no-progress").err


@pytest.mark.slow
def test_min_errors_counts_the_rows_as_simulate_does_and_its_checkpoint_resumes(cli, tmp_path):
    words = "design --antennas 32x4 --ber 0.02 --method mmse --confirm --format json"
    answer = json.loads(cli(f"{words} --min-errors 100 --checkpoint", tmp_path / "counted").out)
    row = answer["choices"][-1]
    counted = efaa.simulate(efaa.Rayleigh(32, 4), row["snr_db"], min_errors=100).sel(iteration=row["iterations"])
    assert row["simulated_ber"] == counted.ber.item() and answer["attrs"]["min_errors"] == 100
    assert json.loads(cli(f"{words} --checkpoint", tmp_path / "counted").out)["attrs"]["min_errors"] != "none"


def test_help_says_that_ebn0_includes_the_array_gain(cli, capsys):
    with pytest.raises(SystemExit):
        cli("simulate --help")
    assert "array gain" in " ".join(capsys.readouterr().out.split())
    textbook = combining_ber(1, 10)  # BPSK, 2 x 2, zero forcing, at 10 dB per receive antenna
    options = {"modulation": "bpsk", "detector": "zf", "snr_definition": "ebn0", "min_errors": 5000}
    assert efaa.simulate(efaa.Rayleigh(2, 2), 13.01, **options).ber.item() == pytest.approx(textbook, rel=0.06)

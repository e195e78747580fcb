"""efaa simulate --rare."""

import json

import pytest

import efaa
from tests.closed_forms import combining_ber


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


def test_help_says_that_ebn0_includes_the_array_gain(cli, capsys):
    with pytest.raises(SystemExit):
        cli("simulate --help")
    assert "array gain" in " ".join(capsys.readouterr().out.split())
    textbook = combining_ber(1, 10)  # BPSK, 2 x 2, zero forcing, at 10 dB per receive antenna
    options = {"modulation": "bpsk", "detector": "zf", "snr_definition": "ebn0", "min_errors": 5000}
    assert efaa.simulate(efaa.Rayleigh(2, 2), 13.01, **options).ber.item() == pytest.approx(textbook, rel=0.06)

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import efaa


def test_json_matches_the_library(cli):
    found = json.loads(cli("predict --antennas 8x4 --snr-db -10:2:10 --method mmse --iterations 3 --format json").out)
    expected = efaa.predict(efaa.Rayleigh(8, 4), range(-10, 11, 2), method="mmse", iterations=3)
    for name in ("snr_db", "iteration", "ami", "ber"):
        assert found[name] == expected[name].values.tolist()


def test_csv_matches_the_library(cli):
    words = "--correlation 0.3 --detector ep --damping 0.5 --modulation 16-QAM --min-errors none --max-vectors 1e2"
    found = pd.read_csv(io.StringIO(cli(f"simulate --antennas 8x4 --snr-db=-3,9 --seed 4 --format csv {words}").out))
    options = {"detector": "ep", "damping": 0.5, "modulation": "16qam", "min_errors": None, "max_vectors": 100}
    expected = efaa.simulate(efaa.Rayleigh(8, 4, 0.3), [-3, 9], seed=4, **options)
    assert found.errors.tolist() == expected.errors.values.ravel().tolist()


@pytest.mark.filterwarnings("default::efaa.ValidityWarning")
def test_a_file_is_read_and_its_shape_and_warnings_go_to_standard_error(cli, tmp_path):
    savemat(tmp_path / "h.mat", {"H": efaa.Rayleigh(3, 2).draw(7).T, "other": np.eye(2)})
    result = cli("predict --variable H --axes tx,rx,draw --snr-db 0,30 --channel", tmp_path / "h.mat")
    assert result.err.startswith("efaa: read 7 x 3 x 2 (draw, rx, tx) from variable 'H'\nefaa: warning: The prediction")
    assert [line.split()[0] for line in result.out.splitlines()] == ["snr_db", "0", "30"]


@pytest.mark.parametrize(("command", "name", "magic"), [("predict", "a.pdf", b"%PDF"), ("simulate", "a.png", b"PNG")])
def test_plot_is_written(cli, tmp_path, command, name, magic):
    cli(f"{command} --antennas 8x2 --snr-db 0:10:30 --plot", tmp_path / name)
    assert magic in (tmp_path / name).read_bytes()[:4]


def test_design_is_confirmed_by_simulation(cli):
    answer = json.loads(cli("design --antennas 64x8 --ber 1e-2 --method mmse --confirm --format json").out)
    least = efaa.required_snr(efaa.Rayleigh(64, 8), 1e-2, method="mmse")
    assert 0 <= answer["snr_db"] - least < 0.01 and answer["choices"][-1]["target"] == "met"
    for row in answer["choices"]:
        assert row["simulated_ber"] == pytest.approx(row["predicted_ber"], rel=0.2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "required"),
        ("predict --snr-db 3", "--antennas"),
        ("predict --antennas 4by4 --snr-db 3", "RXxTX"),
        ("predict --antennas 4x4,8x8 --snr-db 3", "one size"),
        ("predict --antennas 99999x99999 --snr-db 3", "4096"),
        ("predict --antennas 4x4 --snr-db 0:0:3", "start:step:stop"),
        ("predict --antennas 4x4 --snr-db 0:1e-9:3", "at most"),
        ("predict --antennas 4x4 --snr-db nan", "--snr-db"),
        ("predict --antennas 4x4 --snr-db 3 --modulation 16qam", "mmse"),
        ("predict --antennas 4x4 --snr-db 3 --axes rx,tx", "only with --channel"),
        ("predict --antennas 4x4 --snr-db 3 --plot a.doc", ".png"),
        ("predict --channel missing.npy --snr-db 3", "missing.npy"),
        ("simulate --antennas 4x4 --snr-db 3 --plot missing/a.png", "folder"),
        ("simulate --antennas 4x4 --snr-db 3 --max-vectors lots", "--max-vectors"),
        ("simulate --antennas 4x4 --snr-db 3 --checkpoint .", "is a directory; name a file"),
        ("design --antennas 8x32 --ber 1e-3 --draws 2", "unreachable"),
        ("design --antennas 8x4 --ber 1e-3 --detector ep", "only with --confirm"),
        ("figures 11", "1 to 10"),
        ("figures 6 -p antenas 4", "'antenas'; these figures take: antennas, effort, iterations"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    result = cli(words, status=2)
    assert not result.out and result.err.count("\n") == 1 and cause in result.err
    assert not list(tmp_path.iterdir())

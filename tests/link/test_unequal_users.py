"""Each stream's own BER, and power control."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import erfc

import efaa

GAINS = np.array([1, 0.5j, -2])
UNEQUAL = efaa.Rayleigh(8, 3).draw(20) * [1, 0.1, 3]


def alone(gains, noise_variance):
    """The BER of QPSK through each gain."""
    return erfc(np.abs(gains) / np.sqrt(2 * noise_variance)) / 2


@pytest.mark.parametrize("options", [{}, {"method": "efaa", "j": "fit"}, {"method": "mmse"}, {"method": "ep"}], ids=str)
def test_predicted_streams_that_do_not_interfere_have_the_textbook_ber(options):
    result = efaa.predict(np.diag(GAINS), [3, 9], by_stream=True, **options)
    expected = alone(GAINS, efaa.noise_variance(np.diag(GAINS), [[3], [9]]))
    np.testing.assert_allclose(result.stream_ber, expected, rtol=1e-9)
    assert result.stream_ber.dims == ("snr_db", "stream") and result.stream.values.tolist() == [0, 1, 2]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "64qam"])
def test_simulated_streams_match_the_prediction_where_it_is_exact(modulation):
    link = {"channel": np.diag(GAINS), "snr_db": [-4, 0], "modulation": modulation, "by_stream": True}
    measured = efaa.simulate(**link, iterations=2, min_errors=None, max_vectors=50_000)
    np.testing.assert_allclose(measured.stream_ber, efaa.predict(**link, method="ep").stream_ber, rtol=0.1)
    np.testing.assert_allclose(measured.stream_ber.mean("stream"), measured.ber[:, -1])


@pytest.mark.parametrize("channel", [UNEQUAL, efaa.Rayleigh(4, 1), efaa.Rayleigh(8, 4), efaa.Rayleigh(8, 4, 0.6)])
@pytest.mark.parametrize("method", ["efaa", "ep"])
def test_the_streams_average_to_the_last_ber_and_change_nothing_else(channel, method, tmp_path):
    link = {"channel": channel, "snr_db": [5, 30, 300], "method": method, "spot_check": False}
    result = efaa.predict(**link, by_stream=True)
    np.testing.assert_allclose(result.stream_ber.mean("stream"), result.ber[:, -1], rtol=1e-9)
    xr.testing.assert_identical(result.drop_dims("stream"), efaa.predict(**link))
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_rayleigh_streams_differ_only_by_their_place_in_a_correlated_array():
    options = {"snr_db": 9, "method": "ep", "by_stream": True, "spot_check": False}
    assert np.ptp(efaa.predict(efaa.Rayleigh(8, 4), draws=3, **options).stream_ber.values) == 0
    (ber,) = efaa.predict(efaa.Rayleigh(16, 4, 0.7), **options).stream_ber.values
    assert max(ber[0], ber[3]) < 0.9 * min(ber[1], ber[2])  # an outer stream has only one neighbour


def test_a_checkpoint_keeps_the_streams_whether_or_not_they_were_asked_for(tmp_path):
    link = {"channel": UNEQUAL, "snr_db": [5, 15], "iterations": 2, "min_errors": None}
    efaa.simulate(**link, max_vectors=5000, checkpoint=tmp_path / "sweep")
    resumed = efaa.simulate(**link, max_vectors=9000, checkpoint=tmp_path / "sweep", by_stream=True)
    xr.testing.assert_identical(resumed, efaa.simulate(**link, max_vectors=9000, by_stream=True))


@pytest.mark.filterwarnings("error")
def test_an_older_checkpoint_is_counted_again_once(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "stored" / "0.2.0" / "rayleigh-checkpoint.npz", tmp_path)
    link = {"channel": efaa.Rayleigh(16, 16), "snr_db": [3, 9], "iterations": 3, "min_errors": None}
    efaa.simulate(**link, max_vectors=5200, checkpoint=path)  # this cannot make the missing counts appear
    with pytest.warns(UserWarning, match="runs its 10,240 vectors again") as caught:
        resumed = efaa.simulate(**link, max_vectors=6000, checkpoint=path, by_stream=True)
    assert caught[0].filename == __file__
    xr.testing.assert_identical(resumed, efaa.simulate(**link, max_vectors=6000, by_stream=True))
    xr.testing.assert_identical(resumed, efaa.simulate(**link, max_vectors=6000, checkpoint=path, by_stream=True))


def errors_by_draw(stack, noise_variance, vectors, modulation):
    """The function of that name in the report on a user's channel."""
    cells = json.loads((Path(__file__).parents[2] / "book" / "your-channel.ipynb").read_bytes())["cells"]
    (source,) = [text for cell in cells if "def errors_by_draw" in (text := "".join(cell["source"]))]
    exec(source.split("\n\n\n")[0], names := {"np": np, "efaa": efaa})
    return names["errors_by_draw"](
        stack, noise_variance, vectors, None, modulation, seed=0, detector="bp", iterations=1
    )


def test_errors_are_traced_to_their_draw_and_stream():
    gains = np.array([GAINS, GAINS[::-1] / 2, GAINS / 4])
    stack = gains[:, None] * np.eye(3)
    noise_variance = efaa.noise_variance(stack, 0)
    found = errors_by_draw(stack[1:], noise_variance, 20_000, "qpsk").mean(axis=1)
    np.testing.assert_allclose(found, alone(gains[1:], noise_variance), rtol=0.1)


@pytest.mark.parametrize("modulation", ["bpsk", "16qam", "64qam", "256qam"])
def test_the_report_sends_the_librarys_symbols_and_bears_a_silent_draw(modulation):
    stack = np.array([np.ones((64, 1)), np.zeros((64, 1))])  # whole pieces of vectors meet the second alone
    working, silent = errors_by_draw(stack, 32.0, 8192, modulation).mean(axis=(1, 2))
    exact = efaa.predict(stack[0], 10 * np.log10(2), method="ep", modulation=modulation).ber[0, -1].item()
    assert working == pytest.approx(exact, rel=0.15) and silent == pytest.approx(0.5, abs=0.02)


def saved(folder, stack):
    np.save(folder / "h.npy", stack)
    return folder / "h.npy"


@pytest.mark.parametrize(("kind", "axes"), [("draw", (1, 2)), ("Stream", (1,))])
def test_normalising_evens_the_powers_at_any_scale_and_keeps_zeros(tmp_path, kind, axes):
    stack = UNEQUAL[:5].copy()
    stack[0, :, 1] = 0
    power = np.mean(abs(stack) ** 2, axis=axes, keepdims=True)
    expected = stack / np.sqrt(np.where(power > 0, power, 1))
    expected[4] = 0
    path = saved(tmp_path, stack * np.reshape([1, 1e-310, 1e300, 1e-6, 0], (5, 1, 1)))
    with pytest.warns(UserWarning, match="1 of 5 draws are all zero"):
        np.testing.assert_allclose(efaa.load_channel(path, normalise=kind), expected)


def test_an_unknown_normalisation_is_refused_before_the_file_is_read():
    with pytest.raises(ValueError, match="normalise must be one of 'draw', 'stream'; got 'user'"):
        efaa.load_channel("missing.npy", normalise="user")


@pytest.mark.parametrize(
    ("stack", "flags", "remark"),
    [
        (np.diag([1, 0.1, 0]), "", "users' powers are 20 dB apart"),
        (np.diag([1, 0.1, 0]), "--normalise draw", "give --normalise stream"),
        (np.diag([1, 0.1, 0]), "--normalize stream", ""),
        (np.eye(3) * np.repeat([1, 100], 10)[:, None, None], "", "spread over 40 dB"),
        (np.eye(3) * np.repeat([1, 100], 10)[:, None, None], "--normalise draw", ""),
        (efaa.Rayleigh(8, 4).draw(50), "", ""),
    ],
)
def test_the_commands_remark_on_powers_that_are_far_apart(cli, tmp_path, stack, flags, remark):
    said = cli(f"predict --snr 0 --no-spot-check {flags} --channel", saved(tmp_path, stack)).err
    assert remark in said and ("--normalise" in said) == bool(remark)


@pytest.mark.parametrize("command", ["predict", "simulate"])
@pytest.mark.usefixtures("brief_counts")
def test_every_format_shows_the_streams(cli, tmp_path, command):
    path, words = saved(tmp_path, UNEQUAL), f"{command} --snr 0 9 --iterations 2 --by-stream"
    expected = getattr(efaa, command)(UNEQUAL, [0, 9], iterations=2, by_stream=True).stream_ber.values
    assert json.loads(cli(f"{words} --format json --channel", path).out)["stream_ber"] == expected.tolist()
    table = pd.read_csv(io.StringIO(cli(f"{words} --format csv --channel", path).out))
    np.testing.assert_allclose(table.dropna().query("iteration == 2").filter(like="stream_ber_"), expected)
    assert table.stream_ber_0.isna().tolist() == [True, False] * 2
    last_line = cli(f"{words} --channel", path, "--plot", tmp_path / "plot.png").out.splitlines()[-1]
    assert last_line.split()[:3] == ["9", "2", f"{expected[1, 2]:.3e}"]

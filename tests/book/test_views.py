"""The mathematics that runs in the browser, against the library's."""

import re
from functools import partial
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import efaa
from benchmarks.baselines import from_chapter
from tests.book.browsing import SCRIPTS

MODULATIONS = {"BPSK": -3, "QPSK": 0, "16-QAM": 7, "64-QAM": 13}  # and about how many more dB each needs
pytestmark = pytest.mark.slow


@pytest.fixture
def run(page):
    for path in SCRIPTS:
        page.add_script_tag(path=path)
    return page.evaluate


@pytest.fixture
def draw(run):
    return lambda view, **setting: run("([view, setting]) => efaa.views[view].draw(setting)", [view, setting])


def series(panel, label):
    (found,) = [one for one in panel["series"] if one.get("label") == label]
    return np.array(found["x"]), np.array(found["y"])


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_one_symbol_in_noise(run, modulation):
    snr_db = np.random.default_rng(0).uniform(-30, 14, 60) + MODULATIONS[modulation]
    v = (8 if modulation == "BPSK" else 4) * 10 ** (snr_db / 10)
    exact = efaa.predict([[1]], snr_db, modulation=modulation, method="mmse", iterations=1).squeeze()

    def browser(function):
        return run(f"([name, all]) => all.map(v => efaa.maths.modulations[name].{function}(v))", [modulation, list(v)])

    np.testing.assert_allclose(browser("errorRate"), exact.ber, rtol=1e-9)
    np.testing.assert_allclose(browser("information"), exact.ami, atol=1e-4)
    np.testing.assert_allclose(browser("mmse"), efaa.symbol_variance(v, "mmse", modulation=modulation), rtol=2e-3)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_calculator_follows_the_formulas(draw, modulation):
    methods = {"MMSE recursion": "mmse"} | ({} if "QAM" in modulation else {"paper's method": "efaa"})
    sizes = [(4, 4), (16, 4), (16, 16), (32, 48), (128, 32), (128, 128)]
    compared = 0
    for (n_rx, n_tx), snr_db in product(sizes, np.array([0, 4, 7, 9, 12, 18]) + MODULATIONS[modulation]):
        drawing = draw("calculator", n_rx=n_rx, n_tx=n_tx, snr_db=float(snr_db), modulation=modulation)
        options = {"modulation": modulation, "draws": min(2**18 // (n_rx * n_tx), 4000), "spot_check": False}
        for label, method in methods.items():
            exact = efaa.predict(efaa.Rayleigh(n_rx, n_tx), snr_db, method=method, **options).squeeze()
            (_, ber), (_, ami) = (series(panel, label) for panel in drawing["panels"])
            np.testing.assert_allclose(ami, exact.ami, atol=0.08 if n_tx < 8 else 0.02)
            if n_tx >= 8:
                # A low BER rests on the worst matrices if the streams are few, or while it still falls steeply.
                is_typical = exact.ber.values > (1e-3 if n_tx >= 32 else 0.01)
                is_typical[-1] |= n_tx >= 32 and exact.ber.values[-1] > 1e-6
                np.testing.assert_allclose(ber[is_typical], exact.ber[is_typical], rtol=0.15)
                compared += is_typical.sum()
    assert compared >= 12 * 20 * len(methods)


def test_the_calculator_gives_a_number_at_every_corner(draw):
    for n_rx, n_tx, snr_db, modulation in product([4, 256], [2, 256], [-5, 30], MODULATIONS):
        drawing = draw("calculator", n_rx=n_rx, n_tx=n_tx, snr_db=snr_db, modulation=modulation)
        (_, ber), (_, ami) = (series(panel, "MMSE recursion") for panel in drawing["panels"])
        assert ((ber >= 0) & (ber <= 0.5) & (ami >= 0) & (ami <= 1)).all()
        assert [verdict["outcome"] for verdict in drawing["verdicts"]] == ["unconfirmed"]  # nothing was measured
        words = " ".join(np.ravel(drawing["table"]))
        assert not re.search("below below|NaN|Infinity|undefined", words)
        assert all(float(rate) <= 0.5 for rate in re.findall(r"0\.\d+", words))


@pytest.mark.parametrize(("load", "snr_db"), [(0.5, 4), (1, 8), (1.88, 12), (1.9, 12), (2.5, 16)])
def test_the_exit_chart_has_the_fixed_points_of_the_library(draw, load, snr_db):
    (panel,), exact = draw("exit", load=load, snr_db=snr_db)["panels"], efaa.fixed_points(load, snr_db)
    dots = [one for one in panel["series"] if one.get("dots")]
    assert [dot["x"][0] for dot in dots] == pytest.approx(exact.ami.values, abs=1e-3)
    assert [not dot["hollow"] for dot in dots] == exact.stable.values.tolist()
    assert series(panel, "the detector's path")[1][-1] == pytest.approx(exact.ami[0].item(), abs=1e-3)


def test_the_exit_chart_counts_as_the_library_does_across_its_sliders(run):
    """The finer grid runs through the load at which the tunnel closes."""
    settings = [*product(np.arange(50, 251, 20) / 100, range(4, 17, 2)), *product(np.arange(170, 211) / 100, [12, 16])]
    found = run(
        """all => all.map(([load, snr_db]) => efaa.views.exit.draw({ load, snr_db }))
          .map(({ note, panels }) => [note, panels[0].series.filter(({ dots }) => dots).length])""",
        np.array(settings).tolist(),
    )
    loads, snr_db = np.transpose(settings)
    climb = [0 * loads]
    for _ in range(200):
        climb.append(4 / (loads * efaa.symbol_variance(climb[-1], "mmse") + 10 ** (-snr_db / 10)))
    for setting, (note, dots), variances in zip(settings, found, np.transpose(climb)[:, 1:], strict=True):
        assert dots == efaa.fixed_points(*setting).ami.size, setting
        ber = efaa.wrong_probability(variances[-1])
        assert ber < 1e-9 if "below" in note else float(note.split()[-1][:-1]) == pytest.approx(ber, rel=0.05)
        bits = efaa.J(np.sqrt(variances))
        count = re.search(r"iteration (\d+)", note)
        assert bool(count) == (bits[-1] - bits[-2] < 1e-6), setting
        if count:  # the browser's J is good to 1e-4, so an iteration that close to the tolerance may go either way
            fewest, most = (efaa.convergence_iteration(bits, tolerance) for tolerance in (1.02e-3, 0.98e-3))
            assert fewest <= int(count[1]) <= most, setting


@pytest.mark.parametrize("variance", [1, 2.7, 8, 40])
def test_the_views_of_one_llr(draw, variance):
    bits = re.findall(r"\d\.\d+", draw("information", variance=variance)["note"])
    assert list(map(float, bits)) == pytest.approx([efaa.J(variance**0.5), efaa.J_fit(variance**0.5)], abs=1e-4)

    drawing = draw("decisions", variance=variance)
    llr, density = series(drawing["panels"][0], "+1 was sent")
    np.testing.assert_allclose(density, efaa.paper.llr_density(llr, variance, +1))
    assert f"{efaa.wrong_probability(variance):.3g}" in drawing["note"]


@pytest.mark.parametrize(("load", "snr_db"), list(product([0, 1, 2], [0, 2.6, 7, 8])))
def test_the_curves_of_a_coded_link_stay_on_the_axes(draw, load, snr_db):
    (panel,) = draw("coded", load=load, snr_db=snr_db)["panels"]
    low, high = panel["ylim"]
    for label in "detector", "their exchange":
        bits = series(panel, label)[1]
        assert 0 <= low <= bits.min() and bits.max() <= high <= 1


@pytest.mark.parametrize(("iteration", "vector", "snr_db"), [(20, 9, 16), (1, 1, 6), (7, 200, 24)])
def test_the_site_steps_through_the_same_vectors_as_the_chapter(draw, iteration, vector, snr_db):
    beliefs_of = from_chapter("detector", "def detect(", "def lehmer(")["beliefs_of"]
    drawing = draw("beliefs", iteration=iteration, vector=vector, snr_db=snr_db)
    for n, panel in zip((32, 4), drawing["panels"], strict=True):
        expected = beliefs_of(n, snr_db, vector)[:iteration]
        lines = [one["y"] for one in panel["series"] if not one.get("dots")]
        np.testing.assert_allclose(np.transpose(lines), expected, atol=1e-3)  # an oscillation magnifies rounding
        assert f"{n} × {n} has {(expected[-1] < 0.5).sum()} of {2 * n} bits wrong" in drawing["note"]


def test_the_example_merges_two_points_when_its_columns_are_equal(draw):
    assert "2.00 apart" in draw("mixture", gain=1, spread=1)["note"]
    assert "0.00 apart" in draw("mixture", gain=2, spread=1)["note"]
    assert np.ravel(series(draw("mixture", gain=1, spread=1)["panels"][0], "observed y")).tolist() == [2, 0.5]


@pytest.mark.parametrize("load", [0.25, 1, 2])
def test_the_tunnel_of_a_coded_link_opens_at_the_librarys_threshold(draw, load):
    channel, options = efaa.Rayleigh(128, int(128 * load)), {"method": "mmse", "spot_check": False}
    least = efaa.coded_threshold(channel, [[3, 3]], receiver="iterative", **options)
    below, above = (draw("coded", load=load, snr_db=least + offset) for offset in (-0.08, 0.08))
    assert "closed" in below["note"] and "open" in above["note"]
    curve = efaa.exit_curve(channel, least + 0.08, **options).extrinsic[0]
    np.testing.assert_allclose(series(above["panels"][0], "detector")[1][::4], curve, atol=0.005)


def test_the_tunnel_of_a_coded_link_opens_within_a_hundredth_of_a_decibel_at_every_load(run):
    # Here the detector's curve is not interpolated, and the decoder's is followed far beyond its peak.
    from_check = np.linspace(0.01, 4, 800) ** 2
    from_bit = efaa.J_inverse(1 - efaa.J(efaa.J_inverse(1 - efaa.J(np.sqrt(from_check))) / np.sqrt(5))) ** 2
    needed = np.maximum.accumulate(from_bit - 2 * from_check)
    loads = np.arange(21) / 10
    noise = 4 / needed - loads[:, None] * efaa.symbol_variance(needed + 3 * from_check, "mmse")
    thresholds = -10 * np.log10(noise.min(axis=1))
    assert thresholds[0] == pytest.approx(efaa.coded_threshold([[1]], [[3, 3]], spot_check=False), abs=0.003)

    notes = "all => all.map(([load, snr_db]) => efaa.views.coded.draw({ load, snr_db }).note)"
    for offset in -0.01, 0.01:
        found = run(notes, np.c_[loads, thresholds + offset].tolist())
        assert ["closed" in note for note in found] == [offset < 0] * len(loads)


def test_a_tunnel_that_is_barely_open_is_not_called_closed(run):
    narrowest = run(
        """() => {
          const note = (snr_db) => efaa.views.coded.draw({ load: 1, snr_db }).note;
          let [low, high] = [2, 3];
          for (let k = 0; k < 30; k++) {
            const middle = (low + high) / 2;
            [low, high] = note(middle).includes("closed") ? [middle, high] : [low, middle];
          }
          return note(high);
        }"""
    )
    assert narrowest == "The tunnel is open, and takes more than 300 rounds."


def test_the_snrs_at_which_blocks_fail_are_right_across_the_sliders(draw):
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    received = np.linspace(-45, 40, 8501)
    snr = 10 ** (received[:, None] / 10)
    density = 1 - np.logaddexp(0, -2 * snr - 2 * np.sqrt(snr) * z) / np.log(2)
    mean = np.average(density, axis=1, weights=weights)
    variance = np.average((density - mean[:, None]) ** 2, axis=1, weights=weights) + 1e-30
    for antennas, length, rate in product([1, 3, 64], [100, 4000], [0.25, 0.5, 0.75, 0.9]):
        steady = stats.norm.sf((mean - rate) / np.sqrt(variance / length))
        fades = 10 * np.log10(stats.gamma(antennas, scale=1 / antennas).ppf((np.arange(4000) + 0.5) / 4000))
        exact = [
            brentq(
                lambda db, *given: np.interp(db + given[0], received, given[1]).mean() - 0.1, -10, 30, (gains, steady)
            )
            for gains in (fades, 0)
        ]
        note = draw("blocks", antennas=antennas, length=length, rate=rate)["note"]
        assert list(map(float, re.findall(r"(\S+) dB", note))) == pytest.approx(exact, abs=0.06), (
            antennas,
            length,
            rate,
        )


@pytest.mark.filterwarnings("ignore::efaa.ValidityWarning")  # the far ends of these curves rest on few draws
@pytest.mark.parametrize(("antennas", "length", "rate"), [(1, 100, 0.25), (2, 200, 0.5), (64, 4000, 0.9)])
def test_the_blocks_of_one_user_fail_as_the_library_says(draw, antennas, length, rate):
    drawing = draw("blocks", antennas=antennas, length=length, rate=rate)
    fading, options = efaa.Rayleigh(antennas, 1), {"code": rate, "spot_check": False}
    cases = {"no fading": ([[1]], length), "one fade": (fading, length), "one fade, endless code": (fading, 10**12)}
    for label, (channel, bits) in cases.items():
        snr_db, bler = (values[::4] for values in series(drawing["panels"][0], label))
        np.testing.assert_allclose(bler, efaa.block_error_rate(channel, snr_db, length=bits, **options).bler, atol=0.02)
    needed = [efaa.coded_threshold(channel, bler=0.1, length=length, **options) for channel in (fading, [[1]])]
    assert list(map(float, re.findall(r"(\S+) dB", drawing["note"]))) == pytest.approx(needed, abs=0.2)


CURVES = ["Shannon's limit", "QPSK capacity", "converged", "stopped early"]
CAUSES = ["lost to the constellation", "lost to the detector", "lost to stopping early"]


@pytest.fixture(scope="module")
def plain_curves():
    """Each receiver's four curves as functions of the SNR, from the code that the chapter on capacity shows."""
    names = from_chapter("capacity", "def mmse(", "def qpsk_bits(")

    def detector_bits(load, iterations, snr_db):
        gamma = 0
        for _ in range(iterations):
            gamma = 1 / (load * names["mmse"](gamma) + 10 ** (-snr_db / 10))
        return np.mean(names["qpsk_bits"](gamma))

    def curves(load, iterations):
        limits = [partial(names["capacity"], names[link], load) for link in ("gaussian_bits", "qpsk_bits")]
        successive = load * (np.arange(200) + 0.5) / 200
        return [
            [*limits, partial(detector_bits, load, 300), partial(detector_bits, load, iterations)],
            [*limits, partial(names["area"], load), partial(detector_bits, successive, iterations)],
        ]

    return curves


@pytest.mark.parametrize(("load", "iterations", "rate"), [(0.1, 1, 0.25), (1, 3, 0.75), (1.8, 20, 0.9), (2, 8, 0.5)])
def test_the_losses_are_those_of_the_chapter_and_add_up(draw, plain_curves, load, iterations, rate):
    drawing = draw("capacity", load=load, iterations=iterations, rate=rate)
    first, *sentences = drawing["note"].split("\n")
    shannon = float(re.search(r"(\S+) dB", first)[1])
    for panel, sentence, curves in zip(drawing["panels"], sentences, plain_curves(load, iterations), strict=True):
        for label, curve in zip(CURVES, curves):
            snr_db, bits = (values[::14] for values in series(panel, label))
            np.testing.assert_allclose(bits, list(map(curve, snr_db)), atol=0.003)
        least = [brentq(lambda db, curve=curve: curve(db) - 2 * rate, -10, 30, xtol=1e-3) for curve in curves]
        np.testing.assert_allclose([series(panel, cause)[0] for cause in CAUSES], list(pairwise(least)), atol=0.02)
        losses = list(map(float, re.findall(r"(\S+) dB", sentence)))
        assert [shannon, *losses] == pytest.approx([least[0], *np.diff(least)], abs=0.02)
        assert shannon + sum(losses) == pytest.approx(float(panel["title"].split()[-2]), abs=0.021)


def test_each_threshold_of_the_capacity_view_is_right_across_its_sliders(run, plain_curves):
    settings = list(product([0.1, 0.6, 1.2, 1.7, 2.4, 3.2, 4], [1, 4, 20], [0.25, 0.6, 0.9]))
    found = run(
        """all => all.map(([load, iterations, rate]) => efaa.views.capacity.draw({ load, iterations, rate }).panels
          .map(({ series }) => series.filter(({ thick }) => thick).flatMap(({ x }, k) => (k ? [x[1]] : x))))""",
        list(map(list, settings)),
    )
    for (load, iterations, rate), panels in zip(settings, found, strict=True):
        for thresholds, curves in zip(panels, plain_curves(load, iterations), strict=True):
            for label, least, curve in zip(CURVES, thresholds, curves, strict=True):
                case = (load, iterations, rate, label, least)
                if least > 60:
                    assert curve(60) < 2 * rate, case
                else:  # just above a floor the curve is so flat that we compare its height
                    assert curve(least - 0.02) - 2e-4 < 2 * rate < curve(least + 0.02) + 2e-4, case


@pytest.mark.parametrize(("load", "iterations", "rate"), [(0.5, 1, 0.5), (1, 3, 0.75), (2, 5, 0.25)])
def test_each_receiver_needs_the_librarys_threshold(draw, load, iterations, rate):
    drawing = draw("capacity", load=load, iterations=iterations, rate=rate)
    channel = efaa.Rayleigh(256, int(256 * load))
    options = {"method": "mmse", "iterations": iterations, "draws": 2, "spot_check": False}
    for panel, receiver in zip(drawing["panels"], ("separate", "iterative")):
        least = efaa.coded_threshold(channel, rate, receiver=receiver, **options)
        assert series(panel, "lost to stopping early")[0][1] == pytest.approx(least, abs=0.06)


@pytest.mark.parametrize(("rate", "last", "beyond"), [(0.75, 3.14, 3.24), (0.9, 2.14, 2.24)])
def test_the_iterative_receiver_leaves_the_capacity_at_the_chapters_load(draw, rate, last, beyond):
    notes = [draw("capacity", load=load, iterations=20, rate=rate)["note"] for load in (0.1, 1, last, beyond)]
    assert ["0.00 dB to the detector" in note.split("\n")[2] for note in notes] == [True, True, True, False]


def test_the_capacity_view_keeps_its_order_and_its_words_at_every_corner(draw):
    notes = ""
    for load, iterations, rate in product([0.1, 1.5, 4], [1, 20], [0.25, 0.9]):
        drawing = draw("capacity", load=load, iterations=iterations, rate=rate)
        for panel in drawing["panels"]:
            assert all(np.isfinite([one["x"], one["y"]]).all() for one in panel["series"])
            assert (np.diff([series(panel, label)[1] for label in CURVES], axis=0) < 1e-3).all()
            assert ("no SNR is enough" in panel["title"]) == (series(panel, CAUSES[2])[0][1] > 60)
            notes += drawing["note"] + panel["title"]
    assert "falls short at every SNR" in notes and "stops too early" in notes and not re.search("NaN|Infinity", notes)

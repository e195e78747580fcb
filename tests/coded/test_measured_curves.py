"""EXIT curves and thresholds that are measured from a detector's LLRs, and the capacity that bounds them all."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

import efaa
from efaa import Rayleigh, paper
from efaa._coded.exit_curve import ExitChart
from efaa._coded.source import CodedPrediction
from efaa._link.link import checked_link
from efaa._simulation.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

UNCHECKED = {"method": "mmse", "spot_check": False}
LINEAR = partial(efaa.detect, detector="lmmse")


def without_priors(h, y, noise_variance):
    return LINEAR(h, y, noise_variance)


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr("efaa._coded.exit_curve.BITS", 2**16)


def log_det(h, snr_db, modulation):
    """Shannon's limit in real form, for each bit that is sent."""
    symbols, noise_variance = efaa.constellation(modulation), efaa.noise_variance(h, snr_db)
    forms = [np.block([[a.real, -a.imag], [a.imag, a.real]])[:, : symbols.dimensions * a.shape[1]] for a in h]
    gains = [np.eye(a.shape[1]) + a.T @ a / symbols.dimensions / (noise_variance / 2) for a in forms]
    return np.mean([np.linalg.slogdet(g)[1] / np.log(4) / (len(g) * symbols.depth) for g in gains])


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("size", [(1, 1), (2, 5), (6, 3)])
def test_the_capacity_is_the_log_det(size, modulation):
    h = 7 * Rayleigh(*size, 0.5).draw(5)
    found = efaa.exit_curve(h, [-5, 4], modulation=modulation, spot_check=False).capacity
    np.testing.assert_allclose(found, [log_det(h, snr_db, modulation) for snr_db in (-5, 4)], rtol=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_no_threshold_or_rate_beats_the_capacity(seed):
    rng = np.random.default_rng(seed)
    h = Rayleigh(*rng.integers(1, 9, 2), rng.choice([0, 0.6, 0.99])).draw(rng.integers(1, 4), rng)
    receiver, (code, rate) = rng.choice(["separate", "iterative"]), [(0.1, 0.1), (0.4, 0.4), ([[3, 3]], 0.5)][seed % 3]
    options = {"method": rng.choice(["efaa", "mmse", "ep"]), "modulation": rng.choice(["bpsk", "qpsk"])}
    with warnings.catch_warnings(action="ignore"):
        curve = efaa.exit_curve(h, 3, spot_check=False, **options)
        assert curve.rate_separate <= curve.rate_iterative + 1e-12 <= log_det(h, 3, options["modulation"]) + 1e-9
        try:
            snr_db = efaa.coded_threshold(h, code, receiver=receiver, spot_check=False, **options)
        except ValueError as error:
            assert "unreachable" in str(error) and h.shape[2] > h.shape[1] / 2
        else:
            assert log_det(h, snr_db, options["modulation"]) >= rate


def test_a_prediction_below_shannons_limit_is_raised_to_it_and_doubted():
    with pytest.warns(efaa.ValidityWarning, match="below Shannon's limit"):
        assert efaa.coded_threshold(np.ones((32, 8)), 0.5, **UNCHECKED) == pytest.approx(
            10 * np.log10(255 / 8), abs=0.01
        )
    with pytest.warns(efaa.ValidityWarning, match="above the capacity"):
        assert efaa.exit_curve(np.ones((32, 8)), 3, **UNCHECKED).doubtful


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "load", "slack_db"), [(0.25, 6, 0.03), (0.5, 4, 0.06), (0.75, 3, 0.12)])
def test_successive_decoding_needs_the_area_for_erasure_priors(monkeypatch, rate, load, slack_db):
    """State evolution, where a share of the symbols is known. At rate 3/4 the curve jumps."""
    monkeypatch.setattr(CodedPrediction, "matched_rate", lambda *_: 0)
    unknown, grid = (np.arange(400) + 0.5) / 400, np.linspace(0, 12, 600) ** 2
    left = efaa.symbol_variance(grid, "mmse")

    def area(snr_db):
        v = np.zeros(400)
        for _ in range(100):
            v = 4 / (load * unknown * np.interp(v, grid, left) + 10 ** (-snr_db / 10))
        return paper.llr_information(v).mean()

    found = efaa.coded_threshold(Rayleigh(160, 160 * load), rate, receiver="iterative", iterations=100, **UNCHECKED)
    assert found == pytest.approx(brentq(lambda snr_db: area(snr_db) - rate, -3, 15, xtol=0.005), abs=slack_db)


def area_by_quadrature(load, snr_db):
    """The area under both curves in a large system's chart of mean squared errors, for each bit of QPSK."""
    snr = 10 ** (snr_db / 10)

    def lower(gamma):
        return min(efaa.symbol_variance(4 * gamma, "mmse"), (1 / gamma - 1 / snr) / load)

    return quad(lower, 0, snr, limit=200, epsabs=1e-5)[0] / np.log(4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "load", "slack_db"), [(0.25, 6, 0.03), (0.5, 4, 0.06), (0.5, 5.5, 0.12), (0.5, 6, 0.12), (0.75, 3, 0.12)]
)
def test_an_ideal_code_needs_the_area_in_the_chart_of_mean_squared_errors(rate, load, slack_db):
    """In the last three cases, successive decoding needs 0.8 dB more, or far more."""
    found = efaa.coded_threshold(Rayleigh(160, int(160 * load)), rate, receiver="iterative", **UNCHECKED)
    expected = brentq(lambda snr_db: area_by_quadrature(load, snr_db) - rate, -3, 15, xtol=0.005)
    assert found == pytest.approx(expected, abs=slack_db)


@pytest.mark.parametrize("method", ["mmse", "ep"])
@pytest.mark.parametrize(("modulation", "streams", "snr_db"), [("qpsk", 72, 9.4), ("bpsk", 144, 6.4)])
def test_a_matched_code_beats_successive_decoding_where_the_curve_jumps(method, modulation, streams, snr_db):
    """BPSK on twice the streams, at half the power, is the same system in real form."""
    options = {"method": method, "modulation": modulation, "draws": 2, "spot_check": False}
    matched, successive = (
        efaa.exit_curve(Rayleigh(24, streams), snr_db, iterations=each, **options).squeeze() for each in (20, 19)
    )
    assert successive.rate_iterative + 0.008 < matched.rate_iterative < matched.capacity
    assert matched.rate_iterative == pytest.approx(area_by_quadrature(3, 9.4), abs=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_the_area_for_expectation_propagation_obeys_shannons_limit_without_a_cap(seed):
    rng = np.random.default_rng(seed)
    h = Rayleigh(*rng.integers(1, 9, 2), rng.choice([0, 0.6, 0.99])).draw(2, rng)
    h = h * rng.lognormal(size=h.shape[2])
    formula = CodedPrediction(checked_link(h, "qpsk"), Settings(method="ep"))
    for snr_db in -20, 0, 15:
        assert 0 < formula.matched_rate(snr_db) <= min(log_det(h, snr_db, "qpsk") * 1.001, 1.001)


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    ("options", "gains"),
    [
        ({"detector": "bp"}, True),
        ({"method": "ep"}, True),
        ({"method": "efaa"}, False),
        ({"iterations": 3}, False),
        ({"detector": "lmmse"}, False),
        ({"detector": "bp", "pilots": 4}, False),
        ({"detector": "bp", "modulation": "16qam"}, False),
    ],
)
def test_only_a_detector_that_the_recursion_describes_gains_from_a_matched_code(monkeypatch, options, gains):
    monkeypatch.setattr(CodedPrediction, "matched_rate", lambda *_: 10)
    link = checked_link(Rayleigh(4, 2), options.pop("modulation", "qpsk"))
    chart = ExitChart(replace(link, pilots=options.pop("pilots", None)), Settings(draws=4, **options))
    assert (chart.iterative_rate(chart.measured, 0) > 1) == gains


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_llrs_are_taken_at_their_word(factor):
    def density(z):
        return norm.pdf(z) * (1 - np.logaddexp(0, -factor * (4 + 8**0.5 * z)) / np.log(2))

    with pytest.warns(UserWarning, match="takes no prior, so its curve is level"):
        curve = efaa.exit_curve([[1]], 10 * np.log10(2), detector=lambda *link: factor * without_priors(*link))
    np.testing.assert_allclose(curve.extrinsic, quad(density, -9, 9)[0], atol=0.008)


@pytest.mark.usefixtures("short_runs")
def test_a_measured_curve_agrees_with_the_prediction_by_name_or_as_a_function():
    def needs_priors(h, y, noise_variance, prior):
        return LINEAR(h, y, noise_variance, prior=prior)

    link = {"channel": Rayleigh(8, 6).draw(40), "snr_db": 2}
    by_name, by_function = (efaa.exit_curve(detector=each, **link) for each in ("lmmse", needs_priors))
    predicted = efaa.exit_curve(iterations=1, spot_check=False, **link)
    for name in "extrinsic", "rate_iterative":
        np.testing.assert_allclose(by_function[name], by_name[name], atol=1e-6)
        np.testing.assert_allclose(by_name[name], predicted[name], atol=0.02)
    assert by_function.detector_name == "needs_priors" and "method" not in by_name.attrs


@pytest.mark.slow
@pytest.mark.parametrize("code", [0.5, [[3, 3]]])
@pytest.mark.parametrize("receiver", ["separate", "iterative"])
def test_a_measured_threshold_agrees_with_the_prediction(code, receiver):
    link = {"channel": Rayleigh(16, 12), "code": code, "receiver": receiver}
    assert efaa.coded_threshold(detector="bp", **link) == pytest.approx(
        efaa.coded_threshold(**link, **UNCHECKED), abs=0.2
    )


@pytest.mark.usefixtures("short_runs")
def test_a_function_takes_priors_for_qam():
    """With its other bit known, a Gray-mapped level has only one rival, and so gives more information."""
    symbols = efaa.constellation("16qam")

    def demapper(h, y, noise_variance, prior=None):
        x = y / h[:, 0]
        likelihood = np.exp(
            -((np.hstack([x.real, x.imag])[..., None] - symbols.amplitude * symbols.levels) ** 2) / noise_variance
        )
        prior = np.zeros((len(y), 2, 2)) if prior is None else prior.reshape(-1, 2, 2).clip(-30, 30)
        weights = likelihood * np.exp(prior @ symbols.labels.T) + 1e-300
        return (np.log(weights @ symbols.labels) - np.log(weights @ ~symbols.labels) - prior).reshape(-1, 4)

    curve = efaa.exit_curve([[1]], 2, modulation="16qam", detector=demapper).extrinsic[0]
    ami = efaa.predict([[1]], 2, modulation="16qam", method="ep").ami[0, -1].item()
    assert curve[0] == pytest.approx(ami, abs=0.02) and curve[-1] > curve[0] + 0.02


@pytest.mark.usefixtures("short_runs")
def test_a_function_that_returns_its_priors_is_doubted():
    def posterior(h, y, noise_variance, prior=0):
        return without_priors(h, y, noise_variance)[:, -1] + prior

    with pytest.warns(efaa.ValidityWarning, match="detector posterior repeat .* of their own priors"):
        efaa.exit_curve([[1]], 0, detector=posterior)


@pytest.mark.slow
def with_a_prior_that_cannot_be_named(h, y, noise_variance, prior=None, /):
    return without_priors(h, y, noise_variance)


@pytest.mark.parametrize("detector", ["zf", without_priors, with_a_prior_that_cannot_be_named])
def test_a_detector_without_priors_serves_the_separate_receiver(detector):
    assert efaa.coded_threshold([[1]], 0.5, detector=detector) == pytest.approx(0.187, abs=0.08)
    with pytest.raises(ValueError, match="takes no prior, so it cannot take turns"):
        efaa.coded_threshold([[1]], 0.5, detector=detector, receiver="iterative")


def test_a_measurement_that_is_too_rough_says_so(monkeypatch):
    monkeypatch.setattr("efaa._coded.exit_curve.BITS", 2000)
    with pytest.warns(UserWarning, match="is rough: the information may be off"):
        efaa.coded_threshold([[1]], 0.5, detector="lmmse", receiver="iterative")


@pytest.mark.usefixtures("short_runs")
def test_a_function_that_is_wrong_is_refused_or_never_good_enough():
    with pytest.raises(ValueError, match="sign is reversed"):
        efaa.coded_threshold([[1]], 0.5, detector=lambda *link: -without_priors(*link))
    with pytest.raises(ValueError, match="Half of the long blocks fail .* unreachable"):
        efaa.coded_threshold([[1]], 0.6, detector=lambda *link: without_priors(*link) * [1, 0])


def test_hard_decisions_need_the_snr_of_a_binary_symmetric_channel():
    """Half a bit gets through where 11% of the decisions are wrong."""
    found = efaa.coded_threshold([[1]], 0.5, detector=lambda *link: 0.1 * np.sign(without_priors(*link)))
    assert found == pytest.approx(20 * np.log10(norm.isf(0.11)), abs=0.1)


@pytest.mark.usefixtures("short_runs")
def test_the_command_measures_a_detector(cli):
    warnings.simplefilter("ignore")
    printed = cli("design --antennas 4x2 --rate 1/2 --detector zf")
    assert "measured with zf" in printed.out and "iterative" not in printed.out and "takes no prior" in printed.err

"""The paper's functions against independent values, and the tuned paths against the paper's functions."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import efaa
from efaa import paper

ALGORITHMS = {"bpsk": paper.algorithm_1, "qpsk": paper.algorithm_2}
H = np.array([[0.8 + 0.3j, -0.5 + 1.1j], [-0.2 - 0.9j, 0.6 + 0.4j], [1.2 - 0.1j, 0.3 - 0.7j]])


def expectation(function, sigma):
    """E function(L) for a consistent Gaussian LLR, by high-precision quadrature."""
    with mp.workdps(30):
        mean = mp.mpf(sigma) ** 2 / 2
        scale = mp.exp(mean / 4)  # quad's tolerance is absolute
        points = sorted({-mp.inf, -40, -10, -3, 0, 3, 10, 40, mean - 5 * sigma, mean, mean + 5 * sigma, mp.inf})
        return float(mp.quad(lambda L: scale * function(L) * mp.npdf(L, mean, sigma), points) / scale)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 1, 1.6363, 3, 6, 10, 15])
def test_j_matches_quadrature(sigma):
    assert efaa.J(sigma) == pytest.approx(1 - expectation(lambda L: mp.log1p(mp.exp(-L)) / mp.ln2, sigma), abs=1e-10)


@pytest.mark.parametrize("sigma", [0.05, 1, 4, 12, 40])
def test_mmse_keeps_its_relative_accuracy(sigma):
    truth = expectation(lambda L: 2 / (1 + mp.exp(L)), sigma)
    assert efaa.symbol_variance(sigma**2, "mmse") == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize("variance", [0, 1e-6, 1, 50, 1800, 5000])
def test_decision_probabilities_reach_far_into_the_tail(variance):
    with mp.workdps(40):
        wrong = float(mp.ncdf(-mp.sqrt(variance) / 2))
    assert efaa.wrong_probability(variance) == pytest.approx(wrong, rel=1e-12, abs=0)
    assert efaa.right_probability(variance) == pytest.approx(1 - wrong, rel=1e-14)
    assert efaa.symbol_variance(variance) == pytest.approx(4 * wrong * (1 - wrong), rel=1e-12, abs=0)


@pytest.mark.parametrize(("modulation", "count"), [("16qam", 4), ("64qam", 8), ("256qam", 16)])
@pytest.mark.parametrize("snr", [0.5, 10, 100])
def test_qam_mmse_matches_quadrature(modulation, count, snr):
    levels = np.arange(1 - count, count, 2) / np.sqrt((count**2 - 1) / 3)

    def squared_error(y):
        density = stats.norm.pdf(y, levels, snr**-0.5) / count + 1e-300
        return density @ (levels - density @ levels / density.sum()) ** 2

    truth = integrate.quad(squared_error, -14, 14, points=np.linspace(-2, 2, 17), limit=200)[0]
    assert efaa.symbol_variance(4 * snr, "mmse", modulation=modulation) == pytest.approx(truth, rel=1e-7)


def test_j_rises_and_its_inverse_undoes_it():
    sigma = np.sort(np.random.default_rng(0).uniform(0, 10, 500))
    assert (np.diff(efaa.J(sigma)) > 0).all()
    np.testing.assert_allclose(efaa.J_inverse(efaa.J(sigma)), sigma, atol=1e-8, rtol=0)


def test_the_inverse_of_j_keeps_its_relative_accuracy_for_little_information():
    sigma = np.geomspace(1e-40, 5, 200)
    np.testing.assert_allclose(efaa.J_inverse(efaa.J(sigma)), sigma, rtol=1e-12)


@pytest.mark.parametrize("name", ["BPSK", "4-QAM", "QAM_16", "64 qam", "qam256"])
def test_a_modulation_is_spelt_as_in_the_library(name):
    plain = efaa.constellation(name).name
    assert paper.symbol_variance(9, "MMSE", modulation=name) == paper.symbol_variance(9, "mmse", modulation=plain)


def test_the_ends():
    assert efaa.J([0, np.inf]).tolist() == efaa.J_fit([0, np.inf]).tolist() == [0, 1]
    assert efaa.J_inverse([0, 1]).tolist() == efaa.J_fit_inverse([0, 1]).tolist() == [0, np.inf]


def test_the_fits_are_close_to_the_integral():
    sigma = np.linspace(0, 6, 500)
    np.testing.assert_allclose(efaa.J_fit(sigma), efaa.J(sigma), atol=1e-3)
    np.testing.assert_allclose(efaa.J(efaa.J_fit_inverse(efaa.J(sigma))), efaa.J(sigma), atol=3e-3)


@pytest.mark.parametrize(
    "function", [efaa.J, efaa.J_inverse, efaa.J_fit, efaa.J_fit_inverse, efaa.wrong_probability, efaa.symbol_variance]
)
@pytest.mark.parametrize("value", [-1, np.nan, "1", 1j, [[1], [1, 2]]])
def test_bad_values_are_refused(function, value):
    with pytest.raises((ValueError, TypeError), match="must"):
        function(value)


@pytest.mark.parametrize("variance", [0.01, 1, 8, 60])
def test_j_and_the_decisions_follow_from_the_density(variance):
    llr = np.linspace(-1, 1, 4001) * (variance / 2 + 60 * variance**0.5)  # far enough for the density to underflow
    plus, minus = (paper.llr_density(llr, variance, symbol) for symbol in (1, -1))
    np.testing.assert_allclose(minus, stats.norm.pdf(llr, -variance / 2, variance**0.5), rtol=1e-9, atol=1e-300)
    assert paper.mutual_information(llr, plus, minus) == pytest.approx(paper.llr_information(variance), abs=1e-10)
    wrong, _ = integrate.quad(paper.llr_density, -np.inf, 0, args=(variance, 1))
    assert paper.wrong_probability(variance) == pytest.approx(wrong, rel=1e-6)


def test_densities_that_half_overlap_carry_half_a_bit():
    llr = np.linspace(-2, 2, 40_001)
    plus, minus = stats.uniform.pdf(llr, -0.5, 2), stats.uniform.pdf(llr, -1.5, 2)
    assert paper.mutual_information(llr, plus, minus) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("modulation", "ami"),
    [("bpsk", [0.943806, 0.971636, 0.972999, 0.973068]), ("qpsk", [0.626424, 0.726710, 0.750371, 0.756467])],
)
def test_the_algorithms_give_the_values_of_an_independent_implementation(modulation, ami):
    found = ALGORITHMS[modulation](H, efaa.noise_variance(H, 5), iterations=4)
    np.testing.assert_allclose(found, ami, atol=1e-6, rtol=0)


def check_predict_against_the_paper(h, snr_db, modulation, j):
    plain = ALGORITHMS[modulation](h, efaa.noise_variance(h, snr_db), iterations=8, j=j)
    tuned = efaa.predict(h, snr_db, iterations=8, modulation=modulation, method="efaa", j=j, spot_check=False)
    np.testing.assert_allclose(tuned.ami[0], plain, atol=1e-7, rtol=0)


@pytest.mark.parametrize("j", ["exact", "fit"])
@pytest.mark.parametrize("modulation", ALGORITHMS)
class TestPredictFollowsTheAlgorithms:
    @pytest.mark.parametrize("seed", range(4))
    def test_on_random_channels(self, modulation, j, seed):
        rng = np.random.default_rng(seed)
        h = efaa.Rayleigh(*rng.integers(1, 40, 2)).draw(1, rng)[0]
        check_predict_against_the_paper(h, rng.uniform(-5, 15), modulation, j)

    def test_on_awkward_channels(self, modulation, j, awkward_channel):
        check_predict_against_the_paper(awkward_channel, 6, modulation, j)


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 6), ("16qam", 14)])
def test_the_mmse_recursion_is_the_papers_loop_with_another_variance(modulation, snr_db):
    def variance_left(llr_variance):
        return paper.symbol_variance(llr_variance, "mmse", modulation=modulation)

    a, row_variance = efaa.real_form(H) / np.sqrt(2), efaa.noise_variance(H, snr_db) / 2
    plain = [variances.llr for variances in paper.edge_variances(a, row_variance, variance_left=variance_left)]
    np.testing.assert_allclose(efaa.predict_edges(H, snr_db, method="mmse", modulation=modulation).var_L, plain, 1e-7)


def test_a_dominant_edge_hides_no_other():
    assert paper.psi_variance(np.array([[1e30], [1.0], [2.0]]))[0, 0] == 3


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (paper.algorithm_1, ([1, 2], 1), "matrix must be one"),
        (paper.algorithm_1, (efaa.Rayleigh(2, 2), 1), "matrix must be one"),
        (paper.algorithm_2, (np.ones((2, 2, 2)), 1), "matrix must be one"),
        (paper.algorithm_2, ([[np.nan]], 1), "finite"),
        (paper.algorithm_2, ([[1]], 0), "noise_variance must be"),
        (paper.algorithm_2, ([[0]], 1), "not all zero"),
        (paper.algorithm_2, ([["1"]], 1), "matrix must be one"),
        (paper.algorithm_2, ([[1]], [1, 2]), "noise_variance must be"),
        (paper.algorithm_2, ([[1]], np.inf), "noise_variance must be"),
        (lambda: paper.algorithm_1([[1]], 1, iterations=0), (), "iterations must be"),
        (lambda: paper.algorithm_1([[1]], 1, iterations=2.5), (), "iterations must be"),
        (lambda: paper.symbol_variance(1, modulation="16qam"), (), "use method 'mmse'"),
        (lambda: paper.symbol_variance(1, "mmse", modulation="8psk"), (), "modulation must be"),
        (paper.symbol_variance, (1, "ep"), "method must be"),
        (paper.llr_information, (1, "table"), "j must be"),
        (paper.llr_density, (0, 0, 1), "llr_variance must be"),
        (paper.llr_density, (0, 1, 0), "symbol must be"),
        (paper.mutual_information, ([1, 0], [1, 1], [1, 1]), "ascending"),
        (paper.mutual_information, ([0, 1], [1, 1], [1]), "for each point"),
        (paper.mutual_information, ([0, 1], [1, 1], [0.5, 0.5]), "area of 1"),
        (paper.mutual_information, ([0, 1], [1, 1], [3, -1]), "minus must"),
    ],
)
def test_bad_arguments_are_named(function, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        function(*arguments)


def test_each_public_function_names_its_equation_and_is_the_one_that_efaa_exports():
    for name, function in inspect.getmembers(paper, inspect.isfunction):
        if function.__module__ == paper.__name__ and not name.startswith("_"):
            assert re.search(r"\(\d+\)", function.__doc__.split(">>>")[0]), name
            assert name in paper.__all__ and getattr(efaa, name, function) is function


ALONE = """
import sys
import numpy as np
import scipy.special

before = set(sys.modules)
import paper

added = {name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names
assert added <= {"paper", "numpy", "scipy"}, added
h = np.load("h.npy")
np.save("ami.npy", [paper.algorithm_1(h, 9.0), paper.algorithm_2(h, 9.0), paper.algorithm_2(h, 9.0, j="fit")])
assert "efaa" not in sys.modules
"""


def test_the_file_alone_gives_the_librarys_predictions(tmp_path):
    h = efaa.Rayleigh(32, 32).draw()[0]
    np.save(tmp_path / "h.npy", h)
    shutil.copy(paper.__file__, tmp_path)
    subprocess.run([sys.executable, "-c", ALONE], cwd=tmp_path, check=True)
    snr_db = 10 * np.log10(efaa.noise_variance(h, 0) / 9)
    cases = [("bpsk", "exact"), ("qpsk", "exact"), ("qpsk", "fit")]
    for ami, (modulation, j) in zip(np.load(tmp_path / "ami.npy"), cases, strict=True):
        tuned = efaa.predict(h, snr_db, modulation=modulation, method="efaa", j=j, spot_check=False)
        np.testing.assert_allclose(ami, tuned.ami[0], atol=1e-7, rtol=0)


def test_the_file_stays_short():
    assert len(inspect.getsource(paper).splitlines()) <= 455


def test_the_readmes_program_needs_only_this_file(tmp_path):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    program = readme.split("```python\n")[1].split("```")[0]
    shutil.copy(paper.__file__, tmp_path)
    without_efaa = "import sys; sys.modules['efaa'] = None\n"
    printed = subprocess.check_output([sys.executable, "-c", without_efaa + program], cwd=tmp_path, text=True)
    ami = np.array(printed.strip("[]\n").split(), float)
    limit = efaa.fixed_points(1, 4, method="efaa").ami.item()  # of a large system at that SNR
    assert (np.diff(ami) >= 0).all() and ami[-1] == pytest.approx(limit, abs=0.01)

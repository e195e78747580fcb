"""The Python behind the page's buttons, run here without a browser."""

import json
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pytest
from nbformat.v4 import new_code_cell
from runner import jobs, stand_ins
from runner.curves import Figure
from runner.names import names_in, needed_by_last
from scipy import optimize, special

import efaa
from book._ext.listings import pack, runnable


def run(*sources, originals=None):
    """What the last of some listings prints, and its outcome."""
    printed = []
    outcome = jobs.run({"sources": sources, "originals": originals or sources}, efaa, printed.append)
    return "".join(printed), json.loads(json.dumps(outcome, allow_nan=False))


@pytest.mark.parametrize(
    ("listings", "needed"),
    [
        (["a = 1", "b = 2", "a"], [0]),
        (["a = 1", "a = 2", "a"], [1]),
        (["a = 1", "b = a", "c = 3", "b"], [0, 1]),
        (["a = 1", "a = 2\nprint(a)"], []),
        (["a = 1", "a = a + 1"], [0]),
        (["a = 1", "for a in range(2): print(a)"], []),
        (["a = 1", "a = [a for _ in range(2)]"], [0]),
        (["a = 1", "def f(a): return a"], []),
        (["a = 1", "class C:\n    b = a"], [0]),
        (["a = 1", "def f(): return lambda: a"], [0]),
        (["rng = make()", "rng.random()", "rng.random()"], [0, 1]),
        (["rng = make()\ndef f(): rng.random()", "f()", "rng.random()"], [0, 1]),
        (["a = 1\ndef f(): return a\ndef g(): return f()", "a = 2", "g()"], [0, 1]),
        (["from m import f, g\ndef h(): pass", "f(g(h()))", "f(g(h()))"], [0]),
        (["def f(): pass", "f = []", "f.append(1)", "f"], [1, 2]),
    ],
)
def test_a_listing_needs_what_defined_or_may_have_changed_its_names(listings, needed):
    assert needed_by_last(list(map(names_in, listings))) == needed


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["a = np.ones(2)", "paper.J(a)"], [0, 1]),
        (["a = efaa.Rayleigh(2, 2)", "b = a", "b", "a = 1", "a"], [3, 4]),
        (["def f(): return efaa.predict", "f()"], []),
        (["import efaa\nfrom efaa import paper\nimport itertools, numpy.linalg"], [0]),
        (["from efaa import predict", "import matplotlib.pyplot", "from scipy.optimize import linprog"], []),
        (["from scipy.special import erf, softmax", "erf", "from scipy.special import erf", "erf"], [2, 3]),
        (["a = 1", "# hide-input\na = 2", "a"], [0]),
        (["rng = a = 1", "# hide-input\nrng.random(a)", "a", "rng.random()"], [0, 2]),
        (["# hide-cell\nimport numpy as np", "# hide-cell solution\nnp"], [1]),
    ],
)
def test_a_listing_gets_a_button_only_if_the_page_has_all_that_it_needs(cells, expected):
    tags = [source.split("\n")[0].split()[1:] if source.startswith("#") else [] for source in cells]
    cells = [new_code_cell(source, metadata={"tags": own}) for source, own in zip(cells, tags)]
    assert list(map(cells.index, runnable(cells))) == expected


def test_earlier_listings_run_unseen_and_only_if_needed():
    printed, outcome = run("a = 6\nprint('hidden')\nplot([1], [1])", "1 / 0", "print(a)\na * 7")
    assert printed == "6\n42\n" and outcome == {"verdict": None}


def test_a_shared_generator_gives_what_it_gives_in_the_chapter():
    rng = np.random.default_rng(0)
    expected = rng.random(3)[2]
    listings = ["rng = np.random.default_rng(0)\nrng.random()", "rng.random()", "rng.random()"]
    assert [run(*listings)[0] for _ in range(2)] == [f"{expected}\n"] * 2


def test_a_run_leaves_no_name_and_no_setting_behind():
    run("import warnings\nleft = 1\nnp.set_printoptions(precision=1)\nwarnings.simplefilter('error')")
    with warnings.catch_warnings():
        assert ("error", None, Warning, None, 0) not in warnings.filters
    assert run("print(np.array([0.125]), 'left' in globals())")[0] == "[0.125] False\n"


def test_a_warning_is_one_plain_line():
    with warnings.catch_warnings(action="default"):
        assert run("x = np.log(0)")[0] == "RuntimeWarning: divide by zero encountered in log\n"


@pytest.mark.parametrize(
    ("listings", "text", "place"),
    [
        (["a = 1\nb = a / 0"], "Line 2: b = a / 0\nZeroDivisionError: division by zero", [0, 2]),
        (["a = 1\nif a\n    pass"], "Line 2: if a\nSyntaxError: expected ':'", [0, 2]),
        (["a = 1\n\nreturn a"], "Line 3: return a\nSyntaxError: 'return' outside function", [0, 3]),
        (["raise SystemExit(3)"], "Line 1: raise SystemExit(3)\nSystemExit: 3", [0, 1]),
        (
            ["def f(v):\n    return np.linalg.inv(v)", "\nf([[0]])"],
            "Line 2: f([[0]])\nLine 2 of an earlier listing: return np.linalg.inv(v)\n"
            "numpy.linalg.LinAlgError: Singular matrix",
            [0, 2],
        ),
    ],
)
def test_an_error_shows_the_readers_lines_and_no_others(listings, text, place):
    assert run(*listings, originals=[""] * len(listings))[1] == {"error": {"text": text, "place": place}}


def test_a_long_error_is_cut():
    assert run("def f():\n    f()\nf()")[1]["error"]["text"].count("Line") == 4
    assert len(run("raise ValueError('x' * 10**6)")[1]["error"]["text"]) < 3000


def test_an_unfinished_edit_stops_only_the_listings_that_need_it():
    assert run("a = (", "2", originals=["a = 1", "2"])[0] == "2\n"
    assert run("a = (", "a", originals=["a = 1", "a"])[1]["error"]["place"] == [0, 1]


@pytest.mark.parametrize("source", ["print('x' * 10**6)", "for _ in range(10**5): print('x', end='')"])
def test_runaway_printing_is_cut_with_a_note(source):
    assert run(source)[0] == "x" * 20_000 + "\n… Only the first 20,000 characters are shown."


def test_the_stand_ins_agree_with_scipy():
    x = np.array([[-np.inf, -3, -1e-300, 0], [0.5, 26, np.inf, np.nan]])
    for name in "erf", "erfc":
        ours, theirs = getattr(stand_ins, name), getattr(special, name)
        np.testing.assert_allclose(ours(x), theirs(x), rtol=1e-13, strict=True)
        assert type(ours(1)) is type(theirs(1)) and ours([]).shape == (0,)
        with pytest.raises(TypeError, match="complex"):
            ours(1j)
    p = np.array([-1, 0, 1e-300, 0.3, 2, 1e300])
    np.testing.assert_allclose(stand_ins.rel_entr(p, p[:, None]), special.rel_entr(p, p[:, None]), rtol=1e-12)


@pytest.mark.parametrize("ends", [(0, 9), (9, 0), (2, 9), (0, 2), (-1, 5)])
@pytest.mark.parametrize("scale", [1, 1e9])
def test_the_stand_in_for_brentq_finds_scipys_root(ends, scale):
    def f(x, root):
        return np.tanh((x - root) / scale)

    problem = (f, *np.multiply(ends, scale), (2 * scale,))
    assert stand_ins.brentq(*problem) == pytest.approx(optimize.brentq(*problem), rel=1e-11)


@pytest.mark.parametrize("f", [np.exp, lambda x: np.nan])
def test_the_stand_in_for_brentq_needs_a_change_of_sign(f):
    with pytest.raises(ValueError, match="different signs"):
        stand_ins.brentq(f, 0, 1)


def test_the_archive_has_the_librarys_paper_and_explains_what_it_lacks(tmp_path):
    pack(tmp_path / "python.zip")
    with zipfile.ZipFile(tmp_path / "python.zip") as archive:
        archive.extractall(tmp_path)
    with open(efaa.paper.__file__, "rb") as file:
        assert (tmp_path / "paper.py").read_bytes() == file.read()

    lacking = {
        "efaa.predict(1)": "efaa.predict",
        "from efaa import simulate": "efaa.simulate",
        "import efaa.notebook": "efaa.notebook",
        "from scipy.special import softmax": "scipy.special.softmax",
        "from scipy.stats import norm": "scipy.stats",
    }
    same = "import efaa.paper\nfrom efaa import paper as again\nprint(again is paper, paper.J(0))\npaper.J = None"
    program = """if True:
        import json, sys
        from runner.jobs import run_in_page
        for source in sys.argv[1:]:
            outcome = run_in_page(json.dumps({"sources": [source], "originals": [source]}), sys.stderr.write)
            print(outcome)
    """
    command = [sys.executable, "-c", program, same, same, *lacking]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == "True 0.0\n" * 2
    for name, outcome in zip(lacking.values(), done.stdout.splitlines()[2:], strict=True):
        _, cause = json.loads(outcome)["error"]["text"].split("\n")
        assert cause.startswith(f"The page has no {name}, only NumPy") and "make lab" in cause


def test_curves_share_their_axes_and_skip_what_is_not_finite():
    source = "plot([1, 2, 3], [0.5, np.nan, 2e-4], label='a', log=True)\nplot([4], [0], ylabel='BER')"
    panel = run(source)[1]["panel"]
    assert [(each["x"], each["y"], each["dots"]) for each in panel["series"]] == [
        ([1, 3], [0.5, 2e-4], False),
        ([4], [0], True),
    ]
    assert panel["xlim"] == [1, 4] and panel["ylim"] == pytest.approx([1e-4, 1]) and panel["ylabel"] == "BER"
    assert run("plot([1], [1e-200], log=True)")[1]["panel"]["ylim"] == pytest.approx([1e-12, 1], abs=0)


@pytest.mark.parametrize("y", [[0, 0], [1e-30, 2e-30], [1e17, 1e17 + 100], [-1e17, -1e17]])
def test_an_axis_is_wide_enough_for_its_ticks(y):
    """plots.js steps from one tick to the next until it is 1e-9 past the end, so a narrower axis would hang it."""
    low, high = run(f"plot([0, 1], {y})")[1]["panel"]["ylim"]
    assert low < min(y) and high > max(y) and high - low > max(1e-6, 1e-4 * abs(high))


@pytest.mark.parametrize(
    ("x", "y", "log", "cause"),
    [
        ([1, 2], [1], False, "one y for each x"),
        ([[1]], [[1]], False, "one y for each x"),
        ([1], np.array([1j]), False, "real numbers"),
        ([1], [np.inf], False, "finite"),
        ([], [], False, "finite"),
        ([1], [2], True, "between 0 and 1"),
        ([1], [-1], True, "between 0 and 1"),
        (range(10_001), range(10_001), False, "10,000 points"),
    ],
)
def test_plot_says_what_it_cannot_draw(x, y, log, cause):
    figure = Figure()
    with pytest.raises(ValueError, match=cause):
        figure.plot(x, y, log=log)
    assert not figure.curves


def test_a_seventh_curve_is_refused_and_six_are_drawn():
    outcome = run("for k in range(7): plot([0, 1], [0, k])")[1]
    assert "up to 6 curves" in outcome["error"]["text"]
    assert len({each["colour"] for each in outcome["panel"]["series"]}) == 6

"""A function's checkpoint resumes quietly if the function is unchanged, and is refused if it was edited."""

import itertools
import runpy
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import efaa
from efaa._simulation.identity import source_digest
from tests.test_promises import LATER_SWEEPS

pytestmark = pytest.mark.filterwarnings("error")

# It fails on vectors that the trial never meets, so its answers there cannot tell the versions apart.
SOURCE = """
import functools
import numpy as np

LIMIT, TABLE, SETTINGS = 2.0, np.array([9.0]), {"limit": 9.0}

def helper(y):
    return abs(y) > 9.1

def make(closed):
    def detector(h, y, noise_variance, given, table, settings=SETTINGS, default=9.2, *, keyword=9.6):
        '''A docstring.'''
        limit = min(LIMIT, table[0], settings["limit"], closed, given[0], default, 9.3, keyword)
        return np.where((abs(y) > limit) | helper(y), -y.real, y.real)
    return detector

detector = functools.partial(make(9.4), given=(9.5,), table=TABLE)
"""
RULE = "np.where(abs(y) > {}, -y.real, y.real)"
OTHER_FORMS = {
    "a lambda": f"detector = dict(\n  a=lambda h, y, v: {RULE.format(9.1)},\n b=1)['a']",
    "under wraps": f"@functools.wraps(np.real)\ndef detector(h, y, v): return {RULE.format(9.1)}",
    "under a decorator": (
        "def logged(f): return functools.wraps(f)(lambda *seen: f(*seen))\n"
        f"@logged\ndef detector(h, y, v): return {RULE.format(9.1)}"
    ),
    "a library's wrapper": (
        f"def rule(y): return {RULE.format(9.1)}\n"
        "rule = np.errstate(all='ignore')(rule)\ndef detector(h, y, v): return rule(y)"
    ),
    "an object": (
        "class Detector:\n def __init__(self, limit): self.limit, self.log = limit, []\n"
        f" def __call__(self, h, y, v): return {RULE.format('self.limit')}\ndetector = Detector(9.1)"
    ),
    "a method": (
        f"class Detector:\n def rule(self, y): return {RULE.format(9.1)}\n"
        " def llr(self, h, y, v): return self.rule(y)\ndetector = Detector().llr"
    ),
    "an object that wraps": (
        "class Compiled:\n def __init__(self, f): self.__wrapped__ = f\n"
        " def __call__(self, *seen): return self.__wrapped__(*seen)\n"
        f"@Compiled\ndef detector(h, y, v): return {RULE.format(9.1)}"
    ),
    "an empty cell": (
        f"def make():\n def detector(h, y, v): return later if y is None else {RULE.format(9.1)}\n"
        " return detector\n later = 1\ndetector = make()"
    ),
}
NUMBERS = itertools.count()


def load(source, folder):
    file = folder / f"detector_{next(NUMBERS)}.py"
    file.write_text(source)
    exec(compile(source, str(file), "exec"), names := {"__name__": "__main__"})
    return names["detector"]


def simulate(detector, path):
    return efaa.simulate([[1]], 10, modulation="bpsk", detector=detector, max_vectors=4096, checkpoint=path)


def run(source, path):
    return simulate(load(source, path.parent), path)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    run(SOURCE, path := tmp_path_factory.mktemp("saved") / "sweep")
    return path


@pytest.fixture
def path(saved, tmp_path):
    return Path(shutil.copy(saved, tmp_path))


EDITS = {
    "a global": ("2.0,", "8.0,"),
    "an operation": ("> limit", ">= limit"),
    "one variable for another": ("(abs(y) > limit)", "(abs(y) > LIMIT)"),
    "an array that is an argument": ("[9.0]", "[8.0]"),
    "a dict that is an argument": (": 9.0", ": 8.0"),
    "a helper": ("9.1", "8.0"),
    "a default": ("9.2", "8.0"),
    "a constant": ("9.3", "8.0"),
    "a closure": ("9.4", "8.0"),
    "a partial's argument": ("9.5", "8.0"),
    "a keyword's default": ("9.6", "8.0"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_refused_and_the_checkpoint_is_left_alone(path, edit):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="code or constants were edited"):
        run(SOURCE.replace(*EDITS[edit]), path)
    assert path.read_bytes() == before


def test_comments_docstrings_blank_lines_and_local_names_change_nothing(path):
    edited = "\n\n" + SOURCE.replace("A docstring.", "Another.").replace("9.1\n", "9.1  # far out\n\n")
    edited = edited.replace("limit =", "most =").replace("> limit", "> most")
    assert run(edited, path).identical(simulate(load(SOURCE, path.parent), None))


@pytest.mark.parametrize("form", OTHER_FORMS)
def test_each_form_of_detector_keeps_its_digest_until_it_is_edited(tmp_path, form):
    source = f"import functools, numpy as np\n{OTHER_FORMS[form]}"
    first, again, edited = (
        source_digest(load(text, tmp_path)) for text in (source, source, source.replace("9.1", "8"))
    )
    assert None not in (first, edited) and first == again != edited


@pytest.mark.parametrize(
    "addition",
    [
        "class Thing: value = 9.1\nthing = Thing()\ndef helper(y): return abs(y) > thing.value",
        "import os\ndef helper(y): return os.environ.get('NEVER_SET') is not None",
        "def helper(y):\n import os\n return False",
        "def helper(y): return y is None and np.load('weights.npy')",
        "def helper(y): return y is None and open('weights.txt')",
        "from numpy import load as read\ndef helper(y): return y is None and read('weights.npy')",
        "calls = 0\ndef helper(y):\n global calls\n calls += 1\n return False",
        "calls = []\ndef helper(y): return bool(calls.append(1))",
        "draw = np.random.default_rng().random\ndef helper(y): return draw() > 1",
    ],
)
def test_what_is_not_watched_does_not_keep_a_detector_from_resuming_quietly(tmp_path, addition):
    detector = load(SOURCE + addition, tmp_path)
    first = simulate(detector, tmp_path / "sweep")
    assert simulate(detector, tmp_path / "sweep").identical(first)
    assert source_digest(detector) == source_digest(load(SOURCE + addition, tmp_path))  # as in a new process


def test_a_function_of_another_module_is_not_watched(tmp_path):
    """So a new version of a library does not end a checkpoint."""
    source = "from {} import dedent as helper\ndef detector(h, y, v): return helper".format
    (tmp_path / "other.py").write_text("def dedent(text): return text")
    detector = load(source("textwrap"), tmp_path)
    before = source_digest(detector)
    detector.__globals__["helper"] = runpy.run_path(tmp_path / "other.py")["dedent"]
    assert source_digest(detector) == before is not None


def test_our_own_detect_is_known_by_its_arguments_and_not_by_its_source(monkeypatch):
    monkeypatch.setattr("inspect.findsource", lambda _: pytest.fail("it would change with each release"))
    assert source_digest(partial(efaa.detect, damping=0.5)) != source_digest(partial(efaa.detect, damping=0.25))


def test_the_digest_is_the_same_on_every_python(tmp_path):
    """Checkpoints of format 4 hold such digests. If this fails, mend the code and leave the value alone."""
    addition = "def helper(y): return f\"{SETTINGS['limit']}\" in [str(each) for each in y]"
    assert source_digest(load(SOURCE + addition, tmp_path))[:16] == "36f5b26af2a3cd49"


@pytest.mark.parametrize(
    "source",
    [
        "def detector(h, y, v, log=[]): return log.append(1) or y.real",
        "class Counting:\n calls = 0\n def __call__(self, h, y, v):\n  self.calls += 1\n  return y.real\n"
        "detector = Counting()",
    ],
)
def test_a_detector_that_changes_its_own_arguments_or_attributes_is_not_taken_for_edited(tmp_path, source):
    detector = load(source, tmp_path)
    first = simulate(detector, tmp_path / "sweep")
    with pytest.warns(UserWarning, match="cannot be proved .* keeps state"):
        assert simulate(detector, tmp_path / "sweep").identical(first)


def test_a_function_without_source_gets_a_warning_and_the_digest_stays(path):
    exec(SOURCE, names := {})
    for _ in "twice", "over":
        with pytest.warns(UserWarning, match="cannot be proved .* has no source") as caught:
            simulate(names["detector"], path)
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="code or constants were edited"):
        run(SOURCE.replace("9.3", "8.0"), path)


@pytest.mark.parametrize("text", ["x = 1\n" * 30, "def broken(:\n" * 30])
def test_a_file_that_no_longer_holds_the_function_is_no_source(tmp_path, text):
    detector = load(SOURCE, tmp_path)
    Path(detector.func.__code__.co_filename).write_text(text)
    assert source_digest(detector) is None


def test_a_checkpoint_of_format_3_warns_once_and_then_knows_the_source(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "stored" / "0.3.0" / "function-checkpoint.npz", tmp_path)
    call, limit, _ = LATER_SWEEPS["function"]
    with pytest.warns(UserWarning, match="cannot be proved .* no record of its source"):
        first = call(**limit, checkpoint=path)
    assert call(**limit, checkpoint=path).identical(first)


def test_a_function_may_call_itself(tmp_path):
    def detector(h, y, noise_variance):
        return np.real(y) if len(y) < 1000 else np.vstack([detector(h, part, 0) for part in np.array_split(y, 2)])

    first, second = (
        efaa.simulate([[1]], 3, modulation="bpsk", detector=detector, checkpoint=tmp_path / "a") for _ in "12"
    )
    assert first.identical(second)

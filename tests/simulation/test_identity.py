"""A function's checkpoint is never resumed in silence by an edited function."""

import numpy as np
import pytest

import efaa

pytestmark = pytest.mark.filterwarnings("error")

# It fails on vectors that the trial never meets, so its answers there cannot tell the versions apart.
SOURCE = """
import numpy as np
from functools import partial

LIMIT, TABLE, SETTINGS = 2.0, np.array([9.0]), {"limit": 9.0}

def helper(y):
    return abs(y) > 9.1

def make(closed):
    def detector(h, y, noise_variance, given, default=9.2):
        '''A docstring.'''
        limit = min(LIMIT, TABLE[0], SETTINGS["limit"], closed, given[0], default, 9.3)
        return np.where((abs(y) > limit) | helper(y), -y.real, y.real)
    return detector

detector = partial(make(9.4), given=(9.5,))
"""


def run(source, path):
    namespace = {}
    exec(source, namespace)
    return efaa.simulate(
        [[1]], 10, modulation="bpsk", detector=namespace["detector"], max_vectors=4096, checkpoint=path
    )


@pytest.fixture
def path(tmp_path):
    run(SOURCE, tmp_path / "sweep")
    return tmp_path / "sweep"


@pytest.mark.parametrize(
    ("old", "new"),
    [("2.0,", "8.0,"), ("> limit", ">= limit"), *((f"9.{k}", "8.0") for k in range(1, 6))],
    ids=["a global", "an operation", "a helper", "a default", "a constant", "a closure", "a partial's argument"],
)
def test_an_edit_is_refused_and_the_checkpoint_is_left_alone(path, old, new):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="code or constants were edited"):
        run(SOURCE.replace(old, new), path)
    assert path.read_bytes() == before


def test_comments_docstrings_and_blank_lines_change_nothing(path):
    edited = "\n\n" + SOURCE.replace("A docstring.", "Another.").replace("9.1\n", "9.1  # far out\n\n")
    assert run(edited, path).identical(run(SOURCE, None))


@pytest.mark.parametrize("old", ["[9.0]", ": 9.0"], ids=["an array", "a dict"])
def test_changed_data_get_a_warning_that_stays(path, old):
    edited = SOURCE.replace(old, old.replace("9", "8"))
    for source in edited, edited, SOURCE:
        with pytest.warns(UserWarning, match="cannot be proved") as caught:
            run(source, path)
        assert caught[0].filename == __file__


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
        "draw = np.random.default_rng().random\ndef helper(y): return draw() > 1",
    ],
)
def test_what_cannot_be_read_gets_a_warning_on_resuming(tmp_path, addition):
    first = run(SOURCE + addition, tmp_path / "sweep")
    with pytest.warns(UserWarning, match="cannot be proved"):
        assert run(SOURCE + addition, tmp_path / "sweep").identical(first)


def test_another_python_gets_a_warning_and_no_refusal(path, monkeypatch):
    monkeypatch.setattr("sys.implementation.cache_tag", "cpython-399")
    with pytest.warns(UserWarning, match="cannot be proved"):
        run(SOURCE.replace("9.3", "8.0"), path)


def test_a_function_may_call_itself(tmp_path):
    def detector(h, y, noise_variance):
        return np.real(y) if len(y) < 1000 else np.vstack([detector(h, part, 0) for part in np.array_split(y, 2)])

    first, second = (
        efaa.simulate([[1]], 3, modulation="bpsk", detector=detector, checkpoint=tmp_path / "a") for _ in "12"
    )
    assert first.identical(second)

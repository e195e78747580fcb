"""A function's checkpoint resumes quickly if the function is unchanged, and is refused if it was edited."""

import json
import shutil
import sys
from functools import partial

import numpy as np
import pytest

import efaa
from efaa._rare.splitting import SplittingTask
from efaa._simulation.identity import digest_of
from efaa._simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")

# Each detector is right unless |y| is above LIMIT. The trial never meets such a vector, so it cannot tell them apart.
PREAMBLE = """
import abc, collections, dataclasses, enum, functools, os, threading, types
import numpy as np

def rule(y, limit):
    return np.where(abs(y) > limit, -y.real, y.real)

def using(limit):
    return lambda h, y, noise_variance: rule(y, limit())
"""
FORMS = {
    "a constant": "detector = lambda h, y, v: rule(y, LIMIT)",
    "a default": "def detector(h, y, v, *, limit=LIMIT): return rule(y, limit)",
    "a partial": "detector = functools.partial(lambda h, y, v, limits: rule(y, limits[0]), limits=[LIMIT])",
    "a dict": "settings = {'limit': LIMIT}\ndetector = using(lambda: settings['limit'])",
    "a set": "names = {'a', 'b', 'c', 'd', 'LIMIT'}\ndetector = using(lambda: float(min(names - {'x', 'y', 'z'})))",
    "an array": "table = np.array([LIMIT])\ndetector = using(table.item)",
    "a namespace": "settings = types.SimpleNamespace(limit=LIMIT)\ndetector = using(lambda: settings.limit)",
    "an enumeration": "class Limit(enum.Enum): high = LIMIT\ndetector = using(lambda: Limit.high.value)",
    "a named tuple": "pair = collections.namedtuple('Pair', 'a b')(0, LIMIT)\ndetector = using(lambda: pair.b)",
    "a cached function": "@functools.cache\ndef limit(): return LIMIT\ndetector = using(limit)",
    "a function's attribute": "def detector(h, y, v): return rule(y, detector.limit)\ndetector.limit = LIMIT",
    "a decorator": "detector = np.errstate(all='ignore')(using(lambda: LIMIT))",
    "a dataclass with slots": """
@dataclasses.dataclass(frozen=True, slots=True)
class Detector:
    limit: float
    def __call__(self, h, y, v): return rule(y, self.limit)
detector = Detector(LIMIT)""",
    "an inherited property, behind a lock": """
class Base(abc.ABC):
    @property
    def limit(self): return LIMIT
class Detector(Base):
    def __init__(self): self.lock = threading.Lock()
    def llr(self, h, y, v):
        with self.lock: return rule(y, self.limit)
detector = Detector().llr""",
    "a table that is made on first use": """
class Detector:
    table = None
    def __call__(self, h, y, v):
        self.table = self.table or [LIMIT]
        return rule(y, self.table[0])
detector = Detector()""",
    "another module": "import my_helpers\ndetector = using(my_helpers.limit)",
    "an import as it runs": "def limit():\n from my_helpers import limit\n return limit()\ndetector = using(limit)",
}
OUTSIDE = {  # no pickle shows these
    "a file": "detector = using(lambda: np.loadtxt(os.environ['WEIGHTS']))",
    "the environment": "detector = using(lambda: float(os.environ['HIGHEST']))",
}
USUAL, HIGHER, LOWER = "1.85", "1.95", "1.8"  # a higher limit mends some failures, and a lower one only adds new ones
VECTORS = 10 * 4096


@pytest.fixture
def load(tmp_path, monkeypatch):
    def detector(source, limit=USUAL):
        (tmp_path / "my_helpers.py").write_text(f"def limit(): return {limit}")
        (tmp_path / "weights.txt").write_text(limit)
        monkeypatch.setenv("WEIGHTS", str(tmp_path / "weights.txt"))
        monkeypatch.setenv("HIGHEST", limit)
        sys.modules.pop("my_helpers", None)
        names = {"__name__": "__main__"}
        exec(PREAMBLE + source.replace("LIMIT", limit), names)
        return names["detector"]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield detector
    sys.modules.pop("my_helpers", None)


@pytest.fixture
def simulate(tmp_path):
    options = {"modulation": "bpsk", "max_vectors": VECTORS, "workers": 1, "checkpoint": tmp_path / "sweep"}
    return partial(efaa.simulate, [[1]], 9.5, **options)


@pytest.fixture
def counted(monkeypatch):
    """The first vector of each piece that is counted."""
    starts, run = [], Simulator.run
    monkeypatch.setattr(Simulator, "run", lambda *a: starts.extend(a[-1]) or run(*a))
    return starts


def check_refused(simulate, detector):
    path = simulate.keywords["checkpoint"]
    before = path.read_bytes()
    with pytest.raises(ValueError, match="before the detector was edited"):
        simulate(detector=detector)
    assert path.read_bytes() == before


@pytest.mark.parametrize("form", FORMS)
def test_an_edit_is_refused_wherever_it_is_made_and_the_same_detector_resumes(load, simulate, counted, form):
    first = simulate(detector=load(FORMS[form]))
    check_refused(simulate, load(FORMS[form], LOWER))
    counted.clear()
    check_refused(simulate, load(FORMS[form], HIGHER))
    assert simulate(detector=load(f"\n# A comment moves each line.\n{FORMS[form]}")).identical(first)
    assert not counted  # neither of those two needed a count


@pytest.mark.parametrize("form", OUTSIDE)
def test_an_edit_that_no_pickle_shows_is_seen_in_the_saved_failures(load, simulate, form):
    first = simulate(detector=load(OUTSIDE[form]))
    check_refused(simulate, load(OUTSIDE[form], HIGHER))
    assert simulate(detector=load(OUTSIDE[form])).identical(first)


@pytest.mark.slow
def test_a_digest_is_the_same_in_another_process_and_folder(tmp_path, python):
    compiled = "import numba\ndetector = using(numba.njit(lambda: LIMIT))"
    lines = [PREAMBLE, "from efaa._simulation.identity import digest_of"]
    for source in *FORMS.values(), compiled, compiled.replace("LIMIT", HIGHER):
        lines += [source.replace("LIMIT", USUAL), "detector(0, np.ones(1), 0)\nprint(digest_of(detector))"]
    digests = []
    for name in "12":  # Python orders a set of strings by its hash seed
        (tmp_path / name).mkdir()
        (tmp_path / name / "my_helpers.py").write_text("def limit(): return 1.7")
        (tmp_path / name / "script.py").write_text("\n".join(lines))
        code = "import runpy; runpy.run_path('script.py', run_name='__main__')"
        digests.append(python(code, cwd=tmp_path / name, PYTHONHASHSEED=name).split())
    assert digests[0] == digests[1] and len(set(digests[0])) == len(FORMS) + 2


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ndetector = using(lambda: calls.append(1) or LIMIT)",
        "rows = (row for row in [])\ndetector = using(lambda: rows and LIMIT)",  # no generator can be pickled
    ],
)
def test_a_detector_that_has_no_steady_digest_is_judged_by_counting_again(load, simulate, source):
    detector = load(source)
    simulate(detector=detector)
    check_refused(simulate, load(source, LOWER))
    with pytest.warns(UserWarning, match="counted again") as caught:
        longer = simulate(detector=detector, max_vectors=2 * VECTORS)
    assert caught[0].filename == __file__
    assert longer.identical(simulate(detector=detector, max_vectors=2 * VECTORS, checkpoint=None))


def test_a_detector_whose_answers_depend_on_its_batch_still_resumes(load, simulate):
    detector = load("detector = lambda h, y, v: rule(y, LIMIT if len(y) > 400 else 9)")
    first = simulate(detector=detector)
    with pytest.warns(UserWarning, match="counted again"):
        assert simulate(detector=detector).identical(first)


def test_a_detector_that_squeezes_its_arrays_resumes(load, simulate):
    detector = load("detector = lambda h, y, v: rule(y.squeeze(), 1.95)[:, None]")
    first = simulate(detector=detector)
    assert 0 < first.errors.item() < 10 and simulate(detector=detector).identical(first)


def test_a_checkpoint_of_format_4_is_counted_again_once(load, simulate, counted):
    source, path = FORMS["a dict"], simulate.keywords["checkpoint"]
    first = simulate(detector=load(source))
    with np.load(path) as archive:
        members = dict(archive)
    header = json.loads(members["header"].item()) | {"format_version": 4, "source": "0123"}
    del header["digest"], header["failed"]
    with open(path, "wb") as file:
        np.savez(file, **members | {"header": json.dumps(header)})

    check_refused(simulate, load(source, HIGHER))
    with pytest.warns(UserWarning, match="counted again"):
        assert simulate(detector=load(source)).identical(first)
    counted.clear()
    assert simulate(detector=load(source)).identical(first) and not counted
    check_refused(simulate, load(source, HIGHER))
    assert not counted  # the failures are now on record


class TestSplitting:
    """At 70 dB no vector of the count fails, or fades as far as the limit."""

    @pytest.fixture
    def split(self, tmp_path):
        options = {"modulation": "bpsk", "relative_error": 0.7, "workers": 1, "checkpoint": tmp_path / "sweep"}
        return partial(efaa.simulate_rare, efaa.Rayleigh(1, 1), 70, **options)

    SOURCE = """
def detector(h, y, v):
    matched = (h[:, 0].conj() * y).real / v
    return np.where(abs(h[:, 0]) < 1e-4 * LIMIT, -matched, matched)"""

    @pytest.fixture
    def runs(self, monkeypatch):
        numbers, run = [], SplittingTask.run
        monkeypatch.setattr(SplittingTask, "run", lambda *a: numbers.extend(a[-1]) or run(*a))
        return numbers

    def test_the_first_run_is_repeated_and_shows_an_edit_that_no_pickle_does(self, load, split, runs):
        source = self.SOURCE.replace("LIMIT", "float(os.environ['HIGHEST'])")
        first = split(detector=load(source))
        runs.clear()
        assert split(detector=load(source)).identical(first) and set(runs) <= {0, 1}  # a worker may run one ahead
        check_refused(split, load(source, "5"))

    def test_with_another_digest_every_run_must_repeat(self, load, split, runs, monkeypatch):
        first, made = split(detector=load(self.SOURCE)), set(runs)
        renamed = load(self.SOURCE + " + 0")
        with monkeypatch.context() as patch:
            run = SplittingTask.run
            patch.setattr(
                SplittingTask, "run", lambda task, s, n: run(task, s, range(99, 100) if max(made) in n else n)
            )
            check_refused(split, renamed)
        with pytest.warns(UserWarning, match="counted again"):
            assert split(detector=renamed).identical(first)

    def test_with_another_digest_the_same_combinations_must_be_suspect(self, load, split, monkeypatch):
        stack = 1 + efaa.Rayleigh(1, 1).draw(16) / 9
        call = partial(efaa.simulate_rare, stack, 11, **split.keywords)
        call(detector=load(self.SOURCE))
        monkeypatch.setattr("efaa._rare.groups.suspects_among", lambda _: [[0]])
        check_refused(call, load(self.SOURCE + " + 0"))


def test_installed_packages_are_known_by_name_and_the_users_modules_are_left_as_they_were(load, monkeypatch):
    import cloudpickle

    before = digest_of(partial(efaa.detect, damping=0.5)), digest_of(np.linalg.pinv), digest_of(shutil.copy)
    for function in efaa.detect, np.linalg.pinv.__wrapped__, shutil.copy:
        monkeypatch.setattr(function, "__doc__", "An upgrade changed it.")
    assert before == (digest_of(partial(efaa.detect, damping=0.5)), digest_of(np.linalg.pinv), digest_of(shutil.copy))
    assert before[0] != digest_of(partial(efaa.detect, damping=0.25))
    assert not cloudpickle.list_registry_pickle_by_value()

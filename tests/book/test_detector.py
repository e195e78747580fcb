"""The detector that runs in the browser, its intervals and its verdicts, against the library."""

import re
from itertools import product

import numpy as np
import pytest
from scipy import stats

import efaa
from efaa._detectors.interface import bit_llrs
from efaa._simulation.tally import Tally
from tests.book.browsing import SCRIPTS

pytestmark = pytest.mark.slow

# The page draws from Math.random. Here a seeded generator (Lehmer's) takes its place.
HELPERS = """
const seeded = (state) => () => (state = (state * 48271) % 2147483647) / 2147483647;
function measured(setting, vectors, seed) {
  const system = efaa.measure.systemOf(setting);
  return efaa.measure.summary(efaa.detector.count(system, seeded(seed), (done) => done < vectors), system.bits);
}
"""


@pytest.fixture
def scripts(tmp_path):
    path = tmp_path / "scripts.html"
    tags = [f'<script src="{script.as_uri()}"></script>' for script in SCRIPTS]
    path.write_text(f'<meta charset="utf-8">{"".join(tags)}<script>{HELPERS}</script>', encoding="utf-8")
    return path


@pytest.fixture
def run(page, scripts):
    page.goto(scripts.as_uri())
    return page.evaluate


def system(n_rx, n_tx, snr_db, modulation="QPSK"):
    return {"n_rx": n_rx, "n_tx": n_tx, "snr_db": snr_db, "modulation": modulation}


def test_the_same_matrices_and_noise_give_the_librarys_llrs_and_errors(tab, scripts):
    tab.open(scripts)
    cases = [(4, 2, -5, "BPSK"), (9, 14, 8, "BPSK"), (16, 16, 7, "QPSK"), (4, 256, 30, "QPSK"), (128, 128, 9, "QPSK")]
    cases += [(12, 5, 14, "16-QAM"), (32, 32, 15, "16-QAM"), (40, 13, 20, "64-QAM"), (256, 2, 30, "64-QAM")]
    for seed, (n_rx, n_tx, snr_db, modulation) in enumerate(cases, start=12345):
        found = tab.run(
            """([setting, seed]) => {
              const system = efaa.measure.systemOf(setting);
              const received = efaa.detector.transmit(system, seeded(seed));
              const steps = efaa.detector.detect(received, system.levels, 20);
              const [slope, precision] = ["slope", "precision"].map((name) => steps.map((step) => [...step[name]]));
              const errors = measured(setting, 1, seed).points.map((point) => point.errors);
              return { ...received, a: [...received.a], y: [...received.y], slope, precision, errors };
            }""",
            [system(n_rx, n_tx, snr_db, modulation), seed],
        )
        symbols = efaa.constellation(modulation)
        a, y = np.reshape(found["a"], (2 * n_rx, -1)) / symbols.amplitude, np.array(found["y"])
        h = a[:n_rx, :n_tx] + 1j * a[n_rx:, :n_tx]
        np.testing.assert_allclose(a, efaa.real_form(h, modulation))
        noise = efaa.noise_variance(efaa.Rayleigh(n_rx, n_tx), snr_db)
        assert 2 * found["noise"] == pytest.approx(noise)

        expected = efaa.detect(h, y[:n_rx] + 1j * y[n_rx:], noise, modulation=modulation)
        slope, precision = (np.array(found[name], float)[..., None] for name in ("slope", "precision"))
        np.testing.assert_allclose(bit_llrs(slope, precision, symbols)[..., 0], expected, rtol=2e-3, atol=2e-3)
        assert found["errors"] == ((expected > 0) != symbols.labels[found["sent"]].ravel()).sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("setting", "vectors"),
    [(system(4, 6, 9, "BPSK"), 30000), (system(32, 32, 8), 1000), (system(16, 8, 19, "64-QAM"), 2500)],
    ids=["bpsk", "qpsk", "64qam"],
)
def test_its_own_channels_give_the_librarys_ber(run, setting, vectors):
    points = run("([setting, vectors]) => measured(setting, vectors, 2024).points", [setting, vectors])
    channel = efaa.Rayleigh(setting["n_rx"], setting["n_tx"])
    options = {"modulation": setting["modulation"], "min_errors": None, "max_vectors": 20 * vectors}
    exact = efaa.simulate(channel, setting["snr_db"], **options).ber[0].values
    ber, low, high = (np.array([point[name] for point in points]) for name in ("ber", "low", "high"))
    assert (abs(ber - exact) < high - low).all()  # four standard deviations
    assert (high - low < 0.25 * exact).all()


@pytest.mark.parametrize(("vectors", "bits"), [(1, 8), (3, 1), (40, 1536), (500, 64), (200_000, 4)])
def test_the_intervals_are_those_of_simulate_however_the_batches_fall(run, vectors, bits):
    rng = np.random.default_rng(vectors)
    chances = np.array([[0], [1 / vectors], [0.05], [0.5], [1]])  # that a vector fails, at five iterations
    wrong = (rng.random((5, vectors)) < chances) * rng.integers(1, bits // 2 + 2, (5, vectors))
    tally = Tally.empty(5, bits)
    tally.count(np.where(np.arange(bits)[:, None] < wrong[:, None], 1.0, -1.0), np.zeros((bits, vectors), bool))

    def batch(part):
        sums = [part.sum(axis=1), (part**2).sum(axis=1), (part > 0).sum(axis=1), part.max(axis=1, initial=0)]
        names = ["errors", "squares", "failures", "burst"]
        return {"vectors": part.shape[1], "counts": [dict(zip(names, row)) for row in np.transpose(sums).tolist()]}

    batches = [batch(part) for part in np.array_split(wrong, 3, axis=1)]
    points = run("([all, bits]) => efaa.measure.summary(all.reduce(efaa.measure.joined), bits).points", [batches, bits])
    found = [[point[name] for point in points] for name in ("ber", "low", "high")]
    np.testing.assert_allclose(found, tally.by_iteration(), rtol=3e-3, atol=1e-12)
    if bits == 1:
        exact = stats.binomtest(int(wrong[3].sum()), vectors).proportion_ci()
        assert [found[1][3], found[2][3]] == pytest.approx(exact, rel=3e-3)


def answer(run, setting, vectors, seed=777, target="0.01"):
    return run(
        "([setting, vectors, seed]) => efaa.views.calculator.draw(setting, { result: measured(setting, vectors, seed),"
        " state: 'running' })",
        [setting | {"target": target}, vectors, seed],
    )


@pytest.mark.parametrize(
    ("setting", "vectors", "replies", "words"),
    [
        (system(32, 16, 3), 200, ["yes", "yes"], "agrees with both formulas"),
        (system(32, 16, 3), 99, ["not known"] * 2, "too briefly"),
        (system(4, 4, 24), 3000, ["no", "no"], "more than twice"),
        (system(128, 128, 17, "16-QAM"), 80, ["–", "no"], "more than twice"),
        (system(128, 128, 9), 300, ["no", "yes"], "fewer than half"),
        (system(64, 2, 30), 300, ["not known"] * 2, "too few errors"),
    ],
)
def test_the_words_follow_the_measurement(run, setting, vectors, replies, words):
    drawing = answer(run, setting, vectors)
    assert drawing["table"][-1][2:] == replies
    assert words in " ".join(verdict["text"] for verdict in drawing["verdicts"])


def outcome_of(run, low, high, last_only=False, **changes):
    """The verdict on the MMSE recursion, for intervals that are given as multiples of its prediction."""
    return run(
        """([setting, low, high, lastOnly, { failures = 500, precise = false }]) => {
          const points = efaa.maths.predict({ ...setting, method: "mmse" }).ber.map((ber, t) => {
            const [from, to] = lastOnly && t < 19 ? [0.9, 1.1] : [low, high];
            return { ber, low: from * ber, high: to * ber, errors: failures, failures };
          });
          const result = { vectors: 1000, enough: true, precise, points };
          return efaa.views.calculator.draw(setting, { result, state: "running" }).verdicts[0].outcome;
        }""",
        [system(32, 16, 12, "16-QAM"), low, high, last_only, changes],
    )


@pytest.mark.parametrize("last_only", [False, True])
def test_a_verdict_needs_the_whole_interval_on_its_side(run, last_only):
    cases = {(0.51, 1.99): "agrees", (0.49, 1): "unconfirmed", (1, 2.01): "unconfirmed", (0, 9): "unconfirmed"}
    cases |= {(2.01, 9): "disagrees", (0, 0.49): "disagrees"}
    assert {limits: outcome_of(run, *limits, last_only) for limits in cases} == cases
    assert outcome_of(run, 1.9, 2.1, last_only, precise=True) == "borderline"
    assert outcome_of(run, 2.01, 9, last_only, failures=9) == "unconfirmed"


@pytest.mark.parametrize(("n_rx", "n_tx", "snr_db", "target"), [(64, 32, 9, "0.01"), (64, 64, 8, "0.03")])
def test_the_counts_of_iterations_are_the_librarys(run, n_rx, n_tx, snr_db, target):
    _, reached, steady, *_ = answer(run, system(n_rx, n_tx, snr_db), 300, target=target)["table"]
    channel = efaa.Rayleigh(n_rx, n_tx)

    def counts(ber):
        stops_falling = [ber[t] <= 4 / 3 * ber[t:].min() for t in range(20)]
        return [np.argmax(ber <= float(target)) + 1, np.argmax(stops_falling) + 1]

    for column, method in enumerate(["efaa", "mmse"], start=2):
        options = {"method": method, "spot_check": False}
        needed = efaa.required_iterations(channel, snr_db, float(target), **options)
        settled = counts(efaa.predict(channel, snr_db, **options).ber[0].values)[1]
        drawn = run("setting => efaa.maths.predict(setting).ber", system(n_rx, n_tx, snr_db) | {"method": method})
        assert counts(np.array(drawn)) == [needed, settled]
        assert holds(reached[column], needed) and holds(steady[column], settled)
    simulated = efaa.simulate(channel, snr_db, min_errors=None, max_vectors=10000).ber[0].values
    for cell, count in zip([reached[1], steady[1]], counts(simulated)):
        ends = [int(end) for end in re.findall(r"\d+", cell.replace("or more", "20"))]
        assert count - 3 <= ends[0] <= count <= ends[-1]


def holds(cell, count):
    """Whether a count, which is infinite if 20 iterations are too few, lies in the range that a cell states."""
    ends = [np.inf] if cell == "not in 20" else [int(end) for end in re.findall(r"\d+", cell)] or [1]
    is_open = "more" in cell or "not known" in cell
    return ends[0] <= count and (is_open or count <= ends[-1])


def counts_that_hold(run, setting, seed=0):
    """For each formula and each count, at every target: the calculator's cell, and whether it holds the library's."""
    tables = run(
        "setting => efaa.views.calculator.sliders.target.values.map("
        "target => [Number(target), efaa.views.calculator.draw({ ...setting, target }).table])",
        setting,
    )
    channel = efaa.Rayleigh(setting["n_rx"], setting["n_tx"])
    options = {"modulation": setting["modulation"], "seed": seed, "spot_check": False}
    found = []
    for column, method in [(2, "efaa"), (3, "mmse")]["QAM" in setting["modulation"] :]:
        ber = efaa.predict(channel, setting["snr_db"], method=method, **options).ber[0].values
        cells = [(table[1][column], ber <= target) for target, table in tables]
        cells.append((tables[0][1][2][column], [ber[t] <= 4 / 3 * ber[t:].min() for t in range(19)]))
        found += [(cell, holds(cell, np.argmax(passes) + 1 if any(passes) else np.inf)) for cell, passes in cells]
    return found


def test_at_each_example_the_counts_hold_the_librarys_whatever_its_seed(run):
    examples = run("efaa.views.calculator.examples")
    assert len(examples) == 4
    for name, seed in product(examples, range(3)):
        assert [cell for cell, held in counts_that_hold(run, examples[name], seed) if not held] == [], (name, seed)


def test_on_a_grid_the_counts_nearly_always_hold_the_librarys_and_are_mostly_single_numbers(run):
    """The page on methods quotes these shares. The sizes are not those on which the ranges were tuned."""
    sizes = [(5, 5), (12, 6), (24, 24), (48, 64), (200, 100)]
    offsets = {"BPSK": -3, "QPSK": 0, "16-QAM": 7, "64-QAM": 13}
    settings = [system(*size, db + offsets[name], name) for size, name, db in product(sizes, offsets, (3, 8, 11, 15))]
    cells, held = zip(*(pair for setting in settings for pair in counts_that_hold(run, setting)))
    assert np.mean(held) > 0.99
    assert np.mean([cell.isdigit() or cell == "not in 20" for cell in cells]) > 0.8


def test_the_answer_is_the_measured_interval_and_the_formulas_are_named_as_such(run):
    header, reached, _, last, _ = answer(run, system(4, 4, 24), 20000, target="1e-4")["table"]
    assert header[1:] == ["Measured answer", "Paper's formula", "MMSE formula"]
    assert reached[1] == "not in 20" and all(
        re.fullmatch(r"\d( to \d)?", cell) for cell in reached[2:]
    )  # they miss the floor
    low, high = map(float, last[1].split(" to "))
    exact = efaa.simulate(efaa.Rayleigh(4, 4), 24, min_errors=20000).ber[0, -1].item()
    assert low < high < 1.5 * low and abs((low + high) / 2 - exact) < high - low


def test_no_answer_is_given_before_the_detector_has_run_enough(run):
    _, *rows, _ = answer(run, system(32, 16, 3), 99)["table"]
    assert [row[1] for row in rows] == ["…"] * 3


def test_a_target_that_the_run_can_neither_reach_nor_rule_out_is_not_promised(run):
    _, reached, *_ = answer(run, system(64, 16, 16), 300, target="1e-6")["table"]
    assert re.fullmatch(r"\d+ or more, if ever", reached[1])


def test_no_count_is_claimed_for_a_target_that_the_run_cannot_see(run):
    _, reached, steady, last, _ = answer(run, system(64, 2, 30), 300, target="1e-6")["table"]
    assert [reached[1:], steady[1]] == [["not known", "1", "1"], "not known"]
    assert last[1] == "below 0.012"  # the rule of 3.7: no failure in 300 vectors
    assert answer(run, system(32, 32, 0), 100)["table"][1][1:] == ["not in 20"] * 3

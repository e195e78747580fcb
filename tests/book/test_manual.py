"""The manual against what it describes: its own tables, the benchmarks, the detectors and the citations."""

import re
from pathlib import Path

from benchmarks.tables import TABLES
from efaa._detectors.detect import DETECTORS

BOOK = Path(__file__).parents[2] / "book"


def page(name):
    return (BOOK / f"{name}.md").read_text(encoding="utf-8")


def section(name, heading):
    return page(name).split(f"# {heading}\n")[1].split("\n#")[0]


def test_each_benchmark_is_reported_with_its_command():
    assert set(re.findall(r"make bench ARGS=(\w+)", page("performance") + page("accuracy"))) == set(TABLES)


def test_the_totals_of_misses_and_false_alarms_are_those_of_their_tables():
    text = section("accuracy", "On other channels")
    rows = re.findall(r"\| (\d+) of (\d+) \| (\d+) of (\d+) \|", text)
    missed, wrong, flagged, right = (sum(map(int, column)) for column in zip(*rows))
    assert missed == 0 and f"all {wrong} wrong" in text and f"{flagged} of the {right} " in text


def test_the_summary_of_the_coded_thresholds_is_that_of_their_table():
    text = section("accuracy", "The (3,6) code")
    cells = re.findall(r"([\d.]+)(\??) / ([\d.]+|never)", text)
    errors = {"": [], "?": []}
    for predicted, mark, simulated in cells:
        errors[mark].append(abs(float(predicted) - float(simulated.replace("never", "inf"))))
    trusted, warned = errors.values()
    close, needless = (sum(error <= 0.3 for error in each) for each in (trusted, warned))
    assert f"Of the {len(cells)} predictions, {len(trusted)} have no warning, and {close} of those" in text
    assert f"The worst is {max(trusted):.2f} dB off" in text
    assert f"The other {len(warned)} have a warning, and only {needless} of them" in text


def test_the_page_of_commands_lists_every_detector():
    rows = re.findall(r"^\| `(\w[\w-]*)`", section("commands", "The detector"), re.MULTILINE)
    assert sorted(rows) == sorted(DETECTORS)


def test_each_work_has_an_anchor_of_its_own():
    works = page("bibliography").split("## Software")[0]
    anchors = re.findall(r'<span id="(ref-[a-z]+-\d{4}[a-z]?)"></span>', works)
    assert len(set(anchors)) == len(anchors) == works.count("\n- ") + 1  # the paper is not in a list

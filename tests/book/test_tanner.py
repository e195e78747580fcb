"""The decoder on a Tanner graph that the reader steps through, against plain loops and the library, and on its page."""

import io
import json
import math
import re
from itertools import combinations, product

import numpy as np
import pytest
from pypdf import PdfReader

import efaa
from tests.book.browsing import ROOT, SCRIPTS, visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book

MATRIX = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1]])
EDGES = list(zip(*np.nonzero(MATRIX)))
SENT, CLEAN = "101110", np.array([2.0, -1, 3, 2, 2, -3])
NAMES = ["c₁", "c₂", "c₃", "c₄", "c₅", "c₆"]
STORY, WORKING = ".efaa-on-screen .efaa-story", ".efaa-on-screen .efaa-working"


def channel_llrs(pattern):
    return CLEAN * [{"r": 1, "f": -1, "e": 0}[fate] for fate in pattern]


def spelt(llrs):
    return "".join("?" if abs(llr) < 1e-5 else str(int(llr > 0)) for llr in llrs)


@pytest.fixture(scope="module")
def runs(browser):
    """For every pattern of flips and erasures, each step with its story and the working of each number."""
    with browser.new_page() as page:
        for path in [*SCRIPTS, ROOT / "book" / "_static" / "tanner.js"]:
            page.add_script_tag(path=path)
        text = page.evaluate(
            """(patterns) => {
              const { decode, story, working } = efaa.views.tanner;
              const told = (step, k, steps) => ({
                ...step,
                ...story(steps, k),
                edges: step.toBit.map((_, edge) => working(steps, k, { edge })),
                bits: step.totals.map((_, bit) => working(steps, k, { bit })),
              });
              const runs = patterns.map((pattern) => [pattern, decode(pattern).map(told)]);
              return JSON.stringify(Object.fromEntries(runs));
            }""",
            list(map("".join, product("rfe", repeat=6))),
        )
    return json.loads(text)


def plain_iteration(llr, to_bit):
    """The messages of one iteration, and the totals. A check works with probabilities, and not by the tanh rule."""
    to_check = {(c, b): llr[b] + sum(to_bit[k, j] for k, j in EDGES if j == b and k != c) for c, b in EDGES}
    new = {}
    for c, b in EDGES:
        p, q = (1 / (1 + math.exp(-to_check[k, j])) for k, j in EDGES if k == c and j != b)
        one = p * (1 - q) + q * (1 - p)
        new[c, b] = math.log(one / (1 - one))
    return to_check, new, [llr[b] + sum(new[k, j] for k, j in EDGES if j == b) for b in range(6)]


def test_every_message_of_every_pattern_is_that_of_plain_loops(runs):
    assert len(runs) == 3**6
    for pattern, (start, *steps) in runs.items():
        llr, to_bit = channel_llrs(pattern), dict.fromkeys(EDGES, 0)
        assert start["totals"] == llr.tolist()
        for first, second, third in zip(steps[::3], steps[1::3], steps[2::3], strict=True):
            to_check, to_bit, totals = plain_iteration(llr, to_bit)
            found = first["toCheck"] + second["toBit"] + third["totals"]
            assert np.allclose(found, [*to_check.values(), *to_bit.values(), *totals], rtol=0, atol=1e-9), pattern


def test_every_pattern_ends_as_it_does_in_the_library(runs):
    for pattern, steps in runs.items():
        llr, last = channel_llrs(pattern), steps[-1]
        totals = llr + efaa.decode(MATRIX, llr, iterations=200)[0]
        word = spelt(totals)
        is_codeword = "?" not in word and not (MATRIX @ (totals > 0) % 2).any()
        assert last["outcome"] == ("decoded" if word == SENT else "wrong" if is_codeword else "stuck"), pattern
        assert f"spell {word}." in last["text"] and np.allclose(last["totals"], totals, atol=0.02), pattern
    assert {steps[-1]["outcome"] for steps in runs.values()} == {"decoded", "wrong", "stuck"}


def test_the_reason_for_each_failure_is_true(runs):
    for pattern, steps in runs.items():
        erased = [bit for bit in range(6) if pattern[bit] == "e"]
        subsets = [list(subset) for size in range(1, 7) for subset in combinations(erased, size)]
        largest = max((subset for subset in subsets if 1 not in MATRIX[:, subset].sum(axis=1)), key=len, default=[])
        named = re.search(r"([^.]*) form a stopping set", steps[-1]["text"])
        assert re.findall("c.", named[1] if named else "") == [NAMES[bit] for bit in largest], pattern

        signs = np.sign([steps[-1]["totals"], CLEAN])
        decided, sent = signs @ channel_llrs(pattern)
        assert ("best decoder" in steps[-1]["text"]) == (steps[-1]["outcome"] == "wrong" and decided > sent), pattern


def subjects(text, verb):
    """The bits or checks of the sentences with this verb."""
    return [name for found in re.findall(rf"([^.]*?) {verb}", text) for name in re.findall(r"c[₁-₆]|\b[ABC]\b", found)]


def test_each_step_names_the_checks_and_the_bits_of_which_it_is_true(runs):
    for pattern, steps in runs.items():
        for before, step in zip(steps[1::3], steps[2::3]):
            heard, said = np.sign(before["toCheck"]).reshape(3, 3), np.sign(step["toBit"]).reshape(3, 3)
            facts = {
                "heard (?:an )?odd": (heard * said == -1).all(axis=1),
                "heard (?:an )?even": (heard * said == 1).all(axis=1),
                "heard 0 from just": abs(said).sum(axis=1) == 1,
                "heard 0 from more": abs(said).sum(axis=1) == 0,
            }
            for verb, holds in facts.items():
                assert subjects(step["text"], verb) == [name for name, true in zip("ABC", holds) if true], pattern
        for before, step in zip(steps[2::3], steps[3::3]):
            old, new = np.sign(before["totals"]), np.sign(step["totals"])
            facts = {"(?:is|are) filled in": (old == 0) & (new != 0), "changes?(?:,| back)": old * new < 0}
            for verb, holds in facts.items():
                assert sorted(subjects(step["text"], verb)) == [name for name, true in zip(NAMES, holds) if true], (
                    pattern
                )


def numbers(text):
    return [float(number.replace("\u2212", "-")) for number in re.findall(r"(?<= )\u2212?\d+(?:\.\d+)?", text)]


def test_each_working_leads_to_its_number(runs):
    for pattern, (_, *steps) in runs.items():
        for step in steps:
            assert not re.search("undefined|NaN|-", " ".join([step["text"], *step["edges"], *step["bits"]])), pattern
        for step in steps[::3]:
            for message, working in zip(step["toCheck"], step["edges"]):
                *terms, total = numbers(working.split("It leaves out")[0])
                assert abs(total - message) < 0.006 and (not terms or abs(sum(terms) - total) < 0.011), working
        for step in steps[2::3]:
            for message, working in zip(step["toBit"], step["edges"]):
                first, second, *factors, both, _, sent = numbers(working)[:7]
                assert all(abs(math.tanh(-llr / 2) - factor) < 0.004 for llr, factor in zip((first, second), factors))
                assert abs(math.prod(factors) - both) < 0.002 and abs(sent - message) < 0.006, working
                assert not message or working.endswith(f"to be {int(message > 0)}.")
            for total, working in zip(step["totals"], step["bits"]):
                _, *terms, stated = numbers(working.split("That")[0])
                assert abs(stated - total) < 0.006 and abs(sum(terms) - stated) < 0.016, working
                assert np.sign(stated) == np.sign(total)


def key(name):
    return f".efaa-tanner [data-key='{name}']"


def focused(tab):
    return tab.run("() => document.activeElement.dataset.key")


def test_a_reader_follows_the_worked_example_by_keyboard_and_finds_it_again_after_back(site, tab):
    tab.open(site / "book" / "ldpc.html")
    assert "111110 arrives" in tab.text(f"{STORY}[aria-live=polite]")
    tab.press(key("move Back"), "Tab")
    assert focused(tab) == "move Next"
    assert tab.run("() => getComputedStyle(document.activeElement).outlineStyle") == "solid"
    tab.press(":focus", "Enter", "Space")
    assert "checks to bits" in tab.text(STORY) and "product 0.580" in tab.text(WORKING)
    tab.press(":focus", "Enter", "Enter")  # the second has nowhere to go
    assert "codeword that was sent" in tab.text(STORY) and focused(tab) == "move Next"
    assert tab.text(f"{key('move Next')}[aria-disabled=true]") == "Next"
    shown = [tab.text(f".efaa-on-screen [data-key='{name}']") for name in ("edge 1", "edge 3", "bit 1")]
    assert shown == ["→ \u22121.3", "← \u22121.7", "c₂ = 0\u22122.0"]

    tab.press(key("edge 3"), "Enter")
    assert "From B to c₂" in tab.text(f"{WORKING}[aria-live=polite]") and focused(tab) == "edge 3"
    for arrives in "111111", "11111?", "111110", "111111":
        tab.press(key("fate 5"), "Enter")
        assert f"{arrives} arrives" in tab.text(STORY) and focused(tab) == "fate 5"
    tab.press(key("move End"), "Enter")
    tab.press(key("move Back"), "Enter")
    left = tab.text(".efaa-tanner")
    tab.open(site / "book" / "bibliography.html")
    tab.back()
    assert tab.text(".efaa-tanner") == left and "checks to bits" in tab.text(STORY)


def test_on_a_phone_each_example_ends_as_its_name_says_and_nothing_overlaps(site, tab):
    tab.resize(320, 640)
    tab.open(site / "book" / "ldpc.html")
    endings = {
        "One flip": "codeword that was sent",
        "Three erasures": "codeword that was sent",
        "Stopping set": "c₁, c₂ and c₃ form a stopping set",
        "Wrong codeword": "another codeword",
        "Stuck after a flip": "knows that it has failed",
    }
    places = "all => [...document.querySelectorAll(all)].map((node) => node.getBoundingClientRect().toJSON())"
    for number, (name, ending) in enumerate(endings.items(), start=1):
        example = f".efaa-examples button:nth-child({number})"
        tab.click(example)
        tab.click(key("move End"))
        assert tab.text(f"{example}[aria-pressed=true]") == name and ending in tab.text(STORY)
        boxes = tab.run(places, ".efaa-on-screen .efaa-graph > :not(svg), .efaa-fates > *, .efaa-moves > *")
        assert len(boxes) == 28 and all(
            box["left"] >= 0 and box["right"] <= 320 and box["height"] >= 27 for box in boxes
        )
        for one, other in combinations(boxes, 2):
            across = min(one["right"], other["right"]) - max(one["left"], other["left"])
            down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
            assert min(across, down) <= 0


def test_it_prints_the_worked_example_with_its_messages_and_no_controls(site, page):
    visit(page, site, "ldpc")
    page.evaluate("document.querySelector('article').replaceChildren(document.querySelector('.efaa-tanner'))")
    printed = " ".join(" ".join(sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf())).pages).split())
    assert all(words in printed for words in ("\u22121.3", "\u22121.7", "\u22122.0", "signs spell 101110", "0.580"))
    assert "These are the channel LLRs." in printed and not re.search("Next|Press|Select|Stopping set", printed)

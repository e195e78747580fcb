"""The calculator and the other live figures, on their pages, in Chromium and in Firefox."""

import re
import time

import pytest
from bs4 import BeautifulSoup

import efaa
from tests.book.browsing import ROOT, WITH_SLIDERS

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book
SOURCES = {name: (ROOT / "book" / f"{name}.ipynb").read_text(encoding="utf-8") for name in WITH_SLIDERS}
WITH_FRAMES = [name for name, text in SOURCES.items() if text.count(".explore(") > text.count("view=")]
WITH_VIEWS = [name for name, text in SOURCES.items() if "view=" in text and name != "ldpc"]  # see test_tanner.py
TABLE = "() => [...document.querySelectorAll('.efaa-answer tr')].map(row => [...row.cells].map(c => c.textContent))"


@pytest.fixture
def front(site, tab):
    tab.open(site / "book" / "index.html")
    tab.show(".efaa-explorer")
    return tab


@pytest.fixture
def elsewhere(tmp_path):
    """A page to come back from."""
    (tmp_path / "elsewhere.html").write_text("<p>Another page</p>")
    return tmp_path / "elsewhere.html"


def box(label):
    return f"[type=text][aria-label='{label}']"


def retype(tab, label, text):
    tab.press(box(label), "End", *["Backspace"] * len(tab.value(box(label))), *text)


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def transmissions(tab):
    found = re.search(r"In ([\d,]+) transmission", tab.text(".efaa-progress"))
    return int(found[1].replace(",", "")) if found else 0


def comes_to_rest(tab):
    """Whether the count of transmissions stands still, once any batch that was under way is in."""
    for _ in range(5):
        before = transmissions(tab)
        time.sleep(1)
        if transmissions(tab) == before:
            return True
    return False


def predictions(tab):
    """All that the live figures of a page show, except what the detector has measured so far."""
    return tab.run(
        """() => [...document.querySelectorAll('[data-view] :is(input, output, .efaa-note, path[stroke-width="2.2"]),'
          + '.efaa-answer td:not(:first-of-type)')].filter(node => !node.closest('.efaa-key, tr:last-child'))
          .map(node => node.value ?? node.getAttribute('d') ?? node.textContent)"""
    )


def check_that_each_slider_changes_its_picture(tab):
    """It leaves each at its lowest value."""
    sliders = tab.run(
        "() => [...document.querySelectorAll('.efaa-explorer [type=range]')].map((s, k) => s.id = 's' + k)"
    )
    assert sliders
    for slider in sliders:
        states = []
        for key in ("End", "Home"):
            tab.press(f"#{slider}", key)
            states.append(
                tab.run(
                    """id => { const slider = document.getElementById(id), figure = slider.closest('.efaa-explorer');
                    figure.querySelectorAll('[data-state] :is(circle, [stroke-dasharray=none][stroke=gray])')
                      .forEach(mark => mark.remove());  // what is measured changes by itself
                    const picture = figure.querySelector('.efaa-plots, img:not([hidden])');
                    return [picture.outerHTML, slider.ariaValueText]; }""",
                    slider,
                )
            )
        assert all(first != last for first, last in zip(*states))
        assert not any(re.search(r'[ ,"MLHV]-?(NaN|Infinity|undefined)\b', picture) for picture, _ in states)


@pytest.mark.parametrize("name", WITH_FRAMES)
def test_sliders_choose_among_frames_and_back_finds_the_same_frame(site, tab, elsewhere, name):
    shown = """() => [...document.querySelectorAll('.efaa-explorer:not([data-view]) :is(input, output, img)')]
      .map(node => node.value ?? node.hidden)"""
    tab.open(site / "book" / f"{name}.html")
    default = tab.run(shown)
    check_that_each_slider_changes_its_picture(tab)
    tab.press(".efaa-explorer:not([data-view]) input", "ArrowRight")
    chosen = tab.run(shown)
    assert chosen != default
    tab.open(elsewhere)
    tab.back()
    assert tab.run(shown) == chosen
    tab.open(site / "book" / f"{name}.html")  # Back may have found the whole page in the browser's cache
    assert tab.run(shown) == chosen


def test_the_frames_of_the_correlation_show_where_belief_propagation_breaks_down(site):
    page = BeautifulSoup((site / "book" / "other-detectors.html").read_bytes(), "html.parser")
    assert page.select_one(".efaa-explorer input")["data-labels"].split() == [f"{k / 10:g}" for k in range(8)]


@pytest.mark.parametrize("name", ["index", *WITH_VIEWS])
def test_sliders_move_a_view_and_back_finds_their_setting_with_its_answer(site, tab, elsewhere, name):
    tab.open(site / "book" / f"{name}.html")
    default = predictions(tab)
    check_that_each_slider_changes_its_picture(tab)
    chosen = predictions(tab)
    assert chosen != default
    tab.open(elsewhere)
    tab.back()
    time.sleep(0.3)  # a browser restores its inputs late
    assert predictions(tab) == chosen


@pytest.mark.parametrize("name", ["index", "other-detectors"])  # a view, and frames that were drawn in advance
def test_with_nothing_stored_back_restores_no_control_without_its_answer(site, page, elsewhere, name):
    page.add_init_script("Object.defineProperty(window, 'sessionStorage', { get() { throw new Error('no'); } })")
    page.goto((site / "book" / f"{name}.html").as_uri())
    slider = page.locator(".efaa-explorer [type=range]").first
    default = slider.input_value()
    slider.press("Home")
    assert slider.input_value() != default
    page.goto(elsewhere.as_uri())
    page.go_back()
    time.sleep(0.3)
    assert slider.input_value() == default


def test_the_answer_follows_the_numbers_as_they_are_typed(front):
    for label, text in [("Transmit antennas", "64"), ("SNR (dB)", "6.5"), ("Receive antennas", "9999")]:
        assert not front.text(".efaa-complaint")
        retype(front, label, text)
    assert "runs from 4 to 256, in steps of 1. The answer is for 256." in front.text(".efaa-complaint")
    formulas = [efaa.predict(efaa.Rayleigh(256, 64), 6.5, method=m, spot_check=False) for m in ("efaa", "mmse")]
    expected = [formula.ber[0, -1].item() for formula in formulas]
    assert list(map(number, front.run(TABLE)[3][2:])) == pytest.approx(expected, rel=0.05)

    front.press(box("Receive antennas"), "Enter")
    assert front.value(box("Receive antennas")) == "256" and front.text(".efaa-complaint")
    retype(front, "SNR (dB)", "")
    assert "SNR (dB) runs from \N{MINUS SIGN}5 to 30" in front.text(".efaa-complaint")
    front.slide(snr_db=3)
    assert front.value(box("SNR (dB)")) == "3" and not front.text(".efaa-complaint")


def test_a_field_takes_a_number_as_people_write_it_and_refuses_other_text_visibly(site, tab):
    tab.open(site / "book" / "block-errors.html")
    rate, length = ("Code rate", "rate"), ("Bits in a block", "length")
    for (label, name), text, expected in [
        (rate, "0,75", "0.75"),
        (rate, "1/2", "0.5"),
        (rate, " .3 ", "0.3"),
        (length, "1,000", "1000"),
        (length, "2e3", "2000"),
    ]:
        retype(tab, label, text)
        tab.press(box(label), "Enter")
        assert tab.value(f"[name={name}]") == tab.value(box(label)) == expected and not tab.text(".efaa-complaint")

    answer = tab.text(".efaa-note")
    for text in "1x", "1/0", "1/2/3", "0.5.1", "0x1", "":
        retype(tab, "Code rate", text)
        tab.press(box("Code rate"), "Enter")
        assert re.fullmatch(r"That is not a number\..* The answer is for 0\.3\.", tab.text(".efaa-complaint")), text
        assert tab.value(box("Code rate") + "[aria-invalid=true]") == text and tab.text(".efaa-note") == answer
    tab.slide(antennas=2)  # the complaint goes, and so must the text that it was about
    assert tab.value(box("Code rate") + ":not([aria-invalid])") == "0.3" and not tab.text(".efaa-complaint")

    retype(tab, "Code rate", "2/3")
    assert "The answer is for 0.67." in tab.text(".efaa-complaint")
    tab.press(box("Code rate"), "ArrowUp", "ArrowUp", "ArrowDown")
    assert tab.value(box("Code rate")) == tab.value("[name=rate]") == "0.68" and not tab.text(".efaa-complaint")


def test_either_minus_sign_is_taken_and_the_wheel_only_scrolls(front):
    for text, expected in ("-2,5", "-2.5"), ("\N{MINUS SIGN}3", "-3"):
        front.run("([field, text]) => document.querySelector(field).value = text", [box("SNR (dB)"), text[:-1]])
        front.press(box("SNR (dB)"), "End", text[-1])
        assert front.value("[name=snr_db]") == expected and not front.text(".efaa-complaint")

    # A browser turns a field of numbers only if something listens to the wheel.
    front.run("() => addEventListener('wheel', () => (document.title = 'turned'), { passive: false })")
    for control in box("SNR (dB)"), "[name=snr_db]":
        front.run("control => { document.title = ''; document.querySelector(control).focus(); }", control)
        front.show(control)
        front.wheel(control)
        front.wait_for("turned", "title")
        assert number(front.value(box("SNR (dB)"))) == number(front.value("[name=snr_db]")) == -3


@pytest.mark.parametrize("width", [320, 1280])
def test_at_every_corner_a_view_has_true_minus_signs_and_labels_that_are_whole_and_clear(site, page, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.goto((site / "book" / "index.html").as_uri())
    faults = page.evaluate(
        """() => {
          const root = document.querySelector(".efaa-explorer");
          const names = Object.keys(efaa.views).filter((name) => efaa.views[name].sliders);
          const empty = (name) => efaa.plots.element("div", { class: "efaa-explorer", "data-view": name });
          root.replaceWith(...names.map(empty));
          dispatchEvent(new Event("DOMContentLoaded"));
          const reaches = (a, b) => a.right > b.left && a.bottom > b.top + 2;
          const meet = (a, b) => a !== b && reaches(a, b) && reaches(b, a);
          const faults = new Set();
          for (const figure of document.querySelectorAll("[data-view]")) {
            const sliders = [...figure.querySelectorAll("[type=range]")];
            for (let corner = 0; corner < 2 ** sliders.length; corner++) {
              sliders.forEach((slider, k) => (slider.value = (corner >> k) & 1 ? slider.max : slider.min));
              sliders[0].dispatchEvent(new Event("input", { bubbles: true }));
              const fields = [...figure.querySelectorAll("[type=text]")].map((field) => field.value);
              const found = `${figure.textContent} ${fields}`.match(/-\\d|NaN|Infinity|undefined/);
              if (found) faults.add(`${figure.dataset.view}: ${found}`);
              for (const plot of figure.querySelectorAll(".efaa-plots > svg")) {
                const frame = plot.getBoundingClientRect();
                const labels = [...plot.querySelectorAll("text")].map((text) => [text, text.getBoundingClientRect()]);
                for (const [text, box] of labels) {
                  const isCut = box.left < frame.left - 2 || box.right > frame.right + 2 || box.top < frame.top - 2;
                  const isCrossed = text.parentNode !== plot || labels.some(([, other]) => meet(box, other));
                  if (isCut || isCrossed) faults.add(`${figure.dataset.view}: ${text.textContent}`);
                }
              }
            }
          }
          return [names.length, ...faults];
        }"""
    )
    assert faults == [9]


def test_a_number_that_rounds_to_zero_has_no_sign(front):
    typeset = front.run("text => efaa.plots.typeset(text)", "-0.0 dB, -0.00, -0.01, -0.5, 1e-4, 16-QAM")
    assert typeset == "0.0 dB, 0.00, ~0.01, ~0.5, 1e~4, 16-QAM".replace("~", "\N{MINUS SIGN}")


def test_the_detector_starts_by_itself_stops_when_precise_and_starts_again(front):
    front.wait_for("transmission", ".efaa-progress")
    front.slide(n_rx=32, n_tx=16, snr_db=3)
    front.wait_for("precise enough", ".efaa-progress")
    assert "agrees with both" in front.text(".efaa-verdicts .agrees") and comes_to_rest(front)
    exact = efaa.simulate(efaa.Rayleigh(32, 16), 3, min_errors=20000).ber[0, -1].item()
    low, high = map(number, front.run(TABLE)[3][1].split(" to "))
    assert low < high and [low, high] == pytest.approx([exact, exact], rel=0.3)

    done = transmissions(front)
    front.slide(target=0)  # the target is no part of the system, so the measurement stands
    assert transmissions(front) == done

    # From the moment that a control moves, nothing of the old measurement is left.
    left = front.run(
        "() => { document.querySelector('.efaa-examples button:last-child').click();"
        " return document.querySelectorAll('.efaa-plots circle, .efaa-verdicts .agrees').length; }"
    )
    assert left == 0 and "4 antennas at each end and 24 dB" in front.text(".efaa-caption")
    assert [front.value(f"[name={name}]") for name in ("n_rx", "n_tx", "snr_db")] == ["4", "4", "24"]
    front.wait_for("disagrees with both formulas", "[aria-live=polite] .disagrees")


def test_a_batch_that_was_under_way_does_not_count_for_the_next_setting(front):
    front.slide(n_rx=4, n_tx=8, snr_db=-5)
    front.wait_for("transmission", ".efaa-progress")
    front.slide(snr_db=-4, n_rx=256, n_tx=2)
    front.slide(snr_db=30)
    front.wait_for("too few errors", ".efaa-verdicts .unconfirmed")
    assert "it left 0 wrong bits" in front.text(".efaa-progress")
    assert "below 1e\N{MINUS SIGN}6 from iteration 1" in front.text(".efaa-plots")
    assert "upper limit" in front.text(".efaa-key")


def test_the_detector_pauses_out_of_sight(front):
    front.slide(n_rx=64, n_tx=2, snr_db=30)  # it sees no error, so it is never precise
    front.wait_for("transmission", ".efaa-progress")
    front.show("footer")
    assert comes_to_rest(front)
    paused = transmissions(front)
    front.show(".efaa-explorer")
    while transmissions(front) == paused:
        time.sleep(0.05)
    assert transmissions(front) > paused

    front.run(
        "() => { Object.defineProperty(document, 'hidden', { value: true });"
        " document.dispatchEvent(new Event('visibilitychange')); }"
    )
    assert comes_to_rest(front)


def test_a_run_that_cannot_become_precise_gives_up(front):
    front.run("() => { const now = performance.now.bind(performance); performance.now = () => 200 * now(); }")
    front.slide(n_rx=64, n_tx=2, snr_db=30)
    front.wait_for("stopped after two minutes", ".efaa-progress")
    assert comes_to_rest(front) and not front.text(".efaa-verdicts .agrees")


def test_a_browser_without_workers_or_storage_still_predicts_and_confirms_nothing(site, page):
    page.add_init_script(
        "delete window.Worker; Object.defineProperty(window, 'sessionStorage', { get() { throw new Error('no'); } })"
    )
    page.goto((site / "book" / "index.html").as_uri())
    page.locator("[name=snr_db]").fill("7")
    page.get_by_text("does not let the detector run").wait_for()
    _, *rows, agrees = page.evaluate(TABLE)
    assert [row[1] for row in rows] == ["…"] * 3 and agrees[2:] == ["not known"] * 2


@pytest.mark.parametrize(("width", "height"), [(375, 600), (1280, 800)])
def test_the_answer_is_in_sight_of_the_sliders(site, tab, width, height):
    tab.resize(width, height)
    tab.open(site / "book" / "index.html")
    place = "s => document.querySelector(s).getBoundingClientRect().toJSON()"
    slider, table, plot = (tab.run(place, part) for part in ("[name=n_rx]", ".efaa-answer table", ".efaa-plots > svg"))
    assert slider["height"] >= 32 and table["right"] <= width
    assert max(table["bottom"], plot["bottom"]) - slider["top"] < height
    assert tab.run("() => [...document.querySelectorAll('.efaa-answer td')].every(c => c.scrollWidth <= c.clientWidth)")

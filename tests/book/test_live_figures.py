"""The calculator and the other live figures, on their pages."""

import re

import pytest
from playwright.sync_api import expect

import efaa
from tests.book.browsing import WITH_SLIDERS, slide, visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book


@pytest.mark.parametrize("name", ["index", *WITH_SLIDERS])
def test_each_slider_changes_its_picture(site, page, name):
    errors = []
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    visit(page, site, name)
    controls = page.locator(".efaa-explorer label").all()
    assert controls
    for control in controls:
        slider, states = control.locator("[type=range]"), []
        for key in ("End", "Home"):
            slider.press(key)
            picture = control.locator("..").locator("img:visible, .efaa-plots").evaluate("node => node.outerHTML")
            states.append((picture, slider.get_attribute("aria-valuetext")))
        assert all(first != last for first, last in zip(*states))
    assert not errors  # such as a path with a NaN


def test_the_front_page_answers_for_the_numbers_typed(site, page):
    visit(page, site, "index")
    for label, text in [("Receive antennas", "9999"), ("Transmit antennas", "64"), ("SNR (dB)", "7")]:
        box = page.get_by_role("spinbutton", name=label)
        box.fill(text)
        box.press("Enter")
    expect(page.get_by_role("spinbutton", name="Receive antennas")).to_have_value("256")
    shown = re.findall(r"0\.\d+", page.locator(".efaa-note").inner_text())
    expected = [efaa.predict(efaa.Rayleigh(256, 64), 7, method=m).ber[0, -1].item() for m in ("mmse", "efaa")]
    assert list(map(float, shown)) == pytest.approx(expected, rel=0.05)
    assert page.locator(".efaa-trust.doubtful").count() == 0

    page.locator("[name=n_rx]").press("Home")
    page.locator("[name=n_tx]").fill("4")
    page.locator("[name=snr_db]").fill("24")
    expect(page.locator(".efaa-trust.doubtful")).to_contain_text("Do not trust")


def test_the_front_pages_tour_ends_on_a_failure_that_is_read_aloud(site, page):
    visit(page, site, "index")
    expect(page.locator(".efaa-caption")).to_contain_text("4 antennas at each end and 24 dB")
    slide(page, n_rx=4, n_tx=4, snr_db=24)
    expect(page.locator("[aria-live=polite]:has(.efaa-note)")).to_contain_text("Do not trust this")


def test_the_calculator_says_when_its_curves_lie_below_the_axes(site, page):
    visit(page, site, "index")
    expect(page.locator(".efaa-plots")).not_to_contain_text("Below")
    slide(page, n_rx=256, n_tx=2, snr_db=30)
    expect(page.locator(".efaa-plots")).to_contain_text("Below 1e-6 from iteration 1")

"""The report on a channel of the reader's."""

import pytest

from tests.book.browsing import visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book


def test_a_warning_stands_under_its_own_detector(site, page):
    visit(page, site, "your-channel")
    text = page.locator("#whether-to-believe-it").inner_text()
    places = [text.index(words) for words in ("Belief propagation", "'bp'", "Expectation propagation", "No warning")]
    assert places == sorted(places)

"""What a reader copies from the book runs, and gives what the page shows."""

import doctest
import json

import nbformat
import pytest

from tests.book.browsing import ROOT, visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book
DESIGN = "design --antennas 128x32 --ber 1e-3"


def copied(page):
    """For each block of code on a page, the text that it shows and the text that its button copies."""
    page.wait_for_selector(".copybtn", state="attached")
    return page.evaluate(
        """() => [...document.querySelectorAll('.copybtn')].map(button => {
            let text;
            document.addEventListener('copy', () => { text = document.activeElement.value; }, {once: true});
            button.click();
            return [document.querySelector(button.dataset.clipboardTarget).textContent, text];
        })"""
    )


def test_a_copied_command_has_neither_prompt_nor_output_and_a_cell_is_whole(site, page):
    visit(page, site, "tutorial")
    blocks = copied(page)
    assert [text for shown, text in blocks if shown.startswith("$")] == [f"efaa {DESIGN}"]
    assert all(text == shown.removesuffix("\n") for shown, text in blocks if not shown.startswith("$"))

    visit(page, site, "commands")
    sessions = [(shown, text) for shown, text in copied(page) if shown.startswith("$") and "\nBER " in shown]
    assert sessions and all(text.startswith("efaa ") and "BER " not in text for _, text in sessions)

    visit(page, site, "long-sweeps")
    shown, text = copied(page)[-1]
    assert "\\\n" in shown and text == shown.replace("$ ", "").strip()  # a command of two lines keeps its second


def test_each_example_of_the_library_is_copied_as_its_code_alone(site, page):
    """tests/test_package.py checks that this code imports all that it uses, and pytest runs it as a doctest."""
    visit(page, site, "api")
    examples = [(shown, text) for shown, text in copied(page) if ">>>" in shown]
    assert len(examples) == page.locator("dl.py:not(.method, .property, .attribute, .data)").count()
    for shown, text in examples:
        assert text.strip() == "".join(each.source for each in doctest.DocTestParser().get_examples(shown)).strip()


def test_the_tutorials_command_gives_the_design_of_both_chapters(cli):
    least, with_margin = json.loads(cli(f"{DESIGN} --format json").out)["choices"][:2]
    design = f"least SNR: {least['snr_db']:.2f} dB\nwith 0.5 dB more: {with_margin['iterations']} iterations"
    for name in "tutorial", "design":
        cells = nbformat.read(ROOT / "book" / f"{name}.ipynb", 4).cells
        assert design in "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))

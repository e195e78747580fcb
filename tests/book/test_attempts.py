"""The boxes in which a reader answers: where the extension puts them, and how they work in the page."""

import runpy
from types import SimpleNamespace

import answers
import numpy as np
import pytest
from bs4 import BeautifulSoup
from docutils.core import publish_doctree
from playwright.sync_api import expect
from sphinx.errors import ExtensionError

from tests.book.answering import ATTEMPTS, BOOK, stored_text

add_attempts = runpy.run_path(BOOK / "_ext" / "attempts.py")["add_attempts"]


def with_attempts(page, heading, *paragraphs):
    doctree = publish_doctree("\n\n".join(["Text.", f"{heading}\n{'=' * len(heading)}", *paragraphs]))
    add_attempts(SimpleNamespace(env=SimpleNamespace(docname=f"book/{page}")), doctree)
    return [node.get("task", node.astext()) for node in doctree[1][1:]]


def test_a_box_goes_directly_below_its_question():
    paragraphs = with_attempts("j-function", "Exercises", "**1.** Prove.", "**2. Code.** Draw.", "A solution.")
    assert paragraphs == ["1. Prove.", "2. Code. Draw.", "exercise-2", "A solution."]


@pytest.mark.parametrize(("heading", "question"), [("Exercises", "**3.** Draw."), ("To remember", "**2.** Draw.")])
def test_a_check_without_its_question_fails_the_build(heading, question):
    with pytest.raises(ExtensionError, match="j_function.py checks exercise-2, but book/j-function has no such"):
        with_attempts("j-function", heading, question)


def test_a_page_without_checks_is_left_alone():
    assert with_attempts("tutorial", "Exercises", "**1.** Prove.") == ["1. Prove."]


@pytest.mark.slow
def test_the_site_has_each_starter_as_text_between_its_question_and_the_solution(site):
    for module in {module for module, _ in ATTEMPTS}:
        page = BeautifulSoup((site / "book" / f"{module.replace('_', '-')}.html").read_bytes(), "html.parser")
        boxes = page.select(f'.efaa-attempt[data-answers="{module}"]')
        starters = {place: task.starter for place, task in answers.tasks_of(module).items()}
        assert {box["data-task"]: box.pre.text for box in boxes} == starters
        for box in boxes:
            label = box.find_previous_sibling().strong.text
            if module == "course":
                assert box["data-task"] == box.parent["id"] + label.strip("()")
                assert "math" not in box.find_next_sibling().get("class", [])  # the question has ended
            else:
                assert box["data-task"] == f"exercise-{label.split('.')[0]}"
                assert "a solution" in box.find_next_sibling().summary.text


@pytest.mark.slow
def test_a_reader_is_told_which_case_fails_and_then_that_all_is_right(page, served):
    page.goto(f"{served}book/course.html")
    box = page.locator('[data-task="problem-1c"]')
    numbers = "\nworst_b = 0.6\nharmless_from = 1.2"
    for formula, said in [
        ("np.sqrt(1 - 1.2 * b + b**2)", "half_distance(b=2) returned 1.6125, but it should return 1."),
        ("b[0]", "This happened in the call half_distance(b=0.3)."),
        ("np.sqrt(min(1, 1 - 1.2 * b + b**2))", "That is right."),
    ]:
        box.get_by_role("textbox").fill(f"def half_distance(b):\n    return {formula}{numbers}")
        box.get_by_role("button", name="Check").click()
        expect(box.locator(".efaa-output")).to_contain_text(said)


RUN = "job => new Promise((done) => efaa.python.run(job, { loading() {}, running() {}, printed() {}, done }))"


@pytest.mark.slow
def test_every_check_says_in_the_browser_what_it_says_here(page, served):
    """There integers have 32 bits, and SciPy has stand-ins. The numbers are right, and the functions unwritten."""
    page.goto(f"{served}book/bibliography.html")  # every page has the same Python, and this one is light
    for (module, place), attempts in ATTEMPTS.items():
        solution = attempts.solution(stored_text(module))
        values = {name: np.asarray(value).tolist() for name, value in solution.items() if not callable(value)}
        code = f"{answers.tasks_of(module)[place].starter}\ninf = np.inf\nglobals().update({values})"
        outcome = page.evaluate(RUN, {"sources": [code], "originals": [code], "answers": module, "task": place})
        names = {"np": np}
        exec(code, names)
        passed, message = answers.check(module, place, names)
        assert outcome == {"verdict": {"passed": passed, "message": message}}

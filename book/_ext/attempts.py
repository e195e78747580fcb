"""A Sphinx extension that puts a box for the reader's attempt below each exercise or problem that has a check.

The checks are the package ``answers`` in _static/python, and the page's scripts make each box an editor.
"""

import html
import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.errors import ExtensionError

_PYTHON = Path(__file__).parents[1] / "_static" / "python"
sys.path.insert(0, str(_PYTHON))

import answers  # noqa: E402


class attempt(nodes.General, nodes.Element):
    """A box. Its starter is an attribute and not a child, so that the search does not index it."""


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.add_node(attempt, html=(_write_html, None))
    app.connect("doctree-read", add_attempts)
    return {"parallel_read_safe": True}


def add_attempts(app: Any, doctree: nodes.document) -> None:
    """Add the boxes of one page, each directly below its question."""
    module = Path(app.env.docname).name.replace("-", "_")
    if not (_PYTHON / "answers" / f"{module}.py").exists():
        return
    questions = _questions(doctree)
    for place, task in answers.tasks_of(module).items():
        if place not in questions:
            raise ExtensionError(
                f"answers/{module}.py checks {place}, but {app.env.docname} has no such question"
            )
        question = questions[place]
        box = attempt(module=module, task=place, starter=task.starter)
        question.parent.insert(question.parent.index(question) + 1, box)


def _questions(doctree: nodes.document) -> dict[str, nodes.Element]:
    """The paragraph that opens each exercise, such as "exercise-2", or part of a problem, such as "problem-4c"."""
    questions: dict[str, nodes.Element] = {}
    for paragraph in doctree.findall(nodes.paragraph):
        heading = paragraph.parent[0].astext()
        number = re.match(r"(\d+)\. ", paragraph.astext())
        part = re.match(r"\(([a-z])\) ", paragraph.astext())
        problem = re.fullmatch(r"Problem (\d+)", heading)
        if number and heading == "Exercises":
            questions[f"exercise-{number[1]}"] = paragraph
        if part and problem:
            questions[f"problem-{problem[1]}{part[1]}"] = paragraph
    return questions


def _write_html(writer: Any, box: attempt) -> None:
    place = f'data-answers="{box["module"]}" data-task="{box["task"]}"'
    starter = html.escape(box["starter"])
    writer.body.append(
        f'<div class="efaa-attempt" {place}><pre>{starter}</pre></div>\n'
    )
    raise nodes.SkipNode

"""The checks of a reader's answers to the book's exercises and problems. They run in the reader's browser.

Each page has a module, which is named after its file, with underscores for hyphens. The module's ``TASKS`` holds a
task for each exercise, such as "exercise-2", or for each part of a problem, such as "problem-4c".
"""

from importlib import import_module
from typing import Any

from answers._attempt import Attempt
from answers._tasks import Tasks


def tasks_of(module: str) -> Tasks:
    """The tasks of one page."""
    return import_module(f"answers.{module}").TASKS


def check(module: str, task: str, names: dict[str, Any]) -> tuple[bool, str]:
    """Whether the ``names`` that a reader's code defined answer the task, and a message in plain text.

    An exception in one of the reader's functions propagates, with a note that names the case.
    """
    attempt = Attempt(names)
    tasks_of(module)[task].judge(attempt)
    return attempt.verdict()

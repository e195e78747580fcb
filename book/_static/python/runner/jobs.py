"""One click of Run or of Check. Each begins afresh, so that no earlier click can change it.

A job has ``sources``, the code of the listings up to the one that was clicked, and their
``originals``. The job of an answer has one source, and names its ``answers`` and its ``task``.
"""

import ast
import contextlib
import contextvars
import io
import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from runner import stand_ins
from runner.curves import Figure
from runner.errors import describe, file_name
from runner.names import Names, names_in, needed_by_last

MOST_PRINTED = 20_000  # characters


class Printer(io.TextIOBase):
    """Passes printed text on as it comes, up to a limit."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self.show = show
        self.room = MOST_PRINTED

    def write(self, text: str) -> int:
        if text and self.room >= 0:
            self.show(text[: self.room])
            self.room -= len(text)
            if self.room < 0:
                self.show(f"\n… Only the first {MOST_PRINTED:,} characters are shown.")
        return len(text)


def run_in_page(job: str, show: Callable[[str], None]) -> str:
    """Do a job with the stand-ins. The job and its outcome are JSON."""
    for name in list(sys.modules):
        if name.split(".")[0] == "answers":  # they hold on to the last run's `paper`
            del sys.modules[name]
    efaa = stand_ins.install(Path(__file__).parents[1] / "paper.py")
    return json.dumps(run(json.loads(job), efaa, show))


def run(job: dict[str, Any], efaa: Any, show: Callable[[str], None]) -> dict[str, Any]:
    """Do a job, and pass what it prints to ``show``.

    The outcome may have a ``panel`` of curves, and an ``error`` or a ``verdict``.
    """
    figure = Figure()
    names = {"__name__": "__main__", "np": np, "efaa": efaa, "paper": efaa.paper}
    names["plot"] = figure.plot
    outcome: dict[str, Any] = {}
    # NumPy keeps its settings, such as those for printing, in the context.
    context = contextvars.Context()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with _printing_to(lambda text: None):
                context.run(_run_earlier, job, names)
            vars(figure).update(vars(Figure()))  # wipes their curves
            with _printing_to(show):
                outcome["verdict"] = context.run(_run_last, job, names)
        except BaseException as error:  # even sys.exit() must leave Python running
            outcome["error"] = describe(error, job["sources"])
    if figure.curves:
        outcome["panel"] = figure.panel()
    return outcome


def _printing_to(show: Callable[[str], None]) -> contextlib.ExitStack:
    printer: Any = Printer(show)
    both = contextlib.ExitStack()
    both.enter_context(contextlib.redirect_stdout(printer))
    both.enter_context(contextlib.redirect_stderr(printer))
    return both


def _show_warning(message: Any, category: Any, *place: Any, **more: Any) -> None:
    print(f"{category.__name__}: {message}")


def _run_earlier(job: dict[str, Any], names: dict[str, Any]) -> None:
    sources = job["sources"]
    listings = list(map(_names_of, sources, job["originals"]))
    for number in needed_by_last(listings):
        exec(compile(sources[number], file_name(number), "exec"), names)


def _names_of(source: str, original: str) -> Names:
    """An edit that is not valid Python stops only the listings that needed its original."""
    try:
        return names_in(source)
    except SyntaxError:
        return names_in(original)


def _run_last(job: dict[str, Any], names: dict[str, Any]) -> dict[str, Any] | None:
    """Run the code that was clicked, and check it if it is an answer."""
    file = file_name(len(job["sources"]) - 1)
    code = ast.parse(job["sources"][-1], file)
    ending = ast.Expression(ast.Constant(None, lineno=1, col_offset=0))
    if code.body and isinstance(last := code.body[-1], ast.Expr):
        ending = ast.Expression(last.value)
        code.body.pop()
    exec(compile(code, file, "exec"), names)
    # As in a notebook, the value of a last expression is shown.
    value = eval(compile(ending, file, "eval"), names)
    if value is not None:
        print(repr(value))

    if "task" not in job:
        return None
    import answers

    passed, message = answers.check(job["answers"], job["task"], names)
    return {"passed": bool(passed), "message": message}

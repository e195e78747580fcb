"""Describing an error by the reader's own lines."""

import traceback
from typing import Any

from runner.stand_ins import SCIPY

MOST_LINES = 4
MOST_CHARACTERS = 2_000


def file_name(number: int) -> str:
    """The name under which a listing is compiled, and by which its lines are found."""
    return f"<listing {number}>"


def describe(error: BaseException, sources: list[str]) -> dict[str, Any]:
    """The text of an error, and the listing and the line where it arose, if in any."""
    places: list[tuple[Any, Any]] = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        places.append((frame.f_code.co_filename, line))
    if isinstance(error, SyntaxError):
        places.append((error.filename, error.lineno))

    numbers = {file_name(number): number for number in range(len(sources))}
    own = [(numbers[file], line) for file, line in places if file in numbers and line]
    lines = []
    for number, line in own[-MOST_LINES:]:
        where = "" if number == len(sources) - 1 else " of an earlier listing"
        code = "".join(sources[number].split("\n")[line - 1 : line])
        lines.append(f"Line {line}{where}: {code.strip()}")
    lines.append(_cause(error)[:MOST_CHARACTERS])
    return {"text": "\n".join(lines), "place": own[-1] if own else None}


def _cause(error: BaseException) -> str:
    if isinstance(error, ModuleNotFoundError):
        functions = ", ".join(name for part in SCIPY.values() for name in part)
        return (
            f"The page has no {error.name}, only NumPy, efaa.paper and SciPy's"
            f" {functions}. For more, open the chapter with “make lab”."
        )
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__}: {error.msg}"
    # Python's own wording may suggest the name that was meant.
    wording = traceback.TracebackException.from_exception(error)
    return "".join(wording.format_exception_only()).strip()

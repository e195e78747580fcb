"""Printing rows of results, and saving a plot."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from efaa._base import InputError
from efaa._base.saving import written_whole

Row = dict[str, Any]


def print_rows(rows: Any, form: str = "table", document: Row | None = None) -> None:
    """Print a list of rows, or a table of pandas: rounded and aligned, or in full as CSV. JSON has the ``document``."""
    table = pd.DataFrame(rows, dtype=object)
    if form == "json":
        print(json.dumps(document))
    elif form == "csv":
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        for name in table:
            table[name] = [_cell(name, value) for value in table[name]]
        print(table.to_string(index=False))


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    return f"{value:.3e}" if name.endswith(("bound", "rate")) or "ber" in name else f"{value:.6g}"


def check_plot(path: Path) -> None:
    """Refuse a file for ``--plot`` that could not be written, before the work begins."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot must end in .png, .pdf or .svg; got {str(path)!r}")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
        if path.exists():
            path.open("ab").close()  # which changes nothing
    except OSError as error:
        wanted = "a file that can be written, in a folder that exists"
        raise InputError(f"--plot must name {wanted}; got {str(path)!r} ({error.strerror})") from None


def save_plot(figure: Any, path: Path) -> None:
    """Write the figure. If that fails, an earlier plot stays as it was."""
    with written_whole(path) as draft:
        figure.savefig(draft, dpi=200, format=path.suffix[1:])

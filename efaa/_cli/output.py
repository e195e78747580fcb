"""Printing rows of results, as a table or as CSV."""

import csv
import sys
from collections.abc import Iterable
from typing import Any

Row = dict[str, Any]


def print_csv(rows: Iterable[Row]) -> None:
    """Print a header, and every digit of each row."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(row.keys())
        writer.writerow(row.values())


def print_table(rows: list[Row]) -> None:
    """Print a header and the rows, rounded and aligned."""
    header = list(rows[0])
    lines = [header] + [[_cell(name, row[name]) for name in header] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        print(*(cell.rjust(width) for cell, width in zip(line, widths)), sep="  ")


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3e}" if name.endswith(("bound", "rate")) or "ber" in name else f"{value:.6g}"

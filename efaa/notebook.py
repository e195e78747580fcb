"""What the chapters use to read their parameters and to show text, tables, figures and sliders.

It needs the ``book`` extra.
"""

import base64
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from IPython.display import display
from matplotlib.figure import Figure

from efaa._base import checks as check
from efaa._base.parsing import number, numbers, sizes
from efaa._book.plots import COLOURS, draw, legend, overview, png, subplots
from efaa._book.widgets import explore

__all__ = [
    "COLOURS",
    "Chapter",
    "budget",
    "draw",
    "explore",
    "legend",
    "literal",
    "number",
    "numbers",
    "overview",
    "records",
    "say",
    "sizes",
    "subplots",
    "table",
]


def budget(profile: str, effort: float | str = 1) -> float:
    """The factor on a chapter's Monte Carlo work: ``effort`` for ``"quick"``, 15 times it for ``"paper"``."""
    factors = {"quick": 1, "paper": 15}
    return factors[check.choice("profile", profile, factors)] * check.real("effort", number("effort", effort), 0, 1e9)


def say(text: str) -> None:
    """Show Markdown, so that a sentence can carry numbers that were just computed."""
    display({"text/markdown": text}, raw=True)


def literal(text: object) -> str:
    """Escape a user's text, so that :func:`say` and :func:`table` show it as it is."""
    return re.sub(r"[^\w ]|_", lambda match: f"&#{ord(match[0])};", str(text))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Show a table of Markdown cells. Floats get three significant digits."""
    cells = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    say("\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *cells]))


def records(results: Iterable[xr.Dataset], quantities: Sequence[str]) -> pd.DataFrame:
    """One table of the ``quantities`` in several results, with their intervals and what each row is from."""
    frames = []
    for result in results:
        names = [name for name in map(str, result) if name.split("_")[0] in (*quantities, "errors", "bits")]
        source = {"n_rx": result.n_rx, "n_tx": result.n_tx, "source": result.attrs.get("method", "simulated")}
        frames.append(result[names].to_dataframe().reset_index().assign(**source))
    table, first = pd.concat(frames, ignore_index=True), ["n_rx", "n_tx", "source", "snr_db", "iteration"]
    return table[first + [name for name in table if name not in first]]


class Chapter:
    """Shows the figures of the notebook ``name``, and saves the paper's to ``output_dir`` if one is given."""

    def __init__(self, name: str, output_dir: str | Path | None = None) -> None:
        self.name, self.output_dir = name, output_dir

    def show(self, figure: Figure, caption: str, *, alt: str, number: int | None = None, data: Any = None) -> None:
        """Show a figure with its caption, its alternative text and the command that regenerates it.

        A figure of the paper has a ``number``, and ``data``: what it plots, as a table that pandas accepts.
        """
        image = base64.b64encode(png(figure, 150)).decode()
        display({"image/png": image, "text/plain": alt}, metadata={"image/png": {"width": 720}}, raw=True)
        if number is None:
            say(f"{caption} *Regenerate:* `papermill book/{self.name}.ipynb out.ipynb`")
            return
        say(f"**Figure {number}.** {caption} *Regenerate:* `efaa figures {number}`")
        if self.output_dir:
            folder, stem = Path(str(self.output_dir)), f"figure-{number:02}"
            folder.mkdir(parents=True, exist_ok=True)
            figure.savefig(folder / f"{stem}.pdf", metadata={"CreationDate": None})
            figure.savefig(folder / f"{stem}.png", dpi=300)
            pd.DataFrame(data).to_csv(folder / f"{stem}.csv", index=False)

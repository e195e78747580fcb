"""What the chapters use to read their parameters and to show text, tables, figures and sliders.

It needs IPython, which comes with Jupyter.
"""

import ast
import html
import inspect
import json
import re
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from efaa._base import InputError, check
from efaa._base.parsing import number, numbers, sizes
from efaa._book.chapters import chapters, source
from efaa._book.folders import written_together
from efaa._book.plots import COLOURS, draw, overview, panels, png, subplots, waterfalls
from efaa._files.load import read_channel

check.require("book", "IPython")  # before it is imported

from IPython.display import display

from efaa._book.lab import cover_solutions, show_still
from efaa._book.pictures import DPI, image_html, show_picture
from efaa._book.sliders import Picture, Slider, Sliders, frames
from efaa._book.verdicts import verdict, verdicts

__all__ = [
    "checking_parameters", "budget", "number", "numbers", "sizes", "read_channel",
    "say", "literal", "table", "records", "listing", "from_chapter", "verdict", "verdicts",
    "COLOURS", "subplots", "draw", "panels", "overview", "waterfalls", "Chapter", "Slider",
]  # fmt: skip


@contextmanager
def checking_parameters() -> Iterator[None]:
    """Within this block, bad input stops the notebook with its message alone, and no traceback.

    >>> from efaa import notebook as nb
    >>> with nb.checking_parameters():
    ...     sizes = nb.sizes("antennas", [4, 8])
    """
    try:
        yield
    except ValueError as error:
        lines = [f"Bad parameter: {error}"]
        error._render_traceback_ = lambda: lines  # type: ignore[attr-defined]
        time.sleep(1)  # Jupyter cancels only those later cells that have reached the kernel by then
        raise


def budget(profile: str, effort: float | str = 1) -> float:
    """The factor on a chapter's Monte Carlo work: ``effort`` for ``"quick"``, 15 times it for ``"paper"``.

    >>> from efaa import notebook as nb
    >>> nb.budget("paper", 2)
    30.0
    """
    factors = {"quick": 1, "paper": 15}
    factor = factors[check.spelling("profile", profile, factors)]
    return factor * check.real("effort", number("effort", effort), 0, 1e9)


def say(text: str) -> None:
    """Show Markdown, so that a sentence can carry numbers that were just computed.

    >>> from efaa import notebook as nb
    >>> nb.say(f"The gain is **{2**5}**.")
    {'text/markdown': 'The gain is **32**.'}
    """
    display({"text/markdown": text}, raw=True)


def literal(text: object) -> str:
    """Escape a user's text, so that :func:`say` and :func:`table` show it as it is.

    >>> from efaa import notebook as nb
    >>> nb.literal("H_1")
    'H&#95;1'
    """
    return re.sub(r"[^\w ]|_", lambda match: f"&#{ord(match[0])};", str(text))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Show a table of Markdown cells. Floats get three significant digits.

    >>> from efaa import notebook as nb
    >>> nb.table(["BER"], [[0.012345]])  # doctest: +ELLIPSIS
    {'text/markdown': '| BER |...| 0.0123 |'}
    """
    lines = []
    for row in [header, ["---"] * len(header), *rows]:
        cells = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        lines.append(f"| {' | '.join(cells)} |")
    say("\n".join(lines))


def records(results: Iterable[xr.Dataset], quantities: Sequence[str]) -> pd.DataFrame:
    """One table of the ``quantities`` in several results, with their intervals and what each row is from.

    The last columns are the detector, the modulation, the channel, and any other setting in
    which the results differ. Text that a spreadsheet would take for a formula, such as a
    detector named ``=1+1``, gains an apostrophe in front.

    >>> import efaa, efaa.notebook as nb
    >>> print(*nb.records([efaa.predict([[1]], [0, 3], iterations=4)], ["ber"]))
    n_rx n_tx source snr_db iteration ber ber_low ber_high detector modulation channel
    """
    kept = (*quantities, "errors", "bits")
    parts = []
    columns = ["n_rx", "n_tx", "source", "snr_db", "iteration"]
    for result in results:
        names = [name for name in map(str, result) if name.split("_")[0] in kept]
        part = result[names].to_dataframe().reset_index()
        columns += list(part)
        parts.append(part.assign(source=result.attrs.get("method", "simulated"), **result.attrs))
    table = pd.concat(parts, ignore_index=True)

    differing = table.columns[table.nunique() > 1].drop("method", errors="ignore")
    columns += ["detector", "modulation", "channel", *differing]
    return table.reindex(columns=list(dict.fromkeys(columns))).map(_keep_as_text)


def _keep_as_text(cell: Any) -> Any:
    """A cell for a CSV file, which a spreadsheet will not take for a formula.

    Numbers stay as they are.
    """
    if not isinstance(cell, str):
        return cell
    if cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        cell = "'" + cell
    # Some Pythons do not quote a return, which would then begin a new row.
    return cell.replace("\r", "\n")


def listing(*functions: Callable[..., Any]) -> None:
    """Show the source of some functions, without their docstrings and type annotations.

    >>> import efaa, efaa.notebook as nb
    >>> nb.listing(efaa.paper.psi_variance)  # doctest: +ELLIPSIS
    {'text/markdown': '...def psi_variance(var_omega...}
    """
    sources = "\n\n\n".join(map(_bare_source, functions))
    say(f"```python\n{sources}\n```")


def _bare_source(function: Callable[..., Any]) -> str:
    """The source of one function, under a header without annotations."""
    text = textwrap.dedent(inspect.getsource(function))
    definition: Any = ast.parse(text).body[0]
    for node in ast.walk(definition.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    first = definition.body[0]
    start = first.end_lineno if ast.get_docstring(definition) else first.lineno - 1
    body = "\n".join(text.splitlines()[start:])
    return f"def {definition.name}({ast.unparse(definition.args)}):\n{body}"


def from_chapter(name: str, *functions: str) -> list[Any]:
    """Run the cells of another chapter that begin with these functions, and return those. They may use only NumPy.

    >>> from efaa import notebook as nb
    >>> print(*(function.__name__ for function in nb.from_chapter("ldpc", "lift", "sum_product")))
    lift sum_product
    """
    names = {"np": np}
    for cell in json.loads((source() / "book" / f"{name}.ipynb").read_bytes())["cells"]:
        code = "".join(cell["source"])
        if code.removeprefix("def ").partition("(")[0] in functions:
            exec(code, names)
    return [names[function] for function in functions]


class Chapter:
    """Shows the figures of the notebook ``name``, and saves the paper's to ``output_dir`` if one is given.

    Set ``own_system`` if the parameters describe another system than the paper's, and the
    captions will say so.

    >>> from efaa import notebook as nb
    >>> chapter = nb.Chapter("my-notes")
    """

    def __init__(self, name: str, output_dir: str | Path | None = None, *, own_system: bool = False) -> None:
        self.name = name
        self.output_dir = output_dir
        self._own_system = own_system
        # A figure is known by its alternative text, so a cell that runs again keeps its number.
        self._numbers: dict[str, int] = {}
        if output_dir and Path(str(output_dir)).is_file():
            raise InputError(f"output_dir must be a folder; {output_dir} is a file")
        cover_solutions()

    def show(self, figure: Figure, caption: str, *, alt: str, number: int | None = None, data: Any = None) -> None:
        """Show a figure with its caption and its alternative text.

        A figure of the paper has a ``number``, and ``data``: what it plots, as a table that
        pandas accepts. Any other is numbered within its chapter, and called an illustration, so
        that nobody takes it for the paper's.
        """
        still = png(figure, DPI)
        show_picture(still, alt, image_html(still, alt, figure), {})
        if number is None:
            _caption(self._label(alt), caption)
            return
        if self._own_system:
            _caption(f"Drawn with your parameters, in place of Figure {number}.", caption)
        else:
            _caption(f"The paper's Figure {number}, redrawn.", f"{caption} *Regenerate:* `efaa figures {number}`")
        if self.output_dir:
            _save(figure, data, Path(str(self.output_dir)), f"figure-{number:02}")

    def explore(
        self,
        picture: Picture,
        caption: str,
        *,
        alt: str,
        sliders: Sliders,
        view: str | None = None,
        stops: int = 9,
    ) -> None:
        """Show the figure ``picture(**setting)`` with a caption, under one slider for each of its arguments.

        With a kernel the sliders are ipywidgets, and without that package the figure stands at its
        first setting. The built book has no kernel, so there they move the ``view`` of that name in
        ``book/_static/views.js``, or else choose among frames drawn at ``stops`` values of each.
        ``picture`` is tried at both ends of every slider, so that an error there fails the cell.
        """
        start = {name: slider.values[slider.index] for name, slider in sliders.items()}
        if not find_spec("ipywidgets"):
            self.show(picture(**start), f"{caption} *For its sliders:* `pip install ipywidgets`", alt=alt)
            return
        from efaa._book.widgets import live

        widget = live(picture, sliders)
        still = widget.children[-1].value
        if view is None:
            page = frames(picture, alt, sliders, stops)
        else:
            for name, slider in sliders.items():
                for end in slider.values[0], slider.values[-1]:
                    picture(**start | {name: end})
            page = f'<div class="efaa-explorer" data-view="{html.escape(view)}">{image_html(still, alt)}</div>'
        show_picture(still, alt, page, widget._repr_mimebundle_())
        show_still(still, alt)
        _caption(self._label(alt), caption)

    def _label(self, alt: str) -> str:
        """The label of an illustration, with a number if its chapter has one."""
        number = self._numbers.setdefault(alt, len(self._numbers) + 1)
        for place, path in enumerate(chapters(numbered=True), start=1):
            if path.stem == self.name:
                return f"Illustration {place}.{number}."
        return "Illustration."


def _caption(label: str, text: str) -> None:
    """Show a caption in small print, after its label."""
    say(f'<small class="efaa-caption">**{label}** {text}</small>')


def _save(figure: Figure, data: Any, folder: Path, stem: str) -> None:
    """Save a figure as PDF and PNG, and its data as CSV.

    The three files are always written together. So if the folder has only some of them, they are
    not ours to replace.
    """
    names = [f"{stem}.pdf", f"{stem}.png", f"{stem}.csv"]
    found = [name for name in names if (folder / name).exists()]
    if found and found != names:
        raise InputError(f"{folder / found[0]} may be your own file; move it, or choose another output_dir")
    table = pd.DataFrame(data).map(_keep_as_text).rename(columns=_keep_as_text)
    with written_together(folder) as drafts:
        figure.savefig(drafts / f"{stem}.pdf", metadata={"CreationDate": None})
        figure.savefig(drafts / f"{stem}.png", dpi=300)
        table.to_csv(drafts / f"{stem}.csv", index=False)

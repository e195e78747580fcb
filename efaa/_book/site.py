"""Building the book: run the chapters, then turn them and their outputs into a site."""

import copy
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from efaa._base import check, progress_bar
from efaa._book.chapters import FEWER_COLLECTIONS, chapters, execute, for_each, source


def build_book(out: Path, executed: Mapping[str, Any] | None = None, repository: str | None = None) -> Path:
    """Write the site to ``out``. Any warning fails the build.

    ``executed`` maps the file names of chapters that have just been run to their notebooks. The rest run here.
    With the address of a ``repository``, pages link to it and to Binder.
    """
    check.require("book", "jupyter_book", "papermill", "ipywidgets", "sympy")
    import nbformat

    def complete(stored: Path) -> None:
        copy = project / "book" / stored.name
        if executed and stored.name in executed:
            nbformat.write(as_page(executed[stored.name]), copy)
        else:
            nbformat.write(as_page(execute(copy, copy.parent)), copy)
            bar.write(f"Executed {stored.name}", sys.stderr)
        bar.update()

    config = _config(repository)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, progress_bar(None, "book", len(chapters()) + 1) as bar:
        project, site = Path(folder), Path(folder, "_build", "html")
        shutil.copytree(source() / "book", project / "book", ignore=shutil.ignore_patterns(".*"))
        shutil.copy(source() / "_toc.yml", project)
        (project / "_config.yml").write_text(config, encoding="utf-8")

        for_each(chapters(), complete)
        if not _render(project):
            raise ValueError(f"the book did not build; the cause is printed above, and {out} is unchanged")
        for stored in chapters():  # for the download button: an executed chapter's widgets died with its kernel
            shutil.copyfile(stored, site / "_sources" / "book" / stored.name)
        shutil.copytree(site, out, dirs_exist_ok=True)
    return out / "index.html"


def _config(repository: str | None) -> str:
    """The book's settings, changed so that Jupyter Book uses the outputs that it finds."""
    import yaml

    config = yaml.safe_load((source() / "_config.yml").read_bytes())
    config["execute"]["execute_notebooks"] = "off"
    if repository is not None:
        url = repository.rstrip("/").removesuffix(".git")
        if not re.fullmatch(r"https://(github|gitlab)\.com/[\w.-]+/[\w.-]+", url, re.ASCII):
            raise ValueError(
                "repository must be an address on GitHub or GitLab, such as https://github.com/OWNER/NAME; "
                f"got {repository!r}"
            )
        config["repository"] = {"url": url, "branch": "main"}
        config.setdefault("html", {})["use_repository_button"] = True
        config["launch_buttons"] = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
    return yaml.safe_dump(config)


def _render(project: Path) -> bool:
    """Run Jupyter Book, and tell whether it had no warning. Its warnings go to standard error."""
    jupyter_book = [sys.executable, "-c", f"{FEWER_COLLECTIONS}; from jupyter_book.cli.main import main; main()"]
    command = [*jupyter_book, "build", "--warningiserror", "--keep-going", str(project)]
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


# ---- How an executed chapter is rearranged for its page ----

_FOLDED = {"hide-input", "hide-cell"}


def as_page(notebook: Any) -> Any:
    """A copy whose printed text is in whole blocks, whose figures fit a phone, and whose toggles do not stack."""
    page = copy.deepcopy(notebook)
    cells: list[Any] = []
    for cell in page.cells:
        if cell.cell_type == "code":
            cell.outputs = joined_streams(cell.outputs)
            for output in cell.outputs:
                if html := output.get("metadata", {}).pop("efaa_page", None):
                    output.data["text/html"] = html
        if cells and _is_folded(cell) and _is_folded(cells[-1]) and not cells[-1].outputs:
            cell.source = f"{cells.pop().source}\n\n\n{cell.source}"
        cells.append(cell)
    page.cells = cells
    return page


def joined_streams(outputs: list[Any]) -> list[Any]:
    """Join neighbouring pieces of printed text. Where a kernel splits them depends on timing.

    Sphinx could do that, but it would also move text past the tables and headings in between.
    """
    joined: list[Any] = []
    for output in outputs:
        if output.output_type == "stream" and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _is_folded(cell: Any) -> bool:
    tags = set(cell.metadata.get("tags", []))
    return bool(tags & _FOLDED) and "solution" not in tags


# ---- A Sphinx extension that links the equation numbers in docstrings to the chapters that display them ----


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    texts = {path.stem: path.read_text(encoding="utf-8") for path in chapters()}
    pages = {number: page for page, text in texts.items() for number in re.findall(r"\\tag\{(\d+)\}", text)}

    def link(citation: re.Match[str]) -> str:
        return f"`{citation[0]} <{pages[citation[1]]}.html#eq-{citation[1]}>`__"

    def link_all(app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
        lines[:] = [line if ">>>" in line else re.sub(r"(?<!\S)\((\d\d?)\)", link, line) for line in lines]

    app.connect("autodoc-process-docstring", link_all)
    return {"parallel_read_safe": True}

"""Building the book: run the chapters, then turn them and their outputs into a site."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from efaa._base.extras import require
from efaa._book.chapters import AT_ONCE, chapters, execute, source


def build_book(out: Path, executed: Mapping[str, Any] | None = None) -> Path:
    """Write the site to ``out``. Any warning fails the build.

    ``executed`` maps the file names of chapters that have just been run to their notebooks. The rest run here.
    """
    require("book", "jupyter_book", "papermill", "ipywidgets", "sympy")
    import nbformat

    def complete(name: str) -> None:
        copy = project / "book" / name
        if executed and name in executed:
            nbformat.write(executed[name], copy)
        else:
            nbformat.write(execute(copy, copy.parent), copy)
            print(f"Executed {name}", file=sys.stderr)

    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder)
        _copy_sources(project)
        with ThreadPoolExecutor(AT_ONCE) as pool:
            # The later chapters are the slow ones. With those first, both threads finish together.
            list(pool.map(complete, [path.name for path in reversed(chapters())]))
        if not _render(project):
            raise ValueError(f"the book did not build; the cause is printed above, and {out} is unchanged")
        shutil.copytree(project / "_build" / "html", out, dirs_exist_ok=True)
    return out / "index.html"


def _copy_sources(project: Path) -> None:
    """Copy the book, telling Jupyter Book to use the outputs that it finds."""
    shutil.copytree(source() / "book", project / "book", ignore=shutil.ignore_patterns(".*"))
    shutil.copy(source() / "_toc.yml", project)
    config = (source() / "_config.yml").read_text()
    (project / "_config.yml").write_text(config.replace("execute_notebooks: force", 'execute_notebooks: "off"'))


def _render(project: Path) -> bool:
    """Run Jupyter Book, and tell whether it had no warning. Its warnings go to standard error."""
    jupyter_book = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    command = [*jupyter_book, "build", "--warningiserror", "--keep-going", str(project)]
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0

"""Building the book: run the chapters, then turn them and their outputs into a site."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from efaa import paper
from efaa._base import InputError, check
from efaa._book.chapters import START_UP, chapters, execute, for_each, source
from efaa._book.folders import written_together


def build_book(out: Path, executed: dict[str, Any] | None = None, repository: str | None = None) -> Path:
    """Write the site to ``out``, which is empty or holds an earlier build.

    Any warning fails the build. ``executed`` maps the file names of chapters that have just been
    run to their notebooks. The rest run here. With the address of a ``repository``, pages link
    to it and to Binder.
    """
    check.require("book", "jupyter_book", "papermill", "ipywidgets")
    import nbformat

    config = _config(repository)
    has_files = any(out.glob("[!.]*"))  # hidden ones, such as .git, are in no danger
    if has_files and not (out / "_sources/book").is_dir():
        raise InputError(f"{out} holds other files than a built book, which could be replaced; choose another --out")

    def run(chapter: Path) -> None:
        copy = project / "book" / chapter.name
        notebook = (executed or {}).get(chapter.name) or execute(copy, copy.parent)
        nbformat.write(notebook, copy)
        print(f"Finished {chapter.name}", file=sys.stderr)

    with written_together(out) as drafts, TemporaryDirectory() as folder:
        project = Path(folder)
        shutil.copytree(source() / "book", project / "book", ignore=shutil.ignore_patterns(".*"))
        shutil.copy(source() / "_toc.yml", project)
        (project / "efaa").mkdir()
        shutil.copy(paper.__file__, project / "efaa")  # the front page offers it as a download
        (project / "_config.yml").write_text(config)  # PyYAML writes plain ASCII

        for_each(chapters(), run)
        if not _render(project):
            raise InputError(f"the book did not build; the cause is printed above, and {out} is unchanged")
        shutil.copytree(project / "_build/html", drafts, dirs_exist_ok=True)
        # The download button gets the stored chapters, since widgets die with their kernel.
        for chapter in chapters():
            shutil.copyfile(chapter, drafts / "_sources/book" / chapter.name)
    return out / "index.html"


def _config(repository: str | None) -> str:
    """The book's settings, changed so that Jupyter Book uses the outputs that it finds."""
    import yaml

    config = yaml.safe_load((source() / "_config.yml").read_bytes())
    config["execute"]["execute_notebooks"] = "off"
    if repository is not None:
        url = repository.rstrip("/").removesuffix(".git")
        if not re.fullmatch(r"https://(github|gitlab)\.com/[\w.-]+/[\w.-]+", url, re.ASCII):
            raise InputError(
                "repository must be an address on GitHub or GitLab, "
                f"such as https://github.com/OWNER/NAME; got {repository!r}"
            )
        config["repository"] = {"url": url, "branch": "main"}
        config.setdefault("html", {})["use_repository_button"] = True
        config["launch_buttons"] = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
    return yaml.safe_dump(config)


def _render(project: Path) -> bool:
    """Run Jupyter Book, and tell whether it had no warning. Its warnings go to standard error."""
    program = f"{START_UP}\nfrom jupyter_book.cli.main import main\nmain()"
    command = [sys.executable, "-c", program, "build", "--warningiserror", "--keep-going", str(project)]
    return subprocess.call(command, stdout=subprocess.DEVNULL) == 0

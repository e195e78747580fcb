"""Regenerating the paper's figures from the chapters that draw them."""

import ast
import json
import platform
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from efaa._base.checks import require
from efaa._base.parsing import numbers
from efaa._base.progress import progress_bar
from efaa._book.chapters import execute, source

MANIFEST_VERSION = 1
CHAPTERS = {
    "system-model": (1,),
    "detector": (2,),
    "lemmas": (3,),
    "decisions": (4, 5),
    "iterations": (6, 7),
    "settling": (8,),
    "snr": (9, 10),
}


@dataclass(frozen=True)
class _Job:
    """A chapter to run, for some of its figures."""

    notebook: Path
    figures: list[int]
    defaults: dict[str, Any]  # of its parameters
    given: dict[str, str]


def build_figures(wanted: Sequence[int], out: Path, profile: str, overrides: Mapping[str, str]) -> Path:
    """Run the chapters behind the wanted figures, or behind all. A chapter that fails replaces no file."""
    jobs = _plan(wanted, profile, overrides)
    out.mkdir(parents=True, exist_ok=True)
    manifest = out / "manifest.json"
    entries = _read_manifest(manifest)
    with progress_bar(None, "figures", len(jobs)) as bar:
        for job in jobs:
            bar.write(f"Figure {' and '.join(map(str, job.figures))}: running {job.notebook.name}", sys.stderr)
            with tempfile.TemporaryDirectory() as name:
                executed = execute(job.notebook, Path(name), job.given | {"output_dir": "."})
                entries |= _keep(job, executed, Path(name), out)
            _write_manifest(manifest, entries)
            bar.update()
    return manifest


def _plan(wanted: Sequence[int], profile: str, overrides: Mapping[str, str]) -> list[_Job]:
    """Choose the chapters, and give each the parameters that it takes."""
    known = [number for drawn in CHAPTERS.values() for number in drawn]
    if unknown := [number for number in wanted if number not in known]:
        raise ValueError(f"the paper has figures 1 to {max(known)}; got {unknown[0]}")
    require("book", "papermill", "ipykernel", "ipywidgets", "sympy")

    jobs, settings = [], {"profile": profile, **overrides}
    for chapter, drawn in CHAPTERS.items():
        if figures := [number for number in drawn if number in (wanted or known)]:
            notebook = source() / "book" / f"{chapter}.ipynb"
            defaults = _defaults(notebook)
            given = {name: value for name, value in settings.items() if name in defaults}
            jobs.append(_Job(notebook, figures, defaults, given))

    valid = sorted({name for job in jobs for name in job.defaults})
    if misspelt := [name for name in overrides if name not in valid]:
        raise ValueError(f"unknown parameter {misspelt[0]!r}; these figures take: {', '.join(valid) or 'none'}")
    if "snr_db" in overrides:
        numbers("snr_db", overrides["snr_db"])  # a chapter would warn only inside its notebook
    return jobs


def _defaults(notebook: Path) -> dict[str, Any]:
    import papermill

    found = papermill.inspect_notebook(str(notebook))
    return {name: ast.literal_eval(entry["default"]) for name, entry in found.items() if name != "output_dir"}


def _keep(job: _Job, executed: Any, folder: Path, out: Path) -> dict[str, Any]:
    """Copy the files of a job's figures to ``out``, and return their entries in the manifest."""
    import nbformat

    packages = ("efaa", "numpy", "scipy", "numba", "xarray", "matplotlib", "papermill")
    versions = {"python": platform.python_version()} | {name: version(name) for name in packages}
    entries = {}
    for number in job.figures:
        stem = f"figure-{number:02}"
        for suffix in (".pdf", ".png", ".csv"):
            shutil.copy(folder / f"{stem}{suffix}", out)
        nbformat.write(executed, out / f"{stem}.ipynb")
        entries[stem] = {"chapter": job.notebook.name, "parameters": job.defaults | job.given, "versions": versions}
    return entries


def _read_manifest(path: Path) -> dict[str, Any]:
    """The figures that earlier runs recorded in this folder."""
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] == MANIFEST_VERSION:
            return dict(manifest["figures"])
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{path} is not a manifest that this version can extend; move it, or choose another --out")


def _write_manifest(path: Path, entries: Mapping[str, Any]) -> None:
    record = {"format_version": MANIFEST_VERSION, "figures": dict(sorted(entries.items()))}
    path.write_text(json.dumps(record, indent=2) + "\n")

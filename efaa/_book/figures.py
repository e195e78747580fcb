"""Regenerating the paper's figures from the chapters that draw them.

A reader may have changed a chapter and saved it. So ``make notebooks`` records two things in its
metadata. One is the parameters of the paper's figures, which we use in place of the saved ones.
The other is a digest of the rest of its code, which must still match.
"""

import hashlib
import json
import platform
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from efaa import __version__
from efaa._base import InputError, check
from efaa._base.parsing import numbers
from efaa._book.chapters import execute, source
from efaa._book.folders import written_together

MANIFEST_VERSION = 1
PUBLISHED = "efaa_published"  # the key in the metadata of a chapter
CHAPTERS = {
    "system-model": (1,),
    "detector": (2,),
    "lemmas": (3,),
    "decisions": (4, 5),
    "iterations": (6, 7),
    "settling": (8,),
    "snr": (9, 10),
}
_PARAMETER_TAGS = {"parameters", "injected-parameters"}
_ADVICE = "move it, or choose another --out"


def build_figures(wanted: list[int], out: Path, profile: str, overrides: dict[str, str]) -> Path:
    """Run the chapters behind the wanted figures, or behind all, and return the path of the manifest.

    The folder and the names of the parameters are checked before the first chapter runs.
    """
    for number in wanted:
        if not 1 <= number <= 10:
            raise InputError(f"the paper has figures 1 to 10; got {number}")
    if "snr_db" in overrides:
        # A chapter would warn of a mistyped range only inside its notebook.
        numbers("snr_db", overrides["snr_db"])
    check.require("book", "papermill", "ipykernel", "ipywidgets")

    given = {"profile": profile} | overrides
    stems = {}
    parameters = {}
    for name, drawn in CHAPTERS.items():
        stems[name] = [f"figure-{number:02}" for number in drawn if number in wanted or not wanted]
        if stems[name]:
            _earlier_figures(out, stems[name])
            published = _published_parameters(name)
            parameters[name] = {key: given.get(key, published[key]) for key in published}
    valid = set().union(*parameters.values())
    for key in overrides:
        if key not in valid:
            raise InputError(f"unknown parameter {key!r}; these figures take: {', '.join(sorted(valid))}")

    # A chapter refuses a bad value as it begins, so those that take the most of the given ones run first.
    for name in sorted(parameters, key=lambda name: len(overrides.keys() - parameters[name])):
        print(f"Running {name}.ipynb for {' and '.join(stems[name])}", file=sys.stderr)
        _draw(name, parameters[name], stems[name], out)
    return out / "manifest.json"


def code_digest(notebook: Any) -> str:
    """A digest of a chapter's code, apart from empty cells, its parameters, and those that papermill adds."""
    code = []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "code" and cell.source.strip() and _PARAMETER_TAGS.isdisjoint(tags):
            code.append(cell.source)
    return hashlib.sha256(json.dumps(code).encode()).hexdigest()


def _published_parameters(name: str) -> Any:
    """The parameters with which a chapter draws the paper's figures."""
    import nbformat

    chapter = source() / f"book/{name}.ipynb"
    notebook = nbformat.read(chapter, as_version=4)
    published = notebook.metadata.get(PUBLISHED, {})
    if published.get("code") != code_digest(notebook):
        raise InputError(
            f"the code of {chapter} has been changed, so it may not draw the paper's figures. "
            "Keep your version under another name and restore the original, "
            f"or adopt your change with: make notebooks ARGS=book/{name}.ipynb"
        )
    return published["parameters"]


def _draw(name: str, parameters: dict[str, Any], stems: list[str], out: Path) -> None:
    """Run a chapter, and then save the figures with these stems and the manifest: all of them, or none."""
    import nbformat

    versions = {"python": platform.python_version(), "efaa": __version__}
    for package in "numpy", "scipy", "numba", "xarray", "matplotlib", "papermill":
        versions[package] = version(package)

    with written_together(out) as drafts:
        executed = execute(source() / f"book/{name}.ipynb", drafts, parameters | {"output_dir": "."})
        for draft in drafts.iterdir():
            if draft.stem not in stems:  # a chapter saves all its figures, wanted or not
                draft.unlink()
        entries = _earlier_figures(out, stems)  # the folder may have changed while the chapter ran
        for stem in stems:
            nbformat.write(executed, drafts / f"{stem}.ipynb")
            entries[stem] = {"chapter": f"{name}.ipynb", "parameters": parameters, "versions": versions}
        manifest = {"format_version": MANIFEST_VERSION, "figures": dict(sorted(entries.items()))}
        (drafts / "manifest.json").write_text(json.dumps(manifest, indent=2) + "\n")


def _earlier_figures(out: Path, stems: list[str]) -> dict[str, Any]:
    """The entries of the folder's manifest. Stop if saving these figures would replace a file that it does not list."""
    entries = _read_manifest(out / "manifest.json")
    for stem in set(stems) - entries.keys():
        for suffix in "pdf", "png", "csv", "ipynb":
            path = out / f"{stem}.{suffix}"
            if path.exists():
                raise InputError(f"{path} is in no manifest, so it may be your own; {_ADVICE}")
    return entries


def _read_manifest(path: Path) -> dict[str, Any]:
    """The figures that earlier runs recorded."""
    if not path.exists():
        return {}
    with suppress(ValueError, KeyError, TypeError):
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] == MANIFEST_VERSION:
            return dict(manifest["figures"])
    raise InputError(f"{path} is not a manifest that this version can extend; {_ADVICE}")

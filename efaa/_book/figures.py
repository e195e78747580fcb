"""Building the book, and regenerating the paper's figures from its chapters."""

import json
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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


def source() -> Path:
    """The folder with the book's sources: inside an installed package, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    return package / "_source" if (package / "_source").is_dir() else package.parent


def require(extra: str, *modules: str) -> None:
    """Say what to install if an optional dependency is missing."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise ValueError(
            f'this needs the "{extra}" extra ({missing[0]} is missing). Install efaa again with it, '
            f'for example: pip install ".[{extra}]" in a clone'
        )


def execute(path: Path, folder: Path, parameters: Mapping[str, Any] | None = None) -> Any:
    """Run a notebook with papermill in ``folder``, and return it with its outputs."""
    import papermill
    from jupyter_client.manager import KernelManager

    # Kernels warn at each start unless their traffic is encrypted, and papermill has no setting for it.
    if setting := KernelManager.class_traits().get("transport_encryption"):
        setting.default_value = "auto"
    options = {"progress_bar": False, "store_widget_state": False, "shutdown_kernel": "immediate"}
    where = {"metadata": {"path": str(folder)}}  # papermill's own cwd argument would move this process too
    try:
        return papermill.execute_notebook(path, None, parameters, resources=where, **options)
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{path.name} stopped at cell {error.exec_count}: {error.evalue or error.ename}") from None


def build_book(out: Path) -> Path:
    """Execute every chapter, two at a time, and write the site to ``out``. Any warning fails the build."""
    require("book", "jupyter_book", "papermill", "ipywidgets", "sympy")
    import nbformat

    def run(chapter: Path) -> None:
        nbformat.write(execute(chapter, chapter.parent), chapter)
        print(f"Executed {chapter.name}", file=sys.stderr)

    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(source() / "book", Path(folder, "book"), ignore=shutil.ignore_patterns(".*"))
        shutil.copy(source() / "_toc.yml", folder)
        config = (source() / "_config.yml").read_text().replace("execute_notebooks: force", 'execute_notebooks: "off"')
        Path(folder, "_config.yml").write_text(config)
        listed = re.findall(r"book/[\w-]+", Path(folder, "_toc.yml").read_text())
        chapters = [path for name in listed if (path := Path(folder, f"{name}.ipynb")).exists()]
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run, reversed(chapters)))  # the slow ones first, so that both cores finish together
        builder = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        command = [*builder, "build", "--warningiserror", "--keep-going", folder]
        if subprocess.run(command, stdout=subprocess.DEVNULL).returncode:  # warnings go to standard error
            raise ValueError(f"the book did not build; the cause is printed above, and {out} is unchanged")
        shutil.copytree(Path(folder, "_build", "html"), out, dirs_exist_ok=True)
    return out / "index.html"


def _defaults(notebook: Path) -> dict[str, Any]:
    import ast

    import papermill

    found = papermill.inspect_notebook(str(notebook))
    return {name: ast.literal_eval(entry["default"]) for name, entry in found.items() if name != "output_dir"}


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


def build_figures(wanted: Sequence[int], out: Path, profile: str, overrides: Mapping[str, str]) -> Path:
    """Run the chapters behind the wanted figures. A chapter that fails replaces no file."""
    known = [number for numbers in CHAPTERS.values() for number in numbers]
    if unknown := [number for number in wanted if number not in known]:
        raise ValueError(f"the paper has figures 1 to {max(known)}; got {unknown[0]}")
    require("book", "papermill", "ipykernel", "ipywidgets", "sympy")
    import nbformat

    chosen = {
        source() / "book" / f"{name}.ipynb": numbers
        for name, own in CHAPTERS.items()
        if (numbers := [number for number in own if number in (wanted or known)])
    }
    defaults = {notebook: _defaults(notebook) for notebook in chosen}
    valid = sorted({name for names in defaults.values() for name in names})
    if misspelt := [name for name in overrides if name not in valid]:
        raise ValueError(f"unknown parameter {misspelt[0]!r}; these figures take: {', '.join(valid) or 'none'}")
    out.mkdir(parents=True, exist_ok=True)
    manifest = out / "manifest.json"
    entries = _read_manifest(manifest)
    packages = ("efaa", "numpy", "scipy", "numba", "xarray", "matplotlib", "papermill")
    versions = {"python": platform.python_version()} | {name: version(name) for name in packages}
    for notebook, numbers in chosen.items():
        print(f"Figure {' and '.join(map(str, numbers))}: running {notebook.name}", file=sys.stderr)
        given = {k: v for k, v in {"profile": profile, **overrides}.items() if k in defaults[notebook]}
        with tempfile.TemporaryDirectory() as folder:
            executed = execute(notebook, Path(folder), given | {"output_dir": "."})
            for stem in (f"figure-{number:02}" for number in numbers):
                for suffix in (".pdf", ".png", ".csv"):
                    shutil.copy(Path(folder, stem + suffix), out)
                nbformat.write(executed, out / f"{stem}.ipynb")
                parameters = defaults[notebook] | given
                entries[stem] = {"chapter": notebook.name, "parameters": parameters, "versions": versions}
        record = {"format_version": MANIFEST_VERSION, "figures": dict(sorted(entries.items()))}
        manifest.write_text(json.dumps(record, indent=2) + "\n")
    return manifest

"""``efaa figures`` and ``efaa book`` lose no file. Stand-ins take the place of the chapters, so no kernel starts."""

import errno
import json
import os
import shutil
from pathlib import Path

import nbformat
import pytest

from efaa._base import InputError
from efaa._book import figures, pdf, site

STORED = Path(__file__).parents[1] / "stored"
FILES = ["figure-04.csv", "figure-04.ipynb", "figure-04.pdf", "figure-04.png", "manifest.json"]


@pytest.fixture
def runs(monkeypatch):
    """The parameters of each run of a stand-in for decisions.ipynb. It writes them into its files."""
    found = []

    def execute(chapter, folder, parameters):
        found.append(parameters)
        for number in 4, 5:
            for suffix in "pdf", "png", "csv":
                (folder / f"figure-0{number}.{suffix}").write_text(str(parameters))
        return nbformat.v4.new_notebook(metadata={"parameters": parameters})

    monkeypatch.setattr(figures, "execute", execute)
    return found


@pytest.fixture
def fail(monkeypatch):
    """Make ``os.replace`` raise an error for the file of some name: always, or only so many times."""
    monkeypatch.setattr("efaa._base.saving.RETRY_SECONDS", [0, 0])
    replace = os.replace

    def arrange(name, error, times=100):
        errors = [error] * times

        def failing(source, target):
            if Path(target).name == name and errors:
                raise errors.pop()
            replace(source, target)

        monkeypatch.setattr(os, "replace", failing)

    return arrange


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def recorded(folder):
    return json.loads((folder / "manifest.json").read_text())["figures"]


@pytest.mark.parametrize("name", [*FILES, "figure-09.csv"])
def test_a_users_own_file_is_refused_before_any_chapter_runs(cli, tmp_path, runs, name):
    (tmp_path / name).write_text("mine")
    assert name in cli("figures 4 9 --out", tmp_path, status=2).err
    assert not runs and contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("text", ["[]", "{}", '{"format_version": 2, "figures": {}}', '{"format_version": 1}'])
def test_a_manifest_of_another_kind_is_refused(cli, tmp_path, runs, text):
    (tmp_path / "manifest.json").write_text(text)
    assert "not a manifest" in cli("figures 4 --out", tmp_path, status=2).err
    assert not runs and contents(tmp_path) == {"manifest.json": text.encode()}


def test_a_manifest_vouches_only_for_the_figures_that_it_lists(cli, tmp_path, runs):
    own = {"figure-05.csv": b"mine", "figure-04.svg": b"mine too"}
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    cli("figures 4 --out", tmp_path)
    assert "figure-05.csv" in cli("figures 5 --out", tmp_path, status=2).err
    assert sorted(os.listdir(tmp_path)) == sorted([*FILES, *own]) and own.items() <= contents(tmp_path).items()


def test_a_bad_value_is_refused_before_a_chapter_that_does_not_take_it_runs(cli, tmp_path, monkeypatch):
    def refuse(chapter, folder, parameters):
        assert "antennas" in parameters, f"{chapter.name} ran first"
        raise InputError("antennas is bad")

    monkeypatch.setattr(figures, "execute", refuse)
    assert "antennas is bad" in cli("figures -p seed 1 -p antennas 0 --out", tmp_path, status=2).err


def test_a_file_that_appears_while_the_chapter_runs_is_kept(cli, tmp_path, runs, monkeypatch):
    execute = figures.execute

    def meanwhile(*arguments):
        (tmp_path / "figure-04.csv").write_text("mine")
        return execute(*arguments)

    monkeypatch.setattr(figures, "execute", meanwhile)
    assert "figure-04.csv" in cli("figures 4 --out", tmp_path, status=2).err
    assert contents(tmp_path) == {"figure-04.csv": b"mine"}


@pytest.mark.parametrize("manifest", sorted(STORED.glob("*/manifest.json")), ids=lambda path: path.parent.name)
def test_the_figures_of_an_earlier_release_are_kept_or_redrawn(cli, tmp_path, runs, manifest):
    shutil.copy(manifest, tmp_path)
    (tmp_path / "figure-04.csv").write_text("earlier")
    cli("figures 5 --out", tmp_path)
    assert recorded(tmp_path)["figure-04"] == recorded(manifest.parent)["figure-04"]
    assert (tmp_path / "figure-04.csv").read_text() == "earlier"
    cli("figures 4 --out", tmp_path)
    assert list(recorded(tmp_path)) == ["figure-04", "figure-05"]
    assert (tmp_path / "figure-04.csv").read_text() == str(runs[-1])


@pytest.mark.parametrize("name", ["figure-04.png", "figure-05.pdf", "manifest.json"])
@pytest.mark.parametrize(
    ("error", "times", "status"),
    [(OSError(errno.ENOSPC, "No space"), 1, 2), (PermissionError("locked"), 100, 2), (KeyboardInterrupt(), 1, 130)],
    ids=["full", "locked", "interrupted"],
)
def test_a_failure_half_way_changes_no_file(cli, tmp_path, runs, fail, name, error, times, status):
    cli("figures 4 --out", tmp_path)
    before = contents(tmp_path)
    fail(name, error, times)
    cli("figures 4 5 -p seed 1 --out", tmp_path, status=status)
    assert contents(tmp_path) == before and sorted(os.listdir(tmp_path)) == FILES


def test_a_chapter_that_fails_after_its_first_figure_changes_no_file(cli, tmp_path, runs, monkeypatch):
    def stop(chapter, folder, parameters):
        (folder / "figure-04.png").write_text("new")
        raise InputError("decisions.ipynb stopped")

    cli("figures 4 --out", tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(figures, "execute", stop)
    assert "stopped" in cli("figures 4 --out", tmp_path, status=2).err and contents(tmp_path) == before


def test_a_file_that_is_locked_for_a_moment_is_replaced_and_keeps_its_mode(cli, tmp_path, runs, fail):
    cli("figures 4 --out", tmp_path)
    picture = tmp_path / "figure-04.png"
    picture.chmod(0o600)
    mode = picture.stat().st_mode
    fail(picture.name, PermissionError("locked"), times=1)
    cli("figures 4 -p seed 1 --out", tmp_path)
    assert picture.read_text() == str(runs[1]) and picture.stat().st_mode == mode
    assert recorded(tmp_path)["figure-04"]["parameters"]["seed"] == "1"


@pytest.fixture
def builds(monkeypatch):
    """One entry for each build of a stand-in for the site. Each page holds the number of its build."""
    found = []

    def render(project):
        found.append(project)
        for name in "_sources/book/index.md", "book/index.html", "index.html", "search.html":
            page = project / "_build" / "html" / name
            page.parent.mkdir(parents=True, exist_ok=True)
            page.write_text(str(len(found)))
        return True

    monkeypatch.setattr(site, "chapters", list)
    monkeypatch.setattr(site, "_render", render)
    return found


def test_the_site_is_not_written_over_a_users_own_pages(cli, tmp_path, builds):
    (tmp_path / "index.html").write_text("mine")
    assert "holds other files" in cli("book --out", tmp_path, status=2).err
    assert not builds and contents(tmp_path) == {"index.html": b"mine"}


def test_the_settings_for_paper_are_not_taken_for_a_users_files(tmp_path, builds):
    pdf._build_for_paper(tmp_path)
    assert (tmp_path / "index.html").exists()


def test_an_earlier_site_is_replaced_whole_or_not_at_all(cli, tmp_path, builds, fail):
    (tmp_path / ".nojekyll").write_text("mine")
    cli("book --out", tmp_path)
    (tmp_path / "CNAME").write_text("mine")
    before = contents(tmp_path)
    fail("index.html", OSError(errno.ENOSPC, "No space"), times=1)
    cli("book --out", tmp_path, status=2)
    assert contents(tmp_path) == before
    cli("book --out", tmp_path)
    assert contents(tmp_path) == dict.fromkeys(before, b"3") | {".nojekyll": b"mine", "CNAME": b"mine"}

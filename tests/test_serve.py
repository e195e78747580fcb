"""Adding Python to a site, and serving it. The downloads here are small files of our own."""

import hashlib
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tools.add_pyodide import INTERPRETER, Unavailable, add_pyodide
from tools.serve import Server

ROOT = Path(__file__).parents[1]


def pin(site, **changes):
    file = site / "_static" / "pyodide.json"
    pins = json.loads(file.read_text()) if file.exists() else {}
    file.write_text(json.dumps(pins | changes))


def pinned(path):
    return {"url": path.as_uri(), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}


@pytest.fixture
def site(tmp_path):
    with tarfile.open(tmp_path / "pyodide.tgz", "w:gz") as package:
        for name in [*INTERPRETER, "console.html"]:
            member = tarfile.TarInfo(f"package/{name}")
            member.size = len(name)
            package.addfile(member, io.BytesIO(name.encode()))
    with zipfile.ZipFile(tmp_path / "numpy.whl", "w") as wheel:
        wheel.writestr("numpy-1.dist-info/licenses/LICENSE.txt", "The terms of NumPy")
    site = tmp_path / "_build" / "html"
    for folder in "_static", "_sources/book":
        (site / folder).mkdir(parents=True)
    (site / "index.html").write_text("the book")
    pin(site, folder="pyodide/1", interpreter=pinned(tmp_path / "pyodide.tgz"), numpy=pinned(tmp_path / "numpy.whl"))
    return site


def test_python_is_added_with_its_licences(site, tmp_path):
    add_pyodide(site, tmp_path / "cache")
    files = {path.name: path.read_bytes() for path in (site / "pyodide" / "1").iterdir()}
    licences = files.pop("LICENSES.txt").decode()
    assert files == {name: name.encode() for name in INTERPRETER} | {"numpy.zip": (tmp_path / "numpy.whl").read_bytes()}
    for terms in "Mozilla Public License Version 2.0", "PYTHON SOFTWARE FOUNDATION LICENSE", "The terms of NumPy":
        assert terms in licences


def test_other_pins_replace_the_old_files_and_the_cache_needs_no_network(site, tmp_path):
    add_pyodide(site, tmp_path / "cache")
    (tmp_path / "pyodide.tgz").unlink()
    pin(site, folder="pyodide/2")
    add_pyodide(site, tmp_path / "cache")
    assert [path.name for path in (site / "pyodide").iterdir()] == ["2"]
    add_pyodide(site, tmp_path / "no cache")  # a site that has Python needs nothing


def test_a_damaged_file_in_the_cache_is_fetched_again(site, tmp_path):
    wheel = tmp_path / "numpy.whl"
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / pinned(wheel)["sha256"]).write_bytes(wheel.read_bytes()[:20])
    add_pyodide(site, tmp_path / "cache")
    assert (site / "pyodide" / "1" / "numpy.zip").read_bytes() == wheel.read_bytes()


@pytest.mark.parametrize("name", ["pyodide.tgz", "numpy.whl"])
def test_a_download_with_another_hash_is_refused(site, tmp_path, name):
    with (tmp_path / name).open("ab") as file:
        file.write(b"\0")
    with pytest.raises(Unavailable, match=f"{name} does not have the pinned SHA-256"):
        add_pyodide(site, tmp_path / "cache")
    assert not list(site.glob("*pyodide*"))


def test_a_folder_without_a_book_is_left_alone(tmp_path):
    for command in ["tools/add_pyodide.py"], ["-m", "tools.serve"]:
        done = subprocess.run(
            [sys.executable, *command, tmp_path], cwd=ROOT, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 1 and "build it with make book" in done.stderr and not list(tmp_path.iterdir())


def test_the_folder_is_named_after_both_pinned_versions():
    """A site keeps a folder that it has, so new pins need a new name."""
    pins = json.loads((ROOT / "book" / "_static" / "pyodide.json").read_bytes())
    interpreter, numpy = pins["folder"].removeprefix("pyodide/").split("-numpy-")
    assert pins["interpreter"]["url"].endswith(f"/pyodide-{interpreter}.tgz")
    assert f"/numpy-{numpy}-" in pins["numpy"]["url"]


def test_the_server_is_on_the_loopback_address_and_a_second_names_the_busy_port(site):
    with Server(site, 0) as server:
        host, port = server.socket.getsockname()
        command = [sys.executable, "-m", "tools.serve", site, "--port", str(port)]
        second = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert host == "127.0.0.1"
    assert second.returncode == 1 and second.stderr.startswith(f"Port {port} cannot be used")


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("make"), reason="needs make and a shell")
@pytest.mark.parametrize("is_built", [True, False])
def test_make_serve_builds_a_missing_book_and_serves_it_even_without_python(site, tmp_path, is_built):
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    programs = tmp_path / ".venv" / "bin"
    programs.mkdir(parents=True)
    for name, script in ("python", f'exec "{sys.executable}" "$@"'), ("efaa", "printf new >_build/html/index.html"):
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    (tmp_path / "pyodide.tgz").unlink()
    if not is_built:
        (site / "index.html").unlink()

    command = ["make", "--old-file=.venv/installed", "serve", "ARGS=--port 0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, process_group=0, **pipes) as make:
        try:
            address = make.stdout.readline().split()[4]
            with build_opener(ProxyHandler({})).open(address) as response:
                assert response.read() == (b"the book" if is_built else b"new")
                assert response.headers["Cache-Control"] == "no-cache"
        finally:
            os.killpg(make.pid, signal.SIGTERM)
        complaint = make.stderr.read()
    assert "The buttons that run code will not work" in complaint and "could not be fetched" in complaint

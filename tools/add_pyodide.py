"""Add Python to a built site, so that its listings run: Pyodide and NumPy, as the site pins them.

The downloads are checked against their hashes, and kept for next time. This needs only the standard library.
"""

import argparse
import hashlib
import http.client
import json
import shutil
import sys
import tarfile
import urllib.request
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

TOOLS = Path(__file__).parent
CACHE = TOOLS.parent / ".pyodide_cache"
INTERPRETER = ["pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "pyodide-lock.json", "python_stdlib.zip"]


class Unavailable(Exception):
    """Python cannot be added to the site. The message says why."""


def add_pyodide(site: Path, cache: Path = CACHE) -> None:
    """Give the site the folder in which its pages look for Python, in place of any for other versions."""
    pins_file = site / "_static" / "pyodide.json"
    if not pins_file.is_file():
        raise Unavailable(f"{site} holds no book that can run code; build it with make book")
    pins = json.loads(pins_file.read_bytes())
    folder = site / pins["folder"]
    if folder.is_dir():
        return
    interpreter = fetch(**pins["interpreter"], cache=cache)
    numpy = fetch(**pins["numpy"], cache=cache)

    # The folder gets its name only once it is whole.
    with TemporaryDirectory(dir=site, prefix=".pyodide-") as drafts:
        draft = Path(drafts, "draft")
        draft.mkdir()
        _unpack(interpreter, numpy, draft)
        if folder.parent.exists():
            shutil.rmtree(folder.parent)
        folder.parent.mkdir()
        draft.rename(folder)


def _unpack(interpreter: Path, numpy: Path, folder: Path) -> None:
    with tarfile.open(interpreter) as package:
        for name in INTERPRETER:
            file = package.extractfile(f"package/{name}")
            assert file is not None
            (folder / name).write_bytes(file.read())
    shutil.copyfile(numpy, folder / "numpy.zip")

    licences = (TOOLS / "pyodide-licences.txt").read_bytes()
    with zipfile.ZipFile(numpy) as wheel:
        for name in wheel.namelist():
            if ".dist-info/licenses/" in name and not name.endswith("/"):
                licences += f"\n\n======== {name} ========\n\n".encode() + wheel.read(name)
    (folder / "LICENSES.txt").write_bytes(licences)


def fetch(url: str, sha256: str, cache: Path) -> Path:
    """The file with this hash, from the cache if it is there and undamaged."""
    path = cache / sha256
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256:
        return path
    print(f"Fetching {url}", file=sys.stderr)
    try:
        with urllib.request.urlopen(url, timeout=20) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise Unavailable(f"{url} could not be fetched ({error})") from None
    if hashlib.sha256(content).hexdigest() != sha256:
        raise Unavailable(f"{url} does not have the pinned SHA-256 hash, so it was not used")
    cache.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, help="the folder that efaa book wrote, such as _build/html")
    try:
        add_pyodide(parser.parse_args().site)
    except (Unavailable, OSError) as error:
        sys.exit(f"Python was not added: {error}")

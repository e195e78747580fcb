"""Compiled code: where it is cached, when the cache is renewed, and that the processor does not matter."""

import ast
import re
import sys
from pathlib import Path

import pytest

import efaa

PACKAGE = Path(efaa.__file__).parent

# A compiled function that draws on an operator from another file.
PROBE = """
from efaa._base.compilation import jit
from efaa._base.simd import filled, load, store

@jit
def lower(values):
    store(values, 0, load(values, 0) - filled(values, 1))
"""
RUN_PROBE = """
import numpy as np
from efaa._base.probe import lower
values = np.full(16, 10.0)
lower(values)
print(values[0], "cached" if lower.stats.cache_hits else "compiled")
"""


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_a_change_in_another_file_renews_the_cache_and_removes_the_old_one(python, package_copy):
    def run():
        # Python's own cache would miss an edit that keeps a file's size and comes within a second.
        return python(RUN_PROBE, cwd=package_copy.parent, PYTHONDONTWRITEBYTECODE="1").strip()

    base = package_copy / "_base"
    (base / "probe.py").write_text(PROBE)
    assert run() == "9.0 compiled"

    (package_copy / "_prediction" / "search.py").write_text("# the probe does not import this")
    assert run() == "9.0 cached"

    replace(base / "simd.py", "IRBuilder.fsub", "IRBuilder.fadd")
    assert run() == "11.0 compiled"

    replace(base / "probe.py", "def lower", "\n\ndef lower")  # Numba's names for its files include the line
    assert run() == "11.0 compiled"
    assert sorted(path.suffix for path in base.glob("__pycache__/probe.*")) == [".nbc", ".nbi"]  # none of the old ones


def test_compiled_code_draws_on_no_file_that_its_digest_leaves_out():
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        statements = ast.parse(path.read_bytes()).body
        imports = [each for each in statements if isinstance(each, ast.ImportFrom) and each.module.startswith("efaa")]
        foreign = {alias.name for each in imports if each.module != "efaa._base.simd" for alias in each.names}
        for function in statements:
            if re.match(r"@(jit|helper)", ast.unparse(function)):
                used = {node.id for line in function.body for node in ast.walk(line) if isinstance(node, ast.Name)}
                assert not used & foreign - {"simd"}, (path.name, function.name)
                checked += 1
    assert checked > 20


def test_nothing_is_compiled_without_the_fingerprint():
    compiles = re.compile(r"numba\.\w*(jit|vectorize|cfunc)|import .*(njit|vectorize|cfunc)|cache=True|enable_caching")
    users = [path.name for path in PACKAGE.rglob("*.py") if compiles.search(path.read_text(encoding="utf-8"))]
    assert users == ["compilation.py"]


@pytest.mark.slow
def test_counts_are_the_same_on_a_processor_without_modern_vector_instructions(python, tmp_path):
    code = (
        "import efaa\n"
        "for n, name in [(4, 'qpsk'), (48, 'qpsk'), (8, '16qam')]:\n"
        "    print(efaa.simulate(efaa.Rayleigh(n, n, 0.1), 9, modulation=name, max_vectors=300).errors.values)"
    )
    assert python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path)) == python(code)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder the Linux way")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_compiled_code_is_cached_elsewhere_if_the_package_folder_is_unwritable(
    python, package_copy, tmp_path, home_is_writable
):
    (package_copy / "_link" / "__pycache__").touch()  # a file in the folder's place stops even root
    (tmp_path / "cache").mkdir() if home_is_writable else (tmp_path / "cache").touch()
    code = "import efaa; print(efaa.__file__, efaa.Rayleigh(3, 2).draw().shape)"
    output = python(code, cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert str(tmp_path) in output and "(1, 3, 2)" in output
    assert any(tmp_path.glob("cache/**/*.nbi")) == home_is_writable

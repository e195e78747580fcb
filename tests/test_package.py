"""What the package imports, and what it exports."""

import re
from pathlib import Path

import pytest

import efaa

PACKAGE = Path(efaa.__file__).parent


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import efaa._cli.program", "numpy numba"),
        ("from efaa._cli.program import main; main('predict --antennas 2x2 --snr-db 0'.split())", "xarray pandas"),
        ("from efaa import *", "matplotlib IPython ipywidgets dask distributed"),
        ("from efaa import predict", "efaa._detectors"),
        ("from efaa import simulate", "efaa._prediction.predict efaa._prediction.recursions efaa._link.scalar_channel"),
    ],
)
def test_imports_run_one_way(python, code, absent):
    assert not set(python(f"{code}; import sys; print(*sys.modules)").split()) & set(absent.split())


def test_the_api_page_lists_the_public_names():
    page = (PACKAGE.parent / "book" / "api.md").read_text()
    assert sorted(re.findall(r":: efaa\.(\w+)$", page, re.MULTILINE)) == sorted([*efaa.__all__, "notebook"])

"""A chapter in the hands of a reader: with bad parameters, and with none of the extras installed."""

import ast
import json
import re
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import run_kernel

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
CODE = {
    path.stem: [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    for path in sorted(ROOT.glob("book/*.ipynb"))
}
CHECKED = [name for name in CODE if "parameters" in CODE[name][0].metadata.get("tags", [])]
CHECKED.remove("your-channel")  # test_your_channel.py has its refusals
BAD = [
    ("antennas", [0, 8]),
    ("snr_db", "low"),
    ("iterations", 0),
    ("modulation", "qspk"),
    ("detector", "pb"),
    ("seed", -1),
    ("seed", 1.5),
    ("profile", "slow"),
    ("effort", 0),
    ("llr_variance", -1),
    ("output_dir", __file__),
]


@pytest.fixture(scope="module")
def kernel():
    with run_kernel() as started:
        yield started


def run(kernel, code, **options):
    """Run a cell, and return the kernel's reply and the Markdown that it showed."""
    shown = []

    def note(message):
        shown.append(message["content"].get("data", {}).get("text/markdown", ""))

    reply = kernel.execute_interactive(code, stop_on_error=False, output_hook=note, **options)
    return reply["content"], "".join(shown)


@pytest.mark.parametrize("name", CHECKED)
def test_a_bad_parameter_stops_its_chapter_at_the_setup_with_one_line(kernel, name):
    parameters, setup, *_ = (cell.source for cell in CODE[name])
    names = re.findall(r"^(\w+) =", parameters, re.MULTILINE)
    assert set(names) <= dict(BAD).keys()
    run(kernel, "import efaa.notebook, types; efaa.notebook.time = types.SimpleNamespace(sleep=abs)")
    for parameter, value in BAD:
        if parameter in names:
            reply, _ = run(kernel, f"{parameters}\n{parameter} = {value!r}\n{setup}")
            (line,) = reply["traceback"]
            assert line.startswith(f"Bad parameter: {parameter} must"), line
    run(kernel, "import time; efaa.notebook.time = time")


def test_a_cell_that_is_still_on_its_way_does_not_run_after_a_bad_parameter(kernel):
    """The second cell is sent only once the first has begun."""
    run(kernel, "from efaa import notebook as nb")
    first = kernel.execute("with nb.checking_parameters():\n    nb.say('begun')\n    nb.number('seed', 'x')")
    while kernel.get_iopub_msg(timeout=120)["msg_type"] != "display_data":
        pass
    kernel.execute("1")
    replies = [kernel.get_shell_msg(timeout=120) for _ in range(2)]
    assert replies[0]["parent_header"]["msg_id"] == first
    assert [reply["content"]["status"] for reply in replies] == ["error", "aborted"]


def extra_modules():
    """What the extras install by name, and a plain install with a kernel lacks."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [line for lines in project["optional-dependencies"].values() for line in lines]
    extras = {re.match(r"[\w-]+", line)[0] for line in wanted} - {"ipykernel", "jupyter-client"}
    owners = packages_distributions()
    return {module for module in owners if {owner.replace("_", "-") for owner in owners[module]} <= extras}


def imports(cell):
    """The imports that a cell makes in any case."""
    return [ast.unparse(node) for node in ast.parse(cell.source).body if isinstance(node, ast.Import | ast.ImportFrom)]


def test_without_the_extras_a_chapter_shows_its_figures_and_the_report_is_made():
    missing = extra_modules()
    assert {"ipywidgets", "papermill", "bs4"} <= missing
    every_import = {line for cells in CODE.values() for cell in cells for line in imports(cell)}
    slider = "sliders={'height': nb.Slider('Height', [1, 2])}"
    explore = f"nb.Chapter('notes').explore(lambda height: nb.subplots(height=height)[0], 'Axes.', alt='', {slider})"
    report = "\n".join(cell.source for cell in CODE["your-channel"][:4])
    with run_kernel() as kernel:
        run(kernel, f"import sys; sys.modules.update(dict.fromkeys({json.dumps(sorted(missing))}))")
        reply, _ = run(kernel, "\n".join(sorted(every_import)))
        assert reply["status"] == "ok", reply["evalue"]
        assert "Axes. *For its sliders:* `pip install ipywidgets`" in run(kernel, explore)[1]
        reply, text = run(kernel, report, allow_stdin=True)
        assert "`pip install ipywidgets`" in text and "| receive antennas | 16 |" in text, reply

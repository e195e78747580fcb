"""The report on a channel of the reader's: in a kernel, under papermill, in JupyterLab and in the site."""

import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from jupyter_client.manager import run_kernel
from playwright.sync_api import expect

import efaa
from tests.book.browsing import ROOT, visit
from tests.book.jupyterlab import jupyterlab

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book

CHAPTER = ROOT / "book" / "your-channel.ipynb"
PARAMETERS, SETUP, FORM, *REPORT = [cell.source for cell in nbformat.read(CHAPTER, 4).cells if cell.cell_type == "code"]
TABLE, BER_FIGURE = REPORT[:2]
(COMPARISON,) = [cell for cell in REPORT if "is_refuted" in cell]
(NEEDS,) = [cell for cell in REPORT if "def why_none" in cell]
(BLOCKS,) = [cell for cell in REPORT if "study.code_name" in cell]
QUICK = {"effort": 0.02, "iterations": 2, "snr_db": "0,8"}


def draws(n_rx, n_tx, count=3):
    return efaa.Rayleigh(n_rx, n_tx).draw(count)


def run_cells(kernel, cells, allow_stdin):
    """The text that some cells show, and the kernel's reply to the last."""
    shown = []

    def note(message):
        content = message["content"]
        shown.extend([content.get("text"), content.get("data", {}).get("text/markdown")])
        shown.append(" ".join(content.get("traceback", [])))

    for cell in cells:
        reply = kernel.execute_interactive(cell, allow_stdin=allow_stdin, stop_on_error=False, output_hook=note)
    return "\n".join(filter(None, shown)), reply


@pytest.fixture(scope="module")
def run():
    """Run cells in one kernel, as papermill would, and return their text. An error gives its traceback."""
    with run_kernel() as kernel:

        def run(*cells):
            return run_cells(kernel, cells, allow_stdin=False)[0]

        yield run


@pytest.fixture
def read(run, tmp_path):
    """Save a channel, and run the cells that read it."""

    def read(stack, **parameters):
        np.save(tmp_path / "h.npy", stack)
        axes = "draw,rx,tx" if np.ndim(stack) == 3 else None
        parameters = QUICK | {"channel": str(tmp_path / "h.npy"), "axes": axes} | parameters
        return run(PARAMETERS, f"globals().update({parameters!r})", SETUP, FORM)

    return read


@pytest.mark.parametrize(
    ("stack", "condition"),
    [
        (draws(4, 8), "infinite"),
        (draws(4, 2) @ np.array([[1, 0, 0.3], [0, 1, 0.7]]), "infinite"),
        (draws(4, 1), "1"),
        (np.array([np.zeros((2, 2)), np.diag([3, 1])] * 200), "3"),  # every second draw is silent
    ],
    ids=["wide", "dependent", "one stream", "silent draws"],
)
def test_the_condition_number(run, read, stack, condition):
    assert read(stack) == ""
    assert f"| median condition number | {condition} |" in run(TABLE)


def test_a_silent_user_is_named(run, read):
    read(draws(4, 3) * [1, 0, 1])
    assert "User 1 is silent in 3 draws" in run(TABLE)


def test_no_cell_reports_on_an_earlier_channel(run, read, tmp_path):
    read(draws(4, 3))
    first = [run(cell) for cell in REPORT]
    (tmp_path / "h.npy").write_bytes(b"")
    assert "the file is empty" in run(FORM)
    for cell in reversed(REPORT):
        assert run(cell) == "There is no report. No channel has been read. See the message under the form."

    np.save(tmp_path / "h.npy", draws(3, 2))
    run(FORM)
    backwards = [run(cell) for cell in reversed(REPORT)]
    assert backwards[::-1] == [run(cell) for cell in REPORT] != first
    assert "Traceback" not in "".join(first + backwards)


@pytest.mark.parametrize(
    "bad",
    [
        {"pilots": 1},
        {"rounds": 0},
        {"modulation": "qspk"},
        {"snr_db": "low"},
        {"ber": 2},
        {"bler": 1},
        {"fades": 9},
        {"effort": 0},
        {"variable": 1},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_at_the_form(read, bad):
    (name,) = bad
    assert re.fullmatch(f"There is no report. {name}.*", read(draws(4, 2), **bad))


@pytest.mark.parametrize(("snr_db", "ber"), [("-20,-19", 1e-3), ("-4,0,4", 1e-9), ("12,14", 0.4)])
def test_the_target_is_within_the_figure(run, read, snr_db, ber):
    read(draws(8, 2), snr_db=snr_db, ber=ber)
    run(BER_FIGURE)
    limits = np.array(run("for ax in figure.axes: print(*ax.get_ylim())").split(), float).reshape(2, 2)
    assert (limits[:, 0] < ber).all() and (ber < limits[:, 1]).all()


def answers(report):
    """For belief propagation and expectation propagation: the formula's SNR, the measured one and the iterations."""
    return re.findall(r"^\| \w+ propagation \| (.*) \| (.*) \| (.*) \|$", report, re.MULTILINE)


def test_the_reported_snr_meets_the_target_where_the_formulas_does_not(run, read):
    stack = draws(8, 4, 2000)
    read(stack, iterations=10, effort=1)
    (formula, measured, _), _ = answers(run(NEEDS))
    points = [float(snr.removesuffix(" dB")) for snr in (formula, measured)]
    again = efaa.simulate(stack, points, iterations=10, max_vectors=200_000, seed=1).isel(iteration=-1)
    assert again.ber_low[0] > 1e-3 > again.ber_low[1]


def test_a_floor_of_one_detector_leaves_the_answer_of_the_other(run, read):
    read(efaa.Rayleigh(16, 8, correlation=0.6).draw(20), ber=0.01, iterations=10, effort=0.2)
    report = run(NEEDS)
    bp, ep = answers(report)
    assert bp[1:] == ("error floor", "–") and "The lowest BER measured is" in " ".join(report.split())
    assert ep[1].endswith(" dB") and ep[2].isdigit()


def test_the_blocks_are_those_of_the_code_that_was_named(run, read, tmp_path):
    np.savetxt(tmp_path / "code.txt", efaa.nr_code(20, 60).matrix().toarray(), "%d")
    link = {"channel": [[1]], "bler": 0.1, "iterations": 2}
    read(np.ones((1, 1)), code="5G", length=60, rate=0.4)
    needed = efaa.coded_threshold(code=efaa.nr_code(24, 60), **link)
    assert f"With the 5G code, 10% of all blocks fail at **{needed:.1f} dB**" in run(NEEDS, BLOCKS)
    read(np.ones((1, 1)), code=str(tmp_path / "code.txt"))
    needed = efaa.coded_threshold(code=efaa.load_code(tmp_path / "code.txt"), **link)
    assert f"With your code, 10% of all blocks fail at **{needed:.1f} dB**" in run(BLOCKS)
    assert "There is no report. length=1041 does not suit" in read(np.ones((1, 1)), length=1041)


def test_pilots_and_rounds_reach_every_measurement(run, read):
    stack = draws(4, 2, 50)
    read(stack, pilots=2, rounds=2, length=100, effort=0.3, ber=0.02)
    report = " ".join(run(*REPORT).split())
    link = {"channel": stack, "pilots": 2, "iterations": 2}
    needed = efaa.coded_threshold(code=[[3, 3]], length=100, bler=0.1, rounds=2, **link)
    assert f"With the (3,6) code and 2 pilots and 2 rounds, 10% of all blocks fail at **{needed:.1f} dB**" in report
    assert f"| {efaa.required_snr(ber=0.02, detector='ep', **link):.2f} dB |" in report
    assert f"| 1/2 | {efaa.coded_threshold(code=0.5, **link):.1f} dB |" in report
    assert "formula, channel known" in report and "Traceback" not in report
    expected = efaa.simulate(snr_db=8, detector="ep", min_errors=10_000, max_vectors=10**5, **link).ber[0, -1].item()
    by_draw, swept = run("print(blame(study)[2].mean(), sweeps(study)['ep'][1].ber.values[1, -1])").split()
    assert [float(by_draw), float(swept)] == pytest.approx([expected] * 2, rel=0.12)


def test_a_silent_user_leaves_no_snr_for_the_blocks(run, read):
    read(np.diag([1, 0]), length=100)
    report = " ".join(run(NEEDS, BLOCKS).split())
    assert "no SNR was found" in report and "below the error floor" in report and "weakest is user 1" in report


def test_a_target_below_the_bound_is_unreachable(run, read):
    read(np.ones((2, 2)))
    report = run(NEEDS)
    assert [measured for _, measured, _ in answers(report)] == ["unreachable"] * 2
    assert " ".join(report.split()).count("the two-stream bound stays at") == 1 and "effort" not in report


def test_a_budget_too_small_for_the_target_is_mended_by_more_effort(run, read):
    read(draws(8, 2), ber=1e-3, effort=1e-3)
    report = run(NEEDS)
    assert [measured for _, measured, _ in answers(report)] == ["undecided"] * 2 and "`effort`" in report
    read(draws(8, 2), ber=1e-3, effort=1)
    assert all(measured.endswith(" dB") for _, measured, _ in answers(run(NEEDS)))


def test_a_sweep_that_ends_before_the_answer_is_told_where_to_go(run, read):
    read(np.eye(2), snr_db=0, ber=1e-12)
    read(np.eye(2), snr_db=re.search(r"set `snr_db` to `(.*?)`", run(NEEDS))[1], ber=1e-12)
    assert "set `snr_db`" not in run(NEEDS)


def test_errors_too_rare_to_count_leave_no_nan_and_refute_nothing(run, read):
    read(draws(16, 2), snr_db="30,40")
    report = run(*REPORT)
    assert not re.search(r"\bnan\b|Traceback", report, re.IGNORECASE) and "too few errors to tell" in report
    assert run(COMPARISON).count("No measurement shows") == 2


def test_papermill_fails_on_a_refused_file_and_says_why(tmp_path):
    np.savez(tmp_path / "two.npz", G=draws(4, 2), H=draws(4, 2))
    command = [sys.executable, "-m", "papermill", CHAPTER, "out.ipynb", "-p", "channel", "two.npz"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    cause = " ".join(done.stderr.split("There is no report.")[-1].split())
    assert done.returncode == 1 and cause.startswith("two.npz: several arrays could be the channel")
    assert "give variable='G' for 3 x 4 x 2, or" in cause  # without the command's flags
    assert "widget" not in str([cell.get("outputs") for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells])


class Reader:
    """Someone who has the report open in JupyterLab."""

    FORM = "jupyterapp.shell.currentWidget.model.cells.get(3).executionCount"
    IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"

    def __init__(self, page, address):
        self.page = page
        self.message = page.locator("[data-mime-type='application/vnd.jupyter.stderr']")
        self.channel = page.get_by_label("channel", exact=True)
        page.goto(address)
        page.wait_for_function(self.IDLE)

    def run_all(self):
        before = self.page.evaluate(self.FORM)
        self.page.get_by_role("menuitem", name="Run").click()
        self.page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        self.page.wait_for_function(f"{self.FORM} > 0 && {self.FORM} != {before or 0}")
        expect(self.channel).to_be_in_viewport()

    def fill(self, **boxes):
        for label, text in boxes.items():
            self.page.get_by_label(label, exact=True).fill(text)

    def upload(self, path):
        with self.page.expect_file_chooser() as chooser:
            self.page.locator(".widget-upload").click()
        chooser.value.set_files(path)

    def expect_report(self, file, n_rx, n_tx):
        words = rf"file\s*{re.escape(file)}\s.*receive antennas\s*{n_rx}\s*transmit antennas\s*{n_tx}\s"
        expect(self.page.locator(".jp-OutputArea table")).to_contain_text(re.compile(words, re.DOTALL))
        expect(self.page.locator(".jp-OutputArea img")).to_have_count(1)
        expect(self.message).to_have_count(0)

    def expect_refusal(self, words):
        expect(self.message).to_contain_text(re.compile(r"\s".join(map(re.escape, words.split()))))
        expect(self.message).to_be_in_viewport()
        expect(self.message).not_to_contain_text(re.compile("Traceback|--variable"))
        expect(self.page.locator(".jp-OutputArea table, .jp-OutputArea img")).to_have_count(0)


@pytest.fixture
def folder(tmp_path):
    """A folder with the report, as far as its first figure."""
    notebook = nbformat.read(CHAPTER, 4)
    for name, value in QUICK.items():
        notebook.cells[1].source = re.sub(f"(?m)^{name} = .*", f"{name} = {value!r}", notebook.cells[1].source)
    notebook.cells = notebook.cells[:8]
    notebook.cells[3].execution_count = None
    (tmp_path / "book").mkdir()
    nbformat.write(notebook, tmp_path / "book" / CHAPTER.name)
    return tmp_path / "book"


def test_a_reader_in_jupyterlab_chooses_uploads_is_refused_and_recovers(page, folder, tmp_path):
    name = "$h$ [1] & `x` 'y'.npz"
    np.savez(folder / name, H=draws(5, 2))
    np.savez(tmp_path / name, G=draws(3, 3), H=draws(2, 6).transpose(1, 2, 0))
    np.save(tmp_path / "large.npy", draws(16, 4, 12_000))
    own_file = (folder / name).read_bytes()

    with jupyterlab(folder, CHAPTER.name) as address:
        reader = Reader(page, address)
        reader.run_all()
        reader.expect_report("example.npy", 16, 4)

        reader.upload(tmp_path / name)
        expect(reader.channel).to_have_value(str(folder / "uploads" / name))
        expect(page.get_by_text("The report below is not yet for these settings.")).to_be_visible()
        page.get_by_text("More settings").click()  # if they stayed open, they would push the message out of sight
        reader.run_all()
        reader.expect_refusal(f"{name}: several arrays could be")

        reader.fill(variable="'H'", axes="tx,rx,draw")
        reader.run_all()
        reader.expect_report(name, 6, 2)

        page.locator(".widget-dropdown select").select_option(label=name)
        expect(reader.channel).to_have_value(str(folder / name))
        reader.run_all()
        reader.expect_report(name, 5, 2)  # the axes of the other file are forgotten

        with page.expect_websocket():  # the server drops the connection, and JupyterLab makes a new one
            reader.upload(tmp_path / "large.npy")
        page.wait_for_function(reader.IDLE)
        reader.run_all()
        reader.expect_refusal("No upload has arrived. A file over 10 MB cannot be uploaded here, so type its path.")
        reader.fill(channel=str(tmp_path / "large.npy"))
        reader.run_all()
        reader.expect_report("large.npy", 16, 4)
    assert (folder / name).read_bytes() == own_file


def test_a_saved_report_is_on_the_same_channel_when_it_runs_again(page, folder, tmp_path):
    np.savez(tmp_path / "mine.npz", G=draws(3, 3), H=draws(6, 2))
    (folder / "reports").mkdir()
    with jupyterlab(folder, CHAPTER.name) as address:
        reader = Reader(page, address)
        reader.run_all()
        reader.upload(tmp_path / "mine.npz")
        expect(reader.channel).to_have_value(re.compile("mine.npz"))
        reader.fill(variable="H", axes="draw,rx,tx")
        reader.run_all()
        reader.expect_report("mine.npz", 6, 2)

        page.evaluate("() => { jupyterapp.commands.execute('docmanager:save-as'); }")
        page.locator(".jp-Dialog input").fill("reports/saved.ipynb")
        page.locator(".jp-Dialog .jp-mod-accept").click()
        # JupyterLab opens the copy with a new kernel, and may ask whether to save the original as it closes that.
        page.add_locator_handler(page.get_by_role("button", name="Discard"), lambda button: button.click())
        expect(page.get_by_role("tab", name=CHAPTER.name)).to_have_count(0)
        page.get_by_role("heading", name="A report on your own channel").click()
        page.wait_for_function("jupyterapp.shell.currentWidget?.context.path == 'reports/saved.ipynb'")
        page.wait_for_function(reader.IDLE)
        page.evaluate("() => { jupyterapp.commands.execute('notebook:clear-all-cell-outputs'); }")
        expect(page.locator(".jp-OutputArea table")).to_have_count(0)
        reader.run_all()
        reader.expect_report("mine.npz", 6, 2)

        (folder / "uploads" / "mine.npz").unlink()
        reader.run_all()
        reader.expect_refusal("mine.npz; give a .npy")
    saved = nbformat.read(folder / "reports" / "saved.ipynb", 4).cells[1].source
    assert "mine.npz" in saved and "variable = 'H'" in saved


@pytest.fixture(scope="module")
def form_kernel():
    with run_kernel() as kernel:
        yield kernel


@pytest.fixture
def lab(form_kernel, tmp_path):
    """Run cells as JupyterLab would, with a fresh form. Return their text, and any new source for the last one."""

    def lab(*cells):
        text, reply = run_cells(form_kernel, cells, allow_stdin=True)
        edits = [payload["text"] for payload in reply["content"].get("payload", [])]
        return text, *edits

    for name, size in ("a.npy", (3, 2)), ("b.npy", (5, 2)):
        np.save(tmp_path / name, draws(*size)[0])
    lab(f"import os; os.chdir({str(tmp_path)!r})", PARAMETERS, SETUP, FORM)
    yield lab
    lab("get_ipython().events.unregister('post_run_cell', form.edit_parameters); del form")


def typed(**boxes):
    return "; ".join(f"form.boxes[{name!r}].value = {text!r}" for name, text in boxes.items())


def file_of(lab, *parameters):
    """The file on which Run All Cells reports, with these cells of parameters."""
    return lab(*parameters, SETUP, FORM, "print(current_study().name)")[0].split()[-1]


def test_the_form_outlasts_a_second_run_that_was_sent_early_but_not_an_edit_by_hand(lab):
    _, edited = lab(typed(channel="a.npy"), PARAMETERS)
    assert file_of(lab) == file_of(lab, PARAMETERS) == file_of(lab, edited) == "a.npy"
    assert file_of(lab, edited.replace("'a.npy'", "None")) == "example.npy"


def test_a_notebook_that_is_opened_again_unsaved_gets_the_latest_choice(lab):
    _, edited = lab(typed(channel="a.npy"), PARAMETERS)
    assert file_of(lab) == "a.npy" and file_of(lab, typed(channel="b.npy"), edited) == "b.npy"
    assert file_of(lab, PARAMETERS) == "b.npy"


def test_the_form_also_edits_the_parameters_that_papermill_added(lab):
    added = '# Parameters\nchannel = "a.npy"\n'
    assert file_of(lab, PARAMETERS, added) == "a.npy"
    _, edited = lab(typed(channel="b.npy"), added)
    assert "channel = 'b.npy'" in edited and file_of(lab, PARAMETERS, added) == "b.npy"


def test_a_choice_that_has_not_reached_the_parameters_is_refused(lab):
    (text,) = lab(typed(channel="a.npy"), FORM, TABLE)
    assert "The form and the parameters differ in channel" in text and "example" not in text


def test_what_is_typed_into_the_form_stays_text_in_the_parameters(lab):
    text = "a'\"\\1\nprint(1)  # b"
    _, edited = lab(typed(variable=text), PARAMETERS)
    names = {}
    exec(edited, names)
    assert names["variable"] == text and len(edited.splitlines()) == len(PARAMETERS.splitlines())


def test_cells_that_run_after_a_refusal_add_no_message(lab, tmp_path):
    (tmp_path / "empty.npy").touch()
    assert "the file is empty" in lab(typed(channel="empty.npy"), PARAMETERS, SETUP, FORM)[0]
    assert lab(*REPORT) == ("",)
    assert "No channel has been read" in lab(typed(channel="a.npy"), PARAMETERS, TABLE)[0]


def test_an_upload_never_replaces_an_earlier_one(lab, tmp_path):
    (text,) = lab("for content in b'one', b'two', b'one': print(keep('h.npy', memoryview(content)).name)")
    assert text.split() == ["h.npy", "h-2.npy", "h.npy"]
    assert [path.read_text() for path in sorted((tmp_path / "uploads").iterdir(), reverse=True)] == ["one", "two"]


def test_a_setting_may_be_spelt_as_the_table_spells_it(run, read):
    read(draws(4, 2)[0])
    table = run(TABLE)
    rows = dict(re.findall(r"^\| (.*) \| (.*) \|$", table, re.MULTILINE))
    spelt = {"normalise": rows["power control"], "axes": rows["axes"], "variable": rows["variable"]}
    assert read(draws(4, 2)[0], pilots="None", code="none", **spelt) == "" and run(TABLE) == table


def test_a_whole_number_is_quoted_without_a_decimal_point(run, read):
    assert "fades=7 is more than" in read(draws(4, 2), fades="7")
    read(draws(4, 2, 10), fades="7", length=100)
    assert "no multiple of fades=7, so" in " ".join(run(NEEDS, BLOCKS).split())


def test_a_warning_stands_under_its_own_detector(site, page):
    visit(page, site, "your-channel")
    text = page.locator("#whether-to-believe-it").inner_text()
    words = "Belief propagation", "The detector oscillates", "Expectation propagation", "No measurement shows"
    places = [text.index(each) for each in words]
    assert places == sorted(places)

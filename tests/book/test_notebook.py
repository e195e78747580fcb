"""Plots and sliders. Each chapter's own sliders are drawn at every end of their ranges whenever it runs."""

import csv
import io
import os
from itertools import product

import numpy as np
import pandas as pd
import pytest

import efaa
from efaa import notebook as nb
from efaa._book.chapters import chapters, for_each
from efaa._book.sliders import frames
from efaa._book.widgets import live


def picture(slope):
    figure, (axes,) = nb.subplots(height=1)
    axes.plot([0, 1], [0, 1 / slope])
    return figure


def test_a_point_without_errors_is_drawn_as_its_upper_bound():
    result = efaa.simulate(np.eye(2), [0, 40]).isel(iteration=-1)
    _, (axes,) = nb.subplots()
    nb.draw(axes, result, "ber")
    drawn = {line.get_marker(): line.get_xydata().tolist() for line in axes.lines}
    assert drawn == {"o": [[0, result.ber.values[0]]], "v": [[40, result.ber_high.values[1]]]}


@pytest.mark.parametrize(
    ("detector", "title"), [("zf", "zero forcing"), ("callable", "your detector"), ("matched", "matched")]
)
def test_an_overview_names_any_detector(detector, title):
    result = efaa.simulate(np.eye(2), 0, iterations=1).assign_attrs(detector=detector)
    (entry,) = nb.overview(result).legends[0].texts
    assert entry.get_text() == f"{title}, simulated"


@pytest.mark.parametrize(
    ("users", "names"), [(1, []), (2, ["user 0", "user 1"]), (7, ["user 6, the worst of 7"])], ids=["1", "2", "7"]
)
def test_waterfalls_name_each_of_a_few_users_and_else_the_worst(users, names):
    rates = np.outer([0.1, 0.01], range(1, users + 1))
    figure = nb.waterfalls([0, 3], rates, target=0.1)
    assert [text.get_text() for text in figure.legends[0].texts] == [*names, "all blocks", "target"]
    curves = {line.get_label(): line for line in figure.axes[0].lines}
    assert curves["all blocks"].get_ydata() == pytest.approx(rates.mean(axis=1))
    for name in names[-1:]:
        assert curves[name].get_ydata() == pytest.approx(rates[:, -1]) and curves[name].get_color() == nb.COLOURS[1]


def test_subplots_passes_its_keywords_on_and_leaves_no_spare_panel():
    figure, axes = nb.subplots(3, sharex=True, sharey="row", width_ratios=[1, 3])
    left, right, below = figure.axes
    assert axes == [left, right, below] and left.get_gridspec().get_width_ratios() == [1, 3]
    assert left.get_shared_x_axes().joined(left, below)
    assert left.get_shared_y_axes().joined(left, right) and not left.get_shared_y_axes().joined(left, below)


def test_a_live_slider_redraws_and_shows_its_failure():
    slider, problem, image = live(picture, {"slope": nb.Slider("Slope", [0, 1, 2])}).children
    before = bytes(image.value)
    slider.value = 2
    assert bytes(image.value) != before and not problem.value
    with pytest.raises(ZeroDivisionError):
        slider.value = 0
    assert "ZeroDivisionError" in problem.value


def test_a_picture_is_tried_at_every_end_of_every_range():
    seen = []
    sliders = {"a": nb.Slider("A", [1, 2, 3]), "b": nb.Slider("B", [4, 5, 6])}
    frames(lambda **given: seen.append(tuple(given.values())) or picture(1), "", sliders, 2)
    assert seen == list(product([1, 3], [4, 6]))
    with pytest.raises(ZeroDivisionError):
        nb.Chapter("mine").explore(picture, "", alt="", stops=2, sliders={"slope": nb.Slider("Slope", range(9))})
    with pytest.raises(ZeroDivisionError):
        nb.Chapter("mine").explore(picture, "", alt="", view="exit", sliders={"slope": nb.Slider("Slope", range(9))})


def test_text_in_a_slider_stays_text():
    page = frames(lambda name: picture(1), '"><b>', {"name": nb.Slider("<b>", ["<i>", 'a"b'])}, 2)
    assert "<b>" not in page and "<i>" not in page and 'a"b' not in page


def test_one_frame_shows_at_first_even_if_values_repeat():
    sliders = {"a": nb.Slider("A", [1, 1]), "b": nb.Slider("B", [4, 5, 6], start=4)}
    images = frames(lambda a, b: picture(1), "", sliders, 3).split("<img")[1:]
    assert [k for k, image in enumerate(images) if " hidden" not in image] == [3]


def test_a_slider_starts_at_one_of_its_values():
    assert nb.Slider("x", np.linspace(0, 1, 11), start=0.3).index == 3
    with pytest.raises(ValueError, match="cannot start at 0.35"):
        nb.Slider("x", np.linspace(0, 1, 11), start=0.35)
    with pytest.raises(ValueError, match="at least one value"):
        nb.Slider("x", [])


@pytest.mark.parametrize(("snrs", "extra"), [([0, 4], []), ([0, 40], ["no errors: upper bound"])])
def test_a_legend_names_what_is_drawn_in_words(snrs, extra):
    results = [efaa.predict(np.eye(2), snrs, method="efaa"), efaa.simulate(np.eye(2), snrs)]
    figure = nb.panels({"one": [result.isel(iteration=-1) for result in results]}, "ber")
    words = [text.get_text() for text in figure.legends[0].texts]
    assert words == ["paper's method", "simulated detector", "matched-filter bound", *extra]


def test_the_two_stream_bound_is_drawn_where_it_is_higher_and_was_stored():
    result = efaa.predict([[1, 1], [0.1, -0.1]], [0, 20], method="efaa", spot_check=False)
    for shown, name in (result, "two_stream_bound"), (result.drop_vars("two_stream_bound"), "matched_filter_bound"):
        (line,) = [line for line in nb.overview(shown).axes[1].lines if "bound" in line.get_label()]
        assert line.get_ydata().tolist() == result[name].values.tolist() and line.get_label()[:3] == name[:3]


def test_the_bound_is_drawn_against_snr_only():
    result = efaa.predict(efaa.Rayleigh(4, 2), [10, 0, 5], method="efaa", spot_check=False)
    (line,) = [line for line in nb.overview(result).axes[1].lines if "bound" in line.get_label()]
    assert line.get_ydata().tolist() == result.matched_filter_bound.sortby("snr_db").values.tolist()
    assert len(nb.overview(result.isel(snr_db=[0])).axes[1].lines) == 1


@pytest.fixture
def shown(monkeypatch):
    """The outputs of a cell."""
    outputs = []
    for module in ("efaa.notebook", "efaa._book.verdicts"):
        monkeypatch.setattr(f"{module}.display", lambda forms, raw, metadata=(): outputs.append(forms | dict(metadata)))
    return outputs


def test_our_figures_are_numbered_apart_and_keep_their_number(shown):
    chapter = nb.Chapter("detector")
    for alt, number in [("a", None), ("b", 2), ("c", None), ("a", None)]:
        chapter.show(picture(1), "", alt=alt, number=number)
    labels = [output["text/markdown"].split("**")[1] for output in shown]
    assert labels == ["Illustration 3.1.", "The paper's Figure 2, redrawn.", "Illustration 3.2.", "Illustration 3.1."]
    assert ["Regenerate" in output["text/markdown"] for output in shown] == [False, True, False, False]


def test_a_page_without_a_number_gives_its_figures_none(shown):
    nb.Chapter("your-channel").show(picture(1), "", alt="a")
    assert shown[0]["text/markdown"].split("**")[1] == "Illustration."


def test_a_listing_is_the_function_without_its_docstring(shown):
    nb.listing(efaa.paper.omega_variance)
    code = shown[0]["text/markdown"].removeprefix("```python").removesuffix("```")
    names = dict(vars(efaa.paper), omega_variance=None)
    exec(code, names)
    assert names["omega_variance"].__doc__ is None and "Floats" not in code
    assert names["omega_variance"](np.array([1.0, 2.0]), np.array([1, 0.25]), 1).tolist() == [2, 8]


@pytest.mark.parametrize(
    ("misses", "printed", "outcomes"),
    [
        ([0.1, -0.8], None, ["in part", "holds", "holds"]),
        ([0.1, -3], None, ["in part"] * 3),
        ([1.5, 3], None, ["not reproduced", "not reproduced", "in part"]),
        (0, -1.5, ["holds once corrected", "holds once corrected", "holds"]),
    ],
)
def test_a_verdict_follows_from_its_misses(shown, misses, printed, outcomes):
    nb.verdict("x", claim="", measured="", criterion="", misses=misses, allowed=1, printed=printed)
    text, record = shown[0].values()
    assert [record[key] for key in ("halved", "outcome", "doubled")] == outcomes and outcomes[1] in text


@pytest.mark.parametrize(
    ("cited", "words", "outcomes"),
    [
        ([0.2, 0.8], "holds for the cited detector. For belief propagation: in part", ["in part", "holds", "holds"]),
        ([0.2, 1.5], "in part for both detectors", ["in part", "in part", "holds"]),
    ],
)
def test_a_verdict_judges_each_detector_by_its_own_misses(shown, cited, words, outcomes):
    nb.verdict("x", claim="", measured="", criterion="", misses=[0, 3], cited=cited, allowed=1)
    text, record = shown[0].values()
    assert [record[key] for key in ("halved", "outcome", "doubled")] == ["in part"] * 3
    assert [record[f"cited_{key}"] for key in ("halved", "outcome", "doubled")] == outcomes
    assert f"Verdict: {words}." in text


@pytest.mark.parametrize("misses", [[], [0, np.nan]])
@pytest.mark.parametrize("name", ["misses", "cited"])
def test_no_verdict_rests_on_nothing(name, misses):
    with pytest.raises(ValueError, match="needs a measured miss"):
        nb.verdict("x", claim="", measured="", criterion="", allowed=1, **{"misses": 0, name: misses})


def test_a_build_collects_the_verdicts_that_it_has_just_reached(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = nb.verdicts()
    assert stored["cost"]["chapter"] == "detector.ipynb"
    for path in chapters():
        (tmp_path / path.name).write_bytes(path.read_bytes().replace(b'"outcome": "holds"', b'"outcome": "fresh"'))
    assert (stored["cost"]["outcome"], nb.verdicts()["cost"]["outcome"]) == ("holds", "fresh")

    order = []
    for_each(chapters(), order.append)
    assert order[-1].name == "what-reproduces.ipynb" and sorted(order) == sorted(chapters())


def test_records_tell_several_runs_apart():
    channel = efaa.Rayleigh(4, 2)
    changes = [{}, {"detector": "ep"}, {"modulation": "bpsk"}, {"damping": 0.5}, {"channel": channel.draw(2)}]
    changes += [{"channel": channel.draw(2, seed=1)}, {"channel": efaa.Rayleigh(4, 2, 0.5)}]
    results = [efaa.simulate(**{"channel": channel} | change, snr_db=0, iterations=1) for change in changes]
    table = nb.records([*results, efaa.predict(channel, 0, iterations=1, method="efaa", spot_check=False)], ["ber"])
    assert list(table)[:6] == ["n_rx", "n_tx", "source", "snr_db", "iteration", "ber"] and "seed" not in table
    assert table.detector[1] == "ep" and table.modulation[2] == "bpsk" and table.channel[4] == "matrices"
    assert not table.drop(columns=["ber", "ber_low", "ber_high", "errors", "bits"]).duplicated().any()


FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(1)", "\t=1+1", "\r=1+1"]


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("name", FORMULAS)
def test_a_detectors_name_is_no_formula_in_records(name):
    result = efaa.predict([[1]], -3, iterations=1, method="efaa", spot_check=False)
    results = [result.assign_attrs(detector_name=each) for each in (name, "a-b")]
    first, second = rows_of(nb.records(results, ["ber"]).to_csv())
    assert first["detector_name"] == "'" + name.replace("\r", "\n") and second["detector_name"] == "a-b"
    assert first["snr_db"] == "-3.0" and float(first["ber"]) == result.ber.item()


def test_a_saved_table_holds_no_formula_and_keeps_its_numbers(tmp_path):
    data = {"=name": pd.Categorical([*FORMULAS, "a\r=1+1"]), "x": -1.5, "k": -2}
    nb.Chapter("mine", tmp_path).show(picture(1), "", alt="", number=4, data=data)
    rows = rows_of((tmp_path / "figure-04.csv").read_bytes().decode())
    assert [row["'=name"][0] for row in rows] == ["'"] * len(FORMULAS) + ["a"]
    assert {(row["x"], row["k"]) for row in rows} == {("-1.5", "-2")}


def test_a_chapter_does_not_save_over_a_users_own_file(tmp_path):
    (tmp_path / "figure-04.csv").write_text("mine")
    with pytest.raises(ValueError, match="figure-04.csv may be your own"):
        nb.Chapter("mine", tmp_path).show(picture(1), "", alt="", number=4, data={"x": [1]})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_is_refused_as_the_folder_for_figures_before_any_is_drawn(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="output_dir must be a folder"):
        nb.Chapter("mine", tmp_path / "notes")


def test_a_chapter_replaces_all_the_files_of_a_figure_or_none(tmp_path, monkeypatch):
    def full_disk(*arguments, **keywords):
        raise OSError("No space left on device")

    names = ["figure-04.csv", "figure-04.pdf", "figure-04.png"]
    for name in names:
        (tmp_path / name).write_text("earlier")
    chapter = nb.Chapter("mine", tmp_path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(pd.DataFrame, "to_csv", full_disk)
        chapter.show(picture(1), "", alt="", number=4, data={"x": [1]})
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"] * 3

    chapter.show(picture(1), "", alt="", number=4, data={"x": [1]})
    assert sorted(os.listdir(tmp_path)) == names
    assert b"earlier" not in [path.read_bytes() for path in tmp_path.iterdir()]


@pytest.mark.slow
def test_without_jupyter_the_import_says_what_to_install(python):
    code = "import sys; sys.modules['IPython'] = None\ntry: import efaa.notebook\nexcept ImportError as e: print(e)"
    assert 'pip install ".[book]"' in python(code)

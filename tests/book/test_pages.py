"""What the site makes of a chapter: its printed text, its toggles, and its figures on a phone."""

import copy
import io
import itertools

import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image

import efaa
from book._ext.pages import as_page
from efaa import notebook as nb
from efaa._book.phones import narrowed
from efaa._book.plots import png


def printed(text, name="stdout"):
    return new_output("stream", name=name, text=text)


def folded(source, *tags, outputs=()):
    return new_code_cell(source, metadata={"tags": list(tags)}, outputs=list(outputs))


def test_printed_text_is_joined_but_never_moved():
    heading = new_output("display_data", {"text/markdown": "heading"})
    outputs = [printed("a"), printed("b"), heading, printed("c"), printed("d", "stderr")]
    notebook = new_notebook(cells=[new_code_cell(outputs=outputs)])
    assert as_page(notebook).cells[0].outputs == [printed("ab"), heading, printed("c"), printed("d", "stderr")]
    assert notebook.cells[0].outputs[0].text == "a"


def test_folded_cells_share_a_toggle_unless_something_lies_between():
    cells = [
        folded("parameters", "hide-cell"),
        folded("setup", "hide-cell"),
        folded("figure", "hide-input", outputs=[printed("picture")]),
        folded("check", "hide-input"),
        folded("answer", "hide-cell", "solution"),
        folded("before", "hide-input"),
        new_markdown_cell("text"),
    ]
    page = as_page(new_notebook(cells=cells))
    expected = ["parameters setup figure", "check", "answer", "before", "text"]
    assert [" ".join(cell.source.split()) for cell in page.cells] == expected
    assert page.cells[0].outputs == [printed("picture")] and page.cells[0].metadata.tags == ["hide-input"]


def test_a_rendered_figure_has_the_pixels_of_savefig_and_is_left_as_it_was():
    (figure, (axes,)), (twin, (twin_axes,)) = nb.subplots(), nb.subplots()
    for each in axes, twin_axes:
        each.semilogy([1, 1e-3])
    canvas, dpi, saved = figure.canvas, figure.dpi, io.BytesIO()
    twin.savefig(saved, dpi=50)
    assert Image.open(io.BytesIO(png(figure, 50))).tobytes() == Image.open(saved).tobytes()
    assert figure.canvas is canvas and figure.dpi == dpi


def test_a_narrow_figure_has_one_column_and_repeats_the_shared_labels():
    figure, (left, right) = nb.subplots(2, sharey=True)
    left.errorbar([0, 1], [1, 2], 0.1, fmt="o", label="a long name for one of the two curves")
    right.twinx().plot([0, 1], [3, 4], label="another")
    left.set_ylabel("BER")
    figure.legend(loc="outside upper center", ncols=2)
    png(figure, 50)
    before = png(figure, 50)

    narrow = narrowed(figure)
    png(narrow, 50)
    top, bottom, twin = (axes.get_position() for axes in narrow.axes)
    assert bottom.y1 < top.y0 and top.x0 == pytest.approx(bottom.x0) and twin.bounds == bottom.bounds
    assert narrow.axes[1].get_ylabel() == "BER" and narrow.axes[1].get_yticklabels()
    (legend,) = narrow.legends
    assert len(legend.texts) == 2 and legend.get_window_extent().width < narrow.bbox.width
    assert png(figure, 50) == before


@pytest.mark.filterwarnings("error::DeprecationWarning")  # Python 3.12 and 3.13 warn of what 3.14 refuses
def test_categorical_axes_keep_their_labels_in_a_narrow_figure():
    figure, (left, right) = nb.subplots(2)
    left.bar(["zf", "ml"], [2, 1])
    right.inset_axes((0.5, 0.5, 0.4, 0.4)).plot([3, 4], ["bp", "ep"])
    narrow = narrowed(figure)
    narrow.axes[0].bar(["new"], [1])
    for each in figure, narrow:
        png(each, 50)
    assert [label.get_text() for label in narrow.axes[0].get_xticklabels()] == ["zf", "ml", "new"]
    assert [label.get_text() for label in narrow.axes[1].child_axes[0].get_yticklabels()] == ["bp", "ep"]
    assert [label.get_text() for label in left.get_xticklabels()] == ["zf", "ml"]


def test_a_copied_counter_goes_on_from_the_same_place():
    counter = itertools.count(-3, 2)
    next(counter)
    twin = copy.deepcopy(counter)
    assert [next(twin), next(twin), next(counter)] == [-1, 1, -1]


def test_a_figure_that_cannot_be_copied_keeps_its_one_form():
    figure, (axes,) = nb.subplots()
    axes.readers_own = (colour for colour in nb.COLOURS)
    assert narrowed(figure) is None


def test_a_diagram_is_narrowed_too():
    diagram, (axes,) = nb.subplots(height=2)
    axes.set_axis_off()
    assert narrowed(diagram).get_size_inches().tolist() == [4, 2]


def test_the_legend_of_a_lone_panel_leaves_it_in_a_narrow_figure():
    figure, (axes,) = nb.subplots()
    axes.plot([0, 1], label="a curve")
    axes.legend()
    narrow = narrowed(figure)
    png(narrow, narrow.dpi)
    (legend,), (panel,) = narrow.legends, narrow.axes
    assert legend.texts[0].get_text() == "a curve" and not legend.get_window_extent().overlaps(panel.bbox)
    assert panel.get_legend() is None and axes.get_legend()


@pytest.mark.parametrize(
    ("limits", "numbered"),
    [((2e-3, 0.7), [3e-3, 0.01, 0.03, 0.1, 0.3]), ((1e-3, 0.1), [1e-3, 0.01, 0.1]), ((0.25, 0.7), [0.3, 0.4, 0.6])],
)
def test_a_short_axis_of_the_ber_has_more_than_two_numbers(limits, numbered):
    figure, (axes,) = nb.subplots()
    nb.draw(axes, efaa.predict([[1]], [0, 3], method="efaa").sel(iteration=20), "ber")
    axes.set_ylim(limits)
    for form in figure, narrowed(figure):
        png(form, 50)
        places = [label.get_position()[1] for label in form.axes[0].get_yticklabels(which="both") if label.get_text()]
        assert sorted(y for y in places if limits[0] <= y <= limits[1]) == pytest.approx(numbered)


def test_a_figure_of_another_make_keeps_its_one_form():
    with_inset, _ = nb.subplots()
    with_inset.add_axes((0.5, 0.5, 0.3, 0.3))
    unconstrained, nested = Figure(), Figure(layout="constrained")
    unconstrained.subplots(1, 2)
    for part in nested.subfigures(1, 2):
        part.subplots()
    assert [narrowed(figure) for figure in (with_inset, unconstrained, nested)] == [None] * 3


def test_pyplot_gains_no_second_figure_to_show():
    figure, _ = pyplot.subplots(1, 2, layout="constrained")
    before = pyplot.get_fignums()
    narrowed(figure)
    assert pyplot.get_fignums() == before
    pyplot.close(figure)

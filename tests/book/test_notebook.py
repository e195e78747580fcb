"""Plots and sliders. Each chapter's own sliders are drawn at every end of their ranges whenever it runs."""

from itertools import product

import numpy as np
import pytest

import efaa
from efaa import notebook as nb
from efaa._book.widgets import live, static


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


def test_a_live_slider_redraws_and_shows_its_failure():
    slider, problem, image = live(picture, {"slope": [0, 1, 2]}).children
    before = bytes(image.value)
    slider.value = 2
    assert bytes(image.value) != before and not problem.value
    with pytest.raises(ZeroDivisionError):
        slider.value = 0
    assert "ZeroDivisionError" in problem.value


def test_the_static_form_calls_back_at_every_end_of_every_range():
    seen = []
    static(lambda **given: seen.append(tuple(given.values())) or picture(1), "", {"a": [1, 2, 3], "b": [4, 5, 6]}, 2)
    assert seen == list(product([1, 3], [4, 6]))
    with pytest.raises(ZeroDivisionError):
        nb.explore(picture, "", stops=2, slope=range(9))


def test_text_in_a_slider_stays_text():
    page = static(lambda name: picture(1), '"><b>', {"name": ["<i>", 'a"b']}, 2)
    assert "<b>" not in page and "<i>" not in page and 'a"b' not in page

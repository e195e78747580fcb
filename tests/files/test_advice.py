"""Warnings about the order of axes, and the likelier order that a message offers."""

import re
import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from efaa import load_channel
from efaa._files.load import read_channel
from tests.files.helpers import cell, offers, refused, save_mat, save_v73


@pytest.fixture
def save(tmp_path):
    def save(array, writer):
        path = tmp_path / f"h.{writer}"
        if writer == "npy":
            np.save(path, array)
        elif writer == "scipy":
            scipy.io.savemat(path, {"H": array})
        elif writer == "hdf5storage":
            save_v73(path, {"H": array})
            path.write_bytes(b"MATLAB 7.3 MAT-file, Platform: CPython 3.12".ljust(124) + path.read_bytes()[124:])
        else:
            save_mat(path, "v6", {"H": array})
        return path

    return save


def message(path):
    """What efaa says of a file, as a refusal or as warnings."""
    try:
        return " ".join(read_channel(path).doubts)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize(
    ("shape", "kind", "writer", "axes"),
    [
        ((6, 3, 2), float, "npy", "rx,tx,complex"),
        ((2, 6, 3), float, "npy", "complex,rx,tx"),
        ((6, 3, 2), float, "mat", "rx,tx,complex"),
        ((100, 40, 2), complex, "mat", "draw,rx,tx"),
        ((64, 4, 4), complex, "mat", "draw,rx,tx"),
        ((1101, 2, 3), complex, "mat", "draw,tx,rx"),
        ((8, 4, 30), complex, "npy", "rx,tx,draw"),
        ((4, 64), complex, "npy", "tx,rx"),
        ((3, 900), complex, "npy", "rx,draw"),
        ((1000, 8), complex, "mat", "draw,rx"),
        ((731, 64), complex, "npy", "draw,rx"),
        ((200, 4), complex, "npy", "draw,rx"),
        ((6, 500, 8), complex, "npy", "draw,draw,rx"),
        ((768, 192), complex, "npy", None),
        ((256, 16), complex, "mat", None),
        ((2, 3, 30), complex, "mat", "tx,rx,draw"),
        ((12, 4, 64), complex, "scipy", "draw,tx,rx"),
        ((5, 8, 3), complex, "scipy", "draw,rx,tx"),
        ((10, 8, 100), complex, "scipy", "draw,tx,rx"),
        ((12, 4, 64), complex, "hdf5storage", "draw,tx,rx"),
        ((12, 4, 64), complex, "mat", None),
        ((8, 4, 1000), complex, "scipy", None),
        ((8, 4), complex, "scipy", None),
        ((100, 8, 2), complex, "npy", None),
        ((64, 16, 10), complex, "mat", None),
        ((128, 32, 2), complex, "mat", None),
        ((100, 10, 500), complex, "mat", None),
        ((100, 10), complex, "mat", None),
        ((3, 4, 4), float, "npy", None),
        ((100, 2), float, "npy", None),
    ],
)
def test_shapes_that_look_misread(save, shape, kind, writer, axes):
    path = save(np.ones(shape, kind), writer)
    with warnings.catch_warnings(record=True, action="always") as caught:
        default = load_channel(path)
    assert len(caught) == bool(axes)
    if axes:
        text = str(caught[0].message)
        assert next(iter(offers(text))) == axes and default.shape not in offers(text).values()
        assert caught[0].filename == __file__
        with warnings.catch_warnings(action="error"):
            assert_array_equal(load_channel(path, axes=re.search("axes='([a-z,]+)' ends", text)[1]), default)


@pytest.mark.parametrize(
    ("shape", "writer", "axes", "size"),
    [
        ((2, 5000), "npy", "rx,draw", (5000, 2, 1)),
        ((5000, 4), "mat", "draw,rx", (5000, 4, 1)),
        ((5000, 8, 2), "mat", "draw,rx,tx", (5000, 8, 2)),
    ],
)
def test_the_offer_for_an_axis_that_is_too_long(save, shape, writer, axes, size):
    with pytest.raises(ValueError) as caught:
        load_channel(save(np.ones(shape, "c8"), writer))
    assert next(iter(offers(caught.value).items())) == (axes, size)


@pytest.mark.parametrize("shape", [(4, 3000), (4, 5000), (64, 1000)])
def test_an_axis_of_flattened_matrices_is_refused_without_a_guess(save, shape):
    path = save(np.ones(shape, "c8"), "mat")
    refused(path, "^(?!.*axes=).*flattened matrices, it must be reshaped first")
    assert load_channel(path, axes="rx,draw").shape == (shape[1], shape[0], 1)


@pytest.mark.parametrize(
    ("shape", "named"),
    [
        ((1, 16, 4, 1, 2, 12), ["draw,rx,tx,tx,draw,draw"]),
        ((3, 1, 8, 2, 2, 2, 5), ["draw,draw,rx,tx,tx,draw,draw"]),
        ((16, 4, 3, 10), []),
    ],
)
def test_no_order_is_guessed_for_many_axes_but_sionnas_is_named(save, shape, named):
    said = message(save(np.ones(shape, "c8"), "npy"))
    assert "rx, tx, draw or complex" in said and re.findall("axes='(.*?)'", said) == named


def test_an_offer_counts_the_draws_of_all_cells(save):
    path = save(cell(np.ones((2, 8, 3), complex), np.ones((2, 8), complex), np.ones((2, 8), complex)), "mat")
    assert offers(message(path)) == {"tx,rx,draw": (5, 8, 2)}


@pytest.mark.parametrize("writer", ["npy", "mat", "scipy"])
def test_every_offer_gives_the_shape_it_shows(save, writer):
    rng, followed = np.random.default_rng(3), 0
    for _ in range(90):
        shape = rng.choice([1, 1, 2, 2, 3, 4, 8, 12, 50, 64, 300, 5000], rng.integers(2, 4))
        if np.prod(shape, dtype=float) > 30_000:
            continue
        path = save(np.ones(shape, rng.choice(["f4", "c8"])), writer)
        offered = offers(message(path))
        assert len(offered) <= 1
        for axes, size in offered.items():
            reading = read_channel(path, axes=axes)
            assert reading.channel.shape == size and not reading.doubts
            followed += 1
    assert followed > 20

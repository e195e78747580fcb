"""Warnings about the order of axes, and the other orders that messages offer."""

import re
import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from efaa import load_channel
from efaa._files.load import read_channel
from tests.files.helpers import cell, offers, save_mat, save_v73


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
        ((4, 900), complex, "npy", "rx,draw"),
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
        ((1, 16, 4, 1, 2, 12), "npy", "draw,rx,tx,tx,draw,draw", (24, 16, 4)),
        ((1, 8, 1, 1, 2, 12), "npy", "draw,rx,tx,tx,draw,draw", (24, 8, 1)),
        ((3, 1, 8, 2, 2, 2, 5), "scipy", "draw,draw,rx,tx,tx,draw,draw", (30, 8, 4)),
        ((1, 50, 4, 24), "mat", "draw,draw,tx,rx", (50, 24, 4)),
        ((16, 4, 3, 10), "mat", "rx,tx,draw,draw", (30, 16, 4)),
        ((4, 16, 3, 10), "mat", "tx,rx,draw,draw", (30, 16, 4)),
        ((10, 3, 16, 4), "npy", "draw,draw,rx,tx", (30, 16, 4)),
        ((300, 8, 2, 270), "npy", "draw,rx,tx,draw", (81000, 8, 2)),
        ((4, 5000), "npy", "rx,draw", (5000, 4, 1)),
        ((5000, 4), "mat", "draw,rx", (5000, 4, 1)),
        ((5000, 8, 2), "mat", "draw,rx,tx", (5000, 8, 2)),
        ((8,), "npy", "rx", (1, 8, 1)),
    ],
)
def test_the_first_offer_of_a_refusal(save, shape, writer, axes, size):
    with pytest.raises(ValueError) as caught:
        load_channel(save(np.ones(shape, "c8"), writer))
    assert next(iter(offers(caught.value).items())) == (axes, size)


def test_an_offer_counts_the_draws_of_all_cells(save):
    path = save(cell(np.ones((2, 8, 3), complex), np.ones((2, 8), complex), np.ones((2, 8), complex)), "mat")
    assert offers(message(path)) == {"tx,rx,draw": (5, 8, 2)}


@pytest.mark.parametrize("writer", ["npy", "mat", "scipy"])
def test_every_offer_gives_the_shape_it_shows_and_draws_no_warning(save, writer):
    rng, followed = np.random.default_rng(3), 0
    for _ in range(90):
        shape = rng.choice([1, 1, 2, 2, 3, 4, 8, 12, 50, 64, 300, 5000], rng.integers(1, 8))
        if np.prod(shape, dtype=float) > 30_000:
            continue
        path = save(np.ones(shape, rng.choice(["f4", "c8"])), writer)
        offered = offers(message(path))
        assert len(set(offered.values())) == len(offered) <= 3
        for axes, size in offered.items():
            reading = read_channel(path, axes=axes)
            assert reading.channel.shape == size and not reading.doubts
            np.save(path.with_name("clean.npy"), reading.channel)
            assert not message(path.with_name("clean.npy"))
            if writer != "npy" and axes.startswith("rx,tx"):
                again = save_mat(path.with_name("clean.mat"), "v6", {"H": reading.channel.transpose(1, 2, 0)})
                assert not message(again)
            followed += 1
    assert followed > 30

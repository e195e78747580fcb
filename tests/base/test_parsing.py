import warnings

import pytest
import yaml

from efaa._base.parsing import number, numbers


@pytest.mark.parametrize(
    ("typed", "points"),
    [
        ("1e-12:1e-12:3e-12", [1e-12, 2e-12, 3e-12]),
        ("-3e-15:1e-15:0", [-3e-15, -2e-15, -1e-15, 0]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("0:3", [0, 1, 2, 3]),
        ("-2:2:2", [-2, 0, 2]),
        ("0:10:20", [0, 10, 20]),
        ("0:3:10", [0, 3, 6, 9]),
        ("-10:5:0", [-10, -5, 0]),
        ("6:-3:0", [6, 3, 0]),
        ("0dB, 5 dB", [0, 5]),
        ([0, 30, 60], [0, 30, 60]),
    ],
)
def test_ranges_and_lists(typed, points):
    with warnings.catch_warnings(action="error"):
        assert numbers("snr_db", typed) == points


@pytest.mark.parametrize(
    ("typed", "meant", "points"),
    [("0:20:2", "0:2:20", [0]), ("-10:10:2", "-10:2:10", [-10, 0]), ("5:20:5", "5:5:20", [5])],
)
def test_a_range_in_the_order_of_python_still_runs_but_warns(typed, meant, points):
    with pytest.warns(UserWarning, match=f"start:step:stop; did you mean {meant}"):
        assert numbers("snr_db", typed) == points


@pytest.mark.parametrize(("typed", "meant"), [("10:20:2", "10:2:20"), ("-20:0:5", "-20:5:0")])
def test_an_empty_range_gets_the_same_advice(typed, meant):
    with pytest.raises(ValueError, match=f"did you mean {meant}"):
        numbers("snr_db", typed)


def test_ranges_that_yaml_reads_in_base_60():
    for typed in "4:2:12", "-4:2:12", "[0, 5:20]":
        with pytest.raises(ValueError, match="quote it"):
            numbers("snr_db", yaml.safe_load(typed))
    for typed in "4:12", "-2:10":
        with pytest.warns(UserWarning, match="quote it"):
            numbers("snr_db", yaml.safe_load(typed))


@pytest.mark.parametrize("typed", ["1,2", "lots"])
def test_one_number_is_one_number(typed):
    with pytest.raises(ValueError, match="effort must be one number"):
        number("effort", typed)

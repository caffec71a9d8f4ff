"""Cells as instruments and old programs write them."""

import io

import numpy as np
import pytest

from leastwise._errors import InputError
from leastwise._tables import read_table


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def times(cells, name="t"):
    return read(f"{name};y\n" + "".join(f"{cell};1\n" for cell in cells))


@pytest.mark.parametrize("delimiter", [" ", ";"])
@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, np.nan) for cell in ("-1.#IND", "1.#QNAN", "1.#SNAN0", "-1.#IND00e+000", "-nan(ind)", "1,#QNAN")),
        *((cell, np.inf) for cell in ("1.#INF", "1.#INF00", "∞")),
        ("-1.#INF", -np.inf),
    ],
)
def test_windows_has_its_own_nan_and_infinity(cell, value, delimiter):
    np.testing.assert_equal(read(f"x y\n0 {cell}\n1 2\n".replace(" ", delimiter))["y"], [value, 2])


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize(
    "cell",
    [
        "7.5 ± 0.3 ± 0.4",
        "7.5 +-0.3 +-0.4",
        "7.5 ± 0.3 (stat) ± 0.4 (syst)",
        "7.5(3)(4)",
        "7.5 (3) (4)",
        "7.5(3)stat(4)sys",
        "0.75(3)(4)e1",
        "(75 ± 3 ± 4)e-1",
    ],
)
def test_errors_in_one_cell_add_in_quadrature(cell, delimiter):
    table = read(f"x{delimiter}y\n1{delimiter}{cell}\n2{delimiter}8(1)\n")
    assert table["y"].tolist() == [7.5, 8]
    assert table.uncertainties("y") == pytest.approx([0.5, 1], rel=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" v  E  D\n 0 -36.14-3.5D-04\n 1 -93.16-3.6D-04\n", [[0, 1], [-36.14, -93.16], [-3.5e-4, -3.6e-4]]),
        (" 1.0E+00-2.5E-01\n 2.0E+00 2.5E-01\n", [[1, 2], [-0.25, 0.25]]),
        ("-1.5-2.5\n-3.5-4.5\n", [[-1.5, -3.5], [-2.5, -4.5]]),
        ("  1 -99.50\n  2-100.50\n", [[1, 2], [-99.5, -100.5]]),
        (" 999.50 998.25\n1000.501001.25\n", [[999.5, 1000.5], [998.25, 1001.25]]),
        ("bin n\n0.5-1.0 3\n1.0-1.5 7\n", [["0.5-1.0", "1.0-1.5"], [3, 7]]),
        ("0.5-1.0 3\n1.0-1.5 7\n", [["0.5-1.0", "1.0-1.5"], [3, 7]]),
    ],
)
def test_numbers_that_touch_are_parted_and_ranges_are_not(text, expected):
    assert [column.tolist() for column in read(text).values()] == expected


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("t", ["0:15:00", "", "66:35:07.25"], [900, np.nan, 239707.25]),
        ("t", ["-0:00:01,5", "1 day, 2:00:00", "2.00:00:01"], [-1.5, 93600, 172801]),
        ("t", ["00:01.5", "12:00.0"], [1.5, 720]),
        ("t", ["59:30", "1:00:00"], [3570, 3600]),
        ("t (mm:ss)", ["1:30", "2:00"], [90, 120]),
        ("t [h:mm]", ["1:30", "2:00"], [5400, 7200]),
        ("t", ["0:00:00", "20:00:00", "0:00:00"], [0, 72000, 0]),
    ],
)
def test_elapsed_times_are_text_that_gives_seconds(name, cells, expected):
    table = times(cells, name)
    np.testing.assert_equal(table.numbers("t"), expected)
    assert table[name].tolist() == cells


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1:30", "2:00"], "line 2.*hours and minutes, or minutes and seconds"),
        (["0:15:00", "0:75:00"], "line 3.*'0:75:00' is not a time"),
        (["23:59:00", "00:01:00"], "line 3.*after midnight"),
        (["2031-05-06 10:00:00"], "line 2.*not a number"),
    ],
)
def test_a_time_that_may_mean_something_else_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        times(cells).numbers("t")

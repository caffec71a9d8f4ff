"""Long stretches of plain numbers are converted in bulk, to the same table as cell by cell."""

import io

import numpy as np
import pytest

from leastwise._errors import InputError
from leastwise._tables import loading, read_table

VALUES = np.random.default_rng(0).normal(size=(400, 3)).round(5) * 64


def simulated(delimiter=",", decimal=".", end="", values=VALUES):
    rows = [delimiter.join(map(repr, row)).replace(".", decimal) + end for row in values.tolist()]
    return [delimiter.join("xyz"), *rows]


def read(lines, **options):
    return read_table(io.StringIO("\n".join(lines) + "\n"), **options)


def outcome(lines, options):
    try:
        table = read(lines, **options)
        return [(name, table[name], table.labels(name), table.uncertainties(name)) for name in table], table.lines
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    "form", [(",",), (" ",), ("   ",), ("\t",), (";",), (";", ","), ("\t", ","), (",", ".", ","), (", ",)], ids=repr
)
def test_a_plain_file_is_read_in_bulk_to_the_last_bit(form):
    values = np.random.default_rng(1).normal(size=(6000, 3))
    table = read(["Run 5", *simulated(*form, values=values), "", "End of data"])
    assert sum(len(block.values) for block in table._columns["x"].blocks.values()) > 5900
    np.testing.assert_array_equal(np.transpose(list(table.values())), values)
    assert table.lines.tolist() == list(range(3, 6003))


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("line", [3, 200, 398])
@pytest.mark.parametrize(
    "odd", ["", "# 1,2,3", "1,2", "1,2,3,4", "1,2\n3,4,5,6", "1,nan,3", "1,1e999,3", "1,1_0,3", "1,2.5(3),3", "a,b,c"]
)
def test_an_odd_line_means_the_same_in_bulk_as_cell_by_cell(odd, line, delimiter, monkeypatch):
    lines = simulated(delimiter)
    lines[line] = odd.replace(",", delimiter)
    in_bulk = outcome(lines, {})
    monkeypatch.setattr(loading, "find_blocks", lambda *_: {})
    np.testing.assert_equal(in_bulk, outcome(lines, {}))


@pytest.mark.parametrize(
    ("options", "kept"),
    [({"footer": 150}, slice(250)), ({"footer": 150, "table": 1}, slice(250)), ({"header": 101}, slice(100, None))],
)
def test_an_option_may_point_into_a_long_stretch(options, kept):
    np.testing.assert_array_equal(read([*simulated(), *["# saved"] * 50], **options)["column2"], VALUES[kept, 1])


def test_points_that_may_mark_thousands_are_doubted_deep_in_a_file():
    lines = ["x;y", *["1;987"] * 200, "2;1.234", *["1;987"] * 200]
    with pytest.raises(InputError, match=r"line 202.*ambiguous"):
        read(lines).numbers("y")


def test_a_long_table_whose_rows_all_leave_out_a_column_is_padded():
    table = read(["x,y,z,Comment", *simulated()[1:]])
    assert (table["z"].tolist(), table.labels("Comment").tolist()) == (VALUES[:, 2].tolist(), [""] * 400)

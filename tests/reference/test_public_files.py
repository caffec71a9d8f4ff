"""Public files as instruments wrote them, against model-labelled records, and NIST's files as they are."""

import json
import re

import numpy as np
import pytest

import leastwise as lw
from shared_data import SHARED

INSTRUMENTS = SHARED / "data" / "instruments"
CASES = SHARED / "cases" / "tables"
# The rows of each table, counted in the files.
SEVERAL = {
    "gamry_cv.dta": [10] * 5,
    "gamry_eis.DTA": [387, 72],
    "spec_three_scans.txt": [6, 4, 8],
    "witec_two_spectra.txt": [1024, 1024],
}


def records(folder):
    """Where the folder is absent there is one record, so that the test is skipped and says why."""
    path = folder / "expected.json"
    return json.loads(path.read_text(encoding="utf-8")) if SHARED.is_dir() else {"absent": {}}


def column(table, name):
    return table.numbers(list(table)[int(name[1:])] if re.fullmatch(r"#\d+", name) else name)


@pytest.mark.parametrize("name", [name for name in records(INSTRUMENTS) if name not in SEVERAL])
def test_a_public_file_is_read_with_no_option(name):
    record, table = records(INSTRUMENTS)[name], lw.read_table(INSTRUMENTS / name)
    assert len(table.lines) == record["rows"]
    assert sum(any(table.labels(each)) for each in table) == record["width"]
    for each, ends in record["columns"].items():
        np.testing.assert_array_equal(column(table, each)[[0, -1]], np.array(ends, dtype=float))


@pytest.mark.parametrize(("name", "rows"), SEVERAL.items())
def test_a_public_file_of_several_tables_says_so_and_gives_each(name, rows):
    with pytest.raises(lw.InputError, match=f"there are {len(rows)} tables"):
        lw.read_table(INSTRUMENTS / name)
    tables = [lw.read_table(INSTRUMENTS / name, table=number + 1) for number in range(len(rows))]
    assert [np.isfinite(column(table, "#1")).sum() for table in tables] == rows


@pytest.mark.parametrize("name", records(CASES))
def test_a_simulated_case_reads_as_recorded(name):
    record = records(CASES)[name]
    if isinstance(record["expected"], str):
        with pytest.raises(lw.InputError, match="there are 2 tables"):
            lw.read_table(CASES / name)
        return
    table = lw.read_table(CASES / name, **record["options"])
    for each, values in record["expected"].items():
        assert each in table
        np.testing.assert_array_equal(table.numbers(each), np.array(values, dtype=float))


def test_the_nonlinear_files_of_nist_are_read_as_they_are():
    paths = list((SHARED / "data" / "nist_strd" / "nonlinear").glob("*.dat"))
    assert len(paths) == 27
    for path in paths:
        table = lw.read_table(path)
        assert list(table) == (["y", "x1", "x2"] if path.stem == "Nelson" else ["y", "x"])
        np.testing.assert_array_equal(np.transpose(list(table.values())), np.loadtxt(path, skiprows=60))

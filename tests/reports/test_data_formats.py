import csv
import datetime
import io
import json
import sys

import numpy as np
import pytest

import leastwise as lw
from leastwise._rendering import render_together
from leastwise._reports.csv import write_csv

X = np.arange(1.0, 9)
Y = 2 * X + 5 + 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
# The closed forms for that straight line, and Student's t for six degrees of freedom.
STDERR = np.sqrt(0.08 / 6 * np.array([1 / 42, 1 / 8 + 4.5**2 / 42]))
T_6 = 2.446911851


def strict(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))


def test_json_is_strict_and_versioned(result):
    data = strict(result.report("json"))
    assert data["format"] == 1
    assert isinstance(data["kind"], str)


def test_the_json_of_a_fit_holds_its_numbers_in_full(made):
    data = strict(made("line").report("json"))
    assert (data["converged"], data["dof"], data["chi2"]) == (True, 6, pytest.approx(0.08))
    assert list(data["parameters"]) == ["a", "b"]
    for parameter, value, stderr in zip(data["parameters"].values(), [2, 5], STDERR, strict=True):
        assert [parameter["value"], parameter["stderr"]] == pytest.approx([value, stderr], rel=1e-12)
        assert parameter["uncertainty_95"] == pytest.approx(T_6 * stderr)


def test_an_infinite_error_is_null_in_json_and_the_parameter_is_named(made):
    data = strict(made("undetermined").report("json"))
    assert [each["stderr"] for each in data["parameters"].values()] == [None, None, pytest.approx(STDERR[1]), 0]
    assert data["undetermined"] == ["a", "c"]
    assert data["parameters"]["d"]["fixed"] is True


def test_the_json_of_a_batch_has_its_shape(made):
    data = strict(made("batch").report("json"))
    assert data["parameters"]["a"]["value"][1][:2] == [None, pytest.approx(1)]
    assert data["status"][1][0] == "bad_data"
    assert data["converged"] == [[True] * 3, [False, True, True]]


def test_labels_of_any_type_reach_json():
    days = [datetime.date(2020, 1, 1), ("lab", 2), 3, "$x$"]
    fit = lw.fit("mean", None, Y, noise=lw.Series([day for day in days for _ in range(2)]))
    labels = [row["series"] for row in strict(fit.report("json"))["noise"]["series"]]
    assert labels == ["2020-01-01", ["lab", 2], 3, "$x$"]
    assert list(fit.noise.to_dataframe().index) == days


def test_several_results_make_one_json_object(made):
    data = strict(render_together([made("series"), made("deviates")], "json"))
    assert (data["kind"], len(data["deviates"]["series"])) == ("fit", 5)


def test_every_result_converts_to_a_dataframe_that_can_be_changed(result):
    before, frame = result.report("json"), result.to_dataframe()
    numbers = frame.select_dtypes("float").columns
    assert len(numbers)
    frame.loc[:, numbers] = 0.0
    assert result.report("json") == before


def test_a_fits_dataframe_has_a_row_for_each_parameter(made):
    frame = made("line").to_dataframe()
    assert list(frame.index) == ["a", "b"]
    np.testing.assert_allclose(frame[["value", "stderr", "uncertainty_95"]].T, [[2, 5], STDERR, T_6 * STDERR])


def test_a_batchs_dataframe_has_a_row_for_each_fit_under_its_index(made):
    frame = made("batch").to_dataframe()
    assert len(frame) == 6
    assert list(frame.loc[(1, 1), ["a", "a_stderr", "b", "b_stderr"]]) == pytest.approx([1, STDERR[0], 5, STDERR[1]])
    assert list(frame.loc[(1, 0), ["converged", "status"]]) == [False, "bad_data"]


def test_a_parameter_keeps_a_name_that_a_column_also_has():
    frame = lw.fit_many("dof*x + dof_stderr", X, [Y, Y]).to_dataframe()
    assert list(frame.loc[0, ["dof", "dof_stderr", "dof_stderr_", "dof_"]]) == pytest.approx([2, 5, STDERR[0], 6])


def test_without_pandas_the_error_says_how_to_install_it(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        made("line").to_dataframe()


def read_back(*cells):
    header, row = csv.reader(io.StringIO(write_csv(cells, [cells]), newline=""))
    assert header == row
    return row


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =1+1", "\t=1", "\r=1", '=A1&",b"'])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert read_back(text, "next") == [f"'{text}", "next"]


def test_other_text_and_numbers_read_back_from_csv_as_they_were():
    texts = ["<b>A&B</b> 50%_", "$x$", 'a, "b"', "two\nlines", "-5", "+1.5e-3", "a;b"]
    assert read_back(*texts) == texts
    numbers = [-1 / 3, np.float64(1e-300), np.int32(-7), np.nan, None, np.True_]
    assert read_back(*numbers) == ["-0.3333333333333333", "1e-300", "-7", "", "", "true"]

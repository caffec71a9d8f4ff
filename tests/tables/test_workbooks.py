"""Reading xlsx."""

import io
import sys
import zipfile

import pytest

from leastwise._errors import InputError
from leastwise._tables import read_matrix, read_table

openpyxl = pytest.importorskip("openpyxl")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    saved.seek(0)
    return saved


def edited(saved, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    result.seek(0)
    return result


def test_a_sheet_with_a_title_a_margin_and_units_is_read():
    rows = [["Run 5"], [], [None, "s", "y"], [None, None, "mV"], [None, "01", 1.234], [], [None, "A", "2.5"]]
    table = read_table(workbook(Data=rows))
    assert (table["y"].tolist(), table.labels("s").tolist()) == ([1.234, 2.5], ["01", "A"])
    assert (table.lines.tolist(), table.units["y"]) == ([5, 7], "mV")


def test_a_decimal_comma_applies_only_to_cells_of_text():
    assert read_table(workbook(Data=[["y"], [1.234], ["2,5"]]), decimal=",")["y"].tolist() == [1.234, 2.5]


def test_a_sheet_is_chosen_by_name_or_number_or_for_being_first():
    sheets = {"Empty": [], "One": [["y"], [1]], "Two": [["y"], [2]]}
    assert [read_table(workbook(**sheets), sheet=each)["y"][0] for each in (None, "two", 3)] == [1, 2, 2]
    assert read_table(workbook(**sheets)).notes == ("Read sheet 'One', one of 3.",)
    with pytest.raises(InputError, match="Did you mean 'Two'"):
        read_table(workbook(**sheets), sheet="Twoo")


def test_a_formula_without_a_result_does_not_pass_for_an_empty_cell():
    with pytest.raises(InputError, match=r"line 3.*'=A3\*2'"):
        read_table(workbook(Data=[["x", "y"], [1, 2], [2, "=A3*2"]])).numbers("y")


def test_a_wrong_stated_size_loses_no_rows():
    assert read_table(edited(workbook(Data=[["y"], [1], [2]]), b"A1:A3", b"A1:A2"))["y"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"<", "damaged"),
        (b"</sheetData>", b" " * 11_000_000 + b"</sheetData>", "unpacks to 11 MB"),
        (b'<row r="2"', b'<row r="999999999999"', "too large"),
    ],
    ids=["broken xml", "zip bomb", "absurd row"],
)
def test_a_damaged_workbook_is_an_input_error(old, new, message):
    with pytest.raises(InputError, match=message):
        read_table(edited(workbook(Data=[["y"], [1]]), old, new))


def test_a_truncated_workbook_is_an_input_error():
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(workbook(Data=[["y"], [1]]).read()[:900]))


def test_without_openpyxl_the_error_says_what_to_install(monkeypatch):
    saved = workbook(Data=[["y"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read_table(saved)


def test_a_matrix_is_read_from_a_sheet():
    values, labels = read_matrix(workbook(Data=[[None, "a", "b"], ["a", 1], ["b", 0.5, 2]]))
    assert (values.tolist(), labels) == ([[1, 0.5], [0.5, 2]], ("a", "b"))

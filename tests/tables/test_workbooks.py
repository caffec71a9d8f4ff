"""Reading xlsx."""

import datetime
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
            # An empty element is written in one of three ways, depending on the XML library at hand.
            part = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            target.writestr(name, part.replace(old, new))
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


def with_results(*results):
    """Formulas in the column y with stored results, in a workbook that asks to be calculated on opening."""
    saved = workbook(Data=[["x", "y"], *([index, f"=A{index + 2}"] for index in range(len(results)))])
    for index, result in enumerate(results):
        saved = edited(saved, f"<f>A{index + 2}</f><v />".encode(), f"<f>A{index + 2}</f><v>{result}</v>".encode())
    return saved


def test_formulas_that_were_never_calculated_are_not_zero():
    table = read_table(with_results(0, 0))
    for read in (table.numbers, table.labels, table.__getitem__):
        with pytest.raises(InputError, match="line 2, column 'y': the formula '=A2' was never calculated"):
            read("y")
    assert table["x"].tolist() == [0, 1]


def test_a_calculated_zero_is_zero():
    assert read_table(with_results(0, 1))["y"].tolist() == [0, 1]
    assert read_table(edited(with_results(0, 0), b' fullCalcOnLoad="1"', b""))["y"].tolist() == [0, 0]


def test_an_array_formula_gives_its_results_or_is_refused_in_all_of_its_cells():
    def array(first, rest):
        saved = workbook(Data=[["x", "y", "z"], [1, "=A2", rest], [2, rest, rest]])
        return edited(saved, b"<f>A2</f><v />", b'<f t="array" ref="B2:C3">2*A2:A3</f><v>%d</v>' % first)

    assert read_table(array(2, 4))["y"].tolist() == [2, 4]
    with pytest.raises(InputError, match=r"line 2, column 'z': the formula '=2\*A2:A3'"):
        read_table(array(0, 0)).numbers("z")


def merged(rows, *ranges):
    cells = "".join(f'<mergeCell ref="{each}"/>' for each in ranges)
    return edited(workbook(Data=rows), b"</sheetData>", f"</sheetData><mergeCells>{cells}</mergeCells>".encode())


def test_a_merged_label_covers_its_rows():
    rows = [["s", "y"], [None, "mV"], ["A", 1], [None, 2], ["B", 3], [None, 4], [None, 5]]
    table = read_table(merged(rows, "A1:A2", "A3:A4", "A5:A6"))
    assert table.labels("s").tolist() == ["A", "A", "B", "B", ""]
    assert table.units == {"s": "", "y": "mV"}


def test_absurd_merged_ranges_are_refused():
    with pytest.raises(InputError, match="too large"):
        read_table(merged([["y"], [1], [2]], *["A1:XFD3"] * 100))


def rich(*runs):
    """A sheet whose last cell has runs of text, of which every second is raised."""
    raised = '<rPr><vertAlign val="superscript"/><sz val="11"/></rPr>'
    text = "".join(f"<r>{raised * (index % 2)}<t>{run}</t></r>" for index, run in enumerate(runs))
    return edited(workbook(Data=[["x", "y"], [1, 5], [2, "cell"]]), b"<t>cell</t>", text.encode())


@pytest.mark.parametrize(
    ("runs", "value"),
    [(("10", "3"), 1000), (("10", "−", "", "3"), 0.001), (("2", "5"), 32), (("1.5×10", "-3"), 0.0015)],
)
def test_a_superscript_is_a_power(runs, value):
    assert read_table(rich(*runs))["y"].tolist() == [5, value]


def test_a_superscript_that_may_be_a_footnote_is_not_a_digit():
    with pytest.raises(InputError, match=r"'12\.5²' is not a number"):
        read_table(rich("12.5", "2")).numbers("y")


def test_escapes_stand_for_their_characters():
    table = read_table(workbook(Data=[["flow_x000D_\nrate", "a_x005F_x0041_"], ["1.5_x000D_", 2]]))
    assert {name: table[name].tolist() for name in table} == {"flow rate": [1.5], "a_x0041_": [2]}


def test_the_strict_form_is_read():
    saved = workbook(Data=[["x", "y"], [1, 2.5]])
    for part in (b"spreadsheetml", b"officeDocument"):
        saved = edited(saved, b"schemas.openxmlformats.org/%s/2006/" % part, b"purl.oclc.org/ooxml/%s/" % part)
    assert read_table(saved)["y"].tolist() == [2.5]


def test_times_in_a_sheet_give_seconds():
    rows = [["t", "y"], [datetime.time(0, 15), 1], [datetime.timedelta(hours=26), 2]]
    assert read_table(workbook(Data=rows)).numbers("t").tolist() == [900, 93600]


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

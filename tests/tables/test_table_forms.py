"""Every ordinary way of saving a table gives the numbers of the clean file."""

import io
import unicodedata

import numpy as np
import pytest

from leastwise._tables import read_table

X, Y, SIGMA = [0.5, 1.25, 2, 3.5], [1234.5, -2.75, 3.125, 0.00012], [0.12, 0.2, 0.15, 1.5]
LABELS = ["Müller", "01", "1", "Café"]
PLAIN = "x,y,sigma\n0.5,1234.5,0.12\n1.25,-2.75,0.2\n2,3.125,0.15\n3.5,0.00012,1.5\n"
SERIES = "".join(f"{label},{line}\n" for label, line in zip(["series", *LABELS], PLAIN.splitlines(), strict=True))


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change, delimiter=","):
    return each_line(lambda line: delimiter.join(map(change, line.split(","))))


def insert(index, line):
    return lambda text: "\n".join([*text.split("\n")[:index], line, *text.split("\n")[index:]])


def continental(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def padded(text, start="", end=""):
    """A row as wide as the table."""
    return start + "," * (text.partition("\n")[0].count(",") - start.count(",") - end.count(",")) + end


def markdown(text):
    return insert(1, "|:--|---|--:|")(each_line(lambda line: f"| {line.replace(',', ' | ')} |")(text))


FORMS = {
    "clean": lambda text: text,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 little-endian without a mark": lambda text: text.encode("utf-16-le"),
    "utf-16 big-endian without a mark": lambda text: text.encode("utf-16-be"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "crcrlf": lambda text: text.replace("\n", "\r\r\n"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no final line end": str.rstrip,
    "dos end of file": lambda text: text + "\x1a",
    "nul after a cell": lambda text: text.replace("0.5,", "0.5\0,"),
    "terminal colours": each_cell(lambda cell: f"\x1b[31m{cell}\x1b[0m"),
    "blank lines around": lambda text: f"\n\n{text}\n\n",
    "line of spaces": insert(2, "   "),
    "empty row": insert(3, ",,"),
    "separator rows below": lambda text: text + ",,,\n,,,\n",
    "code fence": lambda text: f"```csv\n{text}```\n",
    "markdown": markdown,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": each_cell(lambda cell: cell.rjust(10), ""),
    "aligned with tabs": each_cell(lambda cell: cell + "\t" * (len(cell) < 4), "\t"),
    "tabs and spaces": each_line(lambda line: line.replace(",", " ", 1).replace(",", "\t")),
    "comma and space": lambda text: text.replace(",", ", "),
    "comma and tab": lambda text: text.replace(",", ",\t"),
    "spaces around cells": each_cell(lambda cell: f" {cell} "),
    "all quoted": each_cell(lambda cell: f'"{cell}"'),
    "quoted between spaces": each_cell(lambda cell: f' "{cell}" '),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator on data": lambda text: text.replace("\n", ",\n").replace("sigma,", "sigma"),
    "trailing separator on header": lambda text: text.replace("sigma", "sigma,"),
    "empty first column": each_line(lambda line: "," + line),
    "extra column": each_line(lambda line: line + ",note"),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "decimal commas": continental,
    "decimal commas and tabs": lambda text: continental(text, "\t"),
    "decimal commas and spaces": lambda text: continental(text, " "),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "thousands points": lambda text: continental(text).replace("1234,5", "1.234,5"),
    "thousands spaces": lambda text: continental(text).replace("1234,5", "1\xa0234,5"),
    "thousands apostrophes": lambda text: text.replace("1234.5", "1'234.5"),
    "exponent": lambda text: text.replace("0.00012", "1.2E-04"),
    "fortran exponent": lambda text: text.replace("0.00012", "1.2D-4"),
    "power of ten": lambda text: text.replace("0.00012", "1.2×10⁻⁴"),
    "unicode minus": lambda text: text.replace("-", "−"),
    "full-width digits": lambda text: text.replace("3.125", "３．１２５"),
    "whole number with a point": lambda text: text.replace("2,3.125", "2.0,3.125"),
    "title": lambda text: "Run 5, Monday\n\n" + text,
    "padded title": lambda text: f"{padded(text, 'Results')}\n{text}",
    "title above spaces": lambda text: "Run 5 of 7, cold\n" + text.replace(",", " "),
    "export details": lambda text: "Exported,2024-01-05\nPoints,4\n\n" + text,
    "padded export details": lambda text: f"{padded(text, 'Points,4')}\n{text}",
    "long preamble": lambda text: "some setting: on\n" * 300 + text,
    "comments": lambda text: "# about\n% more\n" + insert(3, "# 9,9,9")(text),
    "remark after a row": lambda text: text.replace("0.15", "0.15  # noisy, redo"),
    "remark after spaces": lambda text: text.replace(",", " ").replace("0.15", "0.15 # run 2"),
    "commented header": lambda text: "# a title\n# " + text,
    "commented header with spaces": lambda text: "#" + text.replace(",", " "),
    "commented header with commas": lambda text: (
        "# " + text.replace(",", " ").replace(" ", ", ", text[:20].count(",") - 1)
    ),
    "row of units": lambda text: insert(1, padded(text, end="s,mV,mV"))(text),
    "row of units with a 1": lambda text: insert(1, padded(text, end="1,mV,mV"))(text),
    "row of dashes for units": lambda text: insert(1, padded(text, end="-,-,-"))(text),
    "row of group names": lambda text: f"{padded(text, 'Input', 'Output,')}\n{text}",
    "header in capitals": lambda text: text.replace("x,y,sigma", "X,Y,SIGMA"),
    "units in the header": lambda text: text.replace("x,y,sigma", "x (s),y [mV],sigma / mV"),
    "units in a header with spaces": lambda text: text.replace("x,y,", "x (s),y [mV],").replace(",", " "),
    "full-width brackets": lambda text: text.replace("x,", "x（s）,"),
    "repeated header": lambda text: insert(3, text.partition("\n")[0])(text),
    "total row": lambda text: text + padded(text, "Total", "1234.87512,1.97") + "\n",
    "closing remark": lambda text: text + "End of data\n",
}


@pytest.mark.parametrize("clean", [PLAIN, SERIES], ids=["plain", "series"])
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_file(form, clean):
    content = FORMS[form](clean)
    table = read_table(io.BytesIO(content if isinstance(content, bytes) else content.encode()))
    for name, expected in {"x": X, "y": Y, "sigma": SIGMA}.items():
        np.testing.assert_array_equal(table.numbers(name), expected)
    if clean is SERIES:
        assert table.labels("series").tolist() == LABELS


@pytest.mark.parametrize(
    "label", ["Раво Ло", "比舅", "👩\u200d🔬", "78 ℃, 31 µm", "a\nb", "a\tb", "<b>A&B</b>", "=1+1", "run #2", "a;b"]
)
def test_a_label_keeps_its_text(label):
    table = read_table(io.StringIO(f'series,y\n"{label}",1.5\nB,2.5\n'))
    assert table["series"].tolist() == [label, "B"]
    assert table["y"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n3 4\n", {"column1": [1, 3], "column2": [2, 4]}),
        ("1,2\n3,4\n", {"column1": [1, 3], "column2": [2, 4]}),
        ("1,5 2,5\n3,5 4\n", {"column1": [1.5, 3.5], "column2": [2.5, 4]}),
        ("A,1.5\nB,2.5\n", {"column1": ["A", "B"], "column2": [1.5, 2.5]}),
        ("Run 5 of 7\n1 2\n3 4\n", {"column1": [1, 3], "column2": [2, 4]}),
        ("y\n1.5\n2.5\n", {"y": [1.5, 2.5]}),
        ("My data\ny\n1.5\n2.5\n", {"y": [1.5, 2.5]}),
        ("x,y\n1,2\n", {"x": [1], "y": [2]}),
        ("name y\nA 1,5\nB 2,5\n", {"name": ["A", "B"], "y": [1.5, 2.5]}),
        ("name,y\nrun 1,5\nrun 2,6\n", {"name": ["run 1", "run 2"], "y": [5, 6]}),
        ("lab     flow rate\nlab A   1.5\nlab B   2.5\n", {"lab": ["lab A", "lab B"], "flow rate": [1.5, 2.5]}),
        ('lab y\n"lab A" 1.5\nB 2.5\n', {"lab": ["lab A", "B"], "y": [1.5, 2.5]}),
        (",x\n0,1.5\n1,2.5\n", {"column1": [0, 1], "x": [1.5, 2.5]}),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', {"column1": [1, 2], "x": [5, 7], "y": [6, 8]}),
        ("x\ty\tz\n1\t\t2\n3\t4\t5\n", {"x": [1, 3], "y": [np.nan, 4], "z": [2, 5]}),
        ("x,y\n#N/A,1\n2,n/a\n3,4\n", {"x": [np.nan, 2, 3], "y": [1, np.nan, 4]}),
        ("x,y\n1,NaN\n2,inf\n", {"x": [1, 2], "y": [np.nan, np.inf]}),
        ("s,y\n,1\n,2\n", {"s": [np.nan, np.nan], "y": [1, 2]}),
        ('s,y\nA,1\n",2\n",3\n', {"s": ["A", '"', '"'], "y": [1, 2, 3]}),
        ("x;y\n0,5;1,234\n", {"x": [0.5], "y": [1.234]}),
        ('x,y\n0.5,"1,234"\n', {"x": [0.5], "y": [1234]}),
        ("name,kind\nA,b\n", {"name": ["A"], "kind": ["b"]}),
    ],
)
def test_a_small_table_gives_its_columns(text, expected):
    np.testing.assert_equal(dict(read_table(io.StringIO(text))), expected)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("odd", ["", "# remark", "-----", '""'])
@pytest.mark.parametrize("line", [499, 500, 750, 999, 1000])
def test_a_long_table_keeps_its_line_numbers_past_a_line_without_data(line, odd, delimiter):
    lines = ["x,y", *(odd if number == line else f"{number},-1.5" for number in range(2, 1600))]
    table = read_table(io.StringIO("\n".join(lines).replace(",", delimiter)))
    assert table["x"].tolist() == table.lines.tolist() == [number for number in range(2, 1600) if number != line]


@pytest.mark.parametrize("line", [499, 750, 999])
def test_a_label_of_two_lines_may_stand_anywhere_in_a_long_table(line):
    text = "s,y\n" + '"a, b",1\n' * (line - 2) + '"c\nd",2\n' + '"a, b",1\n' * 600
    table = read_table(io.StringIO(text))
    assert table["s"].tolist() == ["a, b"] * (line - 2) + ["c\nd"] + ["a, b"] * 600

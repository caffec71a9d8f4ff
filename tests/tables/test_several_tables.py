"""Tables in one file are listed and chosen, and are joined only across a repeated header."""

import io

import pytest

from leastwise._errors import InputError
from leastwise._tables import read_table

FIRST, SECOND = "1.5 10\n2.5 20\n3.5 30\n", "1.5 40\n2.5 50\n"


def read(text, **options):
    return read_table(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("above", "between"),
    [
        ("x y\n", "t v\n"),
        ("x y\n", "y x\n"),
        ("x y\n", "Second scan of the day\nx y\n"),
        ("x y\ns mV\n", "x y\ns V\n"),
        ("# x y\n", "# y x\n"),
        ("# x y\n", "\n# H M\n"),
        ("#S 1\n#L x y\n", "\n#S 2\n#L x y\n"),
        ("", "#L x y\n"),
        ("# scan 1\n", "# scan 2\n"),
        ("Scan 1\n", "Scan 2\n"),
        ("[Spectrum]\nGain = 1\n[Data]\n", "[Spectrum]\nGain = 2\n[Data]\n"),
        ("", "&\n"),
    ],
)
def test_tables_are_listed_and_each_can_be_chosen(above, between):
    text = above + FIRST + between + SECOND
    with pytest.raises(InputError, match=r"there are 2 tables: 1 \(lines .*table=1.*table=2"):
        read(text)
    assert [read(text, table=number)["column2"].tolist() for number in (1, 2)] == [[10, 20, 30], [40, 50]]


def test_plates_under_the_same_numbers_are_two_tables():
    text = ",1,2,3\nA,0.1,0.2,0.1\nB,0.3,0.2,0.4\n\n,1,2,3\nA,0.5,0.2,0.1\nB,0.6,0.7,0.4\n"
    with pytest.raises(InputError, match="2 tables"):
        read(text)
    assert [read(text, table=number)["1"].tolist() for number in (1, 2)] == [[0.1, 0.3], [0.5, 0.6]]


def test_the_list_gives_lines_and_names():
    with pytest.raises(InputError, match=r"1 \(lines 1-4, 'x, y'\), 2 \(lines 6-8, 't, v'\)"):
        read(f"x y\n{FIRST}\nt v\n{SECOND}")


@pytest.mark.parametrize(
    ("above", "between"),
    [
        ("x y\n", "x y\n"),
        ("x y\n", "\nx  y\n"),
        ("x y\ns mV\n", "x y\ns mV\n"),
        ("# x y\n", "# x y\n"),
        ("# x y\n", "# lamp changed\n"),
        ("x y\n", "# second day\n"),
        ("x y\n", "\n\n"),
    ],
)
def test_a_repeated_header_or_a_remark_does_not_part_a_table(above, between):
    assert read(above + SECOND + between + FIRST)["y"].tolist() == [40, 50, 10, 20, 30]


def test_a_comment_that_may_be_a_header_is_settled_either_way():
    text = f"# x y\n{FIRST}# second day\n{SECOND}"
    with pytest.raises(InputError, match="comment='#' if line 5"):
        read(text)
    assert read(text, comment="#")["y"].tolist() == [10, 20, 30, 40, 50]


def test_a_scan_that_was_cut_short_is_not_skipped_as_settings():
    with pytest.raises(InputError, match="2 tables"):
        read(f"Scan A\nx y\n{SECOND}\nScan B\nx y\n{FIRST * 100}")


def test_failed_readings_are_not_a_header():
    with pytest.raises(InputError, match=r"line 5, column 'y': 'overload'"):
        read(f"x y\n{FIRST}overload overload\n{FIRST * 10}").numbers("y")


def test_rows_below_failed_readings_are_not_skipped_as_a_small_table():
    with pytest.raises(InputError, match="2 tables"):
        read("well,a,b\n" + "A,1.5,2.5\n" * 20 + "C,low,high\nD,1.5,2.5\n")


def test_the_line_of_a_header_chooses_its_table():
    text = f"x y\n{FIRST}\nt v\n{SECOND}"
    assert (read(text, header=1)["y"].tolist(), read(text, header=6)["v"].tolist()) == ([10, 20, 30], [40, 50])
    assert "Read table 1 of 2 (lines 1-4, 'x, y')." in read(text, header=1).notes
    with pytest.raises(InputError, match="header=1 is not the header of table=2"):
        read(text, header=1, table=2)


def test_a_footer_that_goes_with_a_table_is_at_the_end_of_that_table():
    text = "s,y\nA,1\nB,2\nmean,1.5\n\nt,v\nC,3\nD,4\n"
    with pytest.raises(InputError, match="table=1 and footer=1"):
        read(text, header=1)
    assert read(text, table=1, footer=1)["y"].tolist() == [1, 2]


def test_a_table_with_another_delimiter_is_not_skipped_as_text():
    text = "x,y\n" + (FIRST * 3).replace(" ", ",") + "\nt;v\n" + (SECOND * 3).replace(" ", ";")
    with pytest.raises(InputError, match=r"line 13 .*delimiter=';'.*delimiter=','"):
        read(text)
    assert read(text, delimiter=";")["v"].tolist() == [40, 50] * 3
    assert read(text, delimiter=",")["y"].tolist() == [10, 20, 30] * 3


@pytest.mark.parametrize("table", [0, -1, 2, True, "1", 1.0])
def test_a_table_that_is_not_there_is_refused(table):
    with pytest.raises(InputError, match="table="):
        read(FIRST, table=table)

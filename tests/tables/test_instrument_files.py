"""Simulated files in the ways of instruments: the data are found, whatever stands around them."""

import io

import numpy as np
import pytest

from leastwise._errors import InputError
from leastwise._tables import read_table

X = [400.5 + index for index in range(12)]
Y = [1.25 + index / 8 for index in range(12)]
Z = [-0.5 - index / 4 for index in range(12)]
NAMELESS = ["column1", "column2"]


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def xy(delimiter, end=""):
    return "".join(f"{x:.1f}{delimiter}{y:.3f}{end}\n" for x, y in zip(X, Y, strict=True))


def xyz(delimiter, end=""):
    return "".join(f"{x:.1f}{delimiter}{y:.3f}{delimiter}{z:.2f}{end}\n" for x, y, z in zip(X, Y, Z, strict=True))


TABS, TABS3 = xy("\t"), xyz("\t")
FILES = {
    "keys and values around": (
        f"KIND\tlamp\nFIRST\t400\nCOUNT\t12\nXYDATA\n{TABS}\n[Notes]\nUser\tAda\nCycles\t1\n",
        NAMELESS,
    ),
    "more settings than data": ("Gain of stage: 3 dB\n" * 90 + "x,y\n" + xy(","), ["x", "y"]),
    "settings that end with words": (f"Start\t400\nStep\t1\nAcross\tEnergy\nUpward\tSignal\n\n{TABS}", NAMELESS),
    "settings under a pair of words": (
        f"Mode\tsweep\nGain\t3\nRate\t5\nDelay\t1.5\nLevel\t2\n\nx\ty\n{TABS}",
        ["x", "y"],
    ),
    "settings for each channel": ("x,y,z\nGain,1,10\nOffset,0,0\n" + xyz(","), ["x", "y", "z"]),
    "numeric settings": ("Camera 2\n 12 0 0 1 7\n 0 0\n 2 (F9.1,F9.3)\n" + xy(" "), NAMELESS),
    "a count of the rows": ("12\n" + xy(" "), NAMELESS),
    "counts of rows and columns": ("12 2\n" + xy(" "), NAMELESS),
    "settings as wide as a sheet": ("Camera,,\n1,5,\n,,\n" + xyz(","), [*NAMELESS, "column3"]),
    "a date above": ("2031-05-06 10:00\n" + xy(" "), NAMELESS),
    "a small table above": ("Region From To Step\n1 400 405 1\n2 405 412 1\n\nx y\n" + xy(" "), ["x", "y"]),
    "markers": (f">>> Begin <<<\n{TABS}>>> End <<<\n", NAMELESS),
    "a marker under the names": (f"x\ty\tz\nEnd of header\n{TABS3}", ["x", "y", "z"]),
    "markup below": (xy(" ") + "<info>\n" + '  <value key="gain">3</value>\n' * 40 + "</info>\n", NAMELESS),
    "statistics below": ("x,y\n" + xy(",") + "\nMean,1.9\nSpread,0.4\n", ["x", "y"]),
    "times of readings never made": ("x,y\n" + xy(",") + "0:00:00\n" * 300, ["x", "y"]),
    "a label line": ("#S 1 scan\n#N 2\n#L x  y\n#C lamp warm\n" + xy(" "), ["x", "y"]),
    "a word before the names": ("b1 = 1 2\nb2 = 3 4\n\nData:  x  y\n" + xy(" "), ["x", "y"]),
    "announced names above a remark": ("# Columns: x y z\n# second run today\n" + xyz(" "), ["x", "y", "z"]),
    "announced names above settings": ('VARIABLES = "x", "y", "z"\nZONE I=12, F=POINT\n' + xyz(" "), ["x", "y", "z"]),
    "prose in a comment": ("# gains were applied\n" + xyz(" "), [*NAMELESS, "column3"]),
    "a setting in a comment": ("# Sample: iron\n" + xy(" "), NAMELESS),
    "a title with a doubled mark": ("## lamp test\n" + xy(","), NAMELESS),
    "semicolon comments": ("; 1.0 2.0 3.0\n; 4.0 5.0 6.0\n; x y\n" + xy(" "), ["x", "y"]),
    "aligned names above commas": ('"  x (nm)   y   z"\n' + xyz(","), ["x (nm)", "y", "z"]),
    "aligned names and units above commas": ("  Field   Moment\n  (Oe)    (emu)\n\n" + xy(","), ["Field", "Moment"]),
    "a name on each line": ("Data:\nReal time\nAsked energy\nI0\n\n" + xyz(" "), ["Real time", "Asked energy", "I0"]),
    "names partly in quotes": ('f,"A,1"(re),"A,1"(im)\n' + xyz(","), ["f", "A,1(re)", "A,1(im)"]),
    "units of two words": (f"x\ty\tz\nrel. 1/cm\tCCD cts\tCCD cts\n{TABS3}", ["x", "y", "z"]),
    "units and descriptions": (f"x\ty\tz\ns\tmV\tmV\n\tsample 2\tsample 2\n{TABS3}", ["x", "y", "z"]),
    "descriptions alone": (f"x\ty\tz\n\tsample\tsample\n{TABS3}", ["x", "y", "z"]),
    "settings at the end of the header": ("x,y,Start,Step,\nIndex,Volt,-2e-3,1e-6\n" + xy(",", ","), ["x", "y"]),
    "numbers with an empty corner": (f"\t500.5\t501.5\n{TABS3}", ["column1", "500.5", "501.5"]),
    "decimal commas and comma with space": ("x, y\n" + xy("; ").replace(".", ",").replace(";", ","), ["x", "y"]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_data_are_found_among_whatever_surrounds_them(name):
    text, names = FILES[name]
    np.testing.assert_equal(dict(read(text)), dict(zip(names, [X, Y, Z], strict=False)))


def test_what_is_skipped_is_noted():
    table = read(FILES["a small table above"][0] + "Scan complete, 12 points\n")
    assert table.notes == (
        "Skipped 1 empty row (line 4).",
        "Skipped 3 title lines (lines 1, 2, 3).",
        "Dropped 1 footer line (line 18).",
        "Skipped a small table (lines 1-3, 'Region, From, To, Step'). To read it, give header=1.",
    )
    assert "Start = -2e-3, Step = 1e-6" in read(FILES["settings at the end of the header"][0]).notes[0]


def test_a_small_table_is_read_when_its_header_is_given():
    assert read(FILES["a small table above"][0], header=1)["To"].tolist() == [405, 412]


def test_a_column_with_a_name_is_also_found_by_its_position():
    table = read(FILES["a label line"][0])
    assert table["column2"].tolist() == table.numbers("column2").tolist() == Y
    assert list(table) == ["x", "y"]


@pytest.mark.parametrize("corner", ["", "<>"])
def test_the_columns_of_a_plate_are_named_by_their_numbers(corner):
    table = read(f"Read 600,,,\n{corner},1,2,3\nA,0.5,0.25,0.75\nB,0.125,0.5,0.25\n")
    np.testing.assert_equal(
        dict(table), {"column1": ["A", "B"], "1": [0.5, 0.125], "2": [0.25, 0.5], "3": [0.75, 0.25]}
    )


def test_a_map_may_have_two_columns_under_its_corner():
    table = read(",,100.5,101.5\n0,0,51,41\n0,1,52,43\n1,0,50,42\n")
    assert (list(table), table["101.5"].tolist()) == (["column1", "column2", "100.5", "101.5"], [41, 43, 42])


def test_an_axis_with_a_zero_in_its_corner_may_be_data():
    text = "0,100.5,101.5,102.5,103.5\n1,5,3,8,2\n2,6,4,7,1\n3,5,4,9,2\n"
    with pytest.raises(InputError, match="header=1 or header=False"):
        read(text)
    assert read(text, header=1)["100.5"].tolist() == [5, 6, 5]
    assert read(text, header=False)["column2"].tolist() == [100.5, 5, 6, 5]


def test_failed_readings_in_the_first_row_are_not_descriptions():
    with pytest.raises(InputError, match="line 2, column 'A1': 'OVER'"):
        read("Time,A1,A2\n0:00:00,OVER,OVER\n0:01:00,0.5,0.6\n0:02:00,0.5,0.7\n").numbers("A1")


def test_an_axis_between_spaces_needs_no_corner():
    table = read("-2 -1 0 1 2\n620.5 7 3 9 4 8\n630.5 5 6 2 8 1\n")
    assert (list(table), table["-2"].tolist()) == (["column1", "-2", "-1", "0", "1", "2"], [7, 5])


def test_a_first_reading_of_zeros_is_not_a_setting():
    assert read("Cooling curve, sample 2\n0 0\n\n" + xy(" "))["column1"].tolist() == [0, *X]


def test_a_labelled_reading_under_the_names_is_not_a_setting():
    assert read("conc,y\nblank,0\n\n" + xy(","))["y"].tolist() == [0, *Y]


def test_a_first_reading_that_is_missing_is_not_a_corner():
    np.testing.assert_equal(read(",2.5,3.5\n1,2.75,3.25\n2,2.25,3.75\n")["column1"], [np.nan, 1, 2])


def test_rows_that_all_leave_out_the_last_column_are_padded():
    assert read("x,y,Comment\n1,2\n3,4,door open\n5,6\n")["Comment"].tolist() == ["", "door open", ""]
    assert read("x y note\n1 2\n3 4 redo\n5 6\n")["note"].tolist() == ["", "redo", ""]
    np.testing.assert_equal(dict(read("x,y,z\n1,2\n3,4\n")), {"x": [1, 3], "y": [2, 4], "z": [np.nan] * 2})


@pytest.mark.parametrize("place", range(4))
def test_a_row_of_only_a_comment_and_a_time_is_padded(place):
    rows = [",1,5,6", ",2,7,8", ",3,9,10"]
    rows.insert(place, "warming up,0.5")
    table = read("Comment,t,x,y\n" + "\n".join(rows))
    np.testing.assert_equal(table["y"], np.insert([6.0, 8, 10], place, np.nan))
    assert table["t"][place] == 0.5


def test_ragged_is_suggested_only_for_a_few_odd_rows():
    with pytest.raises(InputError, match=r"line 14 has 1 cell.*ragged="):
        read("x,y\n" + xy(",") + "412.5\n")
    with pytest.raises(InputError, match="line 3 has 3 cells") as caught:
        read("x,y\n" + "1,2\n1,2,5\n3,4\n" * 8)
    assert "ragged" not in str(caught.value)


def test_padding_is_not_suggested_for_a_line_of_text():
    with pytest.raises(InputError, match="line 3 has 1 cell") as caught:
        read("x,y\n1,2\nlamp on\n3,4\n")
    assert "'pad'" not in str(caught.value)


@pytest.mark.parametrize(("footer", "expected"), [(3, [1, 2]), (2, [1, 2, 1.5])])
def test_a_suggested_footer_counts_the_text_below_the_table(footer, expected):
    text = "s,y\nA,1\nB,2\nmean,1.5\nEnd of data\nSaved\n"
    with pytest.raises(InputError, match=f"line 4.*footer={footer}"):
        read(text)
    assert read(text, footer=footer)["y"].tolist() == expected


@pytest.mark.parametrize(("options", "expected"), [({"decimal": ","}, [1.25, 1.5]), ({"delimiter": ","}, [1, 1])])
def test_commas_with_and_without_a_space_are_settled_by_an_option(options, expected):
    text = "1,25, 30,5\n1,5, 44,25\n"
    with pytest.raises(InputError, match=f"line 1.*{next(iter(options))}=','"):
        read(text)
    assert read(text, **options)["column1"].tolist() == expected

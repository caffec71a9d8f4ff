"""What a Table tells about its columns."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

from leastwise._errors import InputError
from leastwise._tables import Table, read_table


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def test_a_table_is_a_read_only_mapping_of_arrays():
    table = read("s,y\nA,1\nB,\n")
    assert isinstance(table, Table)
    assert (list(table), table["s"].dtype.kind, table["y"].dtype) == (["s", "y"], "U", np.float64)
    assert table.get("z") is None
    with pytest.raises(ValueError, match="read-only"):
        table["y"][0] = 2


def test_a_table_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(read("y\n1\n")))["y"].tolist() == [1]


def test_lines_and_notes_account_for_every_line():
    table = read('Title\n# remark\ns,y\n,mV\n"A\nB",1\n\nC,2\nTotal,3\n')
    assert table.lines.tolist() == [5, 8]
    assert sorted(table.notes) == [
        "Dropped 1 footer line (line 9).",
        "Read line 4 as units.",
        "Skipped 1 comment line (line 2).",
        "Skipped 1 empty row (line 7).",
        "Skipped 1 title line (line 1).",
    ]


def test_a_clean_table_has_no_notes():
    assert read("x,y\n1,2\n").notes == ()


def test_an_assumed_code_page_is_noted():
    table = read_table(io.BytesIO("T (°C),y\n1,2 ± 1\n".encode("cp1252")))
    assert table.units["T (°C)"] == "°C"
    assert "cp1252" in table.notes[0]


def test_units_come_from_names_or_from_their_own_row():
    assert list(read("T (K),p [Pa],t/s,a/b,log(p)\n1,2,3,4,5\n").units.values()) == ["K", "Pa", "s", "", ""]
    assert read("T,v,n\n(K),m/s,-\n1,2,3\n").units == {"T": "K", "v": "m/s", "n": ""}
    assert read("# T v\n# K m/s\n1 2\n").units == {"T": "K", "v": "m/s"}


NAMED = "Temperature (K),flow rate,t,T,U (mV),U (V),lambda\n1,2,3,4,5,6,7\n"


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("temperature", "Temperature (K)"),
        ("Temperature [K]", "Temperature (K)"),
        ("flow_rate", "flow rate"),
        ("FlowRate", "flow rate"),
        ("T", "T"),
        ("t", "t"),
        ("U_mV", "U (mV)"),
    ],
)
def test_a_column_is_found_under_another_spelling(wanted, found):
    assert read(NAMED).find(wanted) == found


@pytest.mark.parametrize(
    ("wanted", "message"),
    [("Temprature", "Did you mean 'Temperature"), ("U", r"'U \(mV\)' or 'U \(V\)'"), ("U (MV)", "no column")],
)
def test_an_unknown_or_ambiguous_name_is_refused(wanted, message):
    with pytest.raises(InputError, match=message):
        read(NAMED).find(wanted)


def test_identifiers_lead_back_to_their_columns():
    table = read(NAMED)
    assert list(table.identifiers.values()) == ["Temperature", "flow_rate", "t", "T", "U_mV", "U_V", "lambda_"]
    assert [table.find(word) for word in table.identifiers.values()] == list(table)


def test_a_repeated_name_picks_neither_column():
    table = read("y,y,y_1\n1,2,3\n")
    assert {name: table[name][0] for name in table} == {"y_2": 1, "y_3": 2, "y_1": 3}
    with pytest.raises(InputError, match="no column 'y'"):
        table.numbers("y")


def test_labels_that_look_like_numbers_stay_apart():
    assert read("s,y\n01,1\n1,2\n1.0,3\nNA,4\n").labels("s").tolist() == ["01", "1", "1.0", "NA"]


@pytest.mark.parametrize("delimiter", [";", "\t", " "])
@pytest.mark.parametrize(
    ("cell", "value", "uncertainty"),
    [
        ("6.67430(15)", 6.6743, 0.00015),
        ("6.67430(15)e-11", 6.6743e-11, 1.5e-15),
        ("6.67430(15)×10^-11", 6.6743e-11, 1.5e-15),
        ("−1,234(5)", -1.234, 0.005),
        ("518.3(31.7)", 518.3, 31.7),
        ("1200 (30)", 1200, 30),
        ("1.2 ± 0.1", 1.2, 0.1),
        ("1,2±0,1", 1.2, 0.1),
        ("1.2 +/- 0.1", 1.2, 0.1),
        ("(1.2 ± 0.1)e-3", 0.0012, 0.0001),
    ],
)
def test_a_cell_may_carry_its_uncertainty(cell, value, uncertainty, delimiter):
    table = read(f"x{delimiter}y\n1{delimiter}{cell}\n2{delimiter}7\n")
    assert table["y"].tolist() == [value, 7]
    np.testing.assert_array_equal(table.uncertainties("y"), [uncertainty, np.nan])
    assert table.uncertainties("x") is None


def test_numbers_survive_to_the_last_bit():
    values = np.random.default_rng(0).normal(size=300) * 10.0 ** np.arange(-150, 150)
    for last in ("1", "n/a"):
        table = read("y\n" + "\n".join(map(repr, values.tolist())) + f"\n{last}\n")
        np.testing.assert_array_equal(table["y"][:-1], values)


def test_a_path_may_hold_any_characters(tmp_path):
    path = tmp_path / "données (copy 2) 比.CSV"
    path.write_text("y\n1\n")
    assert read_table(path)["y"].tolist() == read_table(str(path))["y"].tolist() == [1]


def test_standard_input_is_decoded_whatever_the_locale(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("µ\n1\n".encode("utf-16")), encoding="ascii"))
    assert list(read_table("-")) == ["µ"]


def test_importing_the_reader_loads_no_spreadsheet_library():
    code = "import sys, leastwise._tables; assert not {'openpyxl', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

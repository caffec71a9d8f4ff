"""What is ambiguous or damaged gets a short error, and the option that it names settles the matter."""

import gzip
import io
import os

import pytest

from leastwise._errors import InputError
from leastwise._tables import read_table


def read_y(content, **options):
    source = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return read_table(source, **options).numbers("y").tolist()


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("x;y\n1;1,234\n", "line 2.*'1,234' is ambiguous.*decimal=", {"decimal": ","}, [1.234]),
        ("x;y\n1;1,234\n", "line 2.*'1,234' is ambiguous.*decimal=", {"decimal": "."}, [1234]),
        ("x;y\n1;987\n2;1.234\n", "line 3.*ambiguous", {"decimal": ","}, [987, 1234]),
        ("x;y\n0,5;1.234\n", "line 2.*ambiguous", {"decimal": ","}, [1234]),
        ("x\ty\n1\t1.5\n2\t1,234\n", "line 3.*ambiguous", {"decimal": "."}, [1.5, 1234]),
        ("y\n1,5\n2,5\n", "line 2.*one number or two", {"decimal": ","}, [1.5, 2.5]),
        ("x,y\n1,2\n3\n4,5\n", "line 3 has 1 cell,.*ragged=", {"ragged": "skip"}, [2, 5]),
        ("y,z\n1,2\n3\n4,5\n", "line 3 has 1 cell,.*ragged='pad'", {"ragged": "pad"}, [1, 3, 4]),
        ("x,y\n1,2\n3,1,234.5\n4,5\n", "line 3 has 3 cells", {"ragged": "skip"}, [2, 5]),
        ("y,400,500\n1,2,3\n4,5,6\n", "line 1.*header=1", {"header": 1}, [1, 4]),
        ("y,400,500\n1,2,3\n4,5,6\n", "line 1.*header=1", {"header": True}, [1, 4]),
        ("a,b\n1,2\n\nx,y,z\n1,2,3\n4,5,6\n", "lines 4-6.*table=2", {"table": 2}, [2, 5]),
        ("a,b\n1,2\n\nx,y,z\n1,2,3\n4,5,6\n", "lines 4-6.*table=2", {"header": 4}, [2, 5]),
        ("s,y\nA,1\nB,2\nmean,1.5\n", "line 4.*footer=1", {"footer": 1}, [1, 2]),
        ("s,y\nA,1\nB,2\nmean,1.5\n", "line 4.*footer=0", {"footer": 0}, [1, 2, 1.5]),
        ("s,y\nA,1\n#2,2\nB,3\n", "line 3.*comment=''", {"comment": ""}, [1, 2, 3]),
        ("s,y\nA,1\n#2,2\nB,3\n", "line 3.*comment='#'", {"comment": "#"}, [1, 3]),
        ("s,y\nРаво,1\n".encode("cp1251"), "line 2.*encoding=", {"encoding": "cp1251"}, [1]),
        ("s,y\n比舅,1\n".encode("gbk"), "line 2.*encoding=", {"encoding": "gbk"}, [1]),
        ("s,y\n鷹表,1\n".encode("shift_jis"), "line 2.*encoding=", {"encoding": "shift_jis"}, [1]),
    ],
)
def test_the_option_that_an_error_names_settles_it(content, message, options, expected):
    with pytest.raises(InputError, match=message):
        read_y(content)
    assert read_y(content, **options) == expected


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("first", ["1", "A"])
@pytest.mark.parametrize(
    "typo", ["1.O", "ca. 3", "error", "#DIV/0!", "(2.75)", "2.75-", "1_0", "5%", "<0.1", "1e999", "10²", "1.2.3"]
)
def test_a_cell_that_is_not_a_number_is_named_with_its_line(typo, first, row):
    text = "x,y\n" + "".join(f"{first},{typo if index == row else 1.5}\n" for index in range(3))
    table = read_table(io.StringIO(text))
    for read in (table.numbers, table.__getitem__):
        with pytest.raises(InputError, match=f"line {row + 2}, column 'y'") as caught:
            read("y")
        assert repr(typo) in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows of data"),
        ("# x,y\n", "only comments"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1 has 2 names, but line 2 has 4 cells"),
        ("x,y\n1,2,5\n3,4,5\n", "line 1 has 2 names, but line 2 has 3 cells"),
        ("x,y\n1,2\nsecond run\n3,4\n", "line 3 has 1 cell"),
        ("name y\nlab A 1\nB 2\nC 3\n", "line 2 has 3 cells"),
        ("y,z\n1,2\nl.5,\n", "line 3.*'l.5' is not a number"),
        ("0,1\n1.5,2.5\n", "line 1.*header=False"),
        ("A 1,5\nB 2,5\n", "line 1.*delimiter="),
        ("x;y\n1;1.5\n2;2,5\n3;3.5\n", "line 3.*another decimal mark"),
        ("s,y\nMü,1\n".encode() + "Mü,2\n".encode("cp1252"), "line 3 is not UTF-8"),
        ("x,y\n1,2\n".encode("utf-16")[:-1], "not valid utf-16"),
        ("x,y\n1,2\x003\n", "line 2 holds the control character"),
        (bytes(range(256)), "not a text table"),
        (gzip.compress(b"x,y\n1,2\n", mtime=0), "gzip"),
        (b"\xd0\xcf\x11\xe0 old", "xls"),
    ],
)
def test_a_damaged_table_gets_one_line_that_names_the_cause(content, message):
    with pytest.raises(InputError, match=message) as caught:
        read_y(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"delimiter": 3},
        {"decimal": ";"},
        {"encoding": "nonsense"},
        {"encoding": "hex"},
        {"header": 0},
        {"header": "yes"},
        {"footer": -1},
        {"ragged": "fill"},
        {"sheet": "Data"},
    ],
    ids=str,
)
def test_an_unusable_option_is_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read_y("x,y\n1,2\n", **options)


def test_a_source_that_cannot_be_read_is_an_input_error(tmp_path):
    closed = io.StringIO()
    closed.close()
    undecodable = io.TextIOWrapper(io.BytesIO(b"\xff"), encoding="utf-8")
    for source in (tmp_path / "absent.csv", tmp_path, "a\0b", "x,y\n1,2\n", os.devnull, None, 3, closed, undecodable):
        with pytest.raises(InputError):
            read_table(source)

"""Reading covariance and correlation matrices."""

import io

import pytest

from leastwise._errors import InputError
from leastwise._tables import read_matrix

ABC = ("a", "b", "c")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("4,0.5,-1\n0.5,9,2\n-1,2,16\n", None),
        ("Covariance of run 5\n# remark\n4 0.5 −1\n0.5 9 2\n−1 2 1.6D1\n", None),
        ("4;0,5;-1\n0,5;9;2\n-1;2;16\n", None),
        ("4\n0.5 9\n-1 2 16\n", None),
        ("4\n0.5,9\n-1,2,16\n", None),
        ("4 0.5 -1\n    9  2\n      16\n", None),
        ("4,0.5,-1\n,9,2\n,,16\n", None),
        (",a,b,c\na,4,0.5,-1\nb,0.5,9,2\nc,-1,2,16\n", ABC),
        ("name,a,b,c\na,4,,\nb,0.5,9,\nc,-1,2,16\n", ABC),
        ("  a b c\na 4 0.5 -1\nb 0.5 9 2\nc -1 2 16\n", ABC),
        ("a,b,c\n4,0.5,-1\n0.5,9,2\n-1,2,16\n", ABC),
        ("# a b c\n4 0.5 -1\n0.5 9 2\n-1 2 16\n", ABC),
        ("a,4,0.5,-1\nb,0.5,9,2\nc,-1,2,16\n", ABC),
        (",a,01,c\na,4,0.5,-1\n01,0.5,9,2\nc,-1,2,16\n", ("a", "01", "c")),
        (",0,1,2\n0,4,0.5,-1\n1,0.5,9,2\n2,-1,2,16\n", ("0", "1", "2")),
        ("0,1,2\n4,0.5,-1\n0.5,9,2\n-1,2,16\n", ("0", "1", "2")),
    ],
)
def test_every_layout_gives_the_same_matrix(text, expected):
    values, labels = read_matrix(io.StringIO(text))
    assert values.tolist() == [[4, 0.5, -1], [0.5, 9, 2], [-1, 2, 16]]
    assert labels == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n2,1,3\n", "line 1 has 3 values.*square"),
        ("1,0.5\n0.4,1\n", "line 1 has 0.5 where line 2 has 0.4"),
        ("1,0.5\n0.5,1.O\n", "line 2.*'1.O'"),
        ("1.O,0.5\n0.5,1\n", "line 1.*'1.O'"),
        ("1,0,0\n0,1,0\n0,,1\n", "line 3: value 2 is missing"),
        (",a,b\nb,1,0\na,0,2\n", "line 2.*same order"),
        ("a,1,0\na,0,2\n", "line 2 repeats"),
        ("a,b\n", "no rows of numbers"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(io.StringIO(text))

import io
import sys

import numpy as np
import pytest

X = np.arange(1.0, 9)
Y = 2 * X + 5 + 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
LINE = pytest.approx({"a": 2, "b": 5})


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("X,Y", "--model 'a*x + b' --y y"),
        ("Time (s),Signal [mV]", "--model 'a*time + b' --y signal"),
        ("Time (s),Signal [mV]", "--model 'a*x + b' --x 'Time (s)' --y 'signal [mV]'"),
        ("T/K,p/Pa", "--model 'a*T + b' --y p/Pa"),
        ("flow rate,back-pressure", "--model 'a*flow_rate + b' --y Back-Pressure"),
        ("flow rate,log(p)", "--model 'a*`flow rate` + b' --y 'log(p)'"),
        ("time,y", "--model 'a*t + b' --x t=time --y y"),
        ("A,B", "--model 'a*x + b' --x A --y B"),
        ("x,b", "--model 'a*x + b' --y b"),
        ("", "--model 'a*column1 + b' --y column2"),
    ],
)
def test_columns_are_found_however_they_are_written(shell, header, options):
    shell.write("d.csv", header + "\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True)))
    assert shell.values(f"fit d.csv {options}") == LINE


def test_the_report_says_which_names_were_columns(shell):
    shell.table("d.csv", Time=X, Signal=Y, u=[0.1] * 8)
    notes = shell.notes("fit d.csv --model 'a*time + b' --y signal --sigma u")
    assert "y is the column 'Signal'; sigma is the column 'u'; the variable time is the column 'Time'" in notes


def test_a_mistyped_only_column_is_refused(shell):
    shell.table("d.csv", time=X, y=Y)
    assert "Is 'tme' the column 'time'?" in shell.refusal("fit d.csv --model 'a*tme + b' --y y")
    assert "--x" in shell.refusal("fit d.csv --model 'a*x + b' --y y")
    assert "does not use --x 1/time" in shell.refusal("fit d.csv --model 'a*time + b' --y y --x 1/time")


@pytest.mark.parametrize("typed", ["presure", "press", "pressrue"])
def test_a_mistyped_second_column_is_pointed_out(shell, typed):
    shell.table("d.csv", x=X, pressure=X**2, y=Y)
    hint = f"{typed!r} was taken for a parameter, but it resembles the column 'pressure'"
    assert hint in shell.notes(f"fit d.csv --model 'a*x + 3*{typed}' --y y")
    assert hint in shell.err
    assert "resembles" not in shell.notes(f"fit d.csv --model 'a*x + 3*{typed}' --y y --start {typed}=1")


def test_a_symbol_in_another_case_stays_a_parameter_and_is_pointed_out(shell):
    shell.table("d.csv", x=X, B=X**2, y=Y)
    assert shell.values("fit d.csv --model 'a*x + b' --y y") == LINE
    assert "resembles the column 'B'" in shell.err


def test_several_symbols_in_another_case_are_columns_with_a_warning(shell):
    shell.table("d.csv", T=X, Z=X**2, Y=Y + X**2)
    assert shell.values("fit d.csv --model 'a*t + b + z' --y y") == LINE
    assert "t and z were taken for columns" in shell.err


def test_a_start_makes_a_parameter_of_a_columns_name(shell):
    shell.table("d.csv", x=X, b=X**2, y=Y)
    assert shell.values("fit d.csv --model 'a*x + b' --y y --start b=1") == LINE


@pytest.mark.parametrize("y", ["y/T", "|y|", "y*", "lg(y)", "yy", "2"])
def test_no_part_of_a_quantity_is_overlooked(shell, y):
    assert "--y" in shell.refusal(f"fit line.csv --model 'a*x + b' --y '{y}'")


def test_a_difference_is_not_the_column_with_the_same_letters(shell):
    shell.table("d.csv", x=X, p=Y + X, q=X, p_q=X)
    assert shell.values("fit d.csv --model 'a*x + b' --y p-q") == LINE


def test_rows_with_an_empty_cell_are_left_out_and_counted(shell):
    shell.table("d.csv", x=[*X, "", 10, 11], y=[*Y, 3, "n/a", 4], u=[*[1] * 10, ""], unused=[""] * 10 + [1])
    command = "fit d.csv --model 'a*x + b' --y y --sigma u"
    assert shell.values(command) == LINE
    assert "3 of 11 rows were left out" in shell.notes(command)
    assert "lines 10, 11, 12" in shell.notes(command)


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("-1,1", "--y 'log(y)'", "line 4: --y log(y) is nan"),
        ("inf,1", "--y y", "line 4: --y y is inf"),
        ("1o.9,1", "--y y", "line 4, column 'y': '1o.9' is not a number"),
        ("10.9,0", "--y y --sigma u", "line 4: --sigma u is 0"),
        ("10.9,1", "--y y --fixed b=3", "at line 4"),
    ],
)
def test_a_bad_row_is_named_by_its_line(shell, cell, options, message):
    shell.write("d.csv", f"x,y,u\n1,7.1,1\n2,8.9,1\n3,{cell}\n4,13.1,1\n")
    assert message in shell.refusal(f"fit d.csv --model 'a/(x - b)' {options}")


def test_a_column_that_is_named_like_an_option_is_not_reworded(shell):
    shell.table("d.csv", x=X, y=Y, method=list("AAAABBBB"))
    assert "where 'method=A'" in shell.notes("fit d.csv --model 'a*x' --y y --where method=A")


def test_an_empty_column_is_named(shell):
    shell.table("d.csv", x=X, y=Y, u=[""] * 8)
    assert "the column 'u' is empty" in shell.refusal("fit d.csv --model 'a*x' --y y --sigma u")


def test_uncertainties_in_the_cells_weigh_the_data(shell):
    shell.write("d.csv", "G\n6.0(1)\n7.0 ± 0.2\n")
    assert shell.values("fit d.csv --model G --y G") == pytest.approx({"G": 6.2})
    assert shell.values("fit d.csv --model G --y G --sigma 1") == pytest.approx({"G": 6.5})


def test_uncertainties_in_the_cells_are_carried_through_a_formula(shell):
    shell.write("d.csv", "p,q\n2.0(6),1.0(4)\n4.0(12),2.0(8)\n")
    mean = shell.json("fit d.csv --model m --y 'log(p/q)' --absolute")["parameters"]["m"]
    assert [mean["value"], mean["stderr"]] == pytest.approx([np.log(2), 0.5 / np.sqrt(2)])


def test_one_cell_without_an_uncertainty_is_refused(shell):
    shell.write("d.csv", "G\n6.0(1)\n7.0\n6.5(2)\n")
    assert "line 3" in shell.refusal("fit d.csv --model G --y G")


@pytest.mark.parametrize(
    "where", ["'x < 9'", "'(x > 0) & (y < 50)'", "lab=A,B", "lab!=C", "\"lab != 'C'\"", "run==1", "run=1 --where 'x>0'"]
)
def test_where_keeps_some_rows(shell, where):
    shell.table("d.csv", x=[*X, 9], y=[*Y, 99], lab=list("AAAABBBBC"), run=[1] * 8 + [2])
    assert shell.values(f"fit d.csv --model 'a*x + b' --y y --where {where}") == LINE
    assert "Kept the 8 of 9 rows" in shell.out


@pytest.mark.parametrize(
    ("content", "named", "option", "mean"),
    [
        ("run;y\n1;1,234\n2;3,456\n", "--decimal ','", "--decimal ,", 2.345),
        ("y\n1,5\n2,5\n", "--decimal ','", "--decimal ,", 2),
        ("run,y,z\n1,1,0\n2,3\n3,5,0\n", "--ragged pad", "--ragged pad", 3),
        ("run,y\nA,1\nB,3\nmean,2\n", "--footer 1", "--footer 1", 2),
        ("run,y\nA,1\nB,3\n#3,5\n", "--comment ''", "--comment ''", 3),
        ("Опыт,y\nпервый,1\nвторой,3\n".encode("cp1251"), "--encoding ", "--encoding cp1251", 2),
        ("y,400,500\n1,2,3\n3,4,5\n", "--header 1 or --header no", "--header 1", 2),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(shell, content, named, option, mean):
    shell.write("d.csv", content)
    assert named in shell.refusal("fit d.csv --model m --y y")
    assert shell.values(f"fit d.csv --model m --y y {option}") == pytest.approx({"m": mean})


def test_standard_input_is_read_in_any_encoding(shell, monkeypatch):
    content = "x\ty\r\n" + "".join(f"{x}\t{y}\r\n".replace(".", ",") for x, y in zip(X, Y, strict=True))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode("utf-16"))))
    assert shell.values("fit - --model 'a*x + b' --y y") == LINE


def test_a_sheet_is_chosen_by_name_or_number(shell):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["About"])
    sheet = book.create_sheet("2024")
    for row in [("x", "y"), *zip(X.tolist(), Y.tolist(), strict=True)]:
        sheet.append(row)
    book.save("d.xlsx")
    for choice in ("2024", "2"):
        assert shell.values(f"fit d.xlsx --sheet {choice} --model 'a*x + b' --y y") == LINE


def test_a_column_called_e_is_not_taken_for_eulers_number(shell):
    shell.write("strain.csv", "x,e,y\n1,2,6\n2,3,27\n3,2,24\n")
    assert "the constant or the column" in shell.refusal("fit strain.csv --model 'a*e^x' --y y")
    assert "the constant or the column" in shell.refusal("fit strain.csv --model a --y 'y/e^x'")
    assert shell.values("fit strain.csv --model 'a*`e`^x' --y y") == pytest.approx({"a": 3})

"""Choosing tables and columns in files as instruments write them."""

import pytest

IMPEDANCE = "f (Hz),-Zim (ohm)\n10,5\n20,6\n30,7\n"


@pytest.mark.parametrize(
    ("options", "mean"),
    [
        ("--y=-Zim", 6),
        ("--y -Zim", 6),
        ("--y '-Zim (ohm)'", 6),
        ("--y '-Zim/2'", 3),
        ("--y 'abs(-Zim - 8)'", 2),
        ("--y '-`-Zim (ohm)`'", -6),
        ("--y -f", -20),
        ("--y f --where '-Zim > 5'", 25),
    ],
)
def test_a_minus_that_begins_a_name_is_part_of_it(shell, options, mean):
    shell.write("impedance.csv", IMPEDANCE)
    assert shell.values(f"fit impedance.csv --model mean {options}")["mean"] == pytest.approx(mean)


def test_one_of_several_tables_is_chosen_by_the_flag_that_the_error_names(shell):
    shell.write("scans.txt", "#L x y\n1 1\n2 3\n\n#L t y\n1 5\n2 9\n")
    assert "--table 2" in shell.refusal("fit scans.txt --model mean --y y")
    assert shell.values("fit scans.txt --model mean --y y --table 2")["mean"] == pytest.approx(7)


def test_elapsed_times_are_fitted_as_seconds(shell):
    shell.write("growth.csv", "Time,A1\n0:01:00,1.5\n0:02:00,3.1\n0:03:00,4.4\n")
    # The slope of a line through three evenly spaced points is that between the outer two.
    assert shell.values("fit growth.csv --model 'a + b*Time' --y A1")["b"] == pytest.approx(2.9 / 120)

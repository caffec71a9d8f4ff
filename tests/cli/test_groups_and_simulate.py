import numpy as np
import pytest

X = np.arange(1.0, 9)
WIGGLE = 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
BY = "fit d.csv --model 'a*x + b' --y y --by well"


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_each_group_gets_its_own_fit_in_order_of_appearance(shell):
    y = np.column_stack([2 * X + 5 + WIGGLE, 3 * X - 1 + 2 * WIGGLE]).ravel()
    shell.table("d.csv", well=["02", "01"] * 8, x=np.repeat(X, 2), y=y)
    rows = shell.rows(f"{BY} --derive root=-b/a --round")
    assert [row["well"] for row in rows] == ["02", "01"]
    assert column(rows, "a") == pytest.approx([2, 3])
    assert column(rows, "a_stderr") == pytest.approx([0.017817, 0.035635], rel=3e-5)
    assert column(rows, "root") == pytest.approx([-2.5, 1 / 3])
    assert column(rows, "b_rounded") == pytest.approx([5, -1])
    assert shell.json(BY)["groups"]["01"]["parameters"]["b"]["value"] == pytest.approx(-1)
    assert "3.000(36)" in shell(f"{BY} --format text")


def test_a_group_that_fails_is_marked_and_the_others_go_on(shell):
    shell.table("d.csv", well=["A"] * 9 + ["B", ""], x=[*X, 9, 1, 2], y=[*(2 * X + 5 + WIGGLE), "", 1, 2])
    good, bad = shell.rows(BY, status=1)
    assert (float(good["a"]), good["dropped"], good["converged"]) == (pytest.approx(2), "1", "true")
    assert (bad["a"], bad["status"]) == ("", "failed")
    assert "fewer than the 2 free parameters" in bad["notes"]
    assert "1 of 2 fits failed" in shell.err
    assert "lines 10, 12" in shell.err


def test_a_mistake_that_fails_every_group_is_bad_input(shell):
    shell.table("d.csv", well=list("AAAABBBB"), x=X, y=X + WIGGLE)
    assert "--start names 'c'" in shell.refusal(f"{BY} --start c=1")


def test_a_label_cannot_become_a_spreadsheet_formula(shell):
    shell.table("d.csv", well=["=1+1"] * 4 + ["<b>A&B</b> 50%_"] * 4, x=X, y=X + WIGGLE)
    assert [row["well"] for row in shell.rows(BY)] == ["'=1+1", "<b>A&B</b> 50%_"]
    assert "<b>" not in shell(f"{BY} --format html")
    assert r"A\&B" in shell(f"{BY} --format latex")


SIMULATE = "simulate --grid x=0:1:2000 --model 'a + b*x' --values a=1 b=2 --sigma 0.1"


def test_simulated_errors_have_the_stated_size(shell):
    rows = shell.rows(f"{SIMULATE} --seed 1")
    errors = column(rows, "y") - (1 + 2 * np.linspace(0, 1, 2000))
    assert errors.mean() == pytest.approx(0, abs=0.008)
    assert errors.std() == pytest.approx(0.1, rel=0.06)


def test_the_output_says_that_it_is_simulated_and_gives_the_seed_that_repeats_it(shell):
    first = shell(SIMULATE)
    heading = first.splitlines()[0]
    assert heading.startswith("# Simulated from a + b*x")
    assert shell(f"{SIMULATE} --seed {heading.split()[-1].rstrip('.')}") == first
    assert shell(SIMULATE) != first


def test_simulated_series_have_the_stated_scatter_shift_and_tilt(shell):
    rows = shell.rows(
        "simulate --grid lab=1:1500 x=-1:1 --model 'b*x' --values b=2 --series lab "
        "--scatter 0.01 --shift 0.5 --tilt ratio:20 --seed 2"
    )
    low, middle, high = column(rows, "y").reshape(-1, 3).T
    sizes = [np.std(low - 2 * middle + high) / np.sqrt(6), middle.std(), np.std(high - low) / 2]
    assert sizes == pytest.approx([0.01, 0.5, 0.2], rel=0.07)


def test_sets_simulated_in_a_files_layout_are_fitted_by_set(shell):
    shell.write("d.csv", "lab;x;u;y\n01;1,5;0,1;9\n1;2,5;0,1;9\nC;4;0,2;9\n")
    shell("simulate d.csv --model 'a*x' --values a=3 --sigma u --sets 200 --seed 3 -o sets.csv")
    rows = shell.rows("fit sets.csv --model 'a*x' --y y --sigma u --absolute --by set")
    assert column(rows, "a").std() == pytest.approx((15**2 + 25**2 + 20**2) ** -0.5, rel=0.2)
    rows = shell.rows("simulate d.csv --model 'a*x' --values a=3 --sigma u")
    assert [(row["lab"], row["x"]) for row in rows] == [("01", "1.5"), ("1", "2.5"), ("C", "4")]


def test_a_common_source_moves_every_simulated_row_together(shell):
    rows = shell.rows("simulate --grid x=1,2 --model m --values m=0 --source common x --sets 5 --seed 1")
    first, second = column(rows, "y").reshape(-1, 2).T
    assert first.std() > 0
    assert second == pytest.approx(2 * first)


def test_a_joint_model_is_simulated_with_its_local_values(shell):
    command = "simulate --grid kind=A,B,C --joint kind --model b --local b --values b=1 b_B=5 --sigma 1e-9"
    assert column(shell.rows(command), "y") == pytest.approx([1, 5, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sigma 1", "--grid"),
        ("--grid x=1:3", "needs errors"),
        ("--grid x=0:0.5 --sigma 1", "FIRST:LAST:COUNT"),
        ("--grid x=1:9999 z=1:9999 --sigma 1", "over the limit"),
        ("--grid x=1:3 --sigma 1 --sets 0", "--sets"),
        ("--grid x=1,,3 z=1 --sigma 1", "x is empty"),
        ("--grid x=1:3 lab=A,B --series lab", "--scatter"),
        ("--grid x=1:3 lab=A,B --series lab --scatter 1 --shift pooled", "--shift needs a size"),
        ("line.csv --sigma 1 -o line.csv", "would overwrite an input"),
    ],
)
def test_a_simulation_that_cannot_be_made_is_refused(shell, options, message):
    assert message in shell.refusal(f"simulate {options} --model 'a*x' --values a=1")


def test_a_parameter_with_no_value_is_named(shell):
    assert "--values lacks b" in shell.refusal("simulate line.csv --model 'a*x + b' --values a=1 --sigma 1")

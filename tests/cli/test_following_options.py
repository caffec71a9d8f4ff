import pytest

#: With errors in proportion to a line through the origin, its slope is the mean of y/x.
ROWS = "x,y,u\n1,2.2,1\n2,3.8,1\n4,8.4,1\n5,9.0,1\n"


@pytest.mark.parametrize("errors", ["--sigma 0.05*curve", "--sigma u*curve", "--source 0.05 fractional"])
def test_errors_may_follow_the_curve(shell, errors):
    shell.write("data.csv", ROWS)
    assert shell.values(f"fit data.csv --model a*x --y y {errors}") == pytest.approx({"a": 2})


def test_a_saved_fit_may_be_the_priors(shell):
    command = "fit line.csv --model a*x+b --y y --sigma 0.1 --absolute"
    shell(f"{command} --where 'x < 4' --save first.json")
    assert shell.values(f"{command} --where 'x >= 4' --priors first.json") == pytest.approx({"a": 2, "b": 5})

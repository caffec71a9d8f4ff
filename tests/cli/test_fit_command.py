import numpy as np
import pytest
from scipy import optimize, stats

LINE = "fit line.csv --model 'a*x + b' --y y"
X = np.arange(1.0, 9)
WIGGLE = 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
Y = 2 * X + 5 + WIGGLE


def test_a_line_has_its_closed_form_values_and_errors(shell):
    report = shell.json(LINE)
    assert (report["format"], report["converged"], report["dof"]) == (1, True, 6)
    assert report["chi2"] == pytest.approx(0.08)
    a, b = report["parameters"].values()
    assert [a["value"], a["stderr"], b["value"], b["stderr"]] == pytest.approx([2, 0.017817, 5, 0.089974], rel=3e-5)
    assert a["uncertainty_95"] == pytest.approx(stats.t.ppf(0.975, 6) * a["stderr"])
    assert "2.000(18)" in shell(LINE)
    assert shell.err == ""


def test_the_whole_synopsis_works_in_one_command(shell):
    shell.table("d.csv", t=X, counts=Y + np.repeat([0, 1], 4), u=[0.1] * 8, lab=list("AAAABBBB"))
    report = shell.json("fit d.csv --model 'a*x + b' --y counts --x t --sigma u --start a=1 b=2 --series lab --round")
    assert report["noise"]["kind"] == "series"
    for parameter in report["parameters"].values():
        assert abs(float(parameter["rounded"]) - parameter["value"]) < parameter["uncertainty_95"]


def test_a_weighted_decay_agrees_with_scipy(shell):
    y, u = 9 * np.exp(-0.4 * X) + 1 + WIGGLE / 5, 0.01 + X / 200
    shell.table("d.csv", t=X, n=y, u=u)
    for flag, absolute in (("", False), ("--absolute", True)):
        found = shell.json(f"fit d.csv --model 'a*exp(-k*t) + c' --y n --sigma u --start k=0.3 {flag}")["parameters"]
        values, cov = optimize.curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, X, y, [9, 0.4, 1], u, absolute)
        assert [each["value"] for each in found.values()] == pytest.approx(values, rel=1e-6)
        assert [each["stderr"] for each in found.values()] == pytest.approx(np.sqrt(np.diag(cov)), rel=1e-4)


@pytest.mark.parametrize("start", ["w=3", "w=pi", "w=3,a=1", "'w=3 a=1'", "w=3 --start a=1", "w=0.3D1"])
def test_the_start_chooses_the_minimum(shell, start):
    x = np.linspace(0, 6, 40)
    shell.table("d.csv", x=x, y=2 * np.sin(3.1 * x))
    assert shell.values(f"fit d.csv --model 'a*sin(w*x)' --y y --start {start}") == pytest.approx({"a": 2, "w": 3.1})


@pytest.mark.parametrize("option", ["--fixed a=1.5", "--bounds a=:1.5", "--bounds a=-inf:3/2", "--priors a=1.5+-1e-9"])
def test_a_slope_that_is_held_leaves_the_mean_of_the_rest(shell, option):
    assert shell.values(f"{LINE} {option}") == pytest.approx({"a": 1.5, "b": np.mean(Y - 1.5 * X)})


def test_y_and_x_may_be_formulas_of_columns(shell):
    shell.table("d.csv", T=1000 / X, p=np.exp(Y))
    assert shell.values("fit d.csv --model 'a*x + b' --y 'log(p)' --x 1000/T") == pytest.approx({"a": 2, "b": 5})


def test_formulas_may_begin_with_a_minus(shell):
    assert shell.values("fit line.csv --model -a*x+b --y -y") == pytest.approx({"a": 2, "b": -5})


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("polynomial(1)", {"c0": 5, "c1": 2}),
        ("polynomial(degree=1)", {"c0": 5, "c1": 2}),
        ("constant() + a*x^1", {"offset": 5, "a": 2}),
        ("2 * polynomial(1) + 1", {"c0": 2, "c1": 1}),
    ],
)
def test_built_in_models_combine_with_formulas_and_numbers(shell, model, expected):
    assert shell.values(f"fit line.csv --model '{model}' --y y") == pytest.approx(expected)


@pytest.mark.parametrize("model", ["gaussian() + constant()", "gaussian + constant"])
def test_a_built_in_peak_needs_no_start(shell, model):
    nm = np.linspace(500, 600, 51)
    shell.table("d.csv", nm=nm, signal=7 * np.exp(-0.5 * ((nm - 541) / 6) ** 2) + 2)
    found = shell.values(f"fit d.csv --model '{model}' --x nm --y signal")
    assert found == pytest.approx({"height": 7, "center": 541, "sigma": 6, "offset": 2})


def test_a_formula_beside_a_built_in_model_finds_its_own_column(shell):
    shell.table("d.csv", x=X, drift=X**2, y=2 * X + 5 + 3 * X**2)
    found = shell.values("fit d.csv --model 'polynomial(1) + k*drift' --y y")
    assert found == pytest.approx({"c0": 5, "c1": 2, "k": 3})


def test_a_dunham_model_takes_levels_or_lines(shell):
    v, J = (each.ravel() for each in np.mgrid[0:3, 0:4])
    energy = 100 * (v + 0.5) + 2 * J * (J + 1)
    shell.table("levels.csv", v=v, J=J, E=energy)
    shell.table("lines.csv", vu=v, Ju=J, vl=0 * v, Jl=0 * J, E=energy - 50)
    for data in ("levels.csv", "lines.csv --x vu --x Ju --x vl --x Jl"):
        found = shell.values(f"fit {data} --model 'dunham([(1,0), (0,1)])' --y E")
        assert found == pytest.approx({"Y1_0": 100, "Y0_1": 2})


@pytest.mark.parametrize(
    "model",
    ["polynomial(open('made', 'w'))", "polynomial(1).__class__", "gaussian(**{})", "polynomial(1) @ gaussian()",
     "polynomial([k for k in range(3)])", "polynomial(1", "gaussian(3)", "polynomial(range(10**9))"],
)  # fmt: skip
def test_a_model_expression_outside_the_whitelist_is_refused(shell, model, tmp_path):
    shell.refusal(f'fit line.csv --model "{model}" --y y')
    assert not (tmp_path / "made").exists()


def test_a_joint_fit_shares_what_is_not_local(shell):
    shell.table("d.csv", kind=["A"] * 8 + ["B"] * 8, x=[*X, *X], y=[*Y, *(Y + 3)])
    found = shell.values("fit d.csv --joint kind --model 'a*x + b' --local b --y y")
    assert found == pytest.approx({"a": 2, "b_A": 5, "b_B": 8})
    command = "fit d.csv --joint kind --model 'A: a*x + b' --model 'B: a*x + b + c' --y y"
    assert shell.values(command) == pytest.approx({"a": 2, "b": 5, "c": 3})
    (prediction,) = shell.json(f"{command} --predict kind=B x=10")["predictions"]
    assert prediction["value"] == pytest.approx(28)
    assert "no model for the label 'B'" in shell.refusal("fit d.csv --joint kind --model 'A: a*x' --y y")


def test_each_row_may_have_its_own_equation(shell):
    shell.write("d.csv", "equation,value\na,1\nb,2\na + b,3.3\n")
    assert shell.values("fit d.csv --equations equation --y value") == pytest.approx({"a": 1.1, "b": 2.1})


def test_derived_quantities_and_predictions_carry_the_correlations(shell):
    report = shell.json(f"{LINE} --derive 'middle=4.5*a + b' --predict x=0:9:3")
    at_the_mean = pytest.approx([14, np.sqrt(0.08 / 6 / 8)])
    assert [report["derived"]["middle"][key] for key in ("value", "stderr")] == at_the_mean
    assert [report["predictions"][1][key] for key in ("value", "stderr")] == at_the_mean
    assert [float(row["value"]) for row in shell.rows(f"{LINE} --predict x=0,9 --format csv")] == pytest.approx([5, 23])


def test_a_prediction_may_name_the_column_behind_x(shell):
    shell.table("d.csv", t=X, y=Y)
    (prediction,) = shell.json("fit d.csv --model 'polynomial(1)' --x t --y y --predict t=10")["predictions"]
    assert prediction["value"] == pytest.approx(25)


def test_rounding_keeps_the_first_digit_of_each_uncertainty(shell):
    # The 95% uncertainties are 0.044 and 0.22.
    for option, texts in (("", ["2.00", "5.0"]), ("--digit 2", ["2.000", "5.00"])):
        report = shell.json(f"{LINE} --round uncertainty {option}")
        assert [each["rounded"] for each in report["parameters"].values()] == texts


def test_models_are_averaged_by_le_roys_weights(shell):
    y = Y + 0.01 * X**2
    shell.table("d.csv", x=X, y=y, u=[0.1] * 8)
    command = "fit d.csv --model 'polynomial(1)' --model 'polynomial(2)' --y y --sigma u"
    values, variances, weights = [], [], []
    for degree in (1, 2):
        found, cov = np.polyfit(X, y, degree, cov=True)
        dse = np.sqrt(np.sum((y - np.polyval(found, X)) ** 2) / (7 - degree)) / 0.1
        values.append(found[-1])
        variances.append(cov[-1, -1])
        weights.append(1 / (stats.t.ppf(0.975, 7 - degree) ** 2 * cov[-1, -1] * (1 + dse) ** 2))
    mean = np.average(values, weights=weights)
    spread = 3 * np.sqrt(np.average((values - mean) ** 2 + variances, weights=weights))
    average = shell.json(f"{command} --average c0 c1")["averages"]["c0"]
    assert [average["value"], average["uncertainty_95"]] == pytest.approx([mean, spread])
    assert "AIC" in shell(command)


def test_each_of_several_models_takes_only_its_own_settings(shell):
    command = "fit line.csv --model 'a*x + b' --model 'a*x + b + c*x^2' --y y"
    assert shell.json(f"{command} --fixed c=0")["fits"]["a*x + b + c*x^2"]["dof"] == 6
    assert "'d', which no model has" in shell.refusal(f"{command} --fixed d=0")


def test_a_robust_loss_withstands_an_outlier(shell):
    shell.table("d.csv", x=X, y=Y + 50 * (X == 4))
    assert shell.values("fit d.csv --model 'a*x + b' --y y --loss cauchy")["a"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("cells", [False, True])
def test_equal_errors_in_x_and_y_give_the_orthogonal_line(shell, cells):
    y = X + 10 * WIGGLE
    written = "{:.1f}(5)" if cells else "{}"
    shell.table("d.csv", x=map(written.format, X), y=map(written.format, y))
    found = shell.values("fit d.csv --model 'a*x + b' --y y" + " --sigma 0.5 --sigma-x 0.5" * (not cells))
    direction = np.linalg.eigh(np.cov(X, y))[1][:, -1]
    assert found["a"] == pytest.approx(direction[1] / direction[0])


def test_profile_and_bootstrap_join_the_report(shell):
    report = shell.json(f"{LINE} --profile a --bootstrap 50 --seed 1 --rounding-table")
    assert {"profile", "bootstrap", "rounding_table", "parameters"} <= report.keys()


def test_a_tie_on_the_command_line_leaves_one_parameter_free(shell):
    slope = (X + 2) @ (Y - 1) / ((X + 2) @ (X + 2))
    assert shell.values(f"{LINE} --tied 'b=2*a + 1'") == pytest.approx({"a": slope, "b": 2 * slope + 1})
    assert "--tied b uses 'c'" in shell.refusal(f"{LINE} --tied b=c")

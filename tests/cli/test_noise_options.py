import numpy as np
import pytest

import leastwise as lw

Y, U = np.array([10.0, 10.9, 9.4]), np.array([0.2, 0.3, 0.4])
R = np.array([[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]])
V = R * np.outer(U, U)
MEAN = "fit d.csv --model m --y value"


@pytest.fixture
def results(shell):
    shell.table("d.csv", lab=list("ABC"), value=Y, u=U, cal=[0.3, -0.1, ""], nu=[4, "inf", 9])
    return shell


def mean_of(report):
    return [report["parameters"]["m"][key] for key in ("value", "stderr")]


def generalised(y, covariance):
    weights = np.linalg.inv(covariance).sum(axis=0)
    return pytest.approx([weights @ y / weights.sum(), weights.sum() ** -0.5])


@pytest.mark.parametrize(
    ("options", "content"),
    [
        ("--cov", "\n".join(" ".join(map(str, row)) for row in V)),
        ("--sigma u --correlation", "1\n0.5 1\n0 -0.2 1\n"),
        ("--sigma u --correlation", ",C,A,B\nC,1,0,-0.2\nA,0,1,0.5\nB,-0.2,0.5,1\n"),
        ("--sigma u --correlation", "D 1\nC 0 1\nA 0.1 0 1\nB 0 -0.2 0.5 1\n"),
        ("--sigma u --pairs", "one,other,r\nA,B,0.5\nC,B,-0.2\n"),
        ("--sigma u --pairs", "A;B;0,5\nC;B;-0,2\n"),
        ("--sigma u --label lab --pairs", "A B 0.5\nC B -0.2\n"),
    ],
)
def test_every_form_of_a_covariance_gives_the_generalised_mean(results, options, content):
    results.write("m.txt", content)
    assert mean_of(results.json(f"{MEAN} {options} m.txt")) == generalised(Y, V)
    assert mean_of(results.json(f"{MEAN} {options} m.txt --where lab!=A")) == generalised(Y[1:], V[1:, 1:])


def test_a_row_with_no_value_leaves_the_matrix_too(shell):
    shell.table("d.csv", value=[Y[0], "", Y[2]], u=U)
    shell.write("m.txt", "1\n0.5 1\n0.3 -0.2 1\n")
    covariance = np.array([[1, 0.3], [0.3, 1]]) * np.outer(U[::2], U[::2])
    assert mean_of(shell.json(f"{MEAN} --sigma u --correlation m.txt")) == generalised(Y[::2], covariance)


@pytest.mark.parametrize(
    ("options", "content", "message"),
    [
        ("--cov", "1 0\n0 1\n", "m.txt has 2 rows, but d.csv has 3"),
        ("--cov", "1 2 0\n2 1 0\n0 0 1\n", "fails at line 3"),
        ("--cov", "A 1\nB 0 1\nX 0 0 1\n", "line 4: the label of this row is not in m.txt"),
        ("--correlation", "1\n0 1\n0 0 1\n", "needs --sigma"),
        ("--sigma u --correlation", "one,other,r\nA,B,0.5\nC,B,-0.2\n", "--pairs"),
        ("--sigma u --pairs", "one,other,r\nA,Z,0.5\n", "names 'Z'"),
        ("--sigma u --pairs", "i,j,r\n1,2,0.5\n", "--label"),
        ("--sigma u --pairs", "one;other;r\nA;B;1,000\n", "with decimal points"),
        ("--budget", "name,kind,u,df\nx,common,cal,3\n", "Did you mean 'dof'?"),
        ("--budget", "name,kind,u\nx,comon,cal\n", "m.txt: line 2: the kind 'comon'"),
    ],
)
def test_a_file_that_does_not_suit_the_data_is_refused(results, options, content, message):
    results.write("m.txt", content)
    assert message in results.refusal(f"{MEAN} {options} m.txt")


@pytest.mark.parametrize(
    "options",
    [
        "--budget sub/budget.csv",
        "--budget sub/german.csv",
        "--source u=u correlation=sub/r.txt --source common cal --source u=0.05",
        "--sigma u --correlation sub/r.txt --source kind=common u=cal --source pattern 0.05",
    ],
)
def test_known_sources_add_up_to_one_covariance(results, options):
    results.write("sub/r.txt", "1\n0.5 1\n0 -0.2 1\n")
    budget = "name,kind,u,dof,correlation\nown,pattern,u,,r.txt\ncal,common,,inf,\nfloor,independent,0.05,,\n"
    results.write("sub/budget.csv", budget)
    results.write("sub/german.csv", budget.replace(",", ";").replace("0.05", "0,05"))
    common = np.array([0.3, -0.1, 0])
    assert mean_of(results.json(f"{MEAN} {options}")) == generalised(Y, V + np.outer(common, common) + np.eye(3) / 400)


def test_birges_method_scales_the_weighted_mean_by_the_birge_ratio(results):
    mean = np.average(Y, weights=U**-2)
    stderr = np.sqrt(np.sum(((Y - mean) / U) ** 2) / 2 / np.sum(U**-2))
    assert mean_of(results.json(f"{MEAN} --sigma u --method birge")) == pytest.approx([mean, stderr])


def test_a_column_of_dof_makes_a_source_of_each_row(results):
    report = results.json(f"{MEAN} --sigma u --dof nu")
    expected = lw.fit("m", None, Y, noise=lw.Budget(lw.Independent(U, dof=[4, np.inf, 9])))
    assert mean_of(report) == pytest.approx([*expected.values, *expected.stderr])
    assert [source["source"] for source in report["noise"]["sources"]] == ["A", "B", "C"]
    assert report["noise"]["sources"][1]["factor"] == 1


@pytest.mark.parametrize("options", ["--sigma u --correlation m.txt --dof 5", "--source pattern u --source common cal"])
def test_a_budget_of_patterns_names_its_data(results, options):
    results.write("m.txt", "1\n0.5 1\n0 -0.2 1\n")
    assert [each["datum"] for each in results.json(f"{MEAN} {options}")["noise"]["data"]] == ["A", "B", "C"]


def test_a_source_with_no_dof_gives_the_random_effects_model(results):
    report = results.json(f"{MEAN} --sigma 0.1 --source pattern u=1 dof=0")
    assert mean_of(report) == pytest.approx([Y.mean(), Y.std(ddof=1) / np.sqrt(3)])


def test_a_method_with_no_solution_ends_with_status_1(shell):
    shell.table("d.csv", value=[0, 10, 20, 30], u=[0.1] * 4, nu=[2, 500, 500, 500])
    assert "Try --method reml" in shell.refusal(f"{MEAN} --sigma u --dof nu --method min-variance", 1)
    assert shell.json(f"{MEAN} --sigma u --dof nu --method all")["methods"]["min-variance"] is None


LABS = np.repeat(list("ABCDEF"), 6)
X = np.tile(np.arange(6.0), 6)
RNG = np.random.default_rng(1)
SERIES_Y = 1 + 2 * X + np.repeat(RNG.normal(size=6), 6) + np.repeat(RNG.normal(size=6), 6) * X / 5
SERIES_Y += RNG.normal(size=36) / 10
SERIES = "fit d.csv --model 'a + b*x' --y y --series lab"


@pytest.fixture
def series(shell):
    shell.table("d.csv", lab=LABS, x=X, y=SERIES_Y, era=["old"] * 18 + ["new"] * 18)
    return shell


@pytest.mark.parametrize(("method", "dof"), [("reml", 5), ("ml", 6)])
def test_balanced_series_give_the_error_of_the_mean_of_their_means(series, method, dof):
    means = (SERIES_Y - 2 * X).reshape(6, 6).mean(axis=1)
    report = series.json(f"fit d.csv --model m --y 'y - 2*x' --series lab --method {method}")
    assert mean_of(report) == pytest.approx([means.mean(), np.sqrt(np.sum((means - means.mean()) ** 2) / dof / 6)])


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ("", {}),
        ("--along x^2", {"along": X**2}),
        ("--tilt none --method ml", {"tilt": None, "method": "ml"}),
        ("--scatter each --no-relative", {"scatter": "each", "relative": False}),
        ("--shift A=own C=own", {"shift": ["A", "C"]}),
        ("--scatter A,B=early", {"scatter": {"A": "early", "B": "early"}}),
        ("--scatter column:era", {"scatter": dict.fromkeys("ABC", "old")}),
        ("--shift 0.5 --tilt ratio:2", {"shift": lw.Known(0.5), "tilt": lw.Known(ratio=2)}),
        ("--shift A=none B=sd:2", {"shift": {"A": None, "B": lw.Known(2)}}),
        ("--tilt none F=own", {"tilt": dict.fromkeys("ABCDE")}),
    ],
)
def test_groupings_mean_what_they_do_in_python(series, options, settings):
    expected = lw.fit("a + b*x", X, SERIES_Y, noise=lw.Series(LABS, **settings))
    report = series.json(f"{SERIES} {options}")
    assert report["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert [each["stderr"] for each in report["parameters"].values()] == pytest.approx(expected.stderr, rel=1e-5)


def test_all_methods_include_ordinary_least_squares(series):
    methods = series.json(f"{SERIES} --method all")["methods"]
    assert list(methods) == ["ols", "ml", "reml"]
    cov = np.polyfit(X, SERIES_Y, 1, cov=True)[1]
    assert methods["ols"]["parameters"]["b"]["stderr"] == pytest.approx(np.sqrt(cov[0, 0]))


def test_the_deviates_of_a_plain_fit_are_its_mean_residuals(series):
    rows = series.rows("fit d.csv --model 'a + b*x' --y y --deviates lab --format csv")
    residuals = SERIES_Y - np.polyval(np.polyfit(X, SERIES_Y, 1), X)
    assert [float(row["shift"]) for row in rows] == pytest.approx(residuals.reshape(6, 6).mean(axis=1))


@pytest.mark.parametrize("typed", ["nist", "NIST.", "ＮＩＳＴ", "NI ST", "<b>NIST</b>", "**NIST**", "NSIT", "NIS"])
def test_labels_that_look_alike_are_pointed_out(shell, typed):
    shell.table("d.csv", lab=[*["NIST"] * 5, typed, *LABS[6:]], x=X, y=SERIES_Y)
    assert f"'NIST' and {typed!r} in 'lab' look alike" in shell.notes(SERIES)
    assert "look alike" in shell.err


@pytest.mark.parametrize(("one", "other"), [("run 1", "run 2"), ("lab A", "lab B"), ("1.5", "15"), ("-1", "1")])
def test_numbered_labels_raise_no_doubt(shell, one, other):
    shell.table("d.csv", lab=[*[one] * 5, other, *LABS[6:]], x=X, y=SERIES_Y)
    shell(SERIES)
    assert shell.err == ""


def test_an_empty_column_of_labels_is_named(shell):
    shell.table("d.csv", lab=[""] * 36, x=X, y=SERIES_Y)
    assert "the column 'lab' of d.csv is empty" in shell.refusal(SERIES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--shift Z=own", "names 'Z'"),
        ("--shift A B", "LABEL=own"),
        ("--shift pooeld", "Did you mean 'pooled'?"),
        ("--shift sd=0.3", "sd:0.3"),
        ("--shift A=0,3", "not a number"),
        ("--scatter column:x", "line 3"),
        ("--scatter none", "--scatter 1"),
        ("--method birge", "not a method for series"),
        ("--dof 3", "--series cannot go with"),
        ("--where lab=A", "only one series"),
    ],
)
def test_a_wrong_grouping_is_refused(series, options, message):
    assert message in series.refusal(f"{SERIES} {options}")

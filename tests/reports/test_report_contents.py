import json
import pickle
import re
import tracemalloc

import numpy as np
import pytest

import leastwise as lw
import workloads

FORMATS = ("text", "markdown", "latex", "json", "html")
X = np.arange(1.0, 9)
Y = 2 * X + 5 + 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])

pytestmark = pytest.mark.usefixtures("without_plots")


def flat(result, format="text"):
    return " ".join(result.report(format).split())


def column(markdown, header):
    """The cells under a header of the first table."""
    table = next(block for block in markdown.split("\n\n") if block.startswith("|"))
    headers, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
    return [row[headers.index(header)] for row in rows]


def test_every_result_reports_in_every_format_and_alike_after_pickling(result):
    copy = pickle.loads(pickle.dumps(result))
    reports = [result.report(format) for format in FORMATS]
    assert len(set(reports)) == len(FORMATS)
    assert [copy.report(format) for format in FORMATS] == reports
    assert str(result) == repr(result) == reports[0]


def test_an_unknown_format_is_refused_with_the_nearest(made):
    with pytest.raises(lw.InputError, match="Did you mean 'latex'"):
        made("line").report("LaTeX")


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html"])
def test_every_format_writes_a_value_as_its_estimate_does_and_says_how_errors_were_scaled(format):
    scaled, absolute = (lw.fit("a*x + b", X, Y, sigma=0.2, absolute=flag) for flag in (False, True))
    # The slope's error is sigma / sqrt(42), and dse is sqrt(0.08 / 6) / 0.2.
    assert str(scaled["a"]) == "2.000(18)"
    assert "2.000(18)" in flat(scaled, format)
    assert "scaled by dse = 0.5774" in flat(scaled, format)
    assert "scaled by dse = 0.5774" in flat(scaled.round(), format)
    assert "2.000(31)" in flat(absolute, format)
    assert "absolute, not scaled (factor 1)" in flat(absolute, format)


def test_the_published_constants_reproduce_the_data_where_two_digits_of_the_error_do_not():
    x = np.linspace(100, 110, 200)
    y = np.sin(x / 4) + 1e-3 * np.random.default_rng(0).normal(size=200)
    fit = lw.fit(lw.Linear(np.vander(x, 5)), None, y, sigma=1e-3)

    def dse(cells):
        values = [float(re.sub(r"\(.*\)", "", cell)) for cell in cells]
        return np.linalg.norm(y - np.polyval(values, x)) / 1e-3 / np.sqrt(195)

    markdown = fit.report("markdown")
    assert column(markdown, "rounded") == list(fit.round().text)
    assert dse(column(markdown, "rounded")) < 1.01 * fit.dse
    assert dse(column(markdown, "value(stderr)")) > 100 * fit.dse
    assert "may not reproduce the data" in flat(fit)
    for text in fit.round().text:
        assert f">{text}<" in fit.report("html")
        assert f"${text.partition('e')[0]}" in fit.report("latex")


def test_a_fit_that_did_not_converge_says_so_in_every_format_and_is_published_in_full():
    with pytest.warns(lw.FitWarning):
        fit = lw.fit("a*exp(k*x)", X, Y, max_iterations=1)
    for format in FORMATS:
        assert "did not converge" in flat(fit, format)
    assert list(map(float, column(fit.report("markdown"), "in full"))) == list(fit.values)


def test_a_loaded_fit_without_its_function_is_published_in_full_and_says_why(tmp_path):
    def branching(x, a, k):
        return a * np.exp(k * x) if float(a) > 0 else 0 * x

    lw.fit(branching, X, Y, start=[7, 0.1]).save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert list(map(float, column(loaded.report("markdown"), "in full"))) == list(loaded.values)
    assert "Pass the function again" in flat(loaded, "markdown")


def test_printing_a_fit_makes_no_refits():
    calls = []

    def counted(x, a, k):
        calls.append(float(k))
        return a * np.exp(k * x)

    fit = lw.fit(counted, X, Y, start=[7, 0.1])
    calls.clear()
    assert "counted" in str(fit)
    assert "<table>" in fit._repr_html_()
    assert set(calls) <= {fit["k"].value}


def test_a_method_with_no_solution_is_shown_as_such():
    budget = lw.Budget(lw.Independent(0.05), lw.Pattern(1.0, dof=0))
    comparison = lw.compare_methods("a*x + b", X, Y, noise=budget)
    assert "min-variance no solution" in flat(comparison)
    assert json.loads(comparison.report("json"))["methods"]["min-variance"] is None
    assert np.isnan(comparison.to_dataframe().loc["min-variance", "a"])


def test_with_many_parameters_each_is_given_the_sources_of_its_variance():
    # Each parameter is measured twice, with weights of 4 to 1.
    names = [f"{name}{k}" for k in (1, 2) for name in "pqrs"]
    budget = lw.Budget(lw.Independent(np.repeat([1.0, 2.0], 4), names=names), method="fixed")
    report = flat(lw.fit(lw.Linear(np.tile(np.eye(4), (2, 1)), names=list("pqrs")), None, Y, noise=budget))
    for name in "pqrs":
        assert f"{name} {name}1 80.0% {name}2 20.0%" in report


def large_budget():
    problem = workloads.adjustment(100_000, 2, 3)
    problem.y[76_543] += 500
    common = (lw.Common(each, dof=10, name=f"shared {k}") for k, each in enumerate(problem.common))
    noise = lw.Budget(lw.Independent(problem.u), *common)
    return lw.fit(lw.Linear(problem.design), None, problem.y, noise=noise), ["76543", "shared 2", "of 100000"]


def many_series():
    problem = workloads.lines(100_000, 3)
    noise = lw.Series(problem.series, shift=[76_543])
    return lw.fit("a + b*x", problem.x, problem.y, noise=noise), ["76543", "0 and 99998 more"]


@pytest.mark.parametrize("make", [large_budget, many_series])
def test_a_report_of_100000_rows_is_short_and_small_and_names_the_one_that_stands_out(make):
    fit, expected = make()
    tracemalloc.start()
    text, data = fit.report(), fit.report("json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert len(text.splitlines()) < 90
    assert len(data) < 200_000
    assert [each for each in expected if each not in text] == []
    noise = json.loads(data)["noise"]
    key = "data" if make is large_budget else "series"
    assert len(noise[key]) + noise[f"{key}_omitted"] == 100_000
    assert 76_543 in [next(iter(row.values())) for row in noise[key]]
    assert len(fit.noise.to_dataframe()) >= 100_000


@pytest.mark.parametrize("options", [{"priors": {"a": (1.9, 0.05)}}, {"loss": "huber"}])
def test_a_report_does_not_call_another_scale_dse(options):
    fit = lw.fit("a*x + b", X, Y, sigma=0.2, **options)
    assert f"by {fit.scale:#.4g};" in flat(fit)
    assert "by dse" not in flat(fit)


def test_a_first_guess_is_not_shown_as_part_of_a_datums_stated_uncertainty():
    budget = lw.Budget(lw.Independent(0.012, names=list("pqr")), lw.Pattern(np.ones(3), dof=0))
    report = flat(lw.fit("m", None, [9, 10, 11], noise=budget))
    assert "p 9.000(12)" in report
    assert "with the first guesses" in report


@pytest.mark.parametrize("name", ["budget", "series", "decay"])
def test_a_loaded_fit_reports_as_the_original_in_every_format(name, made, tmp_path):
    made(name).save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert [loaded.report(format) for format in FORMATS] == [made(name).report(format) for format in FORMATS]

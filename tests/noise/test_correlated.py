"""Covariance matrices and budgets in the cases that have a closed form or a published answer."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import leastwise as lw
from dense import gls, log_likelihood
from noise.noise_cases import METHODS, assert_same, errors, random_case

ROOT = Path(__file__).resolve().parents[2]
CASE = random_case(0, "line")


def line(*sources, method="reml", **options):
    return lw.fit("a + b*x", CASE.x, CASE.y, noise=lw.Budget(*sources, method=method), **options)


@pytest.mark.parametrize("absolute", [None, False])
def test_cov_gives_generalised_least_squares(absolute):
    covariance = errors("cov", CASE)["cov"]
    fit = lw.fit("a + b*x", CASE.x, CASE.y, cov=covariance, absolute=absolute)
    values, of_values, chi2 = gls(np.vander(CASE.x, 2, increasing=True), CASE.y, covariance)
    factor, quantile = (1, stats.norm.ppf(0.975)) if absolute is None else (chi2 / 40, stats.t.ppf(0.975, 40))
    assert_allclose([*fit.values, fit.chi2], [*values, chi2], rtol=1e-10)
    assert_allclose(fit.covariance, factor * of_values, rtol=1e-10)
    assert_allclose(fit.uncertainty_95, quantile * fit.stderr)
    likeliest = covariance * (1 if absolute is None else chi2 / 42)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.residuals, likeliest))


def test_a_nonlinear_fit_with_cov_agrees_with_scipy():
    def decay(x, a, b):
        return a * np.exp(-b * x)

    case = random_case(0, "decay")
    covariance = errors("cov", case)["cov"]
    values, of_values = optimize.curve_fit(decay, case.x, case.y, [50, 1], covariance, True, xtol=1e-13, ftol=1e-13)
    fit = lw.fit(decay, case.x, case.y, cov=covariance)
    assert_allclose(fit.values, values, rtol=1e-7)
    assert_allclose(fit.covariance, of_values, rtol=1e-5)


def test_the_values_of_g_expanded_by_3_9_give_the_codata_value():
    data, pairs = (pd.read_csv(ROOT / "examples" / "data" / f"gravitation{end}.csv") for end in ("", "_correlations"))
    covariance = lw.covariance(3.9 * data["u"], pairs=pairs, labels=data["label"])
    assert str(lw.fit("G", None, data["value"], cov=covariance)["G"]) == "6.67430(15)"


@pytest.mark.parametrize(
    "given",
    [
        {"correlation": [[1, 0, -0.5], [0, 1, 0], [-0.5, 0, 1]]},
        {"pairs": [(2, 0, -0.5)]},
        {"pairs": np.array([[0, 2, -0.5]])},
        {"pairs": {("p", "r"): -0.5}, "labels": ["p", "q", "r"]},
    ],
)
def test_a_covariance_is_made_from_correlations_in_any_form(given):
    assert lw.covariance([1, 2, 3], **given).tolist() == [[1, 0, -1.5], [0, 4, 0], [-1.5, 0, 9]]


def test_asymmetry_in_the_last_printed_digit_is_averaged_away():
    fit = lw.fit("mean", None, [1, 2], cov=[[1, 0.333], [0.334, 1]])
    assert fit.stderr[0] ** 2 == pytest.approx((1 + 0.3335) / 2)


def test_an_indefinite_source_is_accepted_if_the_sum_is_positive_definite():
    indefinite = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    fit = lw.fit("mean", None, [1, 2, 4], noise=lw.Budget(lw.Independent(2), lw.Pattern(indefinite, dof=5)))
    covariance = 4 * np.eye(3) + fit.noise.factors[-1] ** 2 * indefinite
    assert_allclose(fit.values, gls(np.ones((3, 1)), np.array([1, 2, 4]), covariance)[0])


@pytest.mark.parametrize("guess", [1e-12, 1, 1e12])
def test_one_pattern_with_no_dof_gives_the_scaled_fit_whatever_the_guess(guess):
    assert_same(lw.fit("a + b*x", CASE.x, CASE.y, sigma=CASE.u), line(lw.Pattern(guess * CASE.u**2, dof=0)))


def test_a_pattern_for_each_group_with_its_own_mean_gives_each_groups_scatter():
    sources = [lw.Pattern(1.0 * (CASE.labels == k), dof=0) for k in range(7)]
    fit = lw.fit(lw.Joint(CASE.labels, "mean", local="mean"), None, CASE.y, noise=lw.Budget(*sources))
    assert_allclose(fit.noise.factors, CASE.y.reshape(6, 7).std(axis=0, ddof=1), rtol=1e-7)
    assert_allclose([fit.noise.dof, fit.noise.effective_dof], 5, rtol=1e-7)


def test_random_effects_on_equal_uncertainties_are_the_excess_of_the_variance():
    def fit(u):
        return lw.fit("mean", None, CASE.y, noise=lw.Budget(lw.Independent(u), lw.Pattern(1, dof=0)))

    assert fit(1).noise.adjusted[-1] ** 2 == pytest.approx(CASE.y.var(ddof=1) - 1)
    assert fit(1)["mean"].interval() == pytest.approx(tuple(stats.ttest_1samp(CASE.y, 0).confidence_interval()))
    assert fit(10).noise.adjusted[-1] == 0
    assert fit(10).stderr[0] == pytest.approx(10 / np.sqrt(42))


def test_random_effects_always_have_an_answer_and_it_is_the_likeliest():
    at_zero, grid = 0, np.linspace(0, 5, 200)[:, None] ** 2
    for seed in range(150):
        rng = np.random.default_rng(seed)
        u = rng.uniform(0.5, 2, 5)
        y = np.hypot(u, 1) * rng.normal(size=5)
        found = lw.fit("mean", None, y, noise=lw.Budget(lw.Independent(u), lw.Pattern(1, dof=0))).noise.factors[-1]
        weights = 1 / (u**2 + np.vstack([[found**2], grid]))
        squares = weights @ y**2 - (weights @ y) ** 2 / weights.sum(axis=1)
        deviances = squares - np.log(weights).sum(axis=1) + np.log(weights.sum(axis=1))
        assert deviances[0] < deviances.min() + 1e-9, seed
        at_zero += found == 0
    assert at_zero > 20


@pytest.mark.parametrize("dof", [0.5, 6])
def test_an_error_common_to_all_data_keeps_its_size_and_its_degrees_of_freedom(dof):
    budget = lw.Budget(lw.Independent(1e-3), lw.Common(50, dof=dof))
    mean = lw.fit("mean", None, [1.001, 0.999, 1.0], noise=budget)["mean"]
    assert (mean.stderr, mean.dof) == pytest.approx((50, dof))


def test_each_datum_may_have_its_own_equation():
    """The product is measured as 6.3 and the factors as 2 and 3."""
    equations, y, u = ["p", "q", "p*q", "q/p"], np.array([2, 3, 6.3, 1.45]), np.array([0.05, 0.04, 0.1, 0.03])
    fit = lw.fit(equations, None, y, noise=lw.Budget(lw.Independent(u, dof=8)))
    peer = optimize.least_squares(
        lambda v: (y - [v[0], v[1], v[0] * v[1], v[1] / v[0]]) / fit.noise.sigma, [2, 3], xtol=1e-14, ftol=1e-14
    )
    assert_allclose(fit.values, peer.x, rtol=1e-8)
    fitted = np.diag(peer.jac @ np.linalg.solve(peer.jac.T @ peer.jac, peer.jac.T)) * fit.noise.sigma**2
    assert_allclose(fit.noise.sigma**2, (8 * u**2 + fit.residuals**2 + fitted) / 9, rtol=1e-6)


@pytest.mark.parametrize("source", ["independent", "common", "matrix"])
def test_a_masked_or_missing_entry_of_a_source_leaves_its_row_out(source):
    def sources(gap, rows=slice(None)):
        given = {"independent": CASE.u[rows], "common": CASE.common[rows], "matrix": np.diag(CASE.u[rows])}
        given[source] = gap(given[source])
        dof = np.where(np.isnan(np.ma.filled(given["independent"], np.nan)), np.nan, CASE.dof[rows])
        return lw.Independent(given["independent"], dof), lw.Common(given["common"], 5), lw.Pattern(given["matrix"], 9)

    def with_nan(values):
        values = values.copy()
        values[0] = np.nan
        return values

    expected = lw.fit("a + b*x", CASE.x[1:], CASE.y[1:], noise=lw.Budget(*sources(np.array, slice(1, None))))
    masked = line(*sources(lambda values: np.ma.masked_invalid(with_nan(values))))
    for fit in (masked, line(*sources(with_nan), missing="drop")):
        assert_same(expected, fit, tolerance=1e-12)
        assert fit.noise.names[0] == "datum 1"


def test_a_missing_sigma_passes_through_covariance_to_the_fit():
    covariance = lw.covariance([1, np.nan, 1], pairs=[(0, 1, 0.5)])
    assert lw.fit("mean", None, [1, 9, 2], cov=covariance, missing="drop").values[0] == pytest.approx(1.5)


def test_compare_methods_shows_those_that_have_no_solution():
    sources = lw.Independent(1, dof=[2, 50, 50, 50], names=list("pqrs"))
    found = lw.compare_methods("mean", None, [0, 9, -9, 5], noise=lw.Budget(sources))
    assert list(found) == METHODS
    assert found["min-variance"] is None
    assert "'p'" in found.reasons["min-variance"]
    assert "no solution" in str(found)
    assert found["birge"].stderr[0] == pytest.approx(stats.sem([0, 9, -9, 5]))


LARGE = """
import resource, sys
import leastwise as lw, workloads
problem = workloads.adjustment(100_000, 5, 40)
budget = lw.Budget(lw.Independent(problem.u, problem.dof), *map(lw.Common, problem.common, problem.common_dof))
fit = lw.fit(lw.Linear(problem.design), None, problem.y, noise=budget)
assert fit.converged and "of 100040" in fit.report()
assert (abs(fit.values - problem.truth) < 3 * fit.uncertainty_95).all()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no getrusage")
def test_100_000_data_with_40_common_sources_are_fitted_and_reported_within_1_gb():
    done = subprocess.run([sys.executable, "-c", LARGE], cwd=ROOT / "benches", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 1e9

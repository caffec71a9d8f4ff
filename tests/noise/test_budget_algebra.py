"""Budgets against Cohen and Tuninsky's equations, worked on full matrices."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import dense
import leastwise as lw

METHODS = ["fixed", "birge", "min-variance", "reml", "residual", "least-change"]
#: One for which every method has a solution. On correlated data "residual" mostly has none.
SEED = 0


def random_budget(seed, form, count=14):
    """A line with every kind of source that the `form` allows. `patterns` and `dof` have an entry for each source."""
    rng = np.random.default_rng(seed)
    x, u, dof = rng.uniform(0, 5, count), rng.uniform(0.5, 1.5, count), rng.uniform(8, 30, count)
    dof[0] = np.inf
    sources, patterns = [lw.Independent(u, dof=dof)], [np.diag(row) for row in np.diag(u**2)]
    if form != "independent":
        variances, common = rng.uniform(0, 0.5, count), rng.normal(0, 0.5, (2, count))
        sources += [lw.Pattern(variances, dof=12), lw.Common(common[0], dof=60), lw.Common(common[1])]
        patterns += [np.diag(variances), *(np.outer(each, each) for each in common)]
        dof = np.append(dof, [12, 60, np.inf])
    if form == "dense":
        patterns.append(0.4 + 0.1 * np.exp(-abs(x - x[:, None])))
        sources, dof = [*sources, lw.Pattern(patterns[-1], dof=200)], np.append(dof, 200)
    y = 1 + 2 * x + 1.2 * np.linalg.cholesky(sum(patterns)) @ rng.normal(size=count)
    design = np.vander(x, 2, increasing=True)
    return SimpleNamespace(x=x, y=y, u=u, design=design, sources=sources, patterns=np.array(patterns), dof=dof)


def adjust(data, method, **options):
    return lw.fit("a + b*x", data.x, data.y, noise=lw.Budget(*data.sources, method=method), **options)


def chi2_at(data, factors):
    return dense.gls(data.design, data.y, np.tensordot(factors, data.patterns, 1))[2]


CASES = list(itertools.product(METHODS, ["independent", "low rank", "dense"]))


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def case(request):
    data = random_budget(SEED, request.param[1])
    fit = adjust(data, request.param[0])
    factors = fit.noise.factors**2
    return fit, data, factors, np.tensordot(factors, data.patterns, 1)


def test_the_result_is_generalised_least_squares_at_the_adjusted_sizes(case):
    fit, data, factors, covariance = case
    values, of_values, chi2 = dense.gls(data.design, data.y, covariance)
    noise, sigma, before = fit.noise, np.sqrt(np.diag(covariance)), chi2_at(data, np.ones(len(factors)))
    assert_allclose(fit.values, values, rtol=1e-9)
    assert_allclose(fit.covariance, of_values, rtol=1e-9)
    assert_allclose([noise.chi2_before, noise.chi2_after], [before, chi2], rtol=1e-9)
    assert_allclose([noise.birge_before, noise.birge_after], np.sqrt([before / 12, chi2 / 12]), rtol=1e-9)
    assert_allclose(noise.covariance, covariance, rtol=0, atol=1e-14)
    assert_allclose(noise.correlation, covariance / np.outer(sigma, sigma), rtol=0, atol=1e-14)
    assert_allclose(noise.stated_sigma**2, np.diag(sum(data.patterns)), rtol=1e-12)
    assert_allclose(noise.adjusted_data.value, data.design @ values, rtol=1e-9)
    assert_allclose(noise.adjusted_data.covariance, data.design @ of_values @ data.design.T, rtol=1e-8)
    assert_allclose(noise.normalised_residuals, (data.y - data.design @ values) / sigma, rtol=1e-8)
    assert_allclose(noise.adjusted[:14], data.u * np.sqrt(factors[:14]))
    expected = dense.log_likelihood(fit.residuals, covariance, data.design if noise.method == "reml" else None)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-9)


def test_the_factors_solve_the_equation_of_their_method(case):
    fit, data, factors, covariance = case
    method, ones, free = fit.noise.method, np.ones(len(factors)), np.isfinite(data.dof)
    expected, nu, t = ones.copy(), data.dof[free], factors[free]
    if method == "birge":
        expected *= chi2_at(data, ones) / 12
    elif method == "min-variance":
        expected[free] = (nu + t * fit.chi2) / (nu + 12)
    elif method == "least-change":
        # By Lagrange, the changes are in proportion to the slopes of chi-squared.
        slopes = dense.derivatives(lambda trial: chi2_at(data, trial), factors)
        expected += slopes * ((factors - 1) @ slopes) / (slopes @ slopes)
        constraint = {"type": "eq", "fun": lambda trial: chi2_at(data, trial) - 12}
        peer = optimize.minimize(lambda trial: ((trial - 1) ** 2).sum(), ones, constraints=constraint, tol=1e-10)
        assert fit.chi2 == pytest.approx(12, rel=1e-8)
        assert ((factors - 1) ** 2).sum() < peer.fun + 1e-8
    elif method != "fixed":
        fitted, products = data.design @ fit.covariance @ data.design.T, np.outer(fit.residuals, fit.residuals)
        R = products + fitted if method == "reml" else products * covariance / (covariance - fitted)
        WF = np.linalg.solve(covariance, data.patterns[free])
        expected[free] = (nu + t**2 * np.einsum("pij,ji", WF, np.linalg.solve(covariance, R))) / (
            nu + t * np.einsum("pii", WF)
        )
    assert_allclose(factors, expected, rtol=1e-6)


def spread_of_logarithms(method, data, factors, covariance):
    """The covariance of ln t."""
    free, spread = np.isfinite(data.dof), np.zeros((len(factors), len(factors)))
    nu = data.dof[free]
    if method in ("birge", "least-change"):
        return spread + 2 / 12
    if method == "fixed":
        own = np.diag(2 / nu)
    elif method == "min-variance":
        own = 2 * (np.diag(nu) + 12) / np.outer(nu + 12, nu + 12)
    else:
        scaled = (data.patterns * factors[:, None, None])[free]
        own = np.linalg.inv(dense.information(data.design, covariance, scaled) + np.diag(nu / 2))
    spread[np.ix_(free, free)] = own
    return spread


def bias_of_weights(data, factors, covariance, spread, gradient):
    """Kenward and Roger's term, as a share of the variance."""
    weighted = np.linalg.solve(covariance, data.design)
    influence = weighted @ np.linalg.inv(data.design.T @ weighted)
    projector = np.linalg.inv(covariance) - influence @ weighted.T
    own = influence @ gradient
    moved = factors[:, None] * (data.patterns @ own)
    return (spread * (moved @ projector @ moved.T)).sum() / (own @ covariance @ own)


def test_shares_and_intervals_are_welch_and_satterthwaites_with_the_bias_of_the_weights(case):
    fit, data, factors, covariance = case
    spread = spread_of_logarithms(fit.noise.method, data, factors, covariance)
    assert_allclose(2 / fit.noise.dof, np.diag(spread), rtol=1e-8)
    for row, (estimate, gradient) in enumerate([(fit["a"], [1, 0]), (fit["b"], [0, 1]), (fit.predict(2.0), [1, 2])]):
        variance, slopes = dense.variance_slopes(data.design, covariance, data.patterns, np.array(gradient))
        shares = slopes * factors / variance
        dof = 2 / (shares @ spread @ shares)
        is_corrected = fit.noise.method in ("fixed", "reml", "residual")
        bias = bias_of_weights(data, factors, covariance, spread, gradient) if is_corrected else 0
        dof = 2 + (dof - 2) * (1 - bias)
        assert estimate.dof == pytest.approx(dof, rel=1e-8)
        assert estimate.uncertainty_95 == pytest.approx(
            stats.t.ppf(0.975, dof) * np.sqrt(variance) / (1 - bias), rel=1e-7
        )
        if row < 2:
            assert_allclose(fit.noise.shares[row], shares, rtol=1e-8, atol=1e-14)
            assert fit.noise.effective_dof[row] == pytest.approx(dof, rel=1e-8)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("equation", [14, 16, 24])
def test_uncorrelated_data_satisfy_the_equations_as_printed(equation, seed):
    data = random_budget(seed, "independent")
    fit = adjust(data, {14: "residual", 16: "reml", 24: "min-variance"}[equation])
    fitted = np.diag(data.design @ np.linalg.inv(data.design.T / fit.noise.adjusted**2 @ data.design) @ data.design.T)
    nu, stated, variance, r, fitted = (
        each[1:] for each in (data.dof, data.u**2, fit.noise.adjusted**2, fit.residuals, fitted)
    )
    expected = {
        14: (nu * stated + r**2 / (1 - fitted / variance)) / (nu + 1),
        16: (nu * stated + r**2 + fitted) / (nu + 1),
        24: (nu * stated + variance * fit.chi2) / (nu + 12),
    }
    assert_allclose(variance, expected[equation], rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_the_low_rank_and_dense_routes_agree(method):
    data = random_budget(SEED, "low rank")
    patterns = [lw.Pattern(pattern, dof=dof) for pattern, dof in zip(data.patterns, data.dof, strict=True)]
    low_rank, full = (
        lw.fit("a*(1 + x)^p", data.x, data.y, noise=lw.Budget(*sources, method=method))
        for sources in (data.sources, patterns)
    )
    for name in ("values", "stderr", "uncertainty_95", "chi2", "log_likelihood"):
        assert_allclose(getattr(low_rank, name), getattr(full, name), rtol=1e-6, err_msg=name)
    for name in ("factors", "dof", "shares", "stated"):
        assert_allclose(getattr(low_rank.noise, name), getattr(full.noise, name), rtol=1e-5, err_msg=name)


def test_rounding_holds_the_adjusted_variances(case):
    fit, data, _, covariance = case
    rounded = fit.round()
    residuals = data.y - data.design @ [float(text) for text in rounded.text]
    assert rounded.dse == pytest.approx(np.sqrt(residuals @ np.linalg.solve(covariance, residuals) / 12), rel=1e-9)
    assert rounded.text == lw.fit("a + b*x", data.x, data.y, cov=covariance).round().text


def test_one_step_of_equation_24_has_the_mean_and_variance_that_the_paper_derives():
    """The data are drawn at their true variances, and each stated variance as chi-squared with its own dof."""
    data, sets = random_budget(2, "low rank"), 20_000
    budget = lw.Budget(*data.sources, method="fixed")
    y = lw.simulate("a + b*x", data.x, [1, 2], noise=budget, size=sets, seed=1)
    chi2 = lw.fit_many("a + b*x", data.x, y, noise=budget).chi2
    true, nu = data.u[1:] ** 2, data.dof[1:14]
    stated = true * np.random.default_rng(2).chisquare(nu, (sets, 13)) / nu
    step = (nu * stated + true * chi2[:, None]) / (nu + 12)
    # Four standard errors of the simulation.
    assert_allclose(step.mean(axis=0), true, rtol=4 * np.sqrt(2 / 20 / sets))
    assert_allclose(step.var(axis=0), 2 * true**2 / (nu + 12), rtol=4 * np.sqrt(2.6 / sets))
    assert_allclose(adjust(data, "min-variance").noise.dof[1:14], nu + 12)


@pytest.mark.parametrize("method", METHODS)
def test_priors_are_more_data_with_known_errors(method):
    data = random_budget(1, "independent")
    fit = adjust(data, method, priors={"b": (1.8, 0.1)})
    if method in ("birge", "least-change"):
        # These two adjust every source, but a prior keeps its size.
        covariance = linalg.block_diag(fit.noise.covariance, 0.01)
        other = lw.fit(lw.Linear(np.vstack([data.design, [0, 1]])), None, [*data.y, 1.8], cov=covariance)
        assert_allclose([fit.values, fit.stderr], [other.values, other.stderr], rtol=1e-8)
        return
    budget = lw.Budget(lw.Independent([*data.u, 0.1], dof=[*data.dof, np.inf]), method=method)
    other = lw.fit(lw.Linear(np.vstack([data.design, [0, 1]])), None, [*data.y, 1.8], noise=budget)
    assert_allclose([fit.values, fit.uncertainty_95], [other.values, other.uncertainty_95], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(other.log_likelihood)


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_that_holds_acts_as_a_fixed_value(method):
    data = random_budget(1, "low rank")
    bounded, fixed = adjust(data, method, bounds={"b": (None, 1.7)}), adjust(data, method, fixed={"b": 1.7})
    assert_allclose(bounded.values, fixed.values, rtol=1e-6)
    assert_allclose(bounded.noise.factors, fixed.noise.factors, rtol=1e-5)
    assert not fixed.noise.shares[1].any()

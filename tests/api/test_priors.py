import numpy as np
import pytest
from scipy.optimize import brentq

import leastwise as lw

X = np.linspace(0, 5, 15)
SIGMA = 0.1 + 0.05 * X
Y = np.random.default_rng(5).normal(1 + 0.5 * X, 2 * SIGMA)
DESIGN = np.column_stack([np.ones(15), X])
PRIOR = {"b": (0.6, 0.03)}


def posterior(covariance):
    """Of a line with PRIOR, by the normal equations."""
    weights, precision = np.linalg.inv(covariance), np.diag([0, 0.03**-2])
    spread = np.linalg.inv(DESIGN.T @ weights @ DESIGN + precision)
    values = spread @ (DESIGN.T @ weights @ Y + precision @ [0, 0.6])
    residuals = Y - DESIGN @ values
    return values, spread, residuals @ weights @ residuals + ((values[1] - 0.6) / 0.03) ** 2


def check(fit, covariance):
    values, spread, _ = posterior(covariance)
    np.testing.assert_allclose(fit.values, values, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, spread, rtol=1e-6)


def test_with_absolute_errors_a_prior_gives_the_gaussian_posterior():
    fit = lw.fit("a + b*x", X, Y, sigma=SIGMA, absolute=True, priors=PRIOR)
    check(fit, np.diag(SIGMA**2))
    assert fit.chi2 == pytest.approx(posterior(np.diag(SIGMA**2))[2])
    assert fit.dof == 14
    assert "priors on 'b'" in fit.report()


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_scaling_the_errors_leaves_the_width_of_a_prior_as_stated(unit):
    def deviance(scale):
        """Of the data, with the parameters integrated out."""
        _, spread, chi2 = posterior(np.diag((scale * SIGMA) ** 2))
        return chi2 + 30 * np.log(scale) - np.linalg.slogdet(spread)[1]

    scale = brentq(lambda scale: deviance(scale + 1e-5) - deviance(scale - 1e-5), 0.1, 100, xtol=1e-13)
    fit = lw.fit("a + b*x", X, Y, sigma=SIGMA * unit, priors=PRIOR)
    check(fit, np.diag((scale * SIGMA) ** 2))
    assert fit.scale == pytest.approx(scale / unit)


@pytest.mark.parametrize(("width", "like"), [(1e6, {}), (1e-8, {"fixed": {"b": 0.6}})])
def test_a_vague_prior_changes_nothing_and_a_sharp_one_fixes_its_parameter(width, like):
    fit, expected = lw.fit("a + b*x", X, Y, priors={"b": (0.6, width)}), lw.fit("a + b*x", X, Y, **like)
    np.testing.assert_allclose([fit.values, fit.stderr], [expected.values, expected.stderr], atol=1e-7)


@pytest.mark.parametrize("scatter", [0, 1e-3])
@pytest.mark.parametrize("loss", [None, "huber"])
def test_a_prior_that_precise_data_contradict_does_not_overrule_them(scatter, loss):
    with pytest.warns(lw.FitWarning, match="prior on 'b' is in conflict"):
        fit = lw.fit("a + b*x", X, 1 + 2 * X + scatter * np.sin(9 * X), start=[0, 0.6], priors=PRIOR, loss=loss)
    assert fit.converged
    np.testing.assert_allclose(fit.values, [1, 2], atol=0.01)


def test_a_prior_joins_correlated_data():
    covariance = np.diag(SIGMA**2) + 0.01 * np.outer(X, X)
    check(lw.fit("a + b*x", X, Y, cov=covariance, priors=PRIOR), covariance)


def test_a_prior_joins_estimated_variances():
    fit = lw.fit("a + b*x", X, Y, noise=lw.Budget(lw.Pattern(SIGMA**2, dof=0)), priors=PRIOR)
    check(fit, fit.noise.covariance)


@pytest.mark.parametrize("options", [{}, {"absolute": True}, {"loss": "huber"}, {"loss": "cauchy", "absolute": True}])
def test_a_parameter_that_only_its_prior_determines_keeps_that_value_and_error(options):
    fit = lw.fit("a + gain*b*x", X, Y, sigma=SIGMA, priors={"gain": (2, 0.1)}, **options)
    assert fit["gain"].value == pytest.approx(2)
    assert fit["gain"].stderr == pytest.approx(0.1, rel=1e-6)
    np.testing.assert_allclose(fit.profile("gain")["gain"], fit["gain"].interval(), rtol=1e-6)


@pytest.mark.parametrize("start", [None, {"w": 3.3}])
def test_a_prior_leads_a_fit_to_its_valley(start):
    y = np.random.default_rng(6).normal(np.sin(3 * X), 0.05)
    fit = lw.fit("a*sin(w*x)", X, y, start=start, priors={"w": (3, 0.5)})
    assert fit["w"].value == pytest.approx(3, abs=0.03)


def test_bounds_missing_rows_and_rounding_go_with_priors():
    y = np.append(Y, np.nan)
    fit = lw.fit("a + b*x", np.append(X, 6), y, priors=PRIOR, bounds={"a": (1.5, 3)}, missing="drop")
    held = lw.fit("a + b*x", X, Y, priors=PRIOR, bounds={"a": (1.5, 3)})
    np.testing.assert_allclose(fit.values, held.values)
    assert fit["a"].value == 1.5
    rounded = lw.fit("a + b*x", X, Y, sigma=SIGMA, absolute=True, priors=PRIOR).round()
    misses = np.append((Y - DESIGN @ rounded.values) / SIGMA, (rounded.values[1] - 0.6) / 0.03)
    assert rounded.chi2 == pytest.approx(misses @ misses)


def test_absolute_priors_can_stand_in_for_data_that_are_too_few():
    fit = lw.fit("a + b*x", [2.0], [3.0], sigma=0.08, absolute=True, priors=PRIOR)
    np.testing.assert_allclose([fit.values, fit.stderr], [[1.8, 0.6], [0.1, 0.03]])


@pytest.mark.parametrize("count", [1, 2])
def test_scaled_errors_need_more_data_than_parameters_whatever_the_priors(count):
    with pytest.raises(lw.InputError, match="no scatter to weigh the priors against"):
        lw.fit("a + b*x", X[:count], Y[:count], priors=PRIOR)

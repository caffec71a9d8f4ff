import pickle

import numpy as np
import pytest
from scipy import stats

import leastwise as lw

COUNT = 40
X = np.linspace(0, 5, COUNT)
SIGMA = 0.1 + 0.1 * X
Y = np.random.default_rng(13).normal(1 + 0.5 * X, 2 * SIGMA)
DESIGN = np.column_stack([np.ones(COUNT), X])
COV = np.outer(SIGMA, SIGMA) * 0.7 ** abs(np.subtract.outer(np.arange(COUNT), np.arange(COUNT)))
LINE = "a + b*x"


def analytic(covariance, scaled=False):
    weights = np.linalg.inv(covariance)
    spread = np.linalg.inv(DESIGN.T @ weights @ DESIGN)
    residuals = Y - DESIGN @ spread @ DESIGN.T @ weights @ Y
    return spread * (residuals @ weights @ residuals / (COUNT - 2) if scaled else 1)


def check(bootstrap, covariance):
    """To four of the standard errors that so many samples leave."""
    errors, chance = np.sqrt(np.diagonal(covariance)), 4 / np.sqrt(len(bootstrap.samples))
    assert bootstrap.failed == 0
    np.testing.assert_allclose(bootstrap.stderr, errors, rtol=chance / np.sqrt(2))
    np.testing.assert_allclose(bootstrap.correlation, covariance / np.outer(errors, errors), atol=chance)
    np.testing.assert_allclose(bootstrap.bias / errors, 0, atol=chance)


@pytest.mark.parametrize("method", ["parametric", "residuals"])
@pytest.mark.parametrize(
    ("options", "covariance"),
    [({}, np.eye(COUNT)), ({"sigma": SIGMA}, np.diag(SIGMA**2)), ({"cov": COV, "absolute": False}, COV)],
    ids=["equal", "sigma", "cov"],
)
def test_on_a_linear_model_the_errors_are_the_analytic_ones(options, covariance, method):
    check(lw.fit(LINE, X, Y, **options).bootstrap(30_000, method=method), analytic(covariance, scaled=True))


@pytest.mark.parametrize(
    ("options", "covariance"),
    [
        ({"sigma": SIGMA, "absolute": True}, np.diag(SIGMA**2)),
        ({"cov": COV}, COV),
        ({"noise": lw.Budget(lw.Independent(SIGMA), lw.Common(0.3))}, np.diag(SIGMA**2) + 0.09),
    ],
    ids=["sigma", "cov", "budget"],
)
def test_absolute_errors_are_drawn_at_their_stated_size(options, covariance):
    check(lw.fit(LINE, X, Y, **options).bootstrap(4000), analytic(covariance))


def test_a_budget_is_drawn_at_its_adjusted_size():
    fit = lw.fit(LINE, X, Y, noise=lw.Budget(lw.Pattern(SIGMA**2, dof=0)))
    check(fit.bootstrap(2000), analytic(np.diag(SIGMA**2), scaled=True))


def test_series_are_drawn_with_their_shifts():
    labels, x = np.repeat(np.arange(8), 5), np.tile(np.arange(5.0) - 2, 8)
    rng = np.random.default_rng(14)
    y = rng.normal(x + rng.normal(0, 1, 8)[labels], 0.1)
    bootstrap = lw.fit(LINE, x, y, noise=lw.Series(labels, tilt=None)).bootstrap(2000)
    # In a balanced design the intercept is the mean of the series' means.
    assert bootstrap.stderr[0] == pytest.approx(stats.sem(y.reshape(8, 5).mean(axis=1)), rel=0.06)


@pytest.mark.parametrize("absolute", [False, True])
def test_priors_are_drawn_like_the_data(absolute):
    fit = lw.fit(LINE, X, Y, sigma=SIGMA, absolute=absolute, priors={"b": (0.5, 0.01)})
    information = DESIGN.T / (fit.scale * SIGMA) ** 2 @ DESIGN + np.diag([0, 1e4])
    check(fit.bootstrap(2000), np.linalg.inv(information))


def test_errors_in_x_are_drawn_too():
    fit = lw.fit(LINE, X, 1 + 0.5 * X, sigma=0.02, sigma_x=0.1, absolute=True)
    check(fit.bootstrap(200), analytic(np.eye(COUNT) * (0.02**2 + 0.05**2)))


def test_a_robust_fit_resamples_its_outliers_and_resists_them():
    x = np.linspace(-1, 1, 300)
    y = x + np.random.default_rng(15).normal(size=300) * np.where(np.arange(300) % 10, 1, 30)
    fit = lw.fit(LINE, x, y, loss="huber")
    bootstrap = fit.bootstrap()
    assert bootstrap.method == "residuals"
    check(bootstrap, fit.covariance)


def test_the_percentiles_of_a_nonlinear_model_are_those_of_its_exact_distribution():
    bootstrap = lw.fit("log(a)", None, [0.5, 1.5], sigma=0.5 * 2**0.5, absolute=True).bootstrap(20_000)
    np.testing.assert_allclose(np.log(bootstrap.interval(0.9)).ravel(), stats.norm(1, 0.5).interval(0.9), atol=0.03)
    assert bootstrap.bias[0] == pytest.approx(np.exp(1.125) - np.e, abs=0.05)


def test_the_seed_alone_decides_the_samples():
    fit = lw.fit("a*exp(k*x)", X, Y)
    samples = fit.bootstrap(600, seed=3, threads=1).samples
    np.testing.assert_array_equal(fit.bootstrap(600, seed=3, threads=2).samples, samples)
    assert not np.isin(fit.bootstrap(600, seed=4).samples, samples).any()


def test_a_function_that_is_called_back_gives_the_samples_of_the_compiled_one():
    compiled, called_back = (lw.fit(model, X, Y) for model in (LINE, lambda x, a, b: float(a) + b * x))
    np.testing.assert_allclose(called_back.bootstrap(20).samples, compiled.bootstrap(20).samples, rtol=1e-6)


def test_fixed_values_bounds_and_missing_rows_carry_over():
    y = np.where(X > 4, np.nan, Y)
    fit = lw.fit("a + b*x + c*x^2", X, y, fixed={"a": 1.1}, bounds={"c": (0, None)}, missing="drop")
    bootstrap = fit.bootstrap()
    assert (bootstrap["a"] == 1.1).all()
    assert bootstrap.stderr[0] == bootstrap["c"].min() == 0 < bootstrap["c"].max()
    assert pickle.loads(pickle.dumps(bootstrap)).report() == bootstrap.report()


def test_fits_that_fail_are_counted_and_warned_of():
    fit = lw.fit("sqrt(a)", None, [0.9, 1.1], sigma=2**0.5, absolute=True)
    with pytest.warns(lw.FitWarning, match="did not converge and were left out"):
        bootstrap = fit.bootstrap()
    assert bootstrap.failed == 1000 - len(bootstrap.samples) == pytest.approx(1000 * stats.norm.cdf(-1), abs=45)


def test_progress_ends_at_the_total():
    seen = []
    lw.fit(LINE, X, Y).bootstrap(5000, progress=lambda *state: seen.append(state))
    assert len(seen) > 1
    assert seen[-1] == (5000, 5000)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"samples": 1}, "from 2"),
        ({}, {"method": "pairs"}, "not known"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"threads": 0}, "threads is 0"),
        ({"model": "a + c + b*x"}, {}, "undetermined"),
        ({"sigma": SIGMA, "sigma_x": 0.1}, {"method": "residuals"}, "mixes several errors"),
        ({"noise": lw.Series(np.arange(COUNT) % 8)}, {"method": "residuals"}, "mixes several errors"),
        ({"x": X[:2], "y": Y[:2]}, {}, "degrees of freedom"),
    ],
)
def test_what_cannot_be_bootstrapped_is_refused(options, arguments, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**{"model": LINE, "x": X, "y": Y, **options}).bootstrap(**arguments)

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space

import leastwise as lw

COUNT = 36
LABELS = np.arange(COUNT) % 6
X = np.linspace(0, 5, COUNT)
SIGMA = 0.1 + 0.05 * X
RNG = np.random.default_rng(16)
Y = RNG.normal(1 + 0.5 * X + 0.1 * X**2 + RNG.normal(0, 0.3, 6)[LABELS], SIGMA)
SAME_SERIES = np.equal.outer(LABELS, LABELS)
COV = np.diag(SIGMA**2) + 0.09 * SAME_SERIES
MODELS = {"line": "a + b*x", "parabola": "a + b*x + c*x^2", "cubic": "a + b*x + c*x^2 + d*x^3"}


def density(residuals, covariance):
    return stats.multivariate_normal(cov=covariance).logpdf(residuals)


def series_covariance(fit):
    return fit.noise.scatter[0] ** 2 * np.eye(COUNT) + fit.noise.shift[0] ** 2 * SAME_SERIES


def check(comparison, likelihoods, parameters):
    aic, bic = (weight * np.array(parameters) - 2 * np.array(likelihoods) for weight in (2, np.log(COUNT)))
    np.testing.assert_allclose([comparison.log_likelihood, comparison.aic, comparison.bic], [likelihoods, aic, bic])
    np.testing.assert_allclose([comparison.delta_aic, comparison.delta_bic], [aic - aic.min(), bic - bic.min()])
    np.testing.assert_allclose(comparison.weights, np.exp(-aic / 2) / np.exp(-aic / 2).sum())
    assert comparison.best == comparison.models[aic.argmin()]


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    ("options", "covariance"),
    [({}, np.eye(COUNT)), ({"sigma": SIGMA}, np.diag(SIGMA**2)), ({"cov": COV}, COV)],
    ids=["equal", "sigma", "cov"],
)
def test_the_criteria_come_from_the_gaussian_density_of_the_data(options, covariance, absolute):
    comparison = lw.compare(lw.fit_each(MODELS, X, Y, absolute=absolute, **options))
    chi2 = np.array([fit.residuals @ np.linalg.solve(covariance, fit.residuals) for fit in comparison.fits])
    scales = np.ones(3) if absolute else chi2 / COUNT
    likelihoods = [density(fit.residuals, each * covariance) for fit, each in zip(comparison.fits, scales, strict=True)]
    check(comparison, likelihoods, np.array([2, 3, 4]) + (not absolute))
    np.testing.assert_allclose([comparison.chi2, comparison.dse], [chi2, np.sqrt(chi2 / [34, 33, 32])])


def test_series_by_maximum_likelihood_are_compared_with_a_plain_fit():
    plain, mixed = (
        lw.fit(MODELS["parabola"], X, Y, noise=each) for each in (None, lw.Series(LABELS, tilt=None, method="ml"))
    )
    comparison = lw.compare({"plain": plain, "shifts": mixed})
    likelihoods = [
        density(plain.residuals, np.mean(plain.residuals**2) * np.eye(COUNT)),
        density(mixed.residuals, series_covariance(mixed)),
    ]
    check(comparison, likelihoods, [4, 5])
    assert "weigh the data differently" in comparison.notes[0]


@pytest.mark.parametrize("budget", [False, True])
def test_reml_compares_noise_models_by_the_density_of_what_the_model_cannot_fit(budget):
    if budget:
        scatter = lw.Pattern(np.ones(COUNT), dof=0)
        noises = lw.Budget(scatter), lw.Budget(scatter, lw.Pattern(SAME_SERIES, dof=0))
    else:
        noises = lw.Series(LABELS, shift=None, tilt=None), lw.Series(LABELS, tilt=None)
    fits = [
        lw.fit(model, X, Y, noise=noise)
        for model, noise in zip(["a + b*x", lambda x, p, q: p + q * x], noises, strict=True)
    ]
    design = np.column_stack([np.ones(COUNT), X])
    contrasts, constant = null_space(design.T), np.linalg.slogdet(design.T @ design)[1] / 2
    covariances = [fit.noise.covariance if budget else series_covariance(fit) for fit in fits]
    likelihoods = [density(Y @ contrasts, contrasts.T @ each @ contrasts) - constant for each in covariances]
    check(lw.compare(fits), likelihoods, [3, 4])


@pytest.mark.parametrize("absolute", [False, True])
def test_a_prior_is_one_more_datum_in_the_likelihood_at_its_stated_width(absolute):
    fit = lw.fit("a + b*x", X, Y, cov=COV, priors={"b": (1, 0.1)}, absolute=absolute)
    expected = density(fit.residuals, fit.scale**2 * COV) + stats.norm(1, 0.1).logpdf(fit["b"].value)
    assert fit.log_likelihood == pytest.approx(expected)


def test_fixed_and_undetermined_parameters_are_not_counted():
    fits = [lw.fit("a + b*x", X, Y), lw.fit("a + b*x + c", X, Y), lw.fit(MODELS["parabola"], X, Y, fixed={"c": 0})]
    np.testing.assert_allclose(lw.compare(fits).weights, 1 / 3)


def test_with_errors_in_x_the_criteria_differ_as_chi_squared_does():
    comparison = lw.compare(lw.fit_each(MODELS, X, Y, sigma=SIGMA, sigma_x=0.3, absolute=True))
    np.testing.assert_allclose(np.diff(comparison.aic), np.diff(comparison.chi2) + 2)


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ({}, {"y": np.log(Y + 5)}, "different data"),
        ({}, {"x": X[1:], "y": Y[1:]}, "different data"),
        ({}, {"priors": {"b": (1, 0.1)}}, "their priors differ"),
        ({"sigma": SIGMA}, {"sigma": SIGMA, "sigma_x": 0.1}, "errors in x and y differ"),
        ({}, {"loss": "huber"}, "no likelihood"),
        ({}, {"model": lw.Linear(np.eye(COUNT))}, "passes through every point"),
        ({}, {"noise": lw.Series(LABELS)}, "only one has a restricted likelihood"),
        (
            {"noise": lw.Series(LABELS)},
            {"noise": lw.Series(LABELS), "model": MODELS["cubic"]},
            "REML fits of different",
        ),
        ({"noise": lw.Series(LABELS)}, {"noise": lw.Series(LABELS), "x": 10 * X}, "REML fits of different"),
    ],
)
def test_fits_whose_likelihoods_are_not_comparable_are_refused(one, other, message):
    fits = [lw.fit(**{"model": "a + b*x", "x": X, "y": Y, **changes}) for changes in (one, other)]
    with pytest.raises(lw.InputError, match=message):
        lw.compare(fits)


def test_the_report_names_the_best_model_and_those_that_did_not_converge():
    with pytest.warns(lw.FitWarning):
        stopped = lw.fit("a*exp(k*x)", X, Y, cov=COV, max_iterations=1)
    comparison = pickle.loads(pickle.dumps(lw.compare({**lw.fit_each(MODELS, X, Y, cov=COV), "stopped": stopped})))
    assert "Least BIC: parabola" in comparison.report()
    assert comparison.notes == ("These fits did not converge, and may be better than they look here: 'stopped'.",)

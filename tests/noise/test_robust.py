import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import least_squares
from scipy.stats import norm

import leastwise as lw

X = np.linspace(0, 4, 60)
SIGMA = 0.03 + 0.01 * X
CLEAN = np.random.default_rng(7).normal(3 * np.exp(-0.9 * X) + 0.5, SIGMA)
Y = CLEAN + np.where(np.arange(60) % 12 == 7, 1.5, 0)
#: The derivatives of scipy's losses, by the square of the residual.
WEIGHTS = {
    "huber": lambda z: np.maximum(z, 1) ** -0.5,
    "soft_l1": lambda z: (1 + z) ** -0.5,
    "cauchy": lambda z: 1 / (1 + z),
    "arctan": lambda z: 1 / (1 + z * z),
}
#: Where the manual says that each loss sets in by default, in standard deviations.
TUNING = {"huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385, "arctan": 2.571}
each_loss = pytest.mark.parametrize("loss", WEIGHTS)


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def scipys(loss, scale, bounds=(-np.inf, np.inf)):
    options = {"loss": loss, "f_scale": scale, "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    return least_squares(lambda values: (decay(X, *values) - Y) / SIGMA, [3, 0.9, 0.55], "cs", bounds, **options)


@each_loss
def test_each_default_scale_is_95_percent_efficient_on_gaussian_data(loss):
    def mean(function):
        return 2 * quad(lambda r: function(r) * norm.pdf(r), 0, 12, points=[TUNING[loss]])[0]

    def pull(r):
        return r * WEIGHTS[loss]((r / TUNING[loss]) ** 2)

    assert mean(lambda r: r * pull(r)) ** 2 / mean(lambda r: pull(r) ** 2) == pytest.approx(0.95, abs=2e-4)


@each_loss
@pytest.mark.parametrize("model", [decay, lambda x, a, k, c: decay(x, float(a), k, c)], ids=["compiled", "called back"])
def test_a_given_scale_gives_scipys_minimum_and_hubers_errors(loss, model):
    fit, expected = lw.fit(model, X, Y, sigma=SIGMA, loss=loss, loss_scale=2), scipys(loss, 2)
    np.testing.assert_allclose(fit.values, expected.x, rtol=1e-7)
    assert fit.chi2 == pytest.approx(2 * expected.cost)
    below, pull, above = (r * WEIGHTS[loss](r**2 / 4) for r in expected.fun + np.array([[-1e-6], [0], [1e-6]]))
    slopes, (a, k, _) = (above - below) / 2e-6, expected.x
    jacobian = np.array([np.exp(-k * X), -a * X * np.exp(-k * X), np.ones(60)]) / SIGMA
    variance = (1 + 3 / 60 * slopes.var() / slopes.mean() ** 2) ** 2 * (pull @ pull / 57) / slopes.mean() ** 2
    weights = WEIGHTS[loss](expected.fun**2 / 4)
    information = jacobian * (weights / weights.mean()) @ jacobian.T
    np.testing.assert_allclose(fit.covariance, variance * np.linalg.inv(information), rtol=1e-5)
    assert fit.derive("2*k").stderr == pytest.approx(2 * fit["k"].stderr)
    assert fit.predict(1e3).stderr == pytest.approx(fit["c"].stderr)
    assert "Huber's" in fit.report()


@each_loss
def test_the_default_scale_is_that_of_the_fits_own_median_residual(loss):
    fit = lw.fit(decay, X, Y, sigma=SIGMA * 1e-5, loss=loss)
    deviation = np.median(np.sort(abs(fit.residuals / SIGMA))[2:]) / norm.ppf(0.75)
    np.testing.assert_allclose(fit.values, scipys(loss, TUNING[loss] * deviation).x, rtol=1e-6)


def test_absolute_errors_set_the_scale_from_sigma():
    fit = lw.fit(decay, X, Y, sigma=SIGMA, absolute=True, loss="huber")
    np.testing.assert_allclose(fit.values, scipys("huber", 1.345).x, rtol=1e-7)


@each_loss
def test_intervals_hold_the_truth_95_percent_of_the_time_among_outliers(loss):
    rng, x = np.random.default_rng(8), np.linspace(-1, 1, 40)
    y = 1 + 2 * x + rng.normal(size=(300, 40)) * np.where(rng.random((300, 40)) < 0.1, 10, 1)
    fits = lw.fit_many("a + b*x", x, y, loss=loss)
    assert fits.converged.all()
    assert (abs(fits.values - [1, 2]) < fits.uncertainty_95).mean() == pytest.approx(0.95, abs=0.025)


def test_a_spike_does_not_capture_a_peak_that_starts_in_the_right_place():
    y = np.random.default_rng(9).normal(np.exp(-(((X - 2) / 0.4) ** 2)), 0.03)
    y[36:38] += 60
    fit = lw.fit("h*exp(-((x - m)/w)^2)", X, y, start={"h": 1.2, "m": 2.1, "w": 0.5}, loss="cauchy")
    np.testing.assert_allclose(fit.values, [1, 2, 0.4], atol=0.04)


def test_a_line_through_most_of_the_points_is_found_exactly():
    fit = lw.fit("a + b*x", X, 1 + 2 * X + (Y - CLEAN), loss="cauchy")
    np.testing.assert_allclose(fit.values, [1, 2], rtol=1e-9)


def test_bounds_fixed_values_missing_rows_and_rounding_go_with_a_loss():
    expected = scipys("soft_l1", 2, ([0, 0, 0.55], 9)).x
    options = {"sigma": np.append(SIGMA, 1), "loss": "soft_l1", "loss_scale": 2, "missing": "drop"}
    for settings in {"bounds": {"c": (0.55, 9)}}, {"fixed": {"c": 0.55}}:
        fit = lw.fit(decay, np.append(X, 5), np.append(Y, np.nan), **options, **settings)
        np.testing.assert_allclose(fit.values, expected, rtol=1e-6)
    rounded = fit.round()
    z = ((Y - decay(X, *rounded.values)) / SIGMA / 2) ** 2
    assert rounded.chi2 == pytest.approx(8 * (np.sqrt(1 + z) - 1).sum())
    assert (abs(rounded.values - fit.values) <= fit.uncertainty_95).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "tukey"}, "not known"),
        ({"loss": np.abs}, "not known"),
        ({"loss_scale": 1}, "needs a loss"),
        ({"loss": "huber", "loss_scale": 0}, "must be positive"),
        ({"loss": "huber", "cov": np.eye(60)}, "cannot go with cov or noise"),
        ({"loss": "huber", "noise": lw.Series(np.arange(60) % 6)}, "cannot go with cov or noise"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(decay, X, Y, **options)

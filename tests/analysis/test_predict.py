"""The band of the curve and the band of a new observation, against textbook formulas."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import dense
import leastwise as lw

X = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(0).normal(size=30)
Y = 1.234 + 2.345 * X + 0.1 * NOISE
U = np.linspace(0.02, 0.05, 30)
NEW = np.array([-1.0, 2.0, 7.0])


def design(x):
    return np.vander(x, 2, increasing=True)


def line_at(new, covariance, scaled):
    """The predictions, their covariance, and the factor on the errors."""
    values, unscaled, chi2 = dense.gls(design(X), Y, covariance)
    scale = math.sqrt(chi2 / 28) if scaled else 1.0
    return design(new) @ values, scale**2 * design(new) @ unscaled @ design(new).T, scale


def called_back(x, a, b):
    return np.array([float(a) + float(b) * each for each in x])


def with_jacobian():
    return lw.Model(called_back, jacobian=lambda x, a, b: design(x))


@pytest.mark.parametrize("model", ["a + b*x", lambda x, a, b: a + b * x, called_back, with_jacobian()])
@pytest.mark.parametrize("absolute", [False, True])
def test_the_band_of_the_curve_is_that_of_generalised_least_squares(model, absolute):
    values, covariance, _ = line_at(NEW, np.diag(U**2), not absolute)
    found = lw.fit(model, X, Y, sigma=U, absolute=absolute).predict(NEW)
    half = stats.t.ppf(0.95, math.inf if absolute else 28) * np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-7)
    np.testing.assert_allclose(found.interval(0.9), [values - half, values + half], rtol=1e-8)


def test_the_prediction_has_the_shape_of_x():
    fit = lw.fit("a + b*x", X, Y)
    assert isinstance(fit.predict(2).value, float)
    for x in ([], [2], [[1, 2, 3], [4, 5, 6]]):
        for found in (fit.predict(x), fit.predict_observation(x)):
            assert found.value.shape == found.uncertainty_95.shape == np.shape(x)
    np.testing.assert_allclose(fit.predict().value, np.polyval(np.polyfit(X, Y, 1), X))


def test_every_form_of_x_gives_the_same_band():
    values, covariance, _ = line_at(NEW, np.eye(30), True)
    table, several = lw.fit("b*t + a*one", {"one": 1 + 0 * X, "t": X}, Y), lw.fit("a*x1 + b*x2", design(X).T, Y)
    linear = lw.fit(lw.Linear(design(X), ["one", "t"]), None, Y)
    for found in [
        table.predict({"one": 1, "t": NEW}),
        several.predict((1, NEW)),
        several.predict(design(NEW).T),
        linear.predict(design(NEW)),
        linear.predict({"t": NEW, "one": np.ones(3)}),
    ]:
        np.testing.assert_allclose(found.value, values)
        np.testing.assert_allclose(found.covariance, covariance)


@pytest.mark.parametrize("model", ["a + b*x", called_back])
def test_a_joint_model_predicts_for_each_label(model):
    first = np.arange(30) % 2 == 0
    values, covariance, _ = dense.gls(np.c_[first, ~first, X], Y, np.diag(U**2))
    rows = np.c_[[0, 1, 0], [1, 0, 1], NEW]
    fit = lw.fit(lw.Joint(np.where(first, "p", "q"), model, local="a"), X, Y, sigma=U, absolute=True)
    found = fit.predict(NEW, labels=["q", "p", "q"])
    np.testing.assert_allclose(found.value, rows @ values)
    np.testing.assert_allclose(found.covariance, rows @ covariance @ rows.T, rtol=1e-6)
    with pytest.raises(lw.InputError, match="needs x too"):
        fit.predict(labels="p")


def test_an_equation_is_predicted_from_its_label_alone():
    found = lw.fit(["a", "b", "a + b"], None, [1, 2, 3.3], sigma=1, absolute=True).predict(labels=2)
    assert (found.value, found.stderr) == pytest.approx((3.2, math.sqrt(2 / 3)))


@pytest.mark.parametrize("outside", [-1, math.nan, math.inf])
def test_a_point_outside_a_callbacks_domain_does_not_spoil_the_others(outside):
    exact = lw.fit("a + b*sqrt(x)", X, Y).predict(X)
    fit = lw.fit(lambda x, a, b: float(a) + b * np.sqrt(x), X, Y)
    for count in (1, 30):
        found = fit.predict([*X[:count], outside])
        np.testing.assert_allclose(found.stderr, [*exact.stderr[:count], math.nan], rtol=1e-7)


def test_a_callback_keeps_its_errors_far_down_a_decay():
    y, far = 3 * np.exp(-0.7 * X) + 0.01 * NOISE, np.linspace(-100, 400, 11)
    exact = lw.fit("a*exp(-k*x)", X, y).predict(far)
    found = lw.fit(lambda x, a, k: float(a) * np.exp(-k * x), X, y).predict(far)
    np.testing.assert_allclose(found.stderr, exact.stderr, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "x", "offset"),
    [
        (lambda x, a, b: a + b * (x - x.mean()), X, 0),
        (lambda x, a, b: a + b * X, X, 0),
        (lambda x, a, b: float(a) + b * (x - x.mean()), X, 1e9),
        (lambda x, a, b: a + b * x / x.max(), np.tile([1.0, 2, 3], 10), 0),
    ],
)
def test_a_model_that_ties_its_points_together_is_refused(model, x, offset):
    fit = lw.fit(model, x, Y + offset)
    with pytest.raises(lw.InputError, match="depends on the other points"):
        fit.predict([1, 2])
    np.testing.assert_allclose(fit.predict().value, model(x, *fit.values))


def test_a_new_observation_has_the_textbook_prediction_interval():
    _, covariance, scale = line_at(NEW, np.eye(30), True)
    found = lw.fit("a + b*x", X, Y).predict_observation(NEW)
    np.testing.assert_allclose(found.covariance, covariance + scale**2 * np.eye(3))
    half = stats.t.ppf(0.975, 28) * scale * np.sqrt(1 + 1 / 30 + (NEW - X.mean()) ** 2 / (30 * X.var()))
    np.testing.assert_allclose(found.uncertainty_95, half)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found))[1:].uncertainty_95, half[1:])


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("weights", [{"sigma": U}, {"cov": np.diag(U**2)}])
def test_a_new_sigma_is_scaled_as_those_of_the_fit_were(weights, absolute):
    _, covariance, scale = line_at(NEW, np.diag(U**2), not absolute)
    found = lw.fit("a + b*x", X, Y, absolute=absolute, **weights).predict_observation(NEW, sigma=U[:3])
    np.testing.assert_allclose(found.stderr**2, np.diag(covariance) + (scale * U[:3]) ** 2)
    np.testing.assert_array_equal(found.dof, math.inf if absolute else 28)


def test_a_new_sigma_is_in_the_units_of_y_if_the_fit_had_none():
    curve = np.diag(line_at(NEW, np.eye(30), True)[1])
    found = lw.fit("a + b*x", X, Y).predict_observation(NEW, sigma=0.1)
    np.testing.assert_allclose(found.stderr**2, curve + 0.01)
    np.testing.assert_allclose(found.dof, (curve + 0.01) ** 2 / (curve**2 / 28))


def test_at_the_data_each_observation_has_its_own_sigma():
    _, covariance, scale = line_at(X, np.diag(U**2), True)
    found = lw.fit("a + b*x", X, Y, sigma=U).predict_observation()
    np.testing.assert_allclose(found.stderr**2, np.diag(covariance) + (scale * U) ** 2)


def test_a_budget_takes_a_new_sigma_as_known():
    fit = lw.fit("mean", None, Y, noise=lw.Budget(lw.Pattern(np.ones(30), dof=0)))
    curve = Y.var(ddof=1) / 30
    found = fit.predict_observation(0, sigma=1)
    assert (found.stderr**2, found.dof) == pytest.approx((curve + 1, (curve + 1) ** 2 / (curve**2 / 29)))


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize(("stated", "new"), [(None, None), (0.01, None), (0.01, 0.03), (None, 0.5)])
def test_a_point_of_a_new_series_has_the_interval_of_the_analysis_of_variance(relative, stated, new):
    table = NOISE.reshape(6, 5) + 2 * np.random.default_rng(1).normal(size=(6, 1))
    between, within = 5 * table.mean(axis=1).var(ddof=1), table.var(axis=1, ddof=1).mean()
    # The mean has the variance between/30, and the shift (between - within)/5.
    weight, known = (1, 0) if new is None else (0, new**2) if stated is None else ((new / stated) ** 2, 0)
    parts = between * (1 / 30 + 1 / 5), within * (weight - 1 / 5)
    variance = sum(parts) + known
    dof = variance**2 / (parts[0] ** 2 / 5 + parts[1] ** 2 / 24)
    noise = lw.Series(np.repeat(range(6), 5), relative=relative)
    found = lw.fit("mean", None, table.ravel(), sigma=stated, noise=noise).predict_observation([0, 0], sigma=new)[1]
    assert (found.stderr**2, found.dof) == pytest.approx((variance, dof), rel=1e-6)
    assert found.uncertainty_95 == pytest.approx(stats.t.ppf(0.975, dof) * math.sqrt(variance), rel=1e-6)


def test_a_lone_point_has_no_tilt():
    data = np.repeat(range(6), 5)
    rng = np.random.default_rng(1)
    fit = lw.fit("a + b*x", X, Y + rng.normal(size=6)[data] * X, noise=lw.Series(data))
    assert fit.noise.tilt[0] > 0
    expected = math.hypot(fit.predict(2).stderr, fit.noise.scatter[0], fit.noise.shift[0])
    assert fit.predict_observation(2).stderr == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "sigma", "message"),
    [
        ({"sigma": U}, None, "differ in their errors.*pass sigma"),
        ({"cov": np.eye(30)}, None, "cov or a Budget.*pass sigma"),
        ({"noise": lw.Budget(lw.Independent(U))}, None, "cov or a Budget.*pass sigma"),
        ({"sigma": 0.1, "sigma_x": 0.1}, None, "errors in x.*pass sigma"),
        ({"noise": lw.Series(np.arange(30) % 3, scatter="each", shift=None, tilt=None)}, None, "series differ"),
        ({}, -1, "negative"),
        ({}, [1, 2], "one for each point"),
        ({}, math.nan, "finite"),
    ],
)
def test_a_new_observation_of_unknown_error_is_refused(options, sigma, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit("a + b*x", X, Y, **options).predict_observation(NEW, sigma=sigma)


def test_the_leverages_of_an_ill_conditioned_fit_add_up_to_its_parameters():
    fit = lw.fit(lw.models.polynomial(7), X + 15, Y, sigma=U, absolute=True)
    assert np.sum((fit.predict(X + 15).stderr / U) ** 2) == pytest.approx(8, rel=1e-5)

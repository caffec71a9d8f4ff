import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

import leastwise as lw

COUNT = 25
RNG = np.random.default_rng(2)
TRUE_X, SIGMA_X, SIGMA = np.linspace(0.3, 4, COUNT), RNG.uniform(0.03, 0.1, COUNT), RNG.uniform(0.02, 0.06, COUNT)
X = RNG.normal(TRUE_X, SIGMA_X)
Y = RNG.normal(3 * np.exp(-0.9 * TRUE_X) + 0.5, SIGMA)


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def called_back(x, a, k, c):
    return decay(x, float(a), k, c)


def traced_for_one_x(x, a, k, c):
    return decay(np.asarray(x, float), a, k, c)


def joint_fit(f, start, x, y, sigma, sigma_x, extra=lambda values: []):
    """With each true x as a parameter: the values, their unscaled covariance, chi-squared and the corrections."""
    size = len(start)

    def residuals(unknowns):
        moves = unknowns[size:].reshape(np.shape(x))
        misses = (y - f(x + moves * sigma_x, *unknowns[:size])) / sigma
        return np.concatenate([misses, moves.ravel(), extra(unknowns[:size])])

    found = least_squares(residuals, [*start, *np.zeros(np.size(x))], "cs", ftol=1e-15, xtol=1e-15, gtol=1e-15)
    covariance = np.linalg.inv(found.jac.T @ found.jac)[:size, :size]
    return found.x[:size], covariance, 2 * found.cost, found.x[size:].reshape(np.shape(x)) * sigma_x


def check(fit, expected, free=slice(None)):
    values, covariance, chi2, _ = expected
    assert fit.converged
    np.testing.assert_allclose(fit.values[free], values, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance[free, free], covariance * fit.scale**2, rtol=1e-5)
    assert fit.chi2 == pytest.approx(chi2, rel=1e-9)


@pytest.mark.parametrize("model", [decay, "a*exp(-k*x) + c", called_back, traced_for_one_x])
@pytest.mark.parametrize("absolute", [False, True])
def test_a_curve_has_the_solution_of_the_dense_joint_fit(model, absolute):
    fit = lw.fit(model, X, Y, sigma=SIGMA, sigma_x=SIGMA_X, absolute=absolute)
    expected = joint_fit(decay, [3, 1, 0.5], X, Y, SIGMA, SIGMA_X)
    check(fit, expected)
    assert fit.scale == pytest.approx(1 if absolute else np.sqrt(expected[2] / (COUNT - 3)))
    np.testing.assert_allclose(fit.x_corrections, expected[3], atol=1e-6)
    assert "errors in x" in fit.report()


def test_equal_errors_in_x_and_y_give_the_principal_axis():
    axis = np.linalg.svd(np.column_stack([X - X.mean(), Y - Y.mean()]))[2][0]
    assert lw.fit("a + b*x", X, Y, sigma=1, sigma_x=1)["b"].value == pytest.approx(axis[1] / axis[0], rel=1e-8)


def test_a_peak_is_fitted_through_its_top_where_the_slope_vanishes():
    def peak(x, height, centre, width):
        return height * np.exp(-(((x - centre) / width) ** 2))

    y = np.random.default_rng(3).normal(peak(TRUE_X, 2, 2.1, 0.8), SIGMA)
    fit = lw.fit(peak, X, y, sigma=SIGMA, sigma_x=SIGMA_X, start={"centre": 1.8})
    check(fit, joint_fit(peak, [2, 2.1, 0.8], X, y, SIGMA, SIGMA_X))


def test_points_may_lie_at_the_end_of_a_curve_where_it_stands_upright():
    x = np.maximum(X - 0.5, 0)
    y = np.random.default_rng(3).normal(1 + 2 * np.sqrt(np.maximum(TRUE_X - 0.5, 0)), SIGMA)
    y[1] -= 0.1

    def residuals(unknowns):
        (a, b), roots = unknowns[:2], unknowns[2:]
        return np.concatenate([(y - a - b * roots) / SIGMA, (x - roots**2) / SIGMA_X])

    bounds = [-9, -9, *np.zeros(COUNT)], 9
    expected = least_squares(residuals, [1, 2, *np.sqrt(x + 0.01)], "cs", bounds, ftol=1e-15, xtol=1e-15, gtol=1e-15)
    assert expected.x[2:].min() < 1e-9
    np.testing.assert_allclose(lw.fit("a + b*sqrt(x)", x, y, sigma=SIGMA, sigma_x=SIGMA_X).values, expected.x[:2], 1e-5)


def test_a_function_is_never_called_beyond_its_bounds():
    def guarded(x, a, k, c):
        assert c >= 0.6
        return decay(x, a, k, c)

    assert lw.fit(guarded, X, Y, sigma=SIGMA, sigma_x=SIGMA_X, bounds={"c": (0.6, 2)})["c"].value == 0.6


@pytest.mark.parametrize("compiled", [True, False])
def test_each_of_several_variables_has_its_own_errors(compiled):
    def surface(x, a, k, c):
        return decay(x[0], a, k, c * x[1])

    x, errors = np.array([X, 1 + 0.2 * np.sin(7 * X)]), np.array([SIGMA_X, np.full(COUNT, 0.1)])
    if compiled:
        fit = lw.fit("a*exp(-k*t) + c*u", {"t": x[0], "u": x[1]}, Y, sigma=SIGMA, sigma_x={"u": 0.1, "t": SIGMA_X})
    else:
        fit = lw.fit(lambda x, a, k, c: surface(x, float(a), k, c), tuple(x), Y, sigma=SIGMA, sigma_x=(SIGMA_X, 0.1))
    check(fit, joint_fit(surface, [3, 1, 0.5], x, Y, SIGMA, errors))


def test_a_joint_model_projects_each_point_on_its_own_curve():
    labels = np.arange(COUNT) % 2
    fit = lw.fit(lw.Joint(labels, decay, local=["c"]), X, Y, sigma=SIGMA, sigma_x=SIGMA_X)
    expected = joint_fit(
        lambda x, a, k, c, d: decay(x, a, k, np.where(labels, d, c)), [3, 1, 0.5, 0.5], X, Y, SIGMA, SIGMA_X
    )
    check(fit, expected)


def test_exact_x_gives_the_ordinary_fit():
    fit, plain = lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=0), lw.fit(decay, X, Y, sigma=SIGMA)
    np.testing.assert_allclose([fit.values, fit.stderr], [plain.values, plain.stderr], rtol=1e-7)


@pytest.mark.parametrize("settings", [{"fixed": {"c": 0.6}}, {"bounds": {"c": (0.6, 2)}}])
def test_fixed_values_and_bounds_hold(settings):
    fit = lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=SIGMA_X, **settings)
    expected = joint_fit(lambda x, a, k: decay(x, a, k, 0.6), [3, 1], X, Y, SIGMA, SIGMA_X)
    np.testing.assert_allclose(fit.values, [*expected[0], 0.6], rtol=1e-6)


def test_a_prior_joins_the_errors_in_x():
    fit = lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=SIGMA_X, absolute=True, priors={"k": (1.0, 0.02)})
    check(fit, joint_fit(decay, [3, 1, 0.5], X, Y, SIGMA, SIGMA_X, lambda values: [(values[1] - 1) / 0.02]))


def test_a_robust_loss_resists_a_point_that_is_far_from_the_curve():
    clean, y = lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=SIGMA_X), Y + 2 * (np.arange(COUNT) == 20)
    fit = lw.fit(decay, X, y, sigma=SIGMA, sigma_x=SIGMA_X, loss="cauchy")
    assert (abs(fit.values - clean.values) < clean.stderr).all()


def test_a_row_whose_sigma_x_is_missing_is_dropped():
    sigma_x = np.where(np.arange(COUNT) == 0, np.nan, SIGMA_X)
    fit = lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=sigma_x, missing="drop")
    check(fit, joint_fit(decay, [3, 1, 0.5], X[1:], Y[1:], SIGMA[1:], SIGMA_X[1:]))


@pytest.mark.parametrize(("unit_x", "unit_y"), [(1e-9, 1e12), (1e9, 1e-12)])
@pytest.mark.parametrize("model", [decay, called_back])
def test_units_change_nothing(model, unit_x, unit_y):
    units, plain = np.array([unit_y, 1 / unit_x, unit_y]), lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=SIGMA_X)
    fit = lw.fit(model, X * unit_x, Y * unit_y, sigma=SIGMA * unit_y, sigma_x=SIGMA_X * unit_x, start=units)
    np.testing.assert_allclose([fit.values / units, fit.stderr / units], [plain.values, plain.stderr], rtol=1e-6)


def test_linear_parameters_need_no_start_however_large():
    fit = lw.fit(decay, X, Y * 1e9, sigma=SIGMA * 1e9, sigma_x=SIGMA_X)
    np.testing.assert_allclose(fit.values / [1e9, 1, 1e9], joint_fit(decay, [3, 1, 1], X, Y, SIGMA, SIGMA_X)[0], 1e-6)


def test_predictions_rounding_and_pickles_use_the_fits_own_curve_and_covariance():
    fit = pickle.loads(pickle.dumps(lw.fit(decay, X, Y, sigma=SIGMA, sigma_x=SIGMA_X, absolute=True)))
    (a, k, c), covariance, chi2, _ = joint_fit(decay, [3, 1, 0.5], X, Y, SIGMA, SIGMA_X)
    gradient = np.array([np.exp(-k), -a * np.exp(-k), 1])
    for estimate in fit.predict(1.0), fit.derive("a*exp(-k) + c"):
        assert estimate.value == pytest.approx(decay(1, a, k, c))
        assert estimate.stderr == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-5)
    rounded = fit.round()
    at_rounded = joint_fit(lambda x: decay(x, *rounded.values), [], X, Y, SIGMA, SIGMA_X)[2]
    assert rounded.chi2 == pytest.approx(at_rounded)
    assert chi2 < at_rounded < 1.1 * chi2


def test_many_points_give_demings_line():
    rng = np.random.default_rng(4)
    true = rng.uniform(0, 10, 100_000)
    x, y = rng.normal(true, 1), rng.normal(1 + 2 * true, 0.5)
    (xx, xy), (_, yy) = np.cov(x, y / 0.5)
    slope = 0.5 * (yy - xx + np.hypot(yy - xx, 2 * xy)) / (2 * xy)
    assert lw.fit("a + b*x", x, y, sigma=0.5, sigma_x=1)["b"].value == pytest.approx(slope, rel=1e-9)


def test_a_batch_gives_what_single_fits_do():
    fits = lw.fit_many(decay, X, [Y, 2 * Y], sigma=SIGMA, sigma_x=[SIGMA_X, SIGMA_X / 2], tolerance=1e-8)
    np.testing.assert_allclose(fits.values[1], joint_fit(decay, [6, 1, 1], X, 2 * Y, SIGMA, SIGMA_X / 2)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": None}, "needs sigma"),
        ({"sigma": None, "cov": np.diag(SIGMA**2)}, "cannot go with cov"),
        ({"noise": lw.Series(np.arange(COUNT) % 5)}, "cannot go with cov or noise"),
        ({"sigma_x": -SIGMA_X}, r"sigma_x\[0\] is negative"),
        ({"sigma_x": SIGMA_X[1:]}, "24 entries"),
        ({"sigma_x": {"t": 0.1}}, "not a variable"),
        ({"sigma_x": {}}, "names no variable"),
        ({"model": "mean", "x": None}, "function of x"),
        ({"model": lambda x, a, b: a + b * (x - x.mean())}, "depends on the other points"),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**{"model": decay, "x": X, "y": Y, "sigma": SIGMA, "sigma_x": SIGMA_X, **changes})

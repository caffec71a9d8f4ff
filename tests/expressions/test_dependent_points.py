"""Missing rows and predictions, for models whose points depend on one another. All data are simulated."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import leastwise as lw
from leastwise._model.evaluation import bind_at

X = 1 + np.arange(40.0) ** 1.2 / 10
TEMPLATE = np.sin(X)
TRUTH, START = [3.0, 0.4], [2.5, 0.5]
MISSING = np.isin(np.arange(40), [0, 1, 7, 8, 9, 20, 39])


def convolved(x, a, k):
    return np.convolve(a * np.exp(-k * x), [0.5, 0.3, 0.2])[: len(x)]


def convolved_unseen(x, a, k):
    return convolved(x, float(a), k)


def integrated(x, a, k):
    return odeint(lambda y, _: -k * y, [a], x, rtol=1e-11, atol=1e-12)[:, 0]


def from_the_origin(x, a, k):
    return solve_ivp(lambda _, y: -k * y, (0, x[-1]), [a], t_eval=x, rtol=1e-6).y[0]


def binned(x, a, k):
    return a * np.exp(-k * x) * np.gradient(x)


def first_bin(x, a, k):
    return a * np.exp(-k * x) * (x[1] - x[0])


def normalised(x, a, k):
    curve = np.exp(-k * x)
    return a * curve / curve.sum()


def normalised_unseen(x, a, k):
    curve = np.exp(-k * (x - x.mean()))
    return a * curve / sum(curve)


def with_template(x, a, k):
    return a * TEMPLATE + k * x


def centred(x, a, k):
    return a + k * (x - x.mean()) / x.std()


def centred_callback(x, a, k):
    return float(a) + k * (x - np.median(x)) / x.max()


KEEP_X = [convolved, convolved_unseen, integrated, binned, first_bin, normalised, normalised_unseen, with_template]
STATISTICS = [centred, centred_callback, lambda x, a, k: a / len(x) + k * x]


def readings(model):
    return np.where(MISSING, np.nan, model(X, *TRUTH))


@pytest.mark.parametrize("model", KEEP_X)
def test_a_missing_reading_leaves_its_x_in_the_model(model):
    fit = lw.fit(model, X, readings(model), start=START, missing="drop")
    np.testing.assert_allclose(fit.values, TRUTH, rtol=1e-6)
    assert fit.count == 33
    assert "kept their x" in " ".join(fit.notes)


@pytest.mark.parametrize("model", [convolved, binned])
@pytest.mark.parametrize(
    "run",
    [
        lambda f, y: lw.fit(f, X, np.ma.masked_invalid(y), start=START).values,
        lambda f, y: lw.fit(f, {"x": X, "y": y}, "y", start=START, missing="drop").values,
        lambda f, y: lw.fit(f, X, np.nan_to_num(y), sigma=y * 0 + 1, start=START, missing="drop").values,
        lambda f, y: lw.fit(f, X, y, cov=np.eye(40) + 0.1, start=START, missing="drop").values,
        lambda f, y: lw.fit(lw.Model(f) + "c", {"x": X}, y + 1, start=[*START, 0], missing="drop").values[:2],
        lambda f, y: lw.fit(lw.Model(f) + lw.models.constant(), X, y, start=[*START, 0], missing="drop").values[:2],
        lambda f, y: lw.fit(lw.Joint(np.arange(80) // 40, f), np.r_[X, X], np.r_[y, y], missing="drop").values,
        lambda f, y: lw.fit_many(f, X, np.array([f(X, 1, 1), y]), start=START, missing="drop").values[1],
        lambda f, y: pickle.loads(pickle.dumps(lw.fit(f, X, y, start=START, missing="drop"))).refit().values,
    ],
)
def test_the_x_is_kept_however_the_reading_goes_missing(model, run):
    np.testing.assert_allclose(run(model, readings(model)), TRUTH, rtol=1e-5)


def test_a_jacobian_sees_the_same_rows_as_its_function():
    def jacobian(x, a, k):
        return np.c_[convolved(x, 1, k), np.convolve(-a * x * np.exp(-k * x), [0.5, 0.3, 0.2])[: len(x)]]

    model = lw.Model(convolved_unseen, jacobian=jacobian)
    fit = lw.fit(model, X, readings(convolved), sigma=1, absolute=True, start=START, missing="drop")
    slopes = jacobian(X, *TRUTH)[~MISSING]
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(slopes.T @ slopes), rtol=1e-6)


@pytest.mark.parametrize("model", STATISTICS)
def test_a_statistic_of_x_is_that_of_the_rows_fitted(model):
    y = np.full(40, np.nan)
    y[~MISSING] = model(X[~MISSING], *TRUTH)
    fit = lw.fit(model, X, y, missing="drop")
    np.testing.assert_allclose(fit.values, TRUTH, rtol=1e-6)
    assert "kept their x" not in " ".join(fit.notes)
    np.testing.assert_allclose(lw.fit_many(model, X, np.array([y, y]), missing="drop").values[1], TRUTH, rtol=1e-4)


@pytest.mark.parametrize("model", KEEP_X + STATISTICS)
def test_a_zero_weight_leaves_a_reading_out_unless_there_is_a_statistic(model):
    start = np.array([2.5, 0.0])
    assert bind_at(lw.Model(model), X).verified(start).drops_by_weight(start) == (model in KEEP_X)


@pytest.mark.parametrize("model", [convolved, binned])
def test_a_row_with_no_x_is_removed_with_a_warning(model):
    x, y = np.where(MISSING, np.nan, X), np.zeros(40)
    y[~MISSING] = model(X[~MISSING], *TRUTH)
    with pytest.warns(lw.FitWarning, match="removed from its x"):
        np.testing.assert_allclose(lw.fit(model, x, y, start=START, missing="drop").values, TRUTH, rtol=1e-6)
    with pytest.warns(lw.FitWarning, match="removed from its x"):
        lw.fit_many(model, x, np.array([y, y]), start=START, missing="drop")
    with pytest.warns(lw.FitWarning, match="removed from its x"):
        lw.fit_many(model, np.array([X, x]), np.array([y, y]), start=START, missing="drop")


@pytest.mark.parametrize("model", [centred, lambda x, a, k: float(a) * np.exp(-k * x)])
def test_a_row_with_no_x_needs_no_warning_where_the_points_are_apart(model):
    fit = lw.fit(model, np.where(MISSING, np.nan, X), model(X, *TRUTH), start=START, missing="drop")
    assert "other points" not in " ".join(fit.notes)


def test_a_function_need_not_be_defined_where_its_reading_is_missing():
    y = np.ma.masked_array(3 * np.log(np.r_[1, X]) + 0.4, np.arange(41) == 0)
    fit = lw.fit(lambda x, a, k: np.array([a * math.log(each) + float(k) for each in x]), np.r_[0, X], y)
    np.testing.assert_allclose(fit.values, TRUTH, rtol=1e-6)


@pytest.mark.parametrize("model", [convolved, binned, centred_callback, from_the_origin])
def test_a_saved_fit_with_gaps_takes_its_function_back(model, tmp_path):
    fit = lw.fit(model, X, readings(model) + 0.01 * np.sin(9 * X), start=START, missing="drop")
    fit.save(tmp_path / "fit.json")
    assert set(fit.notes) <= set(lw.load(tmp_path / "fit.json").notes)
    np.testing.assert_allclose(lw.load(tmp_path / "fit.json", model=model).refit().values, fit.values, rtol=1e-6)


@pytest.mark.parametrize("method", ["RK45", "RK23", "LSODA", "BDF", "Radau"])
def test_an_integrator_at_its_default_tolerance_predicts(method):
    def model(t, a, k):
        return solve_ivp(lambda _, y: -k * y, (0, t[-1]), [a], t_eval=t, method=method).y[0]

    y = np.random.default_rng(0).normal(3 * np.exp(-0.4 * X), 0.05)
    fit, new = lw.fit(model, X, y, start=START), np.array([0.5, 2, 4])
    np.testing.assert_allclose(fit.predict(new).value, lw.fit("a*exp(-k*x)", X, y).predict(new).value, rtol=0.01)


def test_an_integrator_that_is_coarser_than_the_data_is_flagged():
    def model(t, a, k):
        return solve_ivp(lambda _, y: -k * y, (0, t[-1]), [a], t_eval=t).y[0]

    with pytest.warns(lw.FitWarning, match="rtol"):
        lw.fit(model, X, model(X, *TRUTH) + 1e-7 * np.sin(9 * X), start=TRUTH).predict([1, 2])


def test_a_weak_dependence_on_the_end_of_x_is_not_taken_for_an_integrator():
    def model(x, a, k):
        return float(a) * np.sin(x) + k * x / x.max()

    with pytest.raises(lw.InputError, match="depends on the other points"):
        lw.fit(model, X, model(X, 100, 0.5) + np.sin(9 * X)).predict([1, 2])

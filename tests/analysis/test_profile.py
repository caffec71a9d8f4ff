import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import leastwise as lw

X = np.linspace(0.5, 7, 12)
SIGMA = 0.2 + 0.03 * X
Y = np.random.default_rng(10).normal(1 + 0.5 * X, SIGMA)
#: Simulated growth that has barely begun to level off, so that its limit and its rate are strongly nonlinear.
GROWTH = np.random.default_rng(11).normal(10 * (1 - np.exp(-0.2 * X)), 0.6)


def growth(x, limit, rate):
    return limit * (1 - np.exp(-rate * x))


def called_back(x, limit, rate):
    return growth(x, float(limit), rate)


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-12})


def ends(chi2_at, centre, rise, low, high):
    return [
        brentq(lambda value: chi2_at(value) - chi2_at(centre) - rise, centre, far, xtol=1e-13) for far in (low, high)
    ]


@pytest.mark.parametrize("level", [0.6827, 0.95, 0.999])
@pytest.mark.parametrize("absolute", [False, True])
def test_on_a_linear_model_it_is_the_t_interval(level, absolute):
    values, covariance = np.polyfit(X, Y, 2, w=1 / SIGMA, cov="unscaled" if absolute else True)
    half = (stats.norm if absolute else stats.t(9)).ppf((1 + level) / 2) * np.sqrt(np.diagonal(covariance))
    profile = lw.fit("c*x^2 + b*x + a", X, Y, sigma=SIGMA, absolute=absolute).profile(level=level)
    np.testing.assert_allclose([values - profile.lower, profile.upper - values], [half, half], rtol=1e-8)
    assert profile.notes == ()


@pytest.mark.parametrize(
    "options",
    [
        {"cov": np.diag(SIGMA**2) + 0.05},
        {"priors": {"b": (0.6, 0.03)}},
        {"fixed": {"a": 1}},
        {"noise": lw.Series(np.arange(12) % 4, tilt=None)},
        {"noise": lw.Budget(lw.Independent(SIGMA, dof=4), lw.Common(0.1, dof=3))},
    ],
    ids=["cov", "priors", "fixed", "series", "budget"],
)
def test_on_a_linear_model_it_is_the_fits_own_interval_under_any_noise_model(options):
    fit = lw.fit("a + b*x", X, Y, **options)
    profile = fit.profile()
    assert profile.names == tuple(name for name in fit.names if name not in fit.fixed)
    for name in profile.names:
        np.testing.assert_allclose(profile[name], fit[name].interval(), rtol=1e-8)


@pytest.mark.parametrize("model", [growth, called_back])
@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_on_a_strongly_nonlinear_model_it_agrees_with_nested_searches(model, unit):
    def chi2(limit, rate):
        return ((GROWTH - growth(X, limit, rate)) ** 2).sum()

    def at_limit(limit):
        return least(lambda rate: chi2(limit, rate), 0, 3).fun

    def at_rate(rate):
        shape = growth(X, 1, rate)
        return chi2(GROWTH @ shape / (shape @ shape), rate)

    best = least(at_rate, 0.01, 2)
    rise = best.fun / 10 * stats.f.ppf(0.95, 1, 10)
    fit = lw.fit(model, X, GROWTH * unit, start=[10 * unit, 0.2])
    profile, limit = fit.profile(), fit["limit"].value / unit
    np.testing.assert_allclose(profile["rate"], ends(at_rate, best.x, rise, 1e-3, 2), rtol=1e-6)
    np.testing.assert_allclose(np.divide(profile["limit"], unit), ends(at_limit, limit, rise, 5, 500), rtol=1e-6)
    assert profile.upper[0] / unit - limit > 2 * (limit - profile.lower[0] / unit)
    rates, rises = profile.curve("rate")
    np.testing.assert_allclose(rises, [(at_rate(rate) - best.fun) / (best.fun / 10) for rate in rates], atol=1e-7)


def test_the_interval_does_not_depend_on_how_the_model_is_written():
    rate = lw.fit(growth, X, GROWTH).profile("rate")["rate"]
    time = lw.fit("limit*(1 - exp(-x/time))", X, GROWTH).profile("time")["time"]
    np.testing.assert_allclose(np.reciprocal(time)[::-1], rate, rtol=1e-7)


def test_with_errors_in_x_it_follows_yorks_sum_of_squares():
    def at_slope(slope):
        weights, misses = 1 / (SIGMA**2 + slope**2), Y - slope * X
        return weights @ (misses - np.average(misses, weights=weights)) ** 2

    profile = lw.fit("a + b*x", X, Y, sigma=SIGMA, sigma_x=1, absolute=True).profile("b")
    expected = ends(at_slope, least(at_slope, 0, 2).x, stats.chi2.ppf(0.95, 1), 0, 5)
    np.testing.assert_allclose(profile["b"], expected, rtol=1e-7)


def test_with_a_robust_loss_and_many_points_it_nears_hubers_interval():
    x = np.linspace(-1, 1, 5000)
    fit = lw.fit("a + b*x", x, x + np.random.default_rng(12).standard_t(2, 5000), loss="soft_l1")
    profile = fit.profile()
    np.testing.assert_allclose((profile.upper - profile.lower) / 2, fit.uncertainty_95, rtol=0.02)


@pytest.mark.parametrize("mean", [0.3, -0.3])
def test_it_is_one_sided_at_a_bound(mean):
    fit = lw.fit("signal", None, mean + np.array([-1, 1, -1, 1]), sigma=1, absolute=True, bounds={"signal": (0, None)})
    profile = fit.profile()
    upper = mean + math.sqrt(stats.chi2.ppf(0.95, 1) / 4 + min(mean, 0) ** 2)
    assert profile["signal"] == (0, pytest.approx(upper))
    assert "one-sided" in profile.report()


def test_an_end_that_the_data_do_not_limit_is_infinite():
    profile = lw.fit(growth, X, GROWTH, sigma=2.5, absolute=True).profile("limit")
    assert ((GROWTH - X * (X @ GROWTH) / (X @ X)) ** 2).sum() / 2.5**2 < 3.84
    assert 0 < profile.lower[0] < profile.upper[0] == np.inf
    assert "no limit" in profile.notes[0]


def test_a_decay_that_is_too_fast_to_see_still_has_a_least_rate():
    x, y = np.array([1.0, 2, 3]), np.array([-0.01, 0.01, 0.0])
    fit = lw.fit("exp(-rate*x)", x, y, sigma=0.02, absolute=True, start=[50], bounds={"rate": (0, 50)})
    lower = brentq(lambda rate: (((y - np.exp(-rate * x)) ** 2 - y**2).sum()) / 0.02**2 - stats.chi2.ppf(0.95, 1), 1, 9)
    assert fit.profile()["rate"] == (pytest.approx(lower), 50)


def test_an_undetermined_parameter_has_no_limits_and_the_others_keep_theirs():
    profile = lw.fit("a + c + b*x", X, Y).profile()
    assert profile["a"] == (-np.inf, np.inf)
    np.testing.assert_allclose(profile["b"], lw.fit("a + b*x", X, Y)["b"].interval())


@pytest.mark.parametrize("model", ["sqrt(a)", lambda _, a: math.sqrt(a)], ids=["compiled", "raising"])
def test_it_stops_where_the_model_does(model):
    profile = lw.fit(model, None, [0.9, 1.1], sigma=2, absolute=True).profile()
    assert profile["a"] == pytest.approx((0, (1 + 2 * stats.norm.ppf(0.975) / 2**0.5) ** 2), abs=1e-6)
    assert "stops being finite" in profile.notes[0]


def test_a_better_minimum_on_the_way_is_reported():
    fit = lw.fit(["a^2", "a"], None, [1, 1], sigma=[1, 1.5], absolute=True, start=[-1])
    with pytest.warns(lw.FitWarning, match="lower near a = "):
        fit.profile()


def test_data_that_are_fitted_exactly_give_intervals_of_no_width():
    profile = lw.fit(growth, X, growth(X, 10, 0.2)).profile()
    np.testing.assert_allclose([profile.lower, profile.upper], [[10, 0.2]] * 2, rtol=1e-12)


def test_a_profile_reports_its_progress_and_pickles():
    seen = []
    profile = lw.fit(growth, X, GROWTH).profile(progress=lambda *state: seen.append(state))
    assert seen == [(1, 2), (2, 2)]
    assert pickle.loads(pickle.dumps(profile)).report() == profile.report()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"names": "rat"}, "Did you mean 'rate'"),
        ({}, {"level": 95}, "between 0 and 1"),
        ({"fixed": {"rate": 0.2}}, {"names": ["rate"]}, "is fixed"),
        ({"x": X[[2, 9]], "y": GROWTH[[2, 9]]}, {}, "degrees of freedom"),
    ],
)
def test_what_cannot_be_profiled_is_refused(options, arguments, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**{"model": growth, "x": X, "y": GROWTH, **options}).profile(**arguments)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_a_fit_that_did_not_converge_is_refused(method):
    with pytest.warns(lw.FitWarning):
        fit = lw.fit(growth, X, GROWTH, max_iterations=1)
    with pytest.raises(lw.InputError, match="did not converge"):
        getattr(fit, method)()

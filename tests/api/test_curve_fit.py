import functools
import inspect
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import leastwise as lw

scipys = optimize.curve_fit
X = np.linspace(0, 4, 30)
SIGMA = 0.03 + 0.02 * X
Y = 2.5 * np.exp(-1.3 * X) + 0.5 + np.random.default_rng(1).normal(0, SIGMA)
COV = np.outer(SIGMA, SIGMA) * 0.6 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def untraceable(x, a, k, c):
    return [a * math.exp(-k * each) + c for each in x]


def derivatives(x, a, k, c):
    return np.column_stack([np.exp(-k * x), -a * x * np.exp(-k * x), np.ones(len(x))])


@pytest.fixture
def without_scipy(monkeypatch):
    """So that agreement with scipy cannot come from having called it."""
    monkeypatch.delattr(optimize, "curve_fit")


def check_agreement(*arguments, **options):
    values, covariance = lw.curve_fit(*arguments, **options)
    # At its default tolerances scipy stops up to a thousandth of a standard error short.
    expected, expected_covariance = scipys(*arguments, **{"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, **options})
    errors = np.sqrt(np.diagonal(expected_covariance))
    np.testing.assert_allclose((values - expected) / errors, 0, atol=1e-4)
    np.testing.assert_allclose((covariance - expected_covariance) / np.outer(errors, errors), 0, atol=1e-4)
    assert values.flags.writeable
    assert covariance.flags.writeable


def test_the_signature_is_scipys():
    def described(function):
        return [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]

    assert described(lw.curve_fit) == described(scipys)


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize("f", [decay, untraceable])
@pytest.mark.parametrize("sigma", [None, 0.05, SIGMA, COV], ids=["none", "scalar", "vector", "matrix"])
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": [2, 1, 0], "maxfev": 5000, "method": "lm"},
        {"check_finite": False, "xtol": 1e-12},
        {"method": "trf", "jac": "3-point", "max_nfev": 100},
        {"method": "dogbox", "bounds": (0, 10)},
        {"bounds": ([0, 0, -np.inf], [np.inf, 1.2, 5])},
        {"bounds": optimize.Bounds([2.6, 0, 0], [4, 4, 4]), "p0": (3, 1, 1)},
    ],
    ids=lambda options: "-".join(options),
)
def test_it_agrees_with_scipy_over_a_grid_of_options(f, sigma, absolute_sigma, options):
    check_agreement(f, X, Y, sigma=sigma, absolute_sigma=absolute_sigma, **options)


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize("f", [decay, untraceable])
@pytest.mark.parametrize("loss", ["linear", "huber", "soft_l1", "cauchy", "arctan"])
@pytest.mark.parametrize("options", [{"f_scale": 0.15}, {"sigma": SIGMA, "f_scale": 2, "absolute_sigma": True}])
def test_a_robust_loss_gives_scipys_values_and_covariance(f, loss, options):
    y = Y + np.where(np.arange(30) % 11 == 5, 1.0, 0)
    check_agreement(f, X, y, [2.5, 1.3, 0.5], method="trf", loss=loss, **options)


class Instrument:
    gain = 2.0

    def response(self, x, a, k, c):
        return self.gain * decay(x, a, k, c)

    def __call__(self, x, a, k, c):
        return decay(x, a, k, c)


class Holder:
    times = X


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize(
    ("f", "x", "y", "p0"),
    [
        (lambda x, *p: decay(x, *p), X, Y, [1, 1, 1]),
        (lambda x, *p: np.polyval(p, x), X, Y, np.ones(4)),
        (lambda x, a, k=1.0, c=0.0: decay(x, a, k, c), X, Y, None),
        (lambda x, a, k=1.0, c=0.5: decay(x, a, k, c), X, Y, 2),
        (functools.partial(decay, c=0.5), X, Y, None),
        (functools.partial(lambda c, x, a, k: decay(x, a, k, c), 0.5), X, Y, None),
        (Instrument().response, X, Y, None),
        (Instrument(), list(X), tuple(Y), None),
        (np.vectorize(decay), X, Y, [1, 1, 1]),
        (decay, pd.Series(X, index=np.arange(30)[::-1]), pd.Series(Y), None),
        (decay, np.arange(30), Y.astype(np.float32), None),
        (decay, X[::-2], Y[::-2], None),
        (lambda x, a, k, c: decay(x.t, a, k, c), pd.DataFrame({"t": X}), Y, None),
        (lambda x, a, k, c: decay(x["t"], a, k, c), {"t": X, "name": "run"}, Y, None),
        (lambda x, a, k, c: decay(x.times, a, k, c), Holder(), Y, None),
        (lambda _, a, k, c: decay(X, a, k, c), None, Y, None),
        (lambda x, a, k, c: decay(x[0], a, k, c * x[1]), (X, 1 + X / 9), Y, None),
        (lambda x, a, k, c: decay(x[:, 0], a, k, c), np.column_stack([X, X]), Y, None),
        (lambda x, a, k, c: decay(x, a, k, c).ravel(), X.reshape(5, 6), Y, None),
        (lambda x, a, k, c: decay(x - x.mean(), a, k, c), X, Y, None),
        (lambda x, a, k, c: decay(x, a, k, c) - Y, X, 0, None),
        (lambda x, c: c, X, Y, None),
        (lw.Model("a*exp(-k*x) + c"), X, Y, [1, 1, 1]),
    ],
)
def test_it_takes_every_kind_of_function_and_data_that_scipy_does(f, x, y, p0):
    check_agreement(f, x, y, p0)


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize("sigma", [None, 0.1, SIGMA, COV], ids=["none", "scalar", "vector", "matrix"])
def test_points_with_a_nan_are_omitted_as_in_scipy(sigma):
    x, y = np.array([X, X]), Y.copy()
    x[1, 3] = y[7] = np.nan
    check_agreement(lambda x, a, k, c: decay(x[0], a, k, c), x, y, sigma=sigma, nan_policy="omit")


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize("f", [decay, untraceable])
@pytest.mark.parametrize("factor", [1, 1.1])
def test_the_callers_jacobian_sets_the_covariance_even_if_it_is_wrong(f, factor):
    def jac(*arguments):
        return factor * derivatives(*arguments)

    check_agreement(f, X, Y, sigma=SIGMA, jac=jac)
    np.testing.assert_allclose(lw.curve_fit(f, X, Y, jac=jac)[1] * factor**2, scipys(f, X, Y)[1], rtol=1e-3)


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize("sigma", [None, SIGMA, COV], ids=["none", "vector", "matrix"])
@pytest.mark.parametrize("options", [{}, {"jac": derivatives}, {"method": "trf"}])
def test_full_output_has_scipys_entries(sigma, options):
    *_, entries, message, flag = lw.curve_fit(decay, X, Y, sigma=sigma, full_output=True, **options)
    expected = scipys(decay, X, Y, sigma=sigma, full_output=True, ftol=1e-14, **options)[2]
    assert entries.keys() == expected.keys()
    assert flag in (1, 2, 3, 4)
    assert "converged" in message
    np.testing.assert_allclose(entries["fvec"], expected["fvec"], atol=1e-5)
    if "fjac" in expected:
        np.testing.assert_array_equal(entries["ipvt"], expected["ipvt"] - expected["ipvt"].min())
        ours, theirs = (abs(np.triu(each["fjac"].T[:3])) for each in (entries, expected))
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
        assert entries["fjac"].shape == expected["fjac"].shape


@pytest.mark.parametrize(
    "changes",
    [
        {"ydata": np.where(X > 3, np.nan, Y)},
        {"xdata": np.where(X > 3, np.inf, X)},
        {"xdata": [], "ydata": []},
        {"xdata": X[:2], "ydata": Y[:2]},
        {"ydata": Y[:-1]},
        {"ydata": np.where(X > 3, np.nan, Y), "nan_policy": "raise"},
        {"nan_policy": "propagate"},
        {"sigma": SIGMA[:-1]},
        {"sigma": -COV},
        {"f": lambda x, *p: decay(x, *p)},
        {"f": lambda x, a: 1 / 0},
        {"p0": [1, 1]},
        {"p0": [1, 1, 1], "bounds": (2, 3)},
        {"bounds": (1, 1)},
        {"bounds": (0, [1, 2])},
        {"bounds": (0, 5), "method": "lm"},
        {"method": "newton"},
        {"maxfev": 3},
        {"f": untraceable, "maxfev": 6},
        {"method": "trf", "max_nfev": 2},
        {"max_nfev": 100},
        {"loss": "huber"},
        {"method": "trf", "loss": "tukey"},
        {"jac": lambda *arguments: derivatives(*arguments).T},
        {"args": (1,)},
        {"weights": SIGMA},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_what_scipy_refuses_is_refused_with_the_same_error(changes):
    arguments = {"f": decay, "xdata": X, "ydata": Y, **changes}
    with pytest.raises((ValueError, TypeError, RuntimeError, ZeroDivisionError)) as expected:
        scipys(**arguments)
    with pytest.raises(expected.type) as raised:
        lw.curve_fit(**arguments)
    assert str(raised.value) == str(expected.value)


@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 0.1},
        {"epsfcn": 1e-3},
        {"method": "trf", "x_scale": [1, 10, 1]},
        {"method": "trf", "loss": lambda z: np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])},
        {"method": "trf", "loss": "huber", "sigma": COV},
    ],
    ids=lambda options: "-".join(options),
)
def test_options_that_steer_scipys_own_algorithm_give_its_very_result(options):
    for ours, theirs in zip(lw.curve_fit(decay, X, Y, **options), scipys(decay, X, Y, **options), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.usefixtures("without_scipy")
@pytest.mark.parametrize(("f", "count"), [(lambda x, a, b: a * x, 30), (lambda x, a, b: a * x + b, 2)])
def test_a_covariance_that_cannot_be_estimated_is_infinite_with_scipys_warning(f, count):
    with pytest.warns(optimize.OptimizeWarning, match="could not be estimated") as caught:
        covariance = lw.curve_fit(f, X[:count], Y[:count])[1]
    assert np.isposinf(covariance).all()
    assert caught[0].filename == __file__


def test_with_bounds_an_undetermined_parameter_is_not_given_a_zero_error():
    def f(x, a, unused):
        return a * x

    with pytest.warns(optimize.OptimizeWarning):
        covariance = lw.curve_fit(f, X, Y, bounds=(-5, 5))[1]
    assert covariance[1, 1] == np.inf
    assert covariance[0, 0] == pytest.approx(scipys(f, X, Y, bounds=(-5, 5))[1][0, 0])


def test_a_start_on_a_singular_bound_works_as_it_does_in_scipy():
    def f(x, a, time, c):
        return decay(x, a, 1 / time, c)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        arguments = {"p0": [2, 0, 0.5], "bounds": (0, 9)}
        np.testing.assert_allclose(lw.curve_fit(f, X, Y, **arguments)[0], scipys(f, X, Y, **arguments)[0], rtol=1e-4)


def test_a_traceable_function_is_called_only_three_times():
    calls = []
    lw.curve_fit(lambda *arguments: calls.append(1) or decay(*arguments), X, Y, [1, 1, 1])
    assert len(calls) == 3


def test_nfev_counts_the_calls_of_a_function_that_is_called_back():
    calls = []

    def f(x, a, k, c):
        calls.append(float(a))
        return decay(x, a, k, c)

    count = lw.curve_fit(f, X, Y, method="trf", full_output=True)[2]["nfev"]
    assert count == len(calls)


@pytest.mark.usefixtures("without_scipy")
def test_a_function_whose_trace_is_false_is_called_back():
    check_agreement(lambda x, a, k, c: decay(x, a, k, c) * (1 if isinstance(a, float) else 2), X, Y)


def test_a_changed_closure_changes_the_fit():
    instrument = Instrument()
    before = lw.curve_fit(instrument.response, X, Y)[0]
    instrument.gain = 4.0
    np.testing.assert_allclose(lw.curve_fit(instrument.response, X, Y)[0], before * [0.5, 1, 0.5], rtol=1e-7)


def test_a_function_that_keeps_its_arguments_is_left_with_numbers():
    instrument = Instrument()

    def f(x, gain):
        instrument.gain = gain
        return gain * x

    lw.curve_fit(f, X, X)
    assert isinstance(instrument.gain, float)

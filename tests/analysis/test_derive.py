"""Derived quantities, against gradients worked out by hand."""

import functools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import dense
import leastwise as lw

X = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(0).normal(size=30)
Y = 1.234 + 2.345 * X + 0.1 * NOISE
(A, B), UNSCALED, CHI2 = dense.gls(np.vander(X, 2, increasing=True), Y, np.eye(30))
COVARIANCE = UNSCALED * CHI2 / 28


@pytest.fixture(scope="module")
def fit():
    return lw.fit("a + b*x", X, Y)


def assert_propagated(found, values, gradients, rtol=1e-7):
    gradients = np.reshape(gradients, (-1, 2))
    expected = gradients @ COVARIANCE @ gradients.T
    assert np.shape(found.value) == np.shape(found.stderr) == np.shape(values)
    np.testing.assert_allclose(found.value, values, rtol=rtol)
    np.testing.assert_allclose(found.covariance, expected, rtol=rtol)
    np.testing.assert_allclose(np.ravel(found.uncertainty_95), stats.t.ppf(0.975, 28) * np.diag(expected) ** 0.5, rtol)


class Ratio:
    def __call__(self, a, b):
        return a / b


@pytest.mark.parametrize(
    "quantity",
    [
        "a/b",
        lambda a, b: a / b,
        lambda b, a: a / b,
        lambda a, /, *, b: a / b,
        lambda a, *, b=7: a / b,
        lambda a, b=None: a / b,
        lambda unit=1, b=0, a=0: unit * a / b,
        lambda *values: values[0] / values[1],
        lambda b, *others: others[0] / b,
        lambda **values: values["a"] / values["b"],
        lambda a, b: float(a) / float(b),
        lambda a, b: optimize.brentq(lambda t: a - b * t, 0, 9, xtol=1e-15),
        functools.partial(lambda a, b, power: a * b**power, power=-1),
        Ratio(),
    ],
)
def test_every_way_of_writing_a_ratio_gives_its_error(fit, quantity):
    assert_propagated(fit.derive(quantity), A / B, [1 / B, -A / B**2])


def test_a_quadrature_gets_the_error_of_its_closed_form(fit):
    found = fit.derive(lambda a, b: integrate.quad(lambda t: b * math.exp(-a * t), 0, math.inf)[0])
    assert_propagated(found, B / A, [-B / A**2, 1 / A], rtol=1e-6)


def test_several_quantities_come_with_their_covariance(fit):
    values, gradients = [A, A * B, B, 2], [[1, 0], [B, A], [0, 1], [0, 0]]
    assert_propagated(fit.derive(["a", "a*b", "b", "2"]), values, gradients)
    assert_propagated(fit.derive(["a", lambda a, b: (a * b, b, 2)]), values, gradients)
    for convert in (lambda a: a, float):
        square = fit.derive(lambda a, b, convert=convert: [[convert(a), a * b], [b, 2]])
        assert_propagated(square, np.reshape(values, (2, 2)), gradients)
    assert_propagated(fit.derive(lambda a, b: a + b * X), A + B * X, np.c_[X**0, X])


@pytest.mark.parametrize("repeats", [1, 10])
def test_entries_of_very_different_size_each_get_their_own_step(fit, repeats):
    found = fit.derive(lambda a, b: [6e23 * float(a), math.sin(1e4 * a), 1e-200 * b] * repeats)
    slope = 1e4 * math.cos(1e4 * fit.values[0])
    expected = np.sqrt(np.diag(COVARIANCE))[[0, 0, 1]] * [6e23, abs(slope), 1e-200]
    np.testing.assert_allclose(found.stderr, np.tile(expected, repeats), rtol=1e-6)


def test_a_distant_kink_adds_nothing_to_the_error(fit):
    assert_propagated(fit.derive(lambda a, b: max(a, b)), B, [0, 1])
    assert fit.derive(lambda a: max(a, 2.0)).stderr == 0


def test_the_edge_of_a_functions_domain_is_not_crossed(fit):
    def edged(a):
        return a + 0 * math.sqrt(fit.values[0] - a)

    assert_propagated(fit.derive(edged), A, [1, 0])


def test_what_is_not_finite_has_no_error_and_leaves_the_rest_alone(fit):
    for quantity in (["a", "sqrt(-a)"], lambda a: [float(a), math.nan * a], lambda a: [float(a), math.inf]):
        np.testing.assert_allclose(fit.derive(quantity).stderr, [math.sqrt(COVARIANCE[0, 0]), math.nan])


def test_a_parameter_called_e_or_pi_is_not_taken_for_the_constant():
    fit = lw.fit(lambda x, e, pi: e + pi * x, X, Y)
    assert_propagated(fit.derive("pi*(1 - e^2)"), B * (1 - A**2), [-2 * A * B, 1 - A**2])


def test_a_models_own_quantities_can_be_used_in_a_formula():
    fit = lw.fit(lw.models.gaussian(), X, 5 * np.exp(-((X - 2) ** 2)) + 0.1 * NOISE)
    found, factor = fit.derive("area/fwhm"), math.sqrt(math.pi / math.log(16))
    assert (found.value, found.stderr) == pytest.approx((factor * fit["height"].value, factor * fit["height"].stderr))


def test_a_fixed_parameter_adds_no_error():
    found = lw.fit("a + b*x", X, Y, fixed={"b": 2.3}).derive("a*b")
    assert found.stderr == pytest.approx(2.3 * stats.sem(Y - 2.3 * X))


@pytest.mark.parametrize("total", ["a + c", lambda a, c: float(a) + c])
def test_a_determined_combination_of_undetermined_parameters_has_a_finite_error(total):
    fit = lw.fit("a + c + b*x", X, Y)
    assert_propagated(fit.derive(total), A, [1, 0])
    assert fit.derive("a - c").stderr == math.inf


def test_the_error_under_a_series_model_is_that_of_the_same_parameter_in_a_fit():
    labels = np.arange(30) // 5
    y = Y + 0.3 * NOISE[labels]
    derived = lw.fit("a + b*x", X, y, noise=lw.Series(labels)).derive("a + 4*b")
    direct = lw.fit("c + b*(x - 4)", X, y, noise=lw.Series(labels))["c"]
    for name in ("value", "stderr", "dof", "uncertainty_95"):
        assert getattr(derived, name) == pytest.approx(getattr(direct, name), rel=1e-6)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ("a*x", "'x', which is not a parameter"),
        (lambda p: p[0], "'p', which is not a parameter"),
        ("a +", "not a complete expression"),
        ([], "at least one"),
        (3, "a formula or a function"),
        (lambda a: None, "returned None"),
        (lambda a: 1j * a, "complex"),
        (lambda a, b: [a, b * X], "differ in length"),
    ],
)
def test_a_quantity_that_cannot_be_used_is_refused(fit, quantity, message):
    with pytest.raises(lw.InputError, match=message):
        fit.derive(quantity)


def test_an_array_of_estimates_can_be_indexed_and_unpacked(fit):
    both = fit.derive(["a", "b"])
    assert_propagated(both[::-1], [B, A], [[0, 1], [1, 0]])
    _, slope = both
    assert_propagated(slope, B, [0, 1])
    assert both.correlation[0, 1] == pytest.approx(-X.mean() / math.sqrt(np.mean(X**2)))
    with pytest.raises(TypeError, match="one number"):
        list(slope)
    with pytest.raises(lw.InputError, match="between 0 and 1"):
        slope.interval(95)

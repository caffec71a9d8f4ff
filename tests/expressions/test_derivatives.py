"""Exact derivatives, against mpmath's differences and closed forms."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest

import leastwise as lw
from expressions.random_expressions import EXACT, NUMPY, random_expression
from leastwise._model.evaluation import bind_at

X, AT = np.array([-1.9, -0.6, 0.13, 0.83, 1.57]), np.array([0.77, -1.21, 0.52])


def table(model, x, values):
    """A row of derivatives for each parameter, and then the values."""
    return bind_at(lw.Model(model), np.array(x, float)).evaluate(np.array(values, float), range(len(values)))


@cache
def exact_table(seed):
    _, value = random_expression(seed)
    with mp.workdps(45):
        at, step = np.array([mp.mpf(each) for each in AT]), mp.mpf("1e-22")
        base, *moved = (np.array([value(EXACT, mp.mpf(x), *(at + by)) for x in X]) for by in [0, *np.eye(3) * step])
        rows = [*((each - base) / step for each in moved), base]
    return np.array(rows, float)


def test_derivatives_of_random_expressions_agree_with_mpmath(vector_level):
    for seed in range(200):
        formula, _ = random_expression(seed)
        np.testing.assert_allclose(table(formula, X, AT), exact_table(seed), rtol=1e-12, atol=1e-13, err_msg=formula)


def test_the_solver_uses_the_same_derivatives(vector_level):
    # It runs a program of its own, with fused operations. At an exact solution the covariance shows its Jacobian.
    for seed in range(200):
        formula, _ = random_expression(seed)
        *jacobian, y = exact_table(seed)
        fit = lw.fit(formula, X, y, sigma=1, absolute=True, start=list(AT))
        expected = np.linalg.inv(np.inner(jacobian, jacobian))
        np.testing.assert_allclose(fit.covariance, expected, atol=1e-9 * expected.max(), err_msg=formula)
        fits = lw.fit_many(formula, X, np.array([y] * 17), sigma=1, absolute=True, start=list(AT), threads=1)
        np.testing.assert_allclose(fits.stderr**2, [np.diag(expected)] * 17, rtol=1e-8, err_msg=formula)


@pytest.mark.parametrize("seed", range(60))
def test_a_traced_function_its_formula_and_its_callback_give_the_same_fit(seed):
    formula, value = random_expression(1000 + seed)
    x, noise = np.linspace(-2, 2, 40), np.random.default_rng(seed).normal(0, 1e-3, 40)
    y = value(NUMPY, x, *AT) + noise
    written, traced, called = (
        lw.fit(model, x, y, start=list(AT + 1e-4))
        for model in (
            formula,
            lambda x, a, b, c: value(NUMPY, x, a, b, c),
            lambda x, a, b, c: value(NUMPY, x, float(a), b, c),
        )
    )
    assert traced.model.compiled
    assert not called.model.compiled
    for fit, tolerance in [(traced, 1e-7), (called, 1e-4)]:
        assert abs((fit.values - written.values) / written.stderr).max() < tolerance, formula
        np.testing.assert_allclose(fit.stderr, written.stderr, rtol=tolerance, err_msg=formula)
        np.testing.assert_allclose(
            fit.predict([0.3, 2.5]).value, value(NUMPY, np.array([0.3, 2.5]), *fit.values), 1e-12
        )


@pytest.mark.parametrize(
    ("formula", "x", "values", "expected"),
    [
        ("a*x^b", 0, [2, 1.5], [0, 0]),
        ("a*x^b", 0, [2, 0.3], [0, 0]),
        ("(x/a)^b", 0, [2, 0.3], [0, 0]),
        ("a*(1 - exp(-(k*x)^b))", 0, [2, 3, 0.5], [0, 0, 0]),
        ("a/(1 + (k/x)^b)", 0, [2, 3, 1.5], [0, 0, 0]),
        ("sqrt(a*x)", 0, [2], [0]),
        ("cbrt(a*x)", 0, [2], [0]),
        ("a*exp(-b/x)", 0, [2, 3], [0, 0]),
        ("a*exp(-b*x)", np.inf, [2, 3], [0, 0]),
        ("a*x/(b + x)", 0, [2, 3], [0, 0]),
        ("a/(1 + exp(-b*x))", -1000, [2, 3], [0, 0]),
        ("a*tanh(b*x)", 1000, [2, 3], [1, 0]),
        ("a*erf(b*x)", -np.inf, [2, 3], [-1, 0]),
        ("a*arctan(b*x)", np.inf, [2, 3], [np.pi / 2, 0]),
        ("(x - a)^2", 2, [2], [0]),
        ("(x - a)^3", -1, [2], [-27]),
        ("(x - a)^17", 1, [2], [-17]),
        ("(x - a)^-1", -2, [2], [1 / 16]),
        ("(x - a)^0", 2, [2], [0]),
        ("cbrt(x - a)", -6, [2], [-1 / 12]),
        ("abs(x - a)", -1, [2], [1]),
        ("abs(x - a)^b", 2, [2, 1.5], [0, 0]),
        ("hypot(x - a, b)", 2, [2, 0], [0, 0]),
        ("where(x > a, sqrt(x - a), b)", 1, [2, 3], [0, 1]),
        ("where(x > 0, a*log(b*x), 0)", 0, [2, 3], [0, 0]),
        ("max(x - a, 0)^b", 1, [2, 0.5], [0, 0]),
        ("max(a, b*x)", 1, [2, 2], [1, 0]),
        ("x % a", -7, [3], [3]),
        ("logaddexp(a, b*x)", 1, [2, 2], [0.5, 0.5]),
        ("logaddexp(a, b*x)", -np.inf, [2, 2], [1, 0]),
        ("sinc(x - a)", 2, [2], [0]),
        ("sinc(x - a)", 1e-12, [0], [np.pi**2 / 3 * 1e-12]),
        ("a*x", 5e-324, [2], [5e-324]),
        ("tanh(a*x)", 100, [1], [400 * np.exp(-200.0)]),
        ("log(a*x)", 1e-300, [2], [0.5]),
        ("sqrt(x - a)", 2, [2], [-np.inf]),
        ("a*x + b", np.nan, [2, 3], [np.nan, 1]),
    ],
)
def test_a_derivative_at_a_special_point_is_its_limit(formula, x, values, expected, vector_level):
    np.testing.assert_allclose(table(formula, [x], values)[:-1, 0], expected, rtol=1e-14)


@pytest.mark.parametrize("batch", [False, True])
def test_a_point_at_zero_does_not_disturb_a_power_law(batch, vector_level):
    x = np.arange(9.0)
    y = 2 * x**0.7 + 0.01 * np.sin(5 * x)
    fit = (lw.fit_many if batch else lw.fit)(
        "a*x^b", x, y[None] if batch else y, sigma=1, absolute=True, tolerance=1e-10
    )
    a, b = fit.values.ravel()
    jacobian = np.array([x[1:] ** b, a * x[1:] ** b * np.log(x[1:])])
    np.testing.assert_allclose(jacobian @ (y - a * x**b)[1:], 0, atol=1e-8)
    np.testing.assert_allclose(fit.stderr.ravel() ** 2, np.diag(np.linalg.inv(jacobian @ jacobian.T)), rtol=1e-8)

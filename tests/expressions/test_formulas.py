"""What a formula means, and what it may not hold."""

import math

import numpy as np
import pytest

import leastwise as lw

X = np.linspace(0.5, 3, 9)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *[("-x^2", -9), ("2*x^2", 18), ("x^2*2", 18), ("x^2 + 1", 10), ("2^x^2", 512), ("2**x**2", 512), ("(-x)^2", 9)],
        *[("2^-x", 1 / 8), ("2^-x*4", 1 / 2), ("-2^-x^2", -1 / 512), ("x^1/2", 1.5), ("1/2*x", 1.5), ("12/x/2", 2)],
        *[("10 - x - 2", 5), ("10 - -x", 13), ("+x", 3), ("−x*1e−1", -0.3), ("-7 % x", 2), ("2*x % 4", 2)],
        *[("010*x", 30), ("1.*x + .5", 3.5), ("1E1*x", 30), ("x +\n\t1", 4), (" x", 3)],
        *[("1 + x > 3", 1), ("(x > 1) + (x > 2)", 2), ("-(x > 1)", -1), ("exp(x > 1)", math.e), ("x != 3", 0)],
        *[("(x > 1) | (x > 5) & (x > 7)", 1), ("((x > 1) | (x > 5)) & (x > 7)", 0), ("where(x >= 3, 1, 2)", 1)],
        *[("log(x)", math.log(3)), ("np.exp(x) + numpy.pi + math.e", math.exp(3) + math.pi + math.e)],
        *[("e^x", math.exp(3)), ("e^(-x/2)*e^2", math.exp(0.5)), ("π*x", 3 * math.pi)],
        *[("polyval([1, 2, 4], x)", 19), ("polyval([x], 2)", 3), ("clip(x, 0, 2)", 2), ("atan2(0, -x)", math.pi)],
    ],
)
def test_a_formula_means_what_it_does_on_paper(formula, value):
    assert lw.Model(formula)(3.0) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("z + b*x^a + z", ("z", "b", "a")),
        ("lambda*x + if + None + _0 + inf", ("lambda", "if", "None", "_0", "inf")),
        ("τ*x + µ + μ + x₀", ("τ", "µ", "μ", "x₀")),
        ("`rate (1/s)`*x + `np.a` + `a−b` + `pi`", ("rate (1/s)", "np.a", "a−b", "pi")),
        ("max*x + min", ("max", "min")),
        ("d + e*x", ("d", "e")),
        ("a*x*(1 - e^2)", ("a", "e")),
        ("a*`e`^x", ("a", "e")),
    ],
)
def test_parameters_are_named_in_order_of_appearance(formula, names):
    assert lw.Model(formula).names == names


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os').getcwd()", '"\'" is not allowed'),
        ("x.__class__", "'.' is not allowed"),
        ("eval(x)", "'eval' is not a known function"),
        ("exp(x)(a)", "only numbers, names"),
        ("(lambda: 1)()", "':' is not allowed"),
        ("[a for a in x]", "not a complete expression"),
        ("a if x else b", "not a complete expression"),
        *[(text, "only numbers, names") for text in ("x[0]", "[a, b]*x", "a, b", "()", "exp(*x)", "exp([x])")],
        *[(text, "is not allowed") for text in ("a; b", "a # b", "a @ x", "~a", "{a}", "a\0", "`a", "a\\\n+x", "½*x")],
        *[(text, "not a complete") for text in ("", "a +", "(a", "2x", "a x", "1i", "0x10", "1_000", "a // x", "a<<x")],
        ("y = a*x", "right-hand side only"),
        ("a*x² + b", r"Write a power with \^"),
        ("a×x", r"product with \*"),
        ("a(x + 1)", r"a product needs its \*"),
        ("Exp(x)", r"Did you mean 'exp'\?"),
        ("a*exp^(-x)", r"write exp\(x\)"),
        ("log(x, 10)", "log takes 1 argument"),
        ("exp(x, **a)", "exp takes 1 argument"),
        ("polyval(a, x)", "list of coefficients"),
        ("polyval([], x)", "list of coefficients"),
        ("0 < x < 1", r"as \(a < x\) & \(x < b\)"),
        ("x > 1 & x < 2", r"\(a < x\) & \(x < b\)"),
        ("x > 1 & (x < 2)", "comparisons in brackets"),
        ("(x > 1) & (x < 2)*a", "comparisons in brackets"),
    ],
)
def test_anything_outside_the_whitelist_is_refused_with_its_reason(formula, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Model(formula)


def test_a_parameter_called_e_is_not_taken_for_the_constant():
    fit = lw.fit("d + e*x", X, 1 + 3 * X)
    assert fit.derive(["e^2", "e^(d + 2)"]).value == pytest.approx([9, 27])


@pytest.mark.parametrize(
    ("formula", "x"),
    [
        ("a*x + b*y", (X, X**2)),
        ("b*x2 + a*x1", np.array([X, X**2])),
        ("a*t + b*`t squared`", {"t squared": X**2, "t": X, "unused": ["text"] * 9}),
        ("a*e + b*e^2", {"e": X}),
        (lw.Model("b*v + a*u", variables=["u", "v"]), (X, X**2)),
        (lw.Model(function_or_formula="a*pi + b*pi^2", variables="pi"), X),
    ],
)
def test_variables_are_found_by_place_or_by_name(formula, x):
    fit = lw.fit(formula, x, 2 * X + 3 * X**2)
    assert dict(zip(fit.names, fit.values, strict=True)) == pytest.approx({"a": 2, "b": 3})


@pytest.mark.parametrize(
    ("formula", "x", "message"),
    [
        ("a*t + b", X, "does not use x"),
        ("a*x + b", None, "x is None"),
        ("a*x + b", (X, X), "holds 2 variables"),
        ("a*x + b", {"time": X}, "no column 'x'"),
        ("a*x0 + b*x1", (X, X), "uses x0, but x holds only x1, x2"),
        ("a*x1 + b*x2 + c*x3", (X, X), "uses x3"),
        ("a*e^(b*x)", {"x": X, "e": X}, "the constant or the column"),
        ("a*pi + b", {"pi": X}, "the constant or the column"),
    ],
)
def test_a_variable_is_not_silently_taken_for_something_else(formula, x, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(formula, x, X)

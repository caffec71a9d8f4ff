"""A function gives numpy's numbers, whether it is compiled for any x, compiled for one x, or called back."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import leastwise as lw
from leastwise._model.evaluation import bind_at

X = np.linspace(0.1, 3, 12)


def changes_a_second_name(x, a, b):
    y = np.ones_like(x)
    z = y
    y *= a * x
    y %= 1.3
    y //= 0.11
    return z + b


def changes_a_parameter(x, a, b):
    c = a
    c *= x
    return c + a + b


def changes_x_and_not_its_copies(x, a, b):
    copies = x.copy(), +x, x.astype(float), copy.deepcopy(x), np.clip(x, None, np.inf), x.flatten()
    views = x.ravel(), x.astype(float, copy=False)
    x -= b
    return a * sum(copies) + sum(views)


def uses_out(x, a, b):
    y = np.zeros_like(x, dtype=float)
    np.multiply(x, a, out=y)
    np.exp(y, out=y)
    return y + b


def narrows_a_mask(x, a, b):
    mask = x > a
    same = mask
    mask &= x < b
    mask ^= x > 2.5
    return a * same


def assigns_under_a_mask(x, a, b):
    y = a * x
    y[x > b] = a
    return y


def asks_for_values(x, a, b):
    return a * getattr(x, "values", x) + b


def accumulates(x, a, b):
    y = np.zeros(len(x))
    y += a * x
    y += b
    return y


def catches_the_refusal(x, a, b):
    try:
        return a * x[::-1] + b
    except TypeError:
        return a * x + b


def asks_for_a_length(x, a, b):
    try:
        return a * x / len(x) + b
    except TypeError:
        return a * x + b


def adds_in_a_helper(x, a, b):
    def add_peak(total):
        total += a * np.exp(-((x - 1) ** 2))

    y = np.zeros(len(x))
    add_peak(y)
    return y + b


def reads_a_stale_array(x, a, b):
    y = np.ones(len(x))
    z = y
    y += a * x
    return y * z + b


def assigns_to_integers(x, a, b):
    y = np.where(x > 1, 1, 0)
    y[x > 2] = a
    return y * b


def assigns_to_a_part(x, a, b):
    y = np.full(len(x), 0.0)
    y[x > 1] = a
    y[x <= 1] = b * x[x <= 1]
    return y


ANY_X = [
    lambda x, a, b: abs(a / (1 + 1j * b * x)),
    *(changes_a_second_name, changes_a_parameter, changes_x_and_not_its_copies, uses_out, narrows_a_mask),
    *(assigns_under_a_mask, asks_for_values),
    lambda x, a, b: a * ((x > 1) + (x > b)),
    lambda x, a, b: a * ((x > 1) * (x > b) + (x > 2)),
    lambda x, a, b: a * (1 * (x > 1) + (x > b)),
    lambda x, a, b: a * sum([x > 1, x > b]),
    lambda x, a, b: a * ((x > 1).astype(int) + (x > b).astype(float)),
    lambda x, a, b: a * (~(x > b) | (x > 2)),
    lambda x, a, b: a * (np.where(x > 1, x > b, x < a) + (x > 0.5)),
    lambda x, a, b: a * (np.ones_like(x > 1) + (x > b)),
    lambda x, a, b: a * np.heaviside(x - b, 0.5) + np.where(a > 1, x, b),
    lambda x, a, b: np.piecewise(x, [x < b, x < 1], [lambda x: a * x, b, lambda x: a * np.log(x)]),
    lambda x, a, b: np.piecewise(x, [x < b], [lambda t, k: a * t**k], 2),
    lambda x, a, b: np.select([x < 1, x < b], [a * x, b], default=7),
    lambda x, a, b: np.polyval([a, 2, b], x) + np.polyval(np.array([a, b]), x) + np.polyval([1, 2], x - a),
    lambda x, a, b: np.polynomial.polynomial.polyval(x, [a, b]) + np.polynomial.chebyshev.chebval(x, [a, b, 1]),
    lambda x, a, b: np.clip(a * x, None, b) + (a * x).clip(max=b) + x.clip(a, b) + np.clip(x, a_min=b, a_max=a),
    lambda x, a, b: a * scipy.special.erf(x - b) + scipy.special.expit(a * x) + scipy.special.ndtr(x * b),
    lambda x, a, b: np.exp([a, b])[1] * x + np.prod([a, b]) + np.linalg.norm([a, b]),
    lambda x, a, b: a * np.interp(x, [0, 3], [1, 2]) + b * scipy.special.j0(x),
    lambda x, a, b: scipy.stats.norm.pdf(x, a, b),
    lambda x, a, b: np.full_like(x, a) + np.float32(0.1) * b * x + np.array([2]) * a,
]
ONE_X = [
    *(accumulates, catches_the_refusal, asks_for_a_length),
    lambda x, a, b: a * (x - x.mean()) + b,
    lambda x, a, b: a * x[0] + b,
    lambda x, a, b: a * np.asarray(x) + b,
    lambda x, a, b: a * X[::-1] + b * x,
    lambda x, a, b: a * ((X > 1) + (x > b)),
    lambda x, a, b: a * ((x > 1) * 2 & (x > 2) * 3) + b,
    lambda x, a, b: a + b * scipy.special.jv(2, x),
    lambda x, a, b: np.sum([a * x, b * x**2], axis=0),
    lambda x, a, b: np.full(len(x), a) + b * x,
    lambda x, a, b: pd.Series(x) * a + b,
]
CALLED_BACK = [
    *(adds_in_a_helper, reads_a_stale_array, assigns_to_integers, assigns_to_a_part),
    lambda x, a, b: a * np.exp(x > b),
    lambda x, a, b: a * np.reciprocal(1 + (x > b)),
    lambda x, a, b: a * abs(np.emath.sqrt(x - b)),
    lambda x, a, b: np.full_like(x > 1, a) + b * x,
    lambda x, a, b: np.piecewise(x, [x < b], [lambda x: a * (x - x.mean()), 0]),
    lambda x, a, b: a * np.exp(-b * x) / np.exp(-b * x).max(),
    lambda x, a, b: np.cumprod(a * x) + b,
    lambda x, a, b: np.add.accumulate(a * x) + b,
    lambda x, a, b: np.divide(a, x, out=np.zeros_like(x), where=x > 1) + b,
    lambda x, a, b: np.c_[x, x * x] @ np.array([a, b]),
    lambda x, a, b: math.exp(a) * x + b,
    lambda x, a, b: max(a, 1) * x + b,
    lambda x, a, b: (a * x).astype(np.float32) + b,
    lambda x, a, b: scipy.stats.cauchy.pdf(x, a, b),
    np.vectorize(lambda x, a, b: a * x if x < b else a * b),
]


@pytest.mark.parametrize(
    ("function", "kind"),
    [(each, kind) for kind, cases in {"any": ANY_X, "one": ONE_X, "none": CALLED_BACK}.items() for each in cases],
)
def test_a_trace_gives_numpys_numbers_even_before_it_is_checked(function, kind):
    binding = bind_at(lw.Model(function), X)
    (piece,) = binding.pieces
    assert ("any" if piece.pointwise else "one" if piece.graph else "none") == kind, piece.slow
    for values in np.array([[1.3, 1.7], [0.4, 0.6], [2.1, 0.9]]):
        np.testing.assert_allclose(binding.evaluate(values)[0], function(X.copy(), *values), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * x + (b * x**2 if isinstance(a, float) else b),
        lambda x, a, b: a * x + b * np.asarray(x * np.exp(0 * a)).sum() / x,
        lambda x, a, b: pd.Series(x, index=range(len(x))[::-1]) * a + pd.Series(x**2) * b,
    ],
)
@pytest.mark.parametrize("fitter", [lw.fit, lw.fit_many, lw.curve_fit])
def test_a_trace_that_differs_from_a_real_call_is_dropped(function, fitter):
    y = np.asarray(function(X, 2.0, 3.0))
    values = fitter(function, X, y)[0] if fitter is lw.curve_fit else fitter(function, X, y).values
    np.testing.assert_allclose(values, [2, 3], rtol=1e-6)


def test_a_term_added_in_place_is_fitted_from_a_start_of_zero():
    fit = lw.fit(adds_in_a_helper, X, adds_in_a_helper(X, 2, 3), start=[0, 0])
    np.testing.assert_allclose(fit.values, [2, 3])


def test_a_model_that_was_checked_on_one_data_set_holds_for_the_next():
    def steps(x, a, b):
        return a * ((x > 1) + (x > 5)) + b

    model = lw.Model(steps)
    first = lw.fit(model, X, steps(X, 2, 3))
    assert first.predict(6).value == pytest.approx(5)
    np.testing.assert_allclose(lw.fit(model, 3 * X, steps(3 * X, 2, 3)).values, [2, 3])


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * ((x > 1) - (x > b)),
        lambda x, a, b: a * -(x > b),
        lambda x, a, b: a * ~(x * b),
        lambda x, a, b: a * (x & (x > b)),
    ],
)
def test_what_numpy_refuses_is_not_given_a_meaning(function):
    with pytest.raises(TypeError, match=r"not supported"):
        lw.fit(function, X, X)


def test_a_function_that_writes_to_x_changes_neither_the_callers_array_nor_its_next_call():
    def shifted(x, a, b):
        x -= float(b)
        return a * x

    x = X.copy()
    np.testing.assert_allclose(lw.fit(shifted, x, 2 * (X - 3)).values, [2, 3])
    assert (x == X).all()


def test_a_function_that_keeps_a_stand_in_is_told_so():
    kept = {}

    def caching(x, a):
        return float(a) * kept.setdefault("square", x * x) if kept else kept.setdefault("square", x * x) * a

    with pytest.raises(lw.InputError, match="kept a value from its first call"):
        lw.fit(caching, X, X)


@pytest.mark.parametrize("x", [X, np.tile([1.0, 2, 3], 6)])
@pytest.mark.parametrize("through", [float, np.positive])
@pytest.mark.parametrize("summary", [np.mean, np.max, np.min, len])
def test_a_model_that_ties_its_points_together_does_not_predict_at_others(x, through, summary):
    fit = lw.fit(lambda x, a, b: through(a) + b * x / summary(x), x, 1e7 + x + 0.01 * np.sin(7 * x))
    with pytest.raises(lw.InputError, match="depends on the other points"):
        fit.predict([1, 2])


def test_a_model_that_needs_a_real_array_predicts_if_its_points_are_independent():
    fit = lw.fit(lambda x, a: a * scipy.special.jv(0, x), X, 2 * scipy.special.j0(X))
    np.testing.assert_allclose(fit.predict([0, 5]).value, 2 * scipy.special.j0([0, 5]))

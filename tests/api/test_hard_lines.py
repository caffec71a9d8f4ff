"""A straight line in forms that defeat fitters with absolute constants in them. The answers are closed forms."""

import numpy as np
import pytest

import leastwise as lw

X = np.arange(1.0, 9.0)
Y = 2 * X + 5 + 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
# The residuals are orthogonal to the line, so the variance is 0.08/6, and the sum of (x - mean)² is 42.
STDERR = np.sqrt(0.08 / 6 * np.array([1 / 42, 1 / 8 + 4.5**2 / 42]))


def traced(x, a, b):
    return a * x + b


def opaque(x, a, b):
    return float(a) * x + float(b)


def disguised(x, a, b):
    """Linear, but not visibly so: it takes the iterative route."""
    return np.maximum(a * x, -np.inf) + np.maximum(b, -np.inf)


ROUTES = pytest.mark.parametrize("model", ["a*x + b", traced, opaque, disguised])


def assert_line(fit, scale=(1, 1)):
    assert fit.converged
    np.testing.assert_allclose(fit.values / scale, [2, 5], rtol=1e-7)
    np.testing.assert_allclose(fit.stderr / scale, STDERR, rtol=1e-6)


def test_the_closed_form_is_the_published_one():
    np.testing.assert_allclose(STDERR, [0.017817, 0.089974], atol=5e-7)


@ROUTES
@pytest.mark.parametrize("unit", [1, 1e-12, 1e-40, 1e30])
def test_the_units_of_y_change_nothing_even_with_bounds_at_zero(model, unit):
    assert_line(lw.fit(model, X, Y * unit, bounds={"a": (0, None), "b": (0, None)}), (unit, unit))


@ROUTES
@pytest.mark.parametrize("unit", [1e16, 1e-16])
def test_the_units_of_x_change_nothing(model, unit):
    assert_line(lw.fit(model, X * unit, Y), (1 / unit, 1))


@ROUTES
@pytest.mark.parametrize("start", [(1, 1e-12), (0, 0), (1e-30, 1), (1e9, -1e9)])
def test_a_start_of_the_wrong_size_is_left_behind(model, start):
    assert_line(lw.fit(model, X, Y, start=dict(zip("ab", start, strict=True))))


@ROUTES
@pytest.mark.parametrize("kind", [np.float32, np.float16, np.int8])
def test_a_narrow_type_of_x_is_widened_first(model, kind):
    assert_line(lw.fit(model, X.astype(kind), Y))


@pytest.mark.parametrize("model", ["a*x", lambda x, a: float(a) * x, lambda x, a: np.maximum(a * x, -np.inf)])
def test_a_fit_can_start_on_a_bound_and_leave_it(model):
    fit = lw.fit(model, X, 2 * X, start={"a": 0}, bounds={"a": (0, 10)})
    assert fit.converged
    assert fit.values[0] == pytest.approx(2, rel=1e-12)


@ROUTES
def test_a_fit_can_end_on_a_bound_and_says_so(model):
    fit = lw.fit(model, X, Y, bounds={"a": (0, 1.5)})
    assert fit.converged
    assert fit.values[0] == 1.5
    assert fit.values[1] == pytest.approx(np.mean(Y - 1.5 * X), rel=1e-8)
    assert any("'a' is at its upper bound" in note for note in fit.notes)


@pytest.mark.parametrize(
    "model",
    ["(a + c)*x + b", "a*c*x + b", "exp(a + c)*x + b", lambda x, a, c, b: (float(a) + float(c)) * x + float(b)],
)
def test_parameters_that_cannot_be_told_apart_are_named_and_the_rest_keep_their_errors(model):
    fit = lw.fit(model, X, Y)
    assert (fit.undetermined, fit.dof) == (("a", "c"), 6)
    assert fit["a"].stderr == fit["c"].stderr == np.inf
    assert (fit["b"].value, fit["b"].stderr) == pytest.approx((5, STDERR[1]), rel=1e-6)
    assert any("'a', 'c' undetermined" in note for note in fit.notes)


def test_a_parameter_with_no_effect_has_an_infinite_error():
    fit = lw.fit(lambda x, a, b, idle: a * x + b, X, Y)
    np.testing.assert_allclose(fit.stderr, [*STDERR, np.inf], rtol=1e-9)


@ROUTES
@pytest.mark.parametrize("masked", ["x", "y", "sigma"])
def test_a_masked_entry_is_left_out(model, masked):
    data = {"x": np.append(X, 9), "y": np.append(Y, -999), "sigma": np.ones(9)}
    data[masked] = np.ma.array(data[masked], mask=np.arange(9) == 8)
    fit = lw.fit(model, **data)
    assert_line(fit)
    assert any("1 of 9 rows was left out" in note for note in fit.notes)


@ROUTES
def test_a_slope_of_exactly_zero_has_its_error(model):
    x = np.arange(-4.0, 5.0)
    fit = lw.fit(model, x, 3 + 0.01 * (x**2 - np.mean(x**2)))
    assert fit["a"].value == pytest.approx(0, abs=1e-9)
    assert fit["a"].stderr == pytest.approx(np.sqrt(1e-4 * 308 / 7 / 60), rel=1e-6)
    assert fit["a"].stderr == pytest.approx(0.00856, abs=5e-6)


@pytest.mark.parametrize("opacity", [lambda value: value, float])
def test_a_narrow_peak_far_from_the_origin_has_the_errors_of_one_beside_it(opacity):
    def peak(x, height, centre, width):
        return height * np.exp(-0.5 * ((x - opacity(centre)) / width) ** 2)

    x = np.arange(-20.0, 21.0) / 4
    y = peak(x, 3, 0.2, 1) + np.random.default_rng(0).normal(0, 0.05, len(x))
    near, far = (lw.fit(peak, x + origin, y, start=[2, origin, 1.5]) for origin in (0, 1e7))
    np.testing.assert_allclose(far.values - [0, 1e7, 0], near.values, atol=1e-6)
    np.testing.assert_allclose(far.stderr, near.stderr, rtol=1e-4)

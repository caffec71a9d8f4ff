import math

import numpy as np
import pytest
from scipy import optimize
from scipy.special import erf

import leastwise as lw
from leastwise.models import (
    constant,
    damped_sinusoid,
    exponential,
    gaussian,
    gaussian_2d,
    lorentzian,
    near_dissociation,
    polynomial,
)

X = np.linspace(0, 10, 200)
NOISE = 0.02 * np.random.default_rng(0).standard_normal(200)


def bell(height, center, sigma, x=X):
    return height * np.exp(-(((x - center) / sigma) ** 2) / 2)


def assert_agrees_with_scipy(fit, function, y, truth):
    values, covariance = optimize.curve_fit(function, X, y, truth, xtol=1e-13, ftol=1e-13)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((fit.values - values) / errors, 0, atol=1e-3)
    np.testing.assert_allclose(fit.stderr, errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (gaussian() + constant(), "height center sigma offset"),
        (
            gaussian() + lorentzian() + constant(),
            "gaussian_height gaussian_center gaussian_sigma "
            "lorentzian_height lorentzian_center lorentzian_gamma offset",
        ),
        (
            exponential() + (exponential() + exponential()),
            " ".join(f"exponential{k}_amplitude exponential{k}_rate" for k in (1, 2, 3)),
        ),
        (exponential(prefix="a_") + exponential(), "a_amplitude a_rate amplitude rate"),
        (exponential(2) + polynomial(1), "amplitude1 rate1 amplitude2 rate2 c0 c1"),
        ("rate*x" + exponential(), "formula_rate exponential_amplitude exponential_rate"),
        (exponential() + (lambda x, lifetime: x), "exponential_amplitude exponential_rate function_lifetime"),
        (gaussian() * exponential(), "height center sigma rate"),
        (gaussian() * polynomial(1), "center sigma c0 c1"),
        (polynomial(1) * (1 + gaussian()), "c0 c1 height center sigma"),
    ],
)
def test_only_parts_whose_names_collide_get_prefixes_and_a_product_has_one_amplitude(model, names):
    assert model.names == tuple(names.split())
    assert model.compiled


def test_a_combination_has_the_value_of_its_arithmetic():
    model = 2 * (gaussian() + "b*x") * exponential() + np.float64(-1.5)
    assert model.description == "2 * (gaussian() + b*x) * exponential() + -1.5"
    expected = 2 * (bell(3, 4, 0.5) + 0.1 * X) * 5 * np.exp(-0.2 * X) - 1.5
    np.testing.assert_allclose(model(X, 3, 4, 0.5, 0.1, 5, 0.2), expected, atol=1e-13)


def test_each_peak_of_a_sum_has_its_own_area_and_they_are_numbered_by_centre():
    fit = lw.fit(sum(gaussian() for _ in range(2)) + constant(), X, bell(1, 3, 0.2) + bell(4, 7, 0.5) + 2)
    areas = fit.derive(["gaussian1_area", "gaussian2_area"]).value
    np.testing.assert_allclose(areas, np.sqrt(2 * np.pi) * np.array([0.2, 2]), rtol=1e-9)


def test_a_factor_that_has_lost_its_height_has_no_area():
    assert list((polynomial(1) * gaussian()).quantities) == ["fwhm"]


def traceable(x, a, b):
    return a + b * erf(x / 5)


def tied_to_x(x, a, b):
    return a + b * (x - x.mean()) / 10


def untraceable(x, a, b):
    return np.array([a + math.sqrt(b * b * each) / 5 for each in x])


def untraceable_slopes(x, a, b):
    return np.column_stack([np.ones_like(x), np.sign(b) * np.sqrt(x) / 5])


@pytest.mark.parametrize(
    ("part", "function", "compiled"),
    [
        ("a + b*erf(x/5)", traceable, True),
        (traceable, traceable, True),
        (tied_to_x, tied_to_x, False),
        (untraceable, untraceable, False),
        (lw.Model(untraceable, jacobian=untraceable_slopes), untraceable, False),
    ],
)
@pytest.mark.parametrize("operation", [lambda a, b: a + b, lambda a, b: (1 + a) * b], ids=["sum", "product"])
def test_formulas_and_functions_are_parts_that_need_no_start(part, function, compiled, operation):
    def whole(x, height, center, sigma, a, b):
        return operation(bell(height, center, sigma, x), function(x, a, b))

    model, y = operation(gaussian(), part), whole(X, 3, 4, 0.5, 2, 1.5) + NOISE
    fit = lw.fit(model, X, y)
    assert model.compiled == compiled
    assert_agrees_with_scipy(fit, whole, y, [3, 4, 0.5, 2, 1.5])
    np.testing.assert_allclose(lw.fit_many(model, X, [y, y]).values, [fit.values] * 2, rtol=1e-4)


def test_a_part_whose_trace_is_wrong_is_called_instead():
    def two_faced(x, slope):
        return slope * x if isinstance(slope, float) else 2 * slope * x

    fit = lw.fit(gaussian() + two_faced, X, bell(3, 4, 0.5) + 0.3 * X)
    np.testing.assert_allclose(fit.values, [3, 4, 0.5, 0.3], rtol=1e-7)
    assert any("disagrees" in note for note in fit.notes)


def test_parts_take_their_own_columns_of_a_table():
    table = {"drift": np.sin(X), "t": X, "unused": ["text"] * 200}
    fit = lw.fit(gaussian(variable="t") + "a + b*drift", table, bell(3, 4, 0.5) + 2 + 0.3 * np.sin(X))
    assert fit.names == ("height", "center", "sigma", "a", "b")
    np.testing.assert_allclose(fit.predict({"t": [4, 40], "drift": [0, 1]}).value, [5, 2.3], rtol=1e-9)


def test_two_spots_on_a_tilted_plane_need_no_start():
    u, v = (each.ravel() for each in np.meshgrid(np.arange(40), np.arange(12)))
    z = bell(1, 10, 2, u) * bell(1, 5, 1, v) + bell(2, 16, 2, u) * bell(1, 7, 2, v) + 3 + 0.1 * u - 0.2 * v
    fit = lw.fit(gaussian_2d() + gaussian_2d() + "a + b*x + c*y", (u, v), z)
    np.testing.assert_allclose(fit.values, [1, 10, 5, 2, 1, 2, 16, 7, 2, 2, 3, 0.1, -0.2], rtol=1e-8)


def test_a_wave_on_a_decay_needs_no_start():
    def whole(x, a, k, b, rate, frequency, phase):
        return a * np.exp(-k * x) * (1 + b * np.exp(-rate * x) * np.sin(2 * np.pi * frequency * x + phase))

    truth = [50, 0.45, 0.2, 0.1, 1.4, 0.5]
    y = whole(X, *truth) + NOISE
    assert_agrees_with_scipy(lw.fit(exponential() * (1 + damped_sinusoid()), X, y), whole, y, truth)


def test_a_part_keeps_its_own_way_of_guessing():
    v = np.arange(20.0)
    energy = 500 - 1e-3 * (23.4 - v) ** 4 * (1 + 0.002 * (23.4 - v)) + 0.01 * (-1) ** v
    fit = lw.fit(near_dissociation(1e-3) + "a*cos(pi*v)", {"v": v}, energy)
    np.testing.assert_allclose(fit.values, [500, 23.4, 0.002, 0.01], rtol=1e-7)


def test_a_combination_guesses_inside_a_joint_fit():
    model = lw.Joint(np.repeat(["a", "b"], 200), gaussian() + constant(), local=["height", "offset"])
    fit = lw.fit(model, np.r_[X, X], np.r_[bell(1e3, 3, 0.4), bell(-2e3, 3, 0.4) + 5])
    np.testing.assert_allclose(fit.values, [1e3, 3, 0.4, 0, -2e3, 5], atol=1e-8)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lw.Joint([0, 1], "a*x"), "A Joint cannot be added"),
        ([1, 2], "combines with a model, a formula, a function or a number"),
        (np.inf, "must be finite"),
        (lorentzian() + "gaussian_height*x", "would both have a 'gaussian_height'"),
    ],
)
def test_what_cannot_be_combined_is_explained(other, message):
    with pytest.raises(lw.InputError, match=message):
        gaussian() + other

"""Differences, quotients, a design as a part, and components. All data are simulated."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import leastwise as lw
from leastwise.models import constant, exponential, gaussian, line, lorentzian, spline

X = np.linspace(0, 10, 120)
NEW = np.array([2.5, 3.1, 7.0])
NOISE = np.random.default_rng(0).normal(0, 0.005, X.size)


def bell(x, height, center, sigma):
    return height * np.exp(-0.5 * ((x - center) / sigma) ** 2)


def slow(x, k):
    """It cannot be compiled."""
    return np.array([1 + math.sqrt(k * each) for each in x])


def design(x):
    return np.c_[np.sin(x), np.sqrt(x)]


#: The model, the same as one function, and its true values.
CASES = {
    "dips": (
        constant() - gaussian() - gaussian(),
        lambda x, c, *p: c - bell(x, *p[:3]) - bell(x, *p[3:]),
        [5, 1, 3, 0.4, 2, 7, 0.5],
    ),
    "dips in brackets": (
        "constant() - (gaussian() + gaussian())",
        lambda x, c, *p: c - bell(x, *p[:3]) - bell(x, *p[3:]),
        [5, 1, 3, 0.4, 2, 7, 0.5],
    ),
    "peak and dip": (
        gaussian() - gaussian(),
        lambda x, *p: bell(x, *p[:3]) - bell(x, *p[3:]),
        [1, 7, 0.4, 3, 3, 0.5],
    ),
    "negative": ("-gaussian()", lambda x, *p: -bell(x, *p), [2, 3, 0.4]),
    "from a number": (1 - exponential(), lambda x, a, k: 1 - a * np.exp(-k * x), [2, 0.4]),
    "over a formula": (gaussian() / "1 + x", lambda x, *p: bell(x, *p) / (1 + x), [9, 3, 0.8]),
    "over a curve": (
        line() / (1 + gaussian()),
        lambda x, a, b, *p: (a * x + b) / (1 + bell(x, *p)),
        [0.2, 3, 2, 6, 0.5],
    ),
    "one amplitude": (
        "lorentzian() / exponential()",
        lambda x, h, c, g, k: h / (1 + ((x - c) / g) ** 2) / np.exp(-k * x),
        [2, 4, 0.8, 0.2],
    ),
    "reciprocal": (1 / (constant() + gaussian()), lambda x, c, *p: 1 / (c + bell(x, *p)), [0.5, 1, 4, 0.6]),
    "over a callback": (gaussian() / slow, lambda x, h, c, s, k: bell(x, h, c, s) / slow(x, k), [9, 4, 3, 2]),
    "design": (
        gaussian() + lw.Linear(design(X)),
        lambda x, *p: bell(x, *p[:3]) + design(x) @ p[3:],
        [2, 6, 0.4, 1, 3],
    ),
    "design times a curve": (
        lw.Linear(design(X)) * exponential() - "c",
        lambda x, a, b, k, c: design(x) @ [a, b] * np.exp(-k * x) - c,
        [1, 3, 0.2, 0.5],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_combination_finds_its_start_and_agrees_with_scipy(name, tmp_path):
    model, function, truth = CASES[name]
    y = function(X, *truth) + NOISE
    values, covariance = curve_fit(function, X, y, truth)
    fit = lw.fit(model, X, y, bounds={"k": (0, None)} if "callback" in name else None)
    assert (abs(fit.values - values) < 0.01 * fit.stderr).all()
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=2e-3)
    np.testing.assert_allclose(sum(each.value for each in fit.components().values()), function(X, *fit.values))
    if "callback" not in name:
        assert (abs(lw.fit_many(model, X, [y, y]).values - values) < 0.01 * fit.stderr).all()
        fit.save(tmp_path / "fit.json")
        new = (NEW, *design(NEW).T) if "design" in name else NEW
        np.testing.assert_allclose(lw.load(tmp_path / "fit.json").predict(new).value, function(NEW, *fit.values))


def test_a_description_has_the_brackets_that_it_needs():
    model = -(line() - gaussian()) / (lorentzian() * "a + x") - "b - x"
    assert model.description == "(-(line() - gaussian())) / (lorentzian() * (a + x)) - (b - x)"
    values = np.arange(1.0, len(model.names) + 1)
    np.testing.assert_allclose(lw.Model(model.description)(X, *values), model(X, *values))


def test_a_jacobian_of_the_callers_goes_through_a_quotient():
    exact = lw.Model(slow, jacobian=lambda x, k: np.sqrt(x / k)[:, None] / 2)
    y = 1 - bell(X, 9, 4, 3) / slow(X, 2) + NOISE
    one, other = (lw.fit(1 - gaussian() / each, X, y, start=[9, 4, 3, 2]) for each in (exact, "1 + sqrt(k)*sqrt(x)"))
    np.testing.assert_allclose(one.stderr, other.stderr, rtol=1e-4)


@pytest.mark.parametrize("x", [X, list(X), pd.Series(X), {"x": X}, pd.DataFrame({"x": X})])
def test_a_design_goes_with_any_form_of_x_and_with_missing_readings(x, tmp_path):
    model = pickle.loads(pickle.dumps(lw.Linear(design(X), ["p", "q"]) + "a*x")) + (lambda x, b: b * x**2)
    y = design(X) @ [1, 3] + 2 * X + NOISE
    y[5] = np.nan
    fit = lw.fit(model, x, y, missing="drop")
    expected = np.linalg.lstsq(np.delete(np.c_[design(X), X, X**2], 5, 0), np.delete(y, 5))[0]
    np.testing.assert_allclose(fit.values, expected, rtol=1e-6)
    np.testing.assert_allclose(model(x, *expected), np.c_[design(X), X, X**2] @ expected)
    for new in ((NEW, design(NEW)), {"x": NEW, "p": np.sin(NEW), "q": np.sqrt(NEW)}):
        np.testing.assert_allclose(fit.components(new)["linear"].value, design(NEW) @ expected[:2])
    with pytest.raises(lw.InputError, match="rows of the design"):
        fit.predict(NEW)
    assert "<img" in fit.report("html")


def test_designs_combine_with_each_other_if_their_rows_match():
    model = lw.Linear(design(X)) - lw.Linear(X[:, None])
    fit = lw.fit(model, None, design(X) @ [1, 3] - 2 * X)
    assert dict(zip(fit.names, fit.values, strict=True)) == pytest.approx(
        {"linear1_c0": 1, "linear1_c1": 3, "linear2_c0": 2}
    )
    with pytest.raises(lw.InputError, match="120 and 2 rows"):
        model + lw.Linear(np.eye(2))


Y = bell(X, 2, 3, 0.4) + bell(X, 1, 4, 0.4) + 0.1 * X + 1 + NOISE


@pytest.mark.parametrize("tied", [None, {"gaussian2_sigma": "gaussian1_sigma"}])
def test_a_component_has_the_band_of_its_own_parameters(tied):
    fit = lw.fit(gaussian() + gaussian() + line(), X, Y, tied=tied)
    parts = fit.components(NEW)
    assert list(parts) == ["gaussian1", "gaussian2", "line"]
    height, center, sigma = fit.values[3:6]
    curve, u = bell(NEW, height, center, sigma), (NEW - center) / sigma
    slopes = np.c_[curve / height, curve * u / sigma, curve * u**2 / sigma]
    np.testing.assert_allclose(parts["gaussian2"].value, curve)
    np.testing.assert_allclose(parts["gaussian2"].stderr ** 2, np.diag(slopes @ fit.covariance[3:6, 3:6] @ slopes.T))


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (gaussian(prefix="D1_") + gaussian(prefix="D2_") + 1, ["D1", "D2", "1"]),
        (exponential(2) - constant(), ["exponential1", "exponential2", "constant"]),
        (line() * (1 - lorentzian()) / "1 + x" + slow, ["line * (1 - lorentzian) / 1 + x", "slow"]),
        (gaussian(), ["gaussian"]),
        (lw.Model("a*x + b"), ["formula"]),
    ],
)
def test_components_are_named_as_their_parameters_are(model, names):
    fit = lw.fit(model, X, Y, fixed=dict.fromkeys(model.names, 1.0))
    assert list(fit.components(NEW)) == names
    np.testing.assert_allclose(sum(each.value for each in fit.components(NEW).values()), fit.predict(NEW).value)


def test_a_loaded_fit_has_its_components_or_asks_for_its_model(tmp_path):
    path = tmp_path / "fit.json"
    fit = lw.fit(gaussian() + gaussian() + line(), X, Y)
    fit.save(path)
    np.testing.assert_allclose(lw.load(path).components(NEW)["line"].stderr, fit.components(NEW)["line"].stderr)
    for model in (gaussian() + spline([0, 5, 10]), gaussian() + lw.Linear(design(X))):
        fit = lw.fit(model, X, Y)
        fit.save(path)
        with pytest.raises(lw.InputError, match="model=model"):
            lw.load(path).components()
        loaded = lw.load(path, model=model)
        np.testing.assert_allclose(loaded.components()["gaussian"].value, bell(X, *fit.values[:3]))


def test_a_convolved_part_can_be_subtracted_and_is_a_component():
    response = np.array([1, 2, 1]) / 4
    blurred = np.convolve(bell(X, 2, 3, 0.4), response)[: len(X)]
    fit = lw.fit(constant() - gaussian().convolve(response), X, 5 - blurred)
    np.testing.assert_allclose(fit.values, [5, 2, 3, 0.4], rtol=1e-6)
    np.testing.assert_allclose(list(fit.components().values())[1].value, -blurred, atol=1e-6)

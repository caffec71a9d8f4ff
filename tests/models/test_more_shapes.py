"""Asymmetric peaks, steps, kinetics and baselines against scipy, and peaks by their area. All data are simulated."""

import json
import pickle

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, stats

import leastwise as lw
from leastwise._cli import main

X = np.linspace(0, 10, 201)
ROOT = np.sqrt(2 * np.pi)
KNOTS, HEIGHTS = [1, 2, 4, 7, 8, 9], [3, 1, 4, 1, 5, 2]
WIDTH = 1.5 / 2 / np.sqrt(2 ** (1 / 2.5) - 1)
LOGNORMAL = stats.lognorm(0.3, scale=4 * np.exp(0.09))
STUDENT = stats.t(4, 4, WIDTH / 2)
#: The text of a model, its values, and the curve.
SHAPES = [
    ("line(origin=2)", [3, 4], 3 * (X - 2) + 4),
    ("sinusoid(origin=1)", [3, 0.7, 0.4], 3 * np.sin(2 * np.pi * 0.7 * (X - 1) + 0.4)),
    ("hill()", [5, 1, 3, 2], 1 + 4 * X**2 / (9 + X**2)),
    ("hill()", [5, 1, 3, -2], 1 + 4 * 9 / (9 + X**2)),
    ("michaelis_menten()", [5, 2], 5 * X / (2 + X)),
    ("step()", [3, 4, 0.5], 3 * stats.norm.cdf(X, 4, 0.5)),
    ("step()", [3, 4, -0.5], 3 * stats.norm.sf(X, 4, 0.5)),
    ("step('logistic')", [3, 4, 0.5], 3 * stats.logistic.cdf(X, 4, 0.5)),
    ("step(arctan)", [3, 4, 0.5], 3 * stats.cauchy.cdf(X, 4, 0.5)),
    ("step(linear)", [3, 4.01, 2], 3 * stats.uniform.cdf(X, 3.01, 2)),
    ("rectangle()", [3, 2, 0.2, 7, 0.5], 3 * (stats.norm.cdf(X, 2, 0.2) - stats.norm.cdf(X, 7, 0.5))),
    ("modified_gaussian()", [3, 4, 0.5, 0.8], 1.5 * ROOT * stats.exponnorm.pdf(X, 2.5, 4, 0.5)),
    ("stretched_exponential()", [3, 0.5, 0.7], 3 * stats.weibull_min.sf(X, 0.7, scale=2)),
    ("skewed_gaussian()", [3, 4, 1.5, -3], 4.5 * ROOT * stats.skewnorm.pdf(X, -3, 4, 1.5)),
    ("moffat()", [3, 4, WIDTH, 2.5], 3 * STUDENT.pdf(X) / STUDENT.pdf(4)),
    ("pearson7()", [3, 4, 1.5, 2.5], 3 * STUDENT.pdf(X) / STUDENT.pdf(4)),
    ("lognormal()", [3, 4, 0.3], 3 * LOGNORMAL.pdf(X) / LOGNORMAL.pdf(4)),
    ("fano()", [5, 4, 0.5, 2], abs(1 + (2 - 1j) / (2 * (X - 4) + 1j)) ** 2),
    ("chebyshev(3)", [1, 2, 3, 4], np.polynomial.Chebyshev([1, 2, 3, 4])(X)),
    ("chebyshev(5, (-2, 10))", HEIGHTS, np.polynomial.Chebyshev(HEIGHTS, (-2, 10))(X)),
    *((f"spline({KNOTS[:n]})", HEIGHTS[:n], interpolate.CubicSpline(KNOTS[:n], HEIGHTS[:n])(X)) for n in range(2, 7)),
]
PEAKS = {
    "gaussian": [3, 4, 0.5],
    "lorentzian": [3, 4, 0.5],
    "voigt": [3, 4, 0.5, 0.3],
    "pseudo_voigt": [3, 4, 1.5, 0.3],
    "moffat": [3, 4, 1, 2.5],
    "pearson7": [-3, 4, 1, 1.5],
    "lognormal": [3, 4, 0.3],
    "skewed_gaussian": [3, 4, 1, 3],
    "modified_gaussian": [3, 4, 0.5, 0.8],
    "rectangle": [3, 2, 0.2, 7, 0.5],
    "fano": [5, 4, 0.5, 2],
}


def noisy(curve):
    return np.random.default_rng(0).normal(curve, 0.01)


@pytest.mark.parametrize(("text", "values", "curve"), SHAPES, ids=[each[0] for each in SHAPES])
def test_a_model_has_its_textbook_shape_finds_it_and_survives_saving(text, values, curve, tmp_path):
    model = pickle.loads(pickle.dumps(lw.Model(text)))
    np.testing.assert_allclose(model(X, *values), curve, rtol=1e-10, atol=1e-12)
    fit = lw.fit(model, X, noisy(curve))
    assert (abs(fit.values - values) < 4 * fit.stderr).all()
    _, covariance = optimize.curve_fit(model, X, noisy(curve), fit.values)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert loaded.predict(2.2).value == fit.predict(2.2).value
    assert all(loaded.derive(name).stderr == fit.derive(name).stderr > 0 for name in model.quantities)


@pytest.mark.parametrize(("name", "values"), PEAKS.items())
def test_the_area_of_a_peak_is_its_integral_as_a_quantity_and_as_a_parameter(name, values):
    make = getattr(lw.models, name)
    model, by_area = make(), make(area=True)
    far = values[0] / (1 + values[3] ** 2) if name == "fano" else 0
    integral = integrate.quad(lambda u: model(4 + np.array([u, -u]), *values).sum() - 2 * far, 0, np.inf)[0]
    np.testing.assert_allclose(by_area(X, integral, *values[1:]), model(X, *values), rtol=1e-6)
    y = noisy(model(X, *values)) + 1
    one, other = (lw.fit(each + lw.models.constant(), X, y) for each in (model, by_area))
    assert other.names == ("area", *one.names[1:])
    for quantity in (*one.names, *model.quantities):
        first, second = one.derive(quantity), other.derive(quantity)
        assert second.value == pytest.approx(first.value, abs=1e-3 * first.stderr)
        assert second.stderr == pytest.approx(first.stderr, rel=1e-3)


def test_a_spot_takes_its_volume():
    x = np.meshgrid(np.arange(15.0), np.arange(15.0))
    image = 70 * stats.norm.pdf(x[0], 6, 1.5) * stats.norm.pdf(x[1], 8, 1.5)
    fit = lw.fit(lw.models.gaussian_2d("circular", area=True), tuple(x), image)
    assert fit["volume"].value == pytest.approx(70)


def test_peaks_by_area_come_out_in_order_and_keep_a_fixed_area():
    y = noisy(5 * stats.norm.pdf(X, 3, 0.4) + 2 * stats.norm.pdf(X, 6, 0.3))
    model = "gaussian(area=True) + gaussian(area=True)"
    np.testing.assert_allclose(lw.fit(model, X, y).values, [5, 3, 0.4, 2, 6, 0.3], rtol=0.01)
    fit = lw.fit(model, X, y, fixed={"gaussian1_area": 2})
    np.testing.assert_allclose(fit.values, [2, 6, 0.3, 5, 3, 0.4], rtol=0.01)


@pytest.mark.parametrize(
    ("text", "values", "quantity", "expected"),
    [
        ("moffat()", [3, 4, WIDTH, 2.5], "fwhm", 1.5),
        ("lognormal()", [3, 4, 0.3], "median", LOGNORMAL.median()),
        ("lognormal()", [3, 4, 0.3], "fwhm", 4 * np.ptp(np.exp(np.array([-0.3, 0.3]) * np.sqrt(np.log(4))))),
        ("skewed_gaussian()", [3, 4, 1.5, -3], "mean", stats.skewnorm.mean(-3, 4, 1.5)),
        ("modified_gaussian()", [3, 4, 0.5, 0.8], "mean", stats.exponnorm.mean(2.5, 4, 0.5)),
        ("stretched_exponential()", [3, 0.5, 0.7], "mean_lifetime", stats.weibull_min.mean(0.7, scale=2)),
        ("stretched_exponential()", [3, 0.5, 0.7], "half_life", stats.weibull_min.median(0.7, scale=2)),
    ],
)
def test_quantities_are_those_of_the_distributions(text, values, quantity, expected):
    assert lw.fit(text, X, lw.Model(text)(X, *values)).derive(quantity).value == pytest.approx(expected)


def test_a_modified_gaussian_holds_from_no_tail_to_a_long_one():
    model = lw.models.modified_gaussian(area=True)
    np.testing.assert_allclose(model(X, 1, 4, 0.5, 1e12), stats.norm.pdf(X, 4, 0.5), rtol=1e-9)
    np.testing.assert_allclose(model(X[100:], 1, 4, 1e-9, 2), stats.expon.pdf(X[100:], 4, 0.5), rtol=1e-9)


@pytest.mark.parametrize("fixed", [{"top": 100}, {"bottom": 0}, {"top": 100, "bottom": 0}, {"exponent": -1}])
def test_a_dose_response_keeps_what_is_fixed(fixed):
    dose = np.geomspace(1e-9, 1e-4, 12)
    fit = lw.fit(lw.models.hill(), dose, 100 / (1 + dose / 3e-7), fixed=fixed)
    np.testing.assert_allclose(fit.values / [1, 1, 3e-7, 1], [100, 0, 1, -1], atol=1e-5)


def test_a_baseline_keeps_the_amplitude_of_a_product():
    assert (lw.models.gaussian() * lw.models.line()).names == ("center", "sigma", "slope", "intercept")


@pytest.mark.parametrize(
    ("text", "x", "message"),
    [
        ("hill()", X - 1, "logarithms of doses"),
        ("stretched_exponential()", X - 1, "Set origin"),
        ("lognormal()", -X, "unless x is positive"),
        ("step('tanh')", X, "form"),
        ("gaussian(area=3)", X, "True or False"),
        ("spline(5)", X, "linspace"),
        ("spline([1, 3, 2])", X, r"knots\[2\] is 2"),
        ("chebyshev(2, (1, 1))", X, "domain must be a pair"),
    ],
)
def test_a_faulty_model_is_explained(text, x, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(text, x, X)


def test_everyday_names_are_still_parameters_in_formulas():
    assert lw.fit("line*x + step", X, 2 * X + 1).names == ("line", "step")
    with pytest.warns(lw.FitWarning, match=r"write step\(\)"):
        assert lw.Model("lorentzian() + step").names[-1] == "step"


@pytest.mark.parametrize("text", ["moffat+line", "moffat(area=True) + spline([0, 10])"])
def test_the_command_line_takes_them(text, tmp_path, capsys):
    y = noisy(3 * STUDENT.pdf(X) / STUDENT.pdf(4) + X)
    np.savetxt(path := tmp_path / "simulated.csv", np.c_[X, y], delimiter=",", header="t,y", comments="")
    assert main(["fit", str(path), "--model", text, "--x", "t", "--y", "y", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["beta"]["value"] == pytest.approx(2.5, abs=0.2)

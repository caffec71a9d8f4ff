import copy
import pickle

import numpy as np
import pytest
from scipy import constants, integrate, optimize, stats
from scipy.special import expit, voigt_profile

import leastwise as lw
from leastwise import models

X = np.linspace(0.5, 10, 96)
PEAKS = [
    (models.gaussian, [3, 4, 0.7]),
    (models.lorentzian, [-3, 4, 0.7]),
    (models.voigt, [3, 4, 0.7, 0.3]),
    (models.pseudo_voigt, [3, 4, 1.5, 0.3]),
]
WINGS = np.r_[0, np.geomspace(1e-3, 1e8, 2000)]


def noisy(curve, size=0.02, seed=0):
    return curve + size * np.random.default_rng(seed).standard_normal(np.shape(curve))


def mixture(x):
    return 0.3 * stats.cauchy.pdf(x, 4, 0.75) + 0.7 * stats.norm.pdf(x, 4, 1.5 / np.sqrt(8 * np.log(2)))


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (models.gaussian(), [3, 4, 0.7], 3 * stats.norm.pdf(X, 4, 0.7) / stats.norm.pdf(0, 0, 0.7)),
        (models.lorentzian(), [3, 4, 0.7], 3 * stats.cauchy.pdf(X, 4, 0.7) / stats.cauchy.pdf(0, 0, 0.7)),
        (models.pseudo_voigt(), [3, 4, 1.5, 0.3], 3 * mixture(X) / mixture(4)),
        (models.exponential(origin=2), [3, 0.5], 3 * np.exp(-0.5 * (X - 2))),
        (models.exponential(2), [3, 0.5, 1, 2], 3 * np.exp(-0.5 * X) + np.exp(-2 * X)),
        (models.power_law(), [3, -1.5], 3 / X**1.5),
        (models.logistic(), [3, 4, -2], 3 * expit(-2 * (X - 4))),
        (
            models.damped_sinusoid(origin=1),
            [3, 0.2, 0.7, 1],
            3 * np.exp(-0.2 * (X - 1) + 1j * (1.4 * np.pi * (X - 1) + 1)).imag,
        ),
        (models.arrhenius(), [3, 50], 3 * np.exp(-50 / constants.R / X)),
        (models.arrhenius("kJ/mol"), [3, 0.05], 3 * np.exp(-50 / constants.R / X)),
        (models.arrhenius("kcal/mol"), [3, 0.01], 3 * np.exp(-10 * constants.calorie / constants.R / X)),
        (models.arrhenius("eV"), [3, 1e-3], 3 * np.exp(-1e-3 * constants.e / constants.k / X)),
        (models.arrhenius("K"), [3, 5], 3 * np.exp(-5 / X)),
        (models.constant(), [3], np.full(96, 3.0)),
    ],
)
def test_a_model_is_compiled_and_has_its_textbook_values(model, values, expected):
    assert model.compiled
    # Older releases of scipy give the gas constant to ten digits.
    np.testing.assert_allclose(model(X, *values), expected, rtol=1e-9 if "arrh" in model.description else 1e-11)


def test_a_rotated_spot_is_a_bivariate_normal_density():
    points = np.random.default_rng(0).normal(size=(50, 2))
    turn = np.array([[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]])
    density = stats.multivariate_normal([0.1, 0.2], turn @ np.diag([1.5**2, 0.5**2]) @ turn.T).pdf
    found = models.gaussian_2d("rotated")(tuple(points.T), 3, 0.1, 0.2, 1.5, 0.5, 0.4)
    np.testing.assert_allclose(found, 3 * density(points) / density([0.1, 0.2]), rtol=1e-12)


@pytest.mark.parametrize("gamma", [0, 1e-8, 1e-4, 1e-2, 1, 1e2, 1e4, 1e6])
def test_the_voigt_profile_is_within_1e_14_of_its_height_and_exact_in_the_far_wings(gamma):
    expected = voigt_profile(WINGS * (1 + gamma), 1, gamma) / voigt_profile(0, 1, gamma)
    found = models.voigt()(WINGS * (1 + gamma), 1, 0, 1, gamma)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)
    if gamma:
        np.testing.assert_allclose(found, expected, rtol=2e-13 / min(gamma, 1))


@pytest.mark.parametrize("sigma", [0, 1e-9, 4.9e-7, 5.1e-7])
def test_a_voigt_profile_with_no_gaussian_width_is_a_lorentzian(sigma):
    np.testing.assert_allclose(models.voigt()(WINGS, 1, 0, sigma, 1), 1 / (1 + WINGS**2), rtol=5e-12)


def test_the_voigt_width_and_area_hold_for_every_shape():
    formulas = {name: lw.Model(text, []) for name, text in models.voigt().quantities.items()}
    for angle in np.linspace(0, np.pi / 2, 41):
        sigma, gamma = np.cos(angle), np.sin(angle)
        top = voigt_profile(0, sigma, gamma)
        half = optimize.brentq(lambda x, *w: voigt_profile(x, *w) / voigt_profile(0, *w) - 0.5, 0, 9, (sigma, gamma))
        assert formulas["fwhm"](None, sigma=sigma, gamma=gamma)[0] == pytest.approx(2 * half, rel=3e-8)
        assert formulas["area"](None, height=2, sigma=sigma, gamma=gamma)[0] == pytest.approx(2 / top, rel=1e-12)


def test_a_voigt_fit_has_the_errors_that_scipy_finds():
    def peer(x, area, center, sigma, gamma):
        return area * voigt_profile(x - center, sigma, gamma)

    y = noisy(peer(X, 5, 4, 0.7, 0.3))
    values, covariance = optimize.curve_fit(peer, X, y, [5, 4, 0.7, 0.3])
    found = lw.fit(models.voigt(), X, y).derive(["area", "center", "sigma", "gamma"])
    np.testing.assert_allclose(found.value, values, rtol=1e-6)
    np.testing.assert_allclose(found.stderr, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.parametrize("widths", [(0.5, 0), (0, 0.5)])
def test_voigt_fits_to_a_pure_shape_converge_with_no_negative_width(widths):
    fits = lw.fit_many(models.voigt(), X, noisy(np.tile(voigt_profile(X - 5, *widths), (200, 1))), tolerance=1e-8)
    assert fits.converged.all()
    assert (fits.values[:, 2:] >= 0).all()
    at_zero = (fits.values[:, 2:] == 0).any(axis=1)
    assert 0.3 < at_zero.mean() < 0.7
    # The error of gamma does not jump where a width meets its bound.
    assert np.median(fits["gamma"].stderr[at_zero]) == pytest.approx(np.median(fits["gamma"].stderr), rel=0.1)


@pytest.mark.parametrize(("make", "values"), PEAKS)
def test_a_peak_reports_the_width_and_area_of_its_curve(make, values):
    model = make()
    fit = lw.fit(model, X, noisy(model(X, *values)))
    height, center = fit.values[:2]
    half = optimize.brentq(lambda x: model(center + x, *fit.values) - height / 2, 0, 5)
    area = 2 * integrate.quad(lambda x: model(center + x, *fit.values), 0, np.inf)[0]
    assert fit.derive("fwhm").value == pytest.approx(2 * half, rel=3e-8)
    assert fit.derive("area").value == pytest.approx(area, rel=1e-8)
    assert "area" in str(fit)


@pytest.mark.parametrize(("make", "values"), PEAKS)
def test_the_errors_of_width_and_area_match_their_scatter(make, values):
    model = make()
    fits = lw.fit_many(model, X, noisy(np.tile(model(X, *values), (600, 1))), sigma=0.02, absolute=True)
    for name, text in model.quantities.items():
        formula = lw.Model(text, [])
        spread = [formula(None, **{k: row[model.names.index(k)] for k in formula.names})[0] for row in fits.values]
        assert fits.at(0).derive(name).stderr == pytest.approx(np.std(spread), rel=0.1)


@pytest.mark.parametrize("shape", ["aligned", "circular", "rotated"])
def test_the_volume_of_a_spot_is_the_sum_of_its_pixels(shape):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(40), np.arange(36)))
    fit = lw.fit(models.gaussian_2d(shape), (x, y), noisy(np.exp(-((x - 20) ** 2) / 12 - (y - 17) ** 2 / 8)))
    assert fit.derive("volume").value == pytest.approx(fit.predict().value.sum(), rel=1e-8)


def test_an_exponential_halves_in_its_half_life():
    fit = lw.fit(models.exponential(), X, noisy(3 * np.exp(-X / 2)))
    left = fit.predict([fit.derive("half_life").value, fit.derive("lifetime").value]).value
    np.testing.assert_allclose(left / fit["amplitude"].value, [0.5, 1 / np.e])


def test_a_sharp_logistic_step_does_not_overflow():
    x = np.r_[-1e4, np.linspace(-5, 5, 40), 1e4]
    fit = lw.fit(models.logistic(), x, 2 * expit(3 * x), start=[1, 0.2, 2])
    np.testing.assert_allclose(fit.values, [2, 0, 3], atol=1e-9)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_models_can_be_copied_and_pickled_after_use(duplicate):
    y = noisy(3 * np.exp(-((X - 4) ** 2)) + np.exp(-X / 3))
    for model in (models.voigt(prefix="a_"), models.exponential(origin=1) + models.gaussian() + (lambda x, c: c)):
        fit = lw.fit(model, X, y)
        np.testing.assert_array_equal(lw.fit(duplicate(model), X, y).values, fit.values)
        assert duplicate(model).quantities == model.quantities


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.exponential(0), "terms is 0"),
        (lambda: models.exponential(origin=np.nan), "origin is nan"),
        (lambda: models.gaussian(prefix="1 a"), "prefix must be the beginning of a name"),
        (lambda: models.constant(prefix="a+"), "prefix must be the beginning of a name"),
        (lambda: models.gaussian(variable=3), "variable must be names"),
        (lambda: models.arrhenius("ev"), "Did you mean 'eV'"),
        (lambda: models.gaussian_2d("round"), "shape='round' is not known"),
        (lambda: models.gaussian_2d(variables=["x"]), "two columns"),
        (lambda: lw.fit(models.gaussian_2d(), X, X), r"needs two variables, as x = \(x, y\), but x holds 1"),
        (lambda: lw.fit(models.gaussian(), {"t": X}, X), "no column 'x'"),
        (lambda: lw.fit(models.gaussian(), X, X, start={"sigma": -1}), "outside its bounds"),
        (lambda: lw.fit(models.voigt(), [1, 2], [1, 2]), "fewer than the 4 free parameters"),
        (lambda: lw.fit(models.power_law(), X - 1, X), "not negative, but x holds -0.5"),
        (lambda: lw.fit(models.arrhenius(), X - 1, X), "kelvin"),
        (lambda: lw.fit(models.exponential(), X + 1.7e9, np.exp(-X)), "such as origin=1700000000.5"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(lw.InputError, match=message):
        call()

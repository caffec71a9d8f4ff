"""The special functions, templates and splines: their values, their derivatives, and fits that use them."""

import itertools
import json
import pickle

import numpy as np
import pytest
from scipy import interpolate, optimize, special

import leastwise as lw
from expressions.special import CASES, core_table, largest_errors
from leastwise._expression.numeric import operate

X = np.linspace(0.2, 9, 70)
GRID = np.cumsum(np.random.default_rng(2).uniform(0.05, 0.3, 40))
TEMPLATE = np.exp(-((GRID - 3.5) ** 2)) + 0.05 * GRID
SIZES = [0, 1e-300, 1e-17, 0.5, 1, 2, 3, 7.9, 8, 27, 170.5, 171.5, 700, 1e200, np.inf]
EDGES = np.array([*SIZES, *(-float(size) for size in SIZES), np.nan])


@pytest.mark.parametrize("name", CASES)
def test_a_value_and_its_derivatives_are_within_their_stated_errors_of_mpmath(name, vector_level):
    in_value, in_slopes = largest_errors(name, 6)
    assert in_value <= CASES[name].allowed
    assert in_slopes <= CASES[name].allowed_in_slopes


@pytest.mark.parametrize("name", ["erfcx", "gamma", "gammaln", "j0", "j1", "i0", "i1", "i0e", "i1e"])
def test_zeros_poles_infinities_and_nan_are_treated_as_scipy_treats_them(name, vector_level):
    # scipy's phase is all rounding error there, and its I₀ and I₁ of infinity are NaN like ours.
    x = EDGES[abs(EDGES) != 1e200] if name[0] == "j" else EDGES
    np.testing.assert_allclose(operate(name, x), getattr(special, name)(x), rtol=1e-12, atol=1e-305)


def test_the_voigt_profile_follows_scipy_at_widths_of_zero_or_less(vector_level):
    widths = [0, 1e-9, 0.3, 2, -0.3, -2]
    x, sigma, gamma = np.array(list(itertools.product([0, 0.7, -5, 30, np.inf, np.nan], widths, widths))).T
    expected = special.voigt_profile(x, sigma, gamma)
    usable = ~np.isinf(expected) & ((abs(sigma) != 1e-9) | (gamma >= 0))
    np.testing.assert_allclose(operate("voigt_profile", x, sigma, gamma)[usable], expected[usable], rtol=1e-12)
    assert operate("voigt_profile", 0.0, 0.0, 0.0) == np.inf


def test_a_voigt_profile_with_no_gaussian_width_has_the_slopes_of_a_lorentzian():
    np.testing.assert_allclose(core_table("voigt_profile", [1, 0, 2]) * np.pi, [-4 / 25, 0, -3 / 25, 2 / 5], rtol=1e-14)


@pytest.mark.parametrize("branch", [-2, -1, 0, 1])
def test_lambertw_stays_on_its_branch_over_the_whole_plane(branch, vector_level):
    parts = np.r_[np.linspace(-3, 3, 241), 1e-9, -1e-9, 50, -50, 1e30, -1e30]
    x, y = np.meshgrid(parts, parts)
    found = operate("lambertw_real", x, y, branch) + 1j * operate("lambertw_imag", x, y, branch)
    np.testing.assert_allclose(found, special.lambertw(x + 1j * y, branch, 1e-14), rtol=1e-12)


def test_a_value_does_not_depend_on_its_neighbours(vector_level):
    model = lw.Model("voigt_profile(x, 1, 0.1) + erfcx(x) + gamma(x) + gammaln(x) + j0(x) + i1(x) + lambertw(x)")
    x = np.array([1.25, np.nan, 1e300, -1.5, 20.5, 5e-324, np.inf, 1.25, -0.2])
    np.testing.assert_array_equal(model(x), [model(x[k : k + 1])[0] for k in range(len(x))])


def test_functions_of_one_family_may_be_nested_and_shared():
    def function(x, a):
        return special.j0(special.j1(a * x)) + special.j1(special.j0(special.j0(a * x))) + special.j0(a) * special.j1(x)

    np.testing.assert_allclose(lw.Model(function)(X, 1.3), function(X, 1.3), rtol=1e-13)


def shifted(template):
    return lambda x, a, b, c: a * template((x - b) / c)


KNOTS = interpolate.splrep(GRID, TEMPLATE)
TEMPLATES = {
    "interp": lambda u: np.interp(u, GRID, TEMPLATE),
    "interp, filled": lambda u: np.interp(u, GRID, fp=TEMPLATE, left=TEMPLATE[0], right=TEMPLATE[-1]),
    "interp, periodic": lambda u: np.interp(u, GRID, TEMPLATE, period=8),
    "CubicSpline": interpolate.CubicSpline(GRID, TEMPLATE),
    "periodic": interpolate.CubicSpline(GRID, np.r_[TEMPLATE[:-1], TEMPLATE[0]], bc_type="periodic"),
    "made inside": lambda u: interpolate.CubicSpline(GRID, TEMPLATE).derivative()(u),
    "derivative": lambda u: interpolate.make_interp_spline(GRID, TEMPLATE, k=5)(u, nu=1),
    "Pchip": interpolate.PchipInterpolator(GRID, TEMPLATE),
    "BPoly": interpolate.BPoly.from_power_basis(interpolate.CubicSpline(GRID, TEMPLATE)),
    "BSpline": interpolate.make_interp_spline(GRID, TEMPLATE, k=2),
    "UnivariateSpline": interpolate.UnivariateSpline(GRID, TEMPLATE, s=1e-4, ext="const"),
    "splev": lambda u: interpolate.splev(u, KNOTS),
    "interp1d": interpolate.interp1d(GRID, TEMPLATE, fill_value="extrapolate"),
    "interp1d, cubic": interpolate.interp1d(
        GRID, TEMPLATE, "cubic", bounds_error=False, fill_value=(TEMPLATE[0], TEMPLATE[-1])
    ),
}
MODELS = {
    "voigt_profile": lambda x, a, b, c: a * special.voigt_profile(x - 4, b, c),
    "wofz": lambda x, a, b, c: a * special.wofz((x - 4 + 1j * b) / c).real,
    "wofz of a real number": lambda x, a, b, c: a * np.imag(special.wofz((x - 4) / c)) + b,
    "complex erfcx": lambda x, a, b, c: a * abs(special.erfcx(b + 1j * c * (x - 4))),
    "lambertw": lambda x, a, b, c: a * special.lambertw(b * np.exp(c * (4 - x)), tol=1e-14).real,
    "lambertw, lower branch": lambda x, a, b, c: a * np.real(special.lambertw(-b * np.exp(-c * x - 1), k=-1)),
    "erfcx": lambda x, a, b, c: a * special.erfcx(c * x - 1) + b,
    "gamma": lambda x, a, b, c: a * x ** (c + 1) * np.exp(-x / b) / special.gamma(c + 2),
    "gammaln and xlogy": lambda x, a, b, c: a * np.exp(special.xlogy(x, 4 * c) - 9 * b - special.gammaln(x + b)),
    "j0 and j1": lambda x, a, b, c: a * special.j0(c * x) + special.j1(b * x),
    "i0 and i1": lambda x, a, b, c: a * special.i1(c * x) / np.i0(c * x) + special.i0(b * x),
    **{name: shifted(template) for name, template in TEMPLATES.items()},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_compiles_fits_as_in_scipy_and_is_saved(name, tmp_path):
    function, start = MODELS[name], [2.1, 0.42, 1.08]
    y = function(X, 2, 0.4, 1.1) + np.random.default_rng(1).normal(0, 0.002, len(X))
    fit = lw.fit(function, X, y, start=start)
    values, covariance = optimize.curve_fit(function, X, y, start, xtol=1e-13, ftol=1e-13)
    assert fit.model.compiled, fit.notes
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-4)
    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    for copy in (lw.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(copy.predict(X + 0.03).value, function(X + 0.03, *fit.values), atol=1e-11)


@pytest.mark.parametrize(
    "template",
    [
        lambda u: np.interp(u, GRID, TEMPLATE, -1, 7),
        lambda u: np.interp(u, [0, 2, 2, 5], [0, 1, 3, 4]),
        lambda u: interpolate.splev(u, KNOTS, ext=1),
        interpolate.Akima1DInterpolator(GRID, TEMPLATE),
        interpolate.interp1d(GRID, TEMPLATE, bounds_error=False),
    ],
)
def test_a_template_has_its_own_values_beyond_its_ends_and_at_its_steps(template):
    model, x = lw.Model(shifted(template)), np.r_[-3:12:61j, GRID]
    np.testing.assert_allclose(model(x, 1, 0, 1), template(x), atol=1e-13)
    assert model.compiled


def test_two_templates_in_a_sum_and_in_a_batch_keep_their_own_tables():
    def first(x, a, b):
        return a * np.interp(x - b, GRID, TEMPLATE)

    def second(x, c):
        return np.interp(c * x, [0, 4, 20], [0, 1, 0])

    shifts = np.linspace(0.3, 0.5, 20)
    y = np.array([first(X, 2, shift) + second(X, 1.1) + 0.5 for shift in shifts])
    model = lw.Model(first) + lw.Model(second) + lw.models.constant()
    fits = lw.fit_many(model, X, y, start={"a": 2, "b": 0.4, "c": 1.05})
    np.testing.assert_allclose(fits["b"].value, shifts, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "note"),
    [
        (lambda x, a, b: max(a, 0) * x + b, r"np.maximum(a, b)"),
        (lambda x, a, b: (a if a > 0 else 0) * x + b, r"np.where(condition, a, b)"),
    ],
)
def test_the_note_on_a_callback_gives_the_spelling_that_compiles(function, note):
    fit = lw.fit(function, X, 2 * X + 1, start=[1, 0.5])
    np.testing.assert_allclose(fit.values, [2, 1])
    assert note in " ".join(fit.notes)


def test_a_formula_may_use_gamma_as_a_function_and_as_a_parameter():
    fit = lw.fit("a*voigt_profile(x - 4, 1, gamma)/gamma(3)", X, special.voigt_profile(X - 4, 1, 0.5))
    np.testing.assert_allclose(fit.values, [2, 0.5])


def test_a_complex_line_shape_is_fitted_from_a_formula():
    fit = lw.fit("a*wofz(x - c + 1j*g)", X, 2 * special.wofz(X - 4 + 0.5j), start=[1, 3.8, 0.4])
    np.testing.assert_allclose(fit.values, [2, 4, 0.5])


def test_lambertw_in_a_formula_is_real_and_undefined_below_its_branch_point():
    np.testing.assert_allclose(lw.Model("lambertw(x)")([-1, 0, np.e]), [np.nan, 0, 1], rtol=1e-15)
    np.testing.assert_allclose(lw.Model("imag(lambertw(x + 0j))")([-np.pi / 2]), np.pi / 2, rtol=1e-15)

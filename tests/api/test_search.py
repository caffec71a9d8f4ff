"""Fits with no start. The data are simulated, and the right answer is the fit from the true values."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import blind
import leastwise as lw

X = np.linspace(500, 600, 120)
PEAK = "h*exp(-0.5*((x - c)/w)**2) + b"
TRUTH = {"h": 60.0, "c": 563.0, "w": 4.0, "b": 10.0}


def peak(x, h, c, w, b):
    return h * np.exp(-0.5 * ((x - c) / w) ** 2) + b


def noisy(curve, sigma=1.0, seed=0, rows=()):
    return np.random.default_rng(seed).normal(curve, sigma, (*rows, len(curve)))


Y = noisy(peak(X, **TRUTH))


def assert_same_minimum(fit, reference):
    assert fit.converged
    assert (abs(fit.values - reference.values) <= 0.01 * reference.stderr).all(), (fit.values, reference.values)


@pytest.mark.filterwarnings("ignore::leastwise.FitWarning")
@pytest.mark.parametrize("form", ["formula", "function"])
def test_every_family_is_found_in_any_units(form):
    problems = list(blind.problems(each=2, seed=77))
    assert [each.name for each in problems if lw.fit(getattr(each, form), each.x, each.y).chi2 > each.best] == []


def test_a_change_of_units_changes_only_the_units_of_the_result():
    fit, scaled = lw.fit(peak, X, Y), lw.fit(peak, X * 1e-9, Y * 1e7)
    np.testing.assert_allclose(scaled.values, fit.values * [1e7, 1e-9, 1e-9, 1e7], rtol=1e-7)
    np.testing.assert_allclose(fit.values, curve_fit(peak, X, Y, list(TRUTH.values()))[0], rtol=1e-5)


def test_rows_in_any_order_give_the_same_fit():
    order = np.random.default_rng(1).permutation(len(X))
    assert_same_minimum(lw.fit(peak, X[order], Y[order]), lw.fit(peak, X, Y, start=TRUTH))


def test_a_default_start_that_reaches_the_best_minimum_keeps_its_bits():
    t = np.linspace(-4, 6, 60)
    y = noisy(peak(t, 50, 1.5, 0.8, 3))
    searched, plain = lw.fit(peak, t, y), lw.fit(peak, t, y, search=False)
    assert (searched.values.tolist(), searched.iterations) == (plain.values.tolist(), plain.iterations)
    assert "by a search" in searched.report()
    assert "search" not in plain.report()
    many, plain = (lw.fit_many(peak, t, [y, y[::-1]], search=search) for search in ("auto", False))
    np.testing.assert_array_equal(many.values, plain.values)


def test_a_given_start_is_left_only_when_the_search_is_asked_for():
    t = np.linspace(0, 20, 100)
    y, start = noisy(5 + np.sin(3 * t), 0.05), {"w": 1.0}
    with pytest.warns(lw.FitWarning, match="worse than a constant.*search=True"):
        stuck = lw.fit("5 + sin(w*x)", t, y, start=start)
    assert stuck.minima == (stuck,)
    assert lw.fit("5 + sin(w*x)", t, y, start=start, search=True)["w"].value == pytest.approx(3, abs=0.01)


def test_a_false_minimum_that_leaves_the_signal_in_the_residuals_suggests_the_search():
    t = np.linspace(0, 10, 40)
    y = np.random.default_rng(0).normal(np.sin(3 * t), 0.05)
    assert "search=True" in " ".join(lw.fit("a*sin(w*x)", t, y, start={"w": 0.5}).notes)
    assert lw.fit("a*sin(w*x)", t, y, start={"w": 0.5}, search=True)["w"].value == pytest.approx(3, abs=0.01)


def test_a_fit_that_does_not_converge_suggests_the_search():
    with pytest.warns(lw.FitWarning, match="did not converge.*search=True"):
        lw.fit(peak, X, Y, start=TRUTH | {"c": 560.0}, max_iterations=1)


@pytest.mark.parametrize("value", ["yes", 1, None])
def test_any_other_value_of_search_is_refused(value):
    with pytest.raises(lw.InputError, match='search must be "auto", True or False'):
        lw.fit(peak, X, Y, search=value)


def test_curve_fit_does_not_search():
    t = np.linspace(0, 20, 100)
    y = noisy(np.sin(3 * t), 0.05)
    (found,), _ = lw.curve_fit(lambda t, w: np.sin(w * t), t, y)
    assert abs(found - 1) < 0.5


TWINS = noisy(peak(X, 50, 525, 3, 0) + peak(X, 50, 575, 3, 10), 0.5)


def test_a_minimum_that_is_as_good_is_listed_and_warned_of(tmp_path):
    with pytest.warns(lw.FitWarning, match=r"Another minimum is statistically as good.*minima\[1\]"):
        fit = lw.fit(peak, X, TWINS)
    assert fit.minima[0] is fit
    assert sorted(round(each["c"].value) for each in fit.minima[:2]) == [525, 575]
    assert [each.chi2 for each in fit.minima] == sorted(each.chi2 for each in fit.minima)
    fit.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert [each.report("json") for each in loaded.minima] == [each.report("json") for each in fit.minima]


def test_the_search_keeps_to_bounds_and_fixed_values():
    fit = lw.fit(peak, X, TWINS, bounds={"c": (550, None)}, fixed={"w": 3})
    assert (round(fit["c"].value), fit["w"].value) == (575, 3)
    assert all(each["c"].value >= 550 for each in fit.minima)


def test_symmetries_are_one_minimum_in_the_form_that_a_person_would_write():
    y = noisy(peak(X, 20, 530, 3, 0) + peak(X, 70, 570, 5, 0))
    fit = lw.fit("a*exp(-0.5*((x - c)/w)**2) + b*exp(-0.5*((x - d)/v)**2)", X * 1e-6, y)
    np.testing.assert_allclose(fit.values, [20, 530e-6, 3e-6, 70, 570e-6, 5e-6], rtol=0.05)
    assert all(other.chi2 > 2 * fit.chi2 for other in fit.minima[1:])


@pytest.mark.parametrize("frequency", [0.03, 1.1, 2.9])
def test_a_wave_has_its_lowest_alias_a_positive_amplitude_and_a_small_phase(frequency):
    t = np.arange(400) * 1e3
    fit = lw.fit("a*sin(w*x + p)", t, noisy(2 * np.sin(frequency * 1e-3 * t - 2), 0.1))
    np.testing.assert_allclose(fit.values, [2, frequency * 1e-3, -2], rtol=0.02)


def test_a_tie_holds_in_the_search():
    y = noisy(peak(X, 20, 530, 3, 0) + peak(X, 70, 547, 3, 0))
    formula, tied = "a*exp(-0.5*((x - c)/w)**2) + b*exp(-0.5*((x - d)/v)**2)", {"d": "c + 17", "v": "w"}
    assert_same_minimum(lw.fit(formula, X, y, tied=tied), lw.fit(formula, X, y, tied=tied, start={"c": 530, "w": 3}))


OUTLIERS = Y + 400 * np.isin(np.arange(len(X)), [7, 30, 101])
NOISES = {
    "sigma": (Y, {"sigma": np.linspace(0.5, 2, len(X))}),
    "covariance": (Y, {"cov": 0.3 ** abs(np.subtract.outer(X, X))}),
    "errors in x": (Y, {"sigma": 1, "sigma_x": 0.05}),
    "loss": (OUTLIERS, {"loss": "cauchy"}),
    "priors": (Y, {"priors": {"w": (4, 0.5)}}),
    "series": (Y + np.arange(len(X)) % 4, {"noise": lw.Series(np.arange(len(X)) % 4)}),
    "budget": (Y, {"noise": lw.Budget(lw.Independent(1.0), lw.Common(0.5))}),
    "counts": (np.random.default_rng(0).poisson(peak(X, **TRUTH)), {"noise": "poisson"}),
    "sigma from the curve": (Y, {"sigma": lambda curve: np.hypot(0.01 * curve, 1)}),
    "missing": (np.where(np.arange(len(X)) % 9, Y, np.nan), {"missing": "drop"}),
}


@pytest.mark.parametrize("kind", NOISES)
def test_the_search_serves_each_noise_model_alone_and_in_a_batch(kind):
    y, options = NOISES[kind]
    reference = lw.fit(PEAK, X, y, start=TRUTH, **options)
    assert_same_minimum(lw.fit(PEAK, X, y, **options), reference)
    assert_same_minimum(lw.fit_many(PEAK, X, [y, y], **options).at(1), reference)


def test_a_joint_model_is_searched_in_its_shared_and_local_parameters():
    y = np.r_[Y, noisy(peak(X, 30, 521, 4, 2), seed=1)]
    model = lw.Joint(np.repeat(["u", "v"], len(X)), peak, local=["h", "c", "b"])
    fit = lw.fit(model, np.r_[X, X], y)
    np.testing.assert_allclose([fit[name].value for name in ("c_u", "c_v", "w")], [563, 521, 4], atol=0.2)


def test_every_minimum_keeps_to_a_tie():
    with pytest.warns(lw.FitWarning, match="Another minimum"):
        fit = lw.fit(peak, X, TWINS, tied={"b": "h / 3"})
    assert [each["b"].value for each in fit.minima] == pytest.approx([each["h"].value / 3 for each in fit.minima])


def test_a_global_fit_is_searched():
    fits = lw.fit_many(peak, X * 1e-6, noisy(peak(X, **TRUTH), rows=(20,)), shared=["c", "w"])
    np.testing.assert_allclose(fits.values[0], [60, 563e-6, 4e-6, 10], rtol=0.05)


def test_a_complex_model_is_searched():
    f, rng = np.geomspace(1e2, 1e7, 60), np.random.default_rng(3)
    z = 20 + 300 / (1 + 2j * np.pi * f * 4e-6) + rng.normal(size=60) + 1j * rng.normal(size=60)
    fit = lw.fit(lambda f, r, s, tau: r + s / (1 + 2j * np.pi * f * tau), f, z)
    np.testing.assert_allclose(fit.values, [20, 300, 4e-6], rtol=0.03)


def test_a_convolved_model_is_searched():
    response = np.array([1, 2, 3, 2, 1]) / 9
    y = noisy(np.convolve(peak(X, 60, 563, 4, 0), response)[: len(X)])
    fit = lw.fit(lw.Model("h*exp(-0.5*((x - c)/w)**2)").convolve(response), X * 1e-6, y)
    np.testing.assert_allclose(fit.values, [60, 563e-6, 4e-6], rtol=0.02)


def test_the_fits_of_a_long_table_are_searched_unless_that_is_turned_off():
    table = {"x": np.r_[X, X[20:]], "y": np.r_[Y, Y[20:]], "well": np.repeat(["u", "v"], [120, 100])}
    np.testing.assert_allclose(lw.fit_many(PEAK, table, "y", by="well")["c"].value, 563, atol=0.2)
    assert not (abs(lw.fit_many(PEAK, table, "y", by="well", search=False)["c"].value - 563) < 1).any()


def test_a_callback_gets_a_short_search_and_a_note_and_may_refuse_values():
    calls = []

    def opaque(x, h, c, w, b):
        calls.append(float(c))
        if float(w) < 0:
            raise ValueError("a width is positive")
        return peak(x, h, c, w, b)

    fit = lw.fit(opaque, X, Y)
    assert_same_minimum(fit, lw.fit(peak, X, Y, start=TRUTH))
    assert any("search for starting values was a short one" in note for note in fit.notes)
    assert len(calls) < 10_000


def test_a_row_of_a_batch_depends_on_that_row_alone_and_like_terms_are_in_order():
    t, rng = np.linspace(0, 60, 100), np.random.default_rng(2)
    slow, fast = rng.uniform([0.03, 0.4], [0.06, 0.9], (60, 2)).T[:, :, None]
    y = rng.normal(2 * np.exp(-slow * t) + 3 * np.exp(-fast * t), 0.01)
    y[5] = rng.normal(size=len(t))
    formula = "a*exp(-k*x) + b*exp(-q*x)"
    fits = lw.fit_many(formula, t, y, threads=2)
    np.testing.assert_array_equal(lw.fit_many(formula, t, y[:3:-1], threads=1).values, fits.values[:3:-1])
    found = np.c_[fits["k"].value, fits["q"].value]
    np.testing.assert_allclose(np.delete(found, 5, 0), np.delete(np.c_[slow, fast], 5, 0), rtol=0.05)
    np.testing.assert_allclose(fits.at(7).values, fits.values[7], rtol=1e-4)


def test_chunks_of_an_xarray_give_the_same_bits():
    data = xr.DataArray(noisy(peak(X, **TRUTH), rows=(7,)), dims=("row", "x"), coords={"x": X})
    whole = lw.fit_xarray(peak, data, "x")
    xr.testing.assert_identical(lw.fit_xarray(peak, data.chunk(row=3), "x").compute(), whole)
    np.testing.assert_allclose(whole["c"], 563, atol=0.2)
    assert (abs(lw.fit_xarray(peak, data, "x", search=False)["c"] - 563) > 1).all()

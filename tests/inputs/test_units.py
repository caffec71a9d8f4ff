"""Quantities of astropy and pint give what bare numbers in one unit give. The data are simulated."""

import json
import pickle

import astropy.units as u
import numpy as np
import pint
import pytest
import xarray as xr
from astropy.table import QTable, Table

import leastwise as lw

LINE = "a*x + b"
X = np.arange(10.0)
Y = 2 * X + 1 + np.random.default_rng(0).normal(0, 0.1, 10)
VALUES, UNSCALED = np.polyfit(X, Y, 1, cov="unscaled")
#: For a sigma of 0.1.
STDERR = pytest.approx(0.1 * np.sqrt(np.diag(UNSCALED)))
AT_FIVE = pytest.approx(np.polyval(VALUES, 5))
REGISTRY = pint.UnitRegistry()


@pytest.fixture(params=[u.Quantity, REGISTRY.Quantity], ids=["astropy", "pint"])
def q(request):
    return request.param


def test_every_description_of_the_errors_is_converted_to_the_unit_of_y(q):
    variances = q(1e4 * np.eye(10), "mV**2")
    for errors in (
        {"sigma": q(100, "mV"), "absolute": True},
        {"sigma": [q(100, "mV"), q(0.1, "V")] * 5, "absolute": True},
        {"cov": variances},
        {"noise": lw.Budget(lw.Independent(q(100, "mV")), method="fixed")},
        {"noise": lw.Budget(lw.Pattern(variances), method="fixed")},
    ):
        assert lw.fit(LINE, q(X, "s"), q(Y, "V"), **errors).stderr == STDERR
        fits = lw.fit_many(LINE, q(X, "s"), q([Y, Y], "V"), **errors)
        assert fits.stderr[1] == STDERR
        assert fits.at(1).predict(q(5000, "ms")).value == AT_FIVE


@pytest.mark.parametrize("lazy", [False, True])
def test_the_units_inside_data_arrays_are_converted(q, lazy):
    data = xr.DataArray(q([Y, Y], "V"), {"t": X}, ("run", "t"))
    by_fit = xr.DataArray(q(np.full((2, 10), 100.0), "mV"), dims=data.dims)
    budget = lw.Budget(lw.Independent(q(100, "mV")), method="fixed")
    start = {"a": xr.DataArray([1.0, 2], dims="run").chunk() if lazy else 1}
    for errors in ({"sigma": q(100, "mV")}, {"sigma": by_fit[0]}, {"sigma": by_fit}, {"noise": budget}):
        result = lw.fit_xarray(LINE, data, "t", absolute=True, start=start, **errors)
        assert [float(result.a_stderr[1]), float(result.b_stderr[1])] == STDERR


def test_curve_fit_converts_sigma(q):
    _, covariance = lw.curve_fit(lambda x, a, b: a * x + b, X, q(Y, "V"), sigma=q(100, "mV"), absolute_sigma=True)
    assert np.sqrt(np.diag(covariance)) == STDERR


@pytest.mark.parametrize(
    ("y", "sigma"),
    [
        (Y * u.V, REGISTRY.Quantity(100, "mV")),
        (REGISTRY.Quantity(Y, "V"), 100 * u.mV),
        (REGISTRY.Quantity(Y, "degC"), REGISTRY.Quantity(100, "mK")),
        (REGISTRY.Quantity(Y, "degC"), REGISTRY.Quantity(0.18, "delta_degF")),
        (REGISTRY.Quantity(Y, "K"), REGISTRY.Quantity(0.1, "degC")),
        (Y * u.ABmag, 100 * u.mmag),
    ],
)
def test_a_standard_deviation_converts_as_a_difference(y, sigma):
    assert lw.fit(LINE, X, y, sigma=sigma, absolute=True).stderr == STDERR


def test_sigma_x_is_converted_to_the_unit_of_its_variable(q):
    bare = pytest.approx(lw.fit(LINE, X, Y, sigma=0.1, sigma_x=0.2, absolute=True).stderr)
    errors = {"sigma": 0.1, "absolute": True}
    assert lw.fit(LINE, q(X, "s"), Y, sigma_x=q(200, "ms"), **errors).stderr == bare
    assert lw.fit("a*t + b", {"t": q(X, "s")}, Y, sigma_x={"t": q(200, "ms")}, **errors).stderr == bare
    both = q(X, "s"), q(0 * X, "K")
    assert lw.fit("a*x1 + b + x2", both, Y, sigma_x=(q(200, "ms"), 0), **errors).stderr == bare
    stack = q(np.full((2, 10), 200), "ms")
    assert lw.fit_many(LINE, q([X, X], "s"), [Y, Y], sigma_x=stack, tolerance=1e-8, **errors).stderr[0] == bare


def test_a_new_x_is_converted_also_after_saving_pickling_and_refitting(q, tmp_path):
    fit = lw.fit(LINE, q(X, "s"), q(Y, "V"))
    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    for each in (fit, lw.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)), fit.refit(b=VALUES[1])):
        assert each.predict(q(5000, "ms")).value == AT_FIVE
        assert each.predict(5).value == AT_FIVE
        band = each.predict_observation(q(5000, "ms"), sigma=q(300, "mV"))
        assert band.stderr == pytest.approx(np.hypot(0.3, each.predict(5).stderr))
        with pytest.raises(lw.InputError, match="does not convert"):
            each.predict(q(5, "kg"))


def test_each_variable_keeps_its_own_unit(q):
    for form in (tuple, list):
        fit = lw.fit("a*x1 + b*x2", form([q(X, "s"), q(np.ones(10), "kg")]), Y)
        assert fit.predict(form([q(5000, "ms"), q(1000, "g")])).value == AT_FIVE
    joint = lw.fit(lw.Joint("kind", "a*t + b"), {"t": q(X, "s"), "kind": ["A"] * 10}, Y)
    assert joint.predict({"t": q([5000], "ms"), "kind": ["A"]}).value[0] == AT_FIVE


@pytest.mark.parametrize("table", [Table, QTable])
def test_the_columns_of_a_table_have_units(table):
    data = table({"t": X * u.s, "y": Y * u.V, "error": np.full(10, 100) * u.mV})
    fit = lw.fit("a*t + b", data, "y", sigma="error", absolute=True)
    assert fit.stderr == STDERR
    assert fit.predict({"t": 5000 * u.ms}).value == AT_FIVE


def test_a_temperature_keeps_its_offset_in_a_prediction():
    assert lw.fit(LINE, REGISTRY.Quantity(X, "degC"), Y).predict(REGISTRY.Quantity(278.15, "K")).value == AT_FIVE


def test_units_that_do_not_convert_are_refused(q):
    with pytest.raises(lw.InputError, match=r"sigma is in .* does not convert"):
        lw.fit(LINE, X, q(Y, "V"), sigma=q(1, "s"))
    with pytest.raises(lw.InputError, match="mixes bare numbers"):
        lw.fit(LINE, [0, 1, q(2, "s")], Y[:3])


def test_a_unit_that_is_dropped_and_could_matter_gets_a_warning(q):
    def called_back(x, a, b):
        return float(a) * np.cos(x) + b

    for match, call in [
        ("y has no unit", lambda: lw.fit(LINE, X, Y, sigma=q(100, "mV"))),
        ("y has no unit", lambda: lw.simulate(LINE, X, [2, 1], sigma=q(100, "mV"))),
        ("x in the fit has no unit", lambda: lw.fit(LINE, X, Y).predict(q(5, "ms"))),
        (r"fixed\['b'\] is in .* suggest", lambda: lw.fit(LINE, X, q(Y, "V"), fixed={"b": q(1000, "mV")})),
        (r"bounds\['a'\]\[1\]", lambda: lw.fit_many(LINE, q(X, "s"), q([Y], "V"), bounds={"a": (0, q(9, "V/ms"))})),
        (r"priors\['b'\]\[1\]", lambda: lw.fit(LINE, X, q(Y, "V"), priors={"b": (q(1, "V"), q(9, "mV"))})),
        (r"fixed\['b'\]", lambda: lw.fit(LINE, X, q(Y, "V")).refit(b=q(1000, "mV"))),
        ("radians", lambda: lw.fit("a*cos(2*x) + b", q(X, "deg"), Y)),
        ("radians", lambda: lw.fit(called_back, q(X, "deg"), Y)),
        ("radians", lambda: lw.fit_many("a*cos(x) + b", q(X, "arcmin"), [Y])),
        ("radians", lambda: lw.simulate("a*cos(x)", q(X, "deg"), [1], sigma=1)),
        ("radians", lambda: lw.Model("a*cos(x)")(q(60, "deg"), a=1)),
        ("one unit", lambda: lw.fit("a*hypot(x1, x2)", (q(X, "m"), q(X, "cm")), Y)),
        ("sd is in", lambda: lw.Known(q(1, "mV"))),
    ]:
        with pytest.warns(lw.FitWarning, match=match) as caught:
            call()
        assert caught[0].filename == __file__


def test_a_unit_that_cannot_matter_gets_no_note(q):
    for fit in (
        lw.fit(LINE, q(X, "deg"), Y),
        lw.fit("a*cos(x) + b", q(X, "rad"), Y),
        lw.fit(lw.models.damped_sinusoid(), q(X, "deg"), np.exp(-X / 9) * np.sin(X)),
        lw.fit("a*cos(2*x*pi/180) + b", q(X, "deg"), Y),
        lw.fit(lambda x, a, b: a * np.cos(np.radians(x)) + b, q(X, "deg"), Y),
        lw.fit(LINE, q(X, "s"), q(Y, "V"), start={"a": q(2, "V/s")}, fixed={"b": q(1, "V")}),
    ):
        assert fit.notes == ()


def test_fits_in_different_units_of_x_are_not_averaged(q):
    with pytest.raises(lw.InputError, match="in one unit"):
        lw.average({"s": lw.fit(LINE, q(X, "s"), Y), "ms": lw.fit(LINE, q(1000 * X, "ms"), Y)}, "a")


def test_units_that_are_only_labels_are_compared():
    with pytest.warns(lw.FitWarning, match="labelled 'mV' and y 'V'"):
        lw.fit(LINE, X, xr.DataArray(Y, attrs={"units": "V"}), sigma=xr.DataArray(100, attrs={"units": "mV"}))


def test_a_warning_stays_in_the_notes_of_a_saved_fit(tmp_path):
    with pytest.warns(lw.FitWarning) as caught:
        fit = lw.fit(LINE, X, Y, sigma=100 * u.mV)
    fit.save(tmp_path / "fit.json")
    assert lw.load(tmp_path / "fit.json").notes == fit.notes == (str(caught[0].message),)

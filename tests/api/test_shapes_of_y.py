"""Images, replicates and several responses. The expected values are scipy's, on the raveled data."""

import pickle

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.ndimage import gaussian_filter
from scipy.optimize import curve_fit
from scipy.special import erf

import leastwise as lw

T = np.linspace(0.1, 5, 24)
GRIDS = tuple(np.meshgrid(np.arange(9.0), np.arange(7.0)))
SPOT = [40.0, 4.2, 2.9, 1.4]
RATES = [3.0, 0.9, 0.3]


def spot(xy, height, x0, y0, width):
    x, y = xy
    return height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))


def blurred(xy, height, x0, y0, width):
    return gaussian_filter(spot(xy, height, x0, y0, width), (0.5, 1.2), mode="wrap")


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def chain(t, a, k1, k2):
    first = a * np.exp(-k1 * t)
    return first, k1 / (k2 - k1) * (first - a * np.exp(-k2 * t))


def integrated(t, a, k1, k2):
    def rates(amounts, _):
        return [-k1 * amounts[0], k1 * amounts[0] - k2 * amounts[1]]

    return odeint(rates, [a, 0], np.r_[0, t], rtol=1e-12, atol=1e-12)[1:]


def noisy(curve, size=0.05, seed=0):
    return np.random.default_rng(seed).normal(curve, size)


def is_compiled(fit):
    return all(piece.graph is not None for piece in fit._solved.problem.binding.pieces)


def assert_as_scipy(fit, model, x, y, start, sigma=1.0):
    kept = np.isfinite(y)

    def raveled(_, *values):
        return np.broadcast_to(model(x, *values), y.shape)[kept]

    sigma = np.broadcast_to(sigma, y.shape)[kept]
    values, covariance = curve_fit(raveled, None, y[kept], start, sigma, xtol=1e-14, ftol=1e-14)
    assert fit.values == pytest.approx(values, rel=1e-6)
    assert fit.stderr == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert fit.dof == kept.sum() - len(start)
    curve = np.broadcast_to(model(x, *fit.values), y.shape)
    np.testing.assert_allclose(fit.residuals, y - curve, atol=1e-9)
    np.testing.assert_allclose(fit.predict().value[kept], curve[kept], atol=1e-9)


CASES = {
    "grids": (spot, GRIDS, (7, 9), SPOT, True),
    "sparse grids": (spot, (GRIDS[0][0], GRIDS[1][:, :1]), (7, 9), SPOT, True),
    "one array of grids": (spot, np.array(GRIDS), (7, 9), SPOT, True),
    "a filter along both axes": (blurred, GRIDS, (7, 9), SPOT, None),
    "replicate columns": (decay, T[:, None], (24, 3), RATES[:2], True),
    "replicate rows": (decay, T[None, :], (3, 24), RATES[:2], True),
    "a factor for each column": (lambda t, a, k: decay(t, a, k) * [1, 2, 4], T[:, None], (24, 3), RATES[:2], True),
    "a factor for each row": (lambda t, a, k: decay(t, a, k) * np.c_[[1, 2]], T, (2, 24), RATES[:2], True),
    "a tuple of rows": (chain, T, (2, 24), RATES, True),
    "an array of rows": (lambda t, a, k1, k2: np.array(chain(t, a, k1, k2)) + 0.1 * a, T, (2, 24), RATES, True),
    "stacked rows": (lambda t, a, k1, k2: np.vstack(chain(t, a, k1, k2)), T, (2, 24), RATES, True),
    "stacked columns": (lambda t, a, k1, k2: np.column_stack(chain(t, a, k1, k2)), T, (24, 2), RATES, True),
    "an integrator's columns": (integrated, T, (24, 2), RATES, False),
    "an integrator's rows": (lambda t, a, k1, k2: integrated(t, a, k1, k2).T, T, (2, 24), RATES, False),
}


def data_of(name):
    model, x, shape, truth, _ = CASES[name]
    return model, x, noisy(np.broadcast_to(model(x, *truth), shape)), [1.05 * each for each in truth]


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_y_of_several_axes_is_fitted_as_scipy_fits_it_raveled(name, has_gaps):
    model, x, y, start = data_of(name)
    sigma = np.linspace(0.04, 0.08, y.shape[-1])
    if has_gaps:
        y.flat[[1, 17, 30]] = np.nan
    fit = lw.fit(model, x, y, sigma=sigma, start=start, missing="drop")
    assert_as_scipy(fit, model, x, y, start, sigma)
    assert CASES[name][-1] in (None, is_compiled(fit))
    assert fit.predict_observation().stderr.shape == y.shape


@pytest.mark.parametrize("name", CASES)
def test_each_fit_of_a_stack_is_the_single_fit(name):
    model, x, y, start = data_of(name)
    if isinstance(x, np.ndarray) and x.ndim == 3:
        x = tuple(x)
    stack = np.array([noisy(y, seed=seed) for seed in range(6)]).reshape(2, 3, *y.shape)
    stack[1, 1].flat[5] = np.nan
    sigma = np.random.default_rng(1).uniform(0.04, 0.08, stack.shape)
    fits = lw.fit_many(model, x, stack, ndim=2, sigma=sigma, start=start, missing="drop", tolerance=1e-7)
    assert fits.shape == (2, 3)
    for place in [(0, 2), (1, 1)]:
        single = lw.fit(model, x, stack[place], sigma=sigma[place], start=start, missing="drop")
        assert fits.values[place] == pytest.approx(single.values, rel=1e-6)
        assert fits.stderr[place] == pytest.approx(single.stderr, rel=1e-4)
        assert fits.at(place).residuals.shape == y.shape


@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_keeps_the_shape_of_y(name, tmp_path):
    model, x, y, start = data_of(name)
    y.flat[3] = np.nan
    fit = lw.fit(model, x, y, start=start, missing="drop")
    fit.save(tmp_path / "fit.json")
    for loaded in (lw.load(tmp_path / "fit.json"), lw.load(tmp_path / "fit.json", model=model)):
        np.testing.assert_allclose(loaded.residuals, fit.residuals, atol=1e-12)
        np.testing.assert_allclose(loaded.predict().stderr, fit.predict().stderr, rtol=1e-5)
        assert loaded.stderr == pytest.approx(fit.stderr)


def test_each_image_may_have_its_own_grids():
    shifts = np.arange(4.0)[:, None, None]
    x = (GRIDS[0] + shifts, GRIDS[1][:, :1])
    stack = noisy(spot(x, 40, 4.2 + shifts, 2.9, 1.4))
    start = {"height": 40, "x0": 4 + shifts.ravel(), "y0": 3, "width": 1.5}
    fits = pickle.loads(pickle.dumps(lw.fit_many(spot, x, stack, ndim=2, start=start)))
    assert fits["x0"].value == pytest.approx(4.2 + shifts.ravel(), abs=0.01)
    assert fits.at(3).values == pytest.approx(fits.values[3], rel=1e-5)


def test_single_molecules_on_pixels_compile():
    def emitter(xy, x0, y0, photons, width):
        x, y = xy
        k = 1 / (np.sqrt(2) * width)
        across = erf((x - x0 + 0.5) * k) - erf((x - x0 - 0.5) * k)
        return photons * across * (erf((y - y0 + 0.5) * k) - erf((y - y0 - 0.5) * k)) / 4 + 2

    start = [4.0, 3.0, 800.0, 1.2]
    images = np.random.default_rng(2).poisson(emitter(GRIDS, *start), (20, 7, 9)).astype(np.uint16)
    fits = lw.fit_many(emitter, GRIDS, images, ndim=2, start=start, tolerance=1e-8)
    assert fits.model.compiled
    assert_as_scipy(fits.at(7), emitter, GRIDS, images[7].astype(float), start)
    assert fits.values[7] == pytest.approx(fits.at(7).values, rel=1e-7)


@pytest.mark.parametrize("name", ["a tuple of rows", "stacked rows", "stacked columns", "an integrator's columns"])
def test_a_prediction_at_new_x_has_every_response(name):
    model, x, y, start = data_of(name)
    fit = lw.fit(model, x, y, start=start)
    new = np.array([0.5, 1.0, 7.0])
    np.testing.assert_allclose(fit.predict(new).value, model(new, *fit.values), rtol=1e-9)


def test_a_prediction_fills_a_missing_pixel_and_takes_new_grids():
    model, x, y, start = data_of("grids")
    fit = lw.fit(model, x, np.ma.array(y, mask=GRIDS[0] == 4), start=start)
    np.testing.assert_allclose(fit.predict().value, spot(GRIDS, *fit.values), rtol=1e-12)
    assert fit.predict(tuple(np.meshgrid([1.0, 2, 3], [1.0, 2]))).value.shape == (2, 3)


def test_labelled_arrays_go_by_their_dimensions():
    xr = pytest.importorskip("xarray")
    y = noisy(spot(GRIDS, *SPOT))[:, :7]
    image = xr.DataArray(y, coords={"row": np.arange(7.0), "column": np.arange(7.0)})
    sigma = 0.05 + 0.01 * image.row
    fit = lw.fit(spot, (image.column, image.row), image, sigma=sigma, start=SPOT)
    assert_as_scipy(fit, spot, tuple(each[:, :7] for each in GRIDS), y, SPOT, sigma.values[:, None])
    with pytest.raises(lw.InputError, match="use fit_many"):
        lw.fit(decay, image.row, image)


def test_series_take_a_label_for_each_replicate():
    model, x, y, start = data_of("replicate columns")
    shaped = lw.fit(model, x, y, start=start, noise=lw.Series(["a", "b", "c"], shift=None, tilt=None))
    flat = lw.fit(
        model, T.repeat(3), y.ravel(), start=start, noise=lw.Series(["a", "b", "c"] * 24, shift=None, tilt=None)
    )
    assert shaped.stderr == pytest.approx(flat.stderr, rel=1e-9)


@pytest.mark.parametrize(
    "model", [decay, "a*exp(-k*x)", lw.models.exponential(), lambda t, a, k: a * np.exp(-float(k) * t)]
)
@pytest.mark.parametrize("shape", [(3, 24), (24, 3), (24, 24)])
def test_a_forgotten_fit_many_is_never_pooled(model, shape):
    with pytest.raises(lw.InputError, match=r"use fit_many.*x\[:, None\]"):
        lw.fit(model, T, np.ones(shape))


def changed(array, place, value):
    array = np.array(array)
    array[place] = value
    return array


IMAGE = spot(GRIDS, *SPOT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": (GRIDS[0][0], GRIDS[1][:, 0])}, r"shapes \(9,\), \(7,\), which do not broadcast.*meshgrid"),
        ({"y": IMAGE.T}, r"do not broadcast to that of y, \(9, 7\)"),
        ({"sigma": np.ones(7)}, r"sigma has shape \(7,\), which does not broadcast"),
        ({"y": changed(IMAGE, (2, 3), np.nan)}, r"y\[2, 3\] is NaN"),
        ({"sigma": changed(np.ones((7, 9)), (4, 1), 0)}, r"sigma\[4, 1\] is 0"),
        ({"model": chain, "x": T, "y": np.ones((3, 24)), "start": RATES}, r"returned shape \(2, 24\)"),
        ({"model": chain, "x": T, "y": np.ones((2, 24)), "start": RATES, "sigma": 1, "sigma_x": 1}, "share each x"),
        ({"model": decay, "x": T, "y": np.ones((24, 1)), "start": None}, "np.squeeze"),
    ],
)
def test_shapes_that_do_not_go_together_are_named(change, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**{"model": spot, "x": GRIDS, "y": IMAGE, "start": SPOT} | change)


@pytest.mark.parametrize(("ndim", "message"), [(0, "ndim is 0"), (3, "last 3 axes"), (1.5, "whole number")])
def test_ndim_must_count_axes_of_y(ndim, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit_many(spot, GRIDS, IMAGE, ndim=ndim)


@pytest.mark.parametrize(
    ("name", "dims", "x"),
    [
        ("a filter along both axes", ["row", "column"], ("column", "row")),
        ("a tuple of rows", ["species", "t"], None),
        ("an integrator's columns", ["t", "species"], None),
        ("replicate columns", ["t", "replicate"], None),
    ],
)
def test_a_list_of_dimensions_keeps_their_shape(name, dims, x):
    xr = pytest.importorskip("xarray")
    model, given, y, start = data_of(name)
    cube = xr.DataArray([y, noisy(y, seed=1)], dims=["run", *dims], coords={"t": T} if "t" in dims else {})
    result = lw.fit_xarray(model, cube.T.chunk(run=1), dims, x=x, sigma=0.05 + 0 * cube, start=start, tolerance=1e-7)
    single = lw.fit(model, given, cube.values[1], start=start)
    assert [float(result[each][1]) for each in single.names] == pytest.approx(single.values, rel=1e-6)


def test_a_function_of_raveled_coordinates_still_gets_them():
    xr = pytest.importorskip("xarray")
    image, background = noisy(IMAGE), np.ones(IMAGE.size)

    def with_background(xy, height, x0, y0, width):
        return spot(xy, height, x0, y0, width) + background

    data = xr.DataArray(image + 1, dims=["row", "column"])
    result = lw.fit_xarray(with_background, data, ["row", "column"], x=("column", "row"), start=SPOT, tolerance=1e-7)
    assert float(result.x0) == pytest.approx(lw.fit(spot, GRIDS, image, start=SPOT)["x0"].value)

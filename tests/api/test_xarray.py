import math
import os
import sys
import threading
from unittest import mock

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import leastwise as lw
from leastwise._api.xarray import task

DECAY, START = "a*exp(-k*x) + c", {"a": 2, "k": 1, "c": 0}
TIME = np.linspace(0, 4, 24)
RATES = np.linspace(0.5, 1.5, 30).reshape(6, 5)


@pytest.fixture
def cube():
    """Simulated decays. The fit runs along the middle axis, and another dimension is called x."""
    noise = 0.01 * np.random.default_rng(3).normal(size=(6, 24, 5))
    coords = {
        "y": ("y", np.arange(6) * 0.5, {"units": "mm"}),
        "x": np.arange(5) + 10,
        "time": TIME,
        "depth": (("y", "x"), RATES + 1),
        "error": ("time", 0.01 + TIME / 400),
        "run": 7,
    }
    return xr.DataArray(2 * np.exp(-RATES[:, None] * TIME[:, None]) + 0.3 + noise, coords, ("y", "time", "x"))


def assert_matches(result, fits):
    for name in fits.names:
        np.testing.assert_array_equal(result[name], fits[name].value)
        np.testing.assert_array_equal(result[f"{name}_stderr"], fits[name].stderr)
    for name in ("chi2", "dof", "dse", "status", "converged", "iterations"):
        np.testing.assert_array_equal(result[name], getattr(fits, name))


def rows(array):
    return array.transpose("y", "x", "time").values


def test_a_line_is_that_of_polyfit_and_the_other_coordinates_stay(cube):
    result = lw.fit_xarray("b*time + c", cube, "time")
    peer = cube.polyfit("time", 1, cov=True)
    np.testing.assert_allclose(result.b, peer.polyfit_coefficients.sel(degree=1), rtol=1e-12)
    np.testing.assert_allclose(result.b_stderr**2, peer.polyfit_covariance.isel(cov_i=0, cov_j=0), rtol=1e-10)
    assert result.b.dims == ("y", "x")
    assert result.b.coords.identical(cube.isel(time=0).drop_vars(["time", "error"]).coords)
    assert result.attrs == {"model": "b*time + c", "errors": "scaled by dse"}


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (DECAY, None),
        ("a*exp(-k*time) + c", None),
        (lambda x, a, k, c: a * np.exp(-k * x) + c, None),
        (lambda time, a, k, c: a * np.exp(-k * time) + c, None),
        (DECAY, "time"),
        (DECAY, TIME),
        ("a*exp(-k*t) + c", {"t": "time"}),
    ],
)
def test_the_variable_is_the_dimension_of_the_fit_whatever_it_is_called(cube, model, x):
    result = lw.fit_xarray(model, cube, "time", x=x, start=START)
    assert_matches(result, lw.fit_many(DECAY, TIME, rows(cube), start=START))
    np.testing.assert_allclose(result.k, RATES, atol=0.05)


@pytest.mark.parametrize("chunks", [None, {"y": 2, "x": 3}, {"time": 5}])
def test_arguments_are_matched_by_the_names_of_their_dimensions(cube, chunks):
    sigma, held, low = 0.01 * cube.depth.T * (1 + cube.time), 0.3 + cube.x / 1e4, 0.6 + cube.y / 10
    result = lw.fit_xarray(
        "a*exp(-k*time*depth) + c",
        cube if chunks is None else cube.chunk(chunks),
        "time",
        sigma=sigma,
        start={"a": 2, "k": low + 0.1},
        fixed={"c": held},
        bounds={"k": (low / 2, None)},
    )
    expected = lw.fit_many(
        "a*exp(-k*time*depth) + c",
        {"time": TIME, "depth": (RATES + 1)[..., None] + 0 * TIME},
        rows(cube),
        sigma=rows(sigma),
        start={"a": 2, "k": low.values[:, None] + 0.1},
        fixed={"c": held.values},
        bounds={"k": (low.values[:, None] / 2, None)},
    )
    assert_matches(result.compute(), expected)


def test_sigma_may_name_a_coordinate_or_be_the_only_thing_on_dask(cube):
    expected = lw.fit_many(DECAY, TIME, rows(cube), sigma=cube.error.values, start=START, absolute=True)
    for sigma in ("error", cube.error.values, cube.error.broadcast_like(cube).chunk({"y": 2})):
        result = lw.fit_xarray(DECAY, cube, "time", sigma=sigma, start=START, absolute=True)
        np.testing.assert_allclose(result.k_stderr, expected["k"].stderr, rtol=1e-12)
    assert result.k.chunks == ((2, 2, 2), (5,))


@pytest.mark.parametrize("model", ["p*x + q*y + r", lambda y, x, p, q, r: p * x + q * y + r, "q*x1 + p*x2 + r"])
def test_a_surface_is_fitted_along_two_dimensions(cube, model):
    planes = (2 * cube.x + cube.time * cube.y + 1).transpose("x", "time", "y")
    for data in (planes, planes.chunk({"time": 7, "x": 2})):
        result = lw.fit_xarray(model, data, ["y", "x"]).compute()
        np.testing.assert_allclose([result.p, result.q, result.r], [TIME * 0 + 2, TIME, TIME * 0 + 1], atol=1e-11)
        assert "depth" not in result.coords


def test_one_fit_and_no_fits_are_results_too(cube):
    for data in (cube, cube.chunk()):
        one = lw.fit_xarray(DECAY, data.isel(y=1, x=2), "time", start=START)
        assert float(one.k) == lw.fit_many(DECAY, TIME, rows(cube), start=START)["k"].value[1, 2]
        assert lw.fit_xarray(DECAY, data.isel(y=slice(0)), "time", start=START).compute().k.shape == (0, 5)


def test_a_mean_needs_no_numbers_along_its_dimension(cube):
    dated = cube.assign_coords(time=pd.date_range("2020", periods=24))
    np.testing.assert_allclose(lw.fit_xarray("level", dated, "time").level, cube.mean("time"), rtol=1e-14)
    with pytest.raises(lw.InputError, match="dates or durations"):
        lw.fit_xarray(DECAY, dated, "time")


def test_a_stacked_dimension_keeps_its_index(cube):
    result = lw.fit_xarray(DECAY, cube.stack(pixel=["y", "x"]), "time", start=START).unstack("pixel")
    np.testing.assert_array_equal(result.k, lw.fit_xarray(DECAY, cube, "time", start=START).k)


def test_an_earlier_result_is_a_start(cube):
    cube[0, 3, 0] = np.nan
    first = lw.fit_xarray(DECAY, cube, "time", start=START)
    second = lw.fit_xarray(DECAY, cube, "time", start=first)
    assert second.iterations.sum() < first.iterations.sum() / 2
    assert int(second.converged.sum()) == 29


def test_estimated_noise_has_a_dimension_of_its_own(cube):
    labels, data = list("abc") * 8, (cube + np.tile([0.05, 0, -0.07], 8)[:, None]).chunk({"y": 4})
    series = lw.Series(labels, tilt=None)
    result = lw.fit_xarray(DECAY, data, "time", start=START, noise=series)
    single = lw.fit(DECAY, TIME, rows(data)[5, 4], start=START, noise=series)
    np.testing.assert_allclose(result.noise_shift.sel(noise_series="b")[5, 4], single.noise.shift[1], rtol=1e-3)
    budget = lw.Budget(lw.Pattern(np.full(24, 1e-4), dof=0, name="scatter"))
    result = lw.fit_xarray(DECAY, cube, "time", start=START, noise=budget)
    plain = lw.fit_xarray(DECAY, cube, "time", start=START, sigma=0.01)
    np.testing.assert_allclose(result.noise_factors.sel(noise_source="scatter"), plain.dse, rtol=1e-4)


def test_the_result_survives_netcdf(cube, tmp_path):
    result = lw.fit_xarray(DECAY, cube, "time", start=START)
    result.to_netcdf(tmp_path / "fits.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fits.nc", engine="scipy"), result)


def test_nothing_is_read_or_fitted_until_asked_and_then_each_chunk_once_on_one_thread(cube, monkeypatch):
    calls, real = [], task.fit_many
    monkeypatch.setattr(
        task, "fit_many", lambda **call: calls.append((call["y"].size, call.get("threads"))) or real(**call)
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = lw.fit_xarray(DECAY, cube.chunk({"y": 2}), "time", start=START)
    assert all(isinstance(each.data, dask.array.Array) for each in lazy.data_vars.values())
    assert calls == [(0, None)]
    lazy.compute()
    assert calls[1:] == [(2 * 5 * 24, 1)] * 3


def test_a_lazy_result_does_not_follow_later_changes_to_a_closure(cube):
    results = [lw.fit_xarray(lambda t, b: b * t**power, cube.chunk(), "time") for power in (1, 2)]  # noqa: B023
    for power, result in zip((1, 2), results, strict=True):
        np.testing.assert_allclose(result.b, rows(cube) @ TIME**power / (TIME ** (2 * power)).sum(), rtol=1e-12)


def test_a_function_that_cannot_be_pickled_runs_on_threads(cube):
    lock = threading.Lock()

    def line(t, b):
        with lock:
            return b * t

    result = lw.fit_xarray(line, cube.chunk({"y": 2}), "time")
    np.testing.assert_allclose(result.b, rows(cube) @ TIME / (TIME @ TIME), rtol=1e-12)


def test_a_cluster_gives_the_results_of_memory_and_survives_a_chunk_of_bad_fits(cube, tmp_path):
    cube[:2] = np.nan
    cube[2, 5, 0] = np.inf
    models = [
        DECAY,
        lw.Model(lambda t, a, k, c: a * np.exp(-k * (t - t.min())) + c),
        lambda t, a, k, c: np.array([a * math.exp(-k * each) + c for each in t]),
    ]
    # Even with no dashboard the scheduler opens an HTTP port, which must be a free one on loopback.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        mock.patch.dict(os.environ),
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        Client(cluster),
    ):
        results = dask.compute(*(lw.fit_xarray(each, cube.chunk({"y": 2}), "time", start=START) for each in models))
    for model, result in zip(models, results, strict=True):
        xr.testing.assert_identical(result, lw.fit_xarray(model, cube, "time", start=START))
        assert (result.status[:2] == lw.Status.BAD_DATA).all()
        assert int(result.converged.sum()) == 19


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cube: {"dim": "tim"}, "no dimension 'tim'. Did you mean 'time'"),
        (lambda cube: {"dim": ["time", "time"]}, "different dimensions"),
        (lambda cube: {"data": cube.to_dataset(name="counts")}, "Pick one variable"),
        (lambda cube: {"data": cube.values}, "Use fit_many"),
        (lambda cube: {"data": cube.chunk() * 1j}, "complex"),
        (lambda cube: {"sigma": "eror"}, "Did you mean 'error'"),
        (lambda cube: {"sigma": cube.error[::-1]}, "sizes and coordinates of data"),
        (lambda cube: {"sigma": cube.error.rename(time="t")}, "dimension 't', which data has not"),
        (lambda cube: {"sigma": np.ones((6, 5))}, "Pass it as a DataArray"),
        (lambda cube: {"start": {"k": RATES}}, "Pass it as a DataArray"),
        (lambda cube: {"start": {"k": cube.time}}, "varies along 'time'"),
        (lambda cube: {"start": {"q": 1}}, "'q', which is not a parameter"),
        (lambda cube: {"model": "depth*x + chi2"}, "two things called 'depth'"),
        (lambda cube: {"model": "a*exp(-k*t)"}, "does not use x"),
        (lambda cube: {"progress": print}, "cannot follow fits on Dask"),
    ],
)
def test_a_mistake_is_refused_at_the_call_and_not_in_a_worker(cube, change, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit_xarray(**{"model": DECAY, "data": cube.chunk(), "dim": "time", **change(cube)})


def test_without_xarray_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[xarray\]"'):
        lw.fit_xarray(DECAY, None, "time")

"""What can be done with a global fit, and what is refused."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import leastwise as lw
from leastwise._cli import main
from leastwise.plots._canvas import OFFSCREEN

T = np.linspace(0, 4, 20)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def readings(groups):
    rng = np.random.default_rng(5)
    return rng.normal(decay(T, rng.uniform(4, 9, (groups, 1)), 1.1, 2.0), 0.1)


@pytest.fixture(scope="module")
def fits():
    return lw.fit_many(decay, T, readings(1200), shared=["k", "c"])


def test_a_shared_parameter_is_the_same_in_every_row(fits):
    assert (fits["k"].value == fits.joint["k"].value).all()
    assert fits["a"][7].stderr == fits.joint["a_7"].stderr
    assert_allclose(fits.chi2.sum(), fits.joint.chi2)
    assert abs(fits.joint["k"].value - 1.1) < 4 * fits.joint["k"].stderr


def test_a_group_with_too_few_readings_is_named_and_spoils_no_other():
    y = readings(400)
    without = lw.fit_many(decay, T, np.delete(y, 3, axis=0), shared="k", tolerance=1e-8)
    y[3, 1:] = np.nan
    fits = lw.fit_many(decay, T, y, shared="k", missing="drop", tolerance=1e-8)
    assert fits.joint.undetermined == ("a_3", "c_3")
    assert "'a_3', 'c_3' undetermined" in str(fits)
    assert_allclose(np.delete(fits.values, 3, axis=0), without.values, rtol=1e-8)
    assert_allclose(np.delete(fits.stderr, 3, axis=0), without.stderr, rtol=1e-7)
    assert np.isfinite(fits.derive("a + c").stderr[3])
    assert fits.joint.round().increase < 1e-3


@pytest.mark.parametrize("noise", [0, 0.1])
def test_groups_with_no_signal_spoil_no_other(noise):
    y = readings(300)
    without = lw.fit_many(decay, T, y[12:], shared="c", start={"k": 1.0})
    y[:12] = np.random.default_rng(6).normal(2.0, noise, (12, len(T)))
    fits = lw.fit_many(decay, T, y, shared="c", start={"k": 1.0})
    assert fits.joint.converged
    assert (abs(fits.values[12:] - without.values) < without.stderr).all()
    assert_allclose(fits.stderr[12:], without.stderr, rtol=0.1)


def test_undetermined_shared_parameters_are_named_and_the_rest_keep_their_errors(fits):
    loose = lw.fit_many("a*exp(-(j + k)*t) + c", {"t": T}, readings(1200), shared=["j", "k", "c"])
    assert loose.joint.undetermined == ("j", "k")
    assert_allclose(loose["a"].stderr, fits["a"].stderr, rtol=1e-4)
    assert_allclose(loose.joint.derive("j + k").stderr, fits.joint["k"].stderr, rtol=1e-4)


def test_rounding_takes_the_shared_constants_and_refits_the_local_ones(fits):
    rounded = fits.joint.round()
    assert set(rounded.order) == {"k", "c"}
    assert rounded.digits < 14
    curve, left = np.exp(-float(rounded["k"]) * T), readings(1200) - float(rounded["c"])
    amplitudes = left @ curve / (curve @ curve)
    assert_allclose(rounded.values[3:], amplitudes[1:], rtol=1e-10)
    assert_allclose(rounded.chi2, ((left - np.outer(amplitudes, curve)) ** 2).sum(), rtol=1e-10)
    assert 0 <= rounded.increase < 1e-4
    assert len(str(rounded).splitlines()) < 20


@pytest.mark.parametrize("format", ["text", "markdown", "latex"])
def test_reports_give_the_shared_parameters_in_full_and_the_local_ones_in_summary(fits, format):
    report = fits.report(format)
    assert len(report.splitlines()) < 60
    assert "Local parameters, in summary" in report
    assert "2 shared parameters, and 1200 local ones in 1200 groups" in report


def test_tables_and_json_have_every_parameter(fits):
    assert len(fits.joint.to_dataframe()) == 1202
    content = json.loads(fits.report("json"))
    assert content["joint"]["chi2"] == fits.joint.chi2
    assert_allclose(content["shared"]["covariance"], fits.covariance[0, 1:, 1:])


def test_plots_show_maps_and_each_local_parameter(fits):
    data, residuals = (axes.collections[0].get_array() for axes in fits.plot(OFFSCREEN).axes[:2])
    assert_allclose(data, readings(1200).reshape(600, 2, -1).mean(axis=1))
    assert abs(residuals).max() < 0.5
    (axes,) = lw.plots.local(fits, OFFSCREEN).axes
    assert_allclose(axes.lines[0].get_ydata(), fits["a"].value)


@pytest.mark.parametrize("groups", [4, 400])
def test_a_saved_fit_is_the_same_and_grows_linearly(groups, tmp_path):
    fit = lw.fit_many(decay, T, readings(groups), shared="k", loss="huber").joint
    fit.save(path := tmp_path / "fit.json")
    assert path.stat().st_size < 5000 + 3000 * groups
    loaded = lw.load(path)
    assert str(loaded) == str(fit)
    assert np.array_equal(loaded.predict(T, labels=2).stderr, fit.predict(T, labels=2).stderr)
    assert loaded.round().order == ("k",)


def test_a_global_fit_serves_as_priors_for_a_later_one(fits):
    later = lw.fit("b*exp(-k*x) + c", T, readings(1)[0], sigma=1e3, absolute=True, priors=fits.joint)
    assert_allclose(later.derive("k + c").stderr, fits.joint.derive("k + c").stderr, rtol=1e-6)


def test_the_result_pickles(fits):
    assert str(pickle.loads(pickle.dumps(fits))) == str(fits)


def test_one_group_predicts_with_the_errors_of_the_whole_and_is_not_fitted_alone(fits):
    assert_allclose(fits.at(5).predict(T).stderr, fits.joint.predict(T, labels=5).stderr)
    assert "one group of a global fit" in str(fits.at(5))
    with pytest.raises(lw.InputError, match=r"fits\.joint"):
        fits.at(5).refit(k=1.0)


def test_xarray_shares_parameters_in_memory_and_refuses_chunks(fits):
    data = xr.DataArray(readings(1200).reshape(30, 40, -1), dims=("u", "v", "t"), coords={"t": T})
    assert_allclose(lw.fit_xarray(decay, data, "t", shared=["k", "c"])["a"].values.ravel(), fits["a"].value)
    pytest.importorskip("dask")
    with pytest.raises(lw.InputError, match="split among Dask's chunks"):
        lw.fit_xarray(decay, data.chunk(u=10), "t", shared=["k"])


def test_a_long_table_names_local_parameters_by_its_labels():
    y = readings(3)
    y[1, 7:] = np.nan
    padded = lw.fit_many(decay, T, y, shared="k", missing="drop")
    wells, times = np.nonzero(np.isfinite(y))
    table = {"well": np.array(["A", "B", "C"])[wells], "t": T[times], "y": y[wells, times]}
    fits = lw.fit_many(decay, table, "y", by="well", shared="k")
    assert_allclose(fits.values, padded.values)
    assert fits.joint["a_B"].stderr == pytest.approx(fits.at("B")["a"].stderr)


def test_the_command_line_shares_parameters_between_groups(tmp_path, capsys):
    y = readings(3)
    rows = [f"{well},{t},{each}" for well, row in zip("ABC", y, strict=True) for t, each in zip(T, row, strict=True)]
    (path := tmp_path / "wells.csv").write_text("\n".join(["well,t,y", *rows]))
    command = ["fit", str(path), "--model", "a*exp(-k*t) + c", "--y", "y", "--by", "well", "--shared"]
    assert main([*command, "k", "c"]) == 0
    header, *lines = (line.split(",") for line in capsys.readouterr().out.splitlines())
    expected = lw.fit_many(decay, T, y, shared=["k", "c"], tolerance=1e-8)
    assert [line[0] for line in lines] == ["A", "B", "C"]
    assert_allclose([float(line[header.index("a_stderr")]) for line in lines], expected["a"].stderr, rtol=1e-6)
    assert main([*command, "rate"]) == 2
    assert "--shared names 'rate'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (0.0, {"shared": ["kk"]}, "shared names 'kk', which is not a parameter of the model. Did you mean 'k'"),
        (np.nan, {"missing": "drop"}, r"The group y\[2\] has no data"),
        (np.nan, {}, r"In the group y\[2\]: y\[0\] is NaN"),
        (0.0, {"cov": np.eye(len(T))}, "cannot go with cov"),
        (0.0, {"fixed": {"k": np.arange(4.0)}}, "differs from fit to fit, but 'k' is shared"),
        (0.0, {"start": {"a": 1, "k": -1e9, "c": 0}}, "not finite at the start"),
    ],
)
def test_bad_input_is_refused_with_its_reason(row, options, message):
    y = readings(4)
    y[2] += row
    with pytest.raises(lw.InputError, match=message):
        lw.fit_many(decay, T, y, **{"shared": "k"} | options)


def test_what_needs_a_dense_matrix_is_refused_for_a_large_fit():
    fit = lw.fit_many(decay, T[::5], readings(10_500)[:, ::5], shared="k").joint
    with pytest.raises(lw.InputError, match="over the limit"):
        _ = fit.correlation
    with pytest.raises(lw.InputError, match="21,001 parameters to be solved for together"):
        fit.bootstrap()

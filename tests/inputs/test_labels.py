"""Labels in another order are aligned, refused or warned of. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lmfit import create_params

import leastwise as lw

LABS = list("ABCD")
VALUES, SIGMA = pd.Series([10, 10.4, 9.7, 11], LABS), pd.Series([0.1, 0.2, 0.4, 0.8], LABS)
CORRELATION = pd.DataFrame(np.eye(4) + np.diag([0.3, 0, 0.1], 1) + np.diag([0.3, 0, 0.1], -1), LABS, LABS)
COV = CORRELATION * np.outer(SIGMA, SIGMA)
WEIGHTS = np.linalg.inv(COV).sum(axis=0)
MEAN = pytest.approx(np.average(VALUES, weights=WEIGHTS))
SHUFFLED = list("CADB")
DECAY = "a*exp(-k*x)"
T = np.linspace(0, 8, 17)
Y = np.random.default_rng(0).normal(10 * np.exp(-0.5 * T), 0.02)


@pytest.mark.parametrize("cov", [COV.loc[SHUFFLED, SHUFFLED], COV.loc[SHUFFLED], COV[SHUFFLED]])
def test_a_labelled_covariance_is_put_in_the_order_of_y(cov):
    assert lw.fit("m", None, VALUES, cov=cov).values[0] == MEAN
    assert lw.fit("m", None, VALUES, noise=lw.Budget(lw.Pattern(cov), method="fixed")).values[0] == MEAN
    assert lw.fit_many("m", None, pd.DataFrame([VALUES]), cov=cov).values[0, 0] == MEAN
    assert float(lw.fit_xarray("m", xr.DataArray(VALUES, dims="lab"), "lab", cov=cov).m) == MEAN
    assert lw.curve_fit(lambda x, m: m + 0 * x, np.zeros(4), VALUES, sigma=cov)[0][0] == MEAN


def test_a_matrix_from_a_file_is_put_in_the_order_of_y(tmp_path):
    COV.loc[SHUFFLED, SHUFFLED].to_csv(tmp_path / "cov.csv")
    assert lw.fit("m", None, VALUES, cov=lw.read_matrix(tmp_path / "cov.csv")).values[0] == MEAN


def test_correlations_are_put_in_the_order_of_sigma():
    assert lw.covariance(SIGMA, CORRELATION.loc[SHUFFLED, SHUFFLED]) == pytest.approx(COV.to_numpy())
    pairs = [("A", "B", 0.3), ("C", "D", 0.1)]
    assert lw.covariance(SIGMA[SHUFFLED], pairs=pairs, labels=LABS) == pytest.approx(COV.to_numpy())


def test_labelled_standard_deviations_are_put_in_the_order_of_y():
    mean, sigma = pytest.approx(np.average(VALUES, weights=SIGMA**-2)), SIGMA[SHUFFLED]
    assert lw.fit("m", None, VALUES, sigma=sigma).values[0] == mean
    for source in (lw.Independent(sigma), lw.Independent(sigma.to_numpy(), names=SHUFFLED)):
        fit = lw.fit("m", None, VALUES, noise=lw.Budget(source, method="fixed"))
        assert fit.values[0] == mean
    frame = pd.DataFrame([VALUES, VALUES], ["p", "q"])
    stack = pd.DataFrame([sigma * 0 + 1, sigma], ["q", "p"])
    assert lw.fit_many("m", None, frame, sigma=stack).values[0, 0] == mean


def test_the_settings_of_a_batch_are_put_in_the_order_of_its_rows():
    frame, held = pd.DataFrame([Y, Y], ["p", "q"]), pd.Series({"q": 0.6, "p": 0.5})
    for fixed in ({"k": held}, held.to_frame("k")):
        assert lw.fit_many(DECAY, T, frame, fixed=fixed)["k"].value.tolist() == [0.5, 0.6]


def test_a_matrix_is_refused_where_its_labels_may_mean_nothing():
    with pytest.raises(lw.InputError, match="another order"):
        lw.fit("m", None, VALUES.reset_index(drop=True)[::-1], cov=pd.DataFrame(COV.to_numpy()))
    assert lw.fit("m", None, VALUES, cov=pd.DataFrame(COV.to_numpy())).values[0] == MEAN


def test_x_and_y_go_by_position_with_a_warning_where_their_indexes_disagree():
    x, y = pd.Series(T), pd.Series(Y, range(17)[::-1])
    for call in (
        lambda: lw.fit("a*x + b", x, y).values,
        lambda: lw.fit("a*t + b", x.to_frame("t"), y).values,
        lambda: lw.fit(lw.Linear(pd.DataFrame({"a": T, "b": 1.0})), None, y).values,
        lambda: lw.fit(lw.Joint(pd.Series(["A"] * 17), "a*x + b"), T, y).values,
        lambda: lw.fit_many("a*x + b", x, pd.DataFrame([y])).values[0],
    ):
        with pytest.warns(lw.FitWarning, match="indexes of .* disagree: row 0 is 0 in"):
            assert call() == pytest.approx(np.polyfit(T, Y, 1))
    assert lw.fit("a*x + b", x, pd.Series(Y, pd.date_range("2020", periods=17))).notes == ()


def test_labels_whose_coordinates_are_not_those_of_the_data_are_refused():
    labels, data = xr.DataArray(["A"] * 9 + ["B"] * 8, {"t": T})[::-1], xr.DataArray(Y, {"t": T})
    with pytest.raises(lw.InputError, match="coordinates of data"):
        lw.fit_xarray(lw.Joint(labels, DECAY, local="a"), data, "t")
    with pytest.raises(lw.InputError, match="coordinates of data"):
        lw.fit_xarray(DECAY, data, "t", noise=lw.Series(labels))
    counted, data = labels.assign_coords(t=range(17)), data.assign_coords(t=np.arange(17.0)[::-1])
    with pytest.raises(lw.InputError, match="coordinates of data"):
        lw.fit_xarray(lw.Joint(counted, DECAY), data, "t")


@pytest.mark.parametrize("holder", [pd.Series, lambda named: xr.DataArray(pd.Series(named))])
def test_a_series_of_names_is_a_mapping(holder):
    values, curve = holder({"k": 0.5, "a": 10.0}), pytest.approx(10 * np.exp(-0.5 * T))
    assert lw.simulate(DECAY, T, values, sigma=1e-12) == curve
    assert lw.fit(DECAY, T, Y, start=values, max_iterations=50).values == pytest.approx([10, 0.5], rel=0.01)
    assert lw.fit(lambda x, *p: p[1] * np.exp(-p[0] * x), T, Y, start=values).names == ("k", "a")
    assert lw.fit_many(DECAY, T, [Y], fixed=holder({"k": 0.25}))["k"].value == [0.25]
    point = holder({"v": 3.0, "u": 2.0})
    assert lw.simulate("a*u + v", point, {"a": 10}, sigma=1e-12) == pytest.approx([23])
    assert lw.fit("a*u + v", {"u": T, "v": Y}, 10 * T + Y).predict(point).value == pytest.approx(23)
    assert lw.Model("a*u + v", ["u", "v"])(point, a=10) == pytest.approx([23])
    design = lw.Linear({"u": T, "v": Y})
    assert lw.fit(design, None, 10 * T + Y).predict(point).value == pytest.approx(23)


def test_any_other_series_goes_by_position():
    curve = pytest.approx(10 * np.exp(-0.5 * T))
    assert lw.simulate(DECAY, T, pd.Series([10, 0.5]), sigma=1e-12) == curve
    assert lw.simulate(DECAY, T, pd.Series([10, 0.5], ["first", "second"]), sigma=1e-12) == curve
    assert lw.fit(DECAY, T, Y, start=pd.Series([10, 0.5])).predict(VALUES).value.shape == (4,)


def test_the_parameters_of_lmfit_keep_their_bounds_and_holds():
    start = create_params(a={"value": 9, "vary": False}, k={"value": 0.3, "max": 0.4}, life={"expr": "1/k"})
    assert lw.fit(DECAY, T, Y, start=start).values == pytest.approx([9, 0.4])
    assert lw.fit_many(DECAY, T, [Y], start=start).values[0] == pytest.approx([9, 0.4])
    assert float(lw.fit_xarray(DECAY, xr.DataArray(Y, {"t": T}), "t", start=start).k) == 0.4
    assert lw.fit(DECAY, T, Y, start=start, bounds={"k": (0, 0.35)}, fixed={"a": 8}).values == pytest.approx([8, 0.35])
    assert lw.simulate(DECAY, 0.0, start, sigma=1e-12) == pytest.approx([9])
    assert lw.fit(DECAY, T, Y, start=create_params(a=9, k={"expr": "a/20"})).tied == {"k": "a/20"}


@pytest.mark.parametrize("options", [{"fixed": {"a": True}}, {"fixed": {"a": np.False_}}, {"sigma": True}])
def test_true_and_false_are_not_numbers(options):
    for call, y in ((lw.fit, Y), (lw.fit_many, [Y])):
        with pytest.raises(lw.InputError, match="True"):
            call(DECAY, T, y, **options)

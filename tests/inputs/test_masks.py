"""Whatever holds a mask, the point under it is left out. The data are simulated."""

import astropy.units as u
import dask.array
import numpy as np
import pandas as pd
import pint
import pyarrow
import pytest
import xarray as xr
from astropy.nddata import CCDData, NDData
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked

import leastwise as lw

LINE = "a*x + b"
X = np.arange(10.0)
Y = 2 * X + 1 + np.random.default_rng(0).normal(0, 0.1, 10)
KEPT = X != 3
WITHOUT = pytest.approx(np.polyfit(X[KEPT], Y[KEPT], 1))
REGISTRY = pint.UnitRegistry()
HOLDERS = {
    "list": list,
    "objects": lambda m: np.ma.array(np.where(m.mask, "bad", m.data.astype(object)), mask=m.mask),
    "dask": dask.array.from_array,
    "Masked": lambda m: Masked(m.data, m.mask),
    "list of Masked": lambda m: list(Masked(m.data, m.mask)),
    "masked quantity": lambda m: Masked(m.data * u.one, m.mask),
    "CCDData": lambda m: CCDData(m.data, mask=m.mask, unit=""),
    "NDData": lambda m: NDData(m.data, mask=m.mask),
    "MaskedColumn": lambda m: MaskedColumn(m.data, mask=m.mask),
    "pint": lambda m: REGISTRY.Quantity(m, ""),
}


def spoiled(values):
    return np.ma.masked_equal(np.where(KEPT, values, -999.0), -999)


@pytest.mark.parametrize("argument", ["x", "y", "sigma"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_masked_point_is_left_out_of_a_fit_and_of_a_batch(holder, argument):
    data = {"x": X, "y": Y, "sigma": np.ones(10)}
    assert lw.fit(LINE, **data | {argument: HOLDERS[holder](spoiled(data[argument]))}).values == WITHOUT
    stack = HOLDERS[holder](spoiled([data[argument]] * 2))
    assert lw.fit_many(LINE, **data | {"y": [Y, Y], argument: stack}).values[1] == WITHOUT


@pytest.mark.parametrize("holder", ["list", "Masked", "dask"])
def test_a_masked_label_leaves_its_row_out(holder):
    labels = HOLDERS[holder](np.ma.array(np.zeros(10, int), mask=~KEPT))
    assert lw.fit(lw.Joint(labels, LINE), X, Y).values == WITHOUT


@pytest.mark.parametrize("lazy", [False, True])
def test_masks_reach_the_fits_of_a_data_array(lazy):
    data = xr.DataArray([Y, Y], {"t": X}, ("run", "t"))
    for sigma in (spoiled(np.ones(10)), spoiled(np.ones((2, 10))), Masked(np.ones(10), ~KEPT)):
        result = lw.fit_xarray(LINE, data.chunk(run=1) if lazy else data, "t", sigma=sigma)
        assert result[["a", "b"]].to_array()[:, 0].values == WITHOUT


def test_curve_fit_says_that_it_ignores_a_mask():
    with pytest.warns(lw.FitWarning, match="ignores the mask of ydata"):
        lw.curve_fit(lambda x, a, b: a * x + b, X, spoiled(Y))


@pytest.mark.parametrize("chunks", [(1, 10), (1, 4)])
def test_a_dask_array_of_objects_is_fitted(chunks):
    stack = dask.array.from_array(np.array([np.where(KEPT, Y, None)] * 2), chunks)
    assert lw.fit_many(LINE, X, stack, missing="drop").values[0] == WITHOUT
    data = xr.DataArray(stack, {"t": X}, ("run", "t"))
    result = lw.fit_xarray(LINE, data, "t", sigma=xr.ones_like(data), missing="drop")
    assert result.a.chunks
    assert result[["a", "b"]].to_array()[:, 0].values == WITHOUT


def test_an_infinite_error_is_a_weight_of_zero():
    sigma = np.where(KEPT, 1, np.inf)
    assert lw.fit(LINE, X, Y, sigma=sigma, missing="drop").values == WITHOUT
    assert lw.fit(LINE, X, Y, cov=np.diag(sigma), missing="drop").values == WITHOUT
    assert lw.fit(LINE, X, Y, noise=lw.Budget(lw.Independent(sigma)), missing="drop").values == WITHOUT
    for each in (sigma, [sigma, sigma]):
        fits = lw.fit_many(LINE, X, [Y, Y], sigma=each, missing="drop")
        assert fits.values[1] == WITHOUT
        assert fits.at(1).dof == fits.dof[1] == 7
    with pytest.raises(lw.InputError, match=r'sigma\[3\] is inf, which is a weight of zero.*missing="drop"'):
        lw.fit(LINE, X, Y, sigma=sigma)


@pytest.mark.parametrize(
    "table", [pyarrow.table, pyarrow.record_batch, lambda data: xr.Dataset({"y": ("t", data["y"])}, {"t": data["t"]})]
)
def test_tables_of_other_packages_have_columns(table):
    fit = lw.fit("a*t + b", table({"t": X[KEPT], "y": Y[KEPT]}), "y")
    assert fit.values == WITHOUT
    assert fit.predict(table({"t": [0.0], "y": [0.0]})).value == pytest.approx([fit["b"].value])


@pytest.mark.parametrize("holder", [lambda labels: pd.Series(labels, dtype="Int64"), pyarrow.array])
def test_long_integer_labels_with_a_gap_stay_apart(holder):
    labels = holder([2**60] * 5 + [2**60 + 1] * 4 + [None])
    fit = lw.fit(lw.Joint(labels, LINE, local="b"), X, Y, missing="drop")
    assert fit.names == ("a", f"b_{2**60}", f"b_{2**60 + 1}")

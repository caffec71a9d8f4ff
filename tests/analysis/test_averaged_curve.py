"""Le Roy's average of predictions, on simulated data."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import leastwise as lw

X = np.linspace(1, 3, 25)
Y = np.random.default_rng(1).normal(np.sqrt(1 + X), 0.001)
NEW = np.linspace(0, 4, 9)


@pytest.fixture(scope="module")
def fits():
    return lw.fit_each({f"degree {k}": lw.models.polynomial(k) for k in (2, 3, 4)}, X, Y, sigma=0.001)


def test_each_point_follows_the_papers_equations(fits):
    curves = [fit.predict(NEW) for fit in fits.values()]
    weights = [(curve.uncertainty_95 * (1 + fit.dse)) ** -2 for curve, fit in zip(curves, fits.values(), strict=True)]
    value = np.average([curve.value for curve in curves], 0, weights)
    half = 3 * np.sqrt(np.average([(curve.value - value) ** 2 + curve.stderr**2 for curve in curves], 0, weights))
    average = lw.average(fits, x=NEW)
    assert_allclose([average.value, average.uncertainty_95], [value, half], rtol=1e-10)
    assert_allclose(average.interval(), [value - half, value + half])
    assert average.value[0] == pytest.approx(lw.average(fits, "c0").value)
    assert lw.average(fits, x=4.0).uncertainty_95 == pytest.approx(half[-1])
    assert_allclose(lw.average(fits, x=NEW.reshape(3, 3)).value, value.reshape(3, 3))


def test_it_is_reported_in_every_form(fits):
    average = lw.average(fits, x=NEW)
    assert "degree 3" in str(average)
    assert json.loads(average.report("json"))["value"] == average.value.tolist()
    assert average.to_dataframe().index.tolist() == NEW.tolist()
    assert "<img" in average.report("html")


def test_its_plot_has_each_curve_and_the_band(fits):
    from matplotlib.figure import Figure

    average, axes = lw.average(fits, x=NEW[::-1]), Figure().subplots()
    average.plot(axes)
    drawn = [line.get_ydata() for line in axes.lines]
    assert_allclose(drawn[:4], [*average.values[:, ::-1], average.value[::-1]])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == average.interval()[1].max()


def test_a_point_that_all_models_fix_is_exact_and_one_that_only_some_fix_is_refused():
    through_zero = lw.fit_each(["b*x", "b*x + c*x^2"], X, Y)
    average = lw.average(through_zero, x=NEW)
    assert (average.value[0], average.uncertainty_95[0]) == (0, 0)
    with pytest.raises(lw.InputError, match="at point 0 fixed"):
        lw.average([*through_zero.values(), lw.fit("a + b*x", X, Y)], x=NEW)


def test_a_model_with_no_value_there_is_named(fits):
    root = lw.fit("a*sqrt(x + b)", X, Y, sigma=0.001)
    with pytest.raises(lw.InputError, match="'root' does not determine the prediction at point 1"):
        lw.average({**fits, "root": root}, x=[0, -5])


@pytest.mark.parametrize("arguments", [{}, {"quantity": "c0", "x": NEW}])
def test_it_takes_either_a_quantity_or_x(fits, arguments):
    with pytest.raises(lw.InputError, match="either"):
        lw.average(fits, **arguments)

"""A trace that is not its function is caught on every route, whatever the data and the start.

All data are simulated.
"""

import numpy as np
import pytest
from scipy import ndimage

import leastwise as lw

X = np.arange(64.0)
TRUTH = [100.0, 30.0, 4.0, 5.0]


def with_filter(operation):
    def model(x, height, center, width, offset):
        return operation(height * np.exp(-0.5 * ((x - center) / width) ** 2)) + offset

    return model


#: Each does nothing to the single object that numpy makes of a stand-in.
each_filter = pytest.mark.parametrize(
    "model",
    [
        with_filter(lambda curve: ndimage.gaussian_filter(curve, 3.0)),
        with_filter(lambda curve: ndimage.uniform_filter(curve, 7)),
        with_filter(lambda curve: curve - np.asarray(curve).mean() / 2),
        with_filter(lambda curve: np.cumsum(np.asarray(curve))),
        with_filter(lambda curve: np.flip(np.asarray(curve))),
    ],
)


@each_filter
def test_a_single_fit_follows_the_function(model):
    y, start = model(X, *TRUTH), [90, 31, 4.5, 4]
    np.testing.assert_allclose(lw.fit(model, X, y, start=start).values, TRUTH, rtol=1e-6)
    np.testing.assert_allclose(lw.curve_fit(model, X, y, start)[0], TRUTH, rtol=1e-5)


@each_filter
@pytest.mark.parametrize("height", [0, 90])
def test_a_blank_first_row_does_not_vouch_for_a_trace(model, height):
    y = np.array([np.zeros(64), model(X, *TRUTH)])
    fits = lw.fit_many(model, X, y, start=[[height, 90], 31, 4.5, 4])
    np.testing.assert_allclose(fits.values[1], TRUTH, rtol=1e-5)


@each_filter
@pytest.mark.parametrize("blind", [[0, 30, 4, 5], [100, -1e4, 4, 5], [0, 0, 1, 0]])
def test_a_call_at_which_the_peak_vanishes_does_not_vouch_for_a_trace(model, blind):
    fit = lw.fit(model, X, model(X, *blind), start=blind, fixed={"center": blind[1], "width": 4})
    assert "slow path" in " ".join(fit.notes)
    prepared = lw.Model(model)
    prepared(X, *blind)
    np.testing.assert_allclose(prepared(X, *TRUTH), model(X, *TRUTH))


def test_a_term_that_was_zero_in_one_fit_is_checked_for_the_next():
    model = lw.Model(lambda x, a, b: a * x + (b * x**2 if isinstance(b, float) else b))
    lw.fit(model, X, 2 * X)
    np.testing.assert_allclose(lw.fit(model, X, 2 * X + 3 * X**2).values, [2, 3])


@pytest.mark.parametrize("operation", [np.asarray, lambda curve: np.sum([curve, 0 * curve], axis=0)])
def test_a_harmless_conversion_still_compiles_far_from_the_origin(operation):
    model, x = with_filter(operation), 6500 + X
    y = model(x, 100, 6530, 4, 5)
    assert not lw.fit(model, x, y, start=[90, 6531, 4.5, 4]).notes
    assert "slow" not in str(lw.fit_many(model, x, np.array([y, y]), start={"center": 6531, "width": 4.5}))


def test_a_callback_needs_no_start_for_its_linear_parameters():
    model = with_filter(lambda curve: np.correlate(curve, np.ones(3) / 3, "same"))
    y = np.array([model(X, 1e6, 30, 4, -5e4), model(X, 2, 30, 4, 1)])
    fits = lw.fit_many(model, X, y, start={"center": 31, "width": 3})
    np.testing.assert_allclose(fits.values, [[1e6, 30, 4, -5e4], [2, 30, 4, 1]], rtol=1e-6)


def lines(**options):
    y = np.random.default_rng(0).normal(2 * X + np.c_[[-1, 2, 2]], 0.01)
    return lw.fit_many("a*x + b", X, y, **options)


def test_a_derived_quantity_is_checked_where_its_terms_do_not_vanish():
    def total(a, b):
        return a + (b if isinstance(b, float) else 2 * b)

    fits = lines(bounds={"b": (0, None)})
    assert fits.values[0, 1] == 0
    with pytest.raises(lw.InputError, match="disagrees"):
        fits.derive(total)
    assert fits.at(0).derive(total).stderr == pytest.approx(fits.at(0).derive("a + b").stderr, rel=1e-5)


def test_a_parameter_of_a_batch_is_a_number_and_not_an_array():
    def fraction(a, b):
        total = a
        total += b
        return a / total

    a, b = lines().values.T
    np.testing.assert_allclose(lines().derive(fraction).value, a / (a + b))

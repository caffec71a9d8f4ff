"""Averaging over models, against Le Roy's Eqs. 10 to 12 written out."""

import numpy as np
import pytest
from scipy import stats

import dense
import leastwise as lw

X = np.linspace(0, 2, 25)
Y = np.exp(X) + np.random.default_rng(0).normal(0, 0.02, 25)
U = np.linspace(0.015, 0.03, 25)
DEGREES = (2, 3, 4)
MODELS = [lw.models.polynomial(degree) for degree in DEGREES]


def by_hand(sigma, at):
    """The average of the polynomials' values at a point, its uncertainty, and the weights."""
    rows = []
    for degree in DEGREES:
        values, covariance, chi2 = dense.gls(
            np.vander(X, degree + 1), Y, np.diag(np.ones(25) if sigma is None else sigma**2)
        )
        gradient, dof = np.vander([at], degree + 1)[0], 24 - degree
        stderr = np.sqrt(gradient @ covariance @ gradient * chi2 / dof)
        rows.append((gradient @ values, stderr, stats.t.ppf(0.975, dof) * stderr, np.sqrt(chi2 / dof)))
    value, stderr, uncertainty, dse = np.transpose(rows)
    weights = 1 / (uncertainty * (1 + (dse / dse.min() if sigma is None else dse))) ** 2
    mean = np.average(value, weights=weights)
    return mean, 3 * np.sqrt(np.average((value - mean) ** 2 + stderr**2, weights=weights)), weights / weights.sum()


@pytest.mark.parametrize("sigma", [U, None])
@pytest.mark.parametrize(("quantity", "at"), [("c0", 0.0), (lambda *c: np.polyval(c[::-1], 2.5), 2.5)])
def test_the_average_follows_the_papers_equations(sigma, quantity, at):
    found = lw.average(lw.fit_each(MODELS, X, Y, sigma=sigma), quantity)
    value, uncertainty, weights = by_hand(sigma, at)
    assert (found.value, found.uncertainty_95) == pytest.approx((value, uncertainty), rel=1e-8)
    np.testing.assert_allclose(found.weights, weights, rtol=1e-8)
    assert ["divided by the smallest" in note for note in found.notes] == [True] * (sigma is None)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_average_does_not_depend_on_the_units(unit):
    found = lw.average(lw.fit_each(MODELS, X, 1e6 * Y), f"c0*{unit}")
    expected = np.multiply(by_hand(None, 0.0)[:2], 1e6 * unit)
    np.testing.assert_allclose([found.value, found.uncertainty_95], expected, rtol=1e-8)


def test_the_order_of_the_rows_and_of_the_fits_does_not_matter():
    fits = [
        lw.fit(model, X[::step], Y[::step], sigma=U[::step]) for model, step in zip(MODELS, (1, -1, 1), strict=True)
    ]
    found = lw.average(reversed(fits), "c0")
    assert found.value == pytest.approx(by_hand(U, 0.0)[0], rel=1e-8)
    assert not found.notes


def test_fits_with_the_same_description_are_all_kept():
    fit = lw.fit("a + b*x", X, Y)
    assert lw.average([fit, fit], "a").models == ("a + b*x (1)", "a + b*x (2)")
    assert len(lw.average({1: fit, "1": fit, "1 (2)": fit}, "a").models) == 3


def test_an_unconverged_fit_is_refused_or_else_named_and_left_out():
    with pytest.warns(lw.FitWarning):
        stuck = lw.fit("c0*exp(k*x)", X, Y, sigma=U, start={"k": 9}, max_iterations=1)
    fits = lw.fit_each(MODELS, X, Y, sigma=U) | {"stuck": stuck}
    with pytest.raises(lw.InputError, match="did not converge: 'stuck'"):
        lw.average(fits, "c0")
    found = lw.average(fits, "c0", unconverged="drop")
    assert found.value == pytest.approx(by_hand(U, 0.0)[0], rel=1e-8)
    assert "'stuck'" in found.notes[0]
    with pytest.raises(lw.InputError, match="did not converge"):
        lw.average([stuck], "c0", unconverged="drop")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y + 1e-9}, "different data: their y"),
        ({"y": np.ma.masked_greater(Y, 7)}, "different data: their y"),
        ({"sigma": U[::-1]}, "different data: their sigma"),
        ({"sigma": None}, "different data: their sigma"),
        ({"fixed": {"c0": 1}}, "'other' holds the quantity fixed"),
        ({"model": "c0 + d + c1*x"}, "'other' does not determine"),
        ({"model": "a + b*x"}, "In the fit 'other'.*'c0', which is not a parameter"),
    ],
)
def test_a_fit_that_does_not_belong_is_refused_by_name(changes, message):
    options = {"model": MODELS[0], "x": X, "y": Y, "sigma": U}
    with pytest.raises(lw.InputError, match=message):
        lw.average({"first": lw.fit(**options), "other": lw.fit(**options | changes)}, "c0")


def test_a_dse_in_the_units_of_y_is_not_weighed_against_a_dimensionless_one():
    fits = [lw.fit(MODELS[0], X, Y), lw.fit(MODELS[1], X, Y, noise=lw.Budget(lw.Independent(U, dof=5)))]
    for ordered in (fits, fits[::-1]):
        with pytest.raises(lw.InputError, match="units of y"):
            lw.average(ordered, "c0")


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"absolute": True}, "scaling"),
        ({"sigma_x": 0.01}, "errors in x"),
        ({"priors": {"c1": (1, 1)}}, "priors"),
        ({"loss": "huber"}, "losses"),
        ({"sigma": None, "cov": (np.diag(U**2) + np.outer(U, U)) / 2}, "correlations"),
        ({"noise": lw.Series(np.arange(25) % 6)}, "noise models"),
    ],
)
def test_a_fit_that_treats_the_data_differently_is_named(changes, what):
    fits = {"first": lw.fit(MODELS[0], X, Y, sigma=U), "other": lw.fit(MODELS[1], X, Y, **{"sigma": U} | changes)}
    assert any(what in note and "'other'" in note for note in lw.average(fits, "c0").notes)


def test_anything_but_fits_and_one_quantity_is_refused():
    fit = lw.fit("a + b*x", X, Y)
    for fits in ([], fit, [fit, 3], "fit"):
        with pytest.raises(lw.InputError, match="fits must be"):
            lw.average(fits, "a")
    with pytest.raises(lw.InputError, match="one quantity"):
        lw.average([fit], ["a", "b"])

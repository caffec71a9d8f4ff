"""Errors that follow the fitted curve: a function for sigma, and the fractional sources of a budget."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import leastwise as lw

X = np.linspace(0, 2, 40)
DESIGN = np.c_[np.ones(40), X]
RNG = np.random.default_rng(0)
STACK = 10 * np.exp(-X) * (1 + 0.1 * RNG.normal(size=(400, 40)))
Y = STACK[0]
DECAY = "exp(a + b*x)"
FLOOR = np.linspace(0.1, 0.3, 40)
FUNCTIONS = {
    "traced": lambda curve: np.hypot(0.1 * curve, 0.2),
    "with an array": lambda curve: np.hypot(0.1 * curve, FLOOR),
    "called back": lambda curve: 0.1 * curve + 0.02 * float(np.max(curve)) + FLOOR,
}


def gamma_glm(y, **options):
    return sm.GLM(y, DESIGN, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-14, **options)


def score(fit, y, covariance, rows=slice(None)):
    """AᵀV⁻¹r in standard errors, and the errors that V gives."""
    curve = np.exp(DESIGN @ fit.values)
    slopes, weights = (DESIGN * curve[:, None])[rows], np.linalg.inv(covariance(curve)[rows][:, rows])
    stderr = np.sqrt(np.diagonal(np.linalg.inv(slopes.T @ weights @ slopes)))
    return slopes.T @ weights @ (y - curve)[rows] * stderr, stderr


@pytest.mark.parametrize(
    ("options", "scale"),
    [
        ({"sigma": lambda curve: 0.3 * curve}, "X2"),
        ({"sigma": lambda curve: 0.1 * curve, "absolute": True}, 0.01),
        ({"noise": lw.Budget(lw.Independent(0.1, fractional=True))}, 0.01),
        ({"noise": lw.Budget(lw.Pattern(1, dof=0, fractional=True))}, "X2"),
        ({"noise": lw.Budget(lw.Pattern(0.01 * np.eye(40), fractional=True))}, 0.01),
    ],
)
def test_errors_in_proportion_to_the_curve_match_the_gamma_glm(options, scale):
    fit, peer = lw.fit(DECAY, X, Y, **options), gamma_glm(Y, scale=scale)
    assert fit.converged
    assert [*fit.values, *fit.stderr] == pytest.approx([*peer.params, *peer.bse], rel=1e-6)


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_the_weights_are_those_of_the_fitted_curve_alone_and_in_a_batch(function):
    stack = STACK[:10].copy()
    stack[1, 7] = np.nan
    fits = lw.fit_many(DECAY, X, stack, sigma=function, absolute=True, missing="drop", tolerance=1e-8)
    for k in (0, 1, 9):
        pull, stderr = score(fits.at(k), stack[k], lambda curve: np.diag(function(curve) ** 2), ~np.isnan(stack[k]))
        assert pull == pytest.approx([0, 0], abs=1e-6)
        assert fits.stderr[k] == pytest.approx(stderr, rel=1e-6)


def test_a_common_fraction_does_not_drag_the_curve_down():
    budget = lw.Budget(lw.Independent(0.1, fractional=True), lw.Common(0.2, fractional=True), lw.Independent(FLOOR))
    fit = lw.fit(DECAY, X, Y, noise=budget)
    pull, stderr = score(fit, Y, lambda curve: np.diag(0.01 * curve**2 + FLOOR**2) + 0.04 * np.outer(curve, curve))
    assert pull == pytest.approx([0, 0], abs=1e-6)
    assert fit.stderr == pytest.approx(stderr, rel=1e-6)
    assert not any("Peelle" in note for note in fit.notes)


def test_peelles_own_puzzle_is_noted_and_solved():
    """Readings of 1.5 and 1.0, each to 10%, with 20% in common, give 0.88."""
    y = np.array([1.5, 1.0])
    naive = lw.fit("m", None, y, noise=lw.Budget(lw.Independent(0.1 * y), lw.Common(0.2 * y)))
    assert naive.values == pytest.approx([0.882], abs=1e-3)
    assert any("Peelle" in note and "fractional" in note for note in naive.notes)
    budget = lw.Budget(lw.Independent(0.1, fractional=True), lw.Common(0.2, fractional=True))
    assert lw.fit("m", None, y, noise=budget).values == pytest.approx([1.25])
    smooth = lw.Budget(lw.Independent(0.1 * Y), lw.Common(np.exp(-X)))
    assert not any("Peelle" in note for note in lw.fit(DECAY, X, Y, noise=smooth).notes)


@pytest.mark.parametrize(
    "errors", [{"sigma": lambda curve: 0.1 * curve}, {"noise": lw.Budget(lw.Independent(0.1, fractional=True))}]
)
def test_a_curve_of_zero_names_its_point_and_spoils_no_other_fit(errors):
    x, y = np.array([[np.nan, 1, 0, 3], [4, 1, 2, 3]]), np.array([1, 2.1, 0.1, 5.8])
    with pytest.raises(lw.InputError, match=r"(point|datum) 2"):
        lw.fit("a*x", x[0], y, missing="drop", **errors)
    fits = lw.fit_many("a*x", np.nan_to_num(x, nan=4), [y, y], **errors)
    assert fits.status[0] == lw.Status.BAD_DATA
    assert fits.values[1] == pytest.approx([np.mean(y / x[1])], rel=1e-4)


@pytest.mark.parametrize("other", [{"cov": np.eye(40)}, {"sigma_x": 1}, {"noise": "poisson"}])
def test_a_function_for_sigma_refuses_other_errors(other):
    for function in (lw.fit, lw.fit_many):
        with pytest.raises(lw.InputError, match="cannot go"):
            function(DECAY, X, Y, sigma=FUNCTIONS["traced"], **other)


@pytest.mark.parametrize(
    "errors",
    [
        {"sigma": FUNCTIONS["traced"]},
        {"sigma": FUNCTIONS["with an array"], "loss": "huber"},
        {"noise": lw.Budget(lw.Independent(0.1, 20, fractional=True), lw.Common(0.05, fractional=True))},
    ],
)
def test_such_fits_are_saved_rounded_profiled_and_resampled(errors, tmp_path):
    fit = lw.fit(DECAY, X, Y, **errors)
    fit.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert str(loaded) == str(fit) == str(pickle.loads(pickle.dumps(fit)))
    assert loaded.bootstrap(300).stderr == pytest.approx(fit.stderr, rel=0.2)
    assert loaded.profile().upper - fit.values == pytest.approx(fit.uncertainty_95, rel=0.15)
    assert loaded.round().chi2 < fit.chi2 + 2
    held = lw.fit(DECAY, X, Y, fixed={"b": -0.8}, **errors)
    assert loaded.refit(b=-0.8).values == pytest.approx(held.values, rel=1e-2 if "loss" in errors else 1e-6)


def test_drawn_data_and_new_readings_have_the_errors_of_their_curve():
    curve = np.exp(2 - X)
    drawn = lw.simulate(DECAY, X, [2, -1], sigma=lambda curve: 0.1 * curve, size=2000, seed=1)
    assert drawn.std(axis=0) == pytest.approx(0.1 * curve, rel=0.08)
    drawn = lw.simulate(DECAY, X, [2, -1], noise=lw.Budget(lw.Common(0.1, fractional=True)), seed=1)
    assert np.ptp(drawn / curve) < 1e-12 < abs(drawn[0] - curve[0])
    fit = lw.fit(DECAY, X, Y, sigma=lambda curve: 0.1 * curve, absolute=True)
    line, reading = fit.predict([5.0]), fit.predict_observation([5.0])
    assert reading.stderr == pytest.approx(np.hypot(line.stderr, 0.1 * line.value))


def test_xarray_takes_a_function_for_sigma():
    data = xr.DataArray(STACK[:6], dims=("well", "x"), coords={"x": X}).chunk(well=3)
    result = lw.fit_xarray(DECAY, data, "x", sigma=lambda curve: curve)
    assert result["b"].values == pytest.approx([gamma_glm(y).params[1] for y in STACK[:6]], rel=1e-4)


def test_the_errors_of_complex_data_may_follow_their_size():
    z = (2 + 1j * X) * (1 + 0.05 * RNG.normal(size=40)) + 0.1j * RNG.normal(size=40)
    fit = lw.fit(lambda x, a, b: a + 1j * b * x, X, z, sigma=lambda curve: 0.05 * abs(curve))
    weights = 1 / (fit.values[0] ** 2 + (fit.values[1] * X) ** 2)
    assert fit.values == pytest.approx([weights @ z.real / weights.sum(), weights @ (X * z.imag) / (weights @ X**2)])

"""Holding some parameters of a finished fit at new values."""

import numpy as np
import pytest

import dense
import leastwise as lw
from leastwise import _core

X = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(0).normal(size=30)
Y = 3 * np.exp(-0.7 * X) + 0.01 * NOISE
DECAY = "a*exp(-k*x) + c"


def test_the_block_correction_is_exact_for_a_linear_model():
    design = np.vander(X, 5, increasing=True)
    rest, covariance, _ = dense.gls(design[:, [0, 2, 4]], Y - design[:, [1, 3]] @ [-2, -0.1], np.eye(30))
    fit = lw.fit(lw.models.polynomial(4), X, Y, sigma=1, absolute=True)
    np.testing.assert_allclose(_core.compensate(fit._solved.solution, [(1, -2), (3, -0.1)])[::2], rest, rtol=1e-9)
    refit = fit.refit({"c1": -2}, c3=-0.1)
    assert (refit.fixed, refit.dof) == (("c1", "c3"), 27)
    np.testing.assert_allclose(refit.values[::2], rest, rtol=1e-9)
    np.testing.assert_allclose(refit.covariance[::2, ::2], covariance, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": {"c": (-0.01, 0.01)}},
        {"cov": 1e-4 * (np.eye(30) + 0.5)},
        {"sigma": 0.01, "sigma_x": 0.005},
        {"priors": {"c": (0, 0.01)}},
        {"loss": "huber", "loss_scale": 0.02},
        {"noise": lw.Series(np.arange(30) % 6)},
        {"noise": lw.Budget(lw.Independent(0.01, dof=5))},
    ],
)
def test_a_refit_equals_a_new_fit_with_the_parameter_fixed(options):
    refit = lw.fit(DECAY, X, Y, **options).refit(a=3.03)
    fresh = lw.fit(DECAY, X, Y, fixed={"a": 3.03}, **options)
    np.testing.assert_allclose(refit.values, fresh.values, rtol=1e-6)
    np.testing.assert_allclose(refit.uncertainty_95, fresh.uncertainty_95, rtol=1e-5)
    assert (refit.chi2, refit.dof) == pytest.approx((fresh.chi2, fresh.dof), rel=1e-6)


def test_what_was_held_stays_held_and_can_be_moved():
    fit = lw.fit(DECAY, X, Y, fixed={"c": 0.01}).refit(k=0.6).refit(k=0.7)
    shape = np.exp(-0.7 * X)
    assert fit.fixed == ("k", "c")
    np.testing.assert_allclose(fit.values, [shape @ (Y - 0.01) / (shape @ shape), 0.7, 0.01])


def test_a_long_move_does_not_start_where_the_model_is_not_finite():
    y = 2 * np.log(X + 0.05) + 0.05 * NOISE
    fit = lw.fit("a*log(x + s)", X, y, start={"s": 0.1})
    assert fit["s"].value + fit.covariance[0, 1] / fit.covariance[0, 0] * (1 - fit["a"].value) < 0
    s = fit.refit(a=1)["s"].value
    assert np.sum((y - np.log(X + s)) * s / (X + s)) == pytest.approx(0, abs=1e-6)


def test_a_prior_on_the_held_parameter_still_counts_in_chi_squared():
    fit = lw.fit("mean", None, NOISE, sigma=1, absolute=True, priors={"mean": (0, 0.5)})
    assert fit.refit(mean=1).chi2 == pytest.approx(np.sum((NOISE - 1) ** 2) + 4)


def test_a_bare_local_name_holds_all_its_copies():
    fit = lw.fit(lw.Joint(np.arange(30) % 2, DECAY, local="c"), X, Y)
    assert fit.refit(c=0).fixed == ("c_0", "c_1")


@pytest.mark.parametrize(
    ("fixed", "message"),
    [({"c": 1}, "outside its bounds"), ({"kk": 1}, "not a parameter"), ({"k": np.nan}, "finite"), (["k"], "a value")],
)
def test_values_that_cannot_be_held_are_refused(fixed, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(DECAY, X, Y, bounds={"c": (-0.1, 0.1)}).refit(fixed)

"""Derived quantities that have no useful slope. All data are simulated."""

import numpy as np
import pytest

import leastwise as lw

X = np.linspace(-5, 5, 80)


def peak(x, h, c, w):
    return h * np.exp(-0.5 * ((x - c) / w) ** 2)


Y = np.random.default_rng(0).normal(peak(X, 5, 0.3, 1), 0.1, (3, 80))
FIT = lw.fit(peak, X, Y[0], start=[5, 0, 1])


def top_on(grid):
    return lambda h, c, w: grid[np.argmax(peak(grid, h, c, w))]


@pytest.mark.parametrize("quantity", [top_on(np.linspace(-1, 1, 2001)), "floor(1000*c)/1000", lambda c: round(c, 3)])
def test_fine_steps_have_the_error_of_what_they_follow(quantity):
    assert FIT.derive(quantity).stderr == pytest.approx(FIT["c"].stderr, rel=0.05)


def test_a_step_counts_beside_a_smooth_term_and_keeps_its_correlations():
    stepped, smooth = FIT.derive(["h + floor(1e4*w)/1e3", "w"]), FIT.derive(["h + 10*w", "w"])
    np.testing.assert_allclose(stepped.covariance, smooth.covariance, rtol=0.05)


@pytest.mark.parametrize("quantity", [top_on(np.linspace(-5, 5, 11)), "floor(c)", lambda c: int(c)])
def test_coarse_steps_are_flagged_and_have_the_error_of_a_rounding(quantity):
    with pytest.warns(lw.FitWarning, match="steps"):
        assert FIT.derive(quantity).stderr == pytest.approx(12**-0.5)


@pytest.mark.parametrize("quantity", [lambda c: 2.0, lambda c: 0 * float(c), "where(c > 5, c, 5)"])
def test_a_constant_has_no_error(quantity):
    assert FIT.derive(quantity).stderr == 0


def test_a_batch_treats_steps_as_a_single_fit_does():
    fits = lw.fit_many(peak, X, Y, start=[5, 0, 1])
    np.testing.assert_allclose(fits.derive("floor(1000*c)/1000").stderr, fits["c"].stderr, rtol=0.05)
    with pytest.warns(lw.FitWarning, match="steps"):
        np.testing.assert_allclose(fits.derive("floor(c)").stderr, 12**-0.5)


def test_a_batch_derives_a_sum_whose_terms_are_undetermined():
    fits, plain = lw.fit_many("a + c + b*x", X, Y), lw.fit_many("a + b*x", X, Y)
    np.testing.assert_allclose(fits.derive("a + c").stderr, plain["a"].stderr)
    assert np.isinf(fits.derive("a - c").stderr).all()

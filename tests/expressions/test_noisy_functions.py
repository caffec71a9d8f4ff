"""Functions with noise of their own, against the closed form that they approximate. The data are simulated."""

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import leastwise as lw

T = np.linspace(0, 10, 21)


def closed_form(t, first, second, amount):
    """The middle member of a chain of two decays."""
    return amount * first / (first - second) * (np.exp(-second * t) - np.exp(-first * t))


def rates(_, amounts, first, second):
    return [-first * amounts[0], first * amounts[0] - second * amounts[1]]


def by_odeint(t, first, second, amount):
    return odeint(rates, [float(amount), 0], t, (first, second), tfirst=True)[:, 1]


def by_solve_ivp(t, first, second, amount):
    return solve_ivp(rates, (0, 10), [float(amount), 0], t_eval=t, args=(first, second)).y[1]


def rounded_to_single(t, first, second, amount):
    return closed_form(t, float(first), second, amount).astype(np.float32)


def computed_in_single(t, *values):
    return closed_form(t.astype(np.float32), *(np.float32(float(value)) for value in values))


#: Each with the relative accuracy that its errors should have.
NOISY = [(by_odeint, 1e-4), (by_solve_ivp, 2e-2), (rounded_to_single, 1e-3), (computed_in_single, 1e-3)]


def readings(seed):
    return np.random.default_rng(seed).normal(closed_form(T, 1.2, 0.25, 40), 0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("function", "accuracy"), NOISY)
def test_a_noisy_function_gives_the_fit_of_its_closed_form(function, accuracy, seed):
    exact = lw.fit(closed_form, T, readings(seed), start=[1, 0.2, 30])
    fit = lw.fit(lambda t, a, b, c: function(t, a, b, c), T, readings(seed), start=[1, 0.2, 30])
    assert fit.converged
    assert np.all(abs(fit.values - exact.values) < 10 * accuracy * exact.stderr)
    np.testing.assert_allclose(fit.stderr, exact.stderr, rtol=accuracy)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("function", "accuracy"), NOISY)
def test_noise_does_not_separate_the_factors_of_a_product(function, accuracy, seed):
    def detected(t, first, second, amount, efficiency):
        return function(t, first, second, amount) * efficiency

    exact = lw.fit(closed_form, T, readings(seed), start=[1, 0.2, 30])
    fit = lw.fit(detected, T, readings(seed), start=[1, 0.2, 70, 0.4])
    assert fit.converged
    assert np.isinf(fit.stderr[2:]).all()
    np.testing.assert_allclose(fit.stderr[:2], exact.stderr[:2], rtol=accuracy)


def test_the_noise_of_an_integrator_leaves_an_ill_conditioned_baseline_determined():
    def on_baseline(function):
        return lambda t, a, b, c, offset, slope: function(t, a, b, c) + offset + slope * (t + 1e5)

    start = [1, 0.2, 30, 0, 0]
    exact = lw.fit(on_baseline(closed_form), T, readings(0), start=start)
    fit = lw.fit(on_baseline(by_solve_ivp), T, readings(0), start=start)
    np.testing.assert_allclose(fit.stderr, exact.stderr, rtol=0.05)


def test_a_prediction_in_single_precision_has_the_error_of_its_closed_form():
    exact, fit = (lw.fit(each, T, readings(0), start=[1, 0.2, 30]) for each in (closed_form, rounded_to_single))
    new = np.array([0.3, 2.0, 7.7])
    np.testing.assert_allclose(fit.predict(new).stderr, exact.predict(new).stderr, rtol=2e-3)

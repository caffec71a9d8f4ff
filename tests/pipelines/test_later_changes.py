"""A result outlives its caller's arrays, and the process that made it. All data are simulated."""

import joblib
import numpy as np
import pytest

import leastwise as lw

T = np.linspace(0, 4, 30)
Y = np.random.default_rng(0).normal(3 * np.exp(-0.7 * T), 0.02)


@pytest.mark.parametrize("changed", ["x", "y", "sigma"])
@pytest.mark.parametrize("absolute", [True, False])
@pytest.mark.parametrize("use", [lambda fits: fits.derive("a").stderr[1], lambda fits: fits.at(1).stderr[0]])
def test_a_batch_never_answers_from_arrays_that_have_changed(changed, absolute, use):
    arrays = {"x": np.tile(T, (3, 1)), "y": np.tile(Y, (3, 1)), "sigma": np.full((3, 30), 0.1)}
    fits = lw.fit_many("a*exp(-k*x)", **arrays, absolute=absolute)
    arrays[changed] *= 1.01
    with pytest.raises(lw.InputError, match="changed"):
        use(fits)


@pytest.mark.parametrize("kind", ["formula", "callback", "design", "covariance", "errors in x"])
def test_a_single_fit_keeps_its_own_copies(kind):
    def made():
        x, y, sigma, design, cov = T.copy(), Y.copy(), np.full(30, 0.1), np.c_[T, T**2].copy("F"), np.eye(30) + 0.1
        model = {"callback": lambda x, a, k: float(a) * np.exp(-k * x), "design": lw.Linear(design)}
        errors = {"covariance": {"cov": cov}, "errors in x": {"sigma": sigma, "sigma_x": sigma}}
        fit = lw.fit(model.get(kind, "a*exp(-k*x)"), x, y, **errors.get(kind, {"sigma": sigma}))
        return fit, (x, y, sigma, design, cov)

    (fit, arrays), (untouched, _) = made(), made()
    for array in arrays:
        array *= 2
    np.testing.assert_array_equal(fit.residuals, untouched.residuals)
    np.testing.assert_array_equal(fit.refit().stderr, untouched.refit().stderr)


def remote(call, *arguments):
    return joblib.Parallel(2, max_nbytes=1000)([joblib.delayed(call)(*arguments)])[0]


def test_models_and_results_survive_joblib():
    model = lw.Model(lambda t, a, k: a * np.exp(-k * np.asarray(t)))
    here = lw.fit(model, T, Y)
    assert remote(lw.fit, model, T, Y).predict(5.0).value == pytest.approx(here.predict(5.0).value)
    fits = remote(lw.fit_many, "a*exp(-k*x)", T, np.tile(Y, (50, 1)))
    assert fits.derive("1/k").stderr[0] == pytest.approx(here.derive("1/k").stderr, rel=1e-3)

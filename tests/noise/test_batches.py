"""fit_many with noise models, and simulate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import leastwise as lw
from dense import series_covariance
from noise.noise_cases import MODELS, NOISES, errors, random_case


def stack(case, sets=4):
    return case.y + np.random.default_rng(7).normal(0, 0.3, (sets, len(case.y)))


def assert_equals_loop(fits, loop):
    for k, fit in enumerate(loop):
        assert fits.converged[k]
        assert_allclose((fits.values[k] - fit.values) / fit.stderr, 0, atol=1e-5)
        assert_allclose([fits.stderr[k], fits.uncertainty_95[k]], [fit.stderr, fit.uncertainty_95], rtol=1e-5)
        assert (fits.chi2[k], fits.dof[k]) == pytest.approx((fit.chi2, fit.dof), rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("noise", NOISES)
def test_a_batch_equals_a_loop(noise, model):
    case = random_case(0, model)
    y, options = stack(case), errors(noise, case) | {"tolerance": 1e-8}
    fits = lw.fit_many(MODELS[model], case.x, y, **options)
    loop = [lw.fit(MODELS[model], case.x, row, **options) for row in y]
    assert_equals_loop(fits, loop)
    for name in {"factors", "scatter", "shift", "tilt"} & set(dir(fits.noise)):
        assert_allclose(getattr(fits.noise, name), [getattr(fit.noise, name) for fit in loop], rtol=1e-5, atol=1e-8)
    assert np.array_equal(lw.fit_many(MODELS[model], case.x, y, threads=1, **options).values, fits.values)


@pytest.mark.parametrize("noise", NOISES)
def test_a_batch_equals_a_loop_with_missing_rows_and_its_own_x_and_bounds(noise):
    case = random_case(1, "decay")
    y, options = stack(case, 3), errors(noise, case) | {"tolerance": 1e-8, "missing": "drop"}
    y[1, [0, 5]] = np.nan
    lowest = np.array([0, 0, 0.51])
    for x in (case.x, case.x * np.array([[1], [1.01], [0.99]])):
        fits = lw.fit_many(MODELS["decay"], x, y, bounds={"b": (lowest, None)}, **options)
        rows = zip(np.broadcast_to(x, y.shape), y, lowest, strict=True)
        loop = [lw.fit(MODELS["decay"], *data, bounds={"b": (low, None)}, **options) for *data, low in rows]
        assert_equals_loop(fits, loop)


def test_missing_rows_leave_each_variance_in_its_place():
    case = random_case(0, "line")
    y = stack(case, 2)
    y[0, 0] = y[1, case.labels == 2] = np.nan
    options = {"noise": lw.Series(case.labels, scatter="each", tilt=None), "missing": "drop"}
    fits = lw.fit_many("a + b*x", case.x, y, **options)
    for k, row in enumerate(y):
        single = lw.fit("a + b*x", case.x, row, **options).noise
        scatters = dict(zip(single.labels, single.scatter, strict=True))
        assert_allclose(fits.noise.scatter[k], [scatters.get(label, np.nan) for label in range(7)], rtol=1e-5)
    options = errors("reml", case) | {"missing": "drop"}
    factors = lw.fit_many("a + b*x", case.x, y, **options).noise.factors
    assert_allclose(factors[0], [np.nan, *lw.fit("a + b*x", case.x, y[0], **options).noise.factors], rtol=1e-5)


def test_a_fit_with_no_solution_gets_its_status_and_the_others_go_on():
    y = np.array([[0.1, -0.4, 0.3, 0.9], [0, 9, -9, 5], [np.nan, 0, 0, 1]])
    budget = lw.Budget(lw.Independent(1, dof=[2, 50, 50, 50]), method="min-variance")
    fits = lw.fit_many("mean", None, y, noise=budget)
    assert fits.converged.tolist() == [True, False, False]
    assert fits.status[1:].tolist() == [lw.Status.NO_SOLUTION, lw.Status.BAD_DATA]
    assert np.isnan([fits.values[1:], fits.uncertainty_95[1:], fits.noise.factors[1:, :1]]).all()


X, LABELS, U = np.array([0, 1, 5, 2, 3, 4.5, 7]), np.array(list("ababbca")), np.linspace(0.5, 2, 7)
FALLING = 0.6 ** abs(X - X[:, None])
SHIFTS = {"a": lw.Known(2), "b": lw.Known(ratio=3), "c": None}
KNOWN = {"scatter": lw.Known(0.5), "shift": SHIFTS, "tilt": lw.Known(0.4)}
SIMULATIONS = {
    "sigma": ({"sigma": U}, np.diag(U**2)),
    "cov": ({"cov": FALLING}, FALLING),
    "low rank": (
        {"noise": lw.Budget(lw.Independent(U, dof=3), lw.Common(X - 2), lw.Pattern(X))},
        np.diag(U**2 + X) + np.outer(X - 2, X - 2),
    ),
    "dense": (
        {"noise": lw.Budget(lw.Independent(U), lw.Common(X - 2), lw.Pattern(FALLING))},
        np.diag(U**2) + np.outer(X - 2, X - 2) + FALLING,
    ),
    "series": (
        {"noise": lw.Series(LABELS, **KNOWN), "sigma": U},
        series_covariance(LABELS, X, [0.5] * 3, [2, 1.5, 0], [0.4] * 3, U),
    ),
}


@pytest.mark.parametrize("kind", SIMULATIONS)
def test_simulated_data_have_the_mean_and_covariance_of_their_noise_model(kind):
    (options, covariance), sets = SIMULATIONS[kind], 40_000
    y = lw.simulate("a*exp(-k*x)", X, {"k": 0.3, "a": 20}, size=sets, seed=3, **options)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (y - 20 * np.exp(-0.3 * X)).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=4 / np.sqrt(sets))
    assert_allclose(np.cov(whitened), np.eye(7), atol=4 * np.sqrt(2 / sets))


@pytest.mark.parametrize("kind", SIMULATIONS)
def test_the_seed_decides_the_simulated_data(kind):
    first, again, other = (lw.simulate("a*x", X, [1], seed=seed, **SIMULATIONS[kind][0]) for seed in (1, 1, 2))
    assert first.shape == (7,)
    assert np.array_equal(first, again)
    assert (first != other).all()


def test_the_bare_name_of_a_local_parameter_gives_a_simulation_all_its_copies():
    y = lw.simulate(lw.Joint(LABELS, "c + b*x", local="c"), X, {"c": 1, "c_b": 5, "b": 2}, sigma=1e-12)
    assert_allclose(y, np.where(LABELS == "b", 5, 1) + 2 * X)


def test_without_a_tilt_a_gap_in_along_does_not_reach_the_simulated_data():
    noise = lw.Series(LABELS, np.where(X == 5, np.nan, X), **KNOWN | {"tilt": None})
    assert np.isfinite(lw.simulate("a*x", X, [1], noise=noise, seed=0)).all()

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import leastwise as lw
import workloads

T = np.linspace(0, 5, 40)
SIGMA = np.linspace(0.05, 0.2, 40)
Y = 4 * np.exp(-0.7 * T) + 1 + SIGMA * np.random.default_rng(1).normal(size=40)


def decay(t, amplitude, rate, offset):
    return amplitude * np.exp(-rate * t) + offset


def jacobian(t, amplitude, rate, offset):
    return np.column_stack([np.exp(-rate * t), -amplitude * t * np.exp(-rate * t), np.ones(len(t))])


def scipys(**options):
    return scipy.optimize.curve_fit(decay, T, Y, [4, 0.7, 1], jac=jacobian, xtol=1e-15, ftol=1e-15, **options)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("start", [None, {"rate": 0.1}, [1.0, 2.0, 0.0]])
def test_values_and_covariance_are_scipys(absolute, start, vector_level):
    fit = lw.fit(decay, T, Y, sigma=SIGMA, absolute=absolute, start=start)
    values, covariance = scipys(sigma=SIGMA, absolute_sigma=absolute)
    np.testing.assert_allclose(fit.values, values, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-6)
    assert fit.scale == (1 if absolute else fit.dse)


def test_the_statistics_follow_their_definitions():
    fit = lw.fit(decay, T, Y, sigma=SIGMA)
    residuals, columns = Y - decay(T, *fit.values), np.linalg.norm(jacobian(T, *fit.values) / SIGMA[:, None], axis=0)
    dse = np.linalg.norm(residuals / SIGMA) / np.sqrt(37)
    np.testing.assert_allclose(fit.residuals, residuals, atol=1e-14)
    assert (fit.dof, fit.chi2, fit.dse) == pytest.approx((37, 37 * dse**2, dse), rel=1e-12)
    np.testing.assert_allclose(fit.uncertainty_95, scipy.stats.t.ppf(0.975, 37) * fit.stderr, rtol=1e-12)
    np.testing.assert_allclose(fit.sensitivity, 0.1 / 3 * dse * np.sqrt(40) / columns, rtol=1e-7)
    np.testing.assert_allclose(fit.freedom, dse / columns / fit.stderr, rtol=1e-7)


@pytest.mark.parametrize(
    ("chance", "absolute", "noted"), [(5e-4, True, True), (2e-3, True, False), (1e-9, False, False)]
)
def test_unscaled_errors_that_the_scatter_belies_get_a_note(chance, absolute, noted):
    sigma = np.sqrt(lw.fit(decay, T, Y).chi2 / scipy.stats.chi2.isf(chance, 37))
    notes = lw.fit(decay, T, Y, sigma=sigma, absolute=absolute).notes
    assert any("probably too small" in note for note in notes) == noted


def test_a_fixed_parameter_is_listed_with_no_error():
    fit = lw.fit(decay, T, Y, fixed={"offset": 1})
    values, covariance = scipy.optimize.curve_fit(lambda t, a, k: decay(t, a, k, 1), T, Y, xtol=1e-15, ftol=1e-15)
    assert (fit.fixed, fit.dof) == (("offset",), 38)
    np.testing.assert_allclose(fit.values, [*values, 1], rtol=1e-7)
    np.testing.assert_allclose(fit.stderr, [*np.sqrt(np.diag(covariance)), 0], rtol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_bounded_fits_reach_the_minimum_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    lower = np.array([4, 0.7, 1]) * rng.uniform(0.7, 1.1, 3)
    upper = lower * rng.uniform(1.01, 1.5, 3)
    start = np.where(rng.random(3) < 0.5, lower, upper)
    bounds = dict(zip(("amplitude", "rate", "offset"), zip(lower, upper, strict=True), strict=True))
    fit = lw.fit(decay, T, Y, start=start, bounds=bounds)
    peer = scipy.optimize.least_squares(
        lambda p: decay(T, *p) - Y, start, bounds=(lower, upper), xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    assert fit.converged
    np.testing.assert_allclose(fit.values, peer.x, rtol=1e-6)


def test_exact_data_converge_to_the_last_digits():
    fit = lw.fit(decay, T, decay(T, 4, 0.7, 1), start={"rate": 3})
    assert fit.converged
    np.testing.assert_allclose(fit.values, [4, 0.7, 1], rtol=1e-14)


@pytest.mark.parametrize("noise", 10.0 ** -np.arange(10, 17))
@pytest.mark.parametrize("model", [decay, lambda t, a, k, c: decay(t, a, float(k), c)])
def test_residuals_near_the_rounding_error_do_not_stall_a_fit(model, noise):
    for seed in range(10):
        y = decay(T, 4, 0.7, 1) + noise * np.random.default_rng(seed).normal(size=len(T))
        assert lw.fit(model, T, y, start=[3, 1, 0]).converged


def test_a_step_into_nan_is_rejected_and_the_fit_goes_on():
    x = np.linspace(1, 5, 30)
    fit = lw.fit("a*sqrt(x - b)", x, 2 * np.sqrt(x - 0.999), start={"a": 1, "b": -5})
    np.testing.assert_allclose(fit.values, [2, 0.999], rtol=1e-9)


def test_an_ill_conditioned_linear_fit_keeps_its_digits():
    x = np.arange(21.0)
    # The residuals are the 20th differences' pattern, which is orthogonal to every polynomial of lower degree.
    residuals = (-1) ** np.arange(21) * scipy.special.comb(20, np.arange(21)).round() * 100
    fit = lw.fit(lw.models.polynomial(5), x, np.polyval(np.ones(6), x) + residuals)
    assert fit.status == lw.Status.SOLVED
    np.testing.assert_allclose(fit.values, 1, rtol=1e-13)


def test_a_fit_that_does_not_converge_is_returned_with_a_warning():
    with pytest.warns(lw.FitWarning, match="iteration limit"):
        fit = lw.fit(decay, T, Y, start=[1.0, 3.0, 0.0], max_iterations=1)
    assert (fit.converged, fit.status, fit.iterations) == (False, lw.Status.MAX_ITERATIONS, 1)
    assert "did not converge" in fit.notes[0]


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, "sensitivity"])
def test_a_loose_tolerance_stops_sooner_and_within_the_sensitivities(tolerance):
    tight, loose = (lw.fit(decay, T, Y, start=[1, 2, 0], tolerance=each) for each in (1e-10, tolerance))
    assert loose.iterations < tight.iterations
    assert (abs(loose.values - tight.values) < tight.sensitivity).all()


def test_missing_rows_are_dropped_from_every_argument():
    t, y, sigma = T.copy(), Y.copy(), SIGMA.copy()
    t[1] = y[5] = sigma[9] = np.nan
    fit, kept = lw.fit(decay, t, y, sigma=sigma, missing="drop"), np.delete(np.arange(40), [1, 5, 9])
    np.testing.assert_array_equal(fit.rows, kept)
    np.testing.assert_array_equal(fit.values, lw.fit(decay, T[kept], Y[kept], sigma=SIGMA[kept]).values)


@pytest.mark.parametrize("model", [decay, lw.Model(decay), "amplitude*exp(-rate*x) + offset"])
def test_the_quick_route_gives_the_general_routes_fit_and_keeps_its_own_data(model):
    general = lw.fit(model, list(T), Y, sigma=SIGMA, start=[1, 2, 0])
    for _ in range(2):
        t, y, sigma = T.copy(), Y.copy(), SIGMA.copy()
        quick = lw.fit(model, t, y, sigma=sigma, start={"offset": 0, "rate": 2, "amplitude": 1})
        t[:] = y[:] = sigma[:] = 7
        assert quick.report("json") == general.report("json")
        np.testing.assert_array_equal(quick.residuals, general.residuals)


def test_a_large_fit_equals_dense_algebra_at_its_solution():
    problem = workloads.large(50_001)
    fit = lw.fit(problem.model, problem.x, problem.y, start=problem.start)
    steps = 1e-20j * np.eye(11)
    design = np.column_stack([problem.model(problem.x, *(fit.values + step)).imag * 1e20 for step in steps])
    step = np.linalg.lstsq(design, fit.residuals, rcond=None)[0]
    assert (abs(step) < 1e-6 * fit.stderr).all()
    np.testing.assert_allclose(fit.covariance, fit.reduced_chi2 * np.linalg.inv(design.T @ design), rtol=1e-6)


@pytest.mark.parametrize("twins", [False, True])
def test_a_wide_linear_fit_equals_numpys(twins):
    rng = np.random.default_rng(2)
    design, y = rng.normal(size=(14_000, 210)), rng.normal(size=14_000)
    expected = np.linalg.lstsq(design, y, rcond=None)[0]
    fit = lw.fit(lw.Linear(np.column_stack([design, design[:, 0]]) if twins else design), None, y)
    np.testing.assert_allclose(fit.values[1:210], expected[1:], atol=1e-13)
    assert fit.undetermined == (("c0", "c210") if twins else ())


def test_results_cannot_be_changed():
    fit = lw.fit(decay, T, Y, start=[1, 2, 0])
    with pytest.raises(AttributeError):
        fit.chi2 = 0
    for array in (fit.values, fit.stderr, fit.covariance, fit.residuals):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0

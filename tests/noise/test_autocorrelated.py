"""Errors that drift, against dense restricted likelihoods. All the data are simulated."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import leastwise as lw

LINE = "a + b*x"


def correlation(t, length):
    return np.exp(-abs(t - t[:, None]) / length) if length else np.eye(len(t))


def drifting(seed, count=50, length=0.6):
    """Uneven times in no order, with unequal errors."""
    rng = np.random.default_rng(seed)
    t, u = rng.uniform(0, 10, count), rng.uniform(0.8, 1.25, count)
    return t, 1 + 2 * t + 0.3 * u * (np.linalg.cholesky(correlation(t, length)) @ rng.normal(size=count)), u


def dense(design, y, covariance):
    """The values, their covariance and the restricted log-likelihood."""
    weight = np.linalg.inv(covariance)
    normal = design.T @ weight @ design
    values = np.linalg.solve(normal, design.T @ weight @ y)
    residuals = y - design @ values
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(normal)[1]
    deviance = (len(y) - len(values)) * np.log(2 * np.pi) + determinants + residuals @ weight @ residuals
    return values, np.linalg.inv(normal), -deviance / 2


def line_design(t):
    return np.column_stack([np.ones(len(t)), t])


@pytest.mark.parametrize("seed", range(3))
def test_uneven_unsorted_times_match_dense_reml(seed):
    t, y, u = drifting(seed)
    fit = lw.fit(LINE, t, y, sigma=u, noise=lw.Autocorrelated())

    def at(logs):
        return dense(line_design(t), y, np.exp(2 * logs[0]) * np.outer(u, u) * correlation(t, np.exp(logs[1])))

    best = optimize.minimize(lambda logs: -at(logs)[2], [-1, 0], method="Nelder-Mead", options={"xatol": 1e-7})
    values, covariance, likelihood = at(best.x)
    assert_allclose([fit.noise.scatter, fit.noise.length], np.exp(best.x), rtol=1e-5)
    assert_allclose(fit.values, values, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-8)


def test_the_degrees_of_freedom_are_satterthwaites_over_the_scale_and_the_length():
    t, y, _ = drifting(3)
    fit = lw.fit(LINE, t, y, noise=lw.Autocorrelated())
    design, covariance = line_design(t), fit.noise.scatter**2 * correlation(t, fit.noise.length)
    assert_allclose(fit.noise.covariance, covariance)
    weighted = np.linalg.solve(covariance, design)
    influence = weighted @ fit.covariance
    projector = np.linalg.inv(covariance) - influence @ weighted.T
    slopes = [covariance, covariance * abs(t - t[:, None])]
    information = [[np.trace(projector @ one @ projector @ other) / 2 for one in slopes] for other in slopes]
    shares = np.array([np.diag(influence.T @ slope @ influence) for slope in slopes]) / fit.stderr**2
    dof = 2 / (shares * np.linalg.solve(information, shares)).sum(axis=0)
    assert_allclose(fit.uncertainty_95, stats.t.ppf(0.975, dof) * fit.stderr, rtol=1e-7)


def test_units_origin_and_row_order_change_nothing():
    t, y, _ = drifting(4)
    fit = lw.fit(LINE, t, y, noise=lw.Autocorrelated())
    other = lw.fit(LINE, t[::-1], 1e-20 * y[::-1], noise=lw.Autocorrelated(1e9 * (t[::-1] + 1000)))
    assert_allclose(other.uncertainty_95, 1e-20 * fit.uncertainty_95, rtol=1e-7)
    assert other.noise.length == pytest.approx(1e9 * fit.noise.length, rel=1e-7)


def test_errors_that_alternate_have_no_length_and_give_the_plain_fit():
    t = np.arange(40.0)
    y = 1 + 2 * t + (-1) ** t * np.random.default_rng(0).uniform(0.5, 1, 40)
    fit, plain = lw.fit(LINE, t, y, noise=lw.Autocorrelated()), lw.fit(LINE, t, y)
    assert fit.noise.length == 0
    assert_allclose([*fit.values, *fit.stderr], [*plain.values, *plain.stderr], rtol=1e-9)
    assert (fit.uncertainty_95 < 1.1 * plain.uncertainty_95).all()


def test_a_missing_trend_takes_the_length_to_the_span_and_gets_a_note():
    t = np.linspace(0, 3, 60)
    fit = lw.fit(LINE, t, t**2 + np.random.default_rng(0).normal(0, 0.01, 60), noise=lw.Autocorrelated())
    assert fit.noise.length == pytest.approx(3)
    assert any("as far as the data reach" in note for note in fit.notes)


def test_a_nonlinear_model_with_a_prior_is_at_the_maximum_of_its_linearisation():
    t, y, _ = drifting(5)
    y = y - 1 - 2 * t + 9 * np.exp(-0.4 * t)
    fit = lw.fit("A*exp(-k*x)", t, y, noise=lw.Autocorrelated(), priors={"k": (0.42, 0.02)})
    height, rate = fit.values
    design = np.vstack([np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t)]), [0, 1]])

    def at(factors):
        covariance = np.diag(np.full(len(t) + 1, 0.02**2))
        covariance[:-1, :-1] = (factors[0] * fit.noise.scatter) ** 2 * correlation(t, factors[1] * fit.noise.length)
        return dense(design, np.append(fit.residuals, 0.42 - rate), covariance)

    assert_allclose(at([1, 1])[0], 0, atol=1e-6)
    assert_allclose(optimize.minimize(lambda logs: -at(np.exp(logs))[2], [0.1, 0.1]).x, 0, atol=1e-3)


def test_a_known_length_is_a_covariance_that_is_scaled():
    t, y, _ = drifting(6)
    fit = lw.fit(LINE, t, y, noise=lw.Autocorrelated(length=0.5))
    scaled = lw.fit(LINE, t, y, cov=correlation(t, 0.5), absolute=False)
    assert_allclose([*fit.values, *fit.uncertainty_95], [*scaled.values, *scaled.uncertainty_95], rtol=1e-8)
    new, curve = fit.predict_observation(3.0), scaled.predict(3.0)
    assert new.uncertainty_95 == pytest.approx(stats.t.ppf(0.975, 48) * np.hypot(curve.stderr, scaled.dse))


def test_simulated_errors_have_the_stated_covariance():
    t, u = np.array([3, 0, 0.5, 1.7, 0.6]), np.array([1, 2, 1, 0.5, 1])
    draws = lw.simulate("m + 0*x", t, {"m": 0}, sigma=u, noise=lw.Autocorrelated(length=1.2), size=40_000, seed=0)
    assert_allclose(np.cov((draws / u).T), correlation(t, 1.2), atol=0.03)
    with pytest.raises(lw.InputError, match="length="):
        lw.simulate(LINE, t, {"a": 0, "b": 1}, sigma=1, noise=lw.Autocorrelated())


def test_a_record_too_long_for_a_matrix_gives_back_its_length():
    t = np.random.default_rng(0).permutation(100_000) * 1.0
    y = lw.simulate(LINE, t, {"a": 1, "b": 2}, sigma=3, noise=lw.Autocorrelated(length=5), seed=1)
    fit = lw.fit(LINE, t, y, noise=lw.Autocorrelated())
    assert_allclose([fit.noise.scatter, fit.noise.length], [3, 5], rtol=0.04)


def test_each_fit_of_a_batch_has_its_own_times_and_a_bad_one_spoils_no_other():
    t, y, u = (np.array(each) for each in zip(*(drifting(seed) for seed in range(5)), strict=True))
    t[1, 7] = t[1, 3]
    y[2, 5] = np.nan
    y[3] = 1 + 2 * t[3]
    fits = lw.fit_many(LINE, t, y, sigma=u, noise=lw.Autocorrelated(), missing="drop")
    assert [fits.status[1], fits.status[3]] == [lw.Status.BAD_DATA, lw.Status.NO_SOLUTION]
    for k in (0, 2, 4):
        fit = lw.fit(LINE, t[k], y[k], sigma=u[k], noise=lw.Autocorrelated(), missing="drop")
        assert_allclose([fits.noise.length[k], *fits.uncertainty_95[k]], [fit.noise.length, *fit.uncertainty_95])


def test_it_is_saved_reported_profiled_rounded_resampled_and_compared(tmp_path):
    t, y, u = drifting(7, count=120, length=0.2)
    fit = lw.fit(LINE, t, y, sigma=u, noise=lw.Autocorrelated())
    fit.save(tmp_path / "fit.json")
    assert str(lw.load(tmp_path / "fit.json")) == str(fit)
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    assert json.loads(fit.report("json"))["noise"]["length"] == fit.noise.length
    assert_allclose(fit.profile().upper, fit.values + fit.uncertainty_95, rtol=1e-5)
    assert_allclose(fit.bootstrap(200).stderr, fit.stderr, rtol=0.2)
    assert fit.round().chi2 < fit.chi2 + 1
    independent = lw.fit(LINE, t, y, sigma=u, noise=lw.Autocorrelated(length=0))
    assert lw.compare({"drift": fit, "independent": independent}).best == "drift"


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([0, 1, 2, 1, 4, 5], [1, 2, 4, 3, 5, 5], r"x\[1\] and x\[3\] are both 1.*Average"),
        ([0, 1, 2], [1, 2, 4], "too few points"),
        ([0, 1], [1, 2], "too few points"),
        (np.arange(9.0), 0.1 + 0.3 * np.arange(9), "exactly"),
    ],
)
def test_data_that_cannot_show_a_length_are_refused(x, y, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(LINE, x, y, noise=lw.Autocorrelated())


def test_a_model_with_no_x_needs_along():
    with pytest.raises(lw.InputError, match=r"along=np\.arange"):
        lw.fit("m", None, [1, 2, 3, 4], noise=lw.Autocorrelated())


def follows(fit):
    return any("follow one another" in note for note in fit.notes)


def test_residuals_that_follow_one_another_get_a_note_in_any_order_of_rows():
    t, y, u = drifting(8, count=150)
    assert any("Autocorrelated" in note and "model" in note for note in lw.fit(LINE, t, y).notes)
    assert follows(lw.fit(LINE, t, y, noise=lw.Budget(lw.Independent(0.3 * u), lw.Common(u))))
    assert follows(lw.fit(LINE, t, y, noise=lw.Series(np.arange(150) % 3)))
    assert not follows(lw.fit(LINE, t, y, sigma=u, noise=lw.Autocorrelated()))
    assert not follows(lw.fit(LINE, t, y, cov=np.outer(u, u) * correlation(t, 0.6)))


def test_independent_errors_sorted_replicates_and_exact_data_get_no_such_note():
    rng, x = np.random.default_rng(0), np.arange(100.0)
    assert sum(follows(lw.fit(LINE, x, rng.normal(x))) for _ in range(300)) <= 2
    assert not follows(lw.fit(LINE, np.repeat(x[:5], 40), np.sort(rng.normal(size=(5, 40))).ravel()))
    assert not follows(lw.fit("A*exp(-k*x)", x, 3 * np.exp(-x / 30)))

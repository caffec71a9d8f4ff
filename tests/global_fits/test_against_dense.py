"""Global fits equal dense algebra: numpy's, and that of a `Joint` small enough to be solved whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, lsq_linear

import leastwise as lw

GROUPS = 9
T = np.linspace(0, 4, 24)
LABELS = np.arange(GROUPS).repeat(len(T))
START = {"a": 6.0, "k": 1.0, "c": 1.5}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def called_back(t, a, k, c):
    return decay(t, float(a), float(k), float(c))


def readings(groups=GROUPS, seed=1, noise=0.1):
    rng = np.random.default_rng(seed)
    return rng.normal(decay(T, rng.uniform(4, 9, (groups, 1)), 1.1, 2.0), noise)


def with_outliers():
    y = readings()
    y[[1, 4, 7], [3, 11, 20]] += 3
    return y


def with_gaps():
    y = readings()
    y[[0, 0, 5], [2, 9, 23]] = np.nan
    return y


def counts():
    return np.random.default_rng(7).poisson(20 * readings(noise=0))


SIGMAS = np.random.default_rng(2).uniform(0.05, 0.2, (GROUPS, len(T)))
CASES = {
    "plain": (readings, {}),
    "shared sigma": (readings, {"sigma": SIGMAS[0], "absolute": True}),
    "own sigma": (readings, {"sigma": SIGMAS}),
    "bounds": (readings, {"bounds": {"a": (5.5, 7.5), "k": (None, 1.09), "c": (0, 1.99)}}),
    "fixed": (readings, {"fixed": {"c": 2.0}}),
    "priors": (readings, {"priors": {"a": (6.5, 2.0), "k": (1.1, 0.02)}, "sigma": 0.1, "absolute": True}),
    "scaled priors": (readings, {"priors": {"k": (1.1, 0.02), "c": (2.0, 0.05)}}),
    "huber": (with_outliers, {"loss": "huber"}),
    "cauchy": (with_outliers, {"loss": "cauchy", "sigma": 0.1, "loss_scale": 2.0}),
    "missing": (with_gaps, {"missing": "drop"}),
    "sigma of the curve": (readings, {"sigma": lambda curve: 0.03 * curve}),
    "poisson": (counts, {"noise": "poisson"}),
    "overdispersed": (counts, {"noise": "poisson", "absolute": False}),
    "errors in x": (readings, {"sigma": 0.1, "sigma_x": 0.01}),
}


def both(model, shared, y, options):
    fits = lw.fit_many(model, T, y, shared=shared, start=START, tolerance=1e-8, **options)
    flat = {
        name: np.broadcast_to(each, y.shape).ravel() if isinstance(each, np.ndarray) else each
        for name, each in options.items()
    }
    joint = lw.Joint(LABELS, model, local=[name for name in START if name not in shared])
    dense = lw.fit(joint, np.tile(T, GROUPS), y.ravel(), start=START, **flat)
    assert dense._solved.solution.arrow is None
    assert fits.joint._solved.solution.arrow is not None
    return fits, dense


def assert_same(fit, dense, tolerance=1e-5):
    assert fit.converged
    assert (fit.names, fit.dof) == (dense.names, dense.dof)
    assert (abs(fit.values - dense.values) <= tolerance * dense.stderr).all()
    assert_allclose(fit.chi2, dense.chi2, rtol=tolerance / 10)
    assert_allclose(fit.uncertainty_95, dense.uncertainty_95, rtol=tolerance)
    assert_allclose(fit.correlation, dense.correlation, atol=tolerance)
    assert_allclose(fit.sensitivity, dense.sensitivity, rtol=tolerance)
    assert_allclose(fit.freedom, dense.freedom, rtol=tolerance)


@pytest.mark.parametrize("shared", [["k"], ["c"], ["k", "c"]], ids="+".join)
@pytest.mark.parametrize("case", CASES)
def test_values_errors_and_derived_quantities_equal_those_of_the_dense_fit(case, shared):
    make, options = CASES[case]
    fits, dense = both(decay, shared, make(), options)
    assert_same(fits.joint, dense)
    quantities = ["a_0 / a_3", f"a_2 * {shared[0]}"]
    assert_allclose(fits.joint.derive(quantities).covariance, dense.derive(quantities).covariance, 1e-4, 1e-12)
    assert_allclose(fits.joint.predict().stderr, dense.predict().stderr, rtol=1e-5)
    assert_allclose(fits.joint.predict([0.5, 9], labels=4).stderr, dense.predict([0.5, 9], labels=4).stderr, rtol=1e-5)
    each = [dense.derive(f"a_{group} * {shared[0]}") for group in range(GROUPS)]
    derived = fits.derive(f"a * {shared[0]}")
    assert_allclose(derived.uncertainty_95, [one.uncertainty_95 for one in each], rtol=1e-5)


def test_successes_with_their_own_trials_give_the_same():
    rng = np.random.default_rng(8)
    trials = rng.integers(20, 60, (GROUPS, len(T)))
    y = rng.binomial(trials, 1 / (1 + np.exp(2 * (rng.uniform(1, 3, (GROUPS, 1)) - T))))
    model = "1 / (1 + exp(k*(m - x)))"
    fits = lw.fit_many(model, T, y, shared="k", noise=lw.Binomial(trials), tolerance=1e-8)
    dense = lw.fit(lw.Joint(LABELS, model, "m"), np.tile(T, GROUPS), y.ravel(), noise=lw.Binomial(trials.ravel()))
    assert_same(fits.joint, dense)


def test_convolved_and_binned_models_give_the_same():
    y = readings()
    fits, dense = both(lw.Model(decay).convolve([0.7, 0.2, 0.1]), ["k"], y, {})
    assert_same(fits.joint, dense)
    edges = np.linspace(0, 4, len(T) + 1)
    binned = lw.fit_many(lw.Binned(decay), edges, y, shared="k", tolerance=1e-8)
    integral = "a * (exp(-k*low) - exp(-k*high)) / k + c * (high - low)"
    exact = lw.fit_many(integral, {"low": edges[:-1], "high": edges[1:]}, y, shared="k", tolerance=1e-8)
    assert_allclose(binned.values, exact.values, rtol=1e-7)


def test_an_earlier_fit_gives_correlated_priors_on_the_shared_parameters():
    earlier = lw.fit("b*exp(-k*x) + c", T, readings(seed=3)[0])
    fits, dense = both(decay, ["k", "c"], readings(), {"priors": earlier})
    assert_same(fits.joint, dense)


def test_a_tie_within_each_group_equals_its_formula_in_the_model(tmp_path):
    y = readings(200)
    fits = lw.fit_many(decay, T, y, shared="k", tied={"c": "a * k / 3"}, tolerance=1e-8)
    plain = lw.fit_many("a*exp(-k*x) + a*k/3", T, y, shared="k", tolerance=1e-8)
    assert_allclose(fits.values[:, :2], plain.values, rtol=1e-8)
    assert_allclose(fits["c"].stderr, plain.derive("a * k / 3").stderr, rtol=1e-7)
    assert_allclose(fits.derive("c / a").stderr, plain["k"].stderr / 3, rtol=1e-6)
    assert "'c_0', 'c_1'" in str(fits)
    fits.joint.save(tmp_path / "fit.json")
    for joint in (fits.joint, lw.load(tmp_path / "fit.json")):
        assert_allclose(joint.derive("c_5 / a_5").stderr, plain.joint["k"].stderr / 3, rtol=1e-6)
        assert_allclose(joint.predict(T, labels=3).stderr, plain.joint.predict(T, labels=3).stderr, rtol=1e-7)


def test_a_tie_between_two_groups_equals_one_label_for_both():
    labels, x = np.arange(2100).repeat(3), np.tile([0.0, 1.0, 2.0], 2100)
    y = np.random.default_rng(9).normal(x)
    tied = lw.fit(lw.Joint(labels, "a + b*x", "a"), x, y, tied={"a_7": "a_2"})
    merged = lw.fit(lw.Joint(np.where(labels == 7, 2, labels), "a + b*x", "a"), x, y)
    assert tied.dof == merged.dof
    assert_allclose([tied["a_7"].value, tied["a_7"].stderr], [merged["a_2"].value, merged["a_2"].stderr])


def test_a_function_that_is_called_back_gives_the_same():
    fits, dense = both(called_back, ["k"], with_gaps(), {"missing": "drop"})
    assert_same(fits.joint, dense, 1e-4)


@pytest.mark.parametrize("shared", [[], ["a", "k", "c"]])
def test_all_the_parameters_may_be_shared_or_none(shared):
    fits, dense = both(decay, shared, readings(), {})
    assert_same(fits.joint, dense)


def test_many_groups_equal_scipy_with_the_inverse_of_its_normal_matrix():
    y = readings(170)
    fits = lw.fit_many(decay, T, y, shared="k", start={"k": 2.0}, tolerance=1e-8)
    a, k, c = fits.values.T
    curve = np.exp(-k[0] * T)
    slopes = np.column_stack([-np.outer(a, T * curve).ravel(), np.kron(np.eye(170), np.column_stack([curve, T**0]))])

    def residuals(rate):
        design = np.column_stack([np.exp(-rate[0] * T), T**0])
        return (y.T - design @ np.linalg.lstsq(design, y.T, rcond=None)[0]).ravel()

    assert_allclose(k, least_squares(residuals, [2.0], xtol=1e-14, ftol=1e-14).x[0], rtol=1e-7)
    squares = (y - decay(T, a[:, None], k[0], c[:, None])) ** 2
    covariance = np.linalg.inv(slopes.T @ slopes) * squares.sum() / (y.size - 341)
    order = [1, 0, *range(2, 341)]
    assert_allclose(fits.joint.covariance, covariance[np.ix_(order, order)], rtol=1e-7, atol=1e-14)
    own = np.ix_([11, 0, 12], [11, 0, 12])
    assert_allclose(fits.covariance[5], covariance[own], rtol=1e-7)
    assert_allclose(fits.at(5).covariance, covariance[own], rtol=1e-7)
    assert_allclose(fits.chi2, squares.sum(axis=1), rtol=1e-9)
    assert (fits.dof == len(T) - 2).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_fit_with_many_active_bounds_equals_scipys(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(3, 40, 6)), rng.normal(size=(40, 6))
    x[1:] += 2 * x[0]
    bounds = {"a": (0, None), "b": (-0.2, 0.3), "c": (-1, 0.01)}
    fits = lw.fit_many("a*u + b*v + c*w", dict(zip("uvw", x, strict=True)), y, shared="c", bounds=bounds)
    own = [np.eye(40).repeat(6, axis=0) * each.reshape(-1, 1) for each in x[:2]]
    limits = np.repeat([(0, np.inf), (-0.2, 0.3), (-1, 0.01)], [40, 40, 1], axis=0).T
    best = lsq_linear(np.column_stack([*own, x[2].ravel()]), y.ravel(), limits, method="bvls", tol=1e-14).x
    assert_allclose(fits.values.T.ravel()[:81], best, atol=1e-9)


def test_a_joint_with_many_labels_of_any_lengths_takes_the_same_path():
    rng = np.random.default_rng(3)
    labels, x = rng.integers(0, 150, 1500), rng.normal(size=1500)
    y = rng.normal(labels / 10 + 2 * x)
    models = {label: "a + b*x" if label % 2 else "a + b*x + c*x**2" for label in range(150)}
    fit = lw.fit(lw.Joint(labels, models, local="a"), x, y)
    assert fit._solved.solution.arrow is not None
    columns = {"b": x, "c": x**2 * (labels % 2 == 0)} | {f"a_{label}": labels == label for label in range(150)}
    design = np.column_stack([columns[name] for name in fit.names])
    values, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
    assert_allclose(fit.values, values, atol=1e-10)
    assert_allclose(fit.stderr**2, np.diag(np.linalg.inv(design.T @ design)) * squares / fit.dof, rtol=1e-9)


def test_profiles_and_refits_equal_those_of_the_dense_fit():
    fits, dense = both(decay, ["k"], readings(), {})
    profile = fits.joint.profile()
    assert profile.names == ("k",)
    assert_allclose(profile["k"], dense.profile("k")["k"], rtol=1e-6)
    assert_allclose(fits.joint.profile("a_2")["a_2"], dense.profile("a_2")["a_2"], rtol=1e-6)
    assert_same(fits.joint.refit(k=1.12, a_3=6.0), dense.refit(k=1.12, a_3=6.0))


def test_complex_readings_and_images_may_share_parameters():
    rng = np.random.default_rng(4)
    z = rng.uniform(1, 2, (5, 1)) / (1 + 0.7j * T) + rng.normal(0, 0.01, (5, len(T)))
    fits = lw.fit_many(lambda f, r, tau: r / (1 + 1j * f * tau), T, z, shared="tau", tolerance=1e-8)

    def residuals(p):
        return (z - p[1:, None] / (1 + 1j * T * p[0])).ravel().view(float)

    best = least_squares(residuals, np.ones(6), xtol=1e-14, ftol=1e-14).x
    assert_allclose(fits.values, np.column_stack([best[1:], np.full(5, best[0])]), rtol=1e-7)
    grids = tuple(np.meshgrid(np.arange(4.0), np.arange(3.0)))
    stack = rng.normal(size=(5, 3, 4))
    planes = lw.fit_many(lambda p, a, b: a + b * p[0], grids, stack, ndim=2, shared="b")
    assert_allclose(planes["b"].value, np.polyfit(np.arange(4), stack.mean(axis=(0, 1)), 1)[0])


def test_the_result_does_not_depend_on_the_threads():
    y = readings(1500)
    one, two = (lw.fit_many(decay, T, y, shared="c", start=START, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.values, two.values)
    assert np.array_equal(one.stderr, two.stderr)

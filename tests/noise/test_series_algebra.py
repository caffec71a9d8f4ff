"""Series fits against textbook calculations on the full covariance matrix."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dense
import leastwise as lw

KINDS = ("scatter", "shift", "tilt")
NAMES = list("ABCDEFGHI")
HALVES = {name: "old" if name < "E" else "new" for name in NAMES}
GROUPINGS = {
    "pooled": {},
    "no tilt": {"tilt": None},
    "own scatters": {"scatter": ["A", "B", "C"]},
    "own shift": {"shift": ["B"], "tilt": ["C"]},
    "groups": dict.fromkeys(KINDS, HALVES),
    "known": {"scatter": {"A": lw.Known(sd=0.7)}, "shift": {"B": lw.Known(ratio=2), "C": None}, "tilt": lw.Known(0.3)},
}


def random_series(seed, weighted):
    """A parabola in nine series of 1 to 12 points, in no order. One series has a single value of x."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(NAMES, [12, 9, 8, 7, 10, 6, 4, 3, 1]))
    x = np.where(labels == "H", 2.0, rng.uniform(0, 4, len(labels)) + (labels > "D"))
    sigma = rng.uniform(0.5, 2, len(x)) if weighted else None
    design = np.vander(x, 3, increasing=True)
    errors = dense.series_covariance(labels, x, *np.outer([0.6, 1.2, 0.7], np.ones(9)), sigma)
    y = design @ [1, 2, -0.3] + np.linalg.cholesky(errors) @ rng.normal(size=len(x))
    return SimpleNamespace(labels=labels, x=x, y=y, sigma=sigma, design=design)


class DenseSeries:
    """The sizes and the covariance as functions of the unknown variances, read from the grouping alone."""

    def __init__(self, data, grouping, relative):
        self.data, self.relative, self.order = data, relative, list(dict.fromkeys(data.labels.tolist()))
        self.entries = [[self.entry(grouping.get(kind, "pooled"), name) for name in self.order] for kind in KINDS]
        named = [(k, each) for k, row in enumerate(self.entries) for each in row if isinstance(each, str)]
        self.unknowns = list(dict.fromkeys(named))

    @staticmethod
    def entry(grouping, name):
        if isinstance(grouping, list):
            return name if name in grouping else "pooled"
        return grouping.get(name, "pooled") if isinstance(grouping, dict) else grouping

    def variances(self, theta):
        table = np.zeros((3, len(self.order)), theta.dtype)
        for k, i in np.ndindex(table.shape):
            each = self.entries[k][i]
            if isinstance(each, str):
                table[k, i] = theta[self.unknowns.index((k, each))] * (table[0, i] if k and self.relative else 1)
            elif each is not None:
                table[k, i] = each.sd**2 if each.ratio is None else each.ratio**2 * table[0, i]
        return table

    def covariance(self, theta):
        return dense.series_covariance(self.data.labels, self.data.x, *np.sqrt(self.variances(theta)), self.data.sigma)

    def log_likelihood(self, theta, method):
        design, covariance = self.data.design, self.covariance(theta)
        residuals = self.data.y - design @ dense.gls(design, self.data.y, covariance)[0]
        return dense.log_likelihood(residuals, covariance, design if method == "reml" else None)

    def found(self, noise):
        """The unknowns that a result stands for."""
        places = [(k, self.entries[k].index(group)) for k, group in self.unknowns]
        units = [noise.scatter[i] if k and self.relative else 1 for k, i in places]
        return (np.array([getattr(noise, KINDS[k])[i] for k, i in places]) / units) ** 2


CASES = list(itertools.product(GROUPINGS, ["relative", "absolute"], ["weighted", "equal"], ["reml", "ml"]))


@pytest.fixture(scope="module", params=range(len(CASES)), ids=["-".join(case) for case in CASES])
def case(request):
    grouping, relative, weighted, method = CASES[request.param]
    data = random_series(request.param, weighted == "weighted")
    noise = lw.Series(data.labels, relative=relative == "relative", method=method, **GROUPINGS[grouping])
    fit = lw.fit("a + b*x + c*x^2", data.x, data.y, sigma=data.sigma, noise=noise)
    full = DenseSeries(data, GROUPINGS[grouping], relative == "relative")
    return fit, data, full, full.found(fit.noise)


def test_the_closed_forms_equal_dense_algebra(case):
    fit, data, full, theta = case
    assert list(fit.noise.labels) == full.order
    assert_allclose([getattr(fit.noise, kind) ** 2 for kind in KINDS], full.variances(theta), rtol=1e-12)
    values, covariance, chi2 = dense.gls(data.design, data.y, full.covariance(theta))
    assert_allclose(fit.values, values, rtol=1e-9)
    assert_allclose(fit.covariance, covariance, rtol=1e-9)
    assert fit.chi2 == pytest.approx(chi2, rel=1e-10)
    assert fit.log_likelihood == pytest.approx(full.log_likelihood(theta, fit.noise.method), abs=1e-9)
    assert fit.aic == pytest.approx(2 * (3 + len(theta)) - 2 * fit.log_likelihood)


def test_no_nearby_variances_are_more_likely(case):
    fit, _, full, theta = case
    best = optimize.minimize(
        lambda trial: -full.log_likelihood(trial, fit.noise.method),
        theta,
        bounds=[(0 if kind else 1e-3, None) for kind, _ in full.unknowns],
        options={"maxiter": 2},
    )
    assert -best.fun < fit.log_likelihood + 1e-8


def test_the_95_percent_uncertainties_are_kenward_and_rogers(case):
    fit, data, full, theta = case
    patterns = dense.derivatives(full.covariance, theta)
    estimates = [fit["a"], fit["b"], fit["c"], fit.derive("b - 3*c"), fit.predict(7.0)]
    for estimate, gradient in zip(estimates, np.array([*np.eye(3), [0, 1, -3], [1, 7, 49]]), strict=True):
        variance, dof, scale = dense.kenward_roger(data.design, full.covariance(theta), patterns, gradient)
        dof = max(dof, 1)
        assert estimate.dof == pytest.approx(dof, rel=1e-7)
        assert estimate.uncertainty_95**2 == pytest.approx(stats.f.ppf(0.95, 1, dof) * variance / scale, rel=1e-6)


def test_the_standard_errors_of_the_sizes_come_from_the_expected_information(case):
    fit, data, full, theta = case
    information = dense.information(data.design, full.covariance(theta), dense.derivatives(full.covariance, theta))
    slopes, sizes = dense.derivatives(full.variances, theta), np.sqrt(full.variances(theta))
    of_variances = np.sqrt(np.einsum("pki,pq,qki->ki", slopes, np.linalg.inv(information), slopes))
    for kind, size, error in zip(KINDS, sizes, of_variances, strict=True):
        found = getattr(fit.noise, f"{kind}_stderr")
        assert_allclose(found[size > 0], error[size > 0] / (2 * size[size > 0]), rtol=1e-7, atol=1e-14)
        assert np.array_equal(np.isnan(found), (size == 0) & (error > 0))


@pytest.mark.parametrize("weighted", [False, True])
def test_deviates_are_a_straight_line_through_the_residuals_of_each_series(weighted):
    data = random_series(1, weighted)
    fit = lw.fit("a + b*x + c*x^2", data.x, data.y, sigma=data.sigma)
    found = lw.deviates(fit, data.labels)
    for k, label in enumerate(found.labels):
        rows = data.labels == label
        weights = data.sigma[rows] ** -2 if weighted else np.ones(rows.sum())
        assert found.counts[k] == rows.sum()
        assert found.shift[k] == pytest.approx(np.average(fit.residuals[rows], weights=weights))
        if label in "HI":
            assert np.isnan([found.tilt[k], found.scaled_tilt[k]]).all()
            assert np.isnan(found.scatter[k]) == (label == "I")
            continue
        (slope, _), (squares,), *_ = np.polyfit(data.x[rows], fit.residuals[rows], 1, w=weights**0.5, full=True)
        assert found.tilt[k] == pytest.approx(slope)
        assert found.scaled_tilt[k] == pytest.approx(slope * np.cov(data.x[rows], aweights=weights, ddof=0) ** 0.5)
        assert found.scatter[k] == pytest.approx(np.sqrt(squares / (rows.sum() - 2)))


@pytest.mark.parametrize("relative", [True, False])
def test_a_nonlinear_fit_is_the_fixed_point_of_its_own_linearisation(relative):
    data = random_series(2, True)
    y = data.y - data.design @ [1, 2, -0.3] + 30 * np.exp(-0.5 * data.x)
    noise = lw.Series(data.labels, along=data.x, relative=relative)
    fit = lw.fit("a*exp(-k*x)", data.x, y, sigma=data.sigma, noise=noise)
    jacobian = dense.derivatives(lambda p: p[0] * np.exp(-p[1] * data.x), fit.values).T
    linear = lw.fit(lw.Linear(jacobian), None, fit.residuals, sigma=data.sigma, noise=noise)
    assert_allclose(linear.values / linear.stderr, 0, atol=1e-5)
    assert_allclose(linear.uncertainty_95, fit.uncertainty_95, rtol=1e-5)
    assert linear.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)


def test_priors_are_more_data_with_known_errors():
    data = random_series(3, False)
    fit = lw.fit("a + b*x + c*x^2", data.x, data.y, noise=lw.Series(data.labels), priors={"b": (1.5, 0.2)})
    x = {f"x{power}": np.append(data.x**power, power == 1) for power in range(3)}
    noise = lw.Series(
        [*data.labels, "prior"], np.append(data.x, 0), scatter={"prior": lw.Known(0.2)}, shift={"prior": None}
    )
    extended = lw.fit("a*x0 + b*x1 + c*x2", x, np.append(data.y, 1.5), noise=noise)
    assert_allclose([fit.values, fit.uncertainty_95], [extended.values, extended.uncertainty_95], rtol=1e-6)
    assert (fit.dof, fit.log_likelihood) == pytest.approx((extended.dof, extended.log_likelihood))


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_fixed_parameter_is_a_term_taken_from_the_data_and_a_bound_that_holds_fixes_one(method):
    data = random_series(4, False)
    noise = lw.Series(data.labels, method=method)
    reduced = lw.fit("a + b*x", data.x, data.y - 0.1 * data.x**2, noise=noise)
    fixed = lw.fit("a + b*x + c*x^2", data.x, data.y, noise=noise, fixed={"c": 0.1})
    assert_allclose(fixed.uncertainty_95, [*reduced.uncertainty_95, 0], rtol=1e-6)
    assert fixed.log_likelihood == pytest.approx(reduced.log_likelihood)
    bounded = lw.fit("a + b*x + c*x^2", data.x, data.y, noise=noise, bounds={"c": (0.1, None)})
    for fit in (fixed, bounded):
        assert_allclose(fit.values, [*reduced.values, 0.1], rtol=1e-5)
        assert_allclose(fit.noise.shift, reduced.noise.shift, rtol=1e-5)


def test_an_undetermined_pair_leaves_the_other_errors_as_they_were():
    data = random_series(5, False)
    noise = lw.Series(data.labels)
    whole, split = (lw.fit(model, data.x, data.y, noise=noise) for model in ("a + b*x", "a + d + b*x"))
    assert split.undetermined == ("a", "d")
    assert_allclose(split.uncertainty_95, [np.inf, np.inf, whole.uncertainty_95[1]], rtol=1e-6)
    assert split.derive("a + d").uncertainty_95 == pytest.approx(whole.uncertainty_95[0], rel=1e-6)

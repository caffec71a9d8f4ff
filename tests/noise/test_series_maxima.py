"""Series whose likelihood has several maxima, or that say too little about their errors. The data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import leastwise as lw

LINE = "a + b*x"


def conflicting(seed, count=4):
    """The series' means lie near a line whose slope is not that within them."""
    rng = np.random.default_rng(seed)
    labels, centres = np.repeat(range(count), 6), rng.uniform(0, 8, count)
    x = centres[labels] + rng.normal(size=len(labels))
    shifts = rng.uniform(1, 6) * centres + rng.normal(size=count)
    return labels, x, 2 * x + shifts[labels] + rng.normal(size=len(labels))


def highest_on_a_grid(labels, x, y):
    """The restricted log-likelihood, with the scatter at its best for each ratio of the shift to it."""
    ratios, dof = np.append(0, np.geomspace(1e-2, 1e4, 120)), len(y) - 2
    shared = ratios[:, None, None] / (1 + 6 * ratios[:, None, None])
    system = np.column_stack([np.ones(len(y)), x, y])
    sums = system.reshape(-1, 6, 3).sum(axis=1)
    products = system.T @ system - shared * (sums.T @ sums)
    normal = np.linalg.det(products[:, :2, :2])
    chi2 = np.linalg.det(products) / normal
    deviance = dof * np.log(2 * np.pi * np.e * chi2 / dof) + len(sums) * np.log1p(6 * ratios) + np.log(normal)
    return -deviance.min() / 2


@pytest.mark.parametrize("count", [3, 4, 40])
def test_no_ratio_on_a_grid_has_a_higher_likelihood(count):
    for seed in range(100):
        labels, x, y = conflicting(seed, count)
        fit = lw.fit(LINE, x, y, noise=lw.Series(labels, tilt=None))
        assert fit.log_likelihood > highest_on_a_grid(labels, x, y) - 1e-7, seed


@pytest.mark.filterwarnings("ignore:Every series has its own")
@pytest.mark.parametrize(
    "grouping", [{}, {"scatter": "each"}, {"shift": "each"}, {"shift": [0], "relative": False}], ids=str
)
def test_the_maximum_does_not_depend_on_units_or_row_order(grouping):
    for seed in range(25):
        labels, x, y = conflicting(seed)
        fit = lw.fit(LINE, x, y, noise=lw.Series(labels, **grouping))
        order = np.random.default_rng(seed).permutation(len(y))
        other = lw.fit(LINE, 1e3 * x[order], 1e-6 * y[order], noise=lw.Series(labels[order], **grouping))
        assert_allclose(other.values * [1e6, 1e9], fit.values, rtol=1e-5, err_msg=str(seed))
        assert_allclose(other.uncertainty_95 * [1e6, 1e9], fit.uncertainty_95, rtol=1e-4, err_msg=str(seed))


@pytest.mark.parametrize(
    ("points", "scatter", "is_noted"), [(3, "each", True), (3, "pooled", False), (12, "each", False)]
)
def test_series_too_short_for_their_own_scatter_get_a_note(points, scatter, is_noted):
    rng, labels, x = np.random.default_rng(0), np.repeat(range(20), points), np.tile(np.arange(points), 20)
    y = 1 + 2 * x + rng.normal(size=len(x)) + rng.normal(size=20)[labels]
    fit = lw.fit(LINE, x, y, noise=lw.Series(labels, scatter=scatter))
    assert any("Pool the scatter" in note for note in fit.notes) == is_noted


def test_a_series_set_apart_is_named_where_it_widens_the_interval():
    rng, labels, x = np.random.default_rng(0), np.repeat(range(12), 10), np.tile(np.arange(10.0), 12)
    noted = 0
    for _ in range(60):
        y = 1 + 2 * x + rng.normal(size=120) + rng.normal(0, 3, 12)[labels]
        fit = lw.fit(LINE, x, y, noise=lw.Series(labels, shift=[0], tilt=None))
        is_noted = any("'a' is widened by the shift of the series 0" in note for note in fit.notes)
        assert is_noted or fit["a"].uncertainty_95 < 3.5
        noted += is_noted
    assert 0 < noted < 45

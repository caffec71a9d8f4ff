"""A sparse design stays sparse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import leastwise as lw


def simulated(groups, own=1, points=6, seed=0):
    """Three full columns, and `own` for each group. The rows are shuffled, and some have no local column."""
    rng = np.random.default_rng(seed)
    blocks = sparse.kron(sparse.eye(groups), np.ones((points, own)), "csr")
    blocks.data = rng.normal(size=blocks.nnz)
    blocks = sparse.vstack([blocks, sparse.csr_array((5, groups * own))])
    design = sparse.hstack([sparse.csr_array(rng.normal(size=(blocks.shape[0], 3))), blocks], "csr")
    design = design[rng.permutation(design.shape[0])]
    return design, rng.normal(design @ rng.normal(size=design.shape[1]), 0.1)


@pytest.mark.parametrize(("groups", "own"), [(150, 1), (230, 3)])
def test_it_equals_the_normal_equations(groups, own):
    design, y = simulated(groups, own)
    fit = lw.fit(lw.Linear(design), None, y, sigma=0.1, absolute=True)
    assert len(fit._solved.solution.arrow.shared) == 3
    covariance = np.linalg.inv((design.T @ design).toarray()) * 0.01
    assert_allclose(fit.values, covariance @ (design.T @ y) / 0.01, atol=1e-8)
    assert_allclose(fit.covariance, covariance, rtol=1e-6, atol=1e-13)
    rows = design[:7]
    for new in (rows, rows.toarray()):
        assert_allclose(fit.predict(new).covariance, rows @ covariance @ rows.T, atol=1e-12)
    assert_allclose(fit.residuals, y - design @ fit.values, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"loss": "huber"}, {"bounds": {"c0": (5, 6), "c9": (9, None)}}, {"fixed": {"c4": 1}}]
)
def test_it_equals_the_dense_design_with_any_option_and_missing_readings(options):
    design, y = simulated(110, points=12)
    y[[3, 40]] = np.nan
    fit, dense = (lw.fit(lw.Linear(each), None, y, missing="drop", **options) for each in (design, design.toarray()))
    assert_allclose(fit.values, dense.values, atol=1e-6)
    assert_allclose(fit.stderr, dense.stderr, rtol=1e-5)


def test_undetermined_columns_are_named_and_the_others_keep_their_errors():
    design, y = simulated(120)
    whole = lw.fit(lw.Linear(design), None, y)
    of_groups = design[:, [5]] - 2 * design[:, [6]] + design[:, [7]]
    wider = sparse.hstack([design, 3 * design[:, [1]], sparse.csr_array((len(y), 1)), of_groups])
    fit = lw.fit(lw.Linear(wider), None, y)
    assert fit.undetermined == ("c1", "c5", "c6", "c7", "c123", "c124", "c125")
    known = np.flatnonzero(np.isfinite(fit.stderr))
    assert_allclose(fit.stderr[known], whole.stderr[known], rtol=1e-9)
    assert_allclose(fit.derive("c1 + 3*c123").stderr, whole["c1"].stderr, rtol=1e-9)
    assert_allclose(fit.predict().stderr, whole.predict().stderr, rtol=1e-8)


def test_a_design_too_large_to_be_dense_is_fitted_saved_and_reported(tmp_path):
    design, y = simulated(21_000, points=2)
    fit = lw.fit(lw.Linear(design), None, y)
    assert abs(design.T @ fit.residuals).max() < 1e-8
    assert len(str(fit).splitlines()) < 30
    with pytest.raises(lw.InputError, match="21003 × 21003, over the limit"):
        _ = fit.covariance
    fit.save(tmp_path / "fit.json")
    assert lw.load(tmp_path / "fit.json").derive("c1 + c900").stderr == fit.derive("c1 + c900").stderr


def test_a_pattern_that_cannot_be_eliminated_is_refused():
    design = sparse.random(3000, 2600, density=0.02, random_state=0)
    with pytest.raises(lw.InputError, match="solved for together, over the limit of 2,000"):
        lw.fit(lw.Linear(design), None, np.ones(3000))


def test_a_nan_in_the_design_is_named():
    design, y = simulated(110)
    design[4, 1] = np.nan
    with pytest.raises(lw.InputError, match=r"design\[4, 1\] is NaN"):
        lw.fit(lw.Linear(design), None, y)

"""A budget's 95% intervals, its shared factor, and the solutions of Eq. 13. All the data are simulated."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import leastwise as lw

LINE = "a + b*x"


def laboratories(seed, count, dof=4, understated=1):
    rng = np.random.default_rng(seed)
    x, true, common = rng.uniform(0, 5, count), rng.uniform(0.5, 2, count), rng.uniform(0, 1, count)
    y = 1 + 2 * x + true * rng.normal(size=count) + common * rng.normal()
    return x, y, true * np.sqrt(rng.chisquare(dof, count) / dof) / understated, common / understated


def dense_intervals(fit, x, u, common, dof, scale_dof=np.inf):
    """Every source has rank one, and `vectors` has a column for each."""
    vectors, t = np.column_stack([np.diag(u), common]), fit.noise.factors**2
    weight = np.linalg.inv(vectors * t @ vectors.T)
    design = np.column_stack([np.ones(len(x)), x])
    influence = weight @ design @ np.linalg.inv(design.T @ weight @ design)
    products = vectors.T @ (weight - influence @ design.T @ weight) @ vectors
    information = products**2 + np.diag(dof / t**2) - np.outer(dof / t, dof / t) / (scale_dof + dof * len(t))
    spread = 2 * np.linalg.inv(information) if fit.noise.method == "reml" else 2 / dof * np.eye(len(t))
    for along, stderr in zip(influence.T @ vectors / fit.stderr[:, None], fit.stderr, strict=True):
        bias = np.clip(along @ (spread * products) @ along, 0, 0.75)
        effective = max(1, 2 / (along**2 @ spread @ along**2))
        yield stats.t.ppf(0.975, min(effective, 2 + (effective - 2) * (1 - bias))) * stderr / (1 - bias)


@pytest.mark.parametrize(("count", "tolerance"), [(12, 1e-7), (520, 0.01)])
@pytest.mark.parametrize("options", [{}, {"scale_dof": 0.5}, {"method": "fixed"}], ids=str)
def test_intervals_match_the_dense_calculation(count, tolerance, options):
    x, y, u, common = laboratories(0, count, dof=6)
    fit = lw.fit(LINE, x, y, noise=lw.Budget(lw.Independent(u, 6), lw.Common(common, 6), **options))
    expected = list(dense_intervals(fit, x, u, common, 6, options.get("scale_dof", np.inf)))
    assert_allclose(fit.uncertainty_95, expected, rtol=tolerance)


def test_intervals_have_the_worked_values():
    y, source = [10.1, 9.6, 10.9, 10.3, 9.2], lw.Independent([0.1, 0.2, 0.3, 0.2, 0.4], dof=4)
    for scale_dof, expected in [(np.inf, [10.097658, 0.081144, 0.247098]), (0.5, [10.080413, 0.15106, 0.654722])]:
        fit = lw.fit("m", None, y, noise=lw.Budget(source, scale_dof=scale_dof))
        assert_allclose([*fit.values, *fit.stderr, *fit.uncertainty_95], expected, atol=2e-6)

    x, y = np.arange(6.0), [1.2, 2.7, 5.6, 6.5, 9.4, 10.6]
    sources = [
        lw.Independent([0.1, 0.2, 0.2, 0.1, 0.3, 0.2], dof=[3, 5, 10, 4, 8, 20]),
        lw.Common([0.3, 0.3, 0.3, 0, 0, 0], dof=6),
        lw.Pattern(0.01 * 0.5 ** abs(x - x[:, None])),
    ]
    assert_allclose(lw.fit(LINE, x, y, noise=lw.Budget(*sources)).uncertainty_95, [0.616662, 0.165008], atol=2e-6)
    fit = lw.fit(LINE, x, y, noise=lw.Budget(*sources, scale_dof=0.5))
    assert_allclose([*fit.values, *fit.uncertainty_95], [0.63503, 2.001134, 1.582282, 0.437163], atol=2e-6)


@pytest.mark.parametrize("understated", [1e-3, 1, 3, 1e3])
def test_the_shared_factor_is_where_its_plain_iteration_ends(understated):
    x, y, u, common = laboratories(1, 12, understated=understated)
    fit = lw.fit(LINE, x, y, noise=lw.Budget(lw.Independent(u, 4), lw.Common(common, 4), scale_dof=0.5))
    vectors, design = np.column_stack([np.diag(u), common]), np.column_stack([np.ones(12), x])
    t, shared = np.ones(13), 1.0
    for _ in range(500):
        weight = np.linalg.inv(vectors * t @ vectors.T)
        projector = weight - weight @ design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
        observed, expected = t * (y @ projector @ vectors) ** 2, t * np.diag(vectors.T @ projector @ vectors)
        shared = (0.5 + shared * observed.sum()) / (0.5 + expected.sum())
        t = (4 * shared + t * observed) / (4 + expected)
    assert_allclose([fit.noise.shared_factor, *fit.noise.factors], np.sqrt([shared, *t]), rtol=1e-6)


def test_a_shared_factor_is_saved_reported_and_fitted_in_batches(tmp_path):
    x, y, u, _ = laboratories(2, 12, understated=3)
    budget = lw.Budget(lw.Independent(u, 10), scale_dof=0.5)
    fit = lw.fit(LINE, x, y, noise=budget)
    fit.save(tmp_path / "fit.json")
    assert str(lw.load(tmp_path / "fit.json")) == str(fit)
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    assert "Shared factor" in str(fit)
    assert_allclose(lw.fit_many(LINE, x, [y, y[::-1]], noise=budget).uncertainty_95[0], fit.uncertainty_95)
    assert_allclose(lw.compare_methods(LINE, x, y, noise=budget)["reml"].stderr, fit.stderr)
    assert_allclose(fit.profile().upper, fit.values + fit.uncertainty_95, rtol=1e-5)
    assert not any("scale_dof" in note for note in fit.notes)
    assert any("scale_dof" in note for note in lw.fit(LINE, x, y, noise=lw.Budget(*budget.sources)).notes)


@pytest.mark.parametrize(
    ("dof", "options", "message"),
    [
        (4, {"scale_dof": -1}, "negative"),
        (4, {"scale_dof": np.nan}, "scale_dof"),
        (4, {"scale_dof": 1, "method": "birge"}, "reml"),
        (np.inf, {"scale_dof": 1}, "has none"),
    ],
)
def test_a_shared_factor_that_cannot_work_is_refused(dof, options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Budget(lw.Independent([1, 2], dof), **options)


@pytest.mark.parametrize(("method", "few", "enough"), [("reml", 2, 4), ("birge", 4, 20)])
def test_too_few_degrees_of_freedom_for_the_method_get_a_note(method, few, enough):
    x, y, u, _ = laboratories(3, 12)
    for dof in (few, enough):
        fit = lw.fit(LINE, x, y, noise=lw.Budget(lw.Independent(u, dof), method=method))
        assert any("too much weight" in note for note in fit.notes) == (dof == few)


@pytest.mark.parametrize("seed", [104, 115, 120])
def test_equation_13_is_solved_where_plain_iteration_overshoots(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 13)
    x, u, common = rng.uniform(0, 5, n), rng.uniform(0.5, 2, n), rng.uniform(0, 1.5, n) * (rng.random(n) < 0.6)
    dof = rng.choice([3, 8, 30], n + 1)
    y = 1 + 2 * x + rng.choice([1, 2, 4]) * u * rng.normal(size=n) + common * rng.normal()
    fit = lw.fit(LINE, x, y, noise=lw.Budget(lw.Independent(u, dof[:n]), lw.Common(common, dof[n]), method="residual"))
    covariance, t = fit.noise.covariance, fit.noise.factors**2
    unbiased = np.outer(fit.residuals, fit.residuals) * covariance / (covariance - fit.predict().covariance)
    vectors = np.column_stack([np.diag(u), common])
    weighted = np.linalg.solve(covariance, vectors)
    observed, expected = np.diag(weighted.T @ unbiased @ weighted), np.diag(weighted.T @ vectors)
    assert_allclose(t, (dof + t**2 * observed) / (dof + t * expected), rtol=1e-7)

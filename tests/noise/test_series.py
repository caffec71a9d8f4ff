"""Series in the cases that have a closed form or a plain answer."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import leastwise as lw
import workloads
from dense import gls, series_covariance
from noise.noise_cases import assert_same, random_case

CASE = random_case(0, "line")


def line(noise, **options):
    return lw.fit("a + b*x", CASE.x, CASE.y, noise=noise, **options)


@pytest.mark.parametrize(("method", "dof"), [("reml", 11), ("ml", 12)])
def test_four_series_of_9_10_11_give_10_and_a_shift_at_zero(method, dof):
    fit = lw.fit("mean", None, [9, 10, 11] * 4, noise=lw.Series(np.repeat(list("ABCD"), 3), method=method))
    assert fit["mean"].value == pytest.approx(10, abs=1e-13)
    assert fit["mean"].stderr == pytest.approx(np.sqrt(8 / dof / 12))
    assert fit.noise.shift.tolist() == [0] * 4
    assert fit.noise.at_zero["shift"].all()
    assert "at zero" in fit.report()
    assert any("fewer than six" in note for note in fit.notes)


def test_balanced_series_give_students_interval_on_the_means_of_the_series():
    fit = lw.fit("mean", None, y := CASE.y + 3 * CASE.labels, noise=lw.Series(CASE.labels))
    means, within = y.reshape(6, 7).mean(axis=0), y.reshape(6, 7).var(axis=0, ddof=1).mean()
    assert fit["mean"].interval() == pytest.approx(tuple(stats.ttest_1samp(means, 0).confidence_interval()))
    assert_allclose(fit.noise.scatter**2, within)
    assert_allclose(fit.noise.shift**2, means.var(ddof=1) - within / 6)
    assert_allclose(fit.noise.scatter_stderr, np.sqrt(within / (2 * 35)))
    assert not any("fewer than six" in note for note in fit.notes)


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_scale_of_sigma_and_the_units_of_along_change_no_parameter_or_error(method, relative):
    def fit(of_sigma, along):
        return line(lw.Series(CASE.labels, along, method=method, relative=relative), sigma=of_sigma * CASE.u)

    for other in (fit(1e-7, CASE.x), fit(300, CASE.x), fit(1, 1.7e9 - 86400 * CASE.x), fit(1, 1e-12 * CASE.x)):
        assert_same(fit(1, CASE.x), other, tolerance=1e-7)


def test_ordinary_weighted_and_generalised_least_squares_are_special_cases():
    bare = {"shift": None, "tilt": None}
    assert_same(line(None), line(lw.Series(CASE.labels, **bare)), tolerance=1e-9)
    weighted = lw.Series(CASE.labels, scatter=lw.Known(1), **bare)
    assert_same(line(None, sigma=CASE.u, absolute=True), line(weighted, sigma=CASE.u), tolerance=1e-9)
    covariance = series_covariance(CASE.labels, CASE.x, [1] * 7, [2] * 7, [0.5] * 7)
    ratios = lw.Series(CASE.labels, shift=lw.Known(ratio=2), tilt=lw.Known(ratio=0.5))
    assert_same(line(None, cov=covariance, absolute=False), line(ratios), tolerance=1e-9)
    known = line(lw.Series(CASE.labels, scatter=lw.Known(1), shift=lw.Known(2), tilt=lw.Known(0.5)))
    assert_allclose(known.covariance, gls(np.vander(CASE.x, 2, increasing=True), CASE.y, covariance)[1])
    assert known["a"].dof == np.inf


LABELS = {
    "text": [f"lab {k}" for k in CASE.labels],
    "mixed": [[1, "1", 2.5, (1, 2), b"1", -7, "é"][k] for k in CASE.labels],
    "floats": CASE.labels / 10,
    "categories": pd.Series(CASE.labels, index=range(42, 0, -1)).astype(str).astype("category"),
    "dates": (CASE.labels * 86400 * 10**9).astype("datetime64[ns]"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_any_labels_will_do(kind):
    fit = line(lw.Series(LABELS[kind]))
    assert_same(line(lw.Series(CASE.labels)), fit, tolerance=1e-12)
    assert fit.noise.labels[1] == (datetime.datetime(1970, 1, 2) if kind == "dates" else list(LABELS[kind])[1])


def test_many_labels_in_no_order_are_listed_by_first_appearance():
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(300), 3))
    fit = lw.fit("mean", None, rng.normal(size=900), noise=lw.Series(labels))
    assert list(fit.noise.labels) == list(dict.fromkeys(labels.tolist()))


@pytest.mark.parametrize("gap", [None, np.nan, "", pd.NA])
def test_a_row_with_no_label_can_be_dropped(gap):
    fit = line(lw.Series([gap, *LABELS["text"][1:]]), missing="drop")
    assert_same(lw.fit("a + b*x", CASE.x[1:], CASE.y[1:], noise=lw.Series(CASE.labels[1:])), fit, tolerance=1e-12)


def test_labels_and_along_may_name_columns():
    table = pd.DataFrame({"x": CASE.x, "y": CASE.y, "lab": CASE.labels, "t": CASE.x**2})
    named = lw.fit("a + b*x", table, "y", noise=lw.Series("lab", "t"))
    assert_same(line(lw.Series(CASE.labels, CASE.x**2)), named, tolerance=1e-12)


@pytest.mark.parametrize("word", ["own", "each"])
def test_a_mapping_can_give_series_their_own(word):
    listed, mapped = (line(lw.Series(CASE.labels, scatter=each)) for each in ([0, 1], {0: word, 1: word}))
    assert_same(listed, mapped, tolerance=1e-12)
    assert len(set(mapped.noise.scatter)) == 3
    assert mapped.noise.groups["scatter"] == ("own", "own", *["pooled"] * 5)


def test_degrees_of_freedom_stop_at_one_where_the_approximation_breaks_down():
    """One precise series beside two poor ones, and a shift at zero: the formula alone gives far less than one."""
    noise = lw.Series(np.repeat([0, 1, 2], 3))
    fit = lw.fit("mean", None, [9.9, 10, 10.1, 9, 10, 11, 9, 10, 11], sigma=np.repeat([0.1, 1, 1], 3), noise=noise)
    assert fit["mean"].dof == 1
    assert fit["mean"].uncertainty_95 < 100


def test_95_percent_intervals_on_six_series_hold_the_truth_92_percent_of_the_time():
    model, held = lw.Model("a + b*x"), []
    for seed in range(2000):
        problem = workloads.lines(6, 10, seed)
        fit = lw.fit(model, problem.x, problem.y, noise=lw.Series(problem.series))
        held.append(abs(fit.values - problem.truth) <= fit.uncertainty_95)
    assert (np.mean(held, axis=0) >= 0.92).all()
    assert (np.mean(held, axis=0) <= 0.97).all()


def test_long_series_need_no_matrix_each():
    """A matrix for one of these would take 80 GB."""
    problem = workloads.lines(6, 100_000)
    fit = lw.fit("a + b*x", problem.x, problem.y, noise=lw.Series(problem.series))
    assert_allclose(fit.noise.scatter, 10, rtol=0.005)
    # Each series' own slope is all but exact, and the fitted slope takes up to one degree of freedom from the six.
    slopes = [np.polyfit(x, y, 1)[0] for x, y in zip(problem.x.reshape(6, -1), problem.y.reshape(6, -1), strict=True)]
    assert_allclose(lw.deviates(fit).tilt, slopes - fit.values[1], atol=1e-9)
    squares = ((slopes - fit.values[1]) ** 2).sum()
    assert squares / 6 < fit.noise.tilt[0] ** 2 < squares / 5


def test_compare_methods_gives_ols_ml_and_reml_on_the_same_rows():
    along = np.where(np.arange(42) == 3, np.nan, CASE.x)
    found = lw.compare_methods("a + b*x", CASE.x, CASE.y, noise=lw.Series(CASE.labels, along), missing="drop")
    assert list(found) == ["ols", "ml", "reml"]
    assert_same(lw.fit("a + b*x", along, CASE.y, missing="drop"), found["ols"], tolerance=1e-9)
    for method in ("ml", "reml"):
        assert_same(line(lw.Series(CASE.labels, along, method=method), missing="drop"), found[method], tolerance=1e-12)


def test_deviates_take_the_rows_as_they_were_given_to_the_fit():
    y = np.where(CASE.labels == 0, np.nan, CASE.y)
    fit = lw.fit("a + b*x", CASE.x, y, noise=lw.Series(CASE.labels), missing="drop")
    for found in (lw.deviates(fit), lw.deviates(fit, CASE.labels, CASE.x)):
        assert found.labels == (1, 2, 3, 4, 5, 6)
        assert_allclose(found.shift, fit.residuals.reshape(6, 6).mean(axis=0))


def test_deviates_are_weighted_alike_by_sigma_cov_and_a_budget():
    ways = [{"sigma": CASE.u}, {"cov": np.diag(CASE.u**2)}, {"noise": lw.Budget(lw.Independent(CASE.u))}]
    first, *others = (lw.deviates(lw.fit("a + b*x", CASE.x, CASE.y, **way), CASE.labels) for way in ways)
    for other in others:
        assert_allclose([other.shift, other.tilt, other.scatter], [first.shift, first.tilt, first.scatter])

"""`priors=earlier_fit`."""

import pickle

import numpy as np
import pytest
from scipy import stats

import leastwise as lw

X = np.linspace(1, 5, 30)
Y = 1 + 2 * X - 0.3 * X**2 + np.random.default_rng(0).normal(0, 0.1, 30)
MODEL, KNOWN = "a + b*x + c*x^2", {"sigma": 0.1, "absolute": True}


def test_fitting_in_two_steps_equals_fitting_all_at_once():
    first, whole = lw.fit(MODEL, X[:12], Y[:12], **KNOWN), lw.fit(MODEL, X, Y, **KNOWN)
    second = lw.fit("c*x^2 + b*x + a", X[12:], Y[12:], priors=first, **KNOWN)
    assert second.values[::-1] == pytest.approx(whole.values, rel=1e-8)
    assert second.covariance[::-1, ::-1] == pytest.approx(whole.covariance, rel=1e-8)
    assert first.chi2 + second.chi2 == pytest.approx(whole.chi2)
    assert not any("conflict" in note for note in second.notes)
    fits = lw.fit_many(MODEL, X[12:], [Y[12:]] * 3, priors=first, **KNOWN)
    assert fits.values[2] == pytest.approx(whole.values, rel=1e-8)
    assert pickle.loads(pickle.dumps(fits)).at(2).stderr == pytest.approx(whole.stderr, rel=1e-8)
    of_prior = stats.multivariate_normal(first.values, first.covariance).logpdf(whole.values)
    assert second.log_likelihood == pytest.approx(of_prior + stats.norm(0, 0.1).logpdf(second.residuals).sum())


def test_the_reported_covariance_is_not_scaled_again():
    first = lw.fit(MODEL, X[::2], Y[::2])
    second = lw.fit(MODEL, X[1::2], Y[1::2], sigma=37.0, priors=first)
    design = np.vander(X[1::2], 3, increasing=True) / (37 * second.scale)
    covariance = np.linalg.inv(design.T @ design + np.linalg.inv(first.covariance))
    assert second.covariance == pytest.approx(covariance, rel=1e-5)
    dof = 15 - np.trace(design @ covariance @ design.T)
    assert 37 * second.scale == pytest.approx(np.sqrt(second.residuals @ second.residuals / dof), rel=1e-5)


def test_parameters_that_the_new_model_lacks_are_integrated_out():
    first = lw.fit(MODEL, X, Y, **KNOWN)
    second = lw.fit("d + 0*b + 0*c", None, [1.0, 2.0], sigma=1, absolute=True, priors=first)
    assert second.covariance[1:, 1:] == pytest.approx(first.covariance[1:, 1:])


def test_the_correlations_are_saved_and_drawn(tmp_path):
    second = lw.fit(MODEL, X[:2], Y[:2], priors=lw.fit(MODEL, X[2:], Y[2:], **KNOWN), **KNOWN)
    second.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert loaded.refit().stderr == pytest.approx(lw.fit(MODEL, X, Y, **KNOWN).stderr)
    assert loaded.bootstrap(1000).stderr == pytest.approx(second.stderr, rel=0.1)


def test_data_in_conflict_with_the_earlier_fit_are_flagged():
    first = lw.fit(MODEL, X[::2], Y[::2], **KNOWN)
    with pytest.warns(lw.FitWarning, match="conflict"):
        lw.fit(MODEL, X[1::2], Y[1::2] + 0.3, priors=first, **KNOWN)


def test_an_earlier_fit_that_cannot_serve_is_refused():
    first = lw.fit(MODEL, X, Y)
    with pytest.raises(lw.InputError, match="matched by name"):
        lw.fit("p + q*x", X, Y, priors=first)
    with pytest.raises(lw.InputError, match=r"refit\(c="):
        lw.fit(MODEL, X, Y, priors=first, fixed={"c": 0})

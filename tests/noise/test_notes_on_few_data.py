"""Fits whose intervals are known to miss 95% say so. The data are simulated."""

import numpy as np
import pytest

import leastwise as lw


@pytest.mark.parametrize(("series", "method", "has_note"), [(6, "ml", True), (6, "reml", False), (12, "ml", False)])
def test_maximum_likelihood_on_few_series_points_to_reml(series, method, has_note):
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(series), 10)
    y = rng.normal(rng.normal(size=series)[labels])
    fit = lw.fit("mean", None, y, noise=lw.Series(labels, tilt=None, method=method))
    assert ('method="reml"' in " ".join(fit.notes)) == has_note


@pytest.mark.parametrize(("points", "has_note"), [(40, True), (300, False)])
def test_a_short_record_says_that_its_length_is_poorly_known(points, has_note):
    y = np.random.default_rng(0).normal(size=points)
    fit = lw.fit("a + b*x", np.arange(float(points)), y, noise=lw.Autocorrelated())
    assert ("poorly known" in " ".join(fit.notes)) == has_note

"""A short run of the coverage study, on the fits whose intervals are exact or nearly so."""

from functools import partial

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import coverage_study as study

SETS = 400
CASES = {
    "scaled": (partial(study.line, count=4, understated=2), 0.95),
    "absolute": (partial(study.line, count=4, absolute=True), 0.95),
    "understated": (partial(study.line, count=4, understated=2, absolute=True), 2 * stats.norm.cdf(0.98) - 1),
    "correlated": (study.correlated, 0.95),
    "budget": (partial(study.budget, method="reml", dof=500), 0.95),
    "budget of few dof": (partial(study.budget, method="reml", dof=4), 0.95),
    "drift": (partial(study.drift, count=100, kept=0.7, even=False), 0.95),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_hold_the_truth_as_often_as_theory_says(case):
    draw, expected = CASES[case]
    held, _, unanswered = study.coverage(draw, SETS)
    assert unanswered == 0
    assert_allclose(held, expected, atol=3 * (expected * (1 - expected) / SETS) ** 0.5)

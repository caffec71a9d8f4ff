"""Each refusal says what is wrong and where."""

import numpy as np
import pytest

import leastwise as lw
from leastwise import Budget, Common, Independent, Known, Pattern, Series

RNG = np.random.default_rng(0)
LABELS, X, ONES, EYE = np.repeat(list("ABCDEF"), 5), np.tile(np.arange(5.0), 6), np.ones(30), np.eye(30)
Y = 1 + X + RNG.normal(size=30) + RNG.normal(size=6).repeat(5)


def line(noise=None, y=Y, model="a + b*x", **options):
    return lw.fit(model, X, y, noise=noise, **options)


def changed(array, *changes):
    result = array.copy()
    for place, value in changes:
        result[place] = value
    return result


GAP = changed(Y, (2, np.nan))
ASYMMETRIC, IMPOSSIBLE = changed(EYE, ((4, 9), 0.31), ((9, 4), 0.35)), changed(EYE, ((4, 9), 1.1), ((9, 4), 1.1))
REFUSALS = {
    r"cov has shape \(29, 29\) but y has 30": lambda: line(cov=np.eye(29)),
    "Pass standard deviations as sigma": lambda: line(cov=ONES),
    "cov is not a regular array": lambda: line(cov=[[1, 2], [1]]),
    r"cov\[4, 9\] is 0.31 but cov\[9, 4\] is 0.35": lambda: line(cov=ASYMMETRIC),
    r"not symmetric: cov\[4, 9\]": lambda: line(y=GAP, cov=ASYMMETRIC, missing="drop"),
    "cov is not positive definite: it fails at datum 9,": lambda: line(cov=IMPOSSIBLE),
    "it fails at datum 9,": lambda: line(y=GAP, cov=IMPOSSIBLE, missing="drop"),
    "fails at datum 1,": lambda: line(cov=np.ones((30, 30))),
    "fails at datum 9,": lambda: lw.fit_many("a + b*x", X, [Y, Y], cov=IMPOSSIBLE),
    r"cov\[4, 9\] is not finite": lambda: line(cov=changed(EYE, ((4, 9), np.nan))),
    "cov and noise cannot go together": lambda: line(Series(LABELS), cov=EYE),
    "cov and sigma cannot go together": lambda: line(sigma=1, cov=EYE),
    r"sigma\[1\] is -2": lambda: lw.covariance([1, -2]),
    r"correlation\[0, 1\] is 2": lambda: lw.covariance([1, 2], [[1, 2], [2, 1]]),
    r"correlation\[1, 1\] is 0.5; it must be 1": lambda: lw.covariance([1, 2], [[1, 0], [0, 0.5]]),
    r"correlation has shape \(3, 3\) but sigma has 2": lambda: lw.covariance([1, 2], np.eye(3)),
    "pairs names 'z'": lambda: lw.covariance([1, 2], pairs=[("p", "z", 0.1)], labels=["p", "q"]),
    r"pairs has \(1, 0, 0.2\)": lambda: lw.covariance([1, 2], pairs=[(0, 1, 0.1), (1, 0, 0.2)]),
    r"must be \(i, j, r\), not 3": lambda: lw.covariance([1, 2], pairs=3),
    r"must be \(i, j, r\), not \(0, 1\)": lambda: lw.covariance([1, 2], pairs={0: 1}),
    r"Independent's dof\[1\] is -1": lambda: Independent([1, 1], dof=[3, -1]),
    r"Independent's dof\[0\] is nan": lambda: Independent([1, 1], dof=[np.nan, 1]),
    "Common's dof is -1": lambda: Common(ONES, dof=-1),
    "Pattern's dof is -1": lambda: Pattern(EYE, dof=-1),
    r"u\[1\] is negative": lambda: Independent([1, -1]),
    "names must be a list": lambda: Independent([1, 1], names=3),
    "Unpack a list": lambda: Budget([Independent(ONES)]),
    "method='ml' is not known": lambda: Budget(Independent(ONES), method="ml"),
    "needs a stated size": lambda: Budget(Pattern(ONES, dof=0), method="min-variance"),
    "'drift' has 29 entries but y has 30": lambda: line(Budget(Independent(1), Common(ONES[1:], name="drift"))),
    r"Independent's u\[2\] is NaN": lambda: line(Budget(Independent(abs(GAP)))),
    r"gain\[4, 9\] is 0.31": lambda: Pattern(ASYMMETRIC, name="gain"),
    "budget's covariance is not positive definite: it fails at datum 9": lambda: line(
        Budget(Pattern(IMPOSSIBLE)), GAP, missing="drop"
    ),
    "it fails at datum 7": lambda: line(Budget(Independent(changed(ONES, (7, 0))))),
    "cannot tell apart the sources 'p', 'q'": lambda: line(Budget(Pattern(1, 0, "p"), Pattern(2, 0, "q"))),
    "cannot tell the source 'zero' from the model": lambda: line(Budget(Independent(1), Common(1, 0, "zero"))),
    "sigma cannot go with a Budget": lambda: line(Budget(Independent(1)), sigma=1),
    "noise must be a Series or a Budget": lambda: line(Independent(1)),
    "absolute=False cannot go with noise": lambda: line(Series(LABELS), absolute=False),
    "labels has 29 entries but y has 30": lambda: line(Series(LABELS[1:])),
    r"labels\[0\] is missing": lambda: line(Series([None, *LABELS[1:]])),
    "labels must be a one-dimensional sequence": lambda: Series(dict(enumerate(LABELS))),
    "shift names the series 'Z'": lambda: line(Series(LABELS, shift=["A", "Z"])),
    "tilt names the series 'Z'": lambda: line(Series(LABELS, tilt={"Z": "new"})),
    "shift must list series one by one": lambda: Series(LABELS, shift=[["A", "B"]]),
    r"shift\['A'\] is 0.5.*Known": lambda: Series(LABELS, shift={"A": 0.5}),
    r"shift\['A'\] is 'none'.*None": lambda: Series(LABELS, shift={"A": "none"}),
    r"shift\['A'\] is \['B'\]": lambda: Series(LABELS, shift={"A": ["B"]}),
    "relative must be True or False": lambda: Series(LABELS, relative="no"),
    "The scatter cannot be absent": lambda: Series(LABELS, scatter={"A": Known(ratio=1)}),
    "either sd or ratio": lambda: Known(1, ratio=1),
    "beyond the range of doubles": lambda: Known(1e200),
    "along has 29 entries": lambda: line(Series(LABELS, X[1:])),
    "along is not a regular array": lambda: Series(LABELS, [[1], [1, 2]]),
    "tilt needs along": lambda: lw.fit("mean", None, Y, noise=Series(LABELS, tilt="each")),
    "only one series, 'A'": lambda: line(Series(["A"] * 30)),
    "only one series, 'F'": lambda: line(Series(LABELS), changed(Y, (slice(25), np.nan)), missing="drop"),
    "scatter of the series 'Q' cannot be determined": lambda: line(Series(["Q", *LABELS[1:]], scatter="each")),
    "series 'Q' cannot be determined": lambda: line(Series(["Q", "Q", *LABELS[2:]], scatter=["Q"])),
    "pooled scatter and the pooled shift cannot be told apart": lambda: line(Series(np.arange(30))),
    "pooled shift cannot be determined": lambda: line(Series(LABELS), model=lw.Joint(LABELS, "a + b*x", local="a")),
    "pooled scatter cannot be determined": lambda: line(Series(LABELS), 1 + X),
    "no model for the label 'B'": lambda: lw.Joint(LABELS, {"A": "a*x"}),
    "local names 'c'": lambda: lw.Joint(LABELS, "a*x", local="c"),
    "would both be called 'a_A'": lambda: lw.Joint(LABELS, "a*x + a_A", local="a"),
    "has 29 entries but y has 30": lambda: line(model=lw.Joint(LABELS[1:], "a*x")),
    "say which one": lambda: line(model=lw.Joint(LABELS, "a*x")).predict(1),
    "deviates needs labels": lambda: lw.deviates(line()),
    r"labels\[3\] is missing or not finite": lambda: lw.deviates(
        line(y=GAP, missing="drop"), changed(LABELS, (2, ""), (3, ""))
    ),
    "simulate needs sigma, cov or noise": lambda: lw.simulate("a*x", X, [1]),
    "every size must be given: shift=": lambda: lw.simulate("a*x", X, [1], noise=Series(LABELS, scatter=Known(1))),
    "x has 30 entries but the simulation has 29": lambda: lw.simulate("a*x", X, [1], sigma=ONES[1:]),
    "values must give every parameter": lambda: lw.simulate("a*x", X, 1, sigma=1),
    "'b' has no value": lambda: lw.simulate("a + b*x", X, {"a": 1}, sigma=1),
    "not finite at point 0": lambda: lw.simulate("a/x", X, [1], sigma=1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_reason(message):
    with pytest.raises(lw.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("kind", ["shift", "tilt"])
@pytest.mark.parametrize("grouping", ["each", list("ABCDEF"), list("ABCDE")])
def test_giving_every_series_its_own_shift_or_tilt_is_warned_of(kind, grouping):
    with pytest.warns(lw.FitWarning, match=f"Every series has its own {kind}"):
        fit = line(Series(LABELS, **{kind: grouping}))
    assert any("its own" in note for note in fit.notes)


def test_min_variance_names_the_source_that_grows_without_limit():
    budget = Budget(Independent(1, dof=[50, 2, 50, 50], names=list("pqrs")), method="min-variance")
    with pytest.raises(lw.NoSolutionError, match=r"without limit.*'q'.*reml"):
        lw.fit("mean", None, [9, 0, -9, 5], noise=budget)


def test_the_residual_method_says_where_it_breaks_down():
    """The last datum alone fixes its parameter, so Eq. 14 divides zero by zero there."""
    budget = Budget(Independent(1, dof=5), method="residual")
    with pytest.raises(lw.NoSolutionError, match=r"divides by zero.*'datum 2'.*reml"):
        lw.fit(["p", "p", "q"], None, [1, 2, 3], noise=budget)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_series_whose_variances_cannot_be_squared_ask_for_other_units(unit):
    with pytest.raises(lw.NoSolutionError, match="Change the units"):
        line(Series(LABELS), unit * Y)


COLLAPSES = {
    "series that differ only by their shifts": lambda: line(Series(LABELS), 1 + X + np.arange(30) // 5),
    "a series on the curve": lambda: line(Series(LABELS, scatter="each"), np.where(LABELS == "A", 1 + X, Y)),
    "a variance for each datum": lambda: line(Budget(Independent(1, dof=0))),
    "a pair that the slope absorbs": lambda: lw.fit(
        "a + b*x", [0, 1, 2, 3, 4], [0.3, 3.9, 1.4, 2.8, 1.9], noise=Series([0, 1, 2, 3, 2], tilt=None)
    ),
}


@pytest.mark.parametrize("case", COLLAPSES)
def test_a_variance_that_collapses_is_refused_rather_than_taken_for_precision(case):
    with pytest.raises(lw.Error, match=r"cannot be determined|cannot be told apart|falls to zero"):
        COLLAPSES[case]()

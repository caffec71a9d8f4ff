import copy
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import leastwise as lw
from saving import kinds
from saving.kinds import DECAY, KINDS, LABELS, SHIFTED, SIGMA, START, X, Y, observe

each_copy = pytest.mark.parametrize(
    "duplicate", [lambda each: pickle.loads(pickle.dumps(each)), copy.deepcopy], ids=["pickle", "deepcopy"]
)


def traced():
    return lambda t, a, k, c: a * np.exp(-k * t) + c


@pytest.mark.parametrize("name", KINDS)
def test_a_copy_of_a_fit_gives_the_same_numbers_before_and_after_it_is_used(name):
    fit = KINDS[name].make()
    fresh = pickle.loads(pickle.dumps(fit))
    expected = observe(fit, name)
    for copied in (fresh, pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        np.testing.assert_equal(observe(copied, name), expected)
        assert not copied.values.flags.writeable


@each_copy
@pytest.mark.parametrize(
    "make",
    [
        lambda: lw.Model(DECAY),
        lambda: lw.Model(traced()),
        lambda: lw.Model(kinds.looped),
        lambda: lw.Linear(kinds.DESIGN),
        lambda: lw.Joint(LABELS, traced(), local="c"),
        lambda: lw.models.exponential() + lw.Model(lambda x, level: level),
    ],
)
def test_a_copy_of_a_model_that_was_never_used_fits_the_same(make, duplicate):
    np.testing.assert_array_equal(lw.fit(duplicate(make()), X, Y).values, lw.fit(make(), X, Y).values)


@each_copy
@pytest.mark.parametrize("noise", [kinds.budget(), lw.Series(LABELS, shift={"A": lw.Known(sd=0.1)})])
def test_a_copy_of_a_noise_model_fits_the_same(noise, duplicate):
    one, other = (lw.fit(DECAY, X, SHIFTED, start=START, noise=each) for each in (noise, duplicate(noise)))
    assert str(one) == str(other)


@cache
def results():
    fit = lw.fit(traced(), X, Y, sigma=SIGMA, start=START)
    other = lw.fit("a*exp(-k*x) + c + d*x", X, Y, sigma=SIGMA, start=START)
    series = lw.fit(traced(), X, SHIFTED, start=START, noise=lw.Series(LABELS))
    fits = lw.fit_many(traced(), X, np.ma.masked_greater([Y, SHIFTED], 3.1), start=START)
    return {
        "estimate": fit.predict(X[:3]),
        "rounded": fit.round(max_increase=0.05),
        "digits": fit.rounding_table(),
        "profile": fit.profile("k"),
        "bootstrap": fit.bootstrap(50),
        "average": lw.average([fit, other], lambda k: 1 / k),
        "comparison": lw.compare([fit, other]),
        "series": series.noise,
        "deviates": lw.deviates(fit, LABELS, X),
        "budget": lw.fit(DECAY, X, Y, start=START, noise=kinds.budget()).noise,
        "methods": lw.compare_methods(DECAY, X, SHIFTED, start=START, noise=lw.Series(LABELS)),
        "fits": fits,
        "column": fits["k"],
    }


@each_copy
def test_a_copy_of_every_other_result_prints_the_same(duplicate):
    for name, result in results().items():
        assert str(duplicate(result)) == str(result), name
    assert str(duplicate(results()["fits"]).at(1)) == str(results()["fits"].at(1))


@each_copy
def test_errors_keep_their_type_and_message(duplicate):
    for fail in (lambda: lw.fit(DECAY, X, Y)["q"], lambda: lw.fit(DECAY, X, Y, cov=-np.eye(16))):
        with pytest.raises(lw.InputError) as caught:
            fail()
        assert (type(duplicate(caught.value)), str(duplicate(caught.value))) == (caught.type, str(caught.value))


def test_a_traced_lambda_is_fitted_in_another_process():
    script = "import pickle, sys, leastwise as lw; print(*lw.fit(*pickle.load(sys.stdin.buffer)).values)"
    sent = pickle.dumps((lw.Model(traced()), X, kinds.decay(X, 2, 0.8, 0.4)))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True)
    assert [float(word) for word in done.stdout.split()] == pytest.approx([2, 0.8, 0.4], rel=1e-10)

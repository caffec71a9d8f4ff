"""Functions that reach scipy's distributions compile, by whatever route, and scipy itself is never changed."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

import numpy as np
import pytest
import scipy.stats
from scipy import optimize, stats
from scipy.stats import norm

import leastwise as lw

X = np.linspace(-3, 5, 60)
START = [2.5, 0.8, 1.3]
STANDARD = norm()
SHAPES = {"peak": norm.pdf}


def helper(x, center, sigma):
    return norm.pdf(x, center, sigma)


def imports_inside(x, a, c, s):
    from scipy.stats import norm as normal

    return a * normal.cdf(x, c, s)


def closure(density):
    return lambda x, a, c, s: a * density(x, loc=c, scale=s)


class Instrument:
    def __init__(self):
        self.distribution = norm

    def shape(self, x, c, s):
        return self.distribution.pdf(x, c, s)

    def __call__(self, x, a, c, s):
        return a * self.shape(x, c, s)


ROUTES = {
    "global": lambda x, a, c, s: a * norm.pdf(x, c, s),
    "module": lambda x, a, c, s: a * stats.norm.cdf(x, loc=c, scale=s),
    "package": lambda x, a, c, s: a * scipy.stats.norm.sf(x, c, s),
    "logarithm": lambda x, a, c, s: a + norm.logpdf(x, c, s),
    "helper": lambda x, a, c, s: a * helper(x, c, s),
    "generator": lambda x, a, c, s: sum(a * norm.pdf(x, c + shift, s) for shift in (0, 1)),
    "frozen inside": lambda x, a, c, s: a * norm(c, scale=s).pdf(x),
    "frozen outside": lambda x, a, c, s: a * STANDARD.cdf((x - c) / s),
    "dictionary": lambda x, a, c, s: a * SHAPES["peak"](x, c, s),
    "import": imports_inside,
    "closure": closure(norm.pdf),
    "partial": closure(partial(norm.cdf)),
    "object": Instrument(),
    "method": Instrument().__call__,
}


@pytest.mark.parametrize("route", ROUTES)
def test_the_normal_distribution_compiles_and_fits_as_in_scipy(route):
    function = ROUTES[route]
    y = function(X, 3, 1, 1.1) + np.random.default_rng(1).normal(0, 0.02, len(X))
    fit = lw.fit(function, X, y, start=START)
    values, covariance = optimize.curve_fit(function, X, y, START, xtol=1e-13, ftol=1e-13)
    assert fit.model.compiled
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_another_distribution_is_called_back_and_is_right():
    def function(x, a, c, s):
        return a * stats.cauchy.pdf(x, c, s)

    fit = lw.fit(function, X, function(X, 3, 1, 1.1), start=START)
    assert not fit.model.compiled
    np.testing.assert_allclose(fit.values, [3, 1, 1.1], rtol=1e-7)


def test_another_thread_sees_scipy_itself_in_the_middle_of_a_trace():
    tracing, looked = Event(), Event()

    def function(x, a, c, s):
        curve = a * norm.pdf(x, c, s)
        tracing.set()
        looked.wait(10)
        return curve

    with ThreadPoolExecutor(1) as pool:
        compiled = pool.submit(lambda: lw.Model(function).compiled)
        tracing.wait(10)
        seen = norm, norm.pdf.__func__
        looked.set()
    assert compiled.result()
    assert type(seen[0]).__name__ == "norm_gen"
    assert seen[1].__code__.co_filename.endswith("_distn_infrastructure.py")

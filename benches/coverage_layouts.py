"""The rows of the coverage study for counts, for errors that follow the curve, and for priors from an earlier fit."""

from functools import partial

import numpy as np

import jobs
import leastwise as lw

DECAY, LINE = lw.Model("a*exp(-b*x)"), lw.Model("a + b*x")
PEAK = lw.Model("height*exp(-0.5*((x - centre)/width)^2) + background")
LOGISTIC, EMITTER = lw.Model("1/(1 + exp(-a - b*x))"), lw.Model(jobs.emitter)


def counted_decay(rng, mean, bins, by_roots=False, read_variance=0, gain=1):
    """With `mean` counts a bin on average."""
    x = np.linspace(0, 3, bins)
    height = mean / np.exp(-x).mean()
    y = gain * rng.poisson(height * np.exp(-x)) + rng.normal(0, read_variance**0.5, bins)
    errors = {"noise": lw.Poisson(read_variance), "absolute": gain == 1}
    if by_roots:
        errors = {"sigma": np.sqrt(np.maximum(y, 1))}
    return [gain * height, 1], partial(lw.fit, DECAY, x, y, **errors)


def counted_peak(rng, background):
    x = np.linspace(-10, 10, 81)
    y = rng.poisson(20 * np.exp(-0.5 * x**2) + background)
    return [20, 0, 1, background], partial(lw.fit, PEAK, x, y, noise="poisson", start={"centre": 0.3, "width": 1.3})


def molecule(rng):
    job = jobs.molecules(1, rng)
    return job.truth[0], partial(lw.fit, EMITTER, job.x, job.y[0], noise="poisson", start=job.start)


def doses(rng, count, trials):
    x = np.linspace(-2, 2, count)
    y = rng.binomial(trials, 1 / (1 + np.exp(-0.5 - 1.5 * x)))
    return [0.5, 1.5], partial(lw.fit, LOGISTIC, x, y, noise=lw.Binomial(trials))


def percentages(rng, errors, scatter=0.05, common=0.0):
    """`errors` gives the arguments of the fit from the readings."""
    x = np.linspace(0, 2, 40)
    y = 10 * np.exp(-x) * (1 + scatter * rng.normal(size=40)) * (1 + common * rng.normal())
    return [10, 1], partial(lw.fit, DECAY, x, y, **errors(y))


def two_steps(rng):
    x = np.linspace(0, 1, 60)
    y = 1 + 2 * x + rng.normal(size=60)
    return [1, 2], partial(lw.fit, LINE, x[30:], y[30:], priors=lw.fit(LINE, x[:30], y[:30]))


FRACTIONAL = lw.Budget(lw.Independent(0.05, fractional=True), lw.Common(0.1, fractional=True))
TABLES = {
    "counts": {
        **{
            f"A decay, {mean} counts a bin, {bins} bins": partial(counted_decay, mean=mean, bins=bins)
            for mean, bins in ((0.02, 500), (0.02, 5000), (0.2, 500), (2, 100), (20, 100), (1000, 100))
        },
        "The same at 20, with `sigma` the root of the counts": partial(counted_decay, mean=20, bins=100, by_roots=True),
        "The same at 20, with a read variance of 4": partial(counted_decay, mean=20, bins=100, read_variance=4),
        "The same at 20, with a gain of 3 and `absolute=False`": partial(counted_decay, mean=20, bins=100, gain=3),
        "A peak of 200 counts on a background of 1": partial(counted_peak, background=1),
        "The same on a background of 0.02": partial(counted_peak, background=0.02),
        "The same on none": partial(counted_peak, background=0),
        "Single molecules on 7 × 7 pixels": molecule,
        "Binomial: 10 doses of 30 trials": partial(doses, count=10, trials=30),
        "Binomial: 200 single trials": partial(doses, count=200, trials=1),
        "Binomial: 6 doses of 5 trials": partial(doses, count=6, trials=5),
    },
    "following": {
        "20% scatter, `sigma` a function of the curve": partial(
            percentages, errors=lambda y: {"sigma": lambda curve: 0.2 * curve}, scatter=0.2
        ),
        "The same, with `sigma` from the readings": partial(
            percentages, errors=lambda y: {"sigma": 0.2 * abs(y)}, scatter=0.2
        ),
        "5% scatter and 10% in common, `fractional`": partial(
            percentages, errors=lambda y: {"noise": FRACTIONAL}, common=0.1
        ),
        "The same, with sizes from the readings": partial(
            percentages,
            errors=lambda y: {"noise": lw.Budget(lw.Independent(0.05 * y), lw.Common(0.1 * y))},
            common=0.1,
        ),
        "A line in two steps of 30 points, by `priors`": two_steps,
    },
}

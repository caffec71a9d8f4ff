"""Prints the coverage tables of docs/accuracy.md: how often the 95% intervals hold the truth, on simulated data.

The data are drawn with numpy alone, so that a fault in leastwise cannot cancel itself.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

import coverage_layouts
import leastwise as lw
import workloads

LINE, DECAY, MEAN = lw.Model("a + b*x"), lw.Model("a*exp(-b*x)"), lw.Model("mean")


def line(rng, count, understated=1, **options):
    x, u = np.linspace(0, 1, count), rng.uniform(0.5, 2, count)
    y = 1 + 2 * x + u * rng.normal(size=count)
    return [1, 2], partial(lw.fit, LINE, x, y, sigma=u / understated, **options)


def decay(rng, height):
    x = np.linspace(0, 4, 12)
    return [height, 1], partial(lw.fit, DECAY, x, height * np.exp(-x) + rng.normal(size=12))


def correlated(rng, ignored=False):
    x = np.linspace(0, 4, 20)
    covariance = 0.8 ** abs(np.arange(20) - np.arange(20)[:, None])
    y = 50 * np.exp(-x) + np.linalg.cholesky(covariance) @ rng.normal(size=20)
    return [50, 1], partial(lw.fit, DECAY, x, y, cov=None if ignored else covariance)


def budget(rng, method, dof, understated=1, common=True, scale_dof=np.inf):
    """Twelve laboratories, half of which share an error. Each stated size is itself an estimate with `dof`."""
    true, shared = rng.uniform(0.5, 2, 12), common * (np.arange(12) < 6) * 1.0
    y = true * rng.normal(size=12) + shared * rng.normal()
    stated = np.sqrt(rng.chisquare(dof, 13) / dof) / understated
    sources = [lw.Independent(true * stated[:12], dof), *[lw.Common(shared * stated[12], dof)] * common]
    return [0], partial(lw.fit, MEAN, None, y, noise=lw.Budget(*sources, method=method, scale_dof=scale_dof))


def random_effects(rng, count):
    """Each laboratory has a hidden error about as large as the one that it states."""
    u = rng.uniform(0.5, 2, count)
    noise = lw.Budget(lw.Independent(u), lw.Pattern(1, dof=0))
    return [0], partial(lw.fit, MEAN, None, np.hypot(u, 1) * rng.normal(size=count), noise=noise)


def drift(rng, count, kept, even=True, ignored=False):
    """Each error keeps the part `kept` of the one a unit of time before it."""
    t = np.arange(count, dtype=float) if even else np.sort(rng.uniform(0, count, count))
    errors = rng.normal(size=count)
    for k, correlation in enumerate(kept ** np.diff(t), 1):
        errors[k] = correlation * errors[k - 1] + np.sqrt(1 - correlation**2) * errors[k]
    return [1, 0.02], partial(lw.fit, LINE, t, 1 + 0.02 * t + errors, noise=None if ignored else lw.Autocorrelated())


def series(rng, count, method="reml", points=10, **groups):
    problem = workloads.lines(count, points, rng)
    noise = None if method == "ols" else lw.Series(problem.series, method=method, **groups)
    return problem.truth, partial(lw.fit, LINE, problem.x, problem.y, noise=noise)


def regrouped_after_a_look(rng):
    """The two series with the largest apparent shifts get their own, though in truth all are alike."""
    truth, run = series(rng, 12)
    found = lw.deviates(run())
    labels = run.keywords["noise"].labels.codes
    return truth, partial(run, noise=lw.Series(labels, shift=np.argsort(abs(found.shift))[-2:]))


def vapour(rng, regrouped):
    problem = workloads.vapour(rng)
    noise = lw.Series(problem.series, 1000 / problem.x, *(problem.own if regrouped else ()))
    model = lw.Joint(problem.method, problem.models)
    return problem.truth, partial(lw.fit, model, problem.x, problem.y, start=problem.start, noise=noise)


METHODS = ["fixed", "birge", "min-variance", "reml", "residual", "least-change"]
TABLES = {
    **coverage_layouts.TABLES,
    "known": {
        "Scaled: a line, 5 points": partial(line, count=5),
        "Scaled: a line, 50 points, sigma half the truth": partial(line, count=50, understated=2),
        "Scaled: a decay, 12 points, 50 times the noise": partial(decay, height=50),
        "Scaled: a decay, 12 points, 5 times the noise": partial(decay, height=5),
        "Absolute: a line, 5 points": partial(line, count=5, absolute=True),
        "Absolute: a line, 50 points, sigma half the truth": partial(line, count=50, understated=2, absolute=True),
        "`cov`: a decay, 20 points, neighbours correlated by 0.8": correlated,
        "The same data without `cov`": partial(correlated, ignored=True),
    },
    "budgets": {
        **{
            f'`"{method}"`, {name}': partial(budget, method=method, **setting)
            for name, setting in {
                "20 dof": {"dof": 20},
                "4 dof": {"dof": 4},
                "10 dof, sizes half the truth": {"dof": 10, "understated": 2},
            }.items()
            for method in METHODS
        },
        '`"reml"`, 2 dof': partial(budget, method="reml", dof=2),
        "`scale_dof=0.5`, 20 dof": partial(budget, method="reml", dof=20, scale_dof=0.5),
        "`scale_dof=0.5`, 4 dof": partial(budget, method="reml", dof=4, scale_dof=0.5),
        "`scale_dof=0.5`, 10 dof, sizes half the truth": partial(
            budget, method="reml", dof=10, understated=2, scale_dof=0.5
        ),
        "Random effects, 5 laboratories": partial(random_effects, count=5),
        "Random effects, 20 laboratories": partial(random_effects, count=20),
    },
    "drift": {
        **{
            f"{count} points, each error keeping {kept} of the last": partial(drift, count=count, kept=kept)
            for count in (40, 300)
            for kept in (0, 0.5, 0.9)
        },
        "100 points at random times, keeping 0.7": partial(drift, count=100, kept=0.7, even=False),
        "300 points keeping 0.9, taken as independent": partial(drift, count=300, kept=0.9, ignored=True),
    },
    "series": {
        **{f"REML, {count} series": partial(series, count=count) for count in (3, 6, 12, 30)},
        "ML, 6 series": partial(series, count=6, method="ml"),
        "Ordinary least squares, 6 series": partial(series, count=6, method="ols"),
        "REML, 6 series, each with its own scatter": partial(series, count=6, scatter="each", relative=False),
        "REML, 20 series of 3 points, pooled": partial(series, count=20, points=3),
        "REML, 20 series of 3 points, each with its own scatter": partial(series, count=20, points=3, scatter="each"),
        "REML, 20 series of 10 points, each with its own scatter": partial(series, count=20, scatter="each"),
        "REML, 12 series, the first with its own shift": partial(series, count=12, shift=[0]),
        "REML, 6 series, each with its own shift and tilt": partial(series, count=6, shift="each", tilt="each"),
        "REML, 12 like series, the two most shifted then given their own shifts": regrouped_after_a_look,
        "REML, KCl layout, all pooled": partial(vapour, regrouped=False),
        "REML, KCl layout, 38 variances": partial(vapour, regrouped=True),
    },
}


class Coverage(NamedTuple):
    #: Of the answered sets: the share in which each parameter's interval holds its truth, and the share with a note.
    held: np.ndarray
    noted: float
    unanswered: float


def coverage(draw, sets):
    held, noted = [], 0
    for seed in range(sets):
        truth, run = draw(np.random.default_rng(seed))
        try:
            fit = run()
        except lw.Error:
            continue
        if fit.converged:
            held.append(abs(fit.values - truth) <= fit.uncertainty_95)
            noted += bool(fit.notes)
    return Coverage(np.mean(held, axis=0) if held else np.empty(0), noted / max(len(held), 1), 1 - len(held) / sets)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=2000, help="data sets for each row")
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lw.FitWarning)
    for table in arguments.tables:
        print("\n| Fit | Held the truth, % | With a note, % | No answer, % |\n|---|---|---|---|")
        for name, draw in TABLES[table].items():
            shares, noted, unanswered = coverage(draw, arguments.sets)
            held = ", ".join(f"{100 * share:.1f}" for share in shares)
            print(
                f"| {name} | {held} | {100 * noted:.0f} | {f'{100 * unanswered:.2f}' if unanswered else 0} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

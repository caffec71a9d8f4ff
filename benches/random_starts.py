"""Prints the table of docs/accuracy.md on random starts: how often we and scipy's `curve_fit` reach the best minimum.

Both start from the same points: each true value times exp(N(0, 0.5²)). With bounds, each parameter keeps its sign and
stays below ten times its true size. NIST's problems need the reference data folder.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import optimize, special

import blind
import leastwise as lw

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from shared_data import module

SPREAD = 0.5
WIDEST = 10
#: A fit has reached the best minimum within this share of its chi-squared.
MARGIN = 1e-3
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")} | {"erf": special.erf}


def _on_columns(function, columns, _, *values):
    return function(*columns, *values)


def nist_problems():
    for problem in module("strd").nonlinear():
        names, variables = list(problem.starts[0]), list(problem.x)
        # The formulas are the reader's own constants.
        function = eval(f"lambda {', '.join(variables + names)}: {problem.formula}", FUNCTIONS)

        of_values = partial(_on_columns, function, tuple(problem.x.values()))
        best = np.sum((problem.y - of_values(None, *problem.values)) ** 2)
        # Lanczos1 is fitted to rounding, which no relative margin covers.
        best = best * (1 + MARGIN) + 1e-20 * (problem.y @ problem.y)
        model = lw.Model(function, variables)
        yield SimpleNamespace(
            name=problem.name,
            model=model,
            function=of_values,
            x=problem.x,
            y=problem.y,
            truth=problem.values,
            best=best,
        )


def blind_problems(each):
    for problem in blind.problems(each=each):
        yield SimpleNamespace(**vars(problem), model=lw.Model(problem.function))


def ours(problem, start, limits):
    bounds = limits and dict(zip(problem.model.names, zip(*limits, strict=True), strict=True))
    return lw.fit(problem.model, problem.x, problem.y, start=start, bounds=bounds).values


def scipys(problem, start, limits):
    x = problem.x if isinstance(problem.x, np.ndarray) else None
    return optimize.curve_fit(problem.function, x, problem.y, start, bounds=limits or (-np.inf, np.inf))[0]


def succeeds(solver, problem, start, limits):
    try:
        values = solver(problem, start, limits)
    except (RuntimeError, ValueError):
        return False
    return bool(np.sum((problem.y - problem.function(problem.x, *values)) ** 2) <= problem.best)


def study(problems, starts, rng):
    """For each problem's name, the shares of successes: ours and scipy's without bounds, and then with them."""
    results = defaultdict(list)
    for problem in problems:
        limits = np.minimum(WIDEST * problem.truth, 0), np.maximum(WIDEST * problem.truth, 0)
        for _ in range(starts):
            factors = np.minimum(np.exp(rng.normal(0, SPREAD, len(problem.truth))), WIDEST - 1)
            start = problem.truth * factors
            trials = [(solver, box) for box in (None, limits) for solver in (ours, scipys)]
            results[problem.name].append([succeeds(solver, problem, start, box) for solver, box in trials])
    return {name: 100 * np.mean(rows, axis=0) for name, rows in results.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100, help="for each problem or family, as a multiple of 5")
    parser.add_argument("names", nargs="*", help="the problems to run; by default all")
    arguments = parser.parse_args()
    starts, rng = arguments.starts, np.random.default_rng(0)

    def chosen(problems):
        return (each for each in problems if each.name in arguments.names or not arguments.names)

    warnings.simplefilter("ignore")
    shares = study(chosen(nist_problems()), starts, rng) | study(chosen(blind_problems(starts // 5)), 5, rng)
    shares["All"] = np.mean(list(shares.values()), axis=0)
    print("| Problem | leastwise | `curve_fit` | leastwise, bounded | `curve_fit`, bounded |\n|---|---|---|---|---|")
    for name, row in shares.items():
        print(f"| {name} | {' | '.join(f'{share:.0f}' for share in row)} |")


if __name__ == "__main__":
    main()

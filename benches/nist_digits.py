"""Prints the NIST tables of docs/accuracy.md: correct digits, beside scipy's. It needs the reference data folder."""

import sys
import warnings
from pathlib import Path

import numpy as np
import scipy
from scipy import linalg, optimize

import leastwise as lw

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from shared_data import module

strd = module("strd")


def ours(problem, start):
    fit = lw.fit(problem.formula, problem.x, problem.y, start=start)
    order = [fit.names.index(name) for name in start]
    return fit.values[order], fit.stderr[order]


def peer(**options):
    def run(problem, start):
        model = lw.Model(problem.formula, list(problem.x))

        def function(_, *values):
            return model(problem.x, **dict(zip(start, values, strict=True))) if np.isfinite(values).all() else np.nan

        try:
            values, covariance = optimize.curve_fit(function, None, problem.y, list(start.values()), **options)
        except RuntimeError:
            return np.nan, np.nan
        return values, np.sqrt(np.diag(covariance))

    return run


def nonlinear():
    solvers = {
        "`lw.fit`, defaults": ours,
        "`curve_fit`, defaults": peer(),
        "`curve_fit`, tolerances 1e-15": peer(xtol=1e-15, ftol=1e-15, maxfev=100_000),
        '`curve_fit`, `"trf"`, tolerances 1e-15, central differences': peer(
            method="trf", jac="3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=100_000
        ),
    }
    print("| Solver | Values: least | Median | Starts with 6 or more | Errors: median | Starts with 4 or more |")
    print("|---|---|---|---|---|---|")
    for name, solver in solvers.items():
        digits = [
            list(map(strd.correct_digits, solver(problem, start), (problem.values, problem.stderr)))
            for problem in strd.nonlinear()
            for start in problem.starts
        ]
        values, errors = np.transpose(digits)
        print(
            f"| {name} | {values.min():.1f} | {np.median(values):.1f} | {(values >= 6).sum()} "
            f"| {np.median(errors):.1f} | {(errors >= 4).sum()} |"
        )


def linear():
    print("\n| Problem | Values | Standard errors | Values by `scipy.linalg.lstsq` |\n|---|---|---|---|")
    for problem in strd.linear():
        fit = lw.fit(lw.Linear(problem.design), None, problem.y)
        found = fit.values, fit.stderr, linalg.lstsq(problem.design, problem.y)[0]
        digits = map(strd.correct_digits, found, (problem.values, problem.stderr, problem.values))
        print(f"| {problem.name} | {' | '.join(f'{each:.1f}' for each in digits)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"scipy {scipy.__version__}, numpy {np.__version__}\n")
    nonlinear()
    linear()

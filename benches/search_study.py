"""Prints the figures of docs/search.md: how often a fit with no start reaches the best minimum, and how long it takes.

Usage: python benches/search_study.py [blind] [textbook] [callbacks] [nist] [batch] [--each N] [--seed N]
"""

import argparse
import statistics
import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import blind
import leastwise as lw
import textbook_families
import workloads
from timing import duration, interleaved

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from shared_data import SHARED, module


def reaches_best(model, problem):
    try:
        return lw.fit(model, problem.x, problem.y).chi2 <= problem.best
    except lw.Error:
        return False


def as_callback(problem):
    """A function that needs its parameters as numbers cannot be traced."""
    names = list(blind.FAMILIES[problem.name][2])
    source = f"lambda x, {', '.join(names)}: function(x, {', '.join(f'np.float64(float({name}))' for name in names)})"
    return eval(source, {"function": problem.function, "np": np})


def seconds(call, *arguments):
    began = time.process_time()
    call(*arguments)
    return time.process_time() - began


def from_truth(problem):
    try:
        curve_fit(problem.function, problem.x, problem.y, problem.truth)
    except RuntimeError:
        return


def successes(families, each, seed):
    rows = defaultdict(list)
    for problem in blind.problems(families, each, seed):
        found = reaches_best(problem.formula, problem), reaches_best(problem.function, problem)
        from_truth(problem)
        ours = seconds(reaches_best, problem.function, problem)
        rows[problem.name].append((*found, ours, ours / seconds(from_truth, problem)))
    rows["all"] = [row for family in rows.values() for row in family]
    print(f"{'family':16}{'formula':>9}{'function':>10}{'median':>10}  in calls of curve_fit")
    for name, family in rows.items():
        formula, function, taken, ratio = zip(*family, strict=True)
        shares = f"{np.mean(formula):9.1%}{np.mean(function):10.1%}"
        print(f"{name:16}{shares}{duration(statistics.median(taken)):>10}  {statistics.median(ratio):.1f}")


def callbacks(each, seed):
    rows = defaultdict(list)
    for problem in blind.problems(each=each, seed=seed):
        rows[problem.name].append(reaches_best(as_callback(problem), problem))
    print(", ".join(f"{name} {np.mean(found):.0%}" for name, found in rows.items()))
    print(f"As callbacks: {np.mean(list(rows.values())):.1%}")


def nist():
    missed = []
    problems = list(module("strd").nonlinear())
    for problem in problems:
        certified = lw.fit(
            problem.formula, problem.x, problem.y, start=dict(zip(problem.starts[0], problem.values, strict=True))
        )
        rounding = 1e-24 * (problem.y @ problem.y)
        if not lw.fit(problem.formula, problem.x, problem.y).chi2 <= certified.chi2 * (1 + 1e-6) + rounding:
            missed.append(problem.name)
    print(f"NIST: {len(problems) - len(missed)} of {len(problems)} reach the certified minimum. Missed: {missed}")


def batch():
    peaks = workloads.peaks(20_000)
    calls = [
        lambda start=start: lw.fit_many(peaks.model, peaks.x, peaks.y, start=start, threads=1)
        for start in (None, peaks.start)
    ]
    without, given = interleaved(calls, rounds=3, clock=time.process_time)
    reached = np.mean(calls[0]().chi2 <= 1.001 * calls[1]().chi2)
    each = duration(without / len(peaks.y))
    print(f"peaks: {each} a fit with no start, {without / given:.1f} times that with one; {reached:.3%} as good")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["blind", "textbook", "callbacks", "nist", "batch"])
    parser.add_argument("--each", type=int, default=50, help="problems of each family")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    parts = {
        "blind": lambda: successes(blind.FAMILIES, args.each, args.seed),
        "textbook": lambda: successes(textbook_families.FAMILIES, args.each, args.seed),
        "callbacks": lambda: callbacks(args.each, args.seed),
        "nist": nist if SHARED.exists() else lambda: print("NIST: the reference data folder is absent."),
        "batch": batch,
    }
    warnings.simplefilter("ignore")
    for part in args.parts:
        parts[part]()


if __name__ == "__main__":
    main()

"""Running the core on one problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._arrays import first
from .._errors import Error, InputError
from .._protocol import Floats, Solution, Status, Variances
from .problem import Problem
from .robust import TUNING, robust_deviation, whitened_residuals


class Solved(NamedTuple):
    """The problem as it was finally posed, with its solution."""

    problem: Problem
    solution: Solution
    variances: Variances | None

    @property
    def held(self) -> Floats | None:
        return self.variances and self.variances.values


def run(
    problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool] = (), held: Floats | None = None
) -> Solved:
    """One call of the core. `held` keeps a noise model's variances at those values."""
    try:
        fields, variances = _core.fit(problem.core(held), start, fixed, unknown, problem.options.core(len(problem.y)))
    except Error as error:
        if problem.noise is not None and hasattr(error, "_fault"):
            raise problem.noise.explain(error, *error._fault) from None
        raise
    return Solved(problem, Solution._make(fields), variances and Variances._make(variances))


def _settle_scale(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool]) -> Solved:
    """Priors and robust losses are measured against the scatter. Where that comes from the fit, both are iterated."""
    loss, scaled = problem.loss, not problem.options.absolute
    solved = run(
        problem._replace(
            loss=None, priors=() if scaled and len(problem.y) > sum(not each for each in fixed) else problem.priors
        ),
        start,
        fixed,
        unknown,
    )
    scale, iterations = math.nan, solved.solution.iterations
    if math.isnan(solved.solution.chi2):
        return solved._replace(problem=problem)
    for _ in range(100):
        solution, previous = solved.solution, scale
        if loss is None:
            scale = math.sqrt(solution.chi2 / solution.dof) if solution.dof and solution.chi2 > 0 else 1.0
        else:
            scale = robust_deviation(whitened_residuals(problem, solution.values), solution.rank)
        if abs(scale - previous) <= 1e-7 * scale:
            break
        posed = problem._replace(prior_scale=scale if scaled and problem.priors else 1.0)
        if loss is not None and math.isnan(loss[1]):
            posed = posed._replace(loss=(loss[0], TUNING[loss[0]] * scale))
        # A loss that is not convex has many minima, and the caller's start may be nearer the right one than the plain fit.
        starts = [solution.values, *([start] if loss and math.isnan(previous) and not any(unknown) else [])]
        solved = min(
            (run(posed, each, fixed) for each in starts), key=lambda each: np.nan_to_num(each.solution.chi2, nan=np.inf)
        )
        iterations += solved.solution.iterations
    return solved._replace(solution=solved.solution._replace(iterations=iterations))


def solve(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool] = ()) -> Solved:
    """Fit, and check any new trace against a real call. A failure at the start is left to the status."""
    adaptive = problem.loss is not None or (problem.priors and not problem.options.absolute)
    solved = (_settle_scale if adaptive else run)(problem, start, fixed, unknown)
    solution = solved.solution
    binding = problem.binding.verified(start if math.isnan(solution.chi2) else solution.values, problem.y)
    return solved if binding is problem.binding else solve(problem._replace(binding=binding), start, fixed, unknown)


def check_started(solved: Solved, start: Floats) -> None:
    """Raise the reason why a single fit could not begin."""
    problem, solution = solved.problem, solved.solution
    if solution.status < Status.BAD_START:
        return
    names, free = problem.binding.names, solution.free
    if solution.status == Status.TOO_FEW_POINTS:
        raise InputError(
            f"y has {len(problem.y)} usable points, fewer than the {len(free)} free parameters. Fix some, or add data."
        )
    table = problem.binding.evaluate(start, free, problem.lower, problem.upper)
    at = ", ".join(f"{name}={value:g}" for name, value in zip(names[:12], start, strict=False))
    for what, entries in [
        ("The model", table[-1]),
        *((f"The derivative by {names[j]!r}", table[k]) for k, j in enumerate(free)),
    ]:
        if not np.isfinite(entries).all():
            (row,) = first(~np.isfinite(entries))
            raise InputError(
                f"{what} is not finite at the start ({at}): it is {entries[row]} at point {problem.original_row(row)}. "
                "Give a start at which it is finite."
            )
    raise InputError(
        f"The squares of the data or of the model at the start ({at}) are beyond the range of doubles. Change the start, or the units."
    )

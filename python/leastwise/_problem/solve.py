"""Running the core on one problem."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import first
from .._errors import Error, InputError
from .._protocol import Floats, Solution, Start, Status, solve_in_core
from .problem import Problem


class Solved(NamedTuple):
    """A solution, and its problem with everything that was estimated held at its estimate."""

    problem: Problem
    solution: Solution


def run(problem: Problem, start: Start, progress: Callable[[int], object] | None = None) -> Solution:
    """One call of the core."""
    try:
        solution = solve_in_core(problem.core(), start, problem.options.core(len(problem.y)), progress)
    except Error as error:
        if error.fault is not None:
            raise problem.noise.explain(error, error.fault) from None
        raise
    ties = problem.binding.ties
    return solution if ties is None else ties.completed(solution)


def checked_for(problem: Problem, near: Floats) -> Problem:
    """The problem once its model has passed the checks that need values, such as a start."""
    binding = problem.noise.check_model(problem.binding.verified(near), problem.y, near)
    return problem if binding is problem.binding else problem._replace(binding=binding)


def solve(problem: Problem, start: Start, progress: Callable[[int], object] | None = None) -> Solved:
    """Fit, and check any new trace against a real call. A failure at the start is left to the status."""
    if (binding := problem.noise.check_model(problem.binding, problem.y, start.values)) is not problem.binding:
        problem = problem._replace(binding=binding)
    solution = run(problem, start, progress)
    binding = problem.binding.verified(start.values if math.isnan(solution.chi2) else solution.values, problem.y)
    if binding is not problem.binding:
        return solve(problem._replace(binding=binding), start, progress)
    return Solved(problem.holding(solution), solution)


def with_errors(solved: Solved) -> Solved:
    """With the measures of its scatter that a fit from a file of version 1 lacks."""
    problem, solution = solved
    if not math.isnan(solution.scatter):
        return solved
    unmoved = problem._replace(options=problem.options._replace(max_iterations=0))
    fixed = [j not in solution.free for j in range(len(solution.values))]
    measured = run(unmoved, Start(solution.values, fixed, is_warm=True))
    return Solved(problem, solution._replace(scatter=measured.scatter, unit_rise=measured.unit_rise))


def check_started(solved: Solved, start: Floats) -> None:
    """Raise the reason why a single fit could not begin."""
    problem, solution = solved
    if solution.status.has_values:
        return
    names, free = problem.binding.names, solution.free
    if solution.status == Status.TOO_FEW_POINTS:
        if problem.priors and len(problem.y) + len(problem.priors) >= len(free):
            raise InputError(
                f"y has {len(problem.y)} usable points for {len(free)} free parameters, which leaves no scatter "
                "to weigh the priors against. Give sigma with absolute=True, and no loss."
            )
        raise InputError(
            f"y has {len(problem.y)} usable points, fewer than the {len(free)} free parameters. Fix some, or add data."
        )
    if ties := problem.binding.ties:
        start = ties.filled(start)
    table = problem.binding.evaluate(start, free, problem.lower, problem.upper)
    at = ", ".join(f"{name}={value:g}" for name, value in zip(names[:12], start, strict=False))
    problem.noise.refuse_start(problem, table[-1], at)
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
        f"The squares of the data or of the model at the start ({at}) are beyond the range of doubles. "
        "Change the start, or the units."
    )

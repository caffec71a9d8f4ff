"""Running the core on one problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _core
from .._arrays import first
from .._errors import Error, InputError
from .._protocol import Floats, Solution, Start, Status, solve_arrow_in_core, solve_in_core
from .arrow import with_arrow, with_tied
from .priors import root_of
from .problem import Problem

#: The parameters whose starts a message gives.
_MOST_SHOWN = 12


class Solved(NamedTuple):
    """A solution, and its problem with everything that was estimated held at its estimate."""

    problem: Problem
    solution: Solution


def run(problem: Problem, start: Start, progress: Callable[[int], object] | None = None) -> Solution:
    """One call of the core."""
    if (local := problem.binding.local) is not None:
        problem.check_size(start.fixed)
        if problem.is_global:
            if root_of(problem.priors) is not None:
                # Correlated priors join their parameters, so these are solved for with the shared ones.
                local = np.setdiff1d(local, [prior.parameter for prior in problem.priors])
            options = problem.options.core(len(problem.y))
            solution = with_arrow(*solve_arrow_in_core(problem.core(), start, local, options, progress))
            return with_tied(solution, problem.binding.ties)
    try:
        solution = solve_in_core(problem.core(), start, problem.options.core(len(problem.y)), progress)
    except Error as error:
        if error.fault is not None:
            raise problem.noise.explain(error, error.fault) from None
        raise
    if (ties := problem.binding.ties) is None:
        return solution
    if (findings := solution.findings) is not None:
        solution = solution._replace(findings=findings._replace(others=tuple(map(ties.completed, findings.others))))
    return ties.completed(solution)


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
    measured = run(unmoved, Start(solution.values, solution.fixed, is_warm=True))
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
    table = _core.evaluate_by_part(problem.binding.parts(), len(problem.y), start, free, problem.lower, problem.upper)
    rows, columns = table["rows"].view(np.intp), table["columns"].view(np.intp)

    def at(shown: Iterable[int]) -> str:
        return ", ".join(f"{names[j]}={start[j]:g}" for j in islice(shown, _MOST_SHOWN))

    def not_finite(what: str, value: float, row: int) -> InputError:
        shown = np.take(free, columns[rows == row]) if problem.is_global else range(len(names))
        return InputError(
            f"{what} is not finite at the start ({at(shown)}): it is {value} at point {problem.original_row(row)}. "
            "Give a start at which it is finite."
        )

    problem.noise.refuse_start(problem, table["values"], at(range(len(names))))
    if (wrong := ~np.isfinite(table["values"])).any():
        (row,) = first(wrong)
        raise not_finite("The model", table["values"][row], row)
    if len(entries := np.flatnonzero(~np.isfinite(table["derivatives"]))):
        entry = entries[np.lexsort((rows[entries], columns[entries]))[0]]
        raise not_finite(f"The derivative by {names[free[columns[entry]]]!r}", table["derivatives"][entry], rows[entry])
    raise InputError(
        f"The squares of the data or of the model at the start ({at(range(len(names)))}) are beyond the range of "
        "doubles. Change the start, or the units."
    )

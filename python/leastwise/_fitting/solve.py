"""Running the core on one problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._arrays import first
from .._errors import Error, InputError
from .._protocol import Floats, Solution, Status, Variances
from .problem import Problem
from .robust import TUNING, loss_unit, robust_deviation, whitened_residuals

_MOST_ROUNDS = 1000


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


def lowest(candidates: Iterable[Solved]) -> Solved:
    """The first of those with the least χ²."""
    return min(candidates, key=lambda each: math.inf if math.isnan(each.solution.chi2) else each.solution.chi2)


def _counting(solved: Solved, iterations: int) -> Solved:
    """With the iterations that led up to it."""
    return solved._replace(solution=solved.solution._replace(iterations=solved.solution.iterations + iterations))


def _run_from_afar(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool]) -> Solved:
    """A fit with errors in x begins from the ordinary fit, which can solve for linear parameters, if that is nearer."""
    if problem.sigma_x is None:
        return run(problem, start, fixed, unknown)
    ordinary = run(problem._replace(sigma_x=None), start, fixed, unknown).solution
    starts = [start] if math.isnan(ordinary.chi2) else [ordinary.values, start]
    nearer = min(starts, key=lambda each: np.nan_to_num(_core.chi2(problem.core(), each), nan=np.inf))
    return _counting(run(problem, nearer, fixed), ordinary.iterations)


def _scaled_to(problem: Problem, solution: Solution) -> Problem:
    """The problem with its loss and its priors measured against the scatter that `solution` leaves."""
    if problem.loss is None:
        return problem._replace(prior_scale=math.sqrt(solution.chi2 / solution.dof) or 1.0)
    name, scale = problem.loss
    if math.isnan(scale):
        deviation = robust_deviation(whitened_residuals(problem, solution.values), solution.rank)
        problem = problem._replace(loss=(name, TUNING[name] * deviation))
    unit = loss_unit(problem, solution.values, solution.rank) if problem.priors else 1.0
    return problem._replace(prior_scale=math.sqrt(unit) if 0 < unit < math.inf else 1.0)


def _scales(problem: Problem) -> Floats:
    return np.array([problem.prior_scale, problem.loss[1] if problem.loss else 1.0])


def _settle_scale(problem: Problem, solution: Solution, fixed: Sequence[bool]) -> Solved:
    """Fit and measure the scatter in turn, until they agree."""
    solved = _counting(run(_scaled_to(problem, solution), solution.values, fixed), solution.iterations)
    share, last = 1.0, np.zeros(2)
    for _ in range(_MOST_ROUNDS):
        if not Status(solved.solution.status).converged:
            return solved
        posed = solved.problem
        change = np.log(_scales(_scaled_to(problem, solved.solution)) / _scales(posed))
        if share * abs(change).max() <= 1e-8:
            return solved
        # A median, or a count of the points within Huber's limit, can send the scale back and forth for ever.
        share, last = share / 2 if change @ last < -0.25 * (last @ last) else share, change
        prior_scale, loss_scale = (_scales(posed) * np.exp(share * change)).tolist()
        posed = posed._replace(prior_scale=prior_scale, loss=posed.loss and (posed.loss[0], loss_scale))
        solved = _counting(run(posed, solved.solution.values, fixed), solved.solution.iterations)
    return solved._replace(solution=solved.solution._replace(status=Status.MAX_ITERATIONS))


def _run_with_scale(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool]) -> Solved:
    """Priors and robust losses are measured against the scatter, which begins as that of the plain fit."""
    plain = _run_from_afar(problem._replace(loss=None, priors=()), start, fixed, unknown).solution
    if problem.priors and len(problem.y) <= len(plain.free):
        plain = plain._replace(status=Status.TOO_FEW_POINTS, chi2=math.nan)
    if math.isnan(plain.chi2):
        return Solved(problem, plain, None)
    solved = _settle_scale(problem, plain, fixed)
    given = [not each for each in unknown] or [True] * len(start)
    if not any(g and not f for g, f in zip(given, fixed, strict=True)):
        return solved
    # Outliers, or the lack of the priors, can take the plain fit into another valley, so the caller's start is followed too.
    if not all(given):
        start = _run_from_afar(problem._replace(loss=None, priors=()), start, given, unknown).solution.values
    other = _settle_scale(problem, plain._replace(values=start, iterations=solved.solution.iterations), fixed)
    if not Status(other.solution.status).converged:
        return solved
    judge = min(solved.problem, other.problem, key=lambda each: _scales(each)[1]).core()
    gain = 1 - _core.chi2(judge, other.solution.values) / (_core.chi2(judge, solved.solution.values) or math.nan)
    return other if gain > 1e-6 or not Status(solved.solution.status).converged else solved


def solve(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool] = ()) -> Solved:
    """Fit, and check any new trace against a real call. A failure at the start is left to the status."""
    adaptive = problem.loss is not None or (problem.priors and not problem.options.absolute)
    solved = (_run_with_scale if adaptive else _run_from_afar)(problem, start, fixed, unknown)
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
        if problem.priors and len(problem.y) + len(problem.priors) >= len(free):
            raise InputError(
                f"y has {len(problem.y)} usable points for {len(free)} free parameters, which leaves no scatter to weigh "
                "the priors against. Give sigma with absolute=True, and no loss."
            )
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

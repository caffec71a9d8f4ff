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

    @property
    def scale(self) -> float:
        """The factor on the errors of a fit with no loss. Priors keep their stated size, so with them it is not dse."""
        problem, solution, _ = self
        if problem.options.absolute:
            return 1.0
        if problem.priors:
            return problem.prior_scale
        return math.sqrt(solution.chi2 / solution.dof) if solution.dof else math.inf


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


def _scatter(solved: Solved) -> float:
    """The REML estimate of the data's scale. What the priors determine costs the data no degrees of freedom.

    dse would not do: a prior that disagrees with the data would raise it until they had no weight left.
    """
    problem, solution, _ = solved
    factor = solution.factor.reshape(len(solution.free), len(solution.free))[:, : solution.rank]
    dof = (
        len(problem.y)
        - solution.rank
        + sum(
            float(np.linalg.norm(factor[solution.free.index(j)]) * problem.prior_scale / deviation) ** 2
            for j, _, deviation in problem.priors
            if j in solution.free
        )
    )
    chi2 = _core.chi2(problem._replace(priors=()).core(), solution.values)
    return math.sqrt(chi2 / dof)


def _scaled_to(problem: Problem, solved: Solved) -> Problem:
    """The problem with its loss and its priors measured against the scatter that `solved` leaves."""
    solution = solved.solution
    # Data that are fitted exactly still have the scatter of their rounding.
    least = max(1e-16 * float(abs(solution.values[solution.free]) @ solution.norms) / len(problem.y) ** 0.5, 1e-100)
    if problem.loss is None:
        return problem._replace(prior_scale=max(_scatter(solved), least))
    name, scale = problem.loss
    deviation = max(robust_deviation(whitened_residuals(problem, solution.values), solution.rank), least)
    if math.isnan(scale):
        problem = problem._replace(loss=(name, TUNING[name] * deviation))
    if not problem.priors:
        return problem
    unit = loss_unit(problem, solution.values, solution.rank)
    return problem._replace(prior_scale=max(math.sqrt(unit), least) if unit < math.inf else deviation)


def _scales(problem: Problem) -> Floats:
    return np.array([problem.prior_scale, problem.loss[1] if problem.loss else 1.0])


def _settle_scale(problem: Problem, plain: Solved, fixed: Sequence[bool]) -> Solved:
    """Fit and measure the scatter in turn, until they agree."""
    solved = _counting(run(_scaled_to(problem, plain), plain.solution.values, fixed), plain.solution.iterations)
    share, last = 1.0, np.zeros(2)
    for _ in range(_MOST_ROUNDS):
        if not Status(solved.solution.status).converged:
            return solved
        posed = solved.problem
        change = np.log(_scales(_scaled_to(problem, solved)) / _scales(posed))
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
    bare = problem._replace(loss=None, priors=())
    plain = _run_from_afar(bare, start, fixed, unknown).solution
    if problem.priors and len(problem.y) <= len(plain.free):
        plain = plain._replace(status=Status.TOO_FEW_POINTS, chi2=math.nan)
    if math.isnan(plain.chi2):
        return Solved(problem, plain, None)
    solved = _settle_scale(problem, Solved(bare, plain, None), fixed)
    given = [not each for each in unknown] or [True] * len(start)
    if not any(g and not f for g, f in zip(given, fixed, strict=True)):
        return solved
    # Outliers, or the lack of priors, can take the plain fit to another valley, so the caller's start is followed too.
    if not all(given):
        start = _run_from_afar(bare, start, given, unknown).solution.values
    begun = plain._replace(values=start, iterations=solved.solution.iterations)
    other = _settle_scale(problem, Solved(bare, begun, None), fixed)
    if not Status(other.solution.status).converged:
        return solved
    judge = min(solved.problem, other.problem, key=lambda each: _scales(each).prod()).core()
    gain = 1 - _core.chi2(judge, other.solution.values) / (_core.chi2(judge, solved.solution.values) or math.nan)
    return other if gain > 1e-6 or not Status(solved.solution.status).converged else solved


def _with_own_scale(solved: Solved) -> Solved:
    """The core scales errors by dse."""
    solution = solved.solution
    factor, stderr = solution.factor.reshape(len(solution.free), len(solution.free)), solution.stderr.copy()
    sizes = np.linalg.norm(solved.scale * factor[:, : solution.rank], axis=1)
    stderr[solution.free] = np.where(np.isinf(stderr[solution.free]), np.inf, sizes)
    return solved._replace(solution=solution._replace(stderr=stderr))


def solve(problem: Problem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool] = ()) -> Solved:
    """Fit, and check any new trace against a real call. A failure at the start is left to the status."""
    adaptive = problem.has_own_scale
    solved = (_run_with_scale if adaptive else _run_from_afar)(problem, start, fixed, unknown)
    solution = solved.solution
    binding = problem.binding.verified(start if math.isnan(solution.chi2) else solution.values, problem.y)
    if binding is not problem.binding:
        return solve(problem._replace(binding=binding), start, fixed, unknown)
    return _with_own_scale(solved) if adaptive and problem.loss is None and solution.dof else solved


def check_started(solved: Solved, start: Floats) -> None:
    """Raise the reason why a single fit could not begin."""
    problem, solution = solved.problem, solved.solution
    if solution.status < Status.BAD_START:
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
        f"The squares of the data or of the model at the start ({at}) are beyond the range of doubles. "
        "Change the start, or the units."
    )

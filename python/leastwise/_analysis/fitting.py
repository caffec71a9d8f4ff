"""From a checked problem to its `Fit`, with the warnings. Both `fit` and `refit` end here."""

from __future__ import annotations

from .._errors import warn
from .._problem.problem import Problem
from .._problem.resolution import far_from_origin
from .._problem.solution_cautions import about_solution, or_search
from .._problem.solve import check_started, solve
from .._progress import Progress, ProgressOption
from .._protocol import Start
from .._results.fit import Fit


def fit_problem(problem: Problem, start: Start, progress: ProgressOption = True) -> Fit:
    """The end of a public call that makes one fit. Its warnings point at that call."""
    with Progress(progress, problem.options.max_iterations, "iteration", is_limit=True) as report:
        solved = solve(problem, start, report.update)
    check_started(solved, start.values)
    if cautions := list(about_solution(problem, solved.solution)):
        solved = solved._replace(problem=solved.problem.cautioned(cautions))
        warn(*cautions)
    result = Fit(solved)
    warn(*solved.problem.binding.warnings(), *problem.noise.warnings(solved))
    if far := far_from_origin(solved.problem.binding, solved.solution, problem.y, problem.noise.sigma):
        warn(*far)
    if not result.converged:
        warn(f"The fit did not converge: {result.status.reason}. Try a better start{or_search(solved.solution)}.")
    return result

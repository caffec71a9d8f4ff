"""Fitting again with some parameters held at new values."""

from __future__ import annotations

from collections.abc import Mapping

from .. import _core
from .._results.fit import Fit
from .parameters import read_settings
from .single import fit_problem


def refit(fit: Fit, fixed: Mapping[str, float]) -> Fit:
    problem, solution, _ = fit._solved
    bounds = None
    if problem.lower is not None and problem.upper is not None:
        bounds = dict(zip(fit.names, zip(problem.lower, problem.upper, strict=True), strict=True))
    settings = read_settings(problem.binding, None, fixed, bounds)
    start = _core.compensate(solution, list(settings.known.items()))
    held = [newly or index not in solution.free for index, newly in enumerate(settings.fixed)]
    return fit_problem(problem, start, held, [], stacklevel=4)

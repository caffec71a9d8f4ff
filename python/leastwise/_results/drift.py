"""The note on residuals that follow one another."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._errors import MissingFunction
from .._problem.solve import Solved

#: The normal deviate with a thousandth above it.
HIGHEST_THOUSANDTH = 3.09
#: The widening of the errors that is worth a note.
_NOTABLE_WIDENING = 4 / 3
#: Residuals below these shares of the range of y, and of its size, are left by the solver and by rounding.
_SOLVER_RESIDUE = 1e-7
_ROUNDING = 1e-14


def about_drift(solved: Solved) -> Iterator[str]:
    problem, solution = solved
    if not solution.status.converged or len(problem.y) < HIGHEST_THOUSANDTH**2:
        return
    try:
        runs = [run for run in problem.noise.ordered_residuals(solved) if len(run) > 1]
        pairs = sum(len(run) - 1 for run in runs)
        with np.errstate(all="ignore"):
            correlation = np.divide(sum(run[1:] @ run[:-1] for run in runs), sum(run @ run for run in runs))
        if not correlation * math.sqrt(pairs) > HIGHEST_THOUSANDTH:
            return
        widening = math.sqrt((1 + correlation) / (1 - correlation))
        if widening < _NOTABLE_WIDENING or _is_exact(solved):
            return
    except MissingFunction:
        return
    may_be_false = not solution.linear and solution.findings is None
    about_start = " A poor start can also do this: try search=True." if may_be_false else ""
    yield (
        f"The residuals follow one another: neighbours have a correlation of {correlation:.2f}, so the errors may be "
        f"about {widening:.2g} times too small. {problem.noise.drift_advice}{about_start}"
    )


def _is_exact(solved: Solved) -> bool:
    y = solved.problem.y
    largest = abs(y - solved.problem.binding.evaluate(solved.solution.values)[0]).max()
    return bool(largest <= _SOLVER_RESIDUE * np.ptp(y) + _ROUNDING * abs(y).max())

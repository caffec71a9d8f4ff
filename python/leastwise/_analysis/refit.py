"""Fitting again with some parameters held at new values."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from .. import _core
from .._errors import InputError, warn
from .._problem.conversion import dropped_from_parameters
from .._problem.parameters import read_settings
from .._protocol import Start
from .._results.fit import Fit
from .compensation import compensate
from .fitting import fit_problem


def refit(fit: Fit, fixed: Mapping[str, float] | None, named: Mapping[str, float] | None = None) -> Fit:
    """`fixed` and `named` are the values that came as a mapping and as keywords."""
    if fixed is not None and not hasattr(fixed, "items"):
        raise InputError(f"refit needs a value for each parameter to hold, as in refit({{{fit.names[0]!r}: 1.0}}).")
    problem, solution = fit._solved
    bounds = None
    if problem.lower is not None and problem.upper is not None:
        bounds = dict(zip(fit.names, zip(problem.lower, problem.upper, strict=True), strict=True))
    changes = dict(() if fixed is None else fixed.items()) | dict(named or {})
    settings = read_settings(problem.binding, None, changes, bounds)
    warn(*dropped_from_parameters(problem.context.units, fixed=changes))
    plain = fit.values.copy()
    plain[list(settings.known)] = list(settings.known.values())
    corrected = compensate(solution, list(settings.known.items()))
    if bounds is not None:
        corrected = np.clip(corrected, problem.lower, problem.upper)
    # Le Roy's Eq. 16 is linear, and after a long move it can overshoot, even to where the model is not finite.
    posed = problem.core()
    start = min(corrected, plain, key=lambda each: float(np.nan_to_num(_core.chi2(posed, each), nan=math.inf)))
    flags = [newly or before for newly, before in zip(settings.fixed, solution.fixed, strict=True)]
    # The start is ours and not the caller's, so it is not refused for a mean count below zero.
    guessed = [False] * len(flags)
    return fit_problem(problem.released()._replace(prior_scale=None), Start(start, flags, guessed))

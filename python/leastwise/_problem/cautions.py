"""What a caller must be told about a problem as a whole, once it has been read."""

from __future__ import annotations

import numpy as np

from .._model.angles import dropped_angles
from .._noise.budget import BoundBudget
from .._noise.conditioning import judge_conditioning
from .problem import Problem
from .resolution import finer_than_doubles


def _of_covariance(problem: Problem) -> list[str]:
    if problem.covariance is not None:
        return judge_conditioning("cov", problem.covariance.matrix, problem.rows)
    noise = problem.noise
    if isinstance(noise, BoundBudget) and any(entry.kind == "matrix" for entry in noise.entries):
        with np.errstate(over="ignore", invalid="ignore"):
            total = noise.matrix(np.ones(noise.count))
        return judge_conditioning("The budget's covariance", total, problem.rows)
    return []


def about_arguments(problem: Problem) -> list[str]:
    """Those that hold for every fit of a batch. A singular covariance is refused."""
    cautions = _of_covariance(problem)
    if problem.context.units.x:
        cautions += dropped_angles(problem.binding, problem.context.units.x)
    return cautions


def about_data(problem: Problem) -> list[str]:
    """Those that depend on the numbers of one fit."""
    deviations = problem.sigma
    if problem.covariance is not None:
        deviations = np.sqrt(np.diagonal(problem.covariance.matrix))
    elif isinstance(noise := problem.noise, BoundBudget):
        with np.errstate(over="ignore", invalid="ignore"):
            deviations = np.sqrt(abs(noise.diagonal(np.ones(noise.count))))
    elif noise is not None:
        # The sigma of a series is only a weight.
        deviations = None
    cautions = [] if deviations is None else finer_than_doubles("y", problem.y, deviations)
    if problem.sigma_x is not None:
        for key, column in problem.binding.variables.columns.items():
            if key in problem.sigma_x:
                cautions += finer_than_doubles(column.name, column.values, problem.sigma_x[key])
    return cautions

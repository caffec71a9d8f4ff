"""What a caller must be told about a problem as a whole, once it has been read."""

from __future__ import annotations

from .._model.angles import dropped_angles
from .problem import Problem
from .resolution import finer_than_doubles


def about_arguments(problem: Problem) -> list[str]:
    """Those that hold for every fit of a batch. A singular covariance is refused."""
    cautions = problem.noise.check(problem.rows)
    if problem.context.units.x:
        cautions += dropped_angles(problem.binding, problem.context.units.x)
    return cautions


def about_data(problem: Problem) -> list[str]:
    """Those that depend on the numbers of one fit."""
    deviations = problem.noise.stated_deviations
    cautions = [] if deviations is None else finer_than_doubles("y", problem.y, deviations)
    cautions += problem.noise.about_readings(problem.y)
    if (sigma_x := problem.noise.sigma_x) is not None:
        for key, column in problem.binding.variables.columns.items():
            if key in sigma_x:
                cautions += finer_than_doubles(column.name, column.values, sigma_x[key])
    return cautions

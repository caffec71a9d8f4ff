"""The `model`, `x`, `data`, `settings` and `noise` sections of a saved file: what was asked."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._model.binding import Binding
from .._model.linear import Design
from .._noise.covariance import KnownCovariance
from .._problem.problem import Options, Prior, Problem
from .._problem.robust import LOSSES, Loss
from .._problem.solve import Solved
from .._protocol import Floats, Indices, Variances
from .binding import read_binding, write_binding
from .fields import Field, Range, write_labels, write_number, write_numbers, write_triangle
from .noise import read_noise, write_noise

SECTIONS = ("settings", "model", "noise", "x", "data")


def write_by_variable(arrays: dict[Any, Floats] | None) -> dict[str, Any] | None:
    if arrays is None:
        return None
    return {"keys": write_labels(list(arrays)), "columns": [write_numbers(each) for each in arrays.values()]}


def read_by_variable(field: Field, count: int, allowed: Range) -> dict[Any, Floats]:
    keys, columns = field.members("keys", "columns")
    arrays = [column.numbers(count, allowed) for column in columns.entries(keys.length())]
    return dict(zip(keys.labels() if arrays else (), arrays, strict=True))


def write_problem(solved: Solved) -> dict[str, Any]:
    problem, variances = solved.problem, solved.variances
    options, (model, x) = problem.options, write_binding(solved)
    bounds = {"lower": write_numbers(problem.lower), "upper": write_numbers(problem.upper)}
    settings = {
        "absolute": options.absolute,
        "tolerance": write_number(options.tolerance),
        "max_iterations": options.max_iterations,
        "bounds": None if problem.lower is None else bounds,
        "priors": [{"parameter": index, "mean": mean, "sd": deviation} for index, mean, deviation in problem.priors],
        "prior_scale": write_number(problem.prior_scale or 1.0),
        "loss": problem.loss and {"name": problem.loss.name, "scale": write_number(problem.loss.scale)},
    }
    data = {
        "total_rows": problem.total,
        "rows": None if problem.rows is None else problem.rows.tolist(),
        "y": write_numbers(problem.y),
        "sigma": write_numbers(problem.sigma),
        "cov": problem.covariance and write_triangle(problem.covariance.matrix),
        "sigma_x": write_by_variable(problem.sigma_x),
    }
    noise = None if problem.noise is None or variances is None else write_noise(problem.noise, variances)
    return dict(zip(SECTIONS, (settings, model, noise, x, data), strict=True))


def read_problem(
    settings: Field, model: Field, noise: Field, x: Field, data: Field
) -> tuple[Problem, Variances | None]:
    total, kept, observed, deviations, cov, errors_in_x = data.members(
        "total_rows", "rows", "y", "sigma", "cov", "sigma_x"
    )
    y = observed.numbers(None)
    if not (count := len(y)):
        raise observed.damaged("is empty")
    allowed: Range = "positive" if errors_in_x.value is None else "finite size"
    rows, sigma = _read_rows(kept, total, count), deviations.optional(Field.numbers, count, allowed)
    binding = read_binding(model, x, count)
    problem = _read_settings(settings, binding, y, rows, total.value)
    correlated = [each.place for each in (cov, noise) if each.value is not None]
    if len(correlated) > 1 or (correlated and (problem.loss or errors_in_x.value is not None)):
        raise data.damaged("has kinds of errors that cannot go together")
    if (cov.value is not None and sigma is not None) or (noise.value is not None and not problem.options.absolute):
        raise data.damaged("has kinds of errors that cannot go together")
    sigma_x = errors_in_x.optional(read_by_variable, count, "finite size")
    if sigma_x is not None:
        own = [piece.variables for piece in binding.pieces]
        keys = {key for each in getattr(binding.variables, "own", own) for key in each.columns}
        if sigma is None or sigma_x.keys() - keys or any(isinstance(each, Design) for each in own):
            raise errors_in_x.damaged("needs sigma, and the keys of the model's variables")
    bound, variances = noise.optional(read_noise, count, rows, sigma) or (None, None)
    covariance = cov.optional(_read_covariance, count)
    held = None if variances is None else variances.values
    return problem._replace(sigma=sigma, covariance=covariance, noise=bound, sigma_x=sigma_x, variances=held), variances


def _read_rows(field: Field, total: Field, count: int) -> Indices | None:
    if field.value is None:
        total.whole(count, count)
        return None
    return field.ascending(count, total.whole(count) - 1)


def _read_covariance(field: Field, count: int) -> KnownCovariance:
    matrix = field.triangle(count)
    try:
        return KnownCovariance(matrix)
    except InputError:
        raise field.damaged("is not positive definite") from None


def _read_settings(field: Field, binding: Binding, y: Floats, rows: Indices | None, total: int) -> Problem:
    absolute, tolerance, iterations, bounds, priors, prior_scale, loss = field.members(
        "absolute", "tolerance", "max_iterations", "bounds", "priors", "prior_scale", "loss"
    )
    size, lower, upper = len(binding.names), None, None
    if bounds.value is not None:
        lower, upper = (side.numbers(size, "not NaN") for side in bounds.members("lower", "upper"))
        if not np.all(lower < upper):
            raise bounds.damaged("has a lower bound that is not below its upper")
    stated = [
        Prior(index.whole(0, size - 1), mean.number(), deviation.number("positive"))
        for index, mean, deviation in (prior.members("parameter", "mean", "sd") for prior in priors.entries())
    ]
    if len({prior.parameter for prior in stated}) < len(stated):
        raise priors.damaged("has two for one parameter")
    options = Options(absolute.flag(), tolerance.number("zero to infinity"), iterations.whole(0, 2**31 - 1), None)
    return Problem(binding, y, rows, total, options, lower=lower, upper=upper)._replace(
        priors=tuple(stated), prior_scale=prior_scale.number("positive"), loss=loss.optional(_read_loss)
    )


def _read_loss(field: Field) -> Loss:
    name, scale = field.members("name", "scale")
    return Loss(name.choice(LOSSES), scale.number("positive"))

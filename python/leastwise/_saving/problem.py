"""The `model`, `x`, `data`, `settings` and `noise` sections of a saved file: what was asked."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._format.fields import Field, Range, write_number, write_numbers
from .._model.binding import Binding
from .._noise.kinds import read_noise
from .._noise.records import Saved
from .._problem.priors import CorrelatedPriors, Prior, root_of
from .._problem.problem import Options, Problem
from .._problem.solve import Solved
from .._protocol import Floats, Indices, Variances
from .binding import read_binding, write_binding
from .graph import read_function, write_function
from .layout import read_layout, write_layout

SECTIONS = ("settings", "model", "noise", "x", "data")
_MOST_ITERATIONS = 2**31 - 1


def write_problem(solved: Solved) -> dict[str, Any]:
    problem = solved.problem
    options = problem.options
    model, x = write_binding(solved)
    written = problem.noise.write(solved)
    bounds = {"lower": write_numbers(problem.lower), "upper": write_numbers(problem.upper)}
    settings = {
        "absolute": options.absolute,
        "tolerance": write_number(options.tolerance),
        "max_iterations": options.max_iterations,
        "bounds": None if problem.lower is None else bounds,
        "priors": [{"parameter": index, "mean": mean, "sd": deviation} for index, mean, deviation in problem.priors],
        "prior_scale": write_number(problem.prior_scale or 1.0),
        "loss": written.loss,
    }
    if (root := root_of(problem.priors)) is not None:
        settings["prior_correlation_root"] = write_numbers(root)
    noise = written.noise
    if noise is not None and noise.get("function") is not None:
        noise = noise | {"function": write_function(noise["function"])}
    data = {
        "total_rows": problem.total,
        "rows": None if problem.rows is None else problem.rows.tolist(),
        "y": write_numbers(problem.y),
        "sigma": written.sigma,
        "cov": written.cov,
        "sigma_x": written.sigma_x,
    }
    if problem.layout is not None:
        data["layout"] = write_layout(problem.layout)
    return dict(zip(SECTIONS, (settings, model, noise, x, data), strict=True))


def read_problem(
    settings: Field, model: Field, noise: Field, x: Field, data: Field
) -> tuple[Problem, Variances | None]:
    data, layout = data.without("layout")
    total, kept, observed, deviations, cov, errors_in_x = data.members(
        "total_rows", "rows", "y", "sigma", "cov", "sigma_x"
    )
    y = observed.numbers(None)
    if not (count := len(y)):
        raise observed.damaged("is empty")
    allowed: Range = "positive" if errors_in_x.value is None else "finite size"
    rows = _read_rows(kept, total, count)
    sigma = deviations.optional(Field.numbers, count, allowed)
    binding = read_binding(model, x, count)
    problem = _read_settings(settings, binding, y, rows, total.value)
    if layout is not None:
        problem = problem._replace(layout=read_layout(layout))
        if read_layout(layout).total != total.value:
            raise layout.damaged("does not have the number of rows that the data have")
    saved = Saved(
        sigma=sigma,
        cov=cov,
        sigma_x=errors_in_x,
        loss=settings.entry("loss"),
        noise=noise,
        binding=binding,
        rows=rows,
        total=total.value,
        absolute=problem.options.absolute,
        read_function=partial(read_function, count=count),
    )
    if (read := read_noise(saved)) is None:
        raise data.damaged("has kinds of errors that cannot go together")
    variances = read.read_variances(saved)
    return problem._replace(noise=read, variances=None if variances is None else variances.values), variances


def _read_rows(field: Field, total: Field, count: int) -> Indices | None:
    if field.value is None:
        total.whole(count, count)
        return None
    return field.ascending(count, total.whole(count) - 1)


def _read_settings(field: Field, binding: Binding, y: Floats, rows: Indices | None, total: int) -> Problem:
    field, correlations = field.without("prior_correlation_root")
    absolute, tolerance, iterations, bounds, priors, prior_scale, _ = field.members(
        "absolute", "tolerance", "max_iterations", "bounds", "priors", "prior_scale", "loss"
    )
    size = len(binding.names)
    lower = upper = None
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
    options = Options(
        absolute=absolute.flag(),
        tolerance=tolerance.number("zero to infinity"),
        max_iterations=iterations.whole(0, _MOST_ITERATIONS),
        threads=None,
    )
    scale = prior_scale.number("positive")
    return Problem(
        binding,
        y,
        rows,
        total,
        options,
        lower=lower,
        upper=upper,
        priors=_correlated(stated, correlations),
        prior_scale=scale,
    )


def _correlated(priors: list[Prior], field: Field | None) -> tuple[Prior, ...]:
    if field is None:
        return tuple(priors)
    root = field.matrix(len(priors), len(priors), "finite")
    if (
        not priors
        or np.triu(root, 1).any()
        or np.diagonal(root).min() <= 0
        or not np.allclose((root**2).sum(axis=1), 1)
    ):
        raise field.damaged("is not a lower triangular root of the priors' correlations")
    return CorrelatedPriors.of(priors, root)

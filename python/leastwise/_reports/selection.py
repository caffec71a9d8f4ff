"""Which rows to show when there are too many, and what to call them. Tables and plots choose alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.deviates import Deviates
from .._model.joint import JointVariables
from .._protocol import Flags, Floats, Indices
from .._results.fit import Fit
from .._results.noise import BudgetResult, SeriesResult


def ranked(sizes: Floats) -> Indices:
    """Largest first. Sizes that differ only by rounding keep their order, on every processor."""
    sizes = np.nan_to_num(sizes)
    return np.argsort(-np.round(sizes / (abs(sizes).max(initial=0) or 1), 9), kind="stable")


def most_important(importance: Floats, most: int) -> Indices:
    """In their own order."""
    return np.sort(ranked(importance)[:most])


def of_sources(noise: BudgetResult) -> Floats:
    """Those that several data share come first. Then it is a source's largest share of any parameter's variance."""
    shares = np.nan_to_num(abs(noise.shares).max(axis=0))
    return np.asarray(shares / (2 * shares.max() or 1) + shared_sources(noise))


def shared_sources(noise: BudgetResult) -> Flags:
    return np.concatenate([np.full(entry.dof.size, entry.kind != "independent") for entry in noise._budget.entries])


def of_data(noise: BudgetResult) -> Floats:
    return abs(noise.normalised_residuals)


def of_deviates(deviates: Deviates) -> Floats:
    return np.hypot(deviates.shift, np.nan_to_num(deviates.scaled_tilt))


def alike_series(noise: SeriesResult) -> tuple[Indices, Indices]:
    """A number for each series, shared by those with the same errors, and the first series with each number."""
    series = noise._series
    keys = np.column_stack([series.variance, series.value, series.relative])
    _, firsts, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[classes.ravel()], np.sort(firsts)


def of_series(noise: SeriesResult) -> Floats:
    """A series counts if no earlier one has the same errors."""
    return np.isin(np.arange(len(noise.labels)), alike_series(noise)[1]).astype(np.float64)


def data_labels(fit: Fit) -> Sequence[Any]:
    """The names that a budget or a model for each row gave the data, or else the caller's row numbers."""
    problem = fit._solved.problem
    if (labels := problem.noise.row_labels) is not None:
        return labels
    variables = problem.binding.variables
    if isinstance(variables, JointVariables) and len(variables.labels.names) == problem.total:
        names, codes = variables.labels.names, variables.labels.codes
        if names == tuple(range(problem.total)):
            return [f"{code}: {variables.models[code].description}" for code in codes]
        return [names[code] for code in codes]
    return list(fit.rows.tolist())

"""The labels and units of a batch's arguments, which are reconciled once for all its fits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._alignment import Axis, aligned, axes_of
from .._arrays import are_bare, as_array
from .._errors import InputError, warn
from .._layout import Shape
from .._model.model import Model
from .._model.variables import is_table, is_tuple
from .._noise.stated import NoiseModel
from .._units import Measured, unit_of
from .cautions import about_arguments
from .conversion import dropped_from_parameters
from .flattening import read_shaped
from .problem import Problem, named_column
from .reconciling import Errors, axes_of_y, reconcile

_BY_PARAMETER = ("start", "fixed", "bounds")


def _of_one_fit(x: Any, shape: Shape) -> Any:
    """`x`, with a stand-in for each variable that differs from fit to fit."""
    if isinstance(x, dict):
        return {key: _of_one_fit(each, shape) for key, each in x.items()}
    if is_tuple(x):
        return tuple(_of_one_fit(each, shape) for each in x)
    if is_table(x) or as_array("x", x).ndim <= len(shape):
        return x
    return Measured(np.linspace(1, 2, math.prod(shape)).reshape(shape), unit_of(x))


def _aligned_by_fit(name: str, value: Any, fits: list[Axis], cautions: list[str]) -> Any:
    """Starts, fixed values or bounds, with each labelled array in the order of the fits."""
    if isinstance(value, Mapping) or (is_table(value) and hasattr(value, "items") and name in _BY_PARAMETER):
        return {key: _aligned_by_fit(f"{name}[{key!r}]", each, fits, cautions) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_aligned_by_fit(name, each, fits, cautions) for each in value]
    return value if name in _BY_PARAMETER else aligned(name, value, fits, cautions)


def aligned_settings(settings: dict[str, Any], fits: list[Axis], cautions: list[str]) -> dict[str, Any]:
    return settings | {name: _aligned_by_fit(name, settings[name], fits, cautions) for name in _BY_PARAMETER}


def reconcile_batch(
    model: Model, x: Any, y: Any, data: dict[str, Any], settings: dict[str, Any], ndim: int = 1
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """`y` as an array, and the other arguments in its order and its unit."""
    edges = x.values() if isinstance(x, dict) else x if is_tuple(x) else [] if is_table(x) else [x]
    if model._takes_bins and any(as_array("x", each).ndim > 1 for each in edges):
        raise InputError("The fits of a batch must share the edges of their bins. Fit each set of edges apart.")
    if data["noise"] is None and are_bare(x, y, data["sigma"], data["cov"], data["sigma_x"]):
        return y, data, settings
    array = as_array("y", y)
    if array.ndim < ndim or not all(array.shape[-ndim:]) or not isinstance(data["noise"], NoiseModel | None):
        # The batch says what is wrong.
        return array, data, settings
    shape = array.shape[-ndim:]
    one_x = _of_one_fit(x, shape)
    settled, variables, *_ = model._read(one_x, shape[0]) if ndim == 1 else read_shaped(model, one_x, np.zeros(shape))
    given = Errors(named_column(x, data["sigma"], "sigma"), data["cov"], data["noise"], data["sigma_x"])
    errors, context = reconcile(settled, variables, one_x, y, given)
    cautions, axes = list(context.cautions), axes_of_y(y)
    if len(axes) > ndim:
        settings = aligned_settings(settings, axes[:-ndim], cautions)
        for each in x.values() if isinstance(x, dict) else x if is_tuple(x) else [] if is_table(x) else [x]:
            if len(own := axes_of(each)) == len(axes):
                cautions += axes[0].disagreement("x", own[0])
    return array, data | errors._asdict() | {"context": context._replace(cautions=tuple(cautions))}, settings


def warn_of_arguments(template: Problem, settings: dict[str, Any]) -> None:
    units, cautions = template.context
    of_parameters = dropped_from_parameters(units, **{name: settings[name] for name in (*_BY_PARAMETER, "priors")})
    warn(*cautions, *about_arguments(template), *of_parameters)

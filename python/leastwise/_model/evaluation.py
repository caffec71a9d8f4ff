"""Evaluating a model away from the data that it was fitted to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._alignment import by_label
from .._arrays import as_array, number
from .._errors import InputError, suggest, warn
from .._protocol import Floats
from .._units import unit_of
from .angles import dropped_angles
from .arrangement import Arrangement
from .binding import Binding
from .variables import broadcast, is_table, is_tuple, table_keys

if TYPE_CHECKING:
    from .model import Model


def bind_at(model: Model, x: Any, count: int | None = None) -> Binding:
    """Bind a model where there is no y to say how many rows there are, nor what they are of."""
    count = getattr(model, "_rows", count)
    if count is None:
        given = [x[key] for key in table_keys(x)] if is_table(x) else list(x) if is_tuple(x) else [x]
        count = max((shape[-1] for each in given if (shape := as_array("x", each).shape)), default=1)
        count -= model._takes_bins and len(given) == 1
    settled, variables = model._read(x, count)
    if (point := settled._gives(variables, np.ones(len(settled.names)))) is not None:
        layout = point.at((count,))
        rows = np.broadcast_to(np.arange(count).reshape(layout.aligned((count,))), layout.shape_of_rows)
        variables = variables.take(rows.ravel())
        variables.arrange(Arrangement(layout, dict.fromkeys(variables.columns, (count,))))
    return settled._bind(variables)


def read_values(binding: Binding, given: Mapping[str, Any] | Sequence[Any]) -> Floats:
    """A value for every parameter, by name or in order."""
    names = binding.names
    if not isinstance(given, Mapping):
        if len(given) != len(names):
            raise InputError(f"{len(given)} values were given for the {len(names)} parameters {', '.join(names)}.")
        given = dict(zip(names, given, strict=True))
    for name in given.keys() - set(names):
        raise InputError(f"{name!r} is not a parameter of the model. {suggest(name, names)}")
    for name in (name for name in names if name not in given):
        raise InputError(f"The parameter {name!r} has no value.")
    return np.array([number(name, given[name]) for name in names])


def values_of(binding: Binding, values: Floats) -> Floats:
    """The model's values, with a new trace checked first."""
    result: Floats = binding.verified(values).refined(values).evaluate(values)[0]
    return result


def evaluate_at(model: Model, x: Any, ordered: Sequence[float], named: Mapping[str, float]) -> Any:
    if is_tuple(x) and any(as_array("x", each).ndim > 1 for each in x):
        grids = broadcast(x)
        flat = evaluate_at(model, tuple(grid.ravel() for grid in grids), ordered, named)
        is_last = flat.shape[-1] != grids[0].size
        return flat.reshape(grids[0].shape + flat.shape[1:] if is_last else flat.shape[:-1] + grids[0].shape)
    binding = bind_at(model, x := by_label("x", x, model.variables))
    if type(x) is not np.ndarray:
        is_as_given = binding.variables.form not in ("rows", "bins") and not hasattr(model, "_rows")
        keys = binding.variables.columns if is_as_given else ()
        given = {key: x if binding.variables.form == "array" else x[key] for key in keys}
        warn(*dropped_angles(binding, {key: unit for key, each in given.items() if (unit := unit_of(each))}))
    if named and (len(ordered) > len(binding.names) or named.keys() & set(binding.names[: len(ordered)])):
        raise InputError("A parameter was given both by position and by name.")
    result = values_of(
        binding,
        read_values(binding, {**dict(zip(binding.names, ordered, strict=False)), **named} if named else ordered),
    )
    if arrangement := binding.variables.arrangement:
        return (arrangement.layout.at(()) if np.isscalar(x) else arrangement.layout).shaped(result)[()]
    return float(result[0]) if np.isscalar(x) and len(result) == 1 else result

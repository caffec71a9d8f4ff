"""Evaluating a model away from the data that it was fitted to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import as_array, number
from .._errors import InputError, suggest
from .._protocol import Floats, Indices
from .binding import Binding, Piece, agree, check_unchanged
from .model import Model
from .variables import Variables, broadcast, is_table, is_tuple, table_keys


def bind_at(model: Model, x: Any, count: int | None = None) -> Binding:
    """Bind a model where there is no y to say how many rows there are."""
    count = getattr(model, "_rows", count)
    if count is None:
        given = [x[key] for key in table_keys(x)] if is_table(x) else list(x) if is_tuple(x) else [x]
        count = max((shape[-1] for each in given if (shape := as_array("x", each).shape)), default=1)
    settled, variables = model._read(x, count)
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
    result: Floats = binding.verified(values, np.full(binding.variables.count, np.nan)).evaluate(values)[0]
    return result


def evaluate_at(model: Model, x: Any, ordered: Sequence[float], named: Mapping[str, float]) -> Any:
    if is_tuple(x) and any(as_array("x", each).ndim > 1 for each in x):
        grids = broadcast(x)
        return evaluate_at(model, tuple(grid.ravel() for grid in grids), ordered, named).reshape(grids[0].shape)
    binding = bind_at(model, x)
    if named and (len(ordered) > len(binding.names) or named.keys() & set(binding.names[: len(ordered)])):
        raise InputError("A parameter was given both by position and by name.")
    result = values_of(
        binding,
        read_values(binding, {**dict(zip(binding.names, ordered, strict=False)), **named} if named else ordered),
    )
    return float(result[0]) if np.isscalar(x) and len(result) == 1 else result


def _subsets(variables: Variables) -> Iterator[Indices]:
    """Rows by their place, and by their values, since replicates give every stretch of x the same extremes."""
    count = variables.count
    yield from (np.arange(count // 3 + 1), np.arange(count // 2, count), np.arange(count // 4, count, 2))
    for column in variables.columns.values():
        yield np.flatnonzero(column.values < column.values.max())
        yield np.flatnonzero(column.values > column.values.min())


def check_pointwise(piece: Piece, values: Floats, y: Floats, purpose: str) -> None:
    """Refuse a function whose value at a point depends on which other points there are, or that has changed."""
    if piece.pointwise:
        return
    whole = piece.model._callbacks(piece.variables)[0](values).copy()
    if piece.witness:
        piece.witness.check()
    elif piece.graph is not None:
        check_unchanged(piece.model, whole, piece.at(values), y)
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(whole), whole, np.nan)
        spread = np.fmax.reduce(sizes) - np.fmin.reduce(sizes)
        # An adaptive solver gives slightly different values on different points. An offset must not excuse more.
        slack = 1e-12 * np.fmax.reduce(abs(sizes)) + (1e-5 * spread if piece.graph is None else 0)
    for rows in filter(len, _subsets(piece.variables)):
        try:
            part = piece.model._callbacks(piece.variables.take(rows))[0](values)
            same = agree(part, whole[rows], y[rows]) or np.allclose(part, whole[rows], 0, slack, equal_nan=True)
        except Exception as error:
            if hasattr(error, "_lacks_function"):
                raise
            same = False
        if not same:
            raise InputError(
                f"{purpose} is not possible: the value of {piece.model.description} at a point depends on the other "
                "points, or on arrays outside x. Compute such things as x.mean() outside the model, and pass every "
                "array through x."
            )

"""Errors in x: reading them, and telling the core which columns they move."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import first, vector
from .._errors import InputError, suggest
from .._model.binding import Binding, Piece
from .._model.joint import JointVariables
from .._model.linear import Design
from .._model.model import Model
from .._model.variables import Column, Variables
from .._protocol import Callback, Floats, Part


def read_sigma_x(sigma_x: Any, model: Model, variables: Variables) -> dict[Any, Column]:
    """By the key of each variable that has errors. Zero means exact."""
    own = variables.own if isinstance(variables, JointVariables) else [variables]
    keys = list(dict.fromkeys(key for each in own for key in each.columns))
    if not keys or any(isinstance(each, Design) for each in own):
        raise InputError("sigma_x needs a model that is a function of x.")
    if hasattr(sigma_x, "keys") and not hasattr(sigma_x, "dtype"):
        named = dict(zip(keys if isinstance(keys[0], str) else model.variables, keys, strict=False))
        for name in set(sigma_x.keys()) - named.keys():
            raise InputError(f"sigma_x names {name!r}, which is not a variable of the model. {suggest(name, named)}")
        entries = {named[name]: (f"sigma_x[{name!r}]", sigma_x[name]) for name in sigma_x.keys()}  # noqa: SIM118
    elif len(keys) == 1:
        entries = {keys[0]: ("sigma_x", sigma_x)}
    elif np.iterable(sigma_x) and len(sigma_x) == len(keys):  # type: ignore[arg-type]
        entries = {
            key: (f"sigma_x[{k}]", each)
            for k, (key, each) in enumerate(zip(keys, sigma_x, strict=True))
            if each is not None
        }
    else:
        raise InputError(
            f"sigma_x needs an entry for each of the {len(keys)} variables, in order or by name. Zero means exact."
        )
    if not entries:
        raise InputError("sigma_x names no variable. If every x is exact, leave it out.")
    columns = {key: Column(name, *vector(name, value, variables.count)) for key, (name, value) in entries.items()}
    for name, values, _ in columns.values():
        if (values < 0).any():
            raise InputError(f"{name}[{first(values < 0)[0]}] is negative; a standard deviation cannot be.")
    return columns


def moving_part(piece: Piece, keys: Sequence[Any]) -> Part:
    """The piece as a function of the variables with these `keys`, which have errors."""
    if piece.graph is not None and piece.pointwise:
        return piece.part()._replace(moving=[keys.index(key) if key in keys else None for key in piece.graph.columns])
    own = [key for key in keys if key in piece.variables.columns]

    def at(columns: Sequence[Floats]) -> Callback:
        variables = piece.variables.replace(dict(zip(own, columns, strict=True)))
        source = piece._replace(variables=variables, graph=None).part().source
        assert isinstance(source, Callback)
        return source

    def values(parameters: Floats, *columns: Floats) -> Floats:
        return at(columns).values(parameters)

    def jacobian(parameters: Floats, *columns: Floats) -> Floats:
        function = at(columns).jacobian
        assert function is not None
        return function(parameters)

    has_jacobian = piece.model._callbacks(piece.variables).jacobian is not None
    return Part(
        Callback(values, jacobian if has_jacobian else None),
        columns=[piece.variables.columns[key].values for key in own],
        parameters=piece.parameters,
        rows=piece.rows,
        moving=[keys.index(key) for key in own],
    )


def shifted(binding: Binding, moves: dict[Any, Floats]) -> Binding:
    """The model with these amounts added to its variables, for evaluating and fitting."""
    pieces = []
    for piece in binding.pieces:
        columns, rows = piece.variables.columns, slice(None) if piece.rows is None else piece.rows
        moved = {key: columns[key].values + move[rows] for key, move in moves.items() if key in columns}
        pieces.append(
            piece._replace(variables=piece.variables.replace(moved), graph=piece.graph if piece.pointwise else None)
        )
    return binding._replace(pieces=pieces)

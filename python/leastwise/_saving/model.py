"""One model in a saved file: a design, a graph, or what is known of a callback."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._expression.graph import Graph
from .._format.fields import Field, write_numbers
from .._format.limits import past_limit
from .._model.binding import Piece
from .._model.linear import Design, Linear
from .._model.model import Model
from .._model.variables import Variables
from .._protocol import Floats
from .graph import read_graph, write_graph
from .saved_model import SavedModel, Snapshot

KINDS = ("graph", "linear", "callback")


def write_model(piece: Piece, table: Floats | None) -> dict[str, Any]:
    """For a callback, `table` has its derivatives by each of its parameters, and then its values."""
    model, variables = piece.model, piece.variables
    common: dict[str, Any] = {"description": model.description, "parameters": list(model.names)}
    if isinstance(model, Linear):
        return {"kind": "linear", **common, "abscissa": write_numbers(variables.abscissa)}
    common |= {
        "variables": list(model.variables),
        "formula": getattr(model, "formula", None),
        "quantities": [list(pair) for pair in model.quantities.items()],
    }
    if piece.graph is not None:
        return {"kind": "graph", **common, "graph": write_graph(piece.graph, variables)}
    assert table is not None
    snapshot = {
        "reason": piece.slow or "",
        "values": write_numbers(table[-1]),
        "derivatives": write_numbers(table[:-1]),
    }
    return {"kind": "callback", **common, "callback": snapshot}


def read_parameter_names(field: Field) -> tuple[str, ...]:
    if field.length() > _core.MAX_PARAMETERS:
        raise past_limit("parameters", _core.MAX_PARAMETERS)
    return field.names()


def read_model(field: Field, variables: Variables) -> tuple[Model, Variables]:
    """The model, and its `variables` as it takes them."""
    kind = field.kind(*KINDS)
    if kind == "linear":
        return _read_linear(field, variables)
    _, description, parameters, independent, formula, quantities, body = field.members(
        "kind", "description", "parameters", "variables", "formula", "quantities", kind
    )
    names = read_parameter_names(parameters)
    source: Graph | Snapshot = (read_graph if kind == "graph" else _read_snapshot)(body, len(names), variables)
    formulas = {name.text(): text.text() for name, text in (pair.entries(2) for pair in quantities.entries())}
    model = SavedModel(
        description.text(), names, independent.names(), formula.optional(Field.text), formulas, source, variables
    )
    return model, variables


def _read_snapshot(field: Field, parameters: int, variables: Variables) -> Snapshot:
    reason, values, derivatives = field.members("reason", "values", "derivatives")
    return Snapshot(
        reason.text(),
        values.numbers(variables.count, "any"),
        derivatives.matrix(parameters, variables.count, "any"),
    )


def _read_linear(field: Field, variables: Variables) -> tuple[Linear, Design]:
    _, description, parameters, abscissa = field.members("kind", "description", "parameters", "abscissa")
    names = read_parameter_names(parameters)
    if variables.form != "rows" or len(variables.columns) != len(names) or not names:
        raise field.damaged("needs a column of x, in the form 'rows', for each of its parameters")
    model = Linear(np.array([column.values for column in variables]).T, names)
    model._set(description=description.text())
    return model, Design(model._design, variables.count, abscissa.optional(Field.numbers, variables.count, "any"))

"""A sparse design in a saved file."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._format.fields import Field, write_numbers
from .._format.limits import past_limit
from .._model.binding import Binding
from .._model.linear import Linear
from .._model.model import Model
from .._model.sparse import SparseDesign


def write_sparse(model: Model, design: SparseDesign) -> tuple[dict[str, Any], Any]:
    """The `model` and `x` sections."""
    matrix = design.matrix
    section = {
        "kind": "sparse",
        "description": model.description,
        "parameters": list(model.names),
        "abscissa": write_numbers(design.abscissa),
    }
    rows = {
        "row_lengths": np.diff(matrix.indptr).tolist(),
        "columns": matrix.indices.tolist(),
        "entries": write_numbers(matrix.data),
    }
    return section, rows


def read_sparse(field: Field, x: Field, count: int) -> Binding:
    from scipy.sparse import csr_array

    _, description, parameters, abscissa = field.members("kind", "description", "parameters", "abscissa")
    if parameters.length() > _core.MAX_MODEL_PARAMETERS:
        raise past_limit("parameters", _core.MAX_MODEL_PARAMETERS)
    if not (names := parameters.names()):
        raise parameters.damaged("is empty")
    row_lengths, columns, entries = x.members("row_lengths", "columns", "entries")
    edges = np.append(0, np.cumsum(row_lengths.indices(count, 0, len(names))))
    size = int(edges[-1])
    matrix = csr_array((entries.numbers(size), columns.indices(size, 0, len(names) - 1), edges), (count, len(names)))
    model = Linear(matrix, names)
    model._set(description=description.text())
    return model._bind(model._read(abscissa.optional(Field.numbers, count, "any"), count)[1])

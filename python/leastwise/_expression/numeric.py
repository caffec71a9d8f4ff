"""One operation of a graph, on symbols or on real arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._protocol import Part
from .graph import Graph
from .symbols import Symbol
from .table import Table


def operate(name: str, *operands: Any) -> Any:
    """The operands broadcast. What numpy has no ufunc for is left to the core."""
    for operand in operands:
        if isinstance(operand, Symbol):
            return operand.tape.apply(name, *operands)
    if name == "where" or isinstance(getattr(np, name, None), np.ufunc):
        return np.asarray(getattr(np, name)(*operands), float)
    # A table comes last.
    tables = [each for each in operands if type(each) is Table]
    arrays = np.broadcast_arrays(*operands[: len(operands) - len(tables)])
    leaves = [("column", place) for place in range(len(arrays))] + [("constant", table) for table in tables]
    graph = Graph((*leaves, (name, *range(len(leaves)))), 0, tuple(range(len(arrays))))
    part = Part(graph.expression(), [np.ascontiguousarray(array, np.float64).ravel() for array in arrays])
    return _core.evaluate([part], arrays[0].size, np.empty(0), (), None, None).reshape(arrays[0].shape)

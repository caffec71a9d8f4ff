"""The nodes of a graph that are linear maps over the points, in a saved file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._expression.graph import Graph
from .._expression.maps import NO_ROW, LinearMap, extend_lengths
from .._format.fields import Field, write_numbers
from .._format.limits import check_entries

MAP = "map"
_OPERANDS = {"convolution": 2, "cumulative_sum": 1, "sum": 1, "selection": 1, "matrix": 1}
#: The core checks a row against its own input. This only keeps it within an index.
_MOST_ROWS = 2**31 - 1


def write_map_node(linear_map: LinearMap, operands: Sequence[int]) -> list[Any]:
    setting = linear_map.setting
    if isinstance(setting, np.ndarray):
        check_entries(setting.size)
        setting = write_numbers(setting.ravel()) if linear_map.kind == "matrix" else setting.tolist()
    return [MAP, {"kind": linear_map.kind, "length": linear_map.length, "setting": setting}, *operands]


def read_map_node(position: int, field: Field) -> tuple[Any, ...]:
    if field.length() < 2:
        raise field.damaged("does not say which map it is")
    name, size, given = field.entry(1).members("kind", "length", "setting")
    kind = name.choice(_OPERANDS)
    length = size.whole(1, _MOST_ROWS)
    setting: Any = None
    if kind == "convolution":
        setting = given.whole(0, _MOST_ROWS)
    elif kind == "selection":
        setting = given.indices(length, NO_ROW, _MOST_ROWS)
    elif kind == "matrix":
        setting = given.numbers(None, "any")
    _, _, *operands = field.entries(2 + _OPERANDS[kind])
    return LinearMap(kind, length, setting), *(operand.whole(0, position - 1) for operand in operands)


def check_stages(graph: Graph, count: int) -> None:
    """Raise a ValueError unless its arrays fit one another, and it gives `count` values."""
    lengths: list[int] = []
    extend_lengths(lengths, graph.nodes, graph.columns, count)
    if lengths[-1] != count or not graph.for_one_x:
        raise ValueError(f"it does not give a value for each of the {count} points")
    check_entries(max(lengths))


def uses_maps(model: dict[str, Any]) -> bool:
    """Whether the section of a model, or of a Joint, has any."""
    graphs = [each["graph"] for each in model.get("models", [model]) if "graph" in each]
    return any(node[0] == MAP for graph in graphs for node in graph["nodes"])

"""An expression graph in a form that pickles and saves."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import _core

Nodes = tuple[tuple[Any, ...], ...]


class Graph(NamedTuple):
    """`nodes` are as `_core.Expression` takes them. Each of `columns` is a variable's key, or an array of its own."""

    nodes: Nodes
    parameters: int
    columns: tuple[Any, ...]

    @property
    def tied(self) -> bool:
        """Whether it holds arrays, and so is true for one x only."""
        return np.ndarray in map(type, self.columns)

    def expression(self) -> _core.Expression:
        compile_ = _compile if len(self.nodes) < 5000 else _compile.__wrapped__
        return compile_(self.nodes, self.parameters, len(self.columns))


def needed(nodes: Nodes) -> set[int]:
    """The nodes on which the last one depends."""
    found = {len(nodes) - 1}
    for place in reversed(range(len(nodes))):
        if place in found and nodes[place][0] not in ("constant", "parameter", "column"):
            found.update(nodes[place][1:])
    return found


# Keyed on what was traced, never on the function, so a changed closure or global cannot be missed.
@lru_cache(maxsize=128)
def _compile(nodes: Nodes, parameters: int, columns: int) -> _core.Expression:
    return _core.Expression(nodes, parameters, columns)

"""Linear maps over the points, as nodes of a graph, and the graph's division into the core's stages.

Such a node has a `LinearMap` where another has the name of its operation.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._protocol import Stage

Nodes = tuple[tuple[Any, ...], ...]

#: Compiles the nodes of a pointwise stage, given the numbers of parameters and of columns.
Compiler = Callable[[Nodes, int, int], _core.Expression]

LEAVES = ("constant", "parameter", "column")
#: In a selection, the row that stands for a zero.
NO_ROW = -1


@dataclass(frozen=True, eq=False)
class LinearMap:
    """`kind` and `setting` are those of a `Stage`, and `length` is that of the result."""

    kind: str
    length: int
    setting: Any = None

    @classmethod
    def selection(cls, rows: Any) -> LinearMap:
        return cls("selection", len(rows), np.array(rows, np.intp))

    @classmethod
    def repetition(cls, length: int) -> LinearMap:
        """Of a single number."""
        return cls.selection(np.zeros(length, np.intp))


def needed(nodes: Nodes) -> set[int]:
    """The nodes on which the last one depends."""
    return _reached(nodes, len(nodes) - 1, lambda _: False)


def _reached(nodes: Nodes, root: int, stops_at: Callable[[int], bool]) -> set[int]:
    found = {root}
    for place in reversed(range(root + 1)):
        if place in found and nodes[place][0] not in LEAVES and not stops_at(place):
            found.update(nodes[place][1:])
    return found


def extend_lengths(lengths: list[int], nodes: Sequence[tuple[Any, ...]], columns: Sequence[Any], count: int) -> None:
    """Add the lengths of the nodes that have none yet. A variable has `count` entries, and a plain number has 0."""
    for kind, *operands in nodes[len(lengths) :]:
        if isinstance(kind, LinearMap):
            lengths.append(kind.length)
        elif kind == "column":
            column = columns[operands[0]]
            lengths.append(len(column) if type(column) is np.ndarray else count)
        elif kind in LEAVES:
            lengths.append(0)
        else:
            own = {lengths[operand] for operand in operands}
            if len(own - {0, 1}) > 1:
                raise ValueError(f"it combines arrays of the lengths {' and '.join(map(str, sorted(own - {0, 1})))}")
            lengths.append(max(own))


class _Staging:
    """The stages made so far. The core numbers its arrays: the columns, and then each stage's result."""

    def __init__(self, nodes: Nodes, parameters: int, columns: Sequence[Any], compile_: Compiler) -> None:
        self.parameters = parameters
        self.nodes = nodes
        self.compile = compile_
        self.lengths: list[int] = []
        # A variable is met only after the last map, so it is as long as the result.
        extend_lengths(self.lengths, nodes, columns, 0)
        count = self.lengths[-1]
        self.column_lengths = [len(column) if type(column) is np.ndarray else count for column in columns]
        self.lengths.clear()
        extend_lengths(self.lengths, nodes, columns, count)
        self.stages: list[Stage] = []
        #: The array of each node that has one.
        self.arrays: dict[int, int] = {place: node[1] for place, node in enumerate(nodes) if node[0] == "column"}

    def _add(self, stage: Stage) -> int:
        self.stages.append(stage)
        return len(self.column_lengths) + len(self.stages) - 1

    def add_map(self, linear_map: LinearMap, inputs: Sequence[int]) -> int:
        return self._add(Stage(linear_map.kind, linear_map.setting, inputs, linear_map.length))

    def array_of(self, place: int) -> int:
        if place not in self.arrays:
            self.arrays[place] = self.add_pointwise(place)
        return self.arrays[place]

    def add_pointwise(self, root: int) -> int:
        """The stage that computes a node from the arrays that there are."""
        length = max(self.lengths[root], 1)
        own: list[tuple[Any, ...]] = []
        inputs: list[int] = []
        renumbered: dict[int, int] = {}
        for place in sorted(_reached(self.nodes, root, self.arrays.__contains__)):
            kind, *operands = node = self.nodes[place]
            renumbered[place] = len(own)
            if place in self.arrays:
                own.append(("column", len(inputs)))
                array = self.arrays[place]
                is_whole = self.lengths[place] == length
                inputs.append(array if is_whole else self.add_map(LinearMap.repetition(length), [array]))
            else:
                own.append(node if kind in LEAVES else (kind, *(renumbered[operand] for operand in operands)))
        return self._add(Stage("pointwise", self.compile(tuple(own), self.parameters, len(inputs)), inputs, length))


def compile_stages(nodes: Nodes, parameters: int, columns: Sequence[Any], compile_: Compiler) -> _core.Stages:
    staging = _Staging(nodes, parameters, columns, compile_)
    for place in sorted(needed(nodes)):
        kind, *operands = nodes[place]
        if isinstance(kind, LinearMap):
            staging.arrays[place] = staging.add_map(kind, [staging.array_of(operand) for operand in operands])
    if not isinstance(nodes[-1][0], LinearMap):
        staging.add_pointwise(len(nodes) - 1)
    return _core.Stages(staging.stages, parameters, staging.column_lengths)

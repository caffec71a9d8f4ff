"""An expression graph in a form that pickles and saves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._protocol import Indices
from .maps import LinearMap, Nodes, compile_stages

#: Their values move in steps, which a derivative does not show.
_STEPPED = frozenset({"floor", "sign", "less", "less_equal", "equal"})
#: A larger graph is compiled anew, so that the cache cannot pin much memory.
_MOST_CACHED_NODES = 5000


class Selector(Enum):
    """A column that says which of a model's values each row takes. It counts from 0."""

    #: Real or imaginary.
    PART = "part"
    RESPONSE = "response"


class Graph(NamedTuple):
    """`nodes` are as `_core.Expression` takes them. A column is a variable's key, a `Selector` or an array."""

    nodes: Nodes
    parameters: int
    columns: tuple[Any, ...]
    #: Whether the function took a stand-in for a whole array out of the tracer's sight, as `np.asarray` does.
    #: numpy then sees one object, on which a filter or a reduction does nothing.
    escaped: bool = False
    #: How many there are for `Selector.RESPONSE` to choose from.
    responses: int = 1

    @property
    def selectors(self) -> list[Selector]:
        return [each for each in self.columns if type(each) is Selector]

    @property
    def for_one_x(self) -> bool:
        """Whether it holds arrays, and so is true only for the x at which it was traced."""
        return np.ndarray in map(type, self.columns)

    @property
    def has_maps(self) -> bool:
        """Whether it joins the points through linear maps. Its own arrays may then have any length."""
        return self.for_one_x and any(type(node[0]) is LinearMap for node in self.nodes)

    @property
    def has_steps(self) -> bool:
        return any(node[0] in _STEPPED for node in self.nodes)

    def at_rows(self, rows: Indices) -> Graph:
        """With only these entries of its own arrays, or of its result if that comes through maps."""
        if self.has_maps:
            return self._replace(nodes=(*self.nodes, (LinearMap.selection(rows), len(self.nodes) - 1)))
        return self._replace(columns=tuple(each[rows] if type(each) is np.ndarray else each for each in self.columns))

    def expression(self) -> _core.Expression | _core.Stages:
        compile_ = _compile if len(self.nodes) < _MOST_CACHED_NODES else _compile.__wrapped__
        if self.has_maps:
            return compile_stages(self.nodes, self.parameters, self.columns, compile_)
        choices = {Selector.PART: 2, Selector.RESPONSE: self.responses}
        places = {key: place for place, key in enumerate(self.columns) if type(key) is Selector}
        selectors = tuple((places[key], choices[key]) for key in Selector if key in places) if places else ()
        return compile_(self.nodes, self.parameters, len(self.columns), selectors)

    def replay(self, apply: Callable[..., Any], columns: Sequence[Any], parameters: Sequence[Any]) -> Any:
        """Its value for other operands. `apply` takes an operation's name and its operands."""
        values: list[Any] = []
        for kind, *operands in self.nodes:
            if kind == "constant":
                values.append(operands[0])
            elif kind == "column":
                values.append(columns[operands[0]])
            elif kind == "parameter":
                values.append(parameters[operands[0]])
            else:
                values.append(apply(kind, *(values[place] for place in operands)))
        return values[-1]


# Keyed on what was traced, never on the function, so a changed closure or global cannot be missed.
@lru_cache(maxsize=128)
def _compile(
    nodes: Nodes, parameters: int, columns: int, selectors: tuple[tuple[int, int], ...] = ()
) -> _core.Expression:
    if selectors:
        return _core.Expression(nodes, parameters, columns, selectors)
    return _core.Expression(nodes, parameters, columns)

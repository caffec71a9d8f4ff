"""Where the rows of a model's variables lie in a y that is not one real column."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._expression.graph import Graph, Selector
from .._layout import Layout, Shape, broadcasts
from .._protocol import Floats, Indices


class _Call(NamedTuple):
    """How a function is called for some of the rows: with each of their points once, along the first axis."""

    layout: Layout
    points: Shape
    #: A row of each point, and where each row is in the result.
    firsts: Indices
    results: Indices


class Arrangement:
    """`given` has the shape in which each variable came. `places` are the rows of `layout` that are meant, if not all.

    A variable has an entry for every row, so a graph needs none of this. A function sees x as the caller gave it.
    """

    def __init__(self, layout: Layout, given: Mapping[Any, Shape], places: Indices | None = None) -> None:
        self.layout = layout
        self.given = given
        self.places = places

    def take(self, rows: Indices) -> Arrangement:
        places = rows if self.places is None else self.places[rows]
        is_whole = len(places) == self.layout.total and np.array_equal(places, np.arange(len(places)))
        return Arrangement(self.layout, self.given, None if is_whole else places)

    @property
    def responses(self) -> int:
        return math.prod(self.layout.responses)

    def _own(self, array: Any) -> Any:
        """The entries of these rows, from an array that broadcasts to all."""
        whole = np.broadcast_to(array, self.layout.shape_of_rows).flatten()
        return whole if self.places is None else whole[self.places]

    @cached_property
    def selectors(self) -> dict[Selector, Floats]:
        """For each row, which response it is of, and which part of a complex number."""
        parts, responses = np.divmod(self._own(self.layout.curves), float(self.responses))
        return {Selector.PART: parts, Selector.RESPONSE: responses}

    @cached_property
    def _call(self) -> _Call:
        points = np.broadcast_shapes(*self.given.values())
        own = self._own(np.arange(math.prod(points)).reshape(self.layout.aligned(points)))
        _, firsts, inverse = np.unique(own, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        shape = (len(firsts), *[1] * (len(points) - 1)) if points else ()
        layout = self.layout.at(shape)
        part, response = (self.selectors[each].astype(np.intp) for each in (Selector.PART, Selector.RESPONSE))
        point = np.argsort(order)[inverse]
        place = point * self.responses + response if layout.has_responses_last else response * len(firsts) + point
        return _Call(layout, shape, firsts[order], part * math.prod(layout.shape) + place)

    def as_given(self, key: Any, values: Floats) -> Floats:
        """A copy of a variable, for a function."""
        if self.places is not None:
            return values[self._call.firsts].reshape(self._call.points)
        shape = self.layout.shape
        aligned = self.layout.aligned(self.given[key])
        once = tuple(slice(size) for size in (1,) * (len(shape) - len(aligned)) + aligned)
        return values[: math.prod(shape)].reshape(shape)[once].reshape(self.given[key]).copy()

    def rows_of(self, result: Any) -> Floats:
        """A value for each row, from what a function returned."""
        if self.places is None:
            return self.layout.rows_of(result)
        return self._call.layout.rows_of(result)[self._call.results]

    def column_of(self, array: Any) -> Floats | None:
        """The same from an array that a function has made, or None if it does not broadcast."""
        layout = self.layout if self.places is None else self._call.layout
        if layout.has_responses_last and array.ndim < len(layout.shape):
            array = array.reshape(layout.aligned(array.shape))
        if not broadcasts(array.shape, layout.shape):
            return None
        whole = np.broadcast_to(array, layout.shape_of_rows).astype(np.float64).ravel()
        return whole if self.places is None else whole[self._call.results]

    def check(self, graph: Graph) -> None:
        """Refuse a graph that does not give what y holds. One with arrays of its own is left to a real call."""
        self.layout.check_type(Selector.PART in graph.selectors)
        has_responses = Selector.RESPONSE in graph.selectors
        if self.layout.response_axes and not (has_responses or graph.for_one_x):
            raise self.layout.one_curve()
        if has_responses and graph.responses != self.responses:
            raise InputError(f"The model gives {graph.responses} responses, but y has {self.responses}.")

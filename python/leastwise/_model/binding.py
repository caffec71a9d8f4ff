"""A model bound to its x, ready for the core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._expression.graph import Graph
from .._protocol import Callback, Floats, Part
from .variables import Variables

if TYPE_CHECKING:
    from .model import Model

_CHECKED_ROWS = 16_384


class Piece(NamedTuple):
    """One model on some rows."""

    #: With its variables settled.
    model: Model
    variables: Variables
    #: None for a function that is called back, and then `slow` says why.
    graph: Graph | None
    slow: str | None
    #: Which of the whole model's parameters it takes, and its rows (uintp) if not all.
    parameters: Sequence[int]
    rows: Any = None

    @property
    def pointwise(self) -> bool:
        """Whether each value is known to depend on its own x alone."""
        return self.graph is not None and not self.graph.tied

    def part(self) -> Part:
        if self.graph is None:
            return Callback(*self.model._callbacks(self.variables)), (), self.parameters, self.rows
        known = self.variables.columns
        columns = [key if type(key) is np.ndarray else known[key].values for key in self.graph.columns]
        return self.model._expression(self.graph), columns, self.parameters, self.rows

    def agrees_with_call(self, values: Floats, y: Floats) -> bool:
        """Whether its trace gives what a real call does. `values` and `y` are those of the whole model."""
        variables = self.variables
        if self.rows is not None:
            values, y = values[self.parameters], y[self.rows]
        if variables.count > _CHECKED_ROWS and self.pointwise:
            # A real call on a million points would take longer than the fit, and several times its memory.
            rows = np.linspace(0, variables.count - 1, _CHECKED_ROWS).astype(np.intp)
            variables, y = variables.take(rows), y[rows]
        source, columns, _, _ = (self if variables is self.variables else self._replace(variables=variables)).part()
        traced = _core.evaluate([(source, columns, None, None)], variables.count, values, (), None, None)[0]
        return agree(traced, self.model._callbacks(variables)[0](values), y)


class Binding(NamedTuple):
    """`aliases` maps the name of a local parameter to all of its copies."""

    model: Model
    names: tuple[str, ...]
    variables: Variables
    pieces: Sequence[Piece]
    aliases: dict[str, list[int]] | None = None

    def parts(self) -> list[Part]:
        return [piece.part() for piece in self.pieces]

    def evaluate(
        self, values: Floats, free: Sequence[int] = (), lower: Floats | None = None, upper: Floats | None = None
    ) -> Floats:
        """A row of derivatives for each of `free`, and then a row of values."""
        return _core.evaluate(self.parts(), self.variables.count, values, free, lower, upper)

    def verified(self, values: Floats, y: Floats) -> Binding:
        """Itself if each new trace agrees with a real call at `values`, or else with the faulty ones called back."""
        for piece in self.pieces:
            model, graph = piece.model, piece.graph
            if model._is_unverified(graph) and not model._judge(piece, piece.agrees_with_call(values, y)):
                slow = "its trace disagrees with a real call"
                pieces = [each._replace(graph=None, slow=slow) if each.graph is graph else each for each in self.pieces]
                return self._replace(pieces=pieces).verified(values, y)
        return self


def agree(one: Floats, other: Floats, y: Floats | None = None, tolerance: float = 1e-12) -> bool:
    """Whether two evaluations differ only by rounding: next to their size, or to how far they are from `y`."""
    if _core.all_close(np.ascontiguousarray(one), np.ascontiguousarray(other), tolerance):
        return True
    with np.errstate(all="ignore"):
        finite = np.isfinite(other)
        if not np.array_equal(one[~finite], other[~finite], equal_nan=True):
            return False
        limit = tolerance * abs(other[finite]).max(initial=0)
        if y is not None and finite.any():
            limit = max(limit, 1e-6 * np.nan_to_num(np.median(abs(y - other)[finite])))
        return bool((abs(one - other)[finite] <= limit).all())

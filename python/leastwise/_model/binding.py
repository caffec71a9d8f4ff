"""A model bound to its x, ready for the core."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._expression.graph import Graph
from .._protocol import Callback, Floats, Part
from .variables import Variables

if TYPE_CHECKING:
    from .model import Model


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
        columns = [known[key].values if isinstance(key, str | int) else key for key in self.graph.columns]
        return self.model._expression(self.graph), columns, self.parameters, self.rows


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
        if not any(piece.model._is_unverified(piece.graph) for piece in self.pieces):
            return self
        traced, pieces = self.evaluate(values)[0], []
        for piece in self.pieces:
            rows = slice(None) if piece.rows is None else piece.rows
            if piece.model._is_unverified(piece.graph):
                real: Callable[[Floats], Floats] = piece.model._callbacks(piece.variables)[0]
                if not piece.model._judge(piece, agree(traced[rows], real(values[piece.parameters]), y[rows])):
                    piece = piece._replace(graph=None, slow="its trace disagrees with a real call")
            pieces.append(piece)
        return self if all(a is b for a, b in zip(pieces, self.pieces, strict=True)) else self._replace(pieces=pieces)


def agree(one: Floats, other: Floats, y: Floats | None = None, tolerance: float = 1e-12) -> bool:
    """Whether two evaluations differ only by rounding: next to their size, or to how far they are from `y`."""
    with np.errstate(all="ignore"):
        if (abs(one - other) <= tolerance * abs(other)).all():
            return True
        finite = np.isfinite(other)
        if not np.array_equal(one[~finite], other[~finite], equal_nan=True):
            return False
        limit = tolerance * abs(other[finite]).max(initial=0)
        if y is not None and finite.any():
            limit = max(limit, 1e-6 * np.nan_to_num(np.median(abs(y - other)[finite])))
        return bool((abs(one - other)[finite] <= limit).all())

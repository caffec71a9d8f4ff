"""A model bound to its x, ready for the core."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.graph import Graph
from .._protocol import Callback, Floats, Part
from .variables import Variables

if TYPE_CHECKING:
    from .model import Model

_CHECKED_ROWS = 16_384


class Witness(NamedTuple):
    """A callback's result at the end of a fit. A closure or a global may change before the fit is next used."""

    model: Model
    variables: Variables
    values: Floats
    result: Floats
    y: Floats

    def check(self) -> None:
        check_unchanged(self.model, self.model._callbacks(self.variables)[0](self.values), self.result, self.y)

    def guard(self, variables: Variables) -> Callback:
        """Callbacks that give the fit's own values in any case, and others only if the function is as it was."""
        function, jacobian = self.model._callbacks(variables)
        unchecked = [self]

        def checked(at: Floats) -> Floats:
            if unchecked:
                self.check()
                unchecked.clear()
            return at

        def values(at: Floats) -> Floats:
            is_known = variables.columns is self.variables.columns and np.array_equal(at, self.values)
            return self.result if is_known else function(checked(at))

        return Callback(values, None if jacobian is None else lambda at: jacobian(checked(at)))


def check_unchanged(model: Model, now: Floats, then: Floats, y: Floats) -> None:
    # A function may have noise of its own, which does no harm while it is far below the residuals.
    if not (agree(now, then) or np.allclose(now, then, 0, 1e-3 * np.median(abs(y - then)))):
        raise InputError(
            f"{model.description} no longer gives the values that it gave in the fit. If it uses a variable from "
            "outside, such as that of a loop, bind the value with functools.partial and fit again. If it draws "
            "random numbers, seed them in each call."
        )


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

    @property
    def witness(self) -> Witness | None:
        # The parts of a sum of models share its variables.
        witness = self.variables.witness
        return witness if witness and witness.model is self.model else None

    def remember(self, values: Floats, y: Floats) -> None:
        """Keep what its callback gives. `values` and `y` are those of the whole model."""
        own, y = values[self.parameters], y if self.rows is None else y[self.rows]
        result = self.model._callbacks(self.variables)[0](own).copy()
        self.variables.witness = Witness(self.model, copy.copy(self.variables), own, result, y)

    def part(self) -> Part:
        if self.graph is None:
            witness = self.witness
            callback = witness.guard(self.variables) if witness else Callback(*self.model._callbacks(self.variables))
            return callback, (), self.parameters, self.rows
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
        traced = (self if variables is self.variables else self._replace(variables=variables)).at(values)
        return agree(traced, self.model._callbacks(variables)[0](values), y)

    def at(self, values: Floats) -> Floats:
        """Its values on its own rows, given its own parameters."""
        source, columns, _, _ = self.part()
        table = _core.evaluate([(source, columns, None, None)], self.variables.count, values, (), None, None)
        return table.reshape(-1)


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
        """Itself if each new trace agrees with a real call at `values`, or else with the faulty ones called back.

        `y` is NaN unless this is the end of a fit.
        """
        for piece in self.pieces:
            model, graph = piece.model, piece.graph
            if graph is None and piece.witness is None and not np.isnan(y[:1]).all():
                piece.remember(values, y)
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

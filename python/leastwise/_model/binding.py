"""A model bound to its x, ready for the core."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import listed
from .._expression.check import DISAGREES, is_faithful
from .._expression.graph import Graph
from .._protocol import Callback, CoreGroups, Floats, Indices, Part
from .fingerprint import Fingerprint
from .ties import Ties
from .variables import Dependence, Variables

if TYPE_CHECKING:
    from .model import Model

#: A real call on a million points would take longer than the fit, and several times its memory.
_CHECKED_ROWS = 16_384
#: Stands for a start of zero, which would hide its whole term from an experiment.
_NEARLY_ZERO = 1e-2
#: As shares of the fullest bin: the error to which integrals are refined, and that which is worth a warning.
_BIN_TOLERANCE, _NOTABLE_BIN_ERROR = 1e-9, 1e-5
_MOST_PANELS = 31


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
    #: Those of the whole model's ties that are on its parameters.
    ties: Ties | None = None
    #: If it stands for many groups of rows. It is then pointwise, and `parameters` are those of the first.
    groups: CoreGroups | None = None

    @property
    def pointwise(self) -> bool:
        """Whether each value is known to depend on its own x alone."""
        return self.graph is not None and not self.graph.for_one_x

    @property
    def fingerprint(self) -> Fingerprint | None:
        # The parts of a sum of models share its variables.
        found = self.variables.fingerprint
        return found if found and found.owner is self.model else None

    def remember(self, values: Floats, y: Floats) -> None:
        """Keep what its callback gives. `values` and `y` are those of the whole model."""
        own = values[self.parameters]
        function = partial(_call, self.model, copy.copy(self.variables))
        self.variables.fingerprint = Fingerprint(
            owner=self.model,
            columns=self.variables.columns,
            function=function,
            values=own,
            result=function(own).copy(),
            y=y if self.rows is None else y[self.rows],
        )

    def _guarded(self, fingerprint: Fingerprint) -> Callback:
        """Callbacks that give the fit's own values in any case, and others only if the function is as it was."""
        function, jacobian = self.model._callbacks(self.variables)
        is_checked = False

        def checked(at: Floats) -> Floats:
            nonlocal is_checked
            if not is_checked:
                fingerprint.check(self.model.description)
                is_checked = True
            return at

        def values(at: Floats) -> Floats:
            is_known = self.variables.columns is fingerprint.columns and np.array_equal(at, fingerprint.values)
            return fingerprint.result if is_known else function(checked(at))

        return Callback(values, None if jacobian is None else lambda at: jacobian(checked(at)))

    def part(self) -> Part:
        if self.ties is None:
            return self._untied_part()
        sources = self.ties.sources_of(self.parameters)
        if self.graph is not None:
            expression, groups = self.ties.in_graph(self.graph, self.parameters).expression(), self.groups
            if groups is not None:
                slots = list(map(list(self.parameters).index, sources))
                groups = groups._replace(parameters=groups.parameters.take(slots, axis=1))
            return Part(expression, self.columns(), sources, self.rows, groups=groups)
        callback = self._untied_part().source
        assert isinstance(callback, Callback)
        return Part(self.ties.in_callback(callback, self.parameters), (), sources, self.rows)

    def _untied_part(self) -> Part:
        if self.graph is None:
            fingerprint = self.fingerprint
            callback = self._guarded(fingerprint) if fingerprint else self.model._callbacks(self.variables)
            return Part(callback, (), self.parameters, self.rows)
        return Part(self.model._expression(self.graph), self.columns(), self.parameters, self.rows, groups=self.groups)

    def split(self) -> Iterator[Piece]:
        """A piece for each of its `groups`."""
        assert self.groups is not None
        for (first, last), own in zip(pairwise(self.groups.starts.tolist()), self.groups.parameters, strict=True):
            variables, rows = self.variables.take(np.arange(first, last)), self.rows[first:last].copy()
            yield self._replace(variables=variables, parameters=own.tolist(), rows=rows, groups=None)

    def columns(self) -> list[Floats]:
        """The arrays that its graph reads."""
        column = self.variables.column
        keys = self.graph.columns if self.graph else ()
        return [key if type(key) is np.ndarray else column(key) for key in keys]

    def check_trace(self, near: Floats) -> bool:
        """Whether its graph is faithful to its function, of which the model takes note. `near` are its own values."""
        assert self.graph is not None
        sample = self
        if self.variables.count > _CHECKED_ROWS and self.pointwise:
            rows = np.linspace(0, self.variables.count - 1, _CHECKED_ROWS).astype(np.intp)
            sample = self._replace(variables=self.variables.take(rows))
        part = Part(self.model._expression(self.graph), sample.columns())
        function = self.model._callbacks(sample.variables).values
        faithful = is_faithful([part], sample.variables.count, function, near, escaped=self.graph.escaped)
        self.model._judge(self, faithful)
        return faithful

    def refined(self, values: Floats) -> tuple[Piece, float]:
        """With as many panels in its bins as its own `values` need, and the relative error that is left."""
        piece, curve = self, self.at(values)
        while True:
            variables = copy.copy(piece.variables)
            # No joint between panels is kept, since a jump beside one would fool both rules alike.
            variables.panels = 2 * variables.panels + 1
            variables.fingerprint = None
            graph, slow = self.model._trace(variables) if self.graph else (None, self.slow)
            finer = piece._replace(variables=variables, graph=graph, slow=slow)
            better = finer.at(values)
            with np.errstate(all="ignore"):
                error = float(abs(better - curve).max(initial=0) / abs(better).max(initial=0))
            if not error > _BIN_TOLERANCE or variables.panels > _MOST_PANELS:
                return piece, error
            piece, curve = finer, better

    def at(self, values: Floats) -> Floats:
        """Its values on its own rows, given its own parameters."""
        part = self._untied_part()._replace(parameters=None, rows=None, groups=None)
        table = _core.evaluate([part], self.variables.count, values, (), None, None)
        return table.reshape(-1)


def _call(model: Model, variables: Variables, values: Floats) -> Floats:
    return model._callbacks(variables).values(values)


class Binding(NamedTuple):
    """`aliases` maps the name of a local parameter to all of its copies."""

    model: Model
    names: tuple[str, ...]
    variables: Variables
    pieces: Sequence[Piece]
    aliases: dict[str, list[int]] | None = None
    ties: Ties | None = None
    #: In a global fit, the parameters that are eliminated group by group.
    local: Indices | None = None

    def tied(self, ties: Ties | None) -> Binding:
        """Under these ties, and no others."""
        if ties is self.ties:
            return self
        if ties is None:
            return self._replace(pieces=[piece._replace(ties=None) for piece in self.pieces], ties=None)
        by_parameter = {tie.parameter: tie for tie in ties.each}
        pieces = []
        for whole in self.pieces:
            is_alike = whole.groups is None or ties.are_alike(whole.groups.parameters)
            for piece in [whole] if is_alike else whole.split():
                met = tuple(by_parameter[index] for index in sorted(piece.parameters) if index in by_parameter)
                pieces.append(piece._replace(ties=Ties(met, ties.total) if met else None))
        return self._replace(pieces=pieces, ties=ties)

    @property
    def tied_formulas(self) -> dict[str, str]:
        return {self.names[tie.parameter]: tie.formula for tie in (self.ties.each if self.ties else ())}

    def notes_on_ties(self) -> list[str]:
        if self.local is None:
            return [f"{name!r} is tied to {formula}." for name, formula in self.tied_formulas.items()]
        alike: dict[str, list[str]] = {}
        for name, formula in self.tied_formulas.items():
            alike.setdefault(formula, []).append(name)
        return [f"{listed(names)} {'are' if names[1:] else 'is'} tied to {text}." for text, names in alike.items()]

    def parts(self) -> list[Part]:
        return [piece.part() for piece in self.pieces]

    def evaluate(
        self, values: Floats, free: Sequence[int] = (), lower: Floats | None = None, upper: Floats | None = None
    ) -> Floats:
        """A row of derivatives for each of `free`, and then a row of values."""
        return _core.evaluate(self.parts(), self.variables.count, values, free, lower, upper)

    def verified(self, near: Floats, y: Floats | None = None) -> Binding:
        """Itself, or else a new binding that computes something else, so that a fit has to be made again.

        A trace that is not faithful gives way to its function, and a callback with a statistic of x takes it over the
        rows fitted. Any values will do for `near`, though a start is better than none. `y` plays no part in that: it
        is given at the end of a fit, whose callbacks are then remembered.
        """
        binding = self
        for place in range(len(self.pieces)):
            piece = binding.pieces[place]
            if piece.model._is_unverified(piece.graph) and not piece.check_trace(near[piece.parameters]):
                if piece.groups is not None:
                    return self.model._bind(self.variables).tied(self.ties).verified(near)
                binding = binding._calling_back(piece.graph)
                piece = binding.pieces[place]
            if (gaps := piece.variables.gaps) and not piece.pointwise:
                before = set(gaps.closed)
                piece.model._dependences(piece.variables, near[piece.parameters])
                if gaps.closed != before:
                    binding = binding._replace()
        if binding is self and y is not None:
            binding = self.refined(near)
        if binding is self and y is not None:
            for piece in self.pieces:
                if piece.graph is None and piece.fingerprint is None:
                    piece.remember(near, y)
        return binding

    def refined(self, values: Floats) -> Binding:
        """Itself, unless it has bins whose integrals need more panels at these values."""
        binding = self
        for place, piece in enumerate(self.pieces):
            if piece.variables.form != "bins":
                continue
            finer, error = piece.refined(values[piece.parameters])
            if finer is not piece:
                variables = finer.variables if piece.variables is binding.variables else binding.variables
                pieces = [*binding.pieces[:place], finer, *binding.pieces[place + 1 :]]
                binding = binding._replace(variables=variables, pieces=pieces)
            if error > _NOTABLE_BIN_ERROR and not finer.variables.warnings:
                finer.variables.warnings = (
                    f"The integrals of {piece.model.description} may be off by {error:.0e} of the largest, since it "
                    "has a jump, a pole or a very narrow peak inside a bin. Put an edge there, or use narrower bins.",
                )
        return binding

    def _calling_back(self, graph: Graph | None) -> Binding:
        pieces = [each._replace(graph=None, slow=DISAGREES) if each.graph is graph else each for each in self.pieces]
        return self._replace(pieces=pieces)

    def drops_by_weight(self, near: Floats) -> bool:
        """Whether a reading can be left out by giving it no weight. It cannot where a statistic of x must follow.

        Ask a binding that has been `verified`. A callback is tried at `near`, such as a start.
        """
        values = np.where(near == 0, _NEARLY_ZERO, near)
        return not any(
            Dependence.STATISTIC in piece.model._dependences(piece.variables, values[piece.parameters])
            for piece in self.pieces
            if not piece.pointwise
        )

    def warnings(self) -> Iterator[str]:
        """What the caller must be told about the way in which the model met its x, once it is `verified`."""
        yield from self.variables.warnings
        for piece in self.pieces:
            if piece.variables is not self.variables:
                yield from piece.variables.warnings
        for description in self._interdependent(lost_x=True):
            yield (
                f"The value of {description} at a point depends on the other points, but rows had to be removed from "
                "its x, so it may be wrong beside the gaps. Give every row an x at which the model is defined, and "
                "mark only y as missing."
            )

    def notes(self) -> Iterator[str]:
        yield from self.warnings()
        for description in self._interdependent(lost_x=False):
            yield (
                f"The value of {description} at a point depends on the other points, so the rows with a missing "
                "reading kept their x in it. If it also takes a statistic of x, such as x.mean(), those rows count."
            )

    def _interdependent(self, *, lost_x: bool) -> list[str]:
        """The models whose points depend on one another, and that have lost some x, or kept some with no reading."""
        found = []
        for piece in self.pieces:
            gaps = piece.variables.gaps
            if gaps and (gaps.breaks_a_model if lost_x else gaps.are_spanned):
                found.append(piece.model.description)
        return list(dict.fromkeys(found))

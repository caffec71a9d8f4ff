"""What convolved and binned models share: another model is evaluated at points of their choosing, and then mapped."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Symbol, Tape
from .._layout import Layout
from .._protocol import Callback, Floats
from .binding import Piece
from .combination import Combination
from .joint import Joint
from .linear import Linear
from .model import Hints, Model, as_model
from .variables import Variables
from .with_design import WithDesign


class Sampling(NamedTuple):
    """Where the inner model is evaluated, and the linear function that makes the outer one's values of that curve."""

    points: Variables
    apply: Callable[[Any], Any]
    #: Whether `apply` also takes a symbol.
    is_traceable: bool = True


class Readings(NamedTuple):
    """Data to guess from. The arrays have their points along the last axis."""

    variables: Variables
    y: Floats
    sigma: Floats | None


def read_inner(model: Any, purpose: str) -> Model:
    inner = as_model(model)
    if isinstance(inner, Joint | Linear | WithDesign):
        raise InputError(
            f"{inner.description:.80} cannot be {purpose}, since it is bound to its rows. Do that to the models "
            "inside a Joint, or to the columns of a design."
        )
    return inner


class Wrapper(Model):
    """A linear function of the curve of an inner model, whose parameters it has."""

    _inner: Model
    _transient = (*Model._transient, "_settled")

    def _wrap(self, inner: Model, description: str) -> None:
        self._set(_inner=inner, description=description, names=inner.names, variables=inner.variables)
        self._set(_defaults=inner._defaults, _bounds=inner._bounds)

    def _sampling(self, variables: Variables) -> Sampling:
        raise NotImplementedError

    def _unmapped(self, readings: Readings) -> Readings:
        """Roughly what the data would be if they came from the inner model."""
        raise NotImplementedError

    @property
    def compiled(self) -> bool:
        return self._inner.compiled

    @property
    def quantities(self) -> Mapping[str, str]:
        return self._inner.quantities

    @cached_property
    def _settled(self) -> dict[Model, Wrapper]:
        return {}

    def _around(self, inner: Model) -> Wrapper:
        """The same around its inner model with the variables settled."""
        if inner is not self._inner and inner not in self._settled:
            settled = object.__new__(type(self))
            settled.__setstate__(self.__getstate__())
            settled._wrap(inner, self.description)
            self._settled[inner] = settled
        return self._settled.get(inner, self)

    def _laid_out(self, layout: Layout) -> Model:
        raise InputError(
            f"{self.description} runs along one curve, so y must be one real column. For several curves use fit_many, "
            "or a Joint."
        )

    def _inner_piece(self, points: Variables) -> Piece:
        return self._inner._bind(points).pieces[0]

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        sampling = self._sampling(variables)
        if not sampling.is_traceable:
            return None, "it is evaluated away from the x of the fit"
        piece = self._inner_piece(sampling.points)
        if piece.graph is None:
            return None, piece.slow
        tape = Tape(variables.count)
        tape.allows_maps = True
        tape.escaped = piece.graph.escaped
        parameters = tape.parameters(len(self.names))
        columns = [tape.column(column) for column in piece.columns()]
        curve = tape.lift(piece.graph.replay(tape.apply, columns, parameters))
        curve = tape.as_array(Symbol(tape, curve.node, True), sampling.points.count)
        return tape.graph(sampling.apply(curve), len(self.names)), None

    def _callbacks(self, variables: Variables) -> Callback:
        sampling = self._sampling(variables)
        piece = self._inner_piece(sampling.points)
        # A function is really called unless its trace has been checked, since this is also how a trace is checked.
        part = (piece._replace(graph=None) if self._inner._is_unverified(piece.graph) else piece).part()

        def table(at: Floats, free: range) -> Floats:
            inner = _core.evaluate([part], sampling.points.count, at, free, None, None)
            with np.errstate(all="ignore"):
                return np.array([sampling.apply(row) for row in inner])

        def derivatives(at: Floats) -> Floats:
            return table(at, range(len(at)))[:-1]

        # Differences are left to the core, which knows the bounds.
        is_exact = not isinstance(part.source, Callback) or part.source.jacobian is not None
        return Callback(lambda at: table(at, range(0))[0], derivatives if is_exact else None)

    def _is_unverified(self, graph: Graph | None) -> bool:
        return self._inner._is_unverified(graph)

    def _judge(self, piece: Piece, faithful: bool) -> None:
        own = self._inner_piece(self._sampling(piece.variables).points)
        if self._inner._is_unverified(own.graph):
            self._inner._judge(own, faithful)

    def _guess_with(self, model: Model, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        readings = self._unmapped(Readings(variables, y, hints.sigma))
        return model._guess(readings.variables, readings.y, hints._replace(sigma=readings.sigma))

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        return self._guess_with(self._inner, variables, y, hints)

    def _guess_whole(self, whole: Any, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any] | None:
        """The guess of the same combination with nothing wrapped."""
        if isinstance(whole, WithDesign):
            return None
        plain = whole._tree.fold([part._inner if isinstance(part, Wrapper) else part for part in whole._parts])
        if not isinstance(plain, Combination) or len(plain.names) != len(whole.names):
            return None
        if variables.form == "table":
            plain = plain._read({key: np.zeros(1) for key in variables.columns}, 1)[0]
        names = dict(zip(plain.names, whole.names, strict=True))
        found = self._guess_with(plain, variables, y, hints.of_part(names))
        return {names[name]: value for name, value in found.items()}

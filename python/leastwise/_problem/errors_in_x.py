"""Errors in x, by the full errors-in-variables solution.

For given parameters, each point's true x is found by minimising its own sum of squares, ((y − f(x + δ))/σ)² + (δ/σₓ)².
The signed root of that minimum is the point's residual, and at the minimum its exact derivative is
∂f/∂p over √(σ² + (σₓ ∂f/∂x)²). So the ordinary solver serves, and the work is linear in the number of points.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._arrays import first, vector
from .._errors import InputError, suggest
from .._model.binding import Binding, Piece
from .._model.joint import JointVariables
from .._model.linear import Design
from .._model.model import Model
from .._model.pointwise import check_pointwise
from .._model.variables import Column, Variables
from .._protocol import Callback, Flags, Floats, Part

Limits: TypeAlias = "tuple[Floats | None, Floats | None]"


def read_sigma_x(sigma_x: Any, model: Model, variables: Variables) -> dict[Any, Column]:
    """By the key of each variable that has errors. Zero means exact."""
    own = variables.own if isinstance(variables, JointVariables) else [variables]
    keys = list(dict.fromkeys(key for each in own for key in each.columns))
    if not keys or any(isinstance(each, Design) for each in own):
        raise InputError("sigma_x needs a model that is a function of x.")
    if hasattr(sigma_x, "keys") and not hasattr(sigma_x, "dtype"):
        named = dict(zip(keys if isinstance(keys[0], str) else model.variables, keys, strict=False))
        for name in set(sigma_x.keys()) - named.keys():
            raise InputError(f"sigma_x names {name!r}, which is not a variable of the model. {suggest(name, named)}")
        entries = {named[name]: (f"sigma_x[{name!r}]", sigma_x[name]) for name in sigma_x.keys()}  # noqa: SIM118
    elif len(keys) == 1:
        entries = {keys[0]: ("sigma_x", sigma_x)}
    elif np.iterable(sigma_x) and len(sigma_x) == len(keys):  # type: ignore[arg-type]
        entries = {
            key: (f"sigma_x[{k}]", each)
            for k, (key, each) in enumerate(zip(keys, sigma_x, strict=True))
            if each is not None
        }
    else:
        raise InputError(
            f"sigma_x needs an entry for each of the {len(keys)} variables, in order or by name. Zero means exact."
        )
    if not entries:
        raise InputError("sigma_x names no variable. If every x is exact, leave it out.")
    columns = {key: Column(name, *vector(name, value, variables.count)) for key, (name, value) in entries.items()}
    for name, values, _ in columns.values():
        if (values < 0).any():
            raise InputError(f"{name}[{first(values < 0)[0]}] is negative; a standard deviation cannot be.")
    return columns


class _Place(NamedTuple):
    """Where each point is put on the curve. `moves` and `slopes` have a row for each variable."""

    #: In standard deviations.
    moves: Floats
    #: The whitened residuals in y, and the slopes of the whitened curve by the moves.
    residuals: Floats
    slopes: Floats

    def where(self, chosen: Flags, other: _Place) -> _Place:
        return _Place._make(np.where(chosen, *pair) for pair in zip(self, other, strict=True))

    def is_finite(self) -> Flags:
        return np.asarray(np.isfinite(self.residuals + self.slopes.sum(axis=0)))

    def cost(self) -> Floats:
        return np.asarray(self.residuals**2 + (self.moves**2).sum(axis=0))

    def fall(self, steps: Floats) -> Floats:
        """Half the rate at which the cost falls along the steps."""
        return np.asarray((steps * (self.slopes * self.residuals - self.moves)).sum(axis=0))

    def inflation(self) -> Floats:
        return np.asarray(np.sqrt(1 + (self.slopes**2).sum(axis=0)))

    def _is_cornered(self) -> Flags:
        """Whether a point has come to rest on a kink or an end of the curve, where no slope describes it."""
        gradient = (self.slopes * self.residuals - self.moves) / self.inflation()
        return np.asarray((gradient**2).sum(axis=0) > 1e-6 * (1 + self.cost()))

    def distance(self) -> Floats:
        """Positive above the curve."""
        side = np.where(self._is_cornered(), 0, (self.slopes * self.moves).sum(axis=0)) + self.residuals
        return np.copysign(np.sqrt(self.cost()), side)

    def share(self) -> Floats:
        """How much of a change in the curve's height goes into the distance."""
        return np.where(self._is_cornered(), abs(self.residuals) / np.sqrt(self.cost()), 1 / self.inflation())


class _Projection:
    """One piece of a model, with each point moved to its nearest place on the curve."""

    def __init__(self, piece: Piece, y: Floats, sigma: Floats, sigma_x: dict[Any, Floats], limits: Limits) -> None:
        self.piece, self.y, self.sigma = piece, y, sigma
        self.keys = [key for key in sigma_x if key in piece.variables.columns]
        self.spread = np.array([sigma_x[key] for key in self.keys]).reshape(len(self.keys), len(y))
        self.size = len(piece.parameters)
        self.expression = self._shiftable() if piece.pointwise else None
        self.checked = piece.pointwise
        self.kept: tuple[Floats, _Place] | None = None
        self.limits = [None if side is None else side[piece.parameters] for side in limits]
        sizes = np.array([abs(piece.variables.columns[key].values) for key in self.keys]).reshape(self.spread.shape)
        #: The least move that changes x.
        self.grain = np.divide(np.spacing(sizes), self.spread, out=np.zeros_like(sizes), where=self.spread > 0)

    def _shiftable(self) -> _core.Expression:
        """The graph with one more parameter added to each variable. The derivative by that is the slope."""
        graph, nodes, places = self.piece.graph, list[tuple[Any, ...]](), list[int]()
        assert graph is not None
        for kind, *rest in graph.nodes:
            nodes.append((kind, *(rest if kind in ("constant", "parameter", "column") else (places[k] for k in rest))))
            if kind == "column" and graph.columns[rest[0]] in self.keys:
                nodes.append(("parameter", self.size + self.keys.index(graph.columns[rest[0]])))
                nodes.append(("add", len(nodes) - 2, len(nodes) - 1))
            places.append(len(nodes) - 1)
        return _core.Expression(nodes, self.size + len(self.keys), len(graph.columns))

    def _at(self, moves: Floats) -> Piece:
        """`moves` are in standard deviations."""
        variables = self.piece.variables
        moved = {
            key: variables.columns[key].values + move for key, move in zip(self.keys, moves * self.spread, strict=True)
        }
        graph = self.piece.graph if self.piece.pointwise else None
        return self.piece._replace(
            variables=variables.replace(moved), graph=graph, parameters=range(self.size), rows=None
        )

    def _linearise(self, values: Floats, moves: Floats) -> _Place:
        count, extra = len(self.y), range(self.size, self.size + len(self.keys))
        if self.expression is not None:
            part = Part(self.expression, self._at(moves).columns())
            table = _core.evaluate([part], count, np.append(values, np.zeros(len(extra))), extra, None, None)
            slopes = table[:-1] * self.spread
        else:

            def moved(offsets: Floats) -> Floats:
                piece = self._at(moves + 1e2 * offsets[:, None])
                return piece.model._callbacks(piece.variables)[0](values)

            part = Part(Callback(moved, None))
            table = _core.evaluate([part], count, np.zeros(len(extra)), range(len(extra)), None, None)
            slopes = table[:-1] / 1e2
        return _Place(moves, (self.y - table[-1]) / self.sigma, np.where(self.spread == 0, 0, slopes) / self.sigma)

    def _begin(self, values: Floats) -> _Place:
        """At the observed x; or beside it, if the curve ends or stands upright there, as a root does at zero."""
        place = self._linearise(values, np.zeros_like(self.spread))
        for offset in (0.1, -0.1):
            if not (usable := place.is_finite()).all():
                place = place.where(usable, self._linearise(values, np.where(usable, 0, offset) * (self.spread > 0)))
        return place

    def _descend(self, values: Floats) -> _Place:
        """Gauss–Newton steps for all the points at once. Each has its own length, from the secant of its gradient."""
        place, lengths = self._begin(values), np.ones(len(self.y))
        for _ in range(200):
            moves, residuals, slopes = place
            steps = slopes * (residuals + (slopes * moves).sum(axis=0)) / place.inflation() ** 2 - moves
            cost, fall = place.cost(), place.fall(steps)
            if not ((lengths * fall > 1e-20 * (cost + 1e-6)) & (lengths * abs(steps) > self.grain).any(axis=0)).any():
                break
            trial = self._linearise(values, moves + lengths * steps)
            new_fall = trial.fall(steps)
            # Near the minimum the cost cannot tell a gain from rounding, but its gradient can.
            flatter = (abs(new_fall) < 0.7 * fall) & (fall < 1e-6 * cost)
            better = np.isfinite(new_fall) & ((trial.cost() < cost) | flatter)
            growth = np.where(new_fall < fall, np.clip(fall / (fall - new_fall), 0.1, 4), 2)
            lengths = np.where(better, np.minimum(lengths * growth, 1e6), lengths / 16)
            place = trial.where(better, place)
        return place

    def project(self, values: Floats) -> _Place:
        if self.kept is None or not np.array_equal(self.kept[0], values):
            if not self.checked:
                check_pointwise(self.piece, values, self.y, "A fit with sigma_x")
                self.checked = True
            with np.errstate(all="ignore"):
                self.kept = values.copy(), self._descend(values)
        return self.kept[1]

    def values(self, values: Floats) -> Floats:
        """What makes the solver's residual the distance to the curve."""
        with np.errstate(all="ignore"):
            return self.y - self.sigma * self.project(values).distance()

    def jacobian(self, values: Floats) -> Floats:
        place = self.project(values)
        table = _core.evaluate([self._at(place.moves).part()], len(self.y), values, range(self.size), *self.limits)
        with np.errstate(all="ignore"):
            return table[:-1] * place.share()


def _projections(
    binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats], limits: Limits = (None, None)
) -> list[_Projection]:
    assert sigma is not None
    rows = [slice(None) if piece.rows is None else piece.rows for piece in binding.pieces]
    return [
        _Projection(piece, y[own], sigma[own], {key: each[own] for key, each in sigma_x.items()}, limits)
        for piece, own in zip(binding.pieces, rows, strict=True)
    ]


def with_errors_in_x(
    binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats], limits: Limits = (None, None)
) -> list[Part]:
    """The parts of a model whose whitened residuals are the points' distances to the curve."""
    projections = _projections(binding, y, sigma, sigma_x, limits)
    return [
        Part(Callback(each.values, each.jacobian), (), each.piece.parameters, each.piece.rows) for each in projections
    ]


def moves_in_x(
    binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats], values: Floats
) -> dict[Any, Floats]:
    """How far each observed x is from its best estimate: add this to it."""
    result = {key: np.zeros(len(y)) for key in sigma_x}
    for each in _projections(binding, y, sigma, sigma_x):
        moves = each.project(values[each.piece.parameters]).moves * each.spread
        for key, move in zip(each.keys, moves, strict=True):
            result[key][slice(None) if each.piece.rows is None else each.piece.rows] = move
    return result


def shifted(binding: Binding, moves: dict[Any, Floats]) -> Binding:
    """The model with these amounts added to its variables, for evaluating and fitting."""
    pieces = []
    for piece in binding.pieces:
        columns, rows = piece.variables.columns, slice(None) if piece.rows is None else piece.rows
        moved = {key: columns[key].values + move[rows] for key, move in moves.items() if key in columns}
        pieces.append(
            piece._replace(variables=piece.variables.replace(moved), graph=piece.graph if piece.pointwise else None)
        )
    return binding._replace(pieces=pieces)

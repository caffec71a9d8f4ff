"""Errors in x, by the full errors-in-variables solution.

For given parameters, each point's true x is found by minimising its own sum of squares, ((y − f(x + δ))/σ)² + (δ/σₓ)².
The signed root of that minimum is the point's residual, and at the minimum its exact derivative is
∂f/∂p over √(σ² + (σₓ ∂f/∂x)²). So the ordinary solver serves, and the work is linear in the number of points.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._arrays import first, vector
from .._errors import InputError, suggest
from .._model.binding import Binding, Piece
from .._model.evaluation import check_pointwise
from .._model.joint import JointVariables
from .._model.linear import Design
from .._model.model import Model
from .._model.variables import Column, Variables
from .._protocol import Callback, Floats, Part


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
    columns = {key: Column(name, *vector(name, value, variables.count)) for key, (name, value) in entries.items()}
    for name, values, _ in columns.values():
        if (values < 0).any():
            raise InputError(f"{name}[{first(values < 0)[0]}] is negative; a standard deviation cannot be.")
    return columns


class _Projection:
    """One piece of a model, with each point moved to its nearest place on the curve."""

    def __init__(self, piece: Piece, y: Floats, sigma: Floats, sigma_x: dict[Any, Floats]) -> None:
        self.piece, self.y, self.sigma = piece, y, sigma
        self.keys = [key for key in sigma_x if key in piece.variables.columns]
        self.spread = np.array([sigma_x[key] for key in self.keys]).reshape(len(self.keys), len(y))
        self.size = len(piece.parameters)
        self.expression = self._shiftable() if piece.pointwise else None
        self.checked = piece.pointwise
        self.kept: tuple[Floats, Floats, Floats, Floats] | None = None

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

    def _linearise(self, values: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """The whitened residuals, and their slopes by the moves."""
        count, extra = len(self.y), range(self.size, self.size + len(self.keys))
        if self.expression is not None:
            part = (self.expression, self._at(moves).part()[1], range(extra.stop), None)
            table = _core.evaluate([part], count, np.append(values, np.zeros(len(extra))), extra, None, None)
            slopes = table[:-1] * self.spread
        else:

            def moved(offsets: Floats) -> Floats:
                piece = self._at(moves + 1e2 * offsets[:, None])
                return piece.model._callbacks(piece.variables)[0](values)

            part = (Callback(moved, None), (), range(len(extra)), None)
            table = _core.evaluate([part], count, np.zeros(len(extra)), range(len(extra)), None, None)
            slopes = table[:-1] / 1e2
        return (self.y - table[-1]) / self.sigma, np.where(self.spread == 0, 0, slopes) / self.sigma

    def _project(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Gauss–Newton steps for all the points at once. Each has its own step length, from the secant of its gradient."""
        if self.kept is not None and np.array_equal(self.kept[0], values):
            return self.kept
        if not self.checked:
            check_pointwise(self.piece, values, self.y, "A fit with sigma_x")
            self.checked = True
        moves, lengths = np.zeros_like(self.spread), np.ones(len(self.y))
        with np.errstate(all="ignore"):
            residuals, slopes = self._linearise(values, moves)
            for _ in range(200):
                inflation = 1 + (slopes**2).sum(axis=0)
                steps = slopes * (residuals + (slopes * moves).sum(axis=0)) / inflation - moves
                cost, fall = residuals**2 + (moves**2).sum(axis=0), (steps * (slopes * residuals - moves)).sum(axis=0)
                if not (lengths * fall > 1e-20 * (cost + 1e-6)).any():
                    break
                trial = moves + lengths * steps
                new_residuals, new_slopes = self._linearise(values, trial)
                new_fall = (steps * (new_slopes * new_residuals - trial)).sum(axis=0)
                lower = new_residuals**2 + (trial**2).sum(axis=0) < cost
                # Near the minimum the cost cannot tell a gain from rounding, but its gradient can.
                better = np.isfinite(new_fall) & (lower | ((abs(new_fall) < 0.7 * fall) & (fall < 1e-6 * cost)))
                secant = np.clip(np.nan_to_num(fall / (fall - new_fall), nan=1.0), 0.1, 4)
                lengths = np.where(
                    better, np.minimum(lengths * np.where(new_fall < fall, secant, 2), 1e3), lengths / 16
                )
                moves, residuals, slopes = (
                    np.where(better, *pair)
                    for pair in ((trial, moves), (new_residuals, residuals), (new_slopes, slopes))
                )
            size = np.copysign(np.sqrt(residuals**2 + (moves**2).sum(axis=0)), residuals + (slopes * moves).sum(axis=0))
            self.kept = values.copy(), moves, size, np.sqrt(1 + (slopes**2).sum(axis=0))
        return self.kept

    def values(self, values: Floats) -> Floats:
        """What makes the solver's residual the distance to the curve."""
        return self.y - self.sigma * self._project(values)[2]

    def jacobian(self, values: Floats) -> Floats:
        _, moves, _, inflation = self._project(values)
        return (
            _core.evaluate([self._at(moves).part()], len(self.y), values, range(self.size), None, None)[:-1] / inflation
        )


def _projections(binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats]) -> list[_Projection]:
    assert sigma is not None
    rows = [slice(None) if piece.rows is None else piece.rows for piece in binding.pieces]
    return [
        _Projection(piece, y[own], sigma[own], {key: each[own] for key, each in sigma_x.items()})
        for piece, own in zip(binding.pieces, rows, strict=True)
    ]


def with_errors_in_x(binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats]) -> list[Part]:
    """The parts of a model whose whitened residuals are the points' distances to the curve."""
    projections = _projections(binding, y, sigma, sigma_x)
    return [(Callback(each.values, each.jacobian), (), each.piece.parameters, each.piece.rows) for each in projections]


def moves_in_x(
    binding: Binding, y: Floats, sigma: Floats | None, sigma_x: dict[Any, Floats], values: Floats
) -> dict[Any, Floats]:
    """How far each observed x is from its best estimate: add this to it."""
    result = {key: np.zeros(len(y)) for key in sigma_x}
    for each in _projections(binding, y, sigma, sigma_x):
        moves = each._project(values[each.piece.parameters])[1] * each.spread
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

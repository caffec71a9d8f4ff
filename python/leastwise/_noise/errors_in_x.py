"""Errors in x: reading them, and telling the core which columns they move."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._arrays import first, vector
from .._errors import InputError, suggest
from .._format.fields import write_by_variable
from .._model.binding import Binding, Piece
from .._model.joint import JointVariables
from .._model.linear import Design
from .._model.model import Model
from .._model.pointwise import check_pointwise
from .._model.variables import Column, Variables
from .._protocol import Callback, ColumnStack, CoreProblem, Floats, Part
from .base import Noise, needs_sigma
from .independent import Sigmas
from .records import Saved, Treatment, Wording, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved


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


def _moving_part(piece: Piece, keys: Sequence[Any]) -> Part:
    """The piece as a function of the variables with these `keys`, which have errors."""
    if piece.graph is not None and piece.pointwise:
        return piece.part()._replace(moving=[keys.index(key) if key in keys else None for key in piece.graph.columns])
    own = [key for key in keys if key in piece.variables.columns]

    def at(columns: Sequence[Floats]) -> Callback:
        variables = piece.variables.replace(dict(zip(own, columns, strict=True)))
        source = piece._replace(variables=variables, graph=None).part().source
        assert isinstance(source, Callback)
        return source

    def values(parameters: Floats, *columns: Floats) -> Floats:
        return at(columns).values(parameters)

    def jacobian(parameters: Floats, *columns: Floats) -> Floats:
        function = at(columns).jacobian
        assert function is not None
        return function(parameters)

    has_jacobian = piece.model._callbacks(piece.variables).jacobian is not None
    return Part(
        Callback(values, jacobian if has_jacobian else None),
        columns=[piece.variables.columns[key].values for key in own],
        parameters=piece.ties.sources_of(piece.parameters) if piece.ties else piece.parameters,
        rows=piece.rows,
        moving=[keys.index(key) for key in own],
    )


def _shifted(binding: Binding, moves: dict[Any, Floats]) -> Binding:
    """The model with these amounts added to its variables, for evaluating and fitting."""
    pieces = []
    for piece in binding.pieces:
        columns, rows = piece.variables.columns, slice(None) if piece.rows is None else piece.rows
        moved = {key: columns[key].values + move[rows] for key, move in moves.items() if key in columns}
        pieces.append(
            piece._replace(variables=piece.variables.replace(moved), graph=piece.graph if piece.pointwise else None)
        )
    return binding._replace(pieces=pieces)


class ErrorsInX(Sigmas):
    """Independent errors in y and in some of the variables. A sigma of zero means that y is exact."""

    sigma_x: dict[Any, Floats]
    is_sum_of_squares = False
    has_plain_residuals = False

    def __init__(self, sigma: Floats, sigma_x: dict[Any, Floats]) -> None:
        self._set(sigma=sigma, sigma_x=sigma_x)

    def core_fields(self) -> dict[str, Any]:
        return {"sigma": self.sigma, "sigma_x": list(self.sigma_x.values())}

    def parts(self, binding: Binding) -> list[Part]:
        return [_moving_part(piece, list(self.sigma_x)) for piece in binding.pieces]

    def check_model(self, binding: Binding, y: Floats, near: Floats) -> Binding:
        binding = binding.verified(near)
        for piece in binding.pieces:
            own_y = y if piece.rows is None else y[piece.rows]
            check_pointwise(piece, near[piece.parameters], own_y, "A fit with sigma_x")
        return binding

    def weights_for_guesses(self, sigma: Floats | None) -> Floats | None:
        sigma = self.sigma if sigma is None else sigma
        is_exact = (sigma == 0).any(axis=-1, keepdims=True)
        return np.where(is_exact, 1.0, sigma) if is_exact.any() else sigma

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        raise needs_sigma("The data have errors in x too")

    def corrections(self, solved: Solved) -> dict[Any, Floats]:
        moves = _core.corrections_in_x(solved.problem.core(), solved.solution.values)
        return dict(zip(self.sigma_x, moves, strict=True))

    def true_binding(self, solved: Solved) -> Binding:
        return _shifted(solved.problem.binding, self.corrections(solved))

    def draw_columns(self, posed: CoreProblem, rng: np.random.Generator, sets: int, scale: float) -> list[ColumnStack]:
        errors = [rng.normal(0, scale * each, (sets, len(each))) for each in self.sigma_x.values()]
        stacks = []
        for place, part in enumerate(posed.parts):
            rows = slice(None) if part.rows is None else part.rows
            for column, variable in enumerate(part.moving or ()):
                if variable is not None:
                    drawn = part.columns[column] + errors[variable][:, rows]
                    stacks.append(ColumnStack(place, column, np.ascontiguousarray(drawn)))
        return stacks

    def log_determinant(self, solved: Solved) -> float:
        """An exact y has no density of its own, and adds nothing."""
        return float(2 * np.log(self.sigma[self.sigma > 0]).sum())

    def other_data(self) -> object:
        return np.sort(self.sigma).tobytes(), self.treatment().errors_in_x

    def treatment(self) -> Treatment:
        return Treatment(errors_in_x=sorted(np.sort(each).tobytes() for each in self.sigma_x.values()))

    @property
    def wording(self) -> Wording:
        return Wording(after_draws=", in x and y")

    def notes(self, solved: Solved) -> Iterator[str]:
        yield "The errors in x were fitted in full, and chi-squared includes them."

    def write(self, solved: Solved) -> Written:
        return super().write(solved)._replace(sigma_x=write_by_variable(self.sigma_x))

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        sigma_x = saved.sigma_x.by_variable(saved.size, "finite size")
        own = [piece.variables for piece in saved.binding.pieces]
        keys = {key for each in getattr(saved.binding.variables, "own", own) for key in each.columns}
        if saved.sigma is None or sigma_x.keys() - keys or any(isinstance(each, Design) for each in own):
            raise saved.sigma_x.damaged("needs sigma, and the keys of the model's variables")
        return cls(saved.sigma, sigma_x)

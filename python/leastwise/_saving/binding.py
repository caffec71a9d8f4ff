"""The `model` and `x` sections of a saved file: one model on all the rows, or a `Joint` with one for each label."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._format.fields import Field, write_labels
from .._format.limits import MAX_JOINT_TERMS, past_limit
from .._labels import Labels
from .._model.binding import Binding, Piece
from .._model.joint import Joint, JointVariables
from .._model.linear import Linear
from .._model.model import Model
from .._model.sparse import SparseDesign
from .._model.variables import Variables
from .._problem.solve import Solved
from .._protocol import Floats
from .graph import read_variables, write_variables
from .model import KINDS, read_model, write_model
from .saved_model import SavedModel
from .sparse import read_sparse, write_sparse


def _derivatives(solved: Solved, piece: Piece, fixed: list[bool]) -> Floats | None:
    """For a callback: a row for each of its parameters, which is zero for a fixed one, and then a row of values."""
    if piece.graph is not None:
        return None
    problem, solution = solved
    table = np.zeros((len(piece.parameters) + 1, piece.variables.count))
    if piece.variables.count:
        free = [slot for slot, j in enumerate(piece.parameters) if not fixed[j]]
        lower, upper = (None if side is None else side[piece.parameters] for side in (problem.lower, problem.upper))
        part = piece._untied_part()._replace(parameters=None, rows=None)
        values = solution.values[piece.parameters]
        table[[*free, -1]] = _core.evaluate([part], piece.variables.count, values, free, lower, upper)
    return table


def _piece_of_each_label(binding: Binding, variables: JointVariables, joint: Joint) -> Iterator[Piece]:
    """A label whose rows were all left out has no piece in the fit, but can still be predicted."""
    if binding.pieces[0].groups is not None:
        binding = joint._bind(JointVariables(variables.labels, variables.models, variables.own))
    fitted = iter(binding.pieces)
    places = joint._layout(variables.labels.names, variables.models)[1]
    for model, own, parameters in zip(variables.models, variables.own, places, strict=True):
        if own.count:
            yield next(fitted)
            continue
        piece = model._bind(own).pieces[0]._replace(parameters=parameters, rows=np.empty(0, np.uintp))
        trusted = piece.pointwise and not model._is_unverified(piece.graph)
        yield piece if trusted else piece._replace(graph=None, slow="none of its rows was fitted")


def write_binding(solved: Solved) -> tuple[dict[str, Any], Any]:
    """The two sections."""
    binding = solved.problem.binding
    joint, variables = binding.model, binding.variables
    fixed = solved.solution.fixed
    for index in binding.ties.parameters if binding.ties else ():
        fixed[index] = False
    if isinstance(variables, SparseDesign):
        return write_sparse(joint, variables)
    if not (isinstance(joint, Joint) and isinstance(variables, JointVariables)):
        (piece,) = binding.pieces
        return write_model(piece, _derivatives(solved, piece, fixed)), write_variables(variables)
    _check_terms(variables.models)
    pieces = list(_piece_of_each_label(binding, variables, joint))
    places: dict[Any, int] = {}
    models, uses = list[Any](), []
    for label, piece in enumerate(pieces):
        key = piece.model if piece.pointwise and not isinstance(piece.model, Linear) else label
        if key not in places:
            places[key] = len(models)
            models.append(write_model(piece, _derivatives(solved, piece, fixed)))
        uses.append(places[key])
    section = {
        "kind": "joint",
        "description": joint.description,
        "local": [name for name in joint.local if any(name in model.names for model in variables.models)],
        "label_column": joint._labels if isinstance(joint._labels, str) else None,
        "labels": write_labels(variables.labels.names),
        "label_of_row": variables.labels.codes.tolist(),
        "model_of_label": uses,
        "models": models,
    }
    return section, [write_variables(own) for own in variables.own]


def _check_terms(models: Sequence[Model]) -> None:
    if sum(len(model.names) for model in models) > MAX_JOINT_TERMS:
        raise past_limit("parameters of a Joint, counted once for each label that uses them", MAX_JOINT_TERMS)


def read_binding(field: Field, x: Field, count: int) -> Binding:
    if (kind := field.kind(*KINDS, "joint", "sparse")) == "sparse":
        return read_sparse(field, x, count)
    if kind != "joint":
        model, variables = read_model(field, read_variables(x, count))
        return model._bind(variables)
    _, description, local, column, names, codes, uses, definitions = field.members(
        "kind", "description", "local", "label_column", "labels", "label_of_row", "model_of_label", "models"
    )
    labels = Labels(names.labels(), codes.indices(count, 0, names.length() - 1))
    size = len(labels.names)
    places = uses.indices(size, 0, definitions.length() - 1)
    sizes = np.bincount(labels.codes, minlength=size)
    known: dict[int, Model] = {}
    models, own = [], []
    for place, entry, rows in zip(places.tolist(), x.entries(size), sizes.tolist(), strict=True):
        variables = read_variables(entry, rows)
        if place not in known:
            known[place], variables = read_model(definitions.entry(place), variables)
        elif not _can_share(known[place], variables):
            raise uses.damaged(f"gives model {place} to labels that cannot share it")
        models.append(known[place])
        own.append(variables)
    _check_terms(models)
    settings = description.text(), local.names(), column.optional(Field.text)
    try:
        return bind_joint(JointVariables(labels, models, own), *settings)
    except InputError as error:
        raise field.damaged(f"is not a valid Joint: {str(error).rstrip('.')}") from None


def _can_share(model: Model, variables: Variables) -> bool:
    return (
        isinstance(model, SavedModel)
        and model.compiled
        and (model._fitted.form, list(model._fitted.columns)) == (variables.form, list(variables.columns))
    )


def bind_joint(variables: JointVariables, description: str, local: Sequence[str], column: str | None) -> Binding:
    labels = variables.labels
    joint = Joint(
        labels.names if column is None else column, dict(zip(labels.names, variables.models, strict=True)), local
    )
    joint._set(description=description)
    if column is None:
        joint._set(_labels=labels, _rows=variables.count)
    return joint._bind(variables)

"""The `model` and `x` sections of a saved file: one model on all the rows, or a `Joint` with one for each label."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._format.fields import Field, write_labels
from .._format.limits import MAX_JOINT_TERMS, past_limit
from .._labels import Labels
from .._model.binding import Binding, Piece
from .._model.joint import Joint, JointVariables
from .._model.linear import Linear
from .._model.model import Model
from .._model.variables import Variables
from .._problem.solve import Solved
from .._protocol import Floats
from .graph import read_variables, write_variables
from .model import KINDS, read_model, write_model
from .saved_model import SavedModel


def _derivatives(solved: Solved) -> Floats:
    """A row for each parameter, which is zero for a fixed one, and then a row of values."""
    problem, solution = solved
    table = np.zeros((len(solution.values) + 1, len(problem.y)))
    ties = problem.binding.ties
    varied = sorted([*solution.free, *(ties.parameters if ties else ())])
    table[[*varied, -1]] = problem.binding.tied(None).evaluate(solution.values, varied, problem.lower, problem.upper)
    return table


def _piece_of_each_label(binding: Binding, variables: JointVariables, joint: Joint) -> Iterator[Piece]:
    """A label whose rows were all left out has no piece in the fit, but can still be predicted."""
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
    if not (isinstance(joint, Joint) and isinstance(variables, JointVariables)):
        (piece,) = binding.pieces
        return write_model(piece, None if piece.graph else _derivatives(solved)), write_variables(variables)
    _check_terms(variables.models)
    pieces = list(_piece_of_each_label(binding, variables, joint))
    table = None if all(piece.graph for piece in pieces) else _derivatives(solved)
    places: dict[Any, int] = {}
    models, uses = list[Any](), []
    for label, piece in enumerate(pieces):
        key = piece.model if piece.pointwise and not isinstance(piece.model, Linear) else label
        if key not in places:
            places[key] = len(models)
            models.append(write_model(piece, table))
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
    if field.kind(*KINDS, "joint") != "joint":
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

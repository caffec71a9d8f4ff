"""Giving a loaded fit its functions back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .._model.binding import Binding
from .._model.fingerprint import agree
from .._model.function import FunctionModel
from .._model.joint import Joint, JointVariables
from .._model.model import Model, as_model
from .._model.variables import Variables
from .._results.fit import Fit
from .binding import bind_joint
from .fit import assemble, own_notes


def _settled(given: Any, saved: Model, variables: Variables) -> Model:
    if callable(given) and not isinstance(given, Model):
        model: Model = FunctionModel(given, saved.variables, start=dict.fromkeys(saved.names))
    else:
        model = as_model(given)._read(variables.as_given(), variables.count)[0]
    if model.names != saved.names or isinstance(model, Joint):
        raise InputError(
            f"model is {model.description:.80}, with the parameters {', '.join(model.names)}, but the saved fit has "
            f"{saved.description:.80}, with {', '.join(saved.names)}."
        )
    return model


def _rebound(saved: Binding, given: Any) -> Binding:
    joint, variables = saved.model, saved.variables
    if not (isinstance(joint, Joint) and isinstance(variables, JointVariables)):
        return _settled(given, joint, variables)._bind(variables)
    labels = variables.labels.names
    if not isinstance(given, Mapping):
        given = {label: given for label, model in zip(labels, variables.models, strict=True) if not model.compiled}
    for label in given.keys() - set(labels):
        raise InputError(f"model has the label {label!r}, which the saved fit has not. {suggest(label, labels)}")
    models = [
        _settled(given[label], model, own) if label in given else model
        for label, model, own in zip(labels, variables.models, variables.own, strict=True)
    ]
    column = joint._labels if isinstance(joint._labels, str) else None
    return bind_joint(JointVariables(variables.labels, models, variables.own), joint.description, joint.local, column)


def with_functions(fit: Fit, given: Any) -> Fit:
    """The same fit with the `given` model in place of the saved one, if the two agree at the solution."""
    problem = fit._solved.problem
    binding = (
        _rebound(problem.binding, given).tied(problem.binding.ties).verified(fit.values).verified(fit.values, problem.y)
    )
    binding = binding._replace(local=problem.binding.local)
    now, then = binding.evaluate(fit.values)[0], problem.binding.evaluate(fit.values)[0]
    if not agree(now, then, problem.y):
        row = int(np.argmax(np.nan_to_num(abs(now - then), nan=np.inf)))
        raise InputError(
            f"model is not the one that was fitted: at point {problem.original_row(row)} it gives {now[row]:.12g}, "
            f"and the saved fit has {then[row]:.12g}."
        )
    known = {"x_corrections": fit.x_corrections, "_factors_of_version_1": fit.__dict__.get("_factors_of_version_1")}
    return assemble(fit._solved._replace(problem=problem._replace(binding=binding)), own_notes(fit), known)

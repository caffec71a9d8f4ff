"""From whatever a caller gives as a model to the class that serves it."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._errors import InputError, warn
from .._model.combination import Combination
from .._model.combining import combine
from .._model.convolved import Convolved
from .._model.formula import FormulaModel
from .._model.function import FunctionModel
from .._model.joint import Joint
from .._model.model import Model
from .._model.tree import Tree
from . import _text

__all__ = ["Convolved", "class_for", "combine", "prepare"]


def class_for(function_or_formula: object) -> type[Model]:
    if isinstance(function_or_formula, str):
        return Written if _text.calls_builtin(function_or_formula) else FormulaModel
    if callable(function_or_formula) and not isinstance(function_or_formula, Model):
        return FunctionModel
    raise InputError(f"model must be a function or a formula, not {function_or_formula!r:.60}.")


def prepare(given: object, start: object) -> Model:
    if isinstance(given, str):
        model, warning = _read(given)
        if warning:
            warn(warning)
        return model
    if callable(given):
        return FunctionModel(given, start=start)
    if isinstance(given, list | tuple):
        return Joint(range(len(given)), dict(enumerate(given)))
    raise InputError(f"model must be a function or a formula, not {given!r:.60}.")


class _Reading(NamedTuple):
    model: Model
    warning: str | None = None


@lru_cache(maxsize=128)
def _read(text: str) -> _Reading:
    if not _text.calls_builtin(text):
        model: Model = FormulaModel(text)
        # A parameter called constant is the model of that name.
        for name in (name for name in _text.bare_names(text) if name != "constant"):
            return _Reading(
                model,
                f"In the formula {text!r:.80}, {name} is a parameter: one number. For the built-in model, write "
                f"{name}(). To keep the parameter without this warning, put its name in backquotes.",
            )
        return _Reading(model)
    model, *others = _text.build(text, _text.Binder(builtin=lambda _: None, formula=FormulaModel))
    if others:
        raise InputError(f"{text!r:.80} is a family of models. Make it with lw.models, and pass it to lw.fit_each.")
    return _Reading(model)


class Written(Combination):
    """What `Model` makes of a text with built-in models in it."""

    def __init__(self, function_or_formula: str, *options: object, **named: object) -> None:
        if any(option is not None for option in (*options, *named.values())):
            raise InputError(
                "Built-in models name their own variables and parameters: drop variables, jacobian and names. To use "
                "a column of a table, write it as in gaussian(variable='t')."
            )
        model = _read(function_or_formula).model
        if isinstance(model, Combination):
            super().__init__(model._parts, model._tree, model.description)
        else:
            super().__init__([model], Tree("+", (0,)), model.description)

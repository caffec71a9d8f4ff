"""The terms of a sum of models, each with its own band."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from .._errors import InputError, MissingFunction
from .._model.combination import Combination, kind_of
from .._model.fingerprint import agree
from .._model.joint import Joint
from .._model.model import Model, as_model
from .._model.tree import Tree
from .._results.estimate import Estimate
from .propagation import predict

if TYPE_CHECKING:
    from .._results.fit import Fit


def _numbered(names: list[str]) -> list[str]:
    uses = Counter(names)
    return [f"{name}{names[: k + 1].count(name)}" if uses[name] > 1 else name for k, name in enumerate(names)]


def _part_names(model: Combination) -> list[str]:
    """The prefix of each part's parameters, or else its kind."""
    names = []
    for part, rename in zip(model._parts, model._renames, strict=True):
        added = next((whole.removesuffix(own) for own, whole in rename.items()), "")
        prefix = added + getattr(part, "_affixes", [""])[0]
        names.append(prefix.rstrip("_") or kind_of(part))
    return [name if part.names else part.description for name, part in zip(_numbered(names), model._parts, strict=True)]


def _term_name(branch: Tree | int, names: list[str]) -> str:
    if isinstance(branch, int):
        return names[branch]
    if branch.is_inverse:
        return _term_name(branch.branches[0], names)
    text = ""
    for each in branch.branches:
        sign = each.sign if isinstance(each, Tree) and each.is_inverse else branch.sign
        name = _term_name(each, names)
        text += f" {sign} {name}" if text else {"-": "-", "/": "1 / "}.get(sign, "") + name
    return f"({text})" if branch.sign == "+" else text


def _with_its_parts(fit: Fit) -> Model:
    """A saved fit keeps the whole curve. Built-in models and formulas can be made again from its description."""
    binding = fit._solved.problem.binding
    if not hasattr(binding.model, "_source"):
        return binding.model
    variables, description = binding.variables, binding.model.description
    if description.isidentifier() or description == "<lambda>":
        return binding.model
    try:
        model, own = as_model(description)._read(variables.as_given(), variables.count)
        if model.names == fit.names and own.columns.keys() == variables.columns.keys():
            now, then = model._bind(variables).evaluate(fit.values)[0], binding.evaluate(fit.values)[0]
            if agree(now, then, fit._solved.problem.y):
                return model
    except InputError:
        pass
    raise MissingFunction(
        f"The saved fit holds {description} only as a whole. For its components, pass the model again: "
        "lw.load(path, model=model)."
    )


def components(fit: Fit, x: Any) -> dict[str, Estimate]:
    if isinstance(fit.model, Joint):
        raise InputError("A Joint has a model for each label, and no terms. Use predict(x, labels=...).")
    model = _with_its_parts(fit)
    if not isinstance(model, Combination):
        return {kind_of(model): predict(fit, x, None)}
    for piece in fit._solved.problem.binding.pieces:
        if piece.fingerprint:
            piece.fingerprint.check(model.description)
    terms = model._tree.branches if model._tree.sign == "+" else (model._tree,)
    parts = _part_names(model)
    names = _numbered([_term_name(term, parts) for term in terms])
    return {name: predict(fit, x, None, model._only(term)) for name, term in zip(names, terms, strict=True)}

"""Expressions of built-in models, such as `gaussian() + polynomial(1)`. They are walked, and never executed."""

from __future__ import annotations

import ast
import inspect
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import InputError, suggest, warn
from .._expression.formula import FUNCTIONS, parse
from .._model.formula import number
from .._model.model import Model
from ._catalogue import BUILTIN, NEED_BRACKETS

_LONGEST_RANGE = 1000
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
#: That of a built-in model. A shorter word resembles one only by chance.
_SHORTEST_NAME = min(map(len, BUILTIN))
_BARE_NAMES = BUILTIN.keys() - NEED_BRACKETS


def calls_builtin(text: str) -> bool:
    """Whether the text calls a built-in model. A name that is nearly one's is refused."""
    called = [name for name in re.findall(r"([^\W\d]\w*)\s*\(", text) if name not in FUNCTIONS]
    for name in called:
        if name not in (*BUILTIN, "range") and len(name) >= _SHORTEST_NAME:
            hint = suggest(name, [*BUILTIN, *FUNCTIONS])
            if any(repr(model) in hint for model in BUILTIN) and hint.startswith("Did"):
                raise InputError(f"There is no built-in model {name!r}. {hint}")
    return any(name in BUILTIN for name in called) or bool(re.search(r"\.\s*convolve\s*\(", text))


def is_builtin(text: str) -> bool:
    """Whether the text calls a built-in model, or is nothing but their names."""
    return calls_builtin(text) or all(word.strip() in _BARE_NAMES for word in re.split(r"[+*]", text))


def with_brackets(text: str) -> str:
    """A whole model that is nothing but the names of built-in models calls every one of them."""
    is_only_names = all(word.strip() in BUILTIN for word in re.split(r"[-+*/]", text))
    return re.sub(r"\w+", r"\g<0>()", text) if is_only_names else text


def bare_names(text: str) -> list[str]:
    """The names of built-in models that stand alone as terms of a sum, or as all the factors of one."""
    terms = [[factor.strip() for factor in term.split("*")] for term in text.split("+")]
    return [name for factors in terms if all(name in _BARE_NAMES for name in factors) for name in factors]


def _no_response(word: str) -> Any:
    raise InputError(f"In a text, a response is a list of numbers. For the array {word}, write model.convolve({word}).")


class Binder(NamedTuple):
    """Finds the columns of each part: `builtin` is shown a built-in model, and `formula` makes a formula's model."""

    builtin: Callable[[Model], object]
    formula: Callable[[str], Model]
    #: The numbers of a response that is given by a word.
    response: Callable[[str], Any] = _no_response


def build(text: str, binder: Binder) -> list[Model]:
    """One model, or the several of a family."""
    source = " ".join(text.replace("^", "**").replace("−", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
        result = _model(tree, source, binder)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"The model {text!r:.80} is not a complete expression. Check its brackets and commas."
        ) from None
    return result if isinstance(result, list) else [result]


def _model(node: ast.expr, source: str, binder: Binder) -> Any:
    """A part that has no built-in model in it is a formula."""
    text = ast.get_source_segment(source, node) or ""
    match node:
        case ast.Name(id=name) if name in _BARE_NAMES:
            return _call(name, [], [], source, binder)
        case ast.Name(id=name) if name in NEED_BRACKETS:
            model = binder.formula(name)
            if model.names:
                warn(
                    f"In {source!r:.80}, {name} is a parameter: one number. For the built-in model, write {name}(). "
                    "To keep the parameter without this warning, rename it."
                )
            return model
        case ast.Call(func=ast.Name(id=name)) if name in BUILTIN:
            return _call(name, node.args, node.keywords, source, binder)
        case ast.Call(func=ast.Attribute(value=inner, attr="convolve")):
            return _convolved(_model(inner, source, binder), node, source, binder)
        case _ if not is_builtin(text):
            return binder.formula(text) if parse(text).names else number(text)
        case ast.UnaryOp(op=ast.USub()):
            return -_one(_model(node.operand, source, binder))
        case ast.BinOp(op=sign) if type(sign) in _OPERATORS:
            left, right = (_one(_model(each, source, binder)) for each in (node.left, node.right))
            return _OPERATORS[type(sign)](left, right)
    raise InputError(f"Built-in models combine only with +, -, * and /, unlike in {text!r:.80}.")


def _one(made: Any) -> Any:
    if isinstance(made, list):
        raise InputError("A family of models cannot be part of a sum or a product.")
    return made


def _call(name: str, ordered: list[ast.expr], named: list[ast.keyword], source: str, binder: Binder) -> Any:
    function = BUILTIN[name]
    arguments = [_literal(each, source) for each in ordered]
    keywords = {str(each.arg): _literal(each.value, source) for each in named}
    try:
        made = function(*arguments, **keywords)
    except TypeError as error:
        takes = ", ".join(inspect.signature(function).parameters)
        raise InputError(f"{str(error).rstrip('.')}. The arguments of {name} are: {takes or 'none'}.") from None
    for model in made if isinstance(made, list) else [made]:
        binder.builtin(model)
    return made


def _convolved(inner: Any, call: ast.Call, source: str, binder: Binder) -> Any:
    if isinstance(inner, list):
        return [_convolved(each, call, source, binder) for each in inner]
    if not isinstance(inner, Model):
        raise InputError(f"The number {inner:g} cannot be convolved.")
    arguments = [_literal(each, source) for each in call.args]
    keywords = {str(each.arg): _literal(each.value, source) for each in call.keywords}
    try:
        given = inspect.signature(inner.convolve).bind(*arguments, **keywords).arguments
    except TypeError:
        raise InputError("The arguments of convolve are: response, align, normalise.") from None
    if isinstance(given["response"], str):
        given["response"] = binder.response(given["response"])
    return inner.convolve(**given)


def _literal(node: ast.expr, source: str) -> Any:
    """A number, a word with or without quotes, a list of these, or a range."""
    match node:
        case ast.Constant(value=value):
            return value
        case ast.Name(id=word) if word != "pi":
            return word
        case ast.List(elts=entries) | ast.Tuple(elts=entries):
            return [_literal(each, source) for each in entries]
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(value))):
            return -value
        case ast.Call(func=ast.Name(id="range"), args=ends, keywords=[]):
            limits = [_literal(each, source) for each in ends]
            if not 0 < len(limits) < 3 or not all(type(each) is int and 0 <= each <= _LONGEST_RANGE for each in limits):
                raise InputError(f"range takes one or two whole numbers, from 0 to {_LONGEST_RANGE}.")
            return list(range(*limits))
    return number(ast.get_source_segment(source, node) or "")

"""What the arithmetic operators make of models."""

from __future__ import annotations

import numbers
from itertools import accumulate
from typing import Any

from .._arrays import number
from .._errors import InputError
from .combination import Combination
from .formula import FormulaModel
from .joint import Joint
from .linear import Linear
from .model import Model, as_model
from .tree import Tree, inverse
from .with_design import WithDesign

#: A difference is a sum with negative terms, and a quotient a product with reciprocal factors.
_GATHERED_BY = {"+": "+", "-": "+", "*": "*", "/": "*"}
#: Those that bind more loosely than a product.
_LOOSE_SIGNS = "+-<>=&|%"


def _operand(given: Any) -> Model:
    if isinstance(given, numbers.Real):
        return FormulaModel(repr(number("A number in a combination", given)).removesuffix(".0"), ())
    if isinstance(given, Joint):
        raise InputError(
            "A Joint cannot be added or multiplied, since it is bound to its rows. Combine the models inside it."
        )
    if not (isinstance(given, str) or callable(given)):
        raise InputError(f"A model combines with a model, a formula, a function or a number, not {given!r:.60}.")
    return as_model(given)


def _bracketed(text: str, signs: str) -> str:
    """In brackets, if it has one of these signs outside its own."""
    depths = accumulate((letter == "(") - (letter == ")") for letter in text)
    is_loose = any(letter in signs and not depth for letter, depth in zip(text, depths, strict=True))
    return f"({text})" if is_loose and text != "<lambda>" else text


def _branches(model: Model, sign: str, parts: list[Model]) -> list[Tree | int]:
    """Its terms or its factors. Its parts are added to `parts`."""
    first = len(parts)
    if not isinstance(model, Combination):
        parts.append(model)
        return [first]
    parts += model._parts
    tree = model._tree.shifted(first)
    is_open = tree.sign == sign or (len(tree.branches) == 1 and not tree.is_inverse)
    return list(tree.branches) if is_open else [tree]


def combine(sign: str, left: Any, right: Any) -> Model:
    """The sum, difference, product or quotient of two models, formulas, functions or numbers."""
    # Python's sum() starts from 0, and a negative is what is left of it.
    is_from_zero = sign in "+-" and type(left) is int and left == 0
    if is_from_zero and sign == "+":
        return _operand(right)
    gathered = _GATHERED_BY[sign]
    parts: list[Model] = []
    first, second = None if is_from_zero else _operand(left), _operand(right)
    branches = [] if first is None else _branches(first, gathered, parts)
    branches += [each if sign == gathered else inverse(sign, each) for each in _branches(second, gathered, parts)]
    description = _bracketed(second.description, "" if sign == "+" else _LOOSE_SIGNS + "*/" * (sign == "/"))
    if first is None:
        description = f"-{description}"
    else:
        description = f"{_bracketed(first.description, _LOOSE_SIGNS * (gathered == '*'))} {sign} {description}"
    kind = WithDesign if any(isinstance(part, Linear) for part in parts) else Combination
    return kind(parts, Tree(gathered, tuple(branches)), description)

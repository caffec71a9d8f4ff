"""Formulas. They are parsed, checked against a whitelist and recorded as a graph, and never executed."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from .._errors import InputError, suggest
from .graph import Graph
from .symbols import OPERATIONS, Symbol, Tape, Untraceable, call

MAX_LENGTH = 100_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^%<>&|(),\[\]])|(?P<other>\S)"
)
_BINARY = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.Mod: "remainder", ast.BitAnd: "logical_and", ast.BitOr: "logical_or", ast.Lt: "less", ast.LtE: "less_equal",
    ast.Gt: "greater", ast.GtE: "greater_equal", ast.Eq: "equal", ast.NotEq: "not_equal",
}  # fmt: skip
_ALIASES = {
    "ln": "log", "abs": "absolute", "pow": "power", "min": "minimum", "max": "maximum", "mod": "remainder",
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2",
    "asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh",
}  # fmt: skip
_COMPOSED = {
    "arctan": 1, "square": 1, "exp2": 1, "sinc": 1, "ceil": 1, "radians": 1, "degrees": 1, "expit": 1,
    "heaviside": 2, "logaddexp": 2, "polyval": 2, "clip": 3,
}  # fmt: skip
_ARITY = OPERATIONS | _COMPOSED
FUNCTIONS = tuple(sorted(_ARITY | _ALIASES))


class Formula(NamedTuple):
    """A formula that has been parsed. `names` are its variables and parameters, by first appearance."""

    text: str
    names: tuple[str, ...]
    tree: ast.expr
    #: What each placeholder in the tree stands for.
    words: tuple[str, ...]

    def graph(self, parameters: Sequence[str], variables: Mapping[str, Any]) -> Graph:
        """`variables` maps a name to its column's key. Every other name must be among the `parameters`."""
        tape = Tape()
        symbols = dict(zip(parameters, tape.parameters(len(parameters)), strict=True))
        symbols |= {name: tape.column(key) for name, key in variables.items()}
        return tape.graph(self.record(tape, symbols), len(parameters))

    def record(self, tape: Tape, symbols: Mapping[str, Any]) -> Symbol:
        """The formula's value, given a symbol for each name."""
        # A long sum is a deep tree, so the walk keeps its own stack.
        order, results = [self.tree], dict[ast.expr, Any]()
        for node in order:
            order.extend(_children(node))
        try:
            for node in reversed(order):
                results[node] = self._value(node, [results[child] for child in _children(node)], tape, symbols)
        except Untraceable as error:
            raise _refusal(self.text, str(error)) from None
        return tape.lift(results[self.tree])

    def _value(self, node: ast.expr, operands: list[Any], tape: Tape, symbols: Mapping[str, Any]) -> Any:
        match node:
            case ast.Name(id=placeholder):
                word = self.words[int(placeholder[1:])]
                if word in self.names:
                    return symbols[word]
                return {"pi": math.pi, "π": math.pi, "e": math.e}.get(word) or float(word.removeprefix("`"))
            case ast.UnaryOp(op=ast.USub()):
                return call(tape, "negative", *operands)
            case ast.BinOp(op=operator) | ast.Compare(ops=[operator]):
                return call(tape, _BINARY[type(operator)], *operands)
            case ast.Call(func=ast.Name(id=placeholder)):
                word = self.words[int(placeholder[1:])]
                return call(tape, _ALIASES.get(word, word), *operands)
            case ast.List():
                return operands
        return operands[0]


def _children(node: ast.expr) -> list[ast.expr]:
    return (
        node.args
        if isinstance(node, ast.Call)
        else [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
    )


def _refusal(text: str, reason: str) -> InputError:
    return InputError(f"The formula {text if len(text) <= 80 else text[:77] + '...'!r} cannot be used: {reason}")


def _disguise(text: str) -> tuple[str, list[str]]:
    """Replace each name and number by a placeholder, so that Python's keywords and literals play no part."""
    pieces, words = [], list[str]()
    for token in _TOKEN.finditer(re.sub(r"\b(?:np|numpy|math)\.(?=[a-z])", "", text.replace("−", "-"))):
        kind, word = token.lastgroup, token[token.lastgroup or 0]
        if kind == "other":
            hint = " Give the right-hand side only." if word == "=" else ""
            raise _refusal(text, f"{word!r} is not allowed in a formula.{hint}")
        if kind == "sign":
            pieces.append("**" if word == "^" else word)
        else:
            pieces.append(f"_{len(words)}")
            words.append("`" + word if kind == "number" else word)
    if max(accumulate((piece in "([") - (piece in ")]") for piece in pieces), default=0) > MAX_NESTING:
        raise _refusal(text, f"its brackets nest more than {MAX_NESTING} deep.")
    return " ".join(pieces), words


def _check_call(text: str, word: str, node: ast.Call) -> None:
    name = _ALIASES.get(word, word)
    if name not in _ARITY:
        shown = word.removeprefix("`")
        raise _refusal(
            text, f"{shown!r} is not a known function, and a product needs its *. {suggest(shown, FUNCTIONS)}"
        )
    if len(node.args) != _ARITY[name] or node.keywords:
        raise _refusal(text, f"{word} takes {_ARITY[name]} argument{'s' * (_ARITY[name] > 1)}.")
    if name == "polyval" and not (isinstance(node.args[0], ast.List) and node.args[0].elts):
        raise _refusal(text, "polyval takes a list of coefficients first, as in polyval([a, b, c], x).")


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Check a formula, and find its names."""
    if len(text) > MAX_LENGTH:
        raise _refusal(text, f"it is longer than {MAX_LENGTH} characters.")
    disguised, words = _disguise(text)
    try:
        tree = ast.parse(disguised, mode="eval").body
    except SyntaxError:
        raise _refusal(
            text, "it is not a complete expression. Check its brackets, and write each product with *."
        ) from None
    except (RecursionError, MemoryError):
        raise _refusal(text, "too many operations are chained. Group its terms in brackets.") from None
    order, lists, bases, places = [tree], set[ast.expr](), set[ast.expr](), []
    for node in order:
        match node:
            case ast.Call(func=ast.Name(id=placeholder)):
                _check_call(text, words[int(placeholder[1:])], node)
                lists.update(node.args[:1] if words[int(placeholder[1:])] == "polyval" else ())
            case ast.BinOp(left=base, op=ast.Pow()):
                bases.add(base)
            case ast.Name(id=placeholder):
                places.append((int(placeholder[1:]), node in bases))
            case ast.BinOp(op=operator) | ast.Compare(ops=[operator]) if type(operator) in _BINARY:
                pass
            case ast.Compare():
                raise _refusal(text, "write a < x < b as (a < x) & (x < b).")
            case _ if not isinstance(node, ast.UnaryOp) and node not in lists:
                raise _refusal(text, "only numbers, names, arithmetic, comparisons and known functions are allowed.")
        order.extend(_children(node))
    # e is Euler's number where it is only ever raised to a power, and otherwise one more name.
    names = {words[place]: None for place, is_base in sorted(places) if not (is_base and words[place] == "e")}
    return Formula(
        text, tuple(name for name in names if name[0] != "`" and name not in ("pi", "π")), tree, tuple(words)
    )

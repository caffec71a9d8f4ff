"""Formulas. They are parsed, checked against a whitelist and recorded as a graph, and never executed."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Container, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from .._errors import InputError, suggest
from .graph import Graph
from .symbols import OPERATIONS, ComplexSymbol, Symbol, Tape, Untraceable

MAX_LENGTH = 100_000
MAX_NESTING = 100

# Python counts ² and ½ as letters, which would make x² the name of a parameter.
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NOT_LETTERS = _SUPERSCRIPTS + "¼-¾⅐-⅟"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-−+]?[0-9]+)?(?:[jJ]\b)?)|`(?P<quoted>[^`]+)`"
    rf"|(?:(?:np|numpy|math)\.)?(?P<name>[^\W\d{_NOT_LETTERS}][^\W{_NOT_LETTERS}]*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-−+*/^%<>&|(),\[\]])|(?P<other>\S)"
)
_SIGNS = {"^": "**", "−": "-"}
_HINTS = {
    "=": "Give the right-hand side only.",
    **dict.fromkeys(_SUPERSCRIPTS, "Write a power with ^, and put an unusual name in backquotes."),
    **dict.fromkeys("×·", "Write a product with *."),
}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_BINARY = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.Mod: "remainder", ast.BitAnd: "logical_and", ast.BitOr: "logical_or", ast.Lt: "less", ast.LtE: "less_equal",
    ast.Gt: "greater", ast.GtE: "greater_equal", ast.Eq: "equal", ast.NotEq: "not_equal",
}  # fmt: skip
_ALIASES = {
    "ln": "log", "abs": "absolute", "pow": "power", "min": "minimum", "max": "maximum", "mod": "remainder",
    "conj": "conjugate",
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2",
    "asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh",
}  # fmt: skip
_COMPOSED = {
    "arctan": 1, "square": 1, "exp2": 1, "sinc": 1, "ceil": 1, "radians": 1, "degrees": 1, "expit": 1,
    "heaviside": 2, "logaddexp": 2, "polyval": 2, "clip": 3, "lambertw": 1,
    "real": 1, "imag": 1, "conjugate": 1, "angle": 1, "wofz": 1,
}  # fmt: skip
#: The core's operations that only serve to write others.
_PARTS = ("lookup", "wofz_real", "wofz_imag", "lambertw_real", "lambertw_imag")
_ARITY = {name: arity for name, arity in OPERATIONS.items() if name not in _PARTS} | _COMPOSED
FUNCTIONS = tuple(sorted(_ARITY | _ALIASES))


class _Word(NamedTuple):
    """A "number", a "name", or a "quoted" name, which is never taken for a constant."""

    kind: str
    text: str


class Formula(NamedTuple):
    """A formula that has been parsed. `names` are its variables and parameters, by first appearance."""

    text: str
    names: tuple[str, ...]
    #: The words that it takes for constants, unless it is given a variable or a parameter of that name.
    constants: tuple[str, ...]
    tree: ast.expr
    #: What each placeholder in the tree stands for.
    words: tuple[_Word, ...]

    def check_constants(self, columns: Container[Any]) -> None:
        """Refuse a constant that has the name of one of a table's `columns`."""
        for word in (word for word in self.constants if word in columns):
            raise InputError(
                f"In this formula {word} could be the constant or the column. Write `{word}`, in backquotes, for the "
                f"column, or {'exp(...)' if word == 'e' else 'radians(180)'} for the constant."
            )

    def graph(self, parameters: Sequence[str], variables: Mapping[str, Any], *, allows_complex: bool = False) -> Graph:
        """`variables` maps a name to its column's key. Every other name must be among the `parameters`."""
        tape = Tape()
        tape.allows_complex = allows_complex
        symbols = dict(zip(parameters, tape.parameters(len(parameters)), strict=True))
        symbols |= {name: tape.column(key) for name, key in variables.items()}
        return tape.graph(self.record(tape, symbols), len(parameters))

    def record(self, tape: Tape, symbols: Mapping[str, Any]) -> Symbol:
        """The formula's value, given a symbol for each name."""
        # A long sum is a deep tree, so the walk keeps its own stack.
        order = [self.tree]
        results: dict[ast.expr, Any] = {}
        for node in order:
            order.extend(_children(node))
        try:
            for node in reversed(order):
                results[node] = self._value(node, [results[child] for child in _children(node)], tape, symbols)
        except Untraceable as error:
            raise _refusal(self.text, f"{error}.") from None
        result = tape.lift(results[self.tree])
        if isinstance(result, ComplexSymbol) and not tape.allows_complex:
            raise _refusal(self.text, "its value is complex. Take real(), imag(), abs() or angle() of it.")
        return result

    def _value(self, node: ast.expr, operands: list[Any], tape: Tape, symbols: Mapping[str, Any]) -> Any:
        match node:
            case ast.Name(id=placeholder):
                kind, word = self.words[int(placeholder[1:])]
                if kind == "number":
                    return complex(word) if word[-1] in "jJ" else float(word)
                return symbols[word] if word in symbols or word in self.names else _CONSTANTS[word]
            case ast.UnaryOp(op=ast.USub()):
                return tape.call("negative", *operands)
            case ast.BinOp(op=operator) | ast.Compare(ops=[operator]):
                return tape.call(_BINARY[type(operator)], *operands)
            case ast.Call(func=ast.Name(id=placeholder)):
                word = self.words[int(placeholder[1:])].text
                return tape.call(_ALIASES.get(word, word), *operands)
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


def _disguise(text: str) -> tuple[str, list[_Word]]:
    """Replace each name and number by a placeholder, so that Python's keywords and literals play no part."""
    pieces = []
    words: list[_Word] = []
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or "other"
        word = token[kind]
        if kind == "other":
            raise _refusal(text, f"{word!r} is not allowed in a formula. {_HINTS.get(word, '')}".strip())
        if kind == "sign":
            pieces.append(_SIGNS.get(word, word))
        else:
            pieces.append(f"_{len(words)}")
            if word == "e" and token[0].endswith(".e"):
                kind, word = "number", repr(math.e)
            words.append(_Word(kind, word.replace("−", "-") if kind == "number" else word))
    if max(accumulate((piece in "([") - (piece in ")]") for piece in pieces), default=0) > MAX_NESTING:
        raise _refusal(text, f"its brackets nest more than {MAX_NESTING} deep.")
    return " ".join(pieces), words


def _check_call(text: str, word: str, node: ast.Call) -> None:
    name = _ALIASES.get(word, word)
    if name not in _ARITY:
        hint = suggest(word[:40], FUNCTIONS)
        raise _refusal(text, f"{word[:40]!r} is not a known function, and a product needs its *. {hint}")
    if len(node.args) != _ARITY[name] or node.keywords:
        raise _refusal(text, f"{word} takes {_ARITY[name]} argument{'s' * (_ARITY[name] > 1)}.")
    if name == "polyval" and not (isinstance(node.args[0], ast.List) and node.args[0].elts):
        raise _refusal(text, "polyval takes a list of coefficients first, as in polyval([a, b, c], x).")


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or (isinstance(node, ast.BinOp) and type(node.op) in (ast.BitAnd, ast.BitOr))


def _check(text: str, tree: ast.expr, words: list[_Word]) -> list[ast.expr]:
    """Refuse whatever is not on the whitelist. Returns all the nodes, each before its operands."""
    order = [tree]
    lists: set[ast.expr] = set()
    for node in order:
        match node:
            case ast.Call(func=ast.Name(id=placeholder)):
                _check_call(text, name := words[int(placeholder[1:])].text, node)
                lists.update(node.args[:1] if name == "polyval" else ())
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr(), right=right):
                # They bind more tightly than a comparison, so x > 1 & (x < 2) would mean x > (1 & (x < 2)).
                if not (_is_condition(left) and _is_condition(right)):
                    raise _refusal(text, "& and | join comparisons in brackets, as in (a < x) & (x < b).")
            case ast.BinOp(left=ast.Name(id=base), op=ast.Pow()) if words[int(base[1:])] == ("name", "exp"):
                raise _refusal(text, "write exp(x) or e^x, not exp^x.")
            case ast.BinOp(op=operator) | ast.Compare(ops=[operator]) if type(operator) in _BINARY:
                pass
            case ast.Compare():
                raise _refusal(text, "write a < x < b as (a < x) & (x < b).")
            case _ if not isinstance(node, ast.Name | ast.UnaryOp) and node not in lists:
                raise _refusal(text, "only numbers, names, arithmetic, comparisons and known functions are allowed.")
        order.extend(_children(node))
    return order


def _names(order: list[ast.expr], words: list[_Word]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names and the constants. e is Euler's number in e^(-k*x), but one more name in e*x or in 1 - e^2."""
    places = {node: int(node.id[1:]) for node in order if isinstance(node, ast.Name)}
    named: set[ast.expr] = {node for node, place in places.items() if words[place].kind != "number"}
    for node in reversed(order if ("name", "e") in words else []):
        if not named.isdisjoint(_children(node)):
            named.add(node)
    powers = {node.left: node.right for node in order if isinstance(node, ast.BinOp) and type(node.op) is ast.Pow}
    uses = [node for node, place in places.items() if words[place].text == "e"]
    is_euler = all(node in powers for node in uses) and any(powers[node] in named for node in uses)
    used = [words[place] for place in sorted(places.values()) if words[place].kind != "number"]
    constants = {text for _, text in used if text in _CONSTANTS and (text != "e" or is_euler)}
    constants -= {text for kind, text in used if kind == "quoted"}
    return tuple(dict.fromkeys(text for _, text in used if text not in constants)), tuple(sorted(constants))


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Check a formula, and find its names."""
    if len(text) > MAX_LENGTH:
        raise _refusal(text, f"it is longer than {MAX_LENGTH:,} characters.")
    disguised, words = _disguise(text)
    try:
        tree = ast.parse(disguised, mode="eval").body
    except SyntaxError:
        raise _refusal(
            text, "it is not a complete expression. Check its brackets, and write each product with *."
        ) from None
    except (RecursionError, MemoryError):
        raise _refusal(text, "too many operations are chained. Group its terms in brackets.") from None
    return Formula(text, *_names(_check(text, tree, words), words), tree, tuple(words))

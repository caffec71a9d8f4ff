"""Stand-ins for arrays that record what numpy is asked to do with them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .. import _core
from .graph import Graph

OPERATIONS = dict(_core.Expression.operations())
_MAX_NODES = _core.MAX_NODES


class Untraceable(TypeError):
    """The function did something that a graph cannot hold. The message says what."""


class Tape:
    """The nodes recorded so far. With a `count`, arrays of that length are taken in as data columns."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count
        self.nodes: list[tuple[Any, ...]] = []
        self.columns: list[Any] = []
        #: Kept even if the function catches the exception, since it then took a path that real numbers would not.
        self.refusal: str | None = None
        self.allows_lists = False

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason
        raise Untraceable(reason)

    def record(self, node: tuple[Any, ...], varies: bool) -> Symbol:
        place = len(self.nodes)
        if place >= _MAX_NODES:
            self.refuse(f"it has more than {_MAX_NODES} operations")
        self.nodes.append(node)
        return Symbol(self, place, varies)

    def parameters(self, count: int) -> list[Symbol]:
        first = len(self.nodes)
        self.nodes += [("parameter", index) for index in range(count)]
        return [Symbol(self, place, False) for place in range(first, first + count)]

    def column(self, key: Any) -> Symbol:
        self.columns.append(key)
        return self.record(("column", len(self.columns) - 1), True)

    def lift(self, value: Any) -> Symbol:
        """A symbol for whatever meets one in an operation."""
        if type(value) is Symbol:
            return value if value.tape is self else self.refuse("it keeps values from an earlier call")
        if isinstance(value, (float, int)):
            return self.record(("constant", float(value)), False)
        array = np.asarray(value)
        if array.size == 1 and array.ndim <= 1 and array.dtype.kind in "biufO":
            entry = array.item()
            if isinstance(entry, Symbol | float | int):
                return self.lift(entry)
        if array.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray):
            self.refuse(f"it computes with values of type {array.dtype}")
        if array.shape != (self.count,):
            self.refuse(f"it combines a parameter with an array of shape {array.shape}")
        return self.column(np.array(array, dtype=np.float64))

    def apply(self, operation: str, *operands: Any) -> Symbol:
        node: tuple[Any, ...] = (operation,)
        varies = False
        for operand in operands:
            if type(operand) is not Symbol or operand.tape is not self:
                operand = self.lift(operand)
            node += (operand.node,)
            varies = varies or operand.varies
        return self.record(node, varies)

    def graph(self, result: Any, parameters: int) -> Graph:
        root = self.lift(result).node
        if self.refusal:
            raise Untraceable(self.refusal)
        return Graph(tuple(self.nodes[: root + 1]), parameters, tuple(self.columns))


def _forward(operation: str) -> Callable[[Symbol, Any], Symbol]:
    return lambda self, other: self.tape.apply(operation, self, other)


def _backward(operation: str) -> Callable[[Symbol, Any], Symbol]:
    return lambda self, other: self.tape.apply(operation, other, self)


def _in_place(operation: str) -> Callable[[Symbol, Any], Symbol]:
    def update(self: Symbol, other: Any) -> Symbol:
        result = self.tape.apply(operation, self, other)
        if not self.varies:
            return result
        # As with an array, every name for this value sees the change.
        self.node = result.node
        return self

    return update


def _composed(name: str, swap: bool = False) -> Callable[..., Symbol]:
    return lambda self, *other: call(self.tape, name, *((*other, self) if swap else (self, *other)))


def _refused(reason: str) -> Callable[..., NoReturn]:
    def refuse(self: Symbol, *_: Any, **__: Any) -> NoReturn:
        self.tape.refuse(reason)

    return refuse


class Symbol:
    """A parameter, a variable, or a value computed from them. `varies` says whether it stands for an array."""

    __slots__ = ("node", "tape", "varies")
    __pandas_priority__ = 10_000

    def __init__(self, tape: Tape, node: int, varies: bool) -> None:
        self.tape, self.node, self.varies = tape, node, varies

    __add__, __radd__, __iadd__ = _forward("add"), _backward("add"), _in_place("add")
    __sub__, __rsub__, __isub__ = _forward("subtract"), _backward("subtract"), _in_place("subtract")
    __mul__, __rmul__, __imul__ = _forward("multiply"), _backward("multiply"), _in_place("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _forward("divide"), _backward("divide"), _in_place("divide")
    __pow__, __rpow__, __ipow__ = _forward("power"), _backward("power"), _in_place("power")
    __mod__, __rmod__ = _forward("remainder"), _backward("remainder")
    __floordiv__, __rfloordiv__ = _composed("floor_divide"), _composed("floor_divide", swap=True)
    __lt__, __le__ = _forward("less"), _forward("less_equal")
    __gt__, __ge__ = _backward("less"), _backward("less_equal")
    __eq__, __ne__ = _forward("equal"), _composed("not_equal")  # type: ignore[assignment]
    __and__ = __rand__ = _composed("logical_and")
    __or__ = __ror__ = _composed("logical_or")
    __neg__, __pos__, __abs__ = _composed("negative"), _composed("positive"), _composed("absolute")
    __invert__ = _composed("logical_not")
    ravel, flatten = _composed("ravel"), _composed("positive")
    clip, copy = _composed("clip"), _composed("positive")

    __bool__ = _refused("it branches on a value (np.where would compile)")
    __float__ = __int__ = __index__ = __complex__ = __round__ = __hash__ = _refused(
        "it needs a plain number, as the math module does (numpy's functions would compile)"
    )
    __iter__ = _refused("it loops over a value that depends on a parameter")

    def __getattr__(self, name: str) -> NoReturn:
        if self.varies and not name.startswith("_"):
            self.tape.refusal = self.tape.refusal or f"it uses .{name} of a value that depends on a parameter"
        raise AttributeError(name)

    def astype(self, dtype: Any, **_: Any) -> Symbol:
        return (
            call(self.tape, "positive", self) if np.dtype(dtype) == np.float64 else self.tape.refuse("it changes type")
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray[Any, Any]:
        # An array of symbols is right for a list of parameters, or of terms to be summed.
        if dtype not in (None, object) or (self.varies and not self.tape.allows_lists):
            self.tape.refuse("it converts a value that depends on a parameter to an array")
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Symbol:
        # `array += symbol` arrives with out=array. Python then rebinds the name to what is returned here.
        if method != "__call__" or (options and (list(options) != ["out"] or options["out"][0] is not inputs[0])):
            self.tape.refuse(f"it calls {ufunc.__name__} with options, or reduces with it")
        result = call(self.tape, ufunc.__name__, *inputs)
        if options and type(inputs[0]) is Symbol:
            inputs[0].node = result.node
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: dict[str, Any]) -> Symbol:
        name = function.__name__
        if name == "clip" and len(args) < 3:
            limits = [kwargs.get(f"a_{end}", kwargs.get(end)) for end in ("min", "max")]
            args = (*args, *limits[len(args) - 1 :])
            kwargs = {key: value for key, value in kwargs.items() if key.removeprefix("a_") not in ("min", "max")}
        if kwargs.keys() - {"dtype"} or np.dtype(kwargs.get("dtype")) != np.float64:
            self.tape.refuse(f"it calls {name} with options")
        return call(self.tape, name, *args)


def _polyval(tape: Tape, coefficients: Any, x: Any) -> Any:
    terms = list(coefficients)
    total = tape.lift(terms[0])
    for term in terms[1:]:
        total = total * x + term
    return total


def _clip(tape: Tape, x: Any, low: Any = None, high: Any = None) -> Any:
    x = x if low is None else tape.apply("maximum", x, low)
    return x if high is None else tape.apply("minimum", x, high)


def _filled(tape: Tape, like: Any, value: Any) -> Symbol:
    return Symbol(tape, tape.lift(value).node, tape.lift(like).varies)


def _logaddexp(tape: Tape, a: Any, b: Any) -> Any:
    ordered = tape.apply("less_equal", b, a)
    high, low = tape.apply("where", ordered, a, b), tape.apply("where", ordered, b, a)
    return high + tape.apply("log1p", tape.apply("exp", low - high))


def _sinc(tape: Tape, x: Any) -> Any:
    angle = math.pi * tape.apply("where", tape.lift(x) == 0, 1e-20, x)
    return tape.apply("sin", angle) / angle


#: Functions that are written in terms of the core's operations, under the names of numpy and scipy.special.
COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda t, x: _filled(t, x, x),
    "square": lambda t, x: t.lift(x) * x,
    "reciprocal": lambda t, x: 1 / t.lift(x),
    "fabs": lambda t, x: t.apply("absolute", x),
    "float_power": lambda t, x, y: t.apply("power", x, y),
    "exp2": lambda t, x: t.apply("power", 2, x),
    "exp10": lambda t, x: t.apply("power", 10, x),
    "arctan": lambda t, x: t.apply("arctan2", x, 1),
    "deg2rad": lambda t, x: t.lift(x) * (math.pi / 180),
    "radians": lambda t, x: t.lift(x) * (math.pi / 180),
    "rad2deg": lambda t, x: t.lift(x) * (180 / math.pi),
    "degrees": lambda t, x: t.lift(x) * (180 / math.pi),
    "sinc": _sinc,
    "ceil": lambda t, x: -t.apply("floor", -t.lift(x)),
    "floor_divide": lambda t, x, y: t.apply("floor", (x - t.lift(x) % y) / y + 0.5),
    "greater": lambda t, x, y: t.apply("less", y, x),
    "greater_equal": lambda t, x, y: t.apply("less_equal", y, x),
    "not_equal": lambda t, x, y: 1 - t.apply("equal", x, y),
    "logical_not": lambda t, x: t.apply("equal", x, 0),
    "logical_and": lambda t, x, y: t.apply("where", x, t.lift(y) != 0, 0),
    "logical_or": lambda t, x, y: t.apply("where", x, 1, t.lift(y) != 0),
    "bitwise_and": lambda t, x, y: call(t, "logical_and", x, y),
    "bitwise_or": lambda t, x, y: call(t, "logical_or", x, y),
    "heaviside": lambda t, x, at_zero: t.apply("where", x, (t.apply("sign", x) + 1) / 2, at_zero),
    "logaddexp": _logaddexp,
    "expit": lambda t, x: 1 / (1 + t.apply("exp", -t.lift(x))),
    "ndtr": lambda t, x: t.apply("erfc", t.lift(x) * -math.sqrt(0.5)) / 2,
    "clip": _clip,
    "polyval": _polyval,
    "zeros_like": lambda t, x: _filled(t, x, 0),
    "ones_like": lambda t, x: _filled(t, x, 1),
    "full_like": _filled,
    "ravel": lambda t, x: x,
}


def call(tape: Tape, name: str, *operands: Any) -> Symbol:
    """Record a function by its numpy name."""
    if OPERATIONS.get(name) == len(operands):
        return tape.apply(name, *operands)
    if name not in COMPOSED:
        tape.refuse(f"it calls {name}")
    return tape.lift(COMPOSED[name](tape, *operands))

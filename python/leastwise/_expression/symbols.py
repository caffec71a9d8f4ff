"""Stand-ins for arrays that record what numpy is asked to do with them.

Whatever a stand-in cannot do exactly as an array would, it refuses, and the function is then called back.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .. import _core
from . import arrays
from .complex import ALWAYS_COMPLEX, COMPLEX, Pair
from .composed import COMPOSED
from .dispatch import DIRECT, is_known, kind_of, meaning, positional
from .graph import Graph, Selector
from .maps import LinearMap, extend_lengths, needed
from .table import Table

OPERATIONS = dict(_core.Expression.operations())
_MAX_NODES = _core.MAX_NODES
#: Beyond both of these, the arrays that a trace keeps would cost far more memory than calling the function does.
_MAX_ARRAYS, _MAX_ENTRIES = 64, 50_000_000
#: More maps than this come from a loop over the points, which would make a stage of each.
_MAX_MAPS = 256


class Untraceable(TypeError):
    """The function did something that a graph cannot hold. The message says what."""


class Tape:
    """The nodes recorded so far. With a `count`, arrays of that length are taken in as data columns."""

    #: Kept even if the function catches the exception, since it then took a path that real numbers would not.
    refusal: str | None = None
    #: Whether a stand-in for an array may be converted by numpy, as in a list of terms, and whether one has been.
    allows_lists = False
    escaped = False
    #: Whether the result may be complex, which takes a column to choose its part.
    allows_complex = False
    #: Whether the points may be joined by linear maps, with arrays of any length between them; and how many there are.
    allows_maps = False
    _maps = 0
    #: Whether an array has been taken in that is not as long as the data.
    _has_other_lengths = False
    _lengths: list[int] | None = None
    #: Real arrays that should have been written to, each with the node that it should hold.
    _stale: tuple[tuple[Any, int], ...] = ()
    #: For a y of another shape: its number of responses, and what makes a column of an array that broadcasts to it.
    responses = 1
    column_of: Callable[[Any], Any] | None = None

    def __init__(self, count: int | None = None) -> None:
        self.count = count
        self.nodes: list[tuple[Any, ...]] = []
        self.columns: list[Any] = []

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason
        raise Untraceable(reason)

    def record(self, node: tuple[Any, ...], varies: bool) -> Symbol:
        place = len(self.nodes)
        if place >= _MAX_NODES:
            self.refuse(f"it has more than {_MAX_NODES:,} operations")
        self.nodes.append(node)
        return Symbol(self, place, varies)

    def parameters(self, count: int) -> list[Symbol]:
        return [self.record(("parameter", index), False) for index in range(count)]

    def column(self, key: Any) -> Symbol:
        self.columns.append(key)
        return self.record(("column", len(self.columns) - 1), True)

    def lift(self, value: Any) -> Symbol:
        """A symbol of a number, for whatever meets one in an operation."""
        if isinstance(value, (float, int)):
            if not value and math.copysign(1, value) < 0:
                # Graphs are cached by their nodes, among which -0.0 would pass for 0.0.
                return -self.lift(0)
            return self.record(("constant", float(value)), False)
        if type(value) is Table:
            return self.record(("constant", value), False)
        if isinstance(value, Symbol):
            if value.tape is not self:
                self.refuse("it keeps values from an earlier call")
            return Symbol(self, value.node, value.varies) if isinstance(value, Whole) else value
        if isinstance(value, complex):
            return ComplexSymbol(self, Pair(float(value.real), float(value.imag)), False)
        if self.responses > 1 and (rows := self._rows_in(value)):
            return self._select(Selector.RESPONSE, rows)
        array = np.asarray(value)
        if isinstance(value, np.ma.MaskedArray) or array.dtype.kind not in "biufcO":
            self.refuse(f"it computes with {'masked arrays' if np.ma.isMA(value) else f'values of type {array.dtype}'}")
        if any(np.may_share_memory(array, stale) for stale, _ in self._stale):
            self.refuse(_WRITES)
        if array.size == 1 and array.ndim <= 1 and isinstance(entry := array.item(), Symbol | complex | float | int):
            return self.lift(entry)
        if array.dtype.kind == "O":
            # This is what np.full makes of a parameter.
            if array.shape == (self.count,) and len(set(map(id, array))) == 1 and isinstance(array[0], Symbol):
                return self.lift(array[0])._named(True)
            self.refuse("it builds an array from separate values, as a loop or a matrix product does")
        if array.dtype.kind == "c":
            return ComplexSymbol(self, Pair(self._lift_part(array.real), self._lift_part(array.imag)), True)
        if self.column_of is not None:
            shape, array = array.shape, self.column_of(array)
            if array is None:
                self.refuse(f"it combines a parameter with an array of shape {shape}")
        if array.shape != (self.count,):
            if not (self.allows_maps and array.ndim == 1 and array.size):
                self.refuse(f"it combines a parameter with an array of shape {array.shape}")
            self._has_other_lengths = True
        if len(self.columns) > max(_MAX_ARRAYS, _MAX_ENTRIES / (array.size or 1)):
            self.refuse("it combines the parameters with too many arrays")
        return self.column(np.array(array, dtype=np.float64))

    def _lift_part(self, array: Any) -> Symbol | float:
        """Zeros of one sign are one known zero."""
        is_zero = array.size and not array.any() and not np.ptp(np.copysign(1, array))
        return float(array.flat[0]) if is_zero else self.lift(array)

    def _pair(self, symbol: Symbol) -> Pair:
        if isinstance(symbol, ComplexSymbol):
            return symbol.pair
        kind, *operands = self.nodes[symbol.node]
        return Pair(operands[0] if kind == "constant" else symbol, 0.0)

    def _apply_complex(self, name: str, operands: Sequence[Symbol]) -> Symbol:
        if name not in COMPLEX:
            self.refuse(f"it calls {name} on complex numbers")
        result = COMPLEX[name](self, *map(self._pair, operands))
        varies = any(operand.varies for operand in operands)
        return ComplexSymbol(self, result, varies) if type(result) is Pair else self.lift(result)._named(varies)

    def _rows_in(self, value: Any) -> list[Any] | None:
        """Its entries, if it is a sequence or an array of objects with one for each response."""
        if isinstance(value, np.ndarray):
            is_stack = value.dtype == object and value.size == self.responses
            return list(value.flat) if is_stack else None
        if not isinstance(value, list | tuple):
            return None
        rows = list(value)
        while rows and all(isinstance(each, list | tuple) for each in rows):
            rows = [entry for each in rows for entry in each]
        return rows if len(rows) == self.responses else None

    def _select(self, selector: Selector, choices: Sequence[Any]) -> Symbol:
        """The choice that each row's `selector` names."""
        known = [place for place, key in enumerate(self.columns) if key is selector]
        column = self.record(("column", known[0]), True) if known else self.column(selector)
        chosen = self.lift(choices[-1])
        for place in reversed(range(len(choices) - 1)):
            chosen = self.apply("where", self.apply("equal", column, place), choices[place], chosen)
        return chosen

    def stacked(self, arrays: Any) -> Any:
        """What numpy's ways of stacking make of the rows of several responses."""
        if self.responses == 1 or self._rows_in(arrays) is None or len(arrays) != self.responses:
            self.refuse("it stacks values that depend on a parameter")
        self.escaped = True
        rows = np.empty(len(arrays), object)
        for place, row in enumerate(arrays):
            rows[place] = self.filled(np.empty(0), row)
        return rows

    def filled(self, like: Any, value: Any) -> Symbol:
        """A new name for `value`, which stands for an array if either does."""
        symbol = self.lift(value)
        if (self._maps or self._has_other_lengths) and isinstance(like, Symbol) and like.varies and not symbol.varies:
            return self.map(LinearMap.repetition(self.length_of(like)), symbol)
        return symbol._named(symbol.varies or (like.varies if isinstance(like, Symbol) else np.ndim(like) > 0))

    def apply(self, operation: str, *operands: Any) -> Symbol:
        """Record one of the core's operations."""
        node: tuple[Any, ...] = (operation,)
        varies = False
        lifted = [each if type(each) is Symbol and each.tape is self else self.lift(each) for each in operands]
        for operand in lifted:
            if type(operand) is not Symbol:
                return self._apply_complex(operation, lifted)
            node += (operand.node,)
            varies = varies or operand.varies
        return self.record(node, varies)

    def _length_at(self, node: int) -> int:
        self._lengths = self._lengths or []
        try:
            extend_lengths(self._lengths, self.nodes, self.columns, self.count or 0)
        except ValueError as error:
            self.refuse(str(error))
        return self._lengths[node]

    def length_of(self, symbol: Symbol) -> int:
        """How many entries it stands for."""
        if not self.allows_maps:
            self.refuse("it takes apart or joins the points of a value that depends on a parameter")
        return self._length_at(symbol.node) or (self.count if symbol.varies else 1) or 1

    def as_array(self, symbol: Symbol, length: int) -> Symbol:
        """With a node of that length, where it has one number for all the points."""
        if length == 1 or self._length_at(symbol.node) > 1:
            return symbol
        return self.map(LinearMap.repetition(length), Symbol(self, symbol.node, False))

    def map(self, linear_map: LinearMap, *operands: Symbol, varies: bool = True) -> Symbol:
        """Record a linear map over the points."""
        self._maps += 1
        if self._maps > _MAX_MAPS or not linear_map.length:
            self.refuse("it takes a curve apart point by point" if linear_map.length else "it makes an empty array")
        inputs = [self.as_array(operand, self.length_of(operand)).node for operand in operands]
        return self.record((linear_map, *inputs), varies)

    def _root_of_stages(self, result: Symbol) -> int:
        """A node with a value for each point. The graph gains an array, since maps hold for this x alone."""
        count = self.count or 1
        root = self.as_array(result, count)
        if self.length_of(root) != count:
            self.refuse(f"it combines a parameter with an array of shape ({self.length_of(root)},)")
        if not any(type(node[0]) is LinearMap for node in self.nodes[: root.node + 1]):
            root = self.map(LinearMap.selection(range(count)), root)
        if np.ndarray not in map(type, self.columns):
            self.columns.append(np.zeros(1))
        return root.node

    def call(self, name: str, *operands: Any) -> Symbol:
        """Record a function by its numpy name. Comparisons give the numbers 1 and 0."""
        if OPERATIONS.get(name) == len(operands):
            return self.apply(name, *operands)
        if name in ALWAYS_COMPLEX or (name in COMPLEX and "c" in map(kind_of, operands)):
            return self._apply_complex(name, [self.lift(operand) for operand in operands])
        if name not in COMPOSED:
            self.refuse(f"it calls {name}")
        return self.lift(COMPOSED[name](self, *operands))

    def call_as_numpy(self, name: str, *operands: Any) -> Symbol:
        """The same with numpy's types, among which the sum of booleans means "or"."""
        function, kind = meaning(name, operands)
        result = self.call(function or self.refuse(f"it calls {name} on booleans or integers"), *operands)
        if name == "ravel":
            return operands[0]  # type: ignore[no-any-return]
        return result if kind == "f" else (Condition if kind == "b" else Whole)(self, result.node, result.varies)

    def write(self, target: Any, result: Symbol) -> Symbol:
        """Put `result` in an array, so that every name for it sees the change."""
        if not (isinstance(target, np.ndarray) or (isinstance(target, Symbol) and target.varies)):
            self.refuse(_WRITES)
        if kind_of(target) != result._kind:
            self.refuse("it changes type in place")
        if isinstance(result, ComplexSymbol):
            return self._write_complex(target, result)
        if isinstance(target, Symbol):
            target.node = result.node
            return target
        # A real array cannot hold it. After `array += symbol` that one name is rebound, which is often enough.
        self._stale += ((target, result.node),)
        return result

    def _write_complex(self, target: Any, result: ComplexSymbol) -> Symbol:
        if isinstance(target, ComplexSymbol):
            target.pair = result.pair
            return target
        self._stale += tuple((target, part.node) for part in result.pair if isinstance(part, Symbol))
        return result

    def graph(self, result: Any, parameters: int) -> Graph:
        result = self.lift(result)
        if isinstance(result, ComplexSymbol) and self.allows_complex:
            result = self._select(Selector.PART, result.pair)
        root = self._root_of_stages(result) if self._maps or self._has_other_lengths else result.node
        nodes = tuple(self.nodes[: root + 1])
        if self._stale and not needed(nodes).issuperset(node for _, node in self._stale):
            self.refuse(_WRITES)
        if self.refusal:
            raise Untraceable(self.refusal)
        return Graph(nodes, parameters, tuple(self.columns), self.escaped, self.responses)


_STACKING = (np.stack, np.vstack, np.column_stack)
_WRITES = "it writes into an array that has another name"
_TAKES_APART = "it takes apart a value that depends on a parameter"


def _forward(operation: str) -> Callable[[Symbol, Any], Symbol]:
    def method(self: Symbol, other: Any) -> Symbol:
        if type(other) is not Symbol or other.tape is not self.tape:
            other = self.tape.lift(other)
            if type(other) is not Symbol:
                return self.tape.apply(operation, self, other)
        return self.tape.record((operation, self.node, other.node), self.varies or other.varies)

    return method


def _backward(operation: str) -> Callable[[Symbol, Any], Symbol]:
    def method(self: Symbol, other: Any) -> Symbol:
        other = self.tape.lift(other)
        if type(other) is not Symbol:
            return self.tape.apply(operation, other, self)
        return self.tape.record((operation, other.node, self.node), self.varies or other.varies)

    return method


def _operator(name: str) -> Callable[..., Symbol]:
    return lambda self, *other: self.tape.call_as_numpy(name, self, *other)


def _reflected(name: str) -> Callable[[Symbol, Any], Symbol]:
    return lambda self, other: self.tape.call_as_numpy(name, other, self)


def _in_place(name: str) -> Callable[[Symbol, Any], Symbol]:
    def update(self: Symbol, other: Any) -> Symbol:
        result = self.tape.call_as_numpy(name, self, other)
        return self.tape.write(self, result) if self.varies else result

    return update


def _refused(reason: str) -> Callable[..., NoReturn]:
    def refuse(self: Symbol, *_: Any, **__: Any) -> NoReturn:
        self.tape.refuse(reason)

    return refuse


class Symbol:
    """A parameter, a variable, or a number computed from them. `varies` says whether it stands for an array."""

    __slots__ = ("node", "tape", "varies")
    __pandas_priority__ = 10_000
    _kind = "f"

    def __init__(self, tape: Tape, node: int, varies: bool) -> None:
        self.tape, self.node, self.varies = tape, node, varies

    __add__, __radd__, __iadd__ = _forward("add"), _backward("add"), _in_place("add")
    __sub__, __rsub__, __isub__ = _forward("subtract"), _backward("subtract"), _in_place("subtract")
    __mul__, __rmul__, __imul__ = _forward("multiply"), _backward("multiply"), _in_place("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _forward("divide"), _backward("divide"), _in_place("divide")
    __pow__, __rpow__, __ipow__ = _forward("power"), _backward("power"), _in_place("power")
    __mod__, __rmod__, __imod__ = _forward("remainder"), _backward("remainder"), _in_place("remainder")
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _reflected("floor_divide")
    __ifloordiv__ = _in_place("floor_divide")
    __and__, __rand__, __iand__ = _operator("bitwise_and"), _reflected("bitwise_and"), _in_place("bitwise_and")
    __or__, __ror__, __ior__ = _operator("bitwise_or"), _reflected("bitwise_or"), _in_place("bitwise_or")
    __xor__, __rxor__, __ixor__ = _operator("bitwise_xor"), _reflected("bitwise_xor"), _in_place("bitwise_xor")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    __pos__, __abs__, __invert__ = _operator("positive"), _operator("absolute"), _operator("invert")
    ravel = _operator("ravel")
    conj = conjugate = _operator("conjugate")
    real, imag = property(_operator("real")), property(_operator("imag"))
    flatten = copy = __copy__ = _operator("copy")

    __bool__ = _refused(
        "it branches on a value, as Python's if, max and min do (np.where(condition, a, b), np.maximum(a, b) and "
        "np.minimum(a, b) would compile, and so would & and | in place of 'and' and 'or')"
    )
    __float__ = __int__ = __index__ = __complex__ = __round__ = __trunc__ = __hash__ = _refused(
        "it needs a plain number, for the math module or an entry of an array (numpy's functions would compile)"
    )
    __iter__ = _refused(_TAKES_APART)
    __divmod__ = __rdivmod__ = _refused("it uses divmod")

    def __len__(self) -> int:
        return self.tape.length_of(self) if self.varies else self.tape.refuse(_TAKES_APART)

    def __getitem__(self, index: Any) -> Any:
        return arrays.get_item(self.tape, self, index) if self.varies else self.tape.refuse(_TAKES_APART)

    def __matmul__(self, other: Any) -> Symbol:
        return self._over_points("matmul", self, other)

    def __rmatmul__(self, other: Any) -> Symbol:
        return self._over_points("matmul", other, self)

    def _over_points(self, name: str, *args: Any, **options: Any) -> Symbol:
        try:
            result: Symbol = arrays.OVER_POINTS[name](self.tape, *args, **options)
        except (TypeError, KeyError):
            self.tape.refuse(f"it calls {name} with options")
        return result

    def __neg__(self) -> Symbol:
        return self.tape.record(("negative", self.node), self.varies)

    def _named(self, varies: bool) -> Symbol:
        """Another name for the same value."""
        return Symbol(self.tape, self.node, varies)

    def __deepcopy__(self, memo: Any) -> Symbol:
        return self.copy()

    def __setitem__(self, mask: Any, value: Any) -> None:
        if self.varies and self.tape.allows_maps and not isinstance(mask, Symbol):
            self.tape.write(self, arrays.with_item(self.tape, self, mask, value))
            return
        if not (type(mask) is Condition and self.varies) or self.tape.lift(value).varies:
            self.tape.refuse("it assigns to a part of an array (np.where would compile)")
        self.tape.write(self, self.tape.call_as_numpy("where", mask, value, self))

    def __getattr__(self, name: str) -> Any:
        if OPERATIONS.get(name) == 1:
            # This is how numpy applies a function to an array of objects, such as a list of parameters.
            return lambda: self.tape.call_as_numpy(name, self)
        if name in arrays.METHODS and self.tape.allows_maps:
            return partial(self._over_points, name, self)
        if name in ("size", "shape") and self.varies and self.tape.allows_maps:
            return len(self) if name == "size" else (len(self),)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self.tape.refusal = self.tape.refusal or f"it uses .{name} of a value that depends on a parameter"
        raise AttributeError(name)

    def clip(self, *args: Any, **options: Any) -> Symbol:
        return self.__array_function__(np.clip, (), (self, *args), options)

    def astype(self, dtype: Any, copy: bool = True) -> Symbol:
        if np.dtype(dtype) == np.complex128:
            return self + 0j
        if self._kind == "c":
            self.tape.refuse("it changes type")
        if np.dtype(dtype) != np.float64 and (self._kind == "f" or np.dtype(dtype) != np.int64):
            self.tape.refuse("it changes type")
        made = Symbol if np.dtype(dtype) == np.float64 else Whole
        return self if type(self) is made and not copy else made(self.tape, self.node, self.varies)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray[Any, Any]:
        # An array of symbols is right for a list of parameters, or of terms to be summed.
        if dtype not in (None, object) or (self.varies and not self.tape.allows_lists) or self._kind not in "fc":
            self.tape.refuse("it converts a value that depends on a parameter to an array")
        self.tape.escaped |= self.varies
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Symbol:
        if type(self) is Symbol and not options and method == "__call__" and ufunc in DIRECT:
            return self.tape.apply(DIRECT[ufunc], *inputs)
        name = ufunc.__name__
        if ufunc is np.matmul and method == "__call__":
            return self._over_points(name, *inputs, **options)
        if method != "__call__" or not is_known(ufunc):
            self.tape.refuse(f"it calls {name}.{method}".removesuffix(".__call__"))
        if options and list(options) != ["out"]:
            self.tape.refuse(f"it calls {name} with options")
        result = self.tape.call_as_numpy(name, *inputs)
        return self.tape.write(options["out"][0], result) if options else result

    def __array_function__(self, function: Any, types: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Symbol:
        name, options = function.__name__, dict(kwargs)
        if function in _STACKING and options.keys() <= {"axis"}:
            return self.tape.stacked(args[0])  # type: ignore[no-any-return]
        if name in arrays.OVER_POINTS and self.tape.allows_maps and is_known(function):
            return self._over_points(name, *args, **options)
        if (name not in COMPOSED and name not in OPERATIONS) or not is_known(function):
            self.tape.refuse(f"it calls {function.__module__}.{name}")
        if name.endswith("_like") and args:
            like = self.tape.lift(args[0])
            if options.get("dtype", complex if like._kind == "c" else None) in (complex, np.complex128):
                options["dtype"] = float
                return self.__array_function__(function, types, (like.real, *args[1:]), options) + 0j
            if options.get("dtype") in (float, np.float64):
                args = (like.real, *args[1:])
                del options["dtype"]
        operands = positional(name, args, options) or self.tape.refuse(f"it calls {name} with options")
        return self.tape.call_as_numpy(name, *operands)


class Whole(Symbol):
    """A symbol that stands for integers. Its arithmetic has to look at the other operand's type."""

    __slots__ = ()
    _kind = "i"

    __add__, __radd__, __sub__, __rsub__ = (
        _operator("add"),
        _reflected("add"),
        _operator("subtract"),
        _reflected("subtract"),
    )
    __mul__, __rmul__, __neg__ = _operator("multiply"), _reflected("multiply"), _operator("negative")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    __mod__, __rmod__ = _operator("remainder"), _reflected("remainder")


class Condition(Whole):
    """A symbol that stands for booleans."""

    __slots__ = ()
    _kind = "b"


class ComplexSymbol(Symbol):
    """A pair of real values. Whatever asks for its one node cannot follow complex numbers, and is refused."""

    __slots__ = ("pair",)
    _kind = "c"

    def __init__(self, tape: Tape, pair: Pair, varies: bool) -> None:
        self.tape, self.varies = tape, varies
        # A part must not follow a later write to the symbol that it came from.
        self.pair = Pair(*(part._named(part.varies) if isinstance(part, Symbol) else part for part in pair))

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("subtract"), _reflected("subtract")
    __mul__, __rmul__, __neg__ = _operator("multiply"), _reflected("multiply"), _operator("negative")
    __truediv__, __rtruediv__ = _operator("divide"), _reflected("divide")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    node = property(_refused("it does with complex numbers what compiles only for real ones"))

    def _named(self, varies: bool) -> Symbol:
        return ComplexSymbol(self.tape, self.pair, varies)

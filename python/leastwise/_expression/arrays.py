"""Functions of numpy that join the points of a curve, written in terms of the core's linear maps.

Each takes the tape and then numpy's own arguments. An option that it does not name stops the trace.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NoReturn, Protocol

import numpy as np

from .maps import NO_ROW, LinearMap


class Recorder(Protocol):
    """What these functions need of a tape."""

    nodes: list[tuple[Any, ...]]

    def refuse(self, reason: str) -> NoReturn: ...
    def lift(self, value: Any) -> Any: ...
    def length_of(self, symbol: Any) -> int: ...
    def map(self, linear_map: LinearMap, *operands: Any, varies: bool = True) -> Any: ...


def is_symbol(value: Any) -> bool:
    return hasattr(type(value), "tape")


def as_curve(tape: Recorder, value: Any) -> tuple[Any, int]:
    """A symbol of a one-dimensional array of floats, and its length."""
    if not is_symbol(value) and isinstance(value, list | tuple) and any(map(is_symbol, value)):
        if any(is_symbol(entry) and entry.varies for entry in value):
            tape.refuse("it stacks curves into a matrix")
        value = concatenate(tape, value) if len(value) > 1 else value[0]
    if is_symbol(value) and value._kind != "f":
        tape.refuse("it joins the points of an array that does not hold real floats")
    symbol = tape.lift(value)
    return symbol, tape.length_of(symbol)


def check_axis(tape: Recorder, axis: Any) -> None:
    if axis not in (None, 0, -1):
        tape.refuse(f"it works along axis {axis}")


def select(tape: Recorder, curve: Any, rows: Any) -> Any:
    """The entries in these rows. `NO_ROW` gives a zero."""
    kind, *operands = tape.nodes[curve.node]
    is_run = len(rows) > 0 and rows[0] != NO_ROW and bool((np.diff(rows) == 1).all())
    if is_run and isinstance(kind, LinearMap) and kind.kind == "convolution":
        # What is cut off need never be computed.
        inputs = [type(curve)(tape, operand, False) for operand in operands]
        return tape.map(LinearMap(kind.kind, len(rows), kind.setting + int(rows[0])), *inputs)
    return tape.map(LinearMap.selection(rows), curve)


def _rows_at(tape: Recorder, length: int, index: Any) -> Any:
    if is_symbol(index):
        tape.refuse("it picks points by a value that depends on a parameter (np.where would compile)")
    rows = np.arange(length)[index]
    if rows.ndim > 1:
        tape.refuse("it gives a curve more dimensions")
    return rows


def get_item(tape: Recorder, curve: Any, index: Any) -> Any:
    curve, length = as_curve(tape, curve)
    rows = _rows_at(tape, length, index)
    return select(tape, curve, rows) if rows.ndim else tape.map(LinearMap.selection([rows]), curve, varies=False)


def with_item(tape: Recorder, curve: Any, index: Any, value: Any) -> Any:
    """What `curve[index] = value` leaves."""
    curve, length = as_curve(tape, curve)
    value, count = as_curve(tape, value)
    rows = np.atleast_1d(_rows_at(tape, length, index))
    sources = np.full(length, NO_ROW)
    sources[rows] = np.arange(count)
    return np.where(sources == NO_ROW, curve, select(tape, value, sources))


def concatenate(tape: Recorder, arrays: Sequence[Any], axis: Any = 0) -> Any:
    check_axis(tape, axis)
    pieces = [as_curve(tape, each) for each in arrays if is_symbol(each) or np.size(each)]
    total = sum(length for _, length in pieces)
    placed = []
    first = 0
    for piece, length in pieces:
        rows = np.full(total, NO_ROW)
        rows[first : first + length] = np.arange(length)
        placed.append(select(tape, piece, rows))
        first += length
    return reduce(operator.add, placed)


def pad(tape: Recorder, array: Any, pad_width: Any, mode: str = "constant", constant_values: float = 0) -> Any:
    curve, length = as_curve(tape, array)
    if not curve.varies:
        tape.refuse("it pads a single number")
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return select(tape, curve, np.pad(np.arange(length), pad_width, mode))  # type: ignore[call-overload]
    if mode != "constant":
        tape.refuse(f"it pads in the mode {mode!r}")
    padded = select(tape, curve, np.pad(np.arange(length), pad_width, constant_values=NO_ROW))
    margins = np.pad(np.zeros(length), pad_width, constant_values=constant_values)
    return padded + margins if margins.any() else padded


def convolve(tape: Recorder, a: Any, v: Any, mode: str = "full") -> Any:
    a, a_length = as_curve(tape, a)
    v, v_length = as_curve(tape, v)
    shorter, longer = sorted((a_length, v_length))
    first, length = {
        "full": (0, longer + shorter - 1),
        "same": ((shorter - 1) // 2, longer),
        "valid": (shorter - 1, longer - shorter + 1),
    }[mode]
    return tape.map(LinearMap("convolution", length, first), a, v)


def cumulative_sum(tape: Recorder, a: Any, axis: Any = None) -> Any:
    check_axis(tape, axis)
    curve, length = as_curve(tape, a)
    return tape.map(LinearMap("cumulative_sum", length), curve)


def total(tape: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    check_axis(tape, axis)
    return tape.map(LinearMap("sum", 1), as_curve(tape, a)[0], varies=keepdims)


def _mean(tape: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return total(tape, a, axis, keepdims=keepdims) / as_curve(tape, a)[1]


def _diff(tape: Recorder, a: Any, n: int = 1, axis: Any = -1, prepend: Any = (), append: Any = ()) -> Any:
    check_axis(tape, axis)
    has_ends = any(is_symbol(end) or np.size(end) for end in (prepend, append))
    curve = concatenate(tape, [prepend, a, append]) if has_ends and n else as_curve(tape, a)[0]
    for _ in range(n):
        curve = curve[1:] - curve[:-1]
    return curve


def trapezia(tape: Recorder, y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1) -> Any:
    """The area between each point and the next."""
    check_axis(tape, axis)
    curve = as_curve(tape, y)[0]
    return (curve[1:] + curve[:-1]) * ((dx if x is None else np.diff(x)) / 2)


def trapezoid(tape: Recorder, *args: Any, **options: Any) -> Any:
    return total(tape, trapezia(tape, *args, **options))


def _product(tape: Recorder, left: Any, right: Any) -> Any:
    """Of a curve with a constant matrix, or with another curve."""
    matrix, curve = (left, right) if is_symbol(right) else (right, left)
    if any(not each.varies if is_symbol(each) else np.isscalar(each) for each in (left, right)):
        tape.refuse("it takes a matrix product with a single number")
    if is_symbol(matrix) or np.ndim(matrix) == 1:
        return total(tape, as_curve(tape, matrix)[0] * curve)
    curve, length = as_curve(tape, curve)
    entries = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    # The core takes a row for each entry of the curve.
    entries = entries.T if matrix is left else entries
    if entries.ndim != 2 or len(entries) != length or entries.dtype.kind not in "biuf":
        tape.refuse(f"it multiplies a curve by a matrix of shape {np.shape(matrix)} and type {entries.dtype}")
    return tape.map(LinearMap("matrix", entries.shape[1], np.array(entries, np.float64, order="C")), curve)


def _rearranging(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that only moves entries, and so can be asked where each goes."""

    def rearrange(tape: Recorder, a: Any, *args: Any, **options: Any) -> Any:
        curve, length = as_curve(tape, a)
        if any(map(is_symbol, (*args, *options.values()))):
            tape.refuse(f"it calls {function.__name__} with a value that depends on a parameter")
        return get_item(tape, curve, function(np.arange(length), *args, **options))

    return rearrange


#: By their names in numpy.
OVER_POINTS: dict[str, Callable[..., Any]] = {
    "convolve": convolve,
    "cumsum": cumulative_sum,
    "sum": total,
    "mean": _mean,
    "diff": _diff,
    "trapezoid": trapezoid,
    "trapz": trapezoid,
    "dot": _product,
    "matmul": _product,
    "pad": pad,
    "concatenate": concatenate,
    "hstack": concatenate,
    "append": lambda tape, arr, values: concatenate(tape, [arr, values]),
    **{function.__name__: _rearranging(function) for function in (np.flip, np.roll, np.take, np.repeat, np.tile)},
}
#: Those that an array also has as methods.
METHODS = frozenset({"cumsum", "sum", "mean", "dot", "take", "repeat"})

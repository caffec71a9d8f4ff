"""What numpy means by a call: which function it is, and whether it gives floats, integers or booleans."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core

_PREDICATES = frozenset({
    "less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan", "isfinite",
    "logical_and", "logical_or", "logical_xor", "logical_not",
})  # fmt: skip
#: What a function does when all of its values are booleans. The others give half precision, integers or an error.
_ON_BOOLEANS = {
    "add": "logical_or", "maximum": "logical_or", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
    "multiply": "logical_and", "minimum": "logical_and", "bitwise_and": "logical_and", "invert": "logical_not",
    **{name: name for name in ("absolute", "copy", "ravel", "where", "zeros_like", "ones_like")},
}  # fmt: skip
_KEEP_INTEGERS = frozenset({
    "add", "subtract", "multiply", "floor_divide", "remainder", "power", "square", "negative", "positive", "absolute",
    "sign", "floor", "ceil", "trunc", "minimum", "maximum", "fmin", "fmax", "clip", "where", "select", "polyval",
    "copy", "ravel", "zeros_like", "ones_like",
})  # fmt: skip
#: The ufuncs that are operations of the core as they stand, if an operand holds floats.
DIRECT = {
    getattr(np, name): name
    for name, _ in _core.Expression.operations()
    if name not in _PREDICATES and isinstance(getattr(np, name, None), np.ufunc)
}
_INTERP = ("x", "xp", "fp", "left", "right", "period")
_TRUNCATE = ("reciprocal", "full_like", "piecewise")


def is_known(function: Any) -> bool:
    """Whether its name says what it does. `np.emath.sqrt`, for one, is not `np.sqrt`."""
    name = function.__name__
    return (
        getattr(np, name, None) is function
        or getattr(sys.modules.get("scipy.special"), name, None) is function
        # An array's method, and scipy's function, call ufuncs that are not exported.
        or (name in ("clip", "_lambertw") and isinstance(function, np.ufunc))
    )


def kind_of(value: Any) -> str:
    """As numpy's letters go: "b" for booleans, "i" for integers, "c" for complex numbers, and "f" for all else."""
    kind = "f" if isinstance(value, float) else getattr(type(value), "_kind", None) or np.asarray(value).dtype.kind
    return kind if kind in "bc" else "i" if kind in "iu" else "f"


def _deciding(name: str, operands: Sequence[Any]) -> Sequence[Any]:
    """The operands that decide the type of the result."""
    if name == "select":
        return [*operands[1], *(operands[2:] or [0])]
    if name == "polyval":
        return [*operands[1:], *operands[0]]
    if name == "clip":
        return [each for each in operands if each is not None]
    return operands[1:] if name == "where" else operands[:1] if name in _TRUNCATE else operands


def meaning(name: str, operands: Sequence[Any]) -> tuple[str | None, str]:
    """The function of doubles that gives the same values, if there is one, and the kind of the result."""
    if name in _PREDICATES:
        return name, "b"
    if name == "interp":
        return name, "f"
    kinds = set()
    for operand in _deciding(name, operands):
        if (kind := kind_of(operand)) in "fc":
            return name, "f"
        kinds.add(kind)
    if kinds == {"b"}:
        return _ON_BOOLEANS.get(name), "b"
    return None if name in _TRUNCATE else name, "i" if name in _KEEP_INTEGERS else "f"


def positional(name: str, args: Sequence[Any], options: dict[str, Any]) -> Sequence[Any] | None:
    """All the arguments in order, or None if an option cannot be followed."""
    options = dict(options)
    if name == "clip":
        args = (*args, *(options.pop(f"a_{end}", options.pop(end, None)) for end in ("min", "max")[len(args) - 1 :]))
    elif name == "angle":
        args = (*args, options.pop("deg", False))[:2]
    elif name in ("select", "full_like") and (last := "default" if name == "select" else "fill_value") in options:
        args = (*args, options.pop(last))
    elif name == "interp":
        args = (*args, *(options.pop(each, None) for each in _INTERP[len(args) :]))
    return None if options else args

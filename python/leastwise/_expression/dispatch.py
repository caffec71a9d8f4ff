"""What numpy means by a call: which function it is, and whether the result is a number or a truth value."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

PREDICATES = frozenset({
    "less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan", "isfinite",
    "logical_and", "logical_or", "logical_xor", "logical_not",
})  # fmt: skip
#: What a function does when all of its values are booleans. The others give half precision, integers or an error.
ON_BOOLEANS = {
    "add": "logical_or", "maximum": "logical_or", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
    "multiply": "logical_and", "minimum": "logical_and", "bitwise_and": "logical_and", "invert": "logical_not",
    **{name: name for name in ("absolute", "copy", "ravel", "where", "zeros_like", "ones_like")},
}  # fmt: skip


def is_known(function: Any) -> bool:
    """Whether its name says what it does. `np.emath.sqrt`, for one, is not `np.sqrt`."""
    name = function.__name__
    return (
        getattr(np, name, None) is function
        or getattr(sys.modules.get("scipy.special"), name, None) is function
        # The method of an array calls a ufunc that numpy does not export.
        or (name == "clip" and isinstance(function, np.ufunc))
    )


def value_operands(name: str, operands: Sequence[Any]) -> Sequence[Any]:
    """Those that decide the type of the result."""
    if name == "select":
        return [*operands[1], *(operands[2:] or [0])]
    return operands[1:] if name == "where" else operands


def positional(name: str, args: Sequence[Any], options: dict[str, Any]) -> Sequence[Any] | None:
    """All the arguments in order, or None if an option cannot be followed."""
    options = dict(options)
    if name == "clip":
        args = (*args, *(options.pop(f"a_{end}", options.pop(end, None)) for end in ("min", "max")[len(args) - 1 :]))
    elif name in ("select", "full_like") and (last := "default" if name == "select" else "fill_value") in options:
        args = (*args, options.pop(last))
    return None if options else args

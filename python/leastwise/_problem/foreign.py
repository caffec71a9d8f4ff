"""Starting values as other libraries hold them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._alignment import axes_of, by_label
from .._errors import InputError
from .._model.binding import Binding
from .._units import Measured, unit_of


def read_start(start: Any, argument: str = "start") -> Any:
    """A Series is a mapping if its index holds names, and otherwise its values in order."""
    if start is None or type(start) in (dict, list, tuple) or len(axes_of(start)) != 1:
        return start
    named = by_label(argument, start)
    if named is not start:
        return named
    return [Measured(each, unit) if (unit := unit_of(start)) else each for each in start.values]


def is_lmfit_parameter(entry: Any) -> bool:
    return hasattr(entry, "vary") and hasattr(entry, "expr")


def unpack_lmfit(start: Mapping[str, Any], binding: Binding) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The start, the fixed values and the bounds that lmfit's `Parameters` hold."""
    values, fixed, bounds = {}, {}, {}
    for name, entry in start.items():
        if not is_lmfit_parameter(entry):
            values[name] = entry
            continue
        if entry.expr:
            if name in binding.names or name in (binding.aliases or ()):
                raise InputError(
                    f"start[{name!r}] is tied by expr={entry.expr!r}, which start cannot carry. "
                    "Write the tie into the model."
                )
            # It is only derived from the others, as a width at half height is.
            continue
        if not entry.vary:
            fixed[name] = entry.value
        # lmfit's mark for a parameter with no value is minus infinity.
        elif entry.value != -math.inf:
            values[name] = entry.value
        if entry.vary and (math.isfinite(entry.min) or math.isfinite(entry.max)):
            bounds[name] = tuple(side if math.isfinite(side) else None for side in (entry.min, entry.max))
    return values, fixed, bounds

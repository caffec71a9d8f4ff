"""Starting values as other libraries hold them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from .._alignment import axes_of, by_label
from .._errors import InputError
from .._model.binding import Binding
from .._units import BARE, Measured, unit_of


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


def lmfit_formulas(start: Any, names: tuple[str, ...]) -> dict[str, str]:
    """Each `expr` of lmfit's `Parameters`, and the value of each constant among them that is not one of `names`."""
    if not isinstance(start, dict) or BARE.issuperset(map(type, start.values())):
        return {}
    entries = {name: entry for name, entry in start.items() if is_lmfit_parameter(entry)}
    constants = {name: repr(float(each.value)) for name, each in entries.items() if not (each.vary or name in names)}
    return constants | {name: entry.expr.strip() for name, entry in entries.items() if entry.expr}


def unpack_lmfit(start: Mapping[str, Any], binding: Binding) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The start, the fixed values and the bounds that lmfit's `Parameters` hold."""
    values, fixed, bounds = {}, {}, {}
    formulas = " ".join(getattr(entry, "expr", None) or "" for entry in start.values())
    in_formulas = set(re.findall(r"\w+", formulas)) - {*binding.names, *(binding.aliases or ())}
    for name, entry in start.items():
        if not is_lmfit_parameter(entry):
            values[name] = entry
            continue
        # It is a tie, or only serves one, or is derived from the others as a width at half height is.
        if entry.expr or (name in in_formulas and not entry.vary):
            continue
        if name in in_formulas:
            raise InputError(
                f"start[{name!r}] varies and is used in an expr, but it is not a parameter of the model. Add it to the "
                "model's arguments, or leave the tied parameter free and get this one from fit.derive."
            )
        if not entry.vary:
            fixed[name] = entry.value
        # lmfit's mark for a parameter with no value is minus infinity.
        elif entry.value != -math.inf:
            values[name] = entry.value
        if entry.vary and (math.isfinite(entry.min) or math.isfinite(entry.max)):
            bounds[name] = tuple(side if math.isfinite(side) else None for side in (entry.min, entry.max))
    return values, fixed, bounds

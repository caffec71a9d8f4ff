"""The `units` section of a saved file, which only a fit with units has."""

from __future__ import annotations

from typing import Any

from .._format.fields import Field, write_labels
from .._model.binding import Binding
from .._problem.conversion import Units, variable_names
from .._units import Unit

#: A unit's text goes to the parser of astropy or pint, so its length is bounded.
_LONGEST = 200


def write_units(units: Units) -> dict[str, Any]:
    return {
        "y": units.y and units.y.text[:_LONGEST],
        "x": [{"key": write_labels([key])[0], "unit": unit.text[:_LONGEST]} for key, unit in units.x.items()],
    }


def _read_unit(field: Field) -> Unit:
    if len(field.text()) > _LONGEST:
        raise field.damaged(f"is longer than {_LONGEST} characters")
    return Unit(field.text())


def read_units(field: Field, binding: Binding) -> Units:
    y, x = field.members("y", "x")
    keys, of_x = variable_names(binding.model, binding.variables), {}
    for entry in x.entries():
        key, unit = entry.members("key", "unit")
        if key.label() not in keys:
            raise key.damaged("is not the key of a variable")
        of_x[key.label()] = _read_unit(unit)
    return Units(y.optional(_read_unit), of_x)

"""The units of astropy and pint, through their protocols. Neither package is imported."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import InputError

#: Types that are numbers and nothing more.
BARE = frozenset({float, int, np.float64, type(None)})
#: A long step keeps the digits of a factor that is found beside an offset, as from Celsius to kelvin.
_LONG_STEP = 2.0**20
_ANGLE = re.compile(r"deg|degrees?(_\w*(north|east))?|°|arc(min|sec)\w*")


@dataclass(frozen=True)
class Unit:
    """`one` is a quantity of its own package. It is None for a unit that is only text, as in a saved fit."""

    text: str
    one: Any = None

    @property
    def native(self) -> Any:
        return None if self.one is None else self.one.unit if hasattr(self.one, "unit") else self.one.units

    @property
    def is_trivial(self) -> bool:
        return self.text in ("", "dimensionless")

    @property
    def radians(self) -> float | None:
        """Its size, if it is an angle."""
        if self.one is None:
            return math.pi / 180 if _ANGLE.fullmatch(self.text) else None
        # To pint every pure number is an angle.
        if hasattr(self.one, "m_as") and "radian" not in format(self.one.to_root_units().units, "D"):
            return None
        return self.factor(Unit("rad"))

    def _convert(self, values: Any, target: Unit) -> Any:
        """None if the package cannot. Each has exceptions of its own for that."""
        if self.one is None:
            return None
        try:
            if hasattr(self.one, "m_as"):
                return type(self.one)(values, self.native).m_as(target.text)
            return (values * self.native).to_value(target.native if hasattr(target.one, "to_value") else target.text)
        except Exception:
            return None

    def factor(self, target: Unit) -> float | None:
        """What turns a difference in this unit into one in `target`, if anything does."""
        if self.text == target.text:
            return 1.0
        # A difference of temperatures, or of magnitudes, has a unit of its own.
        for each in (target, Unit(f"delta_{target.text}"), Unit(target.text.partition("(")[0] or target.text)):
            with np.errstate(all="ignore"):
                points = self._convert(np.array([0.0, 1.0, _LONG_STEP]), each)
            if points is not None:
                zero, one, far = points.tolist()
                slope = (far - zero) / _LONG_STEP
                return float(slope) if math.isfinite(slope) and math.isclose(slope, one - zero, rel_tol=1e-6) else None
        return None

    def convert(self, name: str, values: Any, target: Unit, partner: str, *, spread: bool = False) -> Any:
        """`values` in the unit of their `partner`. A `spread`, such as a standard deviation, takes no offset."""
        if self.text == target.text:
            return values
        numbers = np.asarray(np.ma.getdata(values), np.float64)
        if spread:
            factor = self.factor(target)
            converted = None if factor is None else numbers * factor
        else:
            converted = self._convert(numbers, target)
        if converted is None:
            raise InputError(
                f"{name} is in {self}, which does not convert to {target}, the unit of {partner}. Give it in {target}."
            )
        return np.ma.array(converted, mask=values.mask) if np.ma.isMaskedArray(values) else np.asarray(converted)

    def squared(self) -> Unit:
        if self.one is None:
            return Unit(self.text if self.is_trivial else f"({self.text})**2")
        # The unit of a difference, since a scale with an offset has no square.
        return unit_of((self.one - self.one) ** 2) or self

    def __str__(self) -> str:
        return repr(self.text or "dimensionless")


@dataclass(frozen=True)
class Measured:
    """An array that keeps its unit on the way through code that knows only numbers."""

    values: Any
    unit: Unit | None


def is_labelled_array(value: Any) -> bool:
    """Whether this is a DataArray."""
    return hasattr(type(value), "dims") and hasattr(type(value), "variable")


def unit_of(value: Any) -> Unit | None:
    """The unit of an array or a number. That of a list is the unit of its first entry."""
    if type(value) in BARE or (type(value) is np.ndarray and not value.dtype.hasobject):
        return None
    if isinstance(value, Measured):
        return value.unit
    if isinstance(value, list | tuple):
        return unit_of(next((each for each in value if each is not None and each is not np.ma.masked), None))
    if is_labelled_array(value):
        stated = value.attrs.get("units")
        return unit_of(value.data) or (Unit(stated) if isinstance(stated, str) and stated else None)
    if type(value) is np.ndarray or hasattr(type(value), "iloc"):
        holds_objects = value.ndim < 2 or type(value) is np.ndarray
        return unit_of(np.asarray(value).flat[:1].tolist()) if holds_objects and value.dtype == object else None
    if hasattr(type(value), "m_as"):
        return Unit(format(value.units, "D"), type(value)(1.0, value.units))
    unit: Any = getattr(value, "unit", None)
    if hasattr(unit, "to"):
        try:
            return Unit(str(unit), 1.0 * unit)
        except (TypeError, ValueError):
            # A column of a file can have a unit that astropy does not know.
            return Unit(str(unit))
    return None


def is_dropped(unit: Unit | None) -> bool:
    """Whether to take the bare number of a quantity in this unit loses anything."""
    return unit is not None and unit.one is not None and not unit.is_trivial

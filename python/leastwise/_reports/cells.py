"""The cells that tables are made of."""

from __future__ import annotations

import math

from .._notation import in_full, significant, with_uncertainty
from .document import Number

#: Three decimals would round a correlation above this to 1.
_NEARLY_ONE = 0.9995
#: From so many degrees of freedom the decimal goes, and then all but two digits.
_WHOLE_DOF = 100
_HUGE_DOF = 1e6


def measured(value: float, uncertainty: float) -> Number:
    return Number(with_uncertainty(value, uncertainty))


def exact(value: float) -> Number:
    return Number(in_full(value))


def figure(value: float, digits: int = 2) -> Number:
    """A dash stands for a number that does not exist."""
    return Number("-" if math.isnan(value) else significant(float(value), digits))


def decimals(value: float, places: int) -> Number:
    """With no sign on a zero, where only rounding decides it."""
    return Number("-" if math.isnan(value) else f"{value:z.{places}f}")


def correlation(value: float) -> Number:
    """With enough digits to tell it from 1."""
    return decimals(value, 6 if abs(value) > _NEARLY_ONE else 3)


def count(value: int) -> Number:
    return Number(value)


def dof(value: float) -> Number:
    if not value < _HUGE_DOF:
        return figure(value)
    return decimals(value, 0) if value >= _WHOLE_DOF else Number(decimals(value, 1).removesuffix(".0"))


def percent(fraction: float) -> Number:
    return Number("-" if math.isnan(fraction) else f"{fraction:z.1%}")


def plural(number: int, noun: str, nouns: str | None = None) -> str:
    return f"{number} {noun if number == 1 else nouns or noun + 's'}"

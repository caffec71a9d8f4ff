"""The cells that tables are made of."""

from __future__ import annotations

import math

from .._notation import significant, with_uncertainty
from .document import Number


def measured(value: float, uncertainty: float) -> Number:
    return Number(with_uncertainty(value, uncertainty))


def figure(value: float, digits: int = 2) -> Number:
    """A dash stands for a number that does not exist."""
    return Number("-" if math.isnan(value) else significant(float(value), digits))


def count(value: int) -> Number:
    return Number(value)


def dof(value: float) -> Number:
    return (
        figure(value)
        if not value < 1e9
        else Number(f"{value:.0f}" if value >= 100 else f"{value:.1f}".removesuffix(".0"))
    )


def percent(fraction: float) -> Number:
    return Number(f"{fraction:.1%}")


def plural(number: int, noun: str, nouns: str | None = None) -> str:
    return f"{number} {noun if number == 1 else nouns or noun + 's'}"

"""The one rule for writing a value with its uncertainty."""

from __future__ import annotations

import math
from decimal import Decimal

from . import _core


def decimal_text(mantissa: int, exponent: int) -> str:
    """mantissa × 10^exponent, with exactly the mantissa's digits."""
    if mantissa == 0:
        return "0"
    number = Decimal(f"{mantissa}e{exponent}")
    return f"{number:f}" if exponent <= 0 and number.adjusted() >= -4 else f"{number:e}"


def in_full(value: float) -> str:
    """The fewest digits that read back as exactly this float."""
    return repr(float(value) + 0.0).removesuffix(".0")


def to_place_of(value: float, size: float, digits: int = 2) -> str:
    """A value that ends at a significant digit of another number, or in full if a float does not reach that far."""
    if not (math.isfinite(value) and math.ulp(value) * 10 ** (digits - 1) < size < math.inf):
        return in_full(value)
    return decimal_text(*_core.round_decimal(value, size, digits))


def significant(value: float, digits: int = 2) -> str:
    """A number to so many significant digits, trailing zeros included."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    mantissa, exponent = _rounded(value, digits)
    return str(mantissa * 10**exponent) if exponent > 0 and abs(value) < 1e5 else decimal_text(mantissa, exponent)


def _rounded(value: float, digits: int) -> tuple[int, int]:
    mantissa, exponent = _core.round_decimal(value, value, digits)
    return (mantissa // 10, exponent + 1) if abs(mantissa) == 10**digits else (mantissa, exponent)


def with_uncertainty(value: float, uncertainty: float, *, concise: bool = True, digits: int = 2) -> str:
    """`1.234(12)` or `1.234 ± 0.012`: two digits of the uncertainty, and the value to the same place.

    A value with no uncertainty keeps all its digits, and one with an infinite uncertainty keeps six. An uncertainty
    that is finer than a float can show is written apart, as in `1 ± 1.0e-20`.
    """
    value, uncertainty = float(value), float(uncertainty)
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        shown = in_full(value) if uncertainty == 0 else f"{value:.6g}"
        return f"{shown}({uncertainty:g})" if concise else f"{shown} ± {uncertainty:g}"
    if uncertainty < math.ulp(value) / 10:
        return f"{in_full(value)} ± {significant(uncertainty, digits)}"
    error, place = _rounded(uncertainty, digits)
    mantissa, exponent = _core.round_decimal(value, float(f"{error}e{place}"), digits)
    mantissa *= 10 ** max(exponent - place, 0)
    magnitude = place + len(str(max(abs(mantissa), error))) - 1
    power = 0 if place <= 0 and magnitude >= -4 else magnitude
    shown, suffix = f"{Decimal(f'{mantissa}e{place - power}'):f}", f"e{power:+d}" if power else ""
    if concise:
        return f"{shown}({error}){suffix}"
    pair = f"{shown} ± {Decimal(f'{error}e{place - power}'):f}"
    return f"({pair}){suffix}" if suffix else pair

"""The ways of writing one number, with or without its uncertainty."""

import math
import re
from functools import cache

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "---"])
# Not NFKC, which would turn 10² into 102.
_TO_ASCII = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "−–—‐‑‒"), ord("-"))
    | dict.fromkeys(map(ord, "\xa0\u2009\u202f\u2007\u3000"), ord(" "))
    | {ord("’"): ord("'")}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_POWER_OF_TEN = re.compile(r" ?[x×*·] ?10(?:(?:\^|\*\*)([-+]?[0-9]+)|([⁺⁻]?[⁰¹²³⁴-⁹]+))")
_EXPONENT = r"(?: ?[eEdD]([-+]?[0-9]{1,4}))?"
_PLUS_MINUS = re.compile(r"±|\+/-|\+-")
_CONCISE = re.compile(rf"([^()eEdD]+?){_EXPONENT} ?\(([0-9.,]+)\){_EXPONENT}")
_FACTORED = re.compile(rf"\(([^()eEdD]+)\){_EXPONENT}")


def to_ascii(text: str) -> str:
    """The text with typographic signs, spaces and full-width characters replaced by plain ones."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return to_ascii(cell).strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def parse(cell: str, decimal: str, *, thousands: bool = True) -> tuple[float, float] | None:
    """The value and its uncertainty (NaN if it has none), or None if the cell is not a number.

    `thousands` lets whichever of the point and the comma is not the `decimal` mark stand between groups of digits.
    """
    if len(cell) > 400:
        return None
    text = to_ascii(cell).strip()
    if text.lower() in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
        return float(text), math.nan
    if "10" in text:
        text = _POWER_OF_TEN.sub(lambda match: "e" + (match[1] or match[2].translate(_SUPERSCRIPTS)), text)
    if "±" in text or "+/-" in text or "+-" in text:
        literals = _plus_minus(text, decimal, thousands)
    elif "(" in text:
        literals = _concise(text, decimal)
    else:
        literals = _literal(text, decimal, thousands), "nan"
    if literals[0] is None or literals[1] is None:
        return None
    value, uncertainty = float(literals[0]), float(literals[1])
    return None if math.isinf(value) or math.isinf(uncertainty) or uncertainty < 0 else (value, uncertainty)


@cache
def _grammar(decimal: str, thousands: bool) -> re.Pattern[str]:
    separators = " '" + ({".": ",", ",": "."}[decimal] if thousands else "")
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+"
    fraction = r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}"
    return re.compile(rf"([-+]?)(?=[{decimal}]?[0-9])({whole})(?:[{decimal}]({fraction}))?{_EXPONENT}")


def _literal(text: str, decimal: str, thousands: bool) -> str | None:
    """The number as Python writes it. Working on text keeps the conversion correctly rounded."""
    match = _grammar(decimal, thousands).fullmatch(text.strip())
    if match is None:
        return None
    sign, whole, fraction, exponent = match.groups("")
    if not whole.isdigit():
        whole = "".join(filter(str.isdigit, whole))
    return f"{sign}{whole}.{fraction.replace(' ', '')}{'e' if exponent else ''}{exponent}"


def _plus_minus(text: str, decimal: str, thousands: bool) -> tuple[str | None, str | None]:
    """`1.2 ± 0.1` and `(1.2 ± 0.1)e-3`."""
    exponent = ""
    if factored := _FACTORED.fullmatch(text):
        text, exponent = factored[1], f"e{factored[2] or 0}"
    parts = _PLUS_MINUS.split(text)
    if len(parts) != 2:
        return None, None
    value, uncertainty = (_literal(part.strip() + exponent, decimal, thousands) for part in parts)
    return value, uncertainty


def _concise(text: str, decimal: str) -> tuple[str | None, str | None]:
    """`6.67430(15)e-11`, where the brackets count last digits, and `518.3(31.7)`, where they do not."""
    match = _CONCISE.fullmatch(text)
    if match is None or (match[2] and match[4]):
        return None, None
    digits, exponent = _literal(match[1], decimal, False), int(match[2] or match[4] or 0)
    if digits is None:
        return None, None
    places = 0 if decimal in match[3] else len(digits.partition(".")[2])
    return f"{digits}e{exponent}", _literal(f"{match[3]}e{exponent - places}", decimal, False)

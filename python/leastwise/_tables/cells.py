"""The ways of writing one number, with or without its uncertainty."""

import math
import re
from functools import cache

MISSING = frozenset(
    ["", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "---"],
)
# Decoding refuses this character, so in front of a cell it can only mark a workbook's formula that has no result.
UNCALCULATED = "\x01"

_PLAIN = re.compile(r" *+[-+]?(?:[0-9]{1,99}+\.?+[0-9]{0,99}+|\.[0-9]{1,99}+)(?:[eE][-+]?[0-9]{1,2})? *")
# The Windows C library pads these with zeros, and rounds their letters as if they were digits.
_WINDOWS_NAN = re.compile(r"[-+]?(?:1[.,]#(?:ind|[qs]nan|[qs]nb|[qs]o)0*(?:e\+0+)?|nan\((?:ind|[qs]nan)\))")
_INFINITY = re.compile(r"[-+]?(?:inf|infinity|∞|1[.,]#inf0*(?:e\+0+)?)")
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
_CONCISE = re.compile(rf"([^()eEdD]+?){_EXPONENT}((?: ?\([0-9.,]+\))+){_EXPONENT}")
_ERROR_KIND = r"(?:stat|syst?|theo?|exp|lumi?|norm)\.?"
ERROR_LABEL = re.compile(rf"(?<![a-z]) ?(?:\({_ERROR_KIND}\)|_?{_ERROR_KIND}(?![a-z]))")
"""What says which error is which, as in `1.2 ± 0.1 (stat) ± 0.2 (syst)`."""
_FACTORED = re.compile(rf"\(([^()eEdD]+)\){_EXPONENT}")


def to_ascii(text: str) -> str:
    """The text with typographic signs, spaces and full-width characters replaced by plain ones."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    text = to_ascii(cell).strip().lower()
    return text in MISSING or _WINDOWS_NAN.fullmatch(text) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, or a formula that stands for one."""
    if _PLAIN.fullmatch(cell) or cell.startswith(UNCALCULATED):
        return True
    if cell[:1].isascii() and cell[:1].isalpha() and cell[0] not in "iI":
        return False
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def parse(cell: str, decimal: str, *, thousands: bool = True) -> tuple[float, float] | None:
    """The value and its uncertainty (NaN if it has none), or None if the cell is not a number.

    Several uncertainties in one cell are independent, and add in quadrature.
    `thousands` lets whichever of the point and the comma is not the `decimal` mark stand between groups of digits.
    """
    if len(cell) > 400:
        return None
    text = to_ascii(cell).strip()
    if _INFINITY.fullmatch(text.lower()):
        return -math.inf if text[0] == "-" else math.inf, math.nan
    if "10" in text:
        text = _POWER_OF_TEN.sub(lambda match: "e" + (match[1] or match[2].translate(_SUPERSCRIPTS)), text)
    if "±" in text or "+/-" in text or "+-" in text:
        literals = _plus_minus(ERROR_LABEL.sub("", text), decimal, thousands)
    elif "(" in text:
        literals = _concise(ERROR_LABEL.sub("", text), decimal)
    else:
        literals = [_literal(text, decimal, thousands)]
    numbers = [float(literal) for literal in literals if literal is not None]
    if len(numbers) < len(literals):
        return None
    value, *errors = numbers
    uncertainty = math.hypot(*errors) if errors else math.nan
    if math.isinf(value) or math.isinf(uncertainty) or min(errors, default=0) < 0:
        return None
    return value, uncertainty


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


def _plus_minus(text: str, decimal: str, thousands: bool) -> list[str | None]:
    """The value and the errors in `1.2 ± 0.1`, `1.2 ± 0.1 ± 0.2` and `(1.2 ± 0.1)e-3`."""
    exponent = ""
    if factored := _FACTORED.fullmatch(text):
        text, exponent = factored[1], f"e{factored[2] or 0}"
    return [_literal(part.strip() + exponent, decimal, thousands) for part in _PLUS_MINUS.split(text)]


def _concise(text: str, decimal: str) -> list[str | None]:
    """The same in `6.67430(15)e-11` and `7.9(6)(8)`, where brackets count last digits, and in `518.3(31.7)`."""
    match = _CONCISE.fullmatch(text)
    if match is None or (match[2] and match[4]):
        return [None]
    digits, exponent = _literal(match[1], decimal, False), int(match[2] or match[4] or 0)
    if digits is None:
        return [None]
    literals: list[str | None] = [f"{digits}e{exponent}"]
    for error in re.findall(r"[0-9.,]+", match[3]):
        places = 0 if decimal in error else len(digits.partition(".")[2])
        literals.append(_literal(f"{error}e{exponent - places}", decimal, False))
    return literals

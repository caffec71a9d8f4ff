"""The small notations of the options: numbers, `NAME=VALUE`, ranges and grids."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .._model.formula import number as number

Value = TypeVar("Value")

MOST_GRID_ROWS = 10_000_000


def limits(text: str) -> tuple[float | None, float | None]:
    """`LOW:HIGH`, where an empty side is open."""
    if text.count(":") != 1:
        raise InputError("write bounds as LOW:HIGH. An empty side is open, as in 0:.")
    low, high = (number(side) if side.strip() else None for side in text.split(":"))
    return low, high


def mean_and_deviation(text: str) -> tuple[float, float]:
    """`MEAN+-SD`."""
    parts = re.split(r"\+/?-|±", text)
    if len(parts) != 2:
        raise InputError("write a prior as MEAN+-SD.")
    return number(parts[0]), number(parts[1])


def split_name(text: str) -> tuple[str | None, str]:
    """The two sides of `NAME=TEXT`, or None and the whole. A comparison such as `a==1` has no name."""
    match = re.fullmatch(r"\s*([^\W\d]\w*)\s*=(?!=)\s*(.*)", text, re.DOTALL)
    return (match[1], match[2]) if match else (None, text)


def assignments(flag: str, words: Iterable[str] | None, read: Callable[[str], Value]) -> dict[str, Value]:
    """`a=1 b=2`. One word may hold several, as `a=1,b=2` does."""
    result: dict[str, Value] = {}
    for word in words or ():
        for entry in re.split(r"[,;\s]+(?=[^\W\d]\w*\s*=)", word.strip().rstrip(",")):
            name, equals, text = (part.strip() for part in entry.partition("="))
            if not (name and equals and text):
                raise InputError(f"{flag} takes NAME=VALUE, with no spaces around the =, not {entry!r}.")
            if name in result:
                raise InputError(f"{flag} gives {name!r} twice.")
            try:
                result[name] = read(text)
            except InputError as error:
                raise InputError(f"{flag} {entry}: {error}") from None
    return result


def _axis(text: str) -> list[str]:
    """`A,B,C`; `FIRST:LAST` in steps of 1; or `FIRST:LAST:COUNT`."""
    if ":" not in text:
        return [cell.strip() for cell in text.split(",")]
    first, last, *rest = map(number, text.split(":"))
    count = rest[0] if rest else last - first + 1
    if len(rest) > 1 or not math.isfinite(last - first) or not (count.is_integer() and 1 <= count <= MOST_GRID_ROWS):
        raise InputError(f"write a range as FIRST:LAST:COUNT, with a whole COUNT from 1 to {MOST_GRID_ROWS}.")
    return [f"{value:.15g}" for value in np.linspace(first, last, int(count))]


def grid(flag: str, words: Iterable[str]) -> dict[str, list[str]]:
    """Columns of text that hold every combination of the values. The last name runs fastest."""
    axes = assignments(flag, words, _axis)
    if (size := math.prod(map(len, axes.values()))) > MOST_GRID_ROWS:
        raise InputError(f"{flag} would make {size} rows, over the limit of {MOST_GRID_ROWS}.")
    return dict(zip(axes, map(list, zip(*itertools.product(*axes.values()), strict=True)), strict=True))

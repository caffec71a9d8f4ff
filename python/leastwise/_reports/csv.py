"""Tables for a spreadsheet."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@＝＋－＠]")
# Semicolons and tabs too, since a spreadsheet may be set to split at those.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    text = "" if value is None else str(value)
    if _FORMULA.match(text) and not _NUMERAL.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(headers: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    """Numbers keep all their digits and NaN is an empty cell. Text that a spreadsheet would run gets a leading `'`."""
    return "".join((",".join(map(_cell, row)) or '""') + "\n" for row in (headers, *rows))

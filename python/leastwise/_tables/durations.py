"""Elapsed times, such as `0:15:00`, as seconds."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from .cells import is_missing
from .grid import quote

DURATION = re.compile(
    r"(?:(?P<days>[0-9]{1,6})(?: ?d(?:ays?)?,? |\.)(?=[0-9]+:[0-9]+:)|(?P<sign>-))?"
    r"(?P<first>[0-9]{1,9}):(?P<second>[0-5][0-9])(?::(?P<third>[0-5][0-9]))?(?:[.,](?P<fraction>[0-9]{1,30}))?"
)
_MINUTE = 60
_HOUR = 3600
_DAY = 86_400


class DurationError(Exception):
    """A row that cannot be read as an elapsed time."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def seconds(cells: Sequence[str], heading: str) -> NDArray[np.float64] | None:
    """A column of elapsed times in seconds, or None if it is other text. Its `heading` may give the form."""
    first_filled = next((cell for cell in cells if not is_missing(cell)), "")
    if not DURATION.fullmatch(first_filled):
        return None
    times = [DURATION.fullmatch(cell) for cell in cells]
    step = _step_of_two_parts([time for time in times if time], heading.lower())
    values = np.full(len(cells), math.nan)
    for row, (cell, time) in enumerate(zip(cells, times, strict=True)):
        if time is None and not is_missing(cell):
            raise DurationError(row, f"{quote(cell)} is not a time like those above. Correct it, or empty the cell.")
        if time and not time["third"] and step is None:
            raise DurationError(
                row,
                f"{quote(cell)} may be hours and minutes, or minutes and seconds. "
                "Write it as h:mm:ss, or put (h:mm) or (mm:ss) after the column's name.",
            )
        if time:
            values[row] = _in_seconds(time, step or 1)
    _check_midnight(values, cells)
    return values


def _step_of_two_parts(times: list[re.Match[str]], heading: str) -> int | None:
    """The seconds in one step of the last part of a time such as `1:30`, if anything tells."""
    if re.search(r"\b(?:h+|hrs?):(?:m+|min)\b(?!:)", heading):
        return _MINUTE
    if re.search(r"\b(?:m+|min):(?:s+|sec)\b", heading) or any(time["fraction"] for time in times):
        return 1
    # Some clocks show the hours only once there are any.
    long = [int(time["first"]) for time in times if time["third"]]
    short = [int(time["first"]) for time in times if not time["third"]]
    return 1 if long and min(long) > 0 and max(short, default=0) < _MINUTE and not times[0]["third"] else None


def _in_seconds(time: re.Match[str], step: int) -> float:
    whole = int(time["first"]) * _MINUTE + int(time["second"])
    if time["third"]:
        whole = whole * _MINUTE + int(time["third"]) + int(time["days"] or 0) * _DAY
        step = 1
    return float(Decimal(f"{time['sign'] or ''}{whole}.{time['fraction'] or 0}") * step)


def _check_midnight(values: NDArray[np.float64], cells: Sequence[str]) -> None:
    """Refuse times of day that start again from zero, which would put the later readings first."""
    rows = np.flatnonzero(~np.isnan(values))
    times = values[rows]
    # A new run would start again at the time at which the first one did.
    wraps = (np.diff(times) < -12 * _HOUR) & (times[1:] < times[0])
    if times.max() < _DAY and wraps.any():
        row = int(rows[1:][wraps.argmax()])
        raise DurationError(row, f"{quote(cells[row])} seems to be a time of day after midnight. Write elapsed times.")

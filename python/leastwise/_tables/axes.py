"""A header of numbers, such as the wavelengths above a series of spectra or the columns of a plate."""

from collections.abc import Sequence
from itertools import pairwise

from .cells import is_missing, parse
from .grid import Row, trimmed
from .shapes import NUMBER
from .surroundings import Header, Surroundings, header_or_data

_FEWEST_UNLIKELY_BY_CHANCE = 5
# Two or three readings are often in order by chance.
_FEWEST_IN_DOUBT = 4


def axis_header(around: Surroundings, top: int, first: int) -> Header | None:
    """Numbers in order above the columns of a map, with an empty corner above its first columns."""
    grid, shape = around.grid, around.shape
    for index in sorted({top - 1, top, first - 1, first}):
        if index < around.floor:
            continue
        written, line = grid.rows[index], grid.lines[index]
        # Between spaces an empty corner leaves no trace.
        row = ("", *written) if shape.spaced and len(written) < shape.width else written
        corner = corner_width(row)
        numbers = trimmed(row)[corner or 1 :]
        if len(row) != shape.width or len(numbers) < 2 or not _are_in_order(numbers):
            continue
        is_under_names = around.can_name(index - 1) and not around.is_in_a_list(index - 1)
        if is_under_names or (index > top and NUMBER in around.kinds[index - 1]):
            return None
        data = [each for each in shape.sample if trimmed(each) != trimmed(written)]
        if len(data) < 2 or (corner and any(is_missing(each[corner - 1]) for each in data)):
            continue
        columns = [column for column in shape.numeric if (corner or 1) <= column < len(trimmed(row))]
        is_apart = bool(columns) and all(_stands_apart(row, data, column) for column in columns)
        is_long = len(numbers) >= _FEWEST_UNLIKELY_BY_CHANCE
        is_alone_in_order = is_long and not any(_are_in_order([each[i] for i in columns]) for each in data)
        if corner and (is_apart or is_alone_in_order) and (is_long or not shape.spaced):
            return Header(index + 1, [*[""] * corner, *numbers], lines=[line], is_axis=True)
        # Some programs put a 0 in the corner.
        is_doubtful = (corner and not shape.spaced) or (_value(row[0]) == 0 and is_apart and len(data) > 2)
        if is_doubtful and len(numbers) >= _FEWEST_IN_DOUBT and len(written) == shape.width:
            return Header(index, doubt=header_or_data(written, line))
    return None


def corner_width(row: Sequence[str]) -> int:
    """How many cells at the start of a row are empty, or hold only a sign such as `<>`."""
    return next((index for index, cell in enumerate(row) if any(map(str.isalnum, cell))), len(row))


def _value(cell: str) -> float | None:
    number = parse(cell, ".", thousands=False) or parse(cell, ",")
    return number and number[0]


def _are_in_order(cells: list[str]) -> bool:
    values = [value for value in map(_value, cells) if value is not None]
    rising = [b > a for a, b in pairwise(values) if a != b]
    return len(rising) == len(cells) - 1 and len(set(rising)) == 1


def _stands_apart(row: Row, data: list[Row], column: int) -> bool:
    """Whether a row's number in some column is unlike those of the data, in its style or its size."""
    value = _value(row[column]) or 0.0
    values = [each for each in (_value(other[column]) for other in data) if each is not None]
    if not values or (row[column].strip().isdecimal() and not any(each.is_integer() for each in values)):
        return True
    margin = 2 * (max(values) - min(values))
    return not min(values) - margin <= value <= max(values) + margin

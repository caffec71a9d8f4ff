"""A header of numbers, such as the wavelengths above a series of spectra or the columns of a plate."""

from itertools import pairwise

from .cells import is_missing, is_number, parse
from .grid import Row, trimmed
from .shapes import NUMBER, Shape
from .surroundings import Header, Surroundings, header_or_data

_FEWEST_BETWEEN_SPACES = 5
# Two or three readings are often in order by chance.
_FEWEST_IN_DOUBT = 4


def axis_header(around: Surroundings, top: int, first: int) -> Header | None:
    """Numbers in order above the columns of a map, with an empty corner above its first column."""
    grid, shape = around.grid, around.shape
    for index in sorted({top - 1, top, first - 1, first}):
        if index < around.floor or not _is_axis_like(around, index):
            continue
        written = grid.rows[index]
        data = [row for row in shape.sample if row is not written]
        is_under_names = around.can_name(index - 1) and not around.is_in_a_list(index - 1)
        if is_under_names or (index > top and NUMBER in around.kinds[index - 1]):
            return None
        if not data or any(is_missing(row[shape.first]) for row in data):
            return None
        row = ("", *written) if shape.spaced else written
        if _stands_apart(row, data, shape):
            names = [cell if is_number(cell) else "" for cell in trimmed(row)]
            return Header(index + 1, names, lines=[grid.lines[index]], is_axis=True)
        if len(trimmed(row)) - shape.first > _FEWEST_IN_DOUBT:
            return Header(index, doubt=header_or_data(written, grid.lines[index]))
    return None


def _is_axis_like(around: Surroundings, index: int) -> bool:
    shape = around.shape
    # Between spaces an empty corner leaves no trace, so it takes more numbers to tell an axis from a short row.
    row = ("", *around.grid.rows[index]) if shape.spaced else around.grid.rows[index]
    fewest = _FEWEST_BETWEEN_SPACES if shape.spaced else 2
    corner, *numbers = trimmed(row)[shape.first :] or [""]
    return (
        len(row) == shape.width
        and not any(map(str.isalnum, corner))
        and len(numbers) >= fewest
        and _are_in_order(numbers)
    )


def _value(cell: str) -> float | None:
    number = parse(cell, ".", thousands=False) or parse(cell, ",")
    return number and number[0]


def _are_in_order(cells: list[str]) -> bool:
    values = [value for value in map(_value, cells) if value is not None]
    rising = [b > a for a, b in pairwise(values) if a != b]
    return len(rising) == len(cells) - 1 and len(set(rising)) == 1


def _stands_apart(row: Row, data: list[Row], shape: Shape) -> bool:
    """Whether a row of numbers in order is unlike the rows of data, in its style, its order or its size."""
    columns = [column for column in shape.numeric if column > shape.first and column < len(trimmed(row))]
    if len(columns) >= _FEWEST_BETWEEN_SPACES and not any(_are_in_order([each[i] for i in columns]) for each in data):
        return True
    apart = 0
    for column in columns:
        value = _value(row[column]) or 0.0
        values = [each for each in (_value(other[column]) for other in data) if each is not None] or [value]
        margin = 2 * (max(values) - min(values))
        is_whole_among_fractions = row[column].strip().isdecimal() and not any(v.is_integer() for v in values)
        apart += is_whole_among_fractions or not min(values) - margin <= value <= max(values) + margin
    return apart == len(columns) and len(data) > 1

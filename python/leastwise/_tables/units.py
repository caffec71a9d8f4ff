"""The rows under the names: units, and descriptions of the columns."""

import re

from .grid import trimmed
from .headings import are_symbols, without_announcement
from .names import is_unit, mentions_unit, split_unit
from .shapes import NUMBER, TIME, is_prose, is_wording
from .surroundings import Header, Surroundings

_MOST_LINES_OF_A_HEADER = 6
CHANNEL_SETTING = re.compile(
    r"(?i)(units?|gains?|offsets?|scale|scaling|range|mode|multiplier|factor|weights?|min(imum)?|max(imum)?):?"
)


def is_units(around: Surroundings, index: int) -> bool:
    """Whether a row is mostly units. Settings may follow them, beyond the columns of the data."""
    row, shape = around.grid.rows[index], around.shape
    above = around.grid.rows[index - 1] if index else ()
    cells = [cell for cell in shape.measurements(row) if cell != "1" and cell not in above]
    has_room = len(trimmed(row)) <= max(shape.width, len(above))
    return has_room and shape.is_words(row) and 2 * sum(map(is_unit, cells)) >= len(cells) > 0


def with_units(around: Surroundings, header: Header) -> Header:
    """The header with the row below it, if that holds units."""
    grid, index = around.grid, header.start
    if index >= len(grid.rows):
        return header
    if is_units(around, index) or _repeats_one_unit(around, index) or set(trimmed(grid.rows[index])) - {""} == {"-"}:
        return Header(index + 1, header.names, trimmed(grid.rows[index]), [*header.lines, grid.lines[index]])
    return header


def _repeats_one_unit(around: Surroundings, index: int) -> bool:
    """Whether a row is like `rel. 1/cm, CCD cts, CCD cts`, which as names would not tell the columns apart."""
    row = around.grid.rows[index]
    cells = around.shape.measurements(row)
    repeats = len(set(cells)) < len(cells)
    return repeats and around.shape.is_words(row) and 2 * sum(map(mentions_unit, cells)) >= len(cells)


def describes_columns(around: Surroundings, index: int) -> bool:
    """Whether a row of words is too incomplete or repetitive to be the names."""
    row, shape = around.grid.rows[index], around.shape
    cells = [row[column].strip() if column < len(row) else "" for column in shape.filled]
    is_poor = len(set(cells)) < len(cells) or not all(cells)
    if around.kinds[index].startswith((NUMBER, TIME), shape.first):
        return False
    return is_poor and not shape.labelled and shape.is_words(row) and all(map(is_wording, shape.measurements(row)))


def names_every_column(around: Surroundings, index: int) -> bool:
    """Whether a row gives each column a name of its own."""
    if not around.can_name(index):
        return False
    cells = [around.grid.rows[index][column].strip() for column in around.shape.filled]
    return all(cells[1:]) and len(set(cells)) == len(cells)


def header_at(around: Surroundings, index: int) -> Header:
    """The names in a row, with any units below them."""
    grid = around.grid
    names = without_announcement(trimmed(grid.rows[index]))
    return with_units(around, Header(index + 1, names, lines=[grid.lines[index]]))


def stacked_header(around: Surroundings, last: int) -> Header | None:
    """Names and units with further rows beneath them, such as a comment on each column."""
    grid, shape = around.grid, around.shape
    for units in range(last - 1, max(around.floor, last - _MOST_LINES_OF_A_HEADER), -1):
        below = range(units + 1, last + 1)
        if not grid.follows_directly(units + 1) or not shape.is_words(grid.rows[units + 1]):
            return None
        if is_units(around, units) and names_every_column(around, units - 1) and grid.follows_directly(units):
            cells = shape.measurements(grid.rows[units])
            only_units = len(cells) > 1 and all(map(is_unit, cells)) and not CHANNEL_SETTING.fullmatch(cells[0])
            if only_units or all(describes_columns(around, index) for index in below):
                names = trimmed(grid.rows[units - 1])
                return Header(last + 1, names, trimmed(grid.rows[units]), grid.lines[units - 1 : last + 1])
    cells = shape.measurements(grid.rows[last])
    is_one_remark = len(cells) > 1 and len(set(cells)) == 1 and not mentions_unit(cells[0])
    if is_one_remark and describes_columns(around, last) and names_every_column(around, last - 1):
        return Header(last + 1, trimmed(grid.rows[last - 1]), lines=grid.lines[last - 1 : last + 1])
    return None


def is_under_the_names(around: Surroundings, index: int) -> bool:
    """Whether a row that could be the names is rather the units, or a first row of data that is damaged."""
    if not names_every_column(around, index - 1):
        return False
    cells = around.shape.measurements(around.grid.rows[index])
    is_adjacent = around.grid.follows_directly(index)
    if is_units(around, index) or _repeats_one_unit(around, index):
        # T and T (K) are made of units, but are more likely names.
        is_plainly_units = any(mentions_unit(cell) and len(cell) > 1 and " (" not in cell for cell in cells)
        if is_adjacent:
            above = around.grid.rows[index - 1]
            is_under_names = are_symbols(above) or (is_plainly_units and not is_prose(" ".join(above).split()))
            return all(map(is_unit, cells)) or (is_under_names and not around.is_in_a_list(index - 1))
        return is_plainly_units and all(map(is_unit, cells)) and around.shape.width > 1
    # With few numeric columns, a first row with a typo in each looks like a header.
    is_damaged = all(re.match(r"[-+−<>~ .(]*[0-9]", cell) for cell in cells) or (
        len(cells) == 1
        and not (split_unit(cells[0])[1] and cells[0][0].isalpha())
        and (around.shape.width > 1 or re.search(r"[0-9#]", cells[0]) is not None)
    )
    return is_damaged and is_adjacent

"""Which lines just above the data hold the names and the units."""

import re
from bisect import bisect_left
from dataclasses import replace
from itertools import pairwise

from .._errors import InputError
from .axes import axis_header
from .cells import is_number
from .grid import trimmed
from .headings import are_symbols, comment_cells, is_announced, listed_names, names_columns, recovered_names
from .nameless import after_settings, reason_for_doubt
from .names import is_unit
from .shapes import NUMBER, WORD, is_prose, is_setting
from .surroundings import Header, Surroundings
from .units import (
    CHANNEL_SETTING,
    describes_columns,
    header_at,
    is_under_the_names,
    is_units,
    names_every_column,
    stacked_header,
    with_units,
)

_MOST_MARKER_LINES = 3


def find_header(around: Surroundings, first: int) -> Header:
    """The header of the table whose first sound row is `first`."""
    top = first
    while top > around.floor and _may_be_damaged_data(around, top - 1):
        top -= 1
    found = (
        axis_header(around, top, first)
        or _announced_header(around, top)
        or _header_just_above(around, top, first)
        or _partly_numbered_header(around, top, first)
    )
    if found:
        return found
    start = after_settings(around, top, first)
    return (
        _row_names_header(around, start)
        or _nearer(_commented_header(around, start), _header_beyond_markers(around, start))
        or Header(start, doubt=reason_for_doubt(around, start))
    )


def _nearer(commented: Header | None, other: Header | None) -> Header | None:
    if commented and other:
        return other if other.lines[0] > commented.lines[0] else commented
    return commented or other


def stated_header(around: Surroundings, line: int) -> Header:
    """The header on the line that the `header` option gives."""
    grid, shape = around.grid, around.shape
    index = bisect_left(grid.lines, line)
    if line in grid.comments:
        found = Header(index, trimmed(comment_cells(grid.comments[line], shape, grid.delimiter)), lines=[line])
    elif grid.lines[index : index + 1] == [line]:
        row = grid.rows[index]
        if len(row) != shape.width and (shape.spaced or len(row) == 1):
            lacks_corner = len(row) == shape.width - 1 and (WORD not in around.kinds[index] or line in grid.quoted)
            row = recovered_names(grid, index, shape, is_expected=True) or (("", *row) if lacks_corner else row)
        is_axis = WORD not in around.kinds[index] and not "".join(row[: shape.first + 1]).strip()
        found = Header(index + 1, trimmed(row), lines=[line], is_axis=is_axis)
    else:
        raise InputError(f"header={line}, but there is nothing on line {line}. Lines count from 1.")
    found = with_units(around, found)
    if found.units and found.start < len(grid.rows) and describes_columns(around, found.start):
        found = replace(found, start=found.start + 1, lines=[*found.lines, grid.lines[found.start]])
    return found


def _may_be_damaged_data(around: Surroundings, index: int) -> bool:
    if around.can_name(index) or around.is_text(index) or is_units(around, index) or _is_under_units(around, index):
        return False
    pattern, shape = around.kinds[index], around.shape
    is_adjacent = around.grid.follows_directly(index + 1)
    if shape.is_keyed(pattern):
        is_under_names = is_units(around, index - 1) or (
            around.can_name(index - 1) and not around.is_in_a_list(index - 1)
        )
        return is_adjacent or shape.resembles(around.grid.rows[index]) or (index > around.floor and is_under_names)
    return is_adjacent or (shape.fits(pattern) and not shape.is_complete(pattern))


def _is_under_units(around: Surroundings, index: int) -> bool:
    return index > around.floor and describes_columns(around, index) and is_units(around, index - 1)


def _header_just_above(around: Surroundings, top: int, first: int) -> Header | None:
    """Names in the row above the data, or in a stack of names, units and descriptions that ends there."""
    grid, last = around.grid, top - 1
    if last < around.floor:
        return None
    found = stacked_header(around, last)
    if found is None and around.can_name(last):
        found = header_at(around, last - is_under_the_names(around, last))
    if found is None and is_units(around, last) and names_every_column(around, last - 1):
        found = header_at(around, last - 1)
    if found is None or _ends_a_list(around, last):
        return None
    is_title = not found.units and is_prose(" ".join(found.names).split())
    is_title &= grid.lines[last] + 1 not in grid.comments or is_announced(grid.comments[grid.lines[last] + 1])
    if is_title and (commented := _commented_header(around, top)) and commented.lines[0] > grid.lines[last]:
        return commented
    keyed = [index for index in range(top, first) if around.shape.is_keyed(around.kinds[index])]
    if keyed and all(CHANNEL_SETTING.fullmatch(grid.rows[index][around.shape.first].strip()) for index in keyed):
        return replace(found, start=keyed[-1] + 1)
    if len(keyed) > 1 and around.is_in_a_list(last) and not all(around.shape.resembles(grid.rows[i]) for i in keyed):
        return None
    return found


def _ends_a_list(around: Surroundings, index: int) -> bool:
    """Whether a row of two words is the last of several such settings, which an empty line parts from the data."""
    grid = around.grid
    is_third = around.is_in_a_list(index) and around.is_in_a_list(index - 1) and NUMBER not in around.kinds[index - 1]
    is_apart = not grid.follows_directly(index + 1) and not is_setting(grid.rows[index - 1])
    return is_third and is_apart and not are_symbols(grid.rows[index]) and not are_symbols(grid.rows[index - 1])


def _partly_numbered_header(around: Surroundings, top: int, first: int) -> Header | None:
    """Names such as `angle time/s mode 2 3`, where some channels have only a number."""
    pattern = around.kinds[top - 1] if top > around.floor else ""
    if not around.shape.spaced or len(pattern) != around.shape.width or around.shape.labelled:
        return None
    row = around.grid.rows[top - 1]
    numbers = [cell for cell in row if is_number(cell)]
    is_numbered = re.fullmatch(f"{WORD}{{2,}}{NUMBER}{{2,}}", pattern) and all(map(str.isdecimal, numbers))
    if not is_numbered or is_setting(row) or any(int(b) != int(a) + 1 for a, b in pairwise(numbers)):
        return None
    keyed = [index for index in range(top, first) if around.shape.is_keyed(around.kinds[index])]
    return Header(max(keyed, default=top - 1) + 1, list(row), lines=[around.grid.lines[top - 1]])


def _announced_header(around: Surroundings, top: int) -> Header | None:
    """The nearest comment that says that it holds the names."""
    grid = around.grid
    if (
        around.can_name(top - 1)
        and not around.shape.spaced
        and not around.is_in_a_list(top - 1)
        and grid.lines[top - 1] + 1 in grid.comments
    ):
        return None
    for line in reversed(around.comments_above(top)):
        row = comment_cells(grid.comments[line], around.shape, grid.delimiter)
        is_last_word = top == around.floor or line > grid.lines[top - 1]
        if is_last_word and is_announced(grid.comments[line]) and names_columns(row, around.shape):
            return Header(top, trimmed(row), lines=[line])
    return None


def _commented_header(around: Surroundings, start: int) -> Header | None:
    """Names, or names and units, in the last two comments above the data."""
    grid, shape = around.grid, around.shape
    lines = around.comments_above(start)[-2:]
    rows = {line: comment_cells(grid.comments[line], shape, grid.delimiter) for line in lines}
    lines = [line for line in lines if names_columns(rows[line], shape)]
    if not shape.spaced and grid.delimiter:
        # Names are parted as the data are, if any comment is.
        lines = [line for line in lines if grid.delimiter in grid.comments[line]] or lines
    if not lines:
        return None
    upper, lower = trimmed(rows[lines[0]]), trimmed(rows[lines[-1]])
    cells = [cell for cell in shape.measurements(rows[lines[-1]]) if cell != "1"]
    # Half of `T, sigma` is a unit, which must not make names of the last in a list of settings.
    is_in_a_list = shape.width == 2 and {lines[0] - 2, lines[0] - 1} <= grid.comments.keys() and not are_symbols(upper)
    is_pair = len(lines) == 2 and ((lines[1] - lines[0] <= 2 and not is_in_a_list) or all(map(is_unit, cells)))
    if is_pair and len(set(upper)) == len(upper) and 2 * sum(map(is_unit, cells)) >= len(cells):
        return Header(start, upper, lower, lines)
    return Header(start, lower, lines=lines[-1:])


def _row_names_header(around: Surroundings, start: int) -> Header | None:
    """R's write.table quotes its row names, and gives their column no place in the header."""
    grid = around.grid
    is_quoted = start > around.floor and grid.quoted >= {*grid.lines[start - 1 : start + 1]}
    if is_quoted and len(grid.rows[start - 1]) == around.shape.width - 1:
        return Header(start, ["", *trimmed(grid.rows[start - 1])], lines=[grid.lines[start - 1]])
    return None


def _header_beyond_markers(around: Surroundings, start: int) -> Header | None:
    """Names that split in another way than the data, or that a line such as `End of header` parts from them."""
    grid, shape = around.grid, around.shape
    if start > around.floor and (listed := listed_names(grid, start - 1, around.floor, shape)):
        return Header(start, list(listed), lines=[grid.lines[start - shape.width]])
    for index in range(start - 1, max(around.floor, start - 1 - _MOST_MARKER_LINES) - 1, -1):
        row = grid.rows[index]
        if around.can_name(index):
            is_title = len(shape.filled) <= 2 and (shape.spaced or around.is_in_a_list(index))
            if is_title and not are_symbols(row):
                return None
            return replace(header_at(around, index - is_under_the_names(around, index)), start=start)
        if found := _recovered_header(around, index):
            return replace(found, start=start)
        if NUMBER in around.kinds[index] or (len(trimmed(row)) > 1 and not shape.spaced):
            return None
    return None


def _recovered_header(around: Surroundings, index: int) -> Header | None:
    grid = around.grid
    cells = trimmed(recovered_names(grid, index, around.shape) or ())
    if cells and index > around.floor and all(map(is_unit, cells)):
        names = trimmed(recovered_names(grid, index - 1, around.shape, is_expected=True) or ())
        if names and len(set(names)) == len(names):
            return Header(index + 1, names, cells, grid.lines[index - 1 : index + 1])
    return Header(index + 1, cells, lines=[grid.lines[index]]) if cells and len(set(cells)) == len(cells) else None

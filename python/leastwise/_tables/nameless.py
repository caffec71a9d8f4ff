"""Where a table begins that has no header, and when to doubt that it has none."""

from .cells import is_number
from .grid import Grid, trimmed
from .shapes import EMPTY, NUMBER, WORD, is_prose, is_setting, style
from .splitting import ALIGNED, SPACES
from .surroundings import Surroundings, header_or_data

_FEWEST_ROWS_COUNTED = 3
_ROWS_COMPARED = 20


def after_settings(around: Surroundings, top: int, first: int) -> int:
    """The first row of data where there are no names: rows of numbers above it may be settings."""
    grid, shape = around.grid, around.shape
    while top < first and NUMBER not in around.kinds[top] and len(trimmed(grid.rows[top])) < shape.width:
        top += 1
    odd = [index for index in range(top, first) if not shape.fits(around.kinds[index])]
    if odd:
        rows = [grid.rows[index] for index in odd]
        is_damaged = all(len(row) > 1 and shape.resembles(row) for row in rows) and len(odd) == 1
        if not is_damaged and not (shape.labelled and all(WORD in around.kinds[index] for index in odd)):
            top = odd[-1] + 1
    if top > around.floor:
        # In a sheet every row is as long as the longest, settings too.
        apart = [index for index in range(top + 1, first + 1) if not grid.follows_directly(index)]
        top = apart[-1] if apart and len(trimmed(grid.rows[apart[-1] - 1])) <= max(shape.filled, default=0) else top
    keyed = [index for index in range(top, first) if shape.is_keyed(around.kinds[index])]
    if not keyed:
        return top
    last = keyed[-1]
    is_short = EMPTY in around.kinds[last][shape.first : max(shape.filled, default=0) + 1]
    is_a_list = len(keyed) > 1 and (len(shape.sample) > 3 * len(keyed) or not shape.resembles(grid.rows[last]))
    is_title = shape.spaced and not shape.resembles(grid.rows[last])
    is_apart = (is_title or not grid.follows_directly(last + 1)) and len(trimmed(grid.rows[last])) == 2
    return last + 1 if is_short or is_a_list or is_apart or around.is_in_a_list(last) else top


def counts_the_rows(grid: Grid, start: int, stop: int) -> bool:
    """Whether the first of some rows, in whole numbers above fractions, says how many follow."""
    cells, count = trimmed(grid.rows[start]), grid.count(start + 1, stop)
    if count < _FEWEST_ROWS_COUNTED or str(count) not in cells or not all(map(str.isdecimal, cells)):
        return False
    below = grid.rows[start + 1 : min(stop, start + _ROWS_COMPARED)]
    return all(style(cell)[0] for row in below for cell in row[cells.index(str(count)) :][:1])


def reason_for_doubt(around: Surroundings, start: int) -> str:
    """Why not to go on without a header, where there seems to be one."""
    grid, shape = around.grid, around.shape
    row = grid.rows[start]
    if start > around.floor and grid.delimiter not in (SPACES, ALIGNED) and grid.follows_directly(start):
        above = trimmed(grid.rows[start - 1])
        is_words = set(around.kinds[start - 1]) <= {WORD, EMPTY} and not is_setting(grid.rows[start - 1])
        # Decimal commas between commas make more cells than there are names.
        is_last_setting = around.is_in_a_list(start - 1) and (grid.delimiter != "," or "." in "".join(row))
        if len(above) > 1 and is_words and not is_last_setting and not is_prose(" ".join(above).split()):
            return (
                f"line {grid.lines[start - 1]} has {len(above)} names, but line {grid.lines[start]} has "
                f"{len(row)} cells. Name every column, or give header=False if that line is a title."
            )
    cells = shape.measurements(row)
    is_mixed = len(row) == shape.width and not all(map(is_number, cells))
    # pandas numbers the columns that have no name from 0, and plate readers number theirs from 1.
    counts = [str(index) for index in range(len(cells) + 1)]
    is_counting = (len(cells) > 1 and cells == counts[:-1]) or (
        shape.labelled and len(cells) > 2 and cells == counts[1:]
    )
    below = grid.rows[start + 1 : start + _ROWS_COMPARED]
    has_fractions = bool(below) and all("." in cell for each in below for cell in shape.measurements(each))
    if is_mixed or (is_counting and (has_fractions or not row[0].strip())):
        return header_or_data(row, grid.lines[start])
    return ""

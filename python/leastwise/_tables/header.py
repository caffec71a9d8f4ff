"""Where the data begin, and which rows above them hold the names and the units."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field

from .._errors import InputError
from .cells import is_missing, is_number
from .grid import Grid, Row, quote, spread, trimmed
from .names import is_unit
from .splitting import ALIGNED, SPACES, split_line

_LONGEST_PREAMBLE = 5000
_WIDEST_SAMPLE = 64


@dataclass(frozen=True)
class Shape:
    """What a row of data usually looks like."""

    width: int
    filled: list[int]
    numeric: list[int]

    def measurements(self, row: Row) -> list[str]:
        """What the row has in the numeric columns, without the missing values."""
        return [row[index].strip() for index in self.numeric if index < len(row) and not is_missing(row[index])]

    def is_complete(self, row: Row) -> bool:
        """Whether the row has a number wherever one is usual."""
        return all(index < len(row) and is_number(row[index]) for index in self.numeric if index in self.filled)

    def is_words(self, row: Row) -> bool:
        """Whether the row has words where numbers are usual. A 1 among units is the unit of a pure number."""
        cells = self.measurements(row)
        words = [cell for cell in cells if cell != "1"]
        return bool(words) and not any(map(is_number, words)) and (words == cells or all(map(is_unit, words)))


@dataclass
class Header:
    """The names and units as written, and the index of the first row of data."""

    start: int
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def usual_shape(rows: list[Row]) -> Shape:
    """The shape of most of the rows that hold numbers."""
    sample = [rows[index] for index in spread(len(rows))]
    data = [row for row in sample if any(map(is_number, row[:_WIDEST_SAMPLE]))] or sample
    # Ties go to the later rows, since a preamble comes first.
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    columns = list(zip(*(row[:_WIDEST_SAMPLE] for row in data if len(row) == width), strict=True))
    filled, numeric = [], []
    for index, column in enumerate(columns):
        cells = [cell for cell in column if not is_missing(cell)]
        if 2 * len(cells) > len(column):
            filled.append(index)
        if cells and 2 * sum(map(is_number, cells)) >= len(cells):
            numeric.append(index)
    return Shape(width, filled, numeric)


def find_header(grid: Grid, shape: Shape, header: bool | int | None) -> Header:
    """Find the header, or take it from where the `header` option says."""
    if header is not None and header is not False:
        return _stated_header(grid, shape, header)
    if not shape.numeric:
        return Header(0) if header is False else Header(1, trimmed(grid.rows[0]), [], grid.lines[:1])
    top = grid.rows[:_LONGEST_PREAMBLE]
    first = next((i for i, row in enumerate(top) if shape.is_complete(row) and _is_data(row, shape)), len(top))
    found = _header_among(top[:first], grid.lines, shape, grid.delimiter)
    if found:
        _check_preamble(grid, found)
        return Header(found.start) if header is False else found
    start = next((i for i, row in enumerate(top[:first]) if not _is_title(row, shape)), first)
    if header is False or start == len(grid.rows):
        return Header(start)
    if found := _row_names_header(grid, shape, start) or _commented_header(grid, shape, start):
        return found
    _check_headerless(grid, shape, start)
    return Header(start)


def _is_data(row: Row, shape: Shape) -> bool:
    return len(trimmed(row)) <= shape.width <= len(row) and any(map(is_number, shape.measurements(row)))


def _is_title(row: Row, shape: Shape) -> bool:
    """Whether a row above a table without a header is surely not a damaged row of data."""
    cells = trimmed(row)
    if not any(map(is_number, cells[:_WIDEST_SAMPLE])):
        return len(cells) != shape.width or shape.is_words(row)
    return len(cells) != shape.width and 0 in shape.numeric and cells[0][:1].isalpha() and not is_missing(cells[0])


def _can_name(row: Row, shape: Shape, delimiter: str | None) -> bool:
    """Whether the row has a word for most columns. The first may lack one, as an index does."""
    if not shape.is_words(row) or (delimiter in (SPACES, ALIGNED) and len(row) != shape.width):
        return False
    wanted = [index for index in shape.filled if index] or shape.filled
    named = sum(index < len(row) and bool(row[index].strip()) for index in wanted)
    return len(row) > max(shape.filled, default=0) and 2 * named >= len(wanted)


def _is_units(row: Row, shape: Shape) -> bool:
    cells = [cell for cell in shape.measurements(row) if cell != "1"]
    return len(trimmed(row)) <= shape.width and shape.is_words(row) and 2 * sum(map(is_unit, cells)) >= len(cells)


def _header_among(rows: list[Row], lines: list[int], shape: Shape, delimiter: str | None) -> Header | None:
    """The header among the `rows` above the first complete row of data."""
    index = next((i for i in reversed(range(len(rows))) if _can_name(rows[i], shape, delimiter)), None)
    if index is None:
        return None
    if index and _can_name(rows[index - 1], shape, delimiter):
        upper = [rows[index - 1][i].strip() for i in shape.filled]
        names_all = all(upper[1:]) and len(set(upper)) == len(upper)
        cells = shape.measurements(rows[index])
        # With few numeric columns, a first row with a typo in each looks like a header.
        damaged = all(re.match(r"[-+−<>~ .(]*[0-9]", cell) for cell in cells) or (
            len(cells) == 1 and (shape.width > 1 or re.search(r"[0-9#]", cells[0]) is not None)
        )
        adjacent = lines[index] == lines[index - 1] + 1
        if names_all and (_is_units(rows[index], shape) or (damaged and adjacent)):
            index -= 1
    return _with_units(Header(index + 1, trimmed(rows[index]), [], [lines[index]]), rows, lines, shape)


def _with_units(header: Header, rows: list[Row], lines: list[int], shape: Shape) -> Header:
    row = rows[header.start] if header.start < len(rows) else ()
    if _is_units(row, shape) or set(trimmed(row)) - {""} == {"-"}:
        return Header(header.start + 1, header.names, trimmed(row), [*header.lines, lines[header.start]])
    return header


def _comment_cells(comment: str, shape: Shape, delimiter: str | None) -> Row:
    """A comment's words, which are often separated in another way than the data."""
    text = re.sub(r"(?i)^[#%!/]+ *((columns?|fields):)?", "", comment)
    splits = [split_line(text, each) for each in (delimiter or ",", ",", ALIGNED, SPACES)]
    if delimiter == SPACES and "," in text:
        splits.reverse()
        splits.insert(0, split_line(text, ","))
    return next((row for row in splits if len(row) == shape.width), splits[0])


def _commented_header(grid: Grid, shape: Shape, start: int) -> Header | None:
    lines = [line for line, text in grid.comments.items() if line < grid.lines[start] and text.strip("#%!/-= ")][-2:]
    rows = [_comment_cells(grid.comments[line], shape, grid.delimiter) for line in lines]
    found = _header_among(rows, lines, shape, SPACES)
    return found and Header(start, found.names, found.units, found.lines)


def _row_names_header(grid: Grid, shape: Shape, start: int) -> Header | None:
    """R's write.table quotes its row names, and gives their column no place in the header."""
    if start and len(grid.rows[start - 1]) == shape.width - 1 and grid.quoted >= {*grid.lines[start - 1 : start + 1]}:
        return Header(start, ["", *trimmed(grid.rows[start - 1])], [], [grid.lines[start - 1]])
    return None


def _stated_header(grid: Grid, shape: Shape, header: bool | int) -> Header:
    if header is True:
        top = grid.rows[:_LONGEST_PREAMBLE]
        fitting = (i for i, row in enumerate(top) if len(trimmed(row)) > max(shape.filled, default=0))
        header = grid.lines[next(fitting, 0)]
    index = bisect_left(grid.lines, header)
    if header in grid.comments:
        found = Header(index, trimmed(_comment_cells(grid.comments[header], shape, grid.delimiter)), [], [header])
    elif grid.lines[index : index + 1] == [header]:
        found = Header(index + 1, trimmed(grid.rows[index]), [], [header])
    else:
        raise InputError(f"header={header}, but there is nothing on line {header}. Lines count from 1.")
    return _with_units(found, grid.rows, grid.lines, shape)


def _check_preamble(grid: Grid, header: Header) -> None:
    """Refuse to skip a row of numbers as a title: it may belong to another table, which may be the one meant."""
    for row, line in zip(grid.rows[: header.start], grid.lines, strict=False):
        cells = trimmed(row)[:_WIDEST_SAMPLE]
        if line < header.lines[0] and len(cells) > 1 and all(map(is_number, cells)):
            raise InputError(
                f"line {line} holds numbers, but a table begins on line {header.lines[0]}. "
                f"Give header={header.lines[0]} to read from there, or keep one table in each file."
            )


def _check_headerless(grid: Grid, shape: Shape, start: int) -> None:
    """Refuse to go on without a header where there seems to be one."""
    above = trimmed(grid.rows[start - 1]) if start else []
    if len(above) > 1 and grid.delimiter not in (SPACES, ALIGNED) and grid.lines[start - 1] + 1 == grid.lines[start]:
        raise InputError(
            f"line {grid.lines[start - 1]} has {len(above)} names, but line {grid.lines[start]} has "
            f"{len(grid.rows[start])} cells. Name every column, or give header=False if that line is a title."
        )
    row = grid.rows[start]
    cells = shape.measurements(row)
    mixed = len(row) == shape.width and not all(map(is_number, cells))
    # pandas numbers the columns that have no name.
    counting = len(cells) > 1 and cells == [str(index) for index in range(len(cells))]
    below = grid.rows[start + 1 : start + 20]
    fractions = bool(below) and all("." in cell for each in below for cell in shape.measurements(each))
    if mixed or (counting and (fractions or not row[0].strip())):
        line = grid.lines[start]
        raise InputError(
            f"line {line} ({quote(', '.join(trimmed(row)))}) may be a header or a row of data. "
            f"Give header={line} or header=False."
        )

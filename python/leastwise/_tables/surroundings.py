"""A header, and the rows above a table among which it is looked for."""

import re
from dataclasses import dataclass, field

from .grid import Grid, Row, quote, trimmed
from .headings import names_columns, names_remarks
from .shapes import EMPTY, TIME, WORD, Shape, is_setting

_MOST_LINES_SEARCHED = 100
_TIME_STAMP = re.compile(r"(?i).*(date|time|start|end|creat|export|save|acquir|record)")


@dataclass
class Header:
    """The names and units as written, and the index of the first row of data."""

    start: int
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The line of the names, then that of the units, and then any that describe the columns further."""
    is_axis: bool = False
    """The names are the numbers in the row above the data."""
    doubt: str = ""
    """Why the table cannot be read without the `header` option, if it cannot."""


@dataclass(frozen=True)
class Surroundings:
    """Where to look for the header of one table."""

    grid: Grid
    kinds: list[str]
    shape: Shape
    floor: int
    """The first row that belongs to no table above."""

    def is_text(self, index: int) -> bool:
        return self.shape.is_text(self.grid.rows[index], self.kinds[index])

    def can_name(self, index: int) -> bool:
        """Whether a row has a word for most columns. The first may lack one, as an index does."""
        if index < self.floor:
            return False
        row, shape = self.grid.rows[index], self.shape
        pattern = self.kinds[index].strip(EMPTY)
        if pattern == TIME + TIME or (pattern == WORD + TIME and _TIME_STAMP.match(row[0])):
            return False
        is_timed = pattern.startswith(TIME) and not shape.labelled and shape.first not in shape.numeric
        if is_timed and index and len(self.kinds[index - 1]) == len(row) and self.grid.follows_directly(index):
            return False
        if re.fullmatch(r"[0-9]+( +[0-9]+)+", row[0].strip()):
            return False
        if shape.spaced:
            row = row[:-1] if len(row) == shape.width + 1 and names_remarks(row[-1]) else row
            return len(row) == shape.width and names_columns(row, shape)
        if not shape.is_words(row):
            return False
        if (
            is_setting(row)
            and len(cells := trimmed(row)) <= 2
            and cells[0].endswith((":", "="))
            and not cells[-1].endswith(":")
        ):
            return False
        wanted = [column for column in shape.filled if column] or shape.filled
        named = sum(column < len(row) and bool(row[column].strip()) for column in wanted)
        return len(row) > max(shape.filled, default=0) and 2 * named >= len(wanted)

    def comments_above(self, index: int) -> list[int]:
        """The lines of the comments between a row and the table above."""
        line = self.grid.lines[index]
        ceiling = self.grid.lines[self.floor - 1] if self.floor else 0
        return self.grid.comments_between(max(ceiling, line - _MOST_LINES_SEARCHED), line)

    def is_in_a_list(self, index: int) -> bool:
        """Whether a row is one of several pairs of a key and a value."""
        rows = self.grid.rows
        is_preceded = self.grid.follows_directly(index) and self.kinds[index - 1].startswith(WORD)
        return is_preceded and len(trimmed(rows[index])) == len(trimmed(rows[index - 1])) == 2


def header_or_data(row: Row, line: int) -> str:
    """The refusal of a row that may be either."""
    return (
        f"line {line} ({quote(', '.join(trimmed(row)))}) may be a header or a row of data. "
        f"Give header={line} or header=False."
    )

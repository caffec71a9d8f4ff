"""The rows of data: what to leave out below and among them, and rows of the wrong length."""

import math
import re

from .._errors import InputError
from .cells import is_missing, is_number, parse
from .grid import Grid, Row, quote, trimmed
from .header import Header, Shape
from .splitting import split_line

_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?|mittelwert|合计|合計|итого):?"
)


def keep_data(grid: Grid, shape: Shape, header: Header, footer: int | None, ragged: str) -> None:
    """Reduce the `grid` to its rows of data, all of one length."""
    grid.note_lines("Skipped", "title line", [n for n in grid.lines[: header.start] if n not in header.lines])
    grid.note_lines("Skipped", "comment line", [n for n in grid.comments if n not in header.lines])
    header_rows = {
        row for row, line in zip(grid.rows[: header.start], grid.lines, strict=False) if line in header.lines
    }
    del grid.rows[: header.start], grid.lines[: header.start]
    if any(map(shape.is_words, header_rows)) and not header_rows.isdisjoint(grid.rows):
        _drop(grid, "repeated header", [i for i, row in enumerate(grid.rows) if row in header_rows])
    count = _footer_length(grid, shape) if footer is None else min(footer, len(grid.rows))
    _drop(grid, "footer line", list(range(len(grid.rows) - count, len(grid.rows))))
    # Under a header, a cell beyond its end may be half of 1,5 or of a label. It cannot be a column without a name.
    width = max(map(len, header_rows), default=0) if ragged != "pad" else 0
    _make_rectangular(grid, shape, header, max(width or shape.width, len(header.names)), ragged)
    if not grid.rows:
        raise InputError("there are no rows of data." + " Give comment='' if they begin with #." * bool(grid.comments))


def check_comments(grid: Grid, shape: Shape, header: Header) -> None:
    """Refuse `#3,1.5,2` in a table that begins with labels, where it may be the row of sample #3."""
    if 0 in shape.numeric or grid.delimiter is None:
        return
    for line, text in grid.comments.items():
        if line > max(header.lines, default=0) and re.match(r"#[0-9]|[%!]\w", text):
            row = split_line(text, grid.delimiter)
            if len(row) == shape.width and shape.is_complete(row):
                raise InputError(
                    f"line {line}: {quote(row[0])} may be a label or the start of a comment. "
                    f"Give comment='' to read the row, or comment={text[0]!r} to skip it."
                )


def _drop(grid: Grid, noun: str, indices: list[int]) -> None:
    if indices:
        grid.note_lines("Dropped", noun, [grid.lines[index] for index in indices])
        gone = set(indices)
        grid.rows = [row for index, row in enumerate(grid.rows) if index not in gone]
        grid.lines = [line for index, line in enumerate(grid.lines) if index not in gone]


def _footer_length(grid: Grid, shape: Shape) -> int:
    end = len(grid.rows)
    while shape.numeric and end > max(1, len(grid.rows) - 20) and _is_footer(grid, shape, end - 1):
        end -= 1
    return len(grid.rows) - end


def _is_footer(grid: Grid, shape: Shape, index: int) -> bool:
    """Whether a row at the end is a closing remark or a summary of the rows above."""
    row = grid.rows[index]
    cells = trimmed(row)
    if not cells or shape.width == 1:
        return False
    column, word = next((i, cell) for i, cell in enumerate(cells) if cell)
    if not _SUMMARY.fullmatch(word):
        is_remark = word[:3].isalpha() and not is_missing(word) and not any(map(is_number, cells))
        return is_remark and (len(row) != shape.width or (len(cells) == 1 and 0 in shape.numeric))
    if column in shape.numeric:
        return True
    above = grid.rows[:index]
    if any(each[column : column + 1] == row[column : column + 1] for each in above):
        return False
    if len(above) > 1 and any(_adds_up(above, row, i) for i in shape.numeric if i < len(row)):
        return True
    raise InputError(
        f"line {grid.lines[index]}: {quote(word)} may be a label or a summary of the rows above. "
        f"Give footer={len(grid.rows) - index} to drop the rows from there on, or footer=0 to keep them."
    )


def _adds_up(above: list[Row], row: Row, column: int) -> bool:
    for decimal in ".,":
        if (total := parse(row[column], decimal)) and total[0]:
            terms = (parse(each[column], decimal) for each in above if column < len(each))
            if math.isclose(sum(term[0] for term in terms if term), total[0], rel_tol=1e-6):
                return True
    return False


def _make_rectangular(grid: Grid, shape: Shape, header: Header, width: int, ragged: str) -> None:
    if set(map(len, grid.rows)) <= {width}:
        return
    # Separators at the end of a line mean nothing, unless they hold the place of a named or filled column.
    needed = max(len(header.names), max(shape.filled, default=-1) + 1) if header.names else width
    if width * len(grid.rows) > 10 * sum(map(len, grid.rows)) + 100_000:
        needed, ragged = width, "error"  # Padding would take far more memory than the file.
    odd = []
    for index, row in enumerate(grid.rows):
        if len(row) == width:
            continue
        too_long = len(trimmed(row)) > width
        if too_long or len(row) < needed:
            if ragged == "error" or (ragged == "pad" and too_long):
                fix = "Check its delimiters and quotes" if too_long else "Give ragged='pad' if the last cells are empty"
                raise InputError(
                    f"line {grid.lines[index]} has {len(row)} cell{'s' * (len(row) != 1)}, but the table has "
                    f"{width} columns. {fix}, or give ragged='skip' to drop such rows."
                )
            odd.append(index)
        grid.rows[index] = row[:width] + ("",) * (width - len(row))
    if ragged == "skip":
        _drop(grid, "ragged row", odd)
    else:
        grid.note_lines("Padded", "short row", [grid.lines[index] for index in odd])

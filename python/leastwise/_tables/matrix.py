"""`read_matrix`: a covariance or correlation matrix, plain or labelled, full or triangular."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._symmetry import Asymmetry, symmetrised, with_both_triangles
from .cells import is_missing, is_number
from .columns import SEPARATOR, parse_columns
from .decoding import Source
from .grid import Grid, quote, trimmed
from .loading import load_grid, naming
from .splitting import split_line


class Matrix(NamedTuple):
    """A symmetric matrix, and the names of its rows and columns if the file has them."""

    values: NDArray[np.float64]
    labels: tuple[str, ...] | None


def read_matrix(
    source: Source,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    comment: str | None = None,
) -> Matrix:
    """Read a symmetric matrix, with labels above it, to its left, on both sides or on neither.

    One triangle may be left empty. The source and the options are those of `read_table`.
    """
    with naming(source):
        grid = load_grid(source, delimiter=delimiter, decimal=decimal, encoding=encoding, sheet=sheet, comment=comment)
        rows = [trimmed(row) for row in grid.rows]
        start = next((index for index, row in enumerate(rows) if _is_matrix_row(row)), None)
        if start is None:
            raise InputError("there are no rows of numbers.")
        margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows[start:] if row)
        rows = [row[margin:] for row in rows]
        start += _is_numbered_header(rows[start:])
        above, rows, lines = rows[start - 1] if start else _last_comment(grid), rows[start:], grid.lines[start:]
        side = [row[0] if row else "" for row in rows]
        top = above[-len(rows) :] if len(above) - len(rows) in (0, 1) else []
        numbered = top == side and max(map(len, rows)) > len(rows)
        labelled = numbered or not any(is_number(cell) or not cell for cell in side)
        if not labelled and len(above) != len(rows):
            top = []
        if labelled:
            rows = [row[1:] for row in rows]
            _check_labels(side, top, lines)
        values = _symmetric(_parse(rows, lines, decimal, grid.delimiter), lines)
        return Matrix(values, tuple(side) if labelled else tuple(top) if top and all(top) else None)


def _last_comment(grid: Grid) -> list[str]:
    """The words of a comment just above the first row, where numpy.savetxt puts its header."""
    text = grid.comments.get(grid.lines[0] - 1, "").lstrip("#%!/ ")
    return trimmed(split_line(text, grid.delimiter or ","))


def _is_matrix_row(row: list[str]) -> bool:
    """Whether there are more numbers than words after a possible label, unlike in a title."""
    cells = [cell for cell in row if not is_missing(cell)]
    return any(map(is_number, cells[:2])) and 2 * sum(map(is_number, cells[1:])) >= len(cells) - 1


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row labels the columns although it holds whole numbers, as pandas writes it."""
    size = len(rows) - 1
    corner, labels = rows[0][:-size], rows[0][-size:]
    if size < 2 or len(labels) != size or not all(cell.isdigit() or not is_number(cell) for cell in labels):
        return False
    if not corner and max(map(len, rows)) == size:
        return labels in ([str(first + index) for index in range(size)] for first in (0, 1))
    return not any(map(str.isdigit, "".join(corner))) and [[label] for label in labels] == [row[:1] for row in rows[1:]]


def _check_labels(side: list[str], top: list[str], lines: list[int]) -> None:
    seen = set()
    for index, label in enumerate(side):
        if label in seen:
            raise InputError(f"line {lines[index]} repeats the label {quote(label)}. Give each row its own.")
        seen.add(label)
    # A line that shares no label with the rows is a title.
    if {label.casefold() for label in side} & {label.casefold() for label in top}:
        for line, row, column in zip(lines, side, top, strict=True):
            if row.casefold() != column.casefold():
                raise InputError(
                    f"line {line} is labelled {quote(row)}, but its column {quote(column)}. "
                    "List rows and columns in the same order."
                )


def _parse(rows: list[list[str]], lines: list[int], decimal: str | None, delimiter: str | None) -> NDArray[np.float64]:
    size = len(rows)
    lengths = list(map(len, rows))
    if lengths == list(range(size, 0, -1)):
        # An upper triangle that lost its indentation when it was split at spaces.
        rows = [[""] * index + row for index, row in enumerate(rows)]
    for index, row in enumerate(rows):
        if not index < len(row) <= size or max(lengths) < size:
            raise InputError(
                f"line {lines[index]} has {len(row)} values, but there are {size} rows. The matrix must be square."
            )
    text = SEPARATOR.join(cell for row in rows for cell in row + [""] * (size - len(row)))
    (column,) = parse_columns([text], decimal, delimiter)
    if column.fault:
        raise InputError(f"line {lines[column.fault[0] // size]}: {column.fault[1]}")
    return column.values.reshape(size, size)


def _symmetric(values: NDArray[np.float64], lines: list[int]) -> NDArray[np.float64]:
    """Fill in an empty triangle, and refuse gaps and triangles that disagree."""
    values = with_both_triangles(values)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"line {lines[row]}: value {column + 1} is missing or infinite. Write 0 for no correlation.")
    found = symmetrised(values)
    if not isinstance(found, Asymmetry):
        return found
    row, column = found.row, found.column
    advice = "correct one of them, or leave a whole triangle empty."
    if found.is_half:
        advice = "if the triangle of zeros stands for the other one, leave its cells empty."
    raise InputError(
        f"line {lines[row]} has {values[row, column]} where line {lines[column]} has {values[column, row]}. "
        f"The matrix must be symmetric; {advice}"
    )

"""Numbers in fields of fixed width that have filled the space between them, as in `-1036.1408-3.5432D-04`."""

import re
from itertools import groupby, pairwise

from .cells import is_number
from .grid import Grid, Row
from .splitting import ALIGNED, SPACES, split_line

_SIGN_AFTER_DIGIT = re.compile(r"(?<=[0-9.])(?=[-+]\.?[0-9])")
_MAY_TOUCH = re.compile(r"\.[0-9]*+(?:[eEdD][-+]?[0-9]++)?(?:[-+]\.?[0-9]|\.)|[0-9]-[0-9]*+\.")
_NUMERIC = re.compile(r"[-+]?[0-9.][-+0-9.eEdD]*")
# Without a sign or an exponent, 0.5-1.0 may as well be the label of a bin.
_NOT_A_RANGE = re.compile(r"^[-+]|[eEdD]|-.*-")
_BATCH = 1000
_LONGEST_CELL = 5000


def separate_touching(grid: Grid) -> None:
    """Split the cells that touch, where the rows around them show that they are several."""
    if grid.delimiter not in (SPACES, ALIGNED):
        return
    suspects = []
    for start in range(0, len(grid.rows), _BATCH):
        batch = grid.rows[start : start + _BATCH]
        if _MAY_TOUCH.search(" ".join(map(" ".join, batch))):
            suspects += [start + offset for offset, row in enumerate(batch) if any(map(_may_be_several, row))]
    changed = []
    for _, pairs in groupby(enumerate(suspects), lambda pair: pair[1] - pair[0]):
        indices = [index for _, index in pairs]
        neighbours = _neighbours(grid, indices[0], indices[-1])
        for index in indices:
            if row := _separated(grid.rows[index], grid.text[grid.lines[index] - 1], neighbours):
                grid.rows[index] = row
                changed.append(grid.lines[index])
    grid.note_lines("Separated numbers that touch in", "row", changed)


def spaced_out(line: str) -> str:
    """The line with a space between numbers that can only be touching."""
    if not _MAY_TOUCH.search(line):
        return line
    return re.sub(r"\S+", lambda word: " ".join(_at_signs(word[0])) if _NOT_A_RANGE.search(word[0]) else word[0], line)


def _may_be_several(cell: str) -> bool:
    return (
        len(cell) <= _LONGEST_CELL
        and bool(_MAY_TOUCH.search(cell) and _NUMERIC.fullmatch(cell))
        and not is_number(cell)
    )


def _at_signs(cell: str) -> list[str]:
    pieces = _SIGN_AFTER_DIGIT.split(cell)
    # In 1.5-105 Fortran has left out the E to make room for a long exponent.
    is_whole = all(map(is_number, pieces)) and all("." in piece for piece in pieces[1:])
    return pieces if is_whole else [cell]


def _neighbours(grid: Grid, first: int, last: int) -> list[str]:
    """The lines just above and below some rows."""
    lines = [grid.text[grid.lines[index] - 1] for index in (first - 1, last + 1) if 0 <= index < len(grid.rows)]
    comment = grid.comments.get(grid.lines[first] - 1)
    return [*lines, comment.lstrip("#%!/;")] if comment else lines


def _separated(row: Row, line: str, neighbours: list[str]) -> Row | None:
    widths = {len(split_line(each, SPACES)) for each in neighbours}
    split = tuple(piece for cell in row for piece in _at_signs(cell))
    if not any(map(_may_be_several, split)):
        is_certain = all(_NOT_A_RANGE.search(cell) for cell in row if _may_be_several(cell))
        return split if len(split) in widths or (is_certain and len(row) not in widths) else None
    for neighbour in neighbours:
        ends = [word.end() for word in re.finditer(r"\S+", neighbour)]
        fields = tuple(line[start:stop].strip() for start, stop in pairwise([0, *ends]))
        if len(ends) > len(row) and ends[-1] == len(line.rstrip()) and all(map(_is_one_number, fields)):
            return fields
    return None


def _is_one_number(field: str) -> bool:
    return " " not in field and field.count(".") <= 1 and is_number(field)

"""From an Excel workbook to a grid of cells."""

import io
import unicodedata
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from .._errors import InputError, missing_extra, suggest
from .cells import UNCALCULATED
from .grid import Grid, trimmed
from .splitting import is_comment
from .xlsx_markup import as_seen, read_markup

_MOST_ROWS = 1_048_576  # Excel's own limit.
_MOST_CELLS = 30_000_000
_MOST_CELLS_IN_RANGES = 3_000_000


class _Uncalculated(str):
    """The text of a formula that has no result."""


def read_sheet(content: bytes, sheet: str | int | None, decimal: str | None, marks: tuple[str, ...]) -> Grid:
    """The cells of the chosen sheet, or of the first visible one that holds anything."""
    try:
        markup = read_markup(content)
        try:
            import openpyxl
        except ImportError:
            raise missing_extra("openpyxl", "excel") from None

        def opened(*, results: bool) -> Any:
            return closing(openpyxl.load_workbook(io.BytesIO(markup.content), read_only=True, data_only=results))

        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            with opened(results=True) as book:
                grid = Grid()
                for title in _candidates(book, sheet):
                    if markup.has_formulas:
                        with opened(results=False) as formulas:
                            rows = _with_formulas(book[title], formulas[title], markup.awaits_calculation)
                        grid = _read_rows(rows, decimal, marks)
                    else:
                        grid = _read_rows(([cell.value for cell in row] for row in _rows(book[title])), decimal, marks)
                    if grid.rows:
                        _fill_merged(grid, markup.merged.get(book[title]._worksheet_path, []))
                        if sheet is None and len(book.worksheets) > 1:
                            grid.notes.insert(0, f"Read sheet {title!r}, one of {len(book.worksheets)}.")
                        break
                return grid
    except (InputError, ImportError):
        raise
    except Exception as error:  # A damaged archive raises almost anything, from zlib, XML or openpyxl.
        raise InputError("this is a damaged workbook, or another kind of zip file. Save it as xlsx or CSV.") from error


def _candidates(book: Any, sheet: str | int | None) -> list[str]:
    titles = [each.title for each in book.worksheets]
    if sheet is None:
        return [each.title for each in book.worksheets if each.sheet_state == "visible"]
    if named := [title for title in titles if isinstance(sheet, str) and title.casefold() == sheet.casefold()]:
        return named[:1]
    if numbered := [title for number, title in enumerate(titles, 1) if str(number) == str(sheet)]:
        return numbered
    raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, titles)}")


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > _MOST_ROWS or cells > _MOST_CELLS:
            raise InputError(f"the sheet is too large at row {number}. Save the table alone as CSV.")
        yield row


def _with_formulas(results: Any, formulas: Any, awaits_calculation: bool) -> list[list[object]]:
    """The values, where a formula that was never calculated stands as its text, so as not to pass for empty or 0."""
    rows: list[list[object]] = []
    texts: dict[tuple[int, int], str] = {}
    arrays: dict[str, str] = {}
    for index, (row, written) in enumerate(zip(_rows(results), _rows(formulas), strict=True)):
        # A formula may give an empty string, which is a result.
        rows.append(["" if cell.value is None and cell.data_type != "n" else cell.value for cell in row])
        for column, cell in enumerate(written):
            if cell.data_type == "f":
                texts[index, column] = cell.value if isinstance(cell.value, str) else getattr(cell.value, "text", "=")
                if area := getattr(cell.value, "ref", None):
                    arrays[area] = texts[index, column]
    for text, (lines, columns) in zip(arrays.values(), _areas(list(arrays), len(rows)), strict=True):
        texts.update({(line - 1, column): text for line in lines for column in columns})
    for index, column in texts:
        rows[index] += [None] * (column + 1 - len(rows[index]))
    # Programs that cannot calculate store 0. One that gives true results shows it by some that are not 0.
    calculated = {column for index, column in texts if rows[index][column]}
    for (index, column), text in texts.items():
        value = rows[index][column]
        if value is None or (value == 0 and awaits_calculation and column not in calculated):
            rows[index][column] = _Uncalculated(text)
    return rows


def _areas(ranges: list[str], last_line: int) -> list[tuple[range, range]]:
    """The lines, counting from 1, and the columns, counting from 0, of ranges such as `A2:B4`."""
    from openpyxl.utils import range_boundaries

    areas = []
    for each in ranges:
        left, top, right, bottom = (bound or 1 for bound in range_boundaries(each))
        areas.append((range(top, min(bottom, last_line) + 1), range(left - 1, right)))
    if sum(len(lines) * len(columns) for lines, columns in areas) > _MOST_CELLS_IN_RANGES:
        raise InputError("the sheet's merged cells or array formulas are too large. Save the table alone as CSV.")
    return areas


def _fill_merged(grid: Grid, ranges: list[str]) -> None:
    """Repeat a merged cell in each of the rows that it covers."""
    filled = set()
    for lines, columns in _areas(ranges, grid.lines[-1]):
        first, column = bisect_left(grid.lines, lines.start), columns.start
        if grid.lines[first : first + 1] != [lines.start] or column >= len(grid.rows[first]):
            continue
        for index in range(first + 1, bisect_right(grid.lines, lines.stop - 1)):
            row = grid.rows[index]
            if not row[column]:
                grid.rows[index] = (*row[:column], grid.rows[first][column], *row[column + 1 :])
                filled.add(grid.lines[index])
    grid.note_lines("Repeated a merged cell in", "row", sorted(filled))


def _read_rows(rows: Iterable[list[object]], decimal: str | None, marks: tuple[str, ...]) -> Grid:
    grid = Grid()
    empty = []
    for number, values in enumerate(rows, 1):
        cells = trimmed(["" if value is None else _as_text(value, decimal) for value in values])
        if not cells:
            empty.append(number)
        elif len(cells) == 1 and is_comment(cells[0], marks):
            grid.comments[number] = cells[0]
        else:
            grid.rows.append(tuple(cells))
            grid.lines.append(number)
    width = max(map(len, grid.rows), default=0)
    if width * len(grid.rows) > _MOST_CELLS:
        raise InputError(f"the sheet spreads over {width} columns. Save the table alone as CSV.")
    grid.rows = [row + ("",) * (width - len(row)) for row in grid.rows]
    grid.note_empty(empty)
    return grid


def _as_text(value: object, decimal: str | None) -> str:
    if isinstance(value, _Uncalculated):
        return UNCALCULATED + value
    if isinstance(value, str):
        value = as_seen(value)
    if isinstance(value, float):
        # Written with the mark that it will be read with, so that 1.234 cannot become 1234.
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    return unicodedata.normalize("NFC", str(value))

"""From an Excel workbook to a grid of cells."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from .._errors import InputError, missing_extra, suggest
from .grid import Grid, trimmed
from .splitting import is_comment

_MOST_ROWS = 1_048_576  # Excel's own limit.
_MOST_CELLS = 30_000_000
# Real sheets shrink about tenfold.
_MOST_EXPANSION = 100
_ALWAYS_SAFE_BYTES = 10_000_000


def read_sheet(content: bytes, sheet: str | int | None, decimal: str | None, marks: tuple[str, ...]) -> Grid:
    """The cells of the chosen sheet, or of the first visible one that holds anything."""
    try:
        has_formulas = _inspect(content)
        try:
            import openpyxl
        except ImportError:
            raise missing_extra("openpyxl", "excel") from None

        def opened(*, results: bool) -> Any:
            return closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results))

        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            with opened(results=True) as book:
                grid = Grid()
                for title in _candidates(book, sheet):
                    if has_formulas:
                        with opened(results=False) as formulas:
                            grid = _read_rows(_with_formulas(book[title], formulas[title]), decimal, marks)
                    else:
                        grid = _read_rows(([cell.value for cell in row] for row in _rows(book[title])), decimal, marks)
                    if grid.rows:
                        if sheet is None and len(book.worksheets) > 1:
                            grid.notes.insert(0, f"Read sheet {title!r}, one of {len(book.worksheets)}.")
                        break
                return grid
    except (InputError, ImportError):
        raise
    except Exception as error:  # A damaged archive raises almost anything, from zlib, XML or openpyxl.
        raise InputError("this is a damaged workbook, or another kind of zip file. Save it as xlsx or CSV.") from error


def _inspect(content: bytes) -> bool:
    """Refuse an archive that unpacks to an absurd size, and tell whether there may be formulas in it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > max(_ALWAYS_SAFE_BYTES, _MOST_EXPANSION * len(content)):
            raise InputError(f"the workbook unpacks to {size // 10**6} MB, too much for its size. Save it as CSV.")
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        return any(b"</f>" in part or b":f>" in part for part in parts)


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


def _with_formulas(results: Any, formulas: Any) -> Iterator[list[object]]:
    """The values, where a formula that was never calculated stands as its text, so as not to pass for empty."""
    for row, written in zip(_rows(results), _rows(formulas), strict=True):
        yield [
            source.value if cell.value is None and cell.data_type == "n" else cell.value
            for cell, source in zip(row, written, strict=True)
        ]


def _read_rows(rows: Iterator[list[object]], decimal: str | None, marks: tuple[str, ...]) -> Grid:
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
    if isinstance(value, float):
        # Written with the mark that it will be read with, so that 1.234 cannot become 1234.
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    return unicodedata.normalize("NFC", str(value)).replace("\0", "")

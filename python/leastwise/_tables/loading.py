"""From any source to a grid of cells: the steps that tables and matrices share."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError, choose
from .blocks import find_blocks
from .decoding import Source, decode, describe, load
from .delimiters import declared_delimiter, detect_delimiter
from .grid import Grid
from .lines import Lines
from .splitting import COMMENT_MARKS, SPACES, split_text
from .touching import separate_touching

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


@contextmanager
def naming(source: Source) -> Iterator[str]:
    """Put the name of the `source` in front of every InputError."""
    name = describe(source)
    try:
        yield name
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def load_grid(
    source: Source,
    *,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    comment: str | None,
    bulk_after: int | None = None,
) -> Grid:
    """Read the `source` into a grid that has at least one row. Lines after `bulk_after` may be read as blocks."""
    for option, value in (("delimiter", delimiter), ("encoding", encoding), ("comment", comment)):
        if not isinstance(value, str | None):
            raise InputError(f"{option}={value!r} must be a string.")
    if decimal is not None:
        choose("decimal", decimal, (".", ","))
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.':
            raise InputError(f"delimiter={delimiter!r} must be one character, such as ',' or ';', or 'tab' or 'space'.")
    marks: tuple[str, ...] = COMMENT_MARKS if comment is None else (comment,) if comment else ()

    content = load(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        from .xlsx import read_sheet

        if delimiter or encoding:
            raise InputError("this is a workbook, which has no delimiter or encoding. Leave those options out.")
        grid = read_sheet(content, sheet, decimal, marks)
    elif sheet is not None:
        raise InputError(f"sheet={sheet!r} was given, but this is not an xlsx workbook. Leave the option out.")
    else:
        notes: list[str] = []
        declared, text = declared_delimiter(decode(content, encoding, notes))
        lines = Lines(text)
        delimiter = delimiter or declared or detect_delimiter(lines, marks, decimal)
        if comment is None and delimiter != ";":
            marks = (*marks, ";")
        blocks = {} if bulk_after is None else find_blocks(lines, bulk_after, delimiter, decimal, marks)
        grid = split_text(lines, delimiter, marks, blocks)
        separate_touching(grid)
        grid.notes[:0] = notes
    if not grid.rows:
        raise InputError("there are only comments. Give comment='' to read them." if grid.comments else "it is empty.")
    return grid

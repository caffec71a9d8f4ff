"""`read_table`."""

from collections import Counter
from operator import itemgetter

from .._errors import InputError, choose
from .body import check_comments, keep_data
from .columns import SEPARATOR, parse_columns
from .decoding import Source
from .grid import Grid
from .header import Header, find_header, usual_shape
from .loading import load_grid, naming
from .names import bare_unit, positional, split_unit
from .table import Table


def read_table(
    source: Source,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    comment: str | None = None,
    footer: int | None = None,
    ragged: str = "error",
) -> Table:
    """Read a text table or an xlsx sheet. Options left at None are worked out from the file.

    Args:
        source: A path, "-" for standard input, or an open file.
        delimiter: One character, or "tab". " " stands for any run of spaces and tabs.
        decimal: "." or ",". The other one may then separate thousands.
        encoding: The name of a codec, such as "cp1251".
        header: The number of the line with the names, counting from 1; True for the first full row; or False for
            the names `column1`, `column2` and so on.
        sheet: A sheet's name, or its number counting from 1.
        comment: What comment lines begin with, or "" if there are none.
        footer: How many rows to drop at the end.
        ragged: What to do with rows of the wrong length: "error", "skip" them, or "pad" the short ones.

    Raises:
        InputError: The source is unreadable or ambiguous. The message names the line and the option that settles it.
    """
    with naming(source) as name:
        choose("ragged", ragged, ("error", "pad", "skip"))
        if not isinstance(header, int | None):
            raise InputError(f"header={header!r} must be a line number, True or False.")
        if footer is not None and (not isinstance(footer, int) or footer < 0):
            raise InputError(f"footer={footer!r} must be a number of rows.")
        grid = load_grid(source, delimiter=delimiter, decimal=decimal, encoding=encoding, sheet=sheet, comment=comment)
        shape = usual_shape(grid.rows)
        found = find_header(grid, shape, header)
        if comment is None:
            check_comments(grid, shape, found)
        keep_data(grid, shape, found, footer, ragged)
        return _assemble(grid, found, decimal, name)


def _assemble(grid: Grid, header: Header, decimal: str | None, source: str) -> Table:
    width = len(grid.rows[0])
    written = [" ".join(name.split()) for name in header.names] + [""] * width
    stated = [bare_unit(unit) for unit in header.units] + [""] * width
    texts = {index: SEPARATOR.join(map(str.strip, map(itemgetter(index), grid.rows))) for index in range(width)}
    texts = {index: text for index, text in texts.items() if written[index] or text.strip(SEPARATOR)}
    if not texts:
        raise InputError("there are no rows of data.")
    # Positions count from the first column in use, so that a margin in a sheet does not shift the names.
    margin = min(texts)
    names = _distinct([written[index] or positional(index - margin) for index in texts], grid.notes)
    if not header.names:
        grid.notes.append(f"There is no header, so the columns are named {positional(0)} and so on.")
    if header.units:
        grid.notes.append(f"Read line {header.lines[-1]} as units.")
    units = {name: stated[index] or split_unit(written[index])[1] for name, index in zip(names, texts, strict=True)}
    columns = dict(zip(names, parse_columns(list(texts.values()), decimal, grid.delimiter), strict=True))
    return Table(columns, units, grid.lines, grid.notes, source)


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """Number every use of a repeated name, so that the bare name cannot pick one of them unnoticed."""
    counts, taken = Counter(names), set(names)
    uses: Counter[str] = Counter()
    distinct = []
    for name in names:
        numbered = name
        while counts[name] > 1 and numbered in taken:
            uses[name] += 1
            numbered = f"{name}_{uses[name]}"
        taken.add(numbered)
        distinct.append(numbered)
    notes += [f"{counts[name]} columns are named {name!r}, so they were numbered: {name}_1 and so on." for name in uses]
    return distinct

"""`read_table`."""

from dataclasses import replace

from .._errors import InputError, choose
from .assembly import assemble
from .body import check_comments, check_other_delimiters, rows_of_data
from .decoding import Source
from .layout import Hints, find_layout
from .loading import load_grid, naming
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
    table: int | None = None,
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
        table: Which of several tables in the file to read, counting from 1.

    Raises:
        InputError: The source is unreadable or ambiguous. The message names the line and the option that settles it.
    """
    with naming(source) as name:
        choose("ragged", ragged, ("error", "pad", "skip"))
        if not isinstance(header, int | None):
            raise InputError(f"header={header!r} must be a line number, True or False.")
        if footer is not None and (not isinstance(footer, int) or footer < 0):
            raise InputError(f"footer={footer!r} must be a number of rows.")
        if table is not None and (isinstance(table, bool) or not isinstance(table, int) or table < 1):
            raise InputError(f"table={table!r} must be the number of a table, counting from 1.")
        grid = load_grid(
            source,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            comment=comment,
            bulk_after=max(header or 0, 0),
        )
        if footer and (table or not grid.blocks.keys().isdisjoint(grid.lines[-footer - 1 :])):
            grid.unfold()  # The footer may reach into a block.
        hints = Hints(header, table, skips_odd_rows=ragged != "error", comments_are_remarks=comment is not None)
        # With `table`, the footer is at the end of that table. Otherwise it is at the end of the file.
        kept = max(len(grid.rows) - (footer or 0), 0) if table is None else len(grid.rows)
        if not kept:
            raise InputError(f"footer={footer} leaves no rows of data.")
        layout = find_layout(replace(grid, rows=grid.rows[:kept], lines=grid.lines[:kept]), hints)
        found, stop = layout.chosen.header, layout.chosen.stop
        if footer is not None and table is not None:
            stop -= footer
        elif footer is not None and layout.chosen is layout.tables[-1]:
            stop = kept
        if header is False:
            layout = layout.without_names()
        elif found.doubt:
            raise InputError(found.doubt)
        if comment is None:
            check_comments(grid, layout)
        if delimiter is None and header is None and footer is None:
            check_other_delimiters(grid, layout)
        return assemble(*rows_of_data(grid, layout, stop, footer, ragged), decimal, name)

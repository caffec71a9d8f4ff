"""The rows of data: what to leave out below and among them, and rows of the wrong length."""

import math
import re
from bisect import bisect_left

from .._errors import InputError
from .cells import is_number, parse
from .grid import Grid, Row, quote, trimmed
from .headings import names_remarks
from .layout import Layout, describe
from .shapes import EMPTY, NUMBER, TIME, WORD, Shape, is_statistic, kind, patterns, usual_shape
from .splitting import split_line
from .surroundings import Header

_MOST_SUMMARY_ROWS = 20
_ALWAYS_FEW = 3
_TIMES_AS_LONG_AS_A_SUMMARY = 4
_UNSPLIT_NUMBERS = re.compile(r"[-+]?[0-9][-+0-9.eE]*+([,;|]|\s+)[-+0-9.eE,;| \t]*[0-9]")


def rows_of_data(grid: Grid, layout: Layout, stop: int, footer: int | None, ragged: str) -> tuple[Grid, Header]:
    """The chosen table's rows up to `stop`, all of one length, and its header without any settings in it."""
    header = layout.chosen.header
    if stop <= header.start:
        raise InputError("there are no rows of data." + " Give comment='' if they begin with #." * bool(grid.comments))
    _note_surroundings(grid, layout, stop)
    shape = usual_shape(grid, layout.kinds, header.start, stop)
    top = bisect_left(grid.lines, min(header.lines, default=grid.lines[header.start]))
    header_rows = [grid.rows[index] for index in range(top, header.start) if grid.lines[index] in header.lines]
    body = grid.part(header.start, stop)
    if not all(map(shape.is_data, set(layout.kinds[header.start : stop]))):
        _drop_repeated_headers(body, shape, header_rows)
    if footer is None:
        _drop_summaries(body, shape, layout, len(grid.rows) - stop)
    header = _without_settings(body, header, shape)
    # Under a header, a cell beyond its end may be half of 1,5 or of a label. It cannot be a column without a name.
    is_aligned = header_rows and len(trimmed(header_rows[0])) == len(header.names) and ragged != "pad"
    width = max(map(len, header_rows)) if is_aligned else shape.width
    _make_rectangular(body, shape, header, max(width, len(header.names)), ragged)
    if not body.rows:
        raise InputError("there are no rows of data.")
    return body, header


def _note_surroundings(grid: Grid, layout: Layout, stop: int) -> None:
    header = layout.chosen.header
    if len(layout.tables) > 1:
        grid.notes.append(f"Read table {layout.number} of {len(layout.tables)} ({describe(grid, layout.chosen)}).")
        return
    grid.note_lines("Skipped", "title line", [n for n in grid.lines[: header.start] if n not in header.lines])
    grid.note_lines("Skipped", "comment line", [n for n in grid.comments if n not in header.lines])
    grid.note_lines("Dropped", "footer line", grid.lines[stop:])
    named = [each for each in layout.small if len(each.header.names) > 1 and each.count > 1]
    for small in named[:_ALWAYS_FEW]:
        grid.notes.append(
            f"Skipped a small table ({describe(grid, small)}). To read it, give header={small.header.lines[0]}."
        )


def _drop_repeated_headers(body: Grid, shape: Shape, header_rows: list[Row]) -> None:
    known = {tuple(trimmed(row)) for row in header_rows if not all(map(is_number, shape.measurements(row)))}
    firsts = {row[0] for row in known if row}
    repeats = [i for i, row in enumerate(body.rows) if row[0].strip() in firsts and tuple(trimmed(row)) in known]
    _drop(body, "repeated header", repeats)


def _without_settings(body: Grid, header: Header, shape: Shape) -> Header:
    """The header without the names at its end that have a value for a unit, and nothing below."""
    count = max(shape.filled, default=0) + 1
    values = header.units[count:]
    if not values or not all(map(is_number, values)) or any(len(trimmed(row)) > count for row in shape.sample):
        return header
    settings = ", ".join(f"{name} = {value}" for name, value in zip(header.names[count:], values, strict=False))
    body.notes.append(f"Skipped the settings in the header: {settings}.")
    return Header(header.start, header.names[:count], header.units[:count], header.lines)


def check_comments(grid: Grid, layout: Layout) -> None:
    """Refuse `#3,1.5,2` in a table that begins with labels, where it may be the row of sample #3."""
    shape, header = layout.chosen.shape, layout.chosen.header
    if 0 in shape.numeric or grid.delimiter is None:
        return
    for line, text in grid.comments.items():
        if line > max(header.lines, default=0) and re.match(r"#[0-9]|[%!]\w", text):
            row = split_line(text, grid.delimiter)
            if len(row) == shape.width and shape.is_complete(patterns([row])[0]):
                raise InputError(
                    f"line {line}: {quote(row[0])} may be a label or the start of a comment. "
                    f"Give comment='' to read the row, or comment={text[0]!r} to skip it."
                )


def check_other_delimiters(grid: Grid, layout: Layout) -> None:
    """Refuse to skip a second table as text only because it is split in another way."""
    section, run = layout.chosen, 0
    needed = max(_ALWAYS_FEW, section.count // _TIMES_AS_LONG_AS_A_SUMMARY)
    for index in (*range(section.header.start), *range(section.stop, len(grid.rows))):
        is_unsplit = NUMBER not in layout.kinds[index] and grid.text
        numbers = _UNSPLIT_NUMBERS.fullmatch(grid.text[grid.lines[index] - 1].strip()) if is_unsplit else None
        run = run + 1 if numbers else 0
        if numbers and run > needed and (other := numbers[1].strip() or " ") != grid.delimiter:
            raise InputError(
                f"line {grid.lines[index - run + 1]} begins rows of numbers that are split in another way than those "
                f"from line {grid.lines[section.header.start]}. Give delimiter={_shown(other)} to read the former, "
                f"or delimiter={_shown(grid.delimiter or ' ')} to read the latter."
            )


def _shown(delimiter: str) -> str:
    return repr("tab" if delimiter == "\t" else delimiter[0])


def _drop(grid: Grid, noun: str, indices: list[int]) -> None:
    if indices:
        grid.note_lines("Dropped", noun, [grid.lines[index] for index in indices])
        gone = set(indices)
        grid.rows = [row for index, row in enumerate(grid.rows) if index not in gone]
        grid.lines = [line for index, line in enumerate(grid.lines) if index not in gone]


def _drop_summaries(body: Grid, shape: Shape, layout: Layout, rows_below: int) -> None:
    """Drop the rows of totals at the end. `rows_below` the table count in the `footer` option too."""
    end = len(body.rows)
    while shape.numeric and shape.width > 1 and end > max(1, len(body.rows) - _MOST_SUMMARY_ROWS):
        is_summary = _is_summary(body, shape, end - 1)
        if is_summary is None:
            table, kept = (f"table={layout.number} and ", 0) if layout.counts_footer_from_table else ("", rows_below)
            while end > max(2, len(body.rows) - _MOST_SUMMARY_ROWS) and _is_summary(body, shape, end - 2) is not False:
                end -= 1
            word = next(cell for cell in trimmed(body.rows[end - 1]) if cell)
            raise InputError(
                f"line {body.lines[end - 1]}: {quote(word)} may be a label or a summary of the rows above. "
                f"Give {table}footer={kept + len(body.rows) - end + 1} to drop the rows from there on, "
                f"or footer={kept} to keep them."
            )
        if not is_summary:
            break
        end -= 1
    _drop(body, "footer line", list(range(end, len(body.rows))))


def _is_summary(body: Grid, shape: Shape, index: int) -> bool | None:
    """Whether a row at the end sums up the rows above, or None if it may as well be a series of that name."""
    row = body.rows[index]
    if not is_statistic(row):
        return False
    column = next(position for position, cell in enumerate(row) if cell.strip())
    if column in shape.numeric:
        return True
    above = body.rows[:index]
    if any(each[column : column + 1] == row[column : column + 1] for each in above):
        return False
    return (len(above) > 1 and any(_adds_up(above, row, i) for i in shape.numeric if i < len(row))) or None


def _adds_up(above: list[Row], row: Row, column: int) -> bool:
    for decimal in ".,":
        if (total := parse(row[column], decimal)) and total[0]:
            terms = (parse(each[column], decimal) for each in above if column < len(each))
            if math.isclose(sum(term[0] for term in terms if term), total[0], rel_tol=1e-6):
                return True
    return False


def _make_rectangular(body: Grid, shape: Shape, header: Header, width: int, ragged: str) -> None:
    lengths = set(map(len, body.rows))
    if lengths <= {width}:
        return
    if len(lengths) > 1 or ragged == "skip" or any(each.values.shape[1] > width for each in body.blocks.values()):
        body.unfold()
    # Separators at the end of a line mean nothing, unless they hold the place of a named or filled column.
    needed = max(len(header.names), max(shape.filled, default=-1) + 1) if header.names else width
    long = [index for index, row in enumerate(body.rows) if len(row) > width and len(trimmed(row)) > width]
    short = [index for index, row in enumerate(body.rows) if len(row) < needed]
    if width * len(body.rows) > 10 * sum(map(len, body.rows)) + 100_000:
        # Padding would take far more memory than the file.
        raise InputError(_odd_rows(body, shape, width, [i for i, row in enumerate(body.rows) if len(row) != width]))
    regular = _regular_short_rows(body, shape, short, header.names) if header.names else set()
    if ragged == "skip" and len(regular) < len(body.rows) and 2 * len(regular) <= len(body.rows):
        regular = set()
    odd = sorted(long + [index for index in short if index not in regular and ragged != "pad"])
    if odd and ragged != "skip":
        is_few = len(odd) <= max(_ALWAYS_FEW, len(body.rows) // 10) and 2 * len(odd) <= len(body.rows)
        raise InputError(_odd_rows(body, shape, width, odd, is_few=is_few))
    body.rows = [row if len(row) == width else row[:width] + ("",) * (width - len(row)) for row in body.rows]
    padded = sorted(set(short).difference(odd))
    if body.blocks and padded:
        body.notes.append(f"Padded every row, since all leave out the last {width - max(lengths)} of the columns.")
    else:
        body.note_lines("Padded", "short row", [body.lines[index] for index in padded])
    _drop(body, "ragged row", odd)


def _regular_short_rows(body: Grid, shape: Shape, short: list[int], names: list[str]) -> set[int]:
    """The short rows that are so by design: remarks with a time, and most rows if they lack the same last columns."""
    remarks = {index for index in short if _is_timed_remark(body.rows[index], shape)}
    rest = [index for index in short if index not in remarks]
    lengths = {len(body.rows[index]) for index in rest}
    if len(lengths) != 1 or 2 * len(rest) <= len(body.rows) - len(remarks):
        return remarks
    (length,) = lengths
    full = [row for row in body.rows if len(trimmed(row)) > length]
    has_numbers_beyond = any(is_number(cell) for row in full[:_MOST_SUMMARY_ROWS] for cell in row[length:])
    # Between spaces, nothing shows which of the numbers is the one left out.
    if shape.spaced and (has_numbers_beyond or not full) and not names_remarks(names[-1]):
        return remarks
    # Settings under their names would otherwise pass for the first row of a nameless table.
    if has_numbers_beyond and full == body.rows[:1] and not shape.resembles(full[0]):
        return remarks
    return set(short)


def _is_timed_remark(row: Row, shape: Shape) -> bool:
    """Whether a row holds only a comment, in a column that readings leave empty, and a time."""
    kinds = [kind(cell) for cell in row]
    is_pair = sorted(each for each in kinds if each != EMPTY) in ([NUMBER, WORD], [TIME, WORD])
    return is_pair and not shape.spaced and kinds.index(WORD) not in (*shape.filled, *shape.numeric)


def _odd_rows(body: Grid, shape: Shape, width: int, odd: list[int], *, is_few: bool = False) -> str:
    row = body.rows[odd[0]]
    message = f"line {body.lines[odd[0]]} has {len(row)} cell{'s' * (len(row) != 1)}, but the table has {width} columns"
    if not is_few:
        return f"{message}, and too many rows are like it to leave them out. Give every row a cell for each column."
    rows = [body.rows[index] for index in odd]
    can_pad = all(len(each) < width and not shape.is_text(each, patterns([each])[0]) for each in rows)
    fix = "Give ragged='pad' if the last cells are empty" if can_pad else "Check its delimiters and quotes"
    return f"{message}. {fix}, or give ragged='skip' to drop such rows."

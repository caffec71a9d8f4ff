"""The tables in a file: each is found from a run of like rows, and then one is chosen."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace

from .._errors import InputError
from .extents import MOST_ROWS_OF_SETTINGS, Descent, climb
from .grid import Grid, quote, trimmed
from .header import find_header, stated_header
from .nameless import counts_the_rows
from .runs import Run, find_runs
from .sections import Section, sort_out
from .shapes import NUMBER, patterns, usual_shape
from .surroundings import Header, Surroundings

_MOST_TABLES = 2000
_MOST_LISTED = 6
_RUNS_TRIED_UNDER_A_HEADER = 5


@dataclass(frozen=True)
class Hints:
    """What the options say about the layout."""

    header: bool | int | None
    table: int | None
    skips_odd_rows: bool
    comments_are_remarks: bool


@dataclass(frozen=True)
class Layout:
    """The table to read, and the others."""

    chosen: Section
    tables: list[Section]
    """Those that the `table` option counts."""
    small: list[Section]
    kinds: list[str]
    is_by_number: bool = False

    @property
    def counts_footer_from_table(self) -> bool:
        """Whether only a `footer` that goes with `table` can mean rows of the chosen table."""
        return self.is_by_number or self.chosen is not self.tables[-1]

    def without_names(self) -> "Layout":
        """The same with the header of the chosen table left out. One made of numbers is then a row of data."""
        header = self.chosen.header
        chosen = replace(self.chosen, header=Header(header.start - header.is_axis))
        return replace(self, chosen=chosen, tables=[chosen if each is self.chosen else each for each in self.tables])

    @property
    def number(self) -> int:
        """The place of the chosen table, counting from 1."""
        return next(number for number, each in enumerate(self.tables, 1) if each is self.chosen)


def find_layout(grid: Grid, hints: Hints) -> Layout:
    """Find the tables, and choose the one that the options ask for, or the only one."""
    search = _Search(grid, hints)
    line = _header_line(search, hints)
    stated = search.claim_stated(line) if line is not None else None
    sections = search.claim_all()
    tables, small = sort_out(grid, search.kinds, sections, stated)
    if hints.table is not None and hints.table > len(tables):
        count = "only one table" if len(tables) == 1 else f"{len(tables)} tables: {_listed(grid, tables)}"
        raise InputError(f"table={hints.table}, but there {'is' if len(tables) == 1 else 'are'} {count}.")
    if hints.table is not None:
        chosen = tables[hints.table - 1]
        if stated and stated is not chosen:
            raise InputError(f"header={line} is not the header of table={hints.table}. Leave one of them out.")
        return Layout(chosen, tables, small, search.kinds, is_by_number=True)
    if stated and hints.header is not True:
        following = next((each for each in tables if each.header.start >= stated.stop and each is not stated), None)
        # Rows without names of their own may be more of the same table.
        if not following or following.header.names or following.shape.width != stated.shape.width:
            return Layout(stated, tables, small, search.kinds)
    if len(tables) > 1:
        raise InputError(_several(grid, tables))
    return Layout(tables[0], tables, small, search.kinds)


def describe(grid: Grid, section: Section) -> str:
    """A table's lines and names, as shown in a message."""
    header = section.header
    first = min(header.lines) if header.lines else grid.lines[header.start]
    names = ", ".join(" ".join(name.split()) for name in header.names if name)
    return f"lines {first}-{grid.lines[section.stop - 1]}, {quote(names) if names else 'no names'}"


class _Search:
    """Gives the rows of a grid to tables, beginning with the runs that are most surely data."""

    def __init__(self, grid: Grid, hints: Hints) -> None:
        self.grid = grid
        self.hints = hints
        self.kinds = patterns(grid.rows)
        self.runs, self.settings = find_runs(grid, self.kinds)
        self.taken = bytearray(len(grid.rows))
        self.sections: list[Section] = []

    def claim_stated(self, line: int) -> Section:
        """The table under the header on a given line."""
        grid = self.grid
        below = bisect_right(grid.lines, line)
        runs = [replace(run, start=max(run.start, below)) for run in self.runs + self.settings if run.stop > below]
        if not runs:
            shape = usual_shape(grid, self.kinds, min(below, len(grid.rows) - 1), len(grid.rows))
            header = stated_header(Surroundings(grid, self.kinds, shape, 0), line)
            return self._keep(Section(header, len(grid.rows), shape, len(grid.rows) - header.start))
        runs = sorted(runs, key=lambda run: run.start)[:_RUNS_TRIED_UNDER_A_HEADER]
        shape = usual_shape(grid, self.kinds, runs[0].start, _end_of_adjoining(runs))
        around = Surroundings(grid, self.kinds, shape, bisect_left(grid.lines, line))
        header = stated_header(around, line)
        first = next((i for i in range(header.start, len(grid.rows)) if shape.is_data(self.kinds[i])), None)
        if first is None:
            return self._keep(Section(header, len(grid.rows), shape, len(grid.rows) - header.start))
        while around.is_text(header.start) and header.start < first and NUMBER not in self.kinds[header.start]:
            header = replace(header, start=header.start + 1)
        return self._descend(around, header, first)

    def claim_all(self) -> list[Section]:
        """Every table, in the order of the file."""
        for runs in (self.runs, self.settings):
            for run in runs:
                while (start := self.taken.find(0, run.start, run.stop)) >= 0:
                    self._claim(run, start)
            # Rows such as `A: 1.5` are data only where nothing else is.
            if any(each.count > 1 and not each.shape.labelled for each in self.sections):
                break
        if not self.sections:
            self._claim_text()
        return sorted(self.sections, key=lambda section: section.stop)

    def _claim(self, run: Run, start: int) -> None:
        """Take the table that the row `start` is in, and any of the same shape just above it."""
        grid, kinds = self.grid, self.kinds
        stop = run.stop
        if start > run.start:
            # What another table has left of a run may be the top of the next, and too little to show a shape.
            while stop < min(start + MOST_ROWS_OF_SETTINGS, len(kinds)) and len(kinds[stop]) == run.width:
                stop += 1
        following = self.taken.find(1, start, stop)
        stop = stop if following < 0 else following
        shape = usual_shape(grid, kinds, _after_short_paragraph(grid, start, stop), stop)
        sound = next((index for index in range(start, stop) if shape.is_complete(kinds[index])), start)
        first = climb(grid, kinds, shape, sound, self.taken)
        while True:
            around = Surroundings(grid, kinds, shape, self.taken.rfind(1, 0, first) + 1)
            section = self._descend(around, find_header(around, first), first)
            if section.stop > sound:
                self.taken[start:sound] = b"\1" * (sound - start)
                return
            first = next((i for i in range(section.stop, sound) if shape.is_complete(kinds[i])), sound)

    def _descend(self, around: Surroundings, header: Header, first: int) -> Section:
        descent = Descent(around, header, self.taken, self.hints.skips_odd_rows, self.hints.comments_are_remarks)
        stop = descent.stop(first)
        if not header.names and self.hints.header is None and counts_the_rows(self.grid, header.start, stop):
            self.taken[header.start] = 1
            header = Header(header.start + 1)
        count = self.grid.count(header.start, stop)
        return self._keep(Section(header, stop, around.shape, count, descent.doubtful_comment))

    def _claim_text(self) -> None:
        """A table without any numbers has its names in its first row."""
        grid = self.grid
        count = len(grid.rows)
        header = Header(0) if self.hints.header is False else Header(1, trimmed(grid.rows[0]), lines=grid.lines[:1])
        self._keep(Section(header, count, usual_shape(grid, self.kinds, 0, count), count - header.start))

    def _keep(self, section: Section) -> Section:
        header = section.header
        top = min(header.start, bisect_left(self.grid.lines, header.lines[0])) if header.lines else header.start
        self.taken[top : section.stop] = b"\1" * (section.stop - top)
        self.sections.append(section)
        if len(self.sections) > _MOST_TABLES:
            raise InputError(f"there are more than {_MOST_TABLES} tables or groups of numbers. Split the file.")
        return section


def _after_short_paragraph(grid: Grid, start: int, stop: int) -> int:
    """Where a run goes on after its first few rows, if those are set apart and so may be settings."""
    limit = start + min(MOST_ROWS_OF_SETTINGS, (stop - start) // 3)
    return next((index for index in range(limit, start, -1) if not grid.follows_directly(index)), start)


def _end_of_adjoining(runs: list[Run]) -> int:
    """Where the first runs end that follow one another with no other row between them."""
    stop = runs[0].stop
    for run in runs[1:]:
        if run.start == stop:
            stop = run.stop
    return stop


def _header_line(search: _Search, hints: Hints) -> int | None:
    """The line of the header, if the options give it. For True it is the first full row."""
    if hints.header is None or hints.header is False:
        return None
    if hints.header is not True:
        return hints.header
    grid = search.grid
    if hints.table is not None:
        header = find_layout(grid, replace(hints, header=None)).chosen.header
        return header.lines[0] if header.lines else grid.lines[header.start]
    last = max(usual_shape(grid, search.kinds, 0, len(grid.rows)).filled, default=0)
    return grid.lines[next((index for index, row in enumerate(grid.rows) if len(trimmed(row)) > last), 0)]


def _listed(grid: Grid, tables: list[Section]) -> str:
    shown = [f"{number} ({describe(grid, each)})" for number, each in enumerate(tables[:_MOST_LISTED], 1)]
    return ", ".join(shown) + ", ..." * (len(tables) > _MOST_LISTED)


def _several(grid: Grid, tables: list[Section]) -> str:
    advice = f"Give table=1 for the first, up to table={len(tables)} for the last."
    if all(each.doubtful_comment for each in tables[:-1]) and (line := tables[0].doubtful_comment):
        advice = f"{advice[:-1]}, or comment={grid.comments[line][0]!r} if line {line} is only a remark within one."
    return f"there are {len(tables)} tables: {_listed(grid, tables)}. {advice}"

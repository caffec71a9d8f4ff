"""Runs of like rows, among which the data are."""

from dataclasses import dataclass
from itertools import groupby

from .grid import Grid
from .shapes import EMPTY, NUMBER, WIDEST_SAMPLE, WORD, is_numbered_title, is_setting, style
from .splitting import SPACES


@dataclass
class Run:
    """Consecutive rows with numbers, of one length."""

    start: int
    stop: int
    width: int
    labelled: bool
    """The rows begin with a word, as settings do."""


def find_runs(grid: Grid, kinds: list[str]) -> tuple[list[Run], list[Run]]:
    """The runs that may be data, the surest first, and those like `Gain: 3`. `kinds` has every row's pattern."""
    runs: list[Run] = []
    settings: list[Run] = []
    stop = 0
    for pattern, group in groupby(kinds):
        start = stop
        stop += len(list(group))
        if NUMBER not in pattern[:WIDEST_SAMPLE]:
            continue
        run = Run(start, stop, len(pattern), pattern.lstrip(EMPTY).startswith(WORD))
        holds_settings = run.labelled and is_setting(grid.rows[start]) and is_setting(grid.rows[stop - 1])
        is_title = stop == start + 1 and grid.delimiter == SPACES and is_numbered_title(grid.rows[start])
        found = settings if holds_settings or is_title else runs
        if found and _continues(found[-1], run, grid, kinds):
            found[-1].stop = stop
            found[-1].labelled &= run.labelled
        elif len(found) > 1 and _adjoins(found[-2], found[-1]) and _adjoins(found[-1], run):
            # Rows that begin with words and with numbers by turns are one table with labels of both kinds.
            found[-2:] = [Run(found[-2].start, stop, run.width, labelled=False)]
        else:
            found.append(run)
    for found in (runs, settings):
        # Of equal runs the later is taken first, since a preamble comes before the data.
        found.sort(key=lambda run: _rank(run, grid), reverse=True)
    return runs, settings


def _adjoins(above: Run, below: Run) -> bool:
    return above.stop == below.start and above.width == below.width


def _continues(above: Run, below: Run, grid: Grid, kinds: list[str]) -> bool:
    if not _adjoins(above, below):
        return False
    upper, lower = below.start - 1, below.start
    if kinds[upper].lstrip(EMPTY).startswith(WORD) == below.labelled:
        return True
    # Labels may be numbers or words, but settings are seldom written like the data beneath them.
    shared = [i for i, pair in enumerate(zip(kinds[upper], kinds[lower], strict=True)) if pair == (NUMBER, NUMBER)]
    return bool(shared) and all(style(grid.rows[upper][i]) == style(grid.rows[lower][i]) for i in shared)


def _rank(run: Run, grid: Grid) -> tuple[bool, int, int]:
    count = grid.count(run.start, run.stop)
    return count > 1 and not run.labelled, count, run.start

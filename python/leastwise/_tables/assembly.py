"""From rows of one length and their header to a `Table`."""

from collections import Counter
from dataclasses import replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .blocks import Block
from .cells import UNCALCULATED
from .columns import SEPARATOR, Column, explain, parse_columns, settled_decimal
from .grid import Grid
from .names import bare_unit, positional, split_unit
from .surroundings import Header
from .table import Table


def assemble(body: Grid, header: Header, decimal: str | None, source: str) -> Table:
    """Name and parse the columns."""
    for name in header.names:
        if name.startswith(UNCALCULATED):
            raise InputError(f"line {header.lines[0]}: {explain(name)}")
    width = len(body.rows[0])
    written = [" ".join(name.split()) for name in header.names] + [""] * width
    stated = [bare_unit(unit) for unit in header.units] + [""] * width
    parsed = _parse(body, written, decimal)
    # Positions count from the first column in use, so that a margin in a sheet does not shift the names.
    margin = min(parsed)
    names = _distinct([written[index] or positional(index - margin) for index in parsed], body.notes)
    if not header.names:
        body.notes.append(f"There is no header, so the columns are named {positional(0)} and so on.")
    if header.units:
        body.notes.append(f"Read line {header.lines[1]} as units.")
    body.note_lines("Skipped", "descriptive line", header.lines[1 + bool(header.units) :])
    units = {}
    for name, index in zip(names, parsed, strict=True):
        # A name that is merged with the cell below stands in the row of units too.
        is_stated = stated[index] and (stated[index] != written[index] or body.delimiter is not None)
        units[name] = stated[index] if is_stated else split_unit(written[index])[1]
    return Table(dict(zip(names, parsed.values(), strict=True)), units, _lines(body), body.notes, source)


def _parse(body: Grid, names: list[str], decimal: str | None) -> dict[int, Column]:
    """The columns that have a name or hold anything, by position."""
    positions = range(len(body.rows[0]))
    texts = {index: SEPARATOR.join(map(str.strip, map(itemgetter(index), body.rows))) for index in positions}
    texts = {index: text for index, text in texts.items() if names[index] or text.strip(SEPARATOR)}
    if not texts:
        raise InputError("there are no rows of data.")
    columns = dict(zip(texts, parse_columns(list(texts.values()), decimal, body.delimiter), strict=True))
    if not body.blocks:
        return columns
    mark = decimal or settled_decimal(list(texts.values()), body.delimiter)
    is_sound = not any(column.fault for column in columns.values())
    if not is_sound or any(block.decimal != mark for block in body.blocks.values()):
        body.unfold()
        return _parse(body, names, decimal)
    blocks = {row + 1: body.blocks[line] for row, line in enumerate(body.lines) if line in body.blocks}
    return {index: _with_blocks(column, index, blocks) for index, column in columns.items()}


def _with_blocks(column: Column, index: int, blocks: dict[int, Block]) -> Column:
    """The column with its part of each block, which goes in front of the row that is its key."""
    parts = {
        row: block.values[:, index] if index < block.values.shape[1] else _nothing(block)
        for row, block in blocks.items()
    }
    uncertainties = column.uncertainties
    if uncertainties is not None:
        uncertainties = _spliced(uncertainties, {row: _nothing(block) for row, block in blocks.items()})
    values = _spliced(column.values, parts)
    return replace(column, values=values, uncertainties=uncertainties, blocks=blocks, position=index)


def _nothing(block: Block) -> NDArray[np.float64]:
    return np.full(len(block.values), np.nan)


def _spliced(values: NDArray[np.float64], parts: dict[int, NDArray[np.float64]]) -> NDArray[np.float64]:
    pieces = []
    done = 0
    for row, part in parts.items():
        pieces += [values[done:row], part]
        done = row
    return np.concatenate([*pieces, values[done:]])


def _lines(body: Grid) -> NDArray[np.int64]:
    lines = np.array(body.lines, dtype=np.int64)
    if not body.blocks:
        return lines
    counts = [1 + len(body.blocks[line].values) if line in body.blocks else 1 for line in body.lines]
    rows_above = np.cumsum(counts) - counts
    return np.asarray(np.repeat(lines - rows_above, counts) + np.arange(sum(counts)), dtype=np.int64)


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

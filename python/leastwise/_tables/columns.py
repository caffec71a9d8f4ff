"""From a column's cells to numbers, with the decimal mark that the cells prove."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .blocks import Block
from .cells import MISSING, UNCALCULATED, is_missing, is_number, parse, to_ascii
from .grid import quote

# Decoding refuses this character, so it can join the cells of a column. One string is a tenth the size of a list.
SEPARATOR = "\0"

_EITHER_WAY = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_TELLING_CELL = re.compile(rf"\0(?!{_EITHER_WAY}\0)([^\0.,]*+[.,][^\0]*)")
_TWO_POINTS = re.compile(r"\.[0-9]{3}\.")
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


@dataclass(frozen=True)
class Column:
    """A column as text and, as far as it goes, as numbers."""

    text: str
    values: NDArray[np.float64]
    uncertainties: NDArray[np.float64] | None = None
    numeric: bool = True
    """At least half of the filled cells are numbers, so the others are taken for mistakes."""
    fault: tuple[int, str] | None = None
    """The first row that cannot be read as a number, and why."""
    blocks: dict[int, Block] = field(default_factory=dict)
    """Rows that `text` lacks, by the row of it that they precede."""
    position: int = 0
    """Which column of the blocks this is."""

    def cells(self) -> list[str]:
        """Every cell as written."""
        cells = self.text.split(SEPARATOR)
        for row, block in reversed(self.blocks.items()):
            cells[row:row] = block.column(self.position)
        return cells


def parse_columns(texts: Sequence[str], decimal: str | None, delimiter: str | None) -> list[Column]:
    """Parse columns whose cells are joined by SEPARATOR."""
    if decimal is not None or delimiter is None:
        return [_parse_column(text, decimal or ".", thousands=decimal is not None) for text in texts]
    if _has_only_points(texts, delimiter):
        return [_parse_column(text, ".", thousands=False) for text in texts]
    evidence = [_evidence(text) for text in texts]
    proven = {mark for mark, _ in evidence if mark}
    columns = []
    for text, (mark, thousands) in zip(texts, evidence, strict=True):
        if mark is None and "," in text:
            mark = next(iter(proven)) if len(proven) == 1 else None
        elif mark is None and "," not in proven:
            mark = None if delimiter == ";" and not proven and _crosses_a_thousand(text) else "."
        # Between commas "1,234" must have been quoted, which a spreadsheet does and a slip of the finger does not.
        thousands = thousands or (delimiter == "," and mark == "." and "." in proven)
        columns.append(_parse_column(text, mark or ("." if "," in text else ","), thousands))
    return columns


def settled_decimal(texts: Sequence[str], delimiter: str | None) -> str | None:
    """The decimal mark of some rows, if further plain numbers that have it cannot bring it into doubt."""
    if _has_only_points(texts, delimiter):
        return "."
    proven = {_evidence(text)[0] for text in texts} - {None}
    return proven.pop() if len(proven) == 1 else None


def _has_only_points(texts: Sequence[str], delimiter: str | None) -> bool:
    """Whether nothing speaks against decimal points: no comma, no 1.234.567, and no semicolons between cells."""
    return delimiter != ";" and not any("," in text or _TWO_POINTS.search(text) for text in texts)


def _evidence(text: str) -> tuple[str | None, bool]:
    """The decimal mark that most cells need, and whether a cell such as 1,234.5 proves that thousands are marked."""
    votes: Counter[str] = Counter()
    thousands = set()
    if "." in text or "," in text:
        for match in islice(_TELLING_CELL.finditer(f"\0{to_ascii(text)}\0"), 200):
            marks = [mark for mark in ".," if parse(match[1], mark) is not None]
            if len(marks) == 1:
                votes.update(marks)
                if parse(match[1], marks[0], thousands=False) is None:
                    thousands.add(marks[0])
    if not votes:
        return None, False
    mark = votes.most_common(1)[0][0]
    return mark, mark in thousands


def _crosses_a_thousand(text: str) -> bool:
    """Whether 1.234 stands beside 987, as whole numbers do where the point marks thousands."""
    return "." in text and re.search(r"\0-?[1-9][0-9]{2}\0", f"\0{text}\0") is not None


def _parse_column(text: str, decimal: str, thousands: bool) -> Column:
    values = _parse_plain(text, decimal)
    if values is not None:
        return Column(text, values)
    cells = text.split(SEPARATOR)
    if UNCALCULATED in text:
        row = next(row for row, cell in enumerate(cells) if UNCALCULATED in cell)
        return Column(text, np.empty(0), fault=(row, explain(cells[row])))
    parsed = {cell: parse(cell, decimal, thousands=thousands) for cell in dict.fromkeys(cells)}
    faulty = [cell for cell, number in parsed.items() if number is None and not is_missing(cell)]
    if faulty:
        counts = Counter(cells)
        # A sample settles whether the faults are words or numbers with the other decimal mark.
        words = sum(counts[cell] for cell in faulty) - sum(counts[cell] for cell in faulty[:1000] if is_number(cell))
        numbers = sum(counts[cell] for cell, number in parsed.items() if number is not None)
        numeric = numbers >= words or all(map(is_number, faulty[:1000]))
        return Column(text, np.empty(0), None, numeric, (cells.index(faulty[0]), explain(faulty[0])))
    nothing = (math.nan, math.nan)
    values, uncertainties = np.array([parsed[cell] or nothing for cell in cells]).T.copy()
    return Column(text, values, None if np.isnan(uncertainties).all() else uncertainties)


def _parse_plain(text: str, decimal: str) -> NDArray[np.float64] | None:
    """The fast path, for a column of ordinary numbers and missing values."""
    text = to_ascii(text)
    # float() would read 1_0 as 10.
    if not text.isascii() or "_" in text or (decimal == "," and "." in text):
        return None
    cells = text.replace(decimal, ".").translate(_FORTRAN_EXPONENT).split(SEPARATOR)
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        try:
            values = np.array([math.nan if cell.lower() in MISSING else float(cell) for cell in cells])
        except ValueError:
            return None
    return None if np.isinf(values).any() else values


def explain(cell: str) -> str:
    """Why a cell cannot be read as a number, and what to do."""
    if cell.startswith(UNCALCULATED):
        return (
            f"the formula {quote(cell[1:])} was never calculated. "
            "Open the workbook in a spreadsheet, recalculate it and save it."
        )
    if parse(cell, ".") is not None and parse(cell, ",") is not None:
        return (
            f"{quote(cell)} is ambiguous: its mark may separate decimals or thousands. Give decimal=',' or decimal='.'."
        )
    if is_number(cell):
        return f"{quote(cell)} has another decimal mark than the rest. Correct it, or give decimal=."
    return f"{quote(cell)} is not a number. Correct it, or empty the cell."

"""What rows of data look like, and how to tell them from settings, prose and damaged rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .cells import is_missing, is_number
from .durations import DURATION
from .grid import Grid, Row, spread, trimmed
from .names import is_unit
from .splitting import ALIGNED, SPACES

# The kinds of cell. A row's pattern has one of these letters for each of its cells.
NUMBER = "n"
TIME = "t"
WORD = "w"
EMPTY = "_"

WIDEST_SAMPLE = 64
_BATCH = 1000
_ALTERNATING = re.compile(f"{NUMBER}{WORD}++{NUMBER}")
_LEAST_SHARE_OF_WORDS = 0.1
_ONE_DIGIT = str.maketrans("023456789", "1" * 9)
_DATE_OR_TIME = re.compile(r"[0-9]{1,4}([-/.])(?:[0-9]{1,2}|[A-Za-z]{3})\1[0-9]{1,4}(?:[ T,].*)?|[0-9]+:[0-9]{2}\b.*")
_KEY = re.compile(r"[^\w\s]{0,2} ?[^\W\d][^:=]{0,80}+(?:=|:(?![0-9/\\]))|.*[^\W\d].{0,20}[:=]$")
_STATISTIC = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?|mittelwert|合计|合計|итого):?"
)
# In a single column: a phrase, a marker, or several counts.
_NOT_A_READING = re.compile(r"(?i)[^\W\d]{3,} \w+ |[^\w#?(]+[^\W\d]{3}|[*&$@=]+$|end\b|[0-9]+( +[0-9]+)+$")
_MISSPLIT_NUMBERS = re.compile(r"[-+.]*[0-9][-+0-9.,;|eE \t]*")
_NUMBERED_TITLE = re.compile(r"(?i)(scan|run|spectrum|curve|trace|sweep|cycle|segment|frame|block) [0-9]+")
_PROSE = re.compile(
    r"(?i:the|of|and|for|with|by|this|these|that|were|was|are|been|has|have|not|after|before|during|follows?|below)"
    r"|is|[a-z]{3,}[.!]"
)


def kind(cell: str) -> str:
    """Whether a cell is a number, a date or time, a word, or empty."""
    if is_number(cell):
        return NUMBER
    if is_missing(cell):
        return EMPTY
    text = cell.strip()
    return TIME if _DATE_OR_TIME.fullmatch(text) or DURATION.fullmatch(text) else WORD


def patterns(rows: Sequence[Row]) -> list[str]:
    """The kinds of each row's cells. Cells that differ only in their digits are judged once."""
    of_row: dict[str, str] = {}
    of_cell: dict[str, str] = {}
    result: list[str] = []
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        # No cell holds a control character, and one long string is translated much faster than many short ones.
        outlines = "\2".join(map("\0".join, batch)).translate(_ONE_DIGIT).split("\2")
        for outline, row in dict(zip(outlines, batch, strict=True)).items():
            if outline not in of_row:
                keys = outline.split("\0")
                for key, cell in zip(keys, row, strict=True):
                    if key not in of_cell:
                        # 1e999 overflows and 1e100 does not, so a number is judged by its outline first.
                        of_cell[key] = NUMBER if is_number(key) else kind(cell)
                of_row[outline] = "".join(map(of_cell.__getitem__, keys))
        result += map(of_row.__getitem__, outlines)
    return result


def style(cell: str) -> tuple[bool, bool]:
    """Whether a number is written with a decimal mark, and whether with an exponent."""
    return "." in cell or "," in cell, "e" in cell or "E" in cell


def is_setting(row: Row) -> bool:
    """Whether a row is like `Gain: 3` or `b1 = 500`."""
    cells = [cell for cell in trimmed(row[:WIDEST_SAMPLE]) if cell]
    if not cells or kind(cells[0]) != WORD:
        return False
    count = next((index for index, cell in enumerate(cells) if kind(cell) in (NUMBER, TIME)), 1)
    return _KEY.match(" ".join(cells[:count])[:200]) is not None


def is_numbered_title(row: Row) -> bool:
    """Whether a row is like `Scan 2`."""
    return _NUMBERED_TITLE.fullmatch(" ".join(row[:3])) is not None


def is_statistic(row: Row) -> bool:
    """Whether a row begins with a word such as `Total` or `Mean`."""
    return _STATISTIC.fullmatch(next((cell for cell in trimmed(row[:WIDEST_SAMPLE]) if cell), "")) is not None


def is_prose(cells: Sequence[str]) -> bool:
    """Whether some words have one among them that makes a sentence, and that nobody would call a column."""
    return any(_PROSE.fullmatch(cell) for cell in cells[:WIDEST_SAMPLE] if not is_unit(cell))


def is_wording(cell: str) -> bool:
    """Whether a cell is a word or a decoration, unlike a mistyped number such as `l.5` or `ca. 3`."""
    has_digit = re.search(r"[0-9]", cell) is not None
    return kind(cell) == WORD and (not has_digit or re.search(r"[^\W\d_]{3}", cell) is not None)


@dataclass(frozen=True)
class Shape:
    """What a row of data usually looks like."""

    width: int
    filled: list[int]
    numeric: list[int]
    sample: list[Row]
    spaced: bool
    """Spaces part the cells, so that any sentence splits into some."""

    @cached_property
    def first(self) -> int:
        """The first column that is usually filled."""
        return min(self.filled, default=0)

    @cached_property
    def labelled(self) -> bool:
        """Whether rows begin with a label, and not with a measurement or a time. Some labels may be whole numbers."""
        cells = [row[self.first].strip() for row in self.sample]
        kinds = "".join(map(kind, cells))
        if 2 * kinds.count(WORD) > len(kinds):
            return True
        are_whole = all(cell.isdecimal() for cell, each in zip(cells, kinds, strict=True) if each == NUMBER)
        return (
            are_whole
            and _ALTERNATING.search(kinds) is not None
            and kinds.count(WORD) > _LEAST_SHARE_OF_WORDS * len(kinds)
        )

    @cached_property
    def _styles(self) -> dict[int, set[tuple[bool, bool]]]:
        rows = [row for row in self.sample if self.labelled or kind(row[self.first]) != WORD]
        return {index: {style(row[index]) for row in rows} for index in self.numeric}

    def measurements(self, row: Row) -> list[str]:
        """What the row has in the numeric columns, without the missing values."""
        return [row[index].strip() for index in self.numeric if index < len(row) and not is_missing(row[index])]

    def _measured(self, pattern: str) -> list[str]:
        return [pattern[index] for index in self.numeric if index < len(pattern)]

    def fits(self, pattern: str) -> bool:
        """Whether a row has the usual length, apart from empty cells at its end."""
        return len(pattern.rstrip(EMPTY)) <= self.width and len(pattern) > max(self.filled, default=0)

    def is_keyed(self, pattern: str) -> bool:
        """Whether a row begins with a word where a number or a time is usual."""
        return not self.labelled and pattern[self.first : self.first + 1] == WORD

    def is_data(self, pattern: str) -> bool:
        """Whether a row has the usual length, and mostly numbers where those are usual."""
        kinds = self._measured(pattern)
        numbers = kinds.count(NUMBER)
        return self.fits(pattern) and not self.is_keyed(pattern) and numbers >= max(1, kinds.count(WORD))

    def is_complete(self, pattern: str) -> bool:
        """Whether a row is data, with a number wherever one is usual."""
        return self.is_data(pattern) and all(pattern[i] == NUMBER for i in self.numeric if i in self.filled)

    def is_words(self, row: Row) -> bool:
        """Whether the row has words where numbers are usual. A 1 among units is the unit of a pure number."""
        cells = self.measurements(row)
        words = [cell for cell in cells if cell != "1"]
        return bool(words) and not any(map(is_number, words)) and (words == cells or all(map(is_unit, words)))

    def resembles(self, row: Row) -> bool:
        """Whether the row's numbers are written as others in their columns are."""
        return not self.unlike_columns(row)

    def unlike_columns(self, row: Row) -> list[int]:
        """Where the row has a number that is written as no other in its column is."""
        indices = (index for index in self.numeric if index < len(row) and is_number(row[index]))
        return [index for index in indices if style(row[index]) not in self._styles[index]]

    def is_text(self, row: Row, pattern: str) -> bool:
        """Whether a row is a title, a setting or a remark, and surely not a damaged row of data."""
        if WORD not in pattern:
            is_misplaced = not self.fits(pattern) or set(self._measured(pattern)) == {TIME}
            return NUMBER not in pattern and TIME in pattern and is_misplaced
        cells = [cell for cell in trimmed(row[:WIDEST_SAMPLE]) if cell]
        if self.width == 1 and self.fits(pattern):
            return is_setting(row) or _NOT_A_READING.match(cells[0]) is not None
        if self.labelled and self.fits(pattern):
            is_worded = self.spaced and NUMBER not in self._measured(pattern)
            return is_worded and (is_prose(cells) or is_setting(row))
        if self.labelled:
            return NUMBER not in pattern or is_setting(row) or is_prose(cells)
        return self._is_text_among_numbers(row, pattern, cells)

    def _is_text_among_numbers(self, row: Row, pattern: str, cells: list[str]) -> bool:
        leading = pattern[self.first : self.first + 1]
        words = {cell for cell in cells if is_wording(cell)}
        if self.fits(pattern) and NUMBER in pattern:
            misplaced = {cell for cell in self.measurements(row) if is_wording(cell)}
            is_sentence = len(misplaced) > max(1, pattern.count(NUMBER)) and (self.spaced or leading == WORD)
            is_title = self.spaced and is_numbered_title(row)
            return is_sentence or is_title or (leading == WORD and (is_setting(row[: self.first + 1]) or "=" in cells))
        if self.fits(pattern):
            # A row of `overflow, overflow` is a failed reading.
            is_status = len(cells) > 1 and len(set(cells)) == 1 and cells[0][:1].isalpha()
            return bool(words) and not is_status and leading != TIME
        if NUMBER not in pattern:
            return bool(words) or not any(map(_MISSPLIT_NUMBERS.fullmatch, cells))
        if leading in (NUMBER, TIME):
            return self.spaced and len(words) > max(1, pattern.count(NUMBER))
        return bool(words) or is_setting(row)


def usual_shape(grid: Grid, kinds: Sequence[str], start: int, stop: int) -> Shape:
    """The shape of most of the rows from `start` to `stop` that hold numbers. `kinds` has every row's pattern."""
    sample = [start + offset for offset in spread(stop - start)]
    data = [index for index in sample if NUMBER in kinds[index][:WIDEST_SAMPLE]] or sample
    # Ties go to the later rows, since a preamble comes first.
    width = Counter(len(kinds[index]) for index in reversed(data)).most_common(1)[0][0]
    data = [index for index in data if len(kinds[index]) == width]
    filled, numeric = [], []
    for position, column in enumerate(zip(*(kinds[index][:WIDEST_SAMPLE] for index in data), strict=True)):
        count = len(column) - column.count(EMPTY)
        if 2 * count > len(column):
            filled.append(position)
        if count and 2 * column.count(NUMBER) >= count:
            numeric.append(position)
    return Shape(width, filled, numeric, [grid.rows[index] for index in data], grid.delimiter in (SPACES, ALIGNED))

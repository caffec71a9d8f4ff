"""How far a table reaches: which interruptions it goes on after, and which of them end it."""

import re
from dataclasses import dataclass, field
from functools import cache, cached_property

from .axes import corner_width
from .grid import Grid, Row, trimmed
from .headings import are_symbols, comment_cells, is_announced, names_columns
from .shapes import NUMBER, TIME, Shape, is_setting, is_statistic
from .surroundings import Header, Surroundings

_LONGEST_INTERRUPTION = 200
_MOST_STRAY_LINES = 2
_TITLES_REMEMBERED = 60
MOST_ROWS_OF_SETTINGS = 5
# The last word of a remark such as `lamp changed`.
_EVENT = re.compile(r"[a-z]{3,}ed|on|off|again|here")


def climb(grid: Grid, kinds: list[str], shape: Shape, start: int, taken: bytearray) -> int:
    """The highest sound row that may be of one table with the run at `start`. `taken` marks other tables' rows."""
    is_complete, is_data = cache(shape.is_complete), cache(shape.is_data)
    top = start
    texts = 0
    interruption = 0
    for index in range(start - 1, -1, -1):
        if taken[index]:
            break
        if is_data(kinds[index]):
            top = index if is_complete(kinds[index]) else top
            texts = interruption = 0
            continue
        texts += shape.is_text(grid.rows[index], kinds[index])
        interruption += 1
        if texts > _MOST_STRAY_LINES + 1 or interruption > _LONGEST_INTERRUPTION:
            break
    return top


@dataclass
class Descent:
    """The way down from the first rows of a table to its last."""

    around: Surroundings
    header: Header
    taken: bytearray
    skips_odd_rows: bool
    """The `ragged` option says that stray lines are to be expected."""
    comments_are_remarks: bool
    """The `comment` option was given."""
    doubtful_comment: int | None = field(default=None, init=False)
    """The line of the comment that ended the table, if it may be no more than a remark."""
    _remarks: set[str] = field(default_factory=set, init=False)

    def stop(self, first: int) -> int:
        """The index after the last row of the table that the row `first` is in."""
        grid, kinds = self.around.grid, self.around.kinds
        is_data = cache(self.around.shape.is_data)
        lines, last = grid.lines, first
        next_table = self.taken.find(1, first + 1)
        end = len(kinds) if next_table < 0 else next_table
        while True:
            while last + 1 < end and lines[last + 1] == lines[last] + 1 and is_data(kinds[last + 1]):
                last += 1
            limit = min(end, last + 1 + _LONGEST_INTERRUPTION)
            below = last + 1
            while below < limit and not is_data(kinds[below]):
                below += 1
            if below < limit:
                if not self._is_parted(first, last, below):
                    last = below
                    continue
                limit = below
            stop = self._after_damaged_rows(last + 1, limit)
            if stop <= last + _LONGEST_INTERRUPTION:
                return stop
            last = stop - 1

    @cached_property
    def _header_rows(self) -> set[Row]:
        grid = self.around.grid
        indices = range(max(self.around.floor, self.header.start - _TITLES_REMEMBERED), self.header.start)
        return {tuple(trimmed(grid.rows[index])) for index in indices if grid.lines[index] in self.header.lines}

    @cached_property
    def _header_comments(self) -> set[str]:
        comments = self.around.grid.comments
        return {" ".join(comments[line].split()) for line in self.header.lines if line in comments}

    @cached_property
    def _titles(self) -> set[str]:
        """The outlines of the comments and the text above the table, which the next table would have again."""
        grid, start = self.around.grid, self.header.start
        top = min(self.header.lines, default=grid.lines[start])
        above = range(max(self.around.floor, start - _TITLES_REMEMBERED), start)
        texts = [" ".join(grid.rows[index]) for index in above if grid.lines[index] not in self.header.lines]
        texts += [grid.comments[line] for line in self.around.comments_above(start) if line < top]
        return {_outline(text) for text in texts if re.search(r"[^\W\deE]", text)}

    def _is_parted(self, first: int, last: int, below: int) -> bool:
        """Whether what stands between two rows of data makes them rows of two tables."""
        grid, shape = self.around.grid, self.around.shape
        gap = range(last + 1, below)
        comments = grid.comments_between(grid.lines[last], grid.lines[below])
        if not gap and not comments:
            return self._is_another_axis(below) or self._is_a_table_of_settings(first, last, below, comments)
        repeats = [tuple(trimmed(grid.rows[index])) in self._header_rows for index in gap]
        commented = [" ".join(grid.comments[line].split()) in self._header_comments for line in comments]
        if any(repeats) or any(commented):
            others = [index for index, repeat in zip(gap, repeats, strict=True) if not repeat]
            return not all(commented) or any(self.around.is_text(index) or self._heads(index) for index in others)
        if any(map(self._opens_a_table, comments)) or any(map(self._heads, gap)) or self._is_another_axis(below):
            return True
        starts_again = not shape.labelled and grid.rows[below][shape.first] == grid.rows[first][shape.first]
        starts_again &= grid.rows[below][shape.first] != grid.rows[last][shape.first]
        self.doubtful_comment = next((n for n in comments if self._may_open_a_table(n, starts_again)), None)
        if self.doubtful_comment:
            return True
        if self._is_a_table_of_settings(first, last, below, comments):
            return True
        if self.skips_odd_rows and self.header.names:
            return False
        texts = [index for index in gap if self.around.is_text(index)]
        if len(texts) > _MOST_STRAY_LINES or (texts and not grid.follows_directly(texts[0])):
            return True
        keyed = [index for index in gap if shape.is_keyed(self.around.kinds[index])]
        if any(_outline(" ".join(grid.rows[index])) in self._titles for index in texts + keyed):
            return True
        if texts and (starts_again or (shape.width == 1 and any(is_setting(grid.rows[index]) for index in texts))):
            return True
        is_set_apart = not grid.follows_directly(last + 1) and not grid.follows_directly(below)
        return is_set_apart and sum(not shape.fits(self.around.kinds[index]) for index in gap) > 1

    def _is_a_table_of_settings(self, first: int, last: int, below: int, comments: list[int]) -> bool:
        """Whether the few rows so far are written unlike those that follow, and so only happen to be as wide."""
        grid, shape = self.around.grid, self.around.shape
        if last - first >= MOST_ROWS_OF_SETTINGS or grid.lines[last] in grid.blocks:
            return False
        rows = grid.rows[first : last + 1]
        if any(map(shape.resembles, rows)) or not shape.resembles(grid.rows[below]):
            return False
        # A first reading is often all zeros, which need no decimals.
        unlike = min(sum(row[column].strip() != "0" for column in shape.unlike_columns(row)) for row in rows)
        if not self.header.names:
            return below > last + 1 or (unlike > 0 and first > self.around.floor)
        has_names = any(map(self._may_be_names, comments))
        return unlike > 1 or (unlike > 0 and (has_names or below > last + 2))

    def _is_another_axis(self, index: int) -> bool:
        return self.header.is_axis and corner_width(self.around.grid.rows[index]) >= corner_width(self.header.names)

    def _names_in(self, line: int) -> list[str]:
        """The words of a comment, if they could be the names of the columns."""
        grid, shape = self.around.grid, self.around.shape
        comment = grid.comments[line]
        outline = _outline(comment)
        # Some files have a comment after every row, each with other numbers.
        if outline in self._remarks:
            return []
        row = comment_cells(comment, shape, grid.delimiter)
        if names_columns(row, shape):
            return trimmed(row)
        self._remarks.add(outline)
        return []

    def _opens_a_table(self, line: int) -> bool:
        """Whether a comment among the data is surely the header of another table."""
        names = self._names_in(line)
        shares_names = 2 * len(set(self.header.names) & set(names)) >= len(names)
        return bool(names) and (is_announced(self.around.grid.comments[line]) or shares_names)

    def _may_be_names(self, line: int) -> bool:
        names = self._names_in(line)
        return len(names) > 1 and not _EVENT.fullmatch(names[-1])

    def _may_open_a_table(self, line: int, starts_again: bool) -> bool:
        """Whether a comment among the data is more like a header or a title than like a remark."""
        grid, shape = self.around.grid, self.around.shape
        if self.comments_are_remarks:
            return False
        outline = _outline(grid.comments[line])
        if outline in self._titles and (starts_again or "0" in outline):
            return True
        if not self._may_be_names(line):
            return False
        is_after_empty_line = bool(grid.text) and not grid.text[line - 2].strip()
        is_delimited = not shape.spaced and (grid.delimiter or ",") in grid.comments[line]
        is_deliberate = not self.header.names or is_delimited or are_symbols(self._names_in(line))
        return bool(self._header_comments) or (is_after_empty_line and is_deliberate)

    def _heads(self, index: int) -> bool:
        """Whether a row among the data holds the names of another table, and not readings that failed."""
        grid, shape = self.around.grid, self.around.shape
        row = grid.rows[index]
        cells = shape.measurements(row)
        is_worded = bool(cells) and shape.is_words(row) and all(cell.lstrip("([<-")[:1].isalpha() for cell in cells)
        if not is_worded or (shape.spaced and len(row) != shape.width):
            return False
        if len(cells) > 1:
            has_time = not shape.labelled and self.around.kinds[index].startswith((NUMBER, TIME), shape.first)
            return len(set(cells)) > 1 and not has_time
        if len(shape.numeric) > 1:
            return False
        if set(trimmed(row)) & set(self.header.names) - {""}:
            return True
        has_known_label = any(row[shape.first : shape.first + 1] == (each[shape.first],) for each in shape.sample)
        is_set_apart = not grid.follows_directly(index) or (not self.header.names and shape.width > 1)
        return is_set_apart and shape.fits(self.around.kinds[index]) and not has_known_label

    def _after_damaged_rows(self, start: int, limit: int) -> int:
        """Where the table ends, given that its rows from `start` on are not sound."""
        grid = self.around.grid
        index = start
        while index < limit and not self._is_below_the_table(index, limit):
            comments = grid.comments_between(grid.lines[index - 1], grid.lines[index])
            if comments and not self.around.shape.fits(self.around.kinds[index]):
                break
            index += 1
        return index

    def _is_below_the_table(self, index: int, limit: int) -> bool:
        grid, shape, kinds = self.around.grid, self.around.shape, self.around.kinds
        if self.around.is_text(index) or tuple(trimmed(grid.rows[index])) in self._header_rows:
            return True
        is_followed = index + 1 < len(kinds) and NUMBER in kinds[index + 1]
        if self._heads(index) and (is_followed or not grid.follows_directly(index)):
            return True
        if grid.follows_directly(index):
            return False
        paragraph = [index]
        while paragraph[-1] + 1 < limit and grid.follows_directly(paragraph[-1] + 1):
            paragraph.append(paragraph[-1] + 1)
        if shape.is_keyed(kinds[index]):
            paragraph = [each for each in paragraph if len(kinds[each]) > 1 or each == index]
            return any(
                self.around.is_text(each) or is_statistic(grid.rows[each]) or not shape.resembles(grid.rows[each])
                for each in paragraph
            )
        return not shape.fits(kinds[index]) and len(paragraph) > 1


def _outline(text: str) -> str:
    """A line without its numbers, in which the titles of like tables differ."""
    return " ".join(re.sub(r"[-+]?[0-9][0-9.,]*", "0", text).split())

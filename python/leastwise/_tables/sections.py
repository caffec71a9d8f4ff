"""Which of the tables in a file hold data, and which are only settings or summaries beside those."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

from .grid import Grid, trimmed
from .shapes import TIME, WORD, Shape, is_wording, kind
from .surroundings import Header

# A table of up to so many rows is small beside one that is so many times as long.
_SMALL = {12: 4, 50: 20}
_MOST_ROWS_OF_NUMERIC_SETTINGS = 5
_MOST_ROWS_OF_MIXED_SETTINGS = 100
_LEAST_SHARE_OF_DATA = 0.75
_SETTINGS_HEADER = re.compile(r"(?i)(parameter|setting|key|property|field|attribute|option)s?( name)?")
# How much a row counts for in the choice of the main table, where it does not count in full.
_WEIGHT_OF_A_SETTING = 0.05
_WEIGHT_OF_A_LONE_NUMBER = 0.25


@dataclass(frozen=True)
class Section:
    """The rows of one table, from `header.start` to `stop`."""

    header: Header
    stop: int
    shape: Shape
    count: int
    """How many rows of the file those stand for."""
    doubtful_comment: int | None = None


def sort_out(
    grid: Grid, kinds: list[str], sections: list[Section], stated: Section | None
) -> tuple[list[Section], list[Section]]:
    """The tables to choose from, and the small ones beside them. Lists of settings are in neither."""
    if len(sections) == 1:
        return sections, []
    judged = [_Judged(each, _is_list(grid, each), _is_orderly(kinds, each)) for each in sections]
    main = max(judged, key=lambda each: (each.weight, each.section.stop))
    tables: list[Section] = []
    small: list[Section] = []
    for each in judged:
        if each is main or each.section is stated or _is_a_rival(grid, kinds, each, main.section):
            tables.append(each.section)
        elif not _is_settings(each, main):
            is_minor = _is_small(kinds, each.section, main.section) or _has_keys(grid, each.section, main.section)
            (small if is_minor else tables).append(each.section)
    return tables, small


@dataclass(frozen=True)
class _Judged:
    section: Section
    is_list: bool
    is_orderly: bool

    @property
    def weight(self) -> float:
        """How much the table counts for in the choice of the main one."""
        section = self.section
        if self.is_list or (section.count == 1 and not section.header.names):
            return section.count * len(section.shape.numeric) * _WEIGHT_OF_A_SETTING
        if section.shape.width == 1 and not (section.header.names and self.is_orderly):
            return section.count * _WEIGHT_OF_A_LONE_NUMBER
        if section.shape.labelled and not self.is_orderly:
            return section.count * _WEIGHT_OF_A_SETTING
        has_one_value = section.shape.labelled and len(section.shape.numeric) == 1
        return section.count * (_WEIGHT_OF_A_LONE_NUMBER if has_one_value else 1)


def _is_orderly(kinds: list[str], section: Section) -> bool:
    """Whether most rows are sound, unlike settings of all kinds that happen to have a few like rows among them."""
    rows = kinds[section.header.start : section.stop]
    return sum(map(cache(section.shape.is_data), rows)) >= _LEAST_SHARE_OF_DATA * len(rows)


def _is_list(grid: Grid, section: Section) -> bool:
    """Whether the rows are keys with values, under no header or under a line that is a setting itself."""
    shape, header = section.shape, section.header
    if not shape.labelled:
        return False
    has_few_numbers = 2 * len(shape.numeric) <= len(shape.filled)
    if not header.names:
        return has_few_numbers or section.count <= min(_SMALL)
    if _SETTINGS_HEADER.fullmatch(header.names[0]) or list(map(kind, header.names)) == [WORD, TIME]:
        return True
    top = bisect_left(grid.lines, header.lines[0])
    is_in_a_list = grid.follows_directly(top) and len(trimmed(grid.rows[top - 1])) > 1
    return has_few_numbers and (is_in_a_list or len(set(header.names)) < len(header.names))


def _is_a_rival(grid: Grid, kinds: list[str], judged: _Judged, main: Section) -> bool:
    """Whether a table is too like the main one to be skipped, however short: another scan, or a part of it."""
    section = judged.section
    rows = range(section.header.start, section.stop)
    names, main_names = set(section.header.names) - {""}, set(main.header.names) - {""}
    if len(names) > 1 and main_names and all(each.header.lines[0] in grid.comments for each in (section, main)):
        return True
    if section.shape.width != main.shape.width or not any(main.shape.is_complete(kinds[index]) for index in rows):
        return False
    if (
        names
        and _interrupts(grid, section, main)
        and (section.stop > main.stop or (judged.is_orderly and not judged.is_list))
    ):
        return section.stop > main.stop or section.count > 1 or bool(names & main_names) or not main_names
    if names:
        # Under an empty line, rows without names of their own may be more of the same table.
        is_continued = section.stop == main.header.start or any(main.shape.resembles(grid.rows[i]) for i in rows)
        return bool(names & main_names) or (not main_names and is_continued)
    if section.stop > main.stop:
        return True
    is_alike = section.count > 1 and any(main.shape.resembles(grid.rows[index]) for index in rows)
    return is_alike and judged.is_orderly and not (judged.is_list and main_names)


def _interrupts(grid: Grid, one: Section, other: Section) -> bool:
    """Whether only a row of words parts two tables with labels, so that it may be a row of failed readings."""
    upper, lower = (one, other) if one.stop < other.stop else (other, one)
    is_one_row_apart = lower.header.start == upper.stop + 1 and grid.follows_directly(upper.stop)
    return is_one_row_apart and one.shape.labelled and other.shape.labelled


def _is_settings(judged: _Judged, main: _Judged) -> bool:
    section, count = judged.section, judged.section.count
    if judged.is_list:
        return True
    if not section.header.names and count == 1:
        return main.section.count > 1 or bool(main.section.header.names) or section.shape.labelled
    if not judged.is_orderly and count <= _MOST_ROWS_OF_MIXED_SETTINGS and section.shape.labelled:
        return True
    if section.stop > main.section.stop:
        return False
    is_lone_numbers = section.shape.width == 1 < main.section.shape.width and (
        not section.header.names or count * min(_SMALL.values()) <= main.section.count
    )
    if is_lone_numbers or not judged.is_orderly:
        return count <= _MOST_ROWS_OF_MIXED_SETTINGS
    return not section.header.names and count <= _MOST_ROWS_OF_NUMERIC_SETTINGS and count < main.section.count


def _has_keys(grid: Grid, section: Section, main: Section) -> bool:
    """Whether a table above the data pairs words with values, so that its header may be only the first setting."""
    shape = section.shape
    if section.stop > main.stop or main.shape.labelled or not shape.labelled or len(shape.numeric) > 1:
        return False
    keys = [row[shape.first] for row in grid.rows[section.header.start : section.stop] if len(row) > shape.first]
    are_words = len({re.sub(r"[0-9]", "", key) for key in keys}) > 1 and 2 * sum(map(is_wording, keys)) > len(keys)
    is_short = len(keys) <= min(_MOST_ROWS_OF_MIXED_SETTINGS, main.count / _WEIGHT_OF_A_SETTING)
    return is_short and are_words and len(set(keys)) == len(keys) and max(map(len, keys)) > 2


def _is_small(kinds: list[str], section: Section, main: Section) -> bool:
    is_data = cache(section.shape.is_data)
    count = section.count - sum(not is_data(each) for each in kinds[section.header.start : section.stop])
    # A main table of many more columns need not be as much longer.
    breadth = max(1, len(main.shape.numeric) / max(2 * len(section.shape.numeric), 1))
    return count < main.count and any(
        count <= most and count * times <= main.count * breadth for most, times in _SMALL.items()
    )

"""From text to a grid of cells, for a known delimiter."""

import csv
import re
from collections.abc import Mapping, Sequence
from itertools import repeat

from .blocks import Block
from .cells import ERROR_LABEL, is_number
from .grid import Grid, Row

SPACES = " "
"""Any run of spaces and tabs."""
ALIGNED = "  "
"""Two or more spaces, or tabs, so that a cell can hold single spaces."""
COMMA_AND_SPACE = ", "
"""For numbers that hold commas themselves."""
COMMENT_MARKS = ("#", "%", "!", "//")

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|NAME\?|[A-Z]{3,6}!)")
_RULE = re.compile(r"```\w*|(?=.*(---|===))[-=+|: \t]+")
_REMARK = re.compile(r"(\s*[-+−]?[0-9.,]++(?:[eEdD][-+]?[0-9]+)?)\s+#(?![0-9])")
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|((?:\([^()]{0,60}\)|\[[^][]{0,60}\]|[^ \t])+)')
_ERROR_DETAIL = re.compile(rf"(?=\()(?:\([0-9.]+\)|{ERROR_LABEL.pattern})")
_NEEDS_CARE = re.compile(r'["#(\[±]|\+/?-|[^\0-\x7f]')
_PLUS_MINUS = ("±", "+/-", "+-")
_MOST_LINES_IN_A_CELL = 20
_BLANK = " \t\f\xa0"
_MOST_WORDS_IN_A_NUMBER = 20
_BATCH = 500


def is_comment(line: str, marks: tuple[str, ...]) -> bool:
    """Whether a stripped line is a comment."""
    return line.startswith(marks) and not _SPREADSHEET_ERROR.match(line)


def split_text(lines: Sequence[str], delimiter: str, marks: tuple[str, ...], blocks: Mapping[int, Block]) -> Grid:
    """Split `lines` into rows, setting aside comments, rules, empty rows, and the `blocks` that are read already."""
    grid = Grid(delimiter=delimiter, text=lines)
    empty, rules = [], []
    blank = _BLANK + delimiter
    done = 0
    while done < len(lines):
        if done in blocks and grid.lines[-1:] == [done]:
            grid.blocks[done] = blocks[done]
            done += len(blocks[done].values)
        line, number = lines[done], done + 1
        batch_is_due = number % _BATCH == 0 and blocks.keys().isdisjoint(range(number, done + _BATCH))
        if batch_is_due and (rows := _split_batch(lines[done : done + _BATCH], delimiter, marks)):
            grid.rows += rows
            grid.lines += range(number, number + len(rows))
            done += len(rows)
            continue
        done = number
        content = line.strip(blank)
        if not content[:1].isalnum():
            if not content.strip(blank + '"'):
                empty.append(number)
                continue
            if is_comment(line.lstrip(" "), marks) or (delimiter == SPACES and is_comment(content, marks)):
                grid.comments[number] = line.strip()
                continue
            if _RULE.fullmatch(content):
                rules.append(number)
                continue
            if line[0] == '"':
                grid.quoted.add(number)
        if '"' in line and delimiter not in (SPACES, ALIGNED, COMMA_AND_SPACE):
            row, done = _split_quoted(lines, number, delimiter)
        else:
            row = split_line(line, delimiter)
        grid.rows.append(_without_remark(row) if "#" in line and "#" in marks else row)
        grid.lines.append(number)
    grid.note_lines("Skipped", "ruled line", rules)
    grid.note_empty(empty)
    return grid


def _split_batch(lines: Sequence[str], delimiter: str, marks: tuple[str, ...]) -> list[Row] | None:
    """The fast path: the rows of some lines at once, unless one of them needs a closer look."""
    text = "\n".join(lines)
    if any(sign in text for sign in (*marks, "---", "===", "```")) or delimiter in (ALIGNED, COMMA_AND_SPACE):
        return None
    if not all(map(str.strip, lines, repeat(_BLANK + delimiter + '"'))):
        return None
    if delimiter == SPACES:
        plain = text.isascii() and not any(sign in text for sign in (*'"([', *_PLUS_MINUS))
        return list(map(tuple, map(str.split, lines))) if plain else None
    try:
        rows = list(map(tuple, csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def split_line(line: str, delimiter: str) -> Row:
    """The cells of one line."""
    if delimiter == SPACES:
        return _split_words(line) if _NEEDS_CARE.search(line) else tuple(line.split())
    if delimiter == ALIGNED:
        return tuple(cell.strip('"') for cell in re.split(r"[ \t]{2,}|\t", line.strip()))
    if delimiter == COMMA_AND_SPACE:
        return tuple(cell.strip(' "') for cell in re.split(r",[ \t]|,$", line))
    return _split_quoted([line], 1, delimiter)[0] if '"' in line else tuple(line.split(delimiter))


def _split_words(line: str) -> Row:
    """Split at spaces, keeping together quoted text, `1.2 ± 0.1`, `1.23 (4)` and `T (K)`."""
    cells: list[list[str]] = []
    for quoted, word in _WORD.findall(line):
        if cells and word:
            first, last = cells[-1][0], cells[-1][-1]
            annotates = word.startswith(("(", "[")) and not first.startswith(("(", "[")) and len(cells[-1]) == 1
            qualifies = len(cells[-1]) < _MOST_WORDS_IN_A_NUMBER and _ERROR_DETAIL.fullmatch(word) is not None
            qualifies = qualifies and is_number(" ".join([*cells[-1], word]))
            is_error = word.startswith(_PLUS_MINUS) or last.endswith(_PLUS_MINUS)
            if (annotates and not is_number(word)) or qualifies or is_error:
                cells[-1].append(word)
                continue
        cells.append([word or quoted.replace('""', '"')])
    return tuple(" ".join(words) for words in cells)


def _split_quoted(lines: Sequence[str], number: int, delimiter: str) -> tuple[Row, int]:
    """The row that starts on line `number`, and the line on which it ends. A stray quote is kept as text."""
    line = lines[number - 1]
    if row := _parse_csv(line, delimiter):
        return row, number
    for end in range(number + 1, min(number + _MOST_LINES_IN_A_CELL, len(lines)) + 1):
        if lines[end - 1].count('"') % 2:
            row = _parse_csv("\n".join(lines[number - 1 : end]), delimiter)
            # Two ditto marks also look like one quoted cell, which would swallow a whole row.
            if row and min(line.count(delimiter), lines[end - 1].count(delimiter)) < max(len(row) - 1, 1):
                return row, end
            break
    return _split_loosely(line, delimiter), number


def _split_loosely(line: str, delimiter: str) -> Row:
    """Split a line that is not proper CSV. Quotes may cover only the start of a cell, as in `"A,1"(real)`."""
    mark = re.escape(delimiter)
    cells = re.findall(rf'{mark}(?:"([^"{mark}][^"]*)(?<!{mark})"(?!"))?([^{mark}]*)', delimiter + line)
    return tuple(quoted + rest for quoted, rest in cells)


def _parse_csv(text: str, delimiter: str) -> Row | None:
    try:
        return tuple(next(csv.reader((text,), delimiter=delimiter, skipinitialspace=True, strict=True)))
    except csv.Error:
        tight = re.sub(rf'" ++(?={re.escape(delimiter)}|$)', '"', text)
        return None if tight == text else _parse_csv(tight, delimiter)


def _without_remark(row: Row) -> Row:
    """Cut `# remark` from after a number. Elsewhere the sign is part of a name, as in `run #2`."""
    for index, cell in enumerate(row):
        if remark := _REMARK.match(cell):
            return (*row[:index], remark[1])
        opens_remark = cell.startswith("# ") or (cell == "#" and index + 1 < len(row))
        if index and opens_remark and is_number(row[index - 1]):
            return row[:index]
    return row

"""Names that do not stand in a row like the data: in a comment, after a prefix, or parted in another way."""

import re
from collections.abc import Sequence

from .grid import Grid, Row, trimmed
from .names import is_unit, split_unit
from .shapes import WORD, Shape, is_prose, is_setting, kind
from .splitting import ALIGNED, SPACES, split_line

_MARK = re.compile(r"[#%!/;]+ *")
_ANNOUNCEMENT = re.compile(
    r"(?i)[#%!/;@* ]*(?:(?:col(?:umn)?s?|data|field)[ _]?(?:labels?|names?|titles?|head(?:er|ing)s?|format)?"
    r"|fields|labels|names|variables|channels|head(?:er|ing)s?) ?[:=]\s*"
)
_LABEL_TAG = re.compile(r"#L\s+")
# A letter that tells what a comment holds, or a sign that is a comment mark to some other program.
_TAG = re.compile(r"(?:[#%!@;][A-Z]|[#%!/;]* *[@*>$&'|]+)\s+")
_LONGEST_LINE = 100_000
_FEWEST_UNLIKELY_BY_CHANCE = 3


def is_announced(line: str) -> bool:
    """Whether a line says that it holds the names."""
    return bool(_LABEL_TAG.match(line) or _ANNOUNCEMENT.match(line))


def comment_cells(comment: str, shape: Shape, delimiter: str | None) -> Row:
    """A comment's words, which are often separated in another way than the data."""
    announcement = _ANNOUNCEMENT.match(comment) or _LABEL_TAG.match(comment)
    texts = [comment[announcement.end() :]] if announcement else []
    texts.append(comment[mark.end() :] if (mark := _MARK.match(comment)) else comment)
    tag = _TAG.match(comment)
    if tag and (shape.width >= _FEWEST_UNLIKELY_BY_CHANCE or not tag[0].strip()[-1].isalpha()):
        texts.append(comment[tag.end() :])
    splits = [split_line(text, each) for text in texts for each in _delimiters(text, delimiter)]
    if comment.startswith("##") and not announcement:
        # A doubled mark is that of a title, unless the words are parted as the data are or are plainly names.
        splits[1:] = [row for row in splits[1:] if are_symbols(row)]
    return next((row for row in splits if _has_width(row, shape)), splits[0])


def _delimiters(text: str, delimiter: str | None) -> list[str]:
    if delimiter == SPACES and "," in text:
        return [",", SPACES, ALIGNED]
    return [delimiter or ",", ",", ALIGNED, SPACES]


def _has_width(row: Row, shape: Shape) -> bool:
    """Whether there is a cell for each column. The data may end with a delimiter that the names lack."""
    if len(row) == shape.width - 1:
        return len(row) > 1 and not any(each[-1].strip() for each in shape.sample)
    return len(row) == shape.width


def names_columns(row: Row, shape: Shape) -> bool:
    """Whether the words of a comment or of a line of text can be the names or the units."""
    if not _has_width(row, shape) or not shape.is_words(row):
        return False
    cells = trimmed(row)
    has_key = any(cell.endswith(":") for cell in cells) and not cells[-1].endswith(":")
    is_key_and_value = has_key and (shape.spaced or len(cells) == 2)
    assigned = ["=" in cell for cell in cells]
    has_assignments = (assigned[0] and not all(assigned)) or any(
        re.search(r"=(?:[a-zA-Z]|.*,$)", cell) for cell in cells
    )
    is_marker = any(re.fullmatch(r"[<>*=]{3,}|=|[0-9]+( +[0-9]+)+", cell) for cell in cells)
    return not (is_prose(cells) or is_marker or is_key_and_value or has_assignments)


def names_remarks(name: str) -> bool:
    """Whether a name is that of a column which most rows may leave out."""
    return re.fullmatch(r"(?i)(comment|note|remark|flag)s?", name) is not None


def recovered_names(grid: Grid, index: int, shape: Shape, *, is_expected: bool = False) -> Row | None:
    """The names in a row that did not split into the columns. Unless one `is_expected`, they must look deliberate."""
    line = grid.text[grid.lines[index] - 1].strip() if grid.text else ""
    if not line or len(line) > _LONGEST_LINE:
        return None
    if is_announced(line) or (_TAG.match(line) and not line.startswith("|")):
        row = comment_cells(line, shape, grid.delimiter)
        return row if names_columns(row, shape) and _has_only_words(row) else None
    if len(cells := trimmed(grid.rows[index])) == 1:
        line = cells[0]
    for delimiter in ("\t", ";", "|", ",", ALIGNED, SPACES):
        row = split_line(line.strip("|"), delimiter)
        is_deliberate = is_expected or (delimiter != SPACES and shape.width >= _FEWEST_UNLIKELY_BY_CHANCE)
        is_worded = names_columns(row, shape) and _has_only_words(row) and not is_setting(row)
        if is_worded and (is_deliberate or are_symbols(row) or all(map(is_unit, trimmed(row)))):
            return row
    return None


def _has_only_words(row: Row) -> bool:
    return all(re.search(r"\w", cell) for cell in row)


def without_announcement(names: list[str]) -> list[str]:
    """The names without a prefix such as `Data:` that has stayed with the first."""
    announcement = _ANNOUNCEMENT.match(names[0]) if names else None
    first = names[0][announcement.end() :] if announcement else ""
    return [first, *names[1:]] if first else names


def listed_names(grid: Grid, last: int, floor: int, shape: Shape) -> Row | None:
    """Names that stand one on each line, down to the row `last`, under a line such as `Data:`."""
    first = last + 1 - shape.width
    if first <= floor or not grid.text or not _ANNOUNCEMENT.fullmatch(grid.text[grid.lines[first - 1] - 1].strip()):
        return None
    names = tuple(grid.text[line - 1].strip() for line in grid.lines[first : last + 1])
    return names if all(kind(name) == WORD for name in names) else None


def are_symbols(cells: Sequence[str]) -> bool:
    """Whether some cells are more like `t`, `I_0` or `T (K)` than like the words of a title."""
    words = [cell for cell in trimmed(cells) if cell]
    symbols = sum(len(word) == 1 or "_" in word or bool(split_unit(word)[1]) for word in words)
    return 2 * symbols >= len(words) > 0 and not any(word.startswith("[") and word.endswith("]") for word in words)

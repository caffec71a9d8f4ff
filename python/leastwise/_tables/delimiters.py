"""Which delimiter a text uses."""

import re

from .._errors import InputError
from .cells import is_number
from .grid import quote, spread, trimmed
from .splitting import ALIGNED, SPACES, is_comment, split_line

# A comma in a table with tabs or semicolons is a decimal mark or part of a name, so those come first.
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_WIDEST_SAMPLE = 2000


def declared_delimiter(lines: list[str]) -> str | None:
    """The delimiter in Excel's first line `sep=;`, which is then blanked."""
    match = re.fullmatch(r'"?sep=([^\w"])"?[,;\t ]*', lines[0], re.IGNORECASE)
    if match is None:
        return None
    lines[0] = ""
    return match[1]


def detect_delimiter(lines: list[str], marks: tuple[str, ...], decimal: str | None) -> str:
    """The first delimiter that sets numbers free on most of the lines where any does."""
    sample = {index + 1: lines[index][:_WIDEST_SAMPLE] for index in spread(len(lines))}
    sample = {number: line for number, line in sample.items() if line.strip() and not is_comment(line.strip(), marks)}
    fits = {each: [n for n, line in sample.items() if _is_data(line, each)] for each in _CANDIDATES}
    alone = [number for number, line in sample.items() if is_number(line)]
    if decimal == ",":
        fits[","] = [number for number in fits[","] if '"' in sample[number] or number not in fits[SPACES] + alone]
    best = max(map(len, fits.values()))
    if 2 * best < len(alone):
        return ";"  # One column: split at something that is in no number.
    if not best:
        if alone:
            return ";"
        return next((each for each in _CANDIDATES[:-1] if any(each in line for line in sample.values())), ";")
    delimiter = next(each for each in _CANDIDATES if 2 * len(fits[each]) > best)
    first = fits[delimiter][0]
    above = [line for number, line in sample.items() if number < first][-1:]
    data = [sample[number] for number in fits[delimiter]]
    if delimiter == "," and decimal is None:
        named = any("," in line for line in lines[max(first - 4, 0) : first - 1] if not _is_data(line, SPACES))
        if not named and set(fits[","]) <= set(fits[SPACES]):
            delimiter = _spaces_or_refuse(above, data, first)
        elif not named and above and set(fits[","]) <= set(alone):
            raise InputError(
                f"line {first}: {quote(data[0])} may be one number or two. Give decimal=',' or delimiter=','."
            )
    if delimiter == SPACES and above and all(map(_is_aligned, data)) and _is_rectangular(above + data, ALIGNED):
        return ALIGNED
    if delimiter in ("\t", SPACES) and not _is_rectangular(above + data, delimiter):
        # Columns lined up for the eye. With tabs the header must agree, or two tabs could be an empty cell.
        for other in (SPACES, ALIGNED):
            if (above or delimiter == SPACES) and _is_rectangular(above + data, other):
                return other if all(_is_data(line, other) for line in data) else delimiter
    return delimiter


def _spaces_or_refuse(above: list[str], data: list[str], first: int) -> str:
    """Settle lines such as `A 1,5`, which split at the space and at the comma."""
    if not any(re.search("[0-9],[0-9]", line) for line in data):
        return ","
    if above and _is_rectangular(above + data, SPACES):
        return SPACES
    if any(line.count(",") > len(line.split()) or ", " in line for line in data):
        return ","
    raise InputError(
        f"line {first}: {quote(data[0])} can be split at commas or at spaces. Give delimiter=',' or delimiter=' '."
    )


def _is_data(line: str, delimiter: str) -> bool:
    """Whether the line splits into cells with a number among them and no sign of another delimiter."""
    cells = [cell.strip() for cell in split_line(line, delimiter)][:12]
    numbers = [is_number(cell) and not cell.endswith(",") for cell in cells]
    if len(cells) < 2 or not any(numbers):
        return False
    for cell, number in zip(cells, numbers, strict=True):
        words = cell.split()
        if not number and len(words) > 1 and all(map(is_number, words)):
            return False
        if delimiter.isspace() and cell.endswith((",", ";")) and (len(cell) == 1 or is_number(cell[:-1])):
            return False
    return True


def _is_aligned(line: str) -> bool:
    """Whether single spaces stand only between words, as in `lab A    1.5`."""
    phrases = [cell for cell in split_line(line, ALIGNED) if " " in cell]
    return bool(phrases) and not any(is_number(word) for cell in phrases for word in cell.split())


def _is_rectangular(lines: list[str], delimiter: str) -> bool:
    rows = [split_line(line, delimiter) for line in lines]
    return len({len(row) for row in rows}) == 1 or len({len(trimmed(row)) for row in rows}) == 1

"""Which delimiter a text uses."""

import re
from collections.abc import Sequence
from itertools import groupby, islice

from .._errors import InputError
from .cells import is_number, parse
from .grid import quote, spread, trimmed
from .splitting import ALIGNED, COMMA_AND_SPACE, SPACES, is_comment, split_line
from .touching import spaced_out

# A comma in a table with tabs or semicolons is a decimal mark or part of a name, so those come first.
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_WIDEST_SAMPLE = 2000
_LINES_SPREAD = 100
_LAST_LINES_SAMPLED = 20
_FEW_LINES = 4
_WIDEST_OUTLINE = 200
_WITHOUT_NUMBERS = dict.fromkeys(map(ord, "0123456789+-.eE"))
_STARTS_WITH_NUMBER = re.compile(r'[\s,;|"]*[-+−(]?[.,]?[0-9]')
_NUMBER = re.compile(r"(?<![\w.])[-+]?\.?[0-9]")
_SETTING = re.compile(r"[^0-9,;\t]*[^\W\d][^,;\t]{0,80}?(?:=|:(?![0-9]))")
_NUMBERS_WITH_COMMAS = re.compile(r"\s*[-+0-9.,eE]*[0-9](?:,[ \t]+[-+0-9.,eE]*[0-9])+,?\s*")
# Settings begin with a word, and so do some data.
_WEIGHT_OF_LABELLED_LINES = 0.2


def declared_delimiter(text: str) -> tuple[str | None, str]:
    """The delimiter in Excel's first line `sep=;`, if there is one, and the text with that line blanked."""
    match = re.match(r'"?sep=([^\w"\n])"?[,;\t ]*(?=\n|$)', text, re.IGNORECASE)
    return (match[1], text[match.end() :]) if match else (None, text)


def detect_delimiter(lines: Sequence[str], marks: tuple[str, ...], decimal: str | None) -> str:
    """The first delimiter that sets numbers free on most of the lines of data where any does."""
    everywhere = _sample(lines, marks)
    likely = {number: everywhere[number] for number in _likely_data(everywhere)} or everywhere
    sample = {number: spaced_out(line) for number, line in _thinned(likely).items()}
    if _has_commas_within_cells(lines, sample, decimal):
        return COMMA_AND_SPACE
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
    above = [line for number, line in everywhere.items() if number < first][-1:]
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


def _sample(lines: Sequence[str], marks: tuple[str, ...]) -> dict[int, str]:
    """Lines from all over the file, by number, without those that are empty, rules or comments."""
    indices = {*spread(len(lines), _LINES_SPREAD), *range(max(len(lines) - _LAST_LINES_SAMPLED, 0), len(lines))}
    sample = {index + 1: lines[index][:_WIDEST_SAMPLE] for index in sorted(indices)}
    return {n: line for n, line in sample.items() if line.strip("-=+ \t") and not is_comment(line.strip(), marks)}


def _thinned(sample: dict[int, str]) -> dict[int, str]:
    """A few lines say as much as all, if each is only numbers with the same signs between them."""
    outlines = {line[:_WIDEST_OUTLINE].translate(_WITHOUT_NUMBERS).strip(" ") for line in sample.values()}
    signs = {frozenset(outline) for outline in outlines}
    is_unmistakable = len(signs) == 1 and signs <= {frozenset(), *map(frozenset, "\t;|")}
    has_points = signs == {frozenset(",")} and all(
        "." in line and not is_number(line) for line in islice(sample.values(), _FEW_LINES)
    )
    return dict(islice(sample.items(), _FEW_LINES)) if is_unmistakable or has_points else sample


def _likely_data(sample: dict[int, str]) -> list[int]:
    """The run of lines with the most numbers in it, and the lines around it that may be rows with other labels."""

    def weight(number: int) -> float:
        if _STARTS_WITH_NUMBER.match(sample[number]):
            return 1
        is_labelled = _NUMBER.search(sample[number]) and not _SETTING.match(sample[number])
        return _WEIGHT_OF_LABELLED_LINES if is_labelled else 0

    weights = {number: weight(number) for number in sample}
    runs = [list(run) for each, run in groupby(sample, weights.__getitem__) if each]
    sizes = [weights[run[0]] * len(run) * len(_NUMBER.findall(sample[run[len(run) // 2]])) for run in runs]
    if not runs or len(best := runs[sizes.index(max(sizes))]) < 2:
        return []
    signs = {sign for sign in _CANDIDATES if sign in sample[best[-1]].strip()}
    for is_numeric, group in groupby(sample, lambda number: bool(weights[number] or _NUMBER.search(sample[number]))):
        if is_numeric and best[0] in (numbers := list(group)):
            return [n for n in numbers if best[0] <= n <= best[-1] or all(sign in sample[n] for sign in signs)]
    return best


def _has_commas_within_cells(lines: Sequence[str], sample: dict[int, str], decimal: str | None) -> bool:
    """Settle lines such as `401,25, 1830,5`, where only a comma with a space after it may part two cells."""
    data = {number: line for number, line in sample.items() if _STARTS_WITH_NUMBER.match(line)}
    if not all(map(_NUMBERS_WITH_COMMAS.fullmatch, data.values())):
        return False
    first = next((number for number, line in data.items() if re.search("[0-9],[0-9]", line)), None)
    rows = [trimmed(split_line(line, COMMA_AND_SPACE)) for line in data.values()]
    if first is None or len(set(map(len, rows))) > 1:
        return False
    marks = [mark for mark in decimal or ",." if all(parse(cell, mark) for row in rows for cell in row)]
    above = lines[min(data) - 2] if min(data) > 1 else ""
    names = len(trimmed(split_line(above, ",")))
    if not marks or names == len(trimmed(split_line(data[first], ","))):
        return False
    if decimal or names == len(rows[0]):
        return True
    raise InputError(
        f"line {first}: {quote(data[first])} may have commas within its numbers. "
        f"Give decimal={marks[0]!r} if so, or else delimiter=','."
    )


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
    cells = [cell.strip() for cell in split_line(line, delimiter)[:12]]
    if len(cells) < 2:
        return False
    numbers = [is_number(cell) and not cell.endswith(",") for cell in cells]
    if not any(numbers):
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


def _is_rectangular(lines: Sequence[str], delimiter: str) -> bool:
    rows = [split_line(line, delimiter) for line in lines]
    return len({len(row) for row in rows}) == 1 or len({len(trimmed(row)) for row in rows}) == 1

"""The fast path: long stretches of plain numbers, which NumPy converts without making a string of each cell.

The rows at both ends of a stretch stay in the grid, where the layout is worked out from them as from any others.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .lines import Lines

_PLAIN_LINE = re.compile(r"[ \t]*[-+]?[.,]?[0-9][-+0-9.,;|eE \t]*")
_ASCII = bytes(range(128))
_CELLS_KEPT_AT_EACH_END = 60
_FEWEST_ROWS_KEPT = 4
# A chunk that fails is converted again in halves, so a larger one would waste more at the end of each stretch.
_CELLS_IN_A_CHUNK = 16_384
_LINES_BETWEEN_FAILURES = 500


@dataclass(frozen=True)
class Block:
    """Consecutive lines that hold only numbers, the same count of them in each."""

    values: NDArray[np.float64]
    chunks: list[str]
    """The lines as written, a few thousand to a string."""
    delimiter: str | None
    """None for any run of spaces and tabs."""
    decimal: str

    def rows(self) -> list[tuple[str, ...]]:
        """The cells as text."""
        return [tuple(line.split(self.delimiter)) for chunk in self.chunks for line in chunk.split("\n")]

    def column(self, index: int) -> list[str]:
        """One column as text."""
        if index >= self.values.shape[1]:
            return [""] * len(self.values)
        return [line.split(self.delimiter)[index].strip() for chunk in self.chunks for line in chunk.split("\n")]


@dataclass(frozen=True)
class _Format:
    """How the lines of a stretch are written."""

    delimiter: str | None
    decimal: str
    ending: str
    """The delimiter if lines end with one."""
    width: int
    forbidden: tuple[str, ...]

    def convert(self, text: str) -> NDArray[np.float64] | None:
        """The numbers in some lines, or None unless every line is plain."""
        if not text.isascii() or not _PLAIN_LINE.match(text) or any(sign in text for sign in self.forbidden):
            return None
        text = text.replace(self.decimal, ".")
        try:
            values = self._between_spaces(text) if self.delimiter is None else self._delimited(text, self.delimiter)
        except ValueError:
            return None
        # NumPy reads 1e999 as infinity.
        return None if values is None or np.isinf(values).any() else values

    def _between_spaces(self, text: str) -> NDArray[np.float64] | None:
        lines = text.split("\n")
        values = np.loadtxt(lines, comments=None, ndmin=2)
        # NumPy passes over empty lines.
        return values if values.shape == (len(lines), self.width) else None

    def _delimited(self, text: str, delimiter: str) -> NDArray[np.float64] | None:
        """The lines are converted as one long row, which is faster, once each is known to have its delimiters."""
        text += "\n"
        outline = text.encode().translate(None, _ASCII.translate(None, f"{delimiter}\n".encode()))
        usual = f"{delimiter * (self.width - 1)}{self.ending}\n".encode()
        if outline != usual * (len(outline) // len(usual)):
            return None
        row = text.replace(f"{self.ending}\n", delimiter)[:-1]
        if self.ending and "\n" in row:
            return None
        values = np.loadtxt([row], delimiter=delimiter, comments=None, ndmin=1)
        return values.reshape(len(outline) // len(usual), self.width)


def find_blocks(
    lines: Lines, after: int, delimiter: str, decimal: str | None, marks: tuple[str, ...]
) -> dict[int, Block]:
    """The blocks among the `lines` that come `after` some line, by the number of the line that each follows."""
    blocks: dict[int, Block] = {}
    index, stop = after, len(lines)
    # Empty lines at the end of the file would otherwise cost a failed chunk every time.
    while stop > index and not lines[stop - 1]:
        stop -= 1
    while index < stop and len(delimiter) == 1:
        if not _PLAIN_LINE.fullmatch(lines[index]):
            index += _stride(index, _FEWEST_ROWS_KEPT)
            continue
        form = _format_of(lines[index : index + _FEWEST_ROWS_KEPT], delimiter, decimal, marks)
        kept = max(_FEWEST_ROWS_KEPT, _CELLS_KEPT_AT_EACH_END // form.width)
        if form.convert(lines.joined(index, index + kept)) is None:
            index += _stride(index, kept)
        elif block := _read_block(lines, index + kept, stop, form, kept):
            blocks[index + kept] = block
            index += len(block.values) + 2 * kept
        else:
            index += max(kept, min(index, _LINES_BETWEEN_FAILURES))
    return blocks


def _stride(index: int, least: int) -> int:
    """How far on to try again. A file that is not plain near its top is tried less and less often."""
    return max(least, min(index // 10, _LINES_BETWEEN_FAILURES))


def _format_of(lines: list[str], delimiter: str, decimal: str | None, marks: tuple[str, ...]) -> _Format:
    mark = "." if delimiter == "," else decimal or ("," if "," in "".join(lines) else ".")
    separator = None if delimiter == " " else delimiter
    ending = delimiter if separator and lines[0].endswith(delimiter) else ""
    width = len(lines[0].removesuffix(ending).split(separator))
    # NumPy refuses a comment by itself, unless its mark could begin a number.
    forbidden = [each for each in marks if each[0] in "+-.," or each[0].isalnum() or each[0].isspace()]
    return _Format(separator, mark, ending, width, (*forbidden, ".") if mark == "," else tuple(forbidden))


def _read_block(lines: Lines, start: int, stop: int, form: _Format, kept: int) -> Block | None:
    """The plain lines from `start` on, without the last `kept` of them."""
    parts, chunks = [], []
    size, end = max(kept, _CELLS_IN_A_CHUNK // form.width), start
    while end < stop and size >= _FEWEST_ROWS_KEPT:
        size = min(size, stop - end)
        text = lines.joined(end, end + size)
        values = form.convert(text)
        if values is None:
            size //= 2
            continue
        parts.append(values)
        chunks.append(text)
        end += size
    count = end - start - kept
    if count < kept:
        return None
    excess = kept
    while excess >= len(parts[-1]):
        excess -= len(parts.pop())
        chunks.pop()
    chunks[-1] = chunks[-1].rsplit("\n", excess)[0]
    # Stored by columns, as they will be taken.
    values = np.concatenate(parts, out=np.empty((sum(map(len, parts)), form.width), order="F"))
    return Block(values[:count], chunks, form.delimiter, form.decimal)

"""The rows of a file or a sheet, before anything is known about what they mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .blocks import Block

Row = tuple[str, ...]


@dataclass
class Grid:
    """Rows of cells, without the empty rows and the comments."""

    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    """Each comment line as written, by line number."""
    quoted: set[int] = field(default_factory=set)
    """The lines that begin with a quote."""
    delimiter: str | None = None
    """None for a sheet."""
    notes: list[str] = field(default_factory=list)
    text: Sequence[str] = ()
    """Every line of a text file as written."""
    blocks: dict[int, Block] = field(default_factory=dict)
    """The plain rows that were read in bulk and are not among `rows`, by the line that they follow."""

    def part(self, start: int, stop: int) -> "Grid":
        """Some of the rows, with the blocks among them."""
        lines = self.lines[start:stop]
        blocks = {line: self.blocks[line] for line in lines if line in self.blocks} if self.blocks else {}
        return Grid(self.rows[start:stop], lines, delimiter=self.delimiter, notes=self.notes, blocks=blocks)

    def count(self, start: int, stop: int) -> int:
        """How many rows of the file some of the rows stand for."""
        if not self.blocks:
            return stop - start
        return stop - start + sum(len(self.blocks[n].values) for n in self.lines[start:stop] if n in self.blocks)

    def follows_directly(self, index: int) -> bool:
        """Whether a row comes after another with no empty line, rule or comment between them."""
        if not 0 < index < len(self.lines):
            return False
        above = self.lines[index - 1]
        return above + 1 == self.lines[index] or above in self.blocks

    def comments_between(self, above: int, below: int) -> list[int]:
        """The lines of the comments between two lines, except those that only draw a rule."""
        if not self.comments or above in self.blocks:
            return []
        return [n for n in range(above + 1, below) if self.comments.get(n, "").strip("#%!/;-=*_ \t")]

    def unfold(self) -> None:
        """Put the rows of the blocks among the others, for work that needs every cell as text."""
        if not self.blocks:
            return
        rows: list[Row] = []
        lines: list[int] = []
        for row, line in zip(self.rows, self.lines, strict=True):
            following = self.blocks[line].rows() if line in self.blocks else []
            rows += [row, *following]
            lines += range(line, line + 1 + len(following))
        self.rows, self.lines, self.blocks = rows, lines, {}

    def note_lines(self, verb: str, noun: str, lines: Sequence[int]) -> None:
        """Record what was done to some lines, as in "Skipped 2 empty rows (lines 4, 9)."."""
        if lines:
            plural = "s" * (len(lines) > 1)
            shown = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            self.notes.append(f"{verb} {len(lines)} {noun}{plural} (line{plural} {shown}).")

    def note_empty(self, lines: Sequence[int]) -> None:
        """Record the empty `lines`, except those around the table, which nobody would miss."""
        if self.lines:
            self.note_lines("Skipped", "empty row", [n for n in lines if self.lines[0] < n < self.lines[-1]])


def trimmed(row: Sequence[str]) -> list[str]:
    """The cells without surrounding spaces, up to the last that holds something."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def spread(count: int, more: int = 200) -> list[int]:
    """The indices of a sample of `count` rows: the first ones, and `more` from all over for long preambles."""
    return [*range(min(count, 60)), *range(60, count, count // more + 1)]


def quote(text: str) -> str:
    """A cell as shown in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")

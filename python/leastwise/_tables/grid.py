"""The rows of a file or a sheet, before anything is known about what they mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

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


def spread(count: int) -> list[int]:
    """The indices of a sample of `count` rows: the first ones, and more from all over in case the preamble is long."""
    return [*range(min(count, 60)), *range(60, count, count // 200 + 1)]


def quote(text: str) -> str:
    """A cell as shown in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")

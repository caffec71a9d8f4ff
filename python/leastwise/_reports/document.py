"""A report before it has a format. Every string in it is plain text, which each format must escape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field


class Number(str):
    """Text that we wrote for a number, such as `1.234(12)e-5`. It is set to the right, and may be typeset."""


@dataclass
class Table:
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of_columns(cls, caption: str, columns: dict[str, list[str]]) -> Table:
        return cls(caption, list(columns), list(zip(*columns.values(), strict=True)))

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds numbers."""
        return [any(isinstance(row[k], Number) for row in self.rows) for k in range(len(self.headers))]


@dataclass
class Document:
    title: str
    #: Each a label and its text.
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def printable(text: str) -> str:
    """A label can neither break a line nor send commands to a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(text: str, most: int) -> str:
    """Without its middle if it is too long, since names often differ only at their ends."""
    return text if len(text) <= most else f"{text[: most - most // 3 - 3]}...{text[-(most // 3) :]}"

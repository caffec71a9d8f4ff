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


@dataclass
class Document:
    title: str
    #: Each a label and its text.
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

"""Reports for a terminal."""

from __future__ import annotations

import textwrap

from .document import Document, Number, Table

WIDTH = 100


def _printable(text: str) -> str:
    """A label can neither break a line nor send commands to the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _wrapped(text: str, first: str) -> str:
    return textwrap.fill(
        _printable(text), WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
    )


def _table(table: Table) -> str:
    columns = []
    for header, *cells in zip(table.headers, *table.rows, strict=True):
        width = max(map(len, (header, *cells)))
        align = str.rjust if any(isinstance(cell, Number) for cell in cells) else str.ljust
        columns.append([align(_printable(cell), width) for cell in (header, "-" * width, *cells)])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([_wrapped(table.caption, ""), *lines] if table.caption else lines)


def write(document: Document) -> str:
    width = max((len(label) for label, _ in document.facts), default=0) + 2
    head = [
        _wrapped(document.title, ""),
        *(_wrapped(text, f"  {label + ':':{width}}") for label, text in document.facts),
    ]
    notes = ["\n".join(["Notes", *(_wrapped(note, "  - ") for note in document.notes)])] if document.notes else []
    return "\n\n".join(["\n".join(head), *map(_table, document.tables), *notes])

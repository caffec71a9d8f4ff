"""Reports for a terminal."""

from __future__ import annotations

import textwrap
import unicodedata

from .document import Document, Table, printable

WIDTH = 100


def _width(text: str) -> int:
    """In a terminal an accent takes no room, and a Chinese character takes two places."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def aligned(cells: list[str], right: bool) -> list[str]:
    """A column's cells, padded to one width."""
    widths = list(map(_width, cells))
    widest = max(widths)
    pads = (" " * (widest - width) for width in widths)
    return [pad + cell if right else cell + pad for cell, pad in zip(cells, pads, strict=True)]


def _wrapped(text: str, first: str) -> str:
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
    )


def _table(table: Table) -> str:
    columns = []
    for right, *cells in zip(table.numeric, table.headers, *table.rows, strict=True):
        header, *body = aligned(list(map(printable, cells)), right)
        columns.append([header, "-" * _width(header), *body])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([_wrapped(table.caption, ""), *lines] if table.caption else lines)


def write(document: Document) -> str:
    width = max((len(label) for label, _ in document.facts), default=0) + 2
    head = [
        _wrapped(document.title, ""),
        *(_wrapped(text, f"  {printable(label) + ':':{width}}") for label, text in document.facts),
    ]
    notes = ["\n".join(["Notes", *(_wrapped(note, "  - ") for note in document.notes)])] if document.notes else []
    return "\n\n".join(["\n".join(head), *map(_table, document.tables), *notes])

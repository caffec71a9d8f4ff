"""Reports in Markdown, with tables as GitHub, Jupyter and Pandoc read them."""

from __future__ import annotations

import html
import re

from .document import Document, Number, Table, printable
from .text import aligned

# An underscore inside a word is not markup. At the start of a line, a list's marker is.
_MARKUP = re.compile(r"[\\`*\[\]|$~^#@{}]|(?<![^\W_])_|_(?![^\W_])|^[-+]|:(?=//|\w+:)")
_NUMBERED = re.compile(r"^(\d+)([.)])(?= |$)")


def _escape(text: str) -> str:
    if isinstance(text, Number):
        return text
    marked = _MARKUP.sub(r"\\\g<0>", html.escape(printable(text).strip(), quote=False))
    return _NUMBERED.sub(r"\1\\\2", marked)


def _table(table: Table) -> str:
    columns = []
    for right, *cells in zip(table.numeric, table.headers, *table.rows, strict=True):
        header, rule, *body = aligned([_escape(cells[0]), "---", *map(_escape, cells[1:])], right)
        dashes = "-" * (len(rule) - 1)
        columns.append([header, f"{dashes}:" if right else f":{dashes}", *body])
    lines = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return f"{_escape(table.caption)}:\n\n{lines}" if table.caption else lines


def write(document: Document) -> str:
    blocks = [
        f"## {_escape(document.title)}",
        "\n".join(f"- **{_escape(label)}:** {_escape(text)}" for label, text in document.facts),
        *map(_table, document.tables),
    ]
    if document.notes:
        blocks += ["Notes:", "\n".join(f"- {_escape(note)}" for note in document.notes)]
    return "\n\n".join(filter(None, blocks))

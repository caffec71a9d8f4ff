"""Reports in HTML: a fragment for a notebook, or a page that needs no other file."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable

from .document import Document, Table, printable

# Colours are left to the page or the notebook, whose theme may be dark.
_STYLE = """\
.leastwise h2 { font-size: 1.25em; margin: 0.6em 0; overflow-wrap: anywhere; }
.leastwise dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.15em 1em; margin: 0.6em 0; }
.leastwise dt { font-weight: 600; float: none; width: auto; padding: 0; }
.leastwise dd { margin: 0; float: none; width: auto; padding: 0; }
.leastwise h3 { font-size: 1em; margin: 1.6em 0 0; }
.leastwise .table { overflow-x: auto; margin: 0.6em 0 1em; }
.leastwise table { border-collapse: collapse; border-block: 2px solid; margin: 0; font-variant-numeric: tabular-nums; }
.leastwise thead { border-bottom: 1px solid; }
.leastwise th, .leastwise td { padding: 0.2em 0.7em; text-align: left; }
.leastwise .number { text-align: right; }
.leastwise td.number { white-space: nowrap; }
.leastwise tbody tr:nth-child(even) { background: #8881; }
.leastwise ul { border-left: 3px solid #e69f00; margin: 1em 0; padding: 0.2em 0 0.2em 1.6em; }"""
_PAGE_STYLE = """\
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 58em; margin: 2em auto; }
body { padding: 0 1em; }
figure { margin: 2em 0; break-inside: avoid; }
figure img { max-width: 100%; }
figcaption { color: #555; }"""


def _escape(text: str) -> str:
    return html.escape(printable(text))


def _row(tag: str, cells: Iterable[str], numeric: list[bool]) -> str:
    starts = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
    return f"<tr>{''.join(f'{start}{_escape(cell)}</{tag}>' for start, cell in zip(starts, cells, strict=True))}</tr>"


def _table(table: Table) -> list[str]:
    numeric = table.numeric
    return [
        *([f"<h3>{_escape(table.caption)}</h3>"] if table.caption else []),
        '<div class="table"><table>',
        f"<thead>{_row('th', table.headers, numeric)}</thead>",
        "<tbody>",
        *(_row("td", row, numeric) for row in table.rows),
        "</tbody></table></div>",
    ]


def section(document: Document, figures: Iterable[str] = ()) -> str:
    """The notes and the figures follow the first table, where long tables cannot hide them."""
    facts = [f"<dt>{_escape(label)}</dt><dd>{_escape(text)}</dd>" for label, text in document.facts]
    notes = [f"<li>{_escape(note)}</li>" for note in document.notes]
    lines = [
        # These classes keep a notebook's MathJax away from a label such as $x$.
        '<section class="leastwise tex2jax_ignore mathjax_ignore">',
        f"<h2>{_escape(document.title)}</h2>",
        *(["<dl>", *facts, "</dl>"] if facts else []),
        *(line for table in document.tables[:1] for line in _table(table)),
        *(["<ul>", *notes, "</ul>"] if notes else []),
        *figures,
        *(line for table in document.tables[1:] for line in _table(table)),
        "</section>",
    ]
    return "\n".join(lines)


def figure(caption: str, svg: bytes | None = None) -> str:
    """Without a picture, the caption says why there is none."""
    if svg is None:
        return f"<p>{_escape(caption)}</p>"
    image = f'<img alt="{_escape(caption)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
    return f"<figure>{image}<figcaption>{_escape(caption)}</figcaption></figure>"


def fragment(document: Document) -> str:
    return f"<style>\n{_STYLE}\n</style>\n{section(document)}"


def page(title: str, sections: Iterable[str]) -> str:
    """It is ASCII, so that it is right in whatever encoding it is saved."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_escape(title)}</title>",
        f"<style>\n{_PAGE_STYLE}\n{_STYLE}\n</style>",
        "</head>",
        "<body>",
        *sections,
        "</body>",
        "</html>",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()

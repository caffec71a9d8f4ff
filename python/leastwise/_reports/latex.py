"""Reports as LaTeX tables, to paste into a document that loads booktabs."""

from __future__ import annotations

import math
import re
import textwrap

from .document import Document, Number, Table, shortened
from .latex_text import escape

PREAMBLE = r"% Needs \usepackage{booktabs}"
#: A float cannot run over a page, so a longer table is continued in another.
MOST_ROWS = 36
#: About how many digits fit across the text of a standard article, in each size of type.
_ROOM = {r"\small": 72, r"\footnotesize": 78.5, r"\scriptsize": 85, r"\tiny": 99}
#: In digits: the gap between columns, text that is long enough to wrap, and the narrowest column that wraps.
_GAP = 1.8
_LONG_TEXT = 24
_NARROWEST_WRAPPED = 18
#: In characters.
_LONGEST_CAPTION = 400
_FOOT_LINE = 90
#: LaTeX can hold back only so many floats.
_MOST_FLOATS = 12
_NUMERAL = re.compile(r"(?:[-+\d.() ±%]|inf|e[-+]\d)+")


def _cell(cell: str) -> str:
    if not isinstance(cell, Number) or not _NUMERAL.fullmatch(cell):
        return escape(cell)
    if cell == "-":
        return "--"
    maths = cell.replace("inf", r"\infty").replace("±", r"\pm").replace("%", r"\%")
    return "$" + re.sub(r"e([-+]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", maths) + "$"


def _length(cell: str) -> float:
    """Roughly, in digits."""
    narrow = 0.3 * sum(character in " .,:;()fijlrst" for character in cell)
    if isinstance(cell, Number):
        return len(cell) - narrow + 2.5 * ("e" in cell) + 0.6 * cell.startswith("-")
    wide = 0.5 * sum(character.isupper() or character in "mw%&=+<>" or not character.isascii() for character in cell)
    return len(cell) - narrow + wide + 8.5 * escape(cell).count("{[}U+")


def _halves(header: str, room: float) -> list[str]:
    """A header on two lines, if it is wider than its column."""
    cuts = [(header[: gap.end()].strip(), header[gap.end() :]) for gap in re.finditer("[ /]", header)]
    if len(header) <= room or not cuts:
        return ["", header]
    return list(min(cuts, key=lambda cut: max(map(len, cut))))


def _layout(table: Table) -> tuple[str, str, list[list[str]]]:
    """The size of type, the columns and the header's rows with which the table fits the width of a page."""
    bodies = [max((_length(row[k]) for row in table.rows), default=0) for k in range(len(table.headers))]
    gaps = _GAP * (len(bodies) - 1)
    numeric = table.numeric
    fits = sum(map(max, bodies, map(_length, table.headers))) + gaps <= _ROOM[r"\small"]
    headers = [_halves(header, math.inf if fits else body) for header, body in zip(table.headers, bodies, strict=True)]
    widths = [max(body, *map(_length, header)) for body, header in zip(bodies, headers, strict=True)]
    # Long text is wrapped before the type is made smaller.
    long = [k for k, width in enumerate(widths) if width > _LONG_TEXT and not numeric[k]]
    columns = ["r" if right else "l" for right in numeric]
    if long and sum(widths) + gaps > _ROOM[r"\small"]:
        left = _ROOM[r"\small"] - gaps - sum(width for k, width in enumerate(widths) if k not in long)
        for k in long:
            widths[k] = min(widths[k], max(left / len(long), _NARROWEST_WRAPPED))
            columns[k] = f"p{{{widths[k] / 2:.1f}em}}"
    size = next((size for size, room in _ROOM.items() if sum(widths) + gaps <= room), r"\tiny")
    return size, "".join(columns), [list(row) for row in zip(*headers, strict=True) if any(row)]


def _row(cells: list[str], columns: str) -> str:
    kinds = re.findall(r"[lr]|p\{.*?\}", columns)
    ragged = (rf"\raggedright {cell}" if kind[0] == "p" else cell for cell, kind in zip(cells, kinds, strict=True))
    # \raggedright takes over \\ in a last column.
    return "    " + " & ".join(ragged) + (r" \tabularnewline" if kinds[-1][0] == "p" else r" \\")


def _filled(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _floats(table: Table, caption: str, foot: list[str]) -> list[str]:
    size, columns, headers = _layout(table)
    # The foot goes under the last part, and long cells take more lines.
    narrowest = min((2 * float(width) for width in re.findall(r"[\d.]+", columns)), default=math.inf)
    tallest = max((1 + _length(cell) * 1.1 // narrowest for row in table.rows for cell in row), default=1)
    parts = math.ceil((len(table.rows) * tallest + sum(len(line) // _FOOT_LINE + 1 for line in foot)) / MOST_ROWS)
    step = max(math.ceil(len(table.rows) / max(parts, 1)), 1)
    floats = []
    for start in range(0, max(len(table.rows), 1), step):
        lines = [
            r"\begin{table}[htbp]",
            r"  \centering" + r"\addtocounter{table}{-1}" * (start > 0),
            _filled(rf"\caption{{{escape(shortened(caption, _LONGEST_CAPTION))}{' (continued)' * (start > 0)}.}}"),
            rf"  \smallskip{size}\setlength{{\tabcolsep}}{{0.45em}}",
            rf"  \begin{{tabular}}{{@{{}}{columns}@{{}}}}",
            r"    \toprule",
            *(_row(list(map(escape, row)), columns) for row in headers),
            r"    \midrule",
            *(_row(list(map(_cell, row)), columns) for row in table.rows[start : start + step]),
            r"    \bottomrule",
            r"  \end{tabular}",
        ]
        if foot and start + step >= len(table.rows):
            lines += [r"  \par\medskip\footnotesize\raggedright", *map(_filled, foot)]
        floats.append("\n".join([*lines, r"\end{table}"]))
        if len(floats) % (_MOST_FLOATS + 1) == _MOST_FLOATS:
            floats.append(r"\clearpage")
    return floats


def write(document: Document) -> str:
    """The title is the first table's caption, and the facts and notes go under that table."""
    foot = [rf"\emph{{{escape(label)}:}} {escape(text)}.\par" for label, text in document.facts]
    foot += [rf"{escape(note)}\par" for note in document.notes]
    if not document.tables:
        return "\n".join(map(_filled, [rf"\paragraph{{{escape(document.title)}}}", *foot]))
    first, *others = document.tables
    floats = _floats(first, ". ".join(filter(None, [document.title, first.caption])), foot)
    for table in others:
        floats += _floats(table, table.caption or document.title, [])
    return "\n\n".join(floats)

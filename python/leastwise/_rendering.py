"""A result as a report in any format. It stands above the plots, which a page of HTML holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from ._errors import choose
from ._reports import html, json, latex, markdown, text
from ._reports.contents import document, for_publication
from ._types import ReportFormat

FORMATS = get_args(ReportFormat)


def render(result: Any, format: str) -> str:
    return render_together([result], format)


def render_together(results: Sequence[Any], format: str) -> str:
    """Several results as one text, one JSON object or one page."""
    choose("format", format, FORMATS)
    if format == "json":
        return json.write(results)
    if format == "text":
        return "\n\n".join(text.write(document(result)) for result in results)
    documents = list(map(for_publication, results))
    if format == "markdown":
        return "\n\n".join(map(markdown.write, documents))
    if format == "latex":
        return f"{latex.PREAMBLE}\n" + "\n\n".join(map(latex.write, documents))
    return html.page(documents[0].title, map(html.section, documents, map(_figures, results)))


def _figures(result: Any) -> Iterator[str]:
    from .plots._gallery import pictures

    return (html.figure(caption, svg) for caption, svg in pictures(result))


def notebook_html(result: Any) -> str:
    return html.fragment(document(result))

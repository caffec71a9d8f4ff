"""Reports. `contents` says what a result's report holds, and each format's module writes that."""

from __future__ import annotations

from typing import Any

from .._errors import choose
from . import everyday, text  # noqa: F401  (everyday registers its reports)
from .contents import document


def render(result: Any, format: str) -> str:
    choose("format", format, ["text"])
    return text.write(document(result))


def notebook_html(result: Any) -> str | None:
    return None

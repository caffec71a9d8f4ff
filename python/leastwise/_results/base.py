"""What all results share."""

from __future__ import annotations

from typing import Any

from .._frozen import Frozen


class Result(Frozen):
    """An immutable result that prints as a report."""

    def report(self, format: str = "text") -> str:
        """The result as `"text"`, `"markdown"`, `"latex"`, `"html"` (a whole page, with plots) or `"json"`."""
        from .._reports import render

        return render(self, format)

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        return self.report()

    def _repr_html_(self) -> Any:
        from .._reports import notebook_html

        return notebook_html(self)

"""What all results share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._frozen import Frozen
from .._types import AxesLike, ReportFormat

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result(Frozen):
    """An immutable result that prints as a report."""

    def report(self, format: ReportFormat = "text") -> str:
        """The result as `"text"`, `"markdown"`, `"latex"`, `"html"` (a whole page, with plots) or `"json"`.

        Markdown, LaTeX and HTML are for publication, so in those a fit also has its rounded constants.
        """
        from .._rendering import render

        return render(self, format)

    def plot(self, ax: AxesLike | None = None, **options: Any) -> Figure:
        """Draw the result's main plot, on `ax` or in a new figure, and return the figure. `lw.plots` has them all."""
        from ..plots._gallery import draw

        return draw(self, ax, **options)

    def to_dataframe(self) -> DataFrame:
        """The result's main table as a pandas DataFrame, with every row and every digit."""
        from .._reports.columns import to_dataframe

        return to_dataframe(self)

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        return self.report()

    def _repr_html_(self) -> str:
        from .._rendering import notebook_html

        return notebook_html(self)

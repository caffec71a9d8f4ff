"""What a command has found, gathered for any format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._analysis.rounding import Rounded
from .._errors import InputError
from .._rendering import render_together
from .._reports import json
from .._reports.columns import Columns, columns
from .._reports.contents import document
from .._reports.csv import write_csv
from .._reports.document import Document
from .._results.fit import Fit


@dataclass
class Report:
    #: Results and documents, in the order that they are shown.
    sections: list[Any]
    #: Makes the JSON object. Formats that have no use for it are spared its cost.
    content: Callable[[], json.Object]
    #: Makes the main table, for CSV.
    table: Callable[[], Columns]
    converged: bool = True
    #: Tables that an option asked for, by that option. One of them takes the place of the main table.
    other_tables: dict[str, Callable[[], Columns]] = field(default_factory=dict)
    #: The columns that a plot's axes show, by the library's word for each axis.
    axis_titles: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Any, converged: bool = True) -> Report:
        return cls([result], lambda: json.data(result), lambda: columns(result), converged)

    def extend(self, more: Callable[[json.Object], json.Object]) -> None:
        """Add keys to the JSON object. `more` is given the object so far."""
        earlier = self.content
        self.content = lambda: (content := earlier()) | more(content)

    def add(self, option: str, result: Any) -> None:
        """One more result, which the JSON holds under the name of its option."""
        self.sections.append(result)
        self.extend(lambda _: {option.removeprefix("--").replace("-", "_"): json.data(result)})
        self.other_tables[option] = lambda: columns(result)

    def render(self, format: str) -> str:
        if format == "csv":
            if len(self.other_tables) > 1:
                raise InputError(f"CSV holds one table. Choose between {' and '.join(self.other_tables)}.")
            table = next(iter(self.other_tables.values()), self.table)()
            return write_csv(table, zip(*table.values(), strict=True))
        sections = [self] if format == "json" else self.sections
        if format in ("markdown", "latex") and any(isinstance(section, Rounded) for section in sections):
            # A fit would bring rounded constants of its own, and a paper wants one set.
            sections = [document(section) if isinstance(section, Fit) else section for section in sections]
        return render_together(sections, format) + "\n"


document.register(Document, lambda ready: ready)
json.data.register(Report, lambda report: report.content())

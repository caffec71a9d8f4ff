"""How the rows of a fit are laid out in a plot."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import vector
from .._errors import InputError, suggest
from .._labels import Labels, rows_by_label
from .._model.joint import JointVariables
from .._model.sparse import SparseDesign
from .._protocol import Floats, Indices
from .._reports.selection import data_labels
from .._results.fit import Fit
from .._results.noise import SeriesResult
from ._canvas import MOST_STYLES, expect
from ._points import MOST_MARKERS

MOST_NAMED_ROWS = 40


class View:
    """The arrays have an entry for each fitted row, and `rows` are those to show."""

    #: What runs along the bottom: the model's one "variable", "calculated" values, the "row" number, or "other".
    against: str
    x: Floats
    x_name: str
    #: Whether a line through the calculated values means anything.
    has_curves: bool

    def __init__(self, fit: Fit, x: Any, label: Any) -> None:
        self.fit = expect(fit, Fit, "a result of lw.fit")
        problem = fit._solved.problem
        variables = problem.binding.variables
        self._kinds = variables.labels if isinstance(variables, JointVariables) else None
        self.rows = np.arange(fit.count) if label is None else self._rows_of(label)
        self.calculated = problem.y - fit._residuals
        self.sigma = problem.noise.deviations(fit._solved)
        self._choose_x(x)
        sigma_x = problem.noise.sigma_x
        self.sigma_x = next(iter(sigma_x.values())) if sigma_x and self.against == "variable" else None
        #: The rows that share a colour, by "series", "model" or "response".
        self.groups: dict[Any, Indices] = {None: self.rows}
        self.grouped_by = None
        series = fit.noise._series.labels if isinstance(fit.noise, SeriesResult) else None
        #: The curve that each row is on, if y has several.
        self.responses = None
        if problem.layout is not None and len(names := problem.layout.curve_names) > 1:
            self.responses = Labels(tuple(names), problem.layout.curves.ravel()[fit.rows])
        models = self._kinds if self.has_curves else None
        for kind, labels in (("response", self.responses), ("model", models), ("series", series)):
            groups = {} if labels is None or len(self.rows) > MOST_MARKERS else self._split(labels)
            if 1 < len(groups) <= MOST_STYLES:
                self.groups, self.grouped_by = groups, kind

    def _rows_of(self, label: Any) -> Indices:
        if self._kinds is None:
            raise InputError("label is only for a Joint model.")
        present = self._split(self._kinds, np.arange(self.fit.count))
        if label not in present:
            raise InputError(f"The fit has no label {label!r}. {suggest(label, present)}")
        return present[label]

    def _split(self, labels: Labels, rows: Indices | None = None) -> dict[Any, Indices]:
        rows = self.rows if rows is None else rows
        parts = rows_by_label(Labels(labels.names, labels.codes[rows]))
        return {name: rows[part] for name, part in zip(labels.names, parts, strict=True) if len(part)}

    def models(self) -> list[tuple[Any, Indices]]:
        """The label and the rows of each model that is shown."""
        return [(None, self.rows)] if self._kinds is None else list(self._split(self._kinds).items())

    def by_response(self, rows: Indices) -> list[tuple[int, Indices]]:
        """These rows, by the curve of y that they are on."""
        if self.responses is None:
            return [(0, rows)]
        return [(self.responses.names.index(name), own) for name, own in self._split(self.responses, rows).items()]

    def _variables(self) -> dict[str, Floats]:
        """By name, those that every row that is shown has."""
        found: dict[str, Floats] = {}
        binding = self.fit._solved.problem.binding
        for piece in () if isinstance(binding.variables, SparseDesign) else binding.pieces:
            columns, names = piece.variables.columns, piece.model.variables
            for k, (key, column) in enumerate(columns.items()):
                name = key if isinstance(key, str) else names[k] if len(names) == len(columns) else column.name
                values = found.setdefault(name, np.full(self.fit.count, np.nan))
                values[slice(None) if piece.rows is None else piece.rows] = column.values
        return {name: values for name, values in found.items() if not np.isnan(values[self.rows]).any()}

    def _choose_x(self, x: Any) -> None:
        problem = self.fit._solved.problem
        abscissa, pieces = problem.binding.variables.abscissa, problem.binding.pieces
        constant = not any(piece.variables.columns for piece in pieces)
        named = self._variables() if isinstance(x, str) or (abscissa is not None and self.fit.model.variables) else {}
        if isinstance(x, str) and x not in named:
            raise InputError(f"x={x!r} is not a variable of the model. {suggest(x, named)}")
        if abscissa is not None and (x is None or isinstance(x, str)):
            self.against, self.x, self.x_name = "variable", abscissa, next(iter(named), "x")
        elif isinstance(x, str):
            self.against, self.x, self.x_name = "other", named[x], x
        elif x is not None:
            x = x if problem.layout is None else problem.layout.spread("x", x)
            self.against, self.x, self.x_name = "other", vector("x", x, problem.total)[0][self.fit.rows], "x"
        elif constant:
            self.against, self.x, self.x_name = "row", self.fit.rows.astype(np.float64), "row"
        else:
            self.against, self.x, self.x_name = "calculated", self.calculated, "calculated"
        models = self.models()
        single_valued = abscissa is not None or constant
        if abscissa is not None and self.against == "other":
            # Such as 1/T for T. Against anything that does not follow the variable, the curve would zigzag.
            steps = np.diff(abscissa[self.rows][np.argsort(self.x[self.rows], kind="stable")])
            single_valued = bool((steps >= 0).all() or (steps <= 0).all())
        self.has_curves = single_valued and len(models) <= MOST_STYLES and len(models) < len(self.rows)

    @property
    def row_names(self) -> list[str] | None:
        """If the rows have names, and are few enough to show them."""
        if len(self.rows) > MOST_NAMED_ROWS:
            return None
        labels = data_labels(self.fit)
        return [labels[row] for row in self.rows] if isinstance(labels[0], str) else None

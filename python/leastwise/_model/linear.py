"""A model from a design matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .._arrays import as_array, floats
from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._protocol import Floats, Indices
from .model import Model, check_parameter_count, read_names
from .variables import Column, Variables, is_table, table_keys


class Design(Variables):
    """The columns of a design matrix, and the caller's x, which only plots and tilts use."""

    def __init__(self, columns: dict[Any, Column], count: int, x: Floats | None = None) -> None:
        super().__init__("rows", columns, count)
        self.x = x

    def take(self, rows: Indices) -> Design:
        return Design(super().take(rows).columns, len(rows), None if self.x is None else self.x[rows])

    @property
    def abscissa(self) -> Floats | None:
        return self.x


@lru_cache(maxsize=16)
def _weighted_sum(size: int) -> Graph:
    tape = Tape()
    return tape.graph(sum(parameter * tape.column(k) for k, parameter in enumerate(tape.parameters(size))), size)


def _columns(name: str, design: Any) -> dict[Any, Column]:
    matrix = as_array(name, design)
    if matrix.ndim != 2:
        raise InputError(
            f"{name} has shape {matrix.shape}; it needs a row for each datum and a column for each parameter."
        )
    check_parameter_count(matrix.shape[1])
    values, mask = floats(name, matrix.T)
    return {k: Column(f"{name}[:, {k}]", column, None if mask is None else mask[k]) for k, column in enumerate(values)}


class Linear(Model):
    """The model `design @ parameters`: `lw.fit(lw.Linear(A), None, y)`.

    `design` has a row for each datum. `names` default to a DataFrame's columns, or else to `c0`, `c1`, ...
    To predict, pass new rows of the design as `x`.
    """

    _design: dict[Any, Column]
    _rows: int

    def __init__(self, design: Any, names: Sequence[str] | None = None) -> None:
        if is_table(design):
            keys = table_keys(design)
            names = keys if names is None and all(isinstance(key, str) for key in keys) else names
            design = as_array("design", [design[key] for key in keys]).T
        columns = _columns("design", design)
        names = read_names("names", [f"c{k}" for k in columns] if names is None else names)
        if len(names) != len(columns) or not names:
            raise InputError(f"design has {len(columns)} columns, for {len(names)} names.")
        rows = len(columns[0].values)
        self._set(
            names=names, variables=(), description=f"linear, {rows} × {len(names)} design", _design=columns, _rows=rows
        )

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if count != self._rows:
            raise InputError(f"design has {self._rows} rows but y has {count} entries; they must match.")
        return self, Design(self._design, count, Variables.read(x, count).abscissa)

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        rows = as_array("x", as_array("x", [x[name] for name in self.names]).T if is_table(x) else x)
        if rows.shape[-1:] != (len(self.names),) or labels is not None:
            raise InputError(
                f"To predict with a Linear model, pass rows of the design as x: {len(self.names)} columns."
            )
        flat = rows.reshape(-1, len(self.names))
        return Design(_columns("x", flat), len(flat)), rows.shape[:-1]

    def _trace(self, variables: Variables) -> tuple[Graph, None]:
        return _weighted_sum(len(self.names)), None

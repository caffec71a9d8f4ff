"""A model from a design matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from .._alignment import indexes_of
from .._arrays import as_array, check_dense, floats, vector
from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._protocol import Floats, Indices
from .binding import Binding, Piece
from .groups import FEW_PARAMETERS, check_total
from .model import Model, check_parameter_count, read_names
from .sparse import SparseDesign, blocks_of, find_local_columns
from .variables import Column, Variables, XLike, broadcast, is_table, table_column, table_keys


class Sparse(Protocol):
    """A matrix of `scipy.sparse`."""

    def toarray(self) -> Floats: ...


class Design(Variables):
    """The columns of a design matrix, and the caller's x, which only plots and tilts use."""

    def __init__(self, columns: dict[Any, Column], count: int, x: Floats | None = None) -> None:
        super().__init__("rows", columns, count)
        self.x = x

    def take(self, rows: Indices) -> Design:
        return Design(super().take(rows).columns, len(rows), None if self.x is None else self.x[rows])

    def fitted(self, rows: Indices) -> Design:
        return self.take(rows)

    @property
    def abscissa(self) -> Floats | None:
        return self.x


@lru_cache(maxsize=128)
def _weighted_sum(keys: tuple[Any, ...]) -> Graph:
    tape = Tape()
    terms = zip(keys, tape.parameters(len(keys)), strict=True)
    return tape.graph(sum(parameter * tape.column(key) for key, parameter in terms), len(keys))


def _columns(name: str, design: Any) -> dict[Any, Column]:
    matrix = design if hasattr(design, "toarray") else as_array(name, design)
    if matrix.ndim != 2:
        raise InputError(
            f"{name} has shape {matrix.shape}; it needs a row for each datum and a column for each parameter."
        )
    check_parameter_count(matrix.shape[1])
    check_dense(name, *matrix.shape)
    values, mask = floats(name, (design.toarray() if hasattr(design, "toarray") else matrix).T)
    return {k: Column(f"{name}[:, {k}]", column, None if mask is None else mask[k]) for k, column in enumerate(values)}


def _read_sparse(design: Any) -> SparseDesign:
    check_total(design.shape[1])
    return SparseDesign.of("design", design)


def _stays_sparse(design: Any) -> bool:
    return hasattr(design, "tocsr") and design.ndim == 2 and design.shape[1] > FEW_PARAMETERS


def _named_columns(design: Any, keys: Sequence[Any]) -> dict[Any, Column]:
    """One number, such as the 1 of an intercept, stands for a whole column."""
    check_parameter_count(len(keys))
    rows = max((len(design[key]) for key in keys if np.ndim(design[key])), default=1)
    check_dense("design", rows, len(keys))
    labels = [f"design[{key!r}]" for key in keys]
    for label, key in zip(labels, keys, strict=True):
        if np.shape(design[key]) not in ((), (rows,)):
            raise InputError(f"{label} has shape {np.shape(design[key])}, but the design has {rows} rows.")
    return {k: Column(labels[k], *vector(labels[k], design[key], rows)) for k, key in enumerate(keys)}


class Linear(Model):
    """The model `design @ parameters`: `lw.fit(lw.Linear(A), None, y)`.

    `design` has a row for each datum. `names` default to a DataFrame's columns, or else to `c0`, `c1`, ...
    To predict, pass new rows of the design as `x`. A matrix of `scipy.sparse` with more than 100 columns stays sparse,
    and the columns that share no row are eliminated.
    """

    #: The design is in one of these two.
    _dense: dict[Any, Column]
    _sparse: SparseDesign | None = None
    _rows: int
    #: What the columns were called, if the design was a table.
    _keys: Sequence[Any] = ()

    def __init__(self, design: XLike | Sparse, names: Sequence[str] | None = None) -> None:
        columns: dict[Any, Column] = {}
        if _stays_sparse(design):
            self._set(_sparse=_read_sparse(design))
        elif is_table(design) and not hasattr(design, "toarray"):
            self._set(_keys=(keys := table_keys(design)))
            names = keys if names is None and all(isinstance(key, str) for key in keys) else names
            columns = _named_columns(design, keys)
        else:
            columns = _columns("design", design)
        size = len(columns) if self._sparse is None else self._sparse.matrix.shape[1]
        names = read_names("names", [f"c{k}" for k in range(size)] if names is None else names)
        if len(names) != size or not names:
            raise InputError(f"design has {size} columns, for {len(names)} names.")
        rows = len(columns[0].values) if self._sparse is None else self._sparse.count
        self._set(_indexes=indexes_of(design=design), _dense=columns)
        self._set(names=names, variables=(), description=f"linear, {rows} × {len(names)} design", _rows=rows)

    @property
    def _design(self) -> dict[Any, Column]:
        return self._dense if self._sparse is None else self._sparse.columns

    def __call__(self, x: XLike, /, *values: float, **named: float) -> Any:
        """The model's values for the rows of a design in `x`, or for its own if `x` is None."""
        if x is None:
            return super().__call__(None, *values, **named)
        rows, shape = self._read_new(x, None, Design(self._dense, self._rows))
        if isinstance(rows, SparseDesign):
            return Linear(rows.matrix, self.names)(None, *values, **named).reshape(shape)[()]
        design = {name: column.values for name, column in zip(self.names, rows, strict=True)}
        return Linear(design)(None, *values, **named).reshape(shape)[()]

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if count != self._rows:
            raise InputError(f"design has {self._rows} rows but y has {count} entries; they must match.")
        abscissa = Variables.read(x, count).abscissa
        if self._sparse is not None:
            return self, SparseDesign(self._sparse.matrix, abscissa)
        return self, Design(self._design, count, abscissa)

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        if self._sparse is not None and _stays_sparse(x) and x.shape[1] == len(self.names) and labels is None:
            return SparseDesign.of("x", x), x.shape[:1]
        if hasattr(x, "toarray"):
            check_dense("x", x.shape[0], x.shape[-1])
            x = x.toarray()
        elif is_table(x):
            keys = self._keys if self._keys and set(self._keys) <= set(table_keys(x)) else self.names
            x = np.stack(broadcast(table_column(x, key) for key in keys), axis=-1)
        rows = as_array("x", x)
        if rows.shape[-1:] != (len(self.names),) or labels is not None:
            raise InputError(
                f"To predict with a Linear model, pass rows of the design as x: {len(self.names)} columns."
            )
        flat = rows.reshape(-1, len(self.names))
        if self._sparse is not None:
            return SparseDesign.of("x", floats("x", flat)[0]), rows.shape[:-1]
        return Design(_columns("x", flat), len(flat)), rows.shape[:-1]

    def _trace(self, variables: Variables) -> tuple[Graph, None]:
        check_parameter_count(len(self.names))
        return _weighted_sum(tuple(variables.columns)), None

    def _bind(self, variables: Variables) -> Binding:
        if not isinstance(variables, SparseDesign):
            return super()._bind(variables)
        local, group_of_row = find_local_columns(variables.matrix)
        pieces = []
        for entries, rows, groups in blocks_of(variables.matrix, group_of_row):
            own = Design({k: Column("design", column) for k, column in enumerate(entries)}, len(rows))
            first = groups.parameters[0].tolist()
            pieces.append(
                Piece(self, own, _weighted_sum(tuple(own.columns)), None, first, rows.astype(np.uintp), groups=groups)
            )
        return Binding(self, self.names, variables, pieces, local=local)

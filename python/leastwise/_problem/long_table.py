"""`by=`: reading a long table, which has a row for each point and a label that says to which fit it belongs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import as_array, first, floats
from .._errors import InputError, choose
from .._labels import Labels, read_labels
from .._model.model import Model
from .._model.variables import is_table, is_tuple, table_column, table_keys
from .._protocol import Indices
from .batch_labels import FitLabels
from .problem import named_column
from .reconciling import Errors, reconcile

_ONE_AT_A_TIME = "Or fit the groups one at a time, with lw.fit."


class _Watched(Mapping[Any, Any]):
    """A table that notes which of its columns are read."""

    def __init__(self, table: Any) -> None:
        self._table, self._keys = table, table_keys(table)
        self.read: dict[Any, Any] = {}

    def __getitem__(self, key: Any) -> Any:
        return self.read.setdefault(key, self._table[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Runs(NamedTuple):
    """The rows of the table in the order of the fits, and where each fit's run of them begins."""

    rows: Indices
    begins: Indices
    lengths: Indices

    def take(self, fits: Indices) -> Runs:
        return Runs(self.rows, self.begins[fits], self.lengths[fits])

    def gather(self, column: Any, width: int) -> Any:
        """A row for each fit. It is masked past the fit's end, where it repeats the last entry."""
        places, lengths = np.arange(width), self.lengths[:, None]
        table = column[self.rows[self.begins[:, None] + np.minimum(places, lengths - 1)]]
        if (lengths == width).all():
            return table
        return np.ma.array(table, mask=np.ma.getmaskarray(table) | (places >= lengths))


class LongTable(NamedTuple):
    """Each column is an array of our own, which may be masked."""

    labels: FitLabels
    runs: Runs
    #: "none", "array", "tuple" or "table", and the variables by their keys.
    form: str
    variables: dict[Any, Any]
    #: The table's other columns that the model or the noise reads, such as the labels of series.
    others: dict[Any, Labels]
    y: Any
    #: Those of sigma, sigma_x and the argument of the noise that have an entry for each row.
    errors: dict[str, Any]
    #: The batch's arguments about the data.
    data: dict[str, Any]
    #: Whether x holds the edges of bins.
    has_bins: bool

    def data_with(self, rows_of: Callable[[Any], Any]) -> dict[str, Any]:
        """The arguments, given what makes a row for each fit from a column."""
        errors = {name: rows_of(column) for name, column in self.errors.items()}
        if "noise" in errors:
            errors["noise"] = self.data["noise"]._with_points(errors["noise"])
        return self.data | errors

    def x(self, columns: dict[Any, Any]) -> Any:
        """These variables in the form in which x was given."""
        if self.form == "table":
            return columns
        return tuple(columns.values()) if self.form == "tuple" else columns.get(0)


def _read_by(x: Any, by: Any, count: int) -> tuple[Labels, tuple[Any, ...]]:
    """The labels, and the names of the columns that they came from."""
    is_names = isinstance(by, list | tuple) and is_table(x) and all(isinstance(each, str) for each in by)
    if not (isinstance(by, str) or (is_names and by and (len(by) != count or set(by) <= set(table_keys(x))))):
        labels = read_labels("by", by)
        labels.check_length("by", count)
        return labels, (getattr(by, "name", None),)
    names = (by,) if isinstance(by, str) else tuple(by)
    columns = [read_labels("by", table_column(x, name, "by")) for name in names]
    for column in columns:
        column.check_length("by", count)
    if len(columns) == 1:
        return columns[0], names
    codes = np.column_stack([column.codes for column in columns])
    known = np.flatnonzero((codes >= 0).all(axis=1))
    distinct, inverse = np.unique(codes[known], axis=0, return_inverse=True)
    found = read_labels("by", inverse.ravel())
    joined = np.full(count, -1)
    joined[known] = found.codes
    entries = (
        [column.names[code] for code in own]
        for column, own in zip(columns, distinct[list(found.names)].T.tolist(), strict=True)
    )
    return Labels(tuple(zip(*entries, strict=True)), joined), names


def _runs(labels: Labels, missing: str) -> tuple[list[Any], Runs]:
    """The labels that have rows, and those rows."""
    unlabelled = labels.codes < 0
    unexcused = unlabelled if labels.masked is None else unlabelled & ~labels.masked
    if missing != "drop" and unexcused.any():
        raise InputError(f'by[{first(unexcused)[0]}] is missing. To leave such rows out, pass missing="drop".')
    if unlabelled.all():
        raise InputError("by has no labels, so there is nothing to fit.")
    lengths = np.bincount(labels.codes[~unlabelled])
    used = np.flatnonzero(lengths)
    rows = labels.codes.argsort(kind="stable")[unlabelled.sum() :]
    return [labels.names[code] for code in used.tolist()], Runs(rows, (lengths.cumsum() - lengths)[used], lengths[used])


def _column(name: str, value: Any, count: int) -> Any:
    array = as_array(name, value)
    if array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}. With by, it needs an entry for each of the {count} rows.")
    if array.dtype.kind == "c":
        return array.copy()
    values, mask = floats(name, array)
    return values.copy() if mask is None else np.ma.array(values, mask=mask, copy=True)


def _refuse_whole_table(model: Model, data: dict[str, Any], count: int | None) -> None:
    """What is bound to the rows of the whole table cannot be dealt out among the fits. One fit has no `count`."""
    if hasattr(model, "_rows"):
        raise InputError(f"by cannot go with {model.description}. Put the design in the table, and write a formula.")
    if data["cov"] is not None and as_array("cov", data["cov"]).shape[:1] == (count,):
        raise InputError(f"With by, cov is shared by the fits, so it has the size of one group. {_ONE_AT_A_TIME}")
    if (noise := data["noise"]) is not None and noise._by_point is None and count and noise._length() == count:
        raise InputError(
            f"With by, noise cannot hold an array for the whole table. Have it name a column of x. {_ONE_AT_A_TIME}"
        )


def _errors_by_row(x: Any, errors: Errors, count: int) -> dict[str, Any]:
    given = {"sigma": errors.sigma, "sigma_x": errors.sigma_x}
    if errors.noise is not None:
        given["noise"] = named_column(x, errors.noise._by_point, "noise")
    for name, value in given.items():
        if is_table(value) or is_tuple(value):
            raise InputError(f"With by, {name} is one number or one column. {_ONE_AT_A_TIME}")
    return {name: _column(name, value, count) for name, value in given.items() if as_array(name, value).ndim}


def read_long_table(model: Model, x: Any, y: Any, by: Any, data: dict[str, Any]) -> LongTable:
    choose("missing", data["missing"], ["raise", "drop"])
    y = named_column(x, y, "y")
    shape = as_array("y", y).shape
    if len(shape) != 1:
        raise InputError(f"y has shape {shape}. With by, it is one column, with a row for each point of every fit.")
    (count,) = shape
    labels, names = _read_by(x, by, count)
    found, runs = _runs(labels, data["missing"])
    watched = _Watched(x) if is_table(x) else None
    settled, variables = model._read(x if watched is None else watched, count)
    _refuse_whole_table(model, data, count if len(found) > 1 else None)
    given = Errors(named_column(x, data["sigma"], "sigma"), data["cov"], data["noise"], data["sigma_x"])
    errors, context = reconcile(settled, variables, x, y, given)
    data = data | errors._asdict() | {"context": context}
    by_row = _errors_by_row(x, errors, count)
    if errors.noise is not None and "noise" in by_row:
        data["noise"] = errors.noise._with_points(1.0)
    others = {}
    if watched is not None:
        keys = [key for own in getattr(variables, "own", [variables]) for key in own.columns]
        # Bins are read from the columns of their edges.
        form, columns = "table", {key: x[key] for key in (watched.read if variables.form == "bins" else keys)}
        watched.read = {key: each for key, each in watched.read.items() if key == getattr(model, "_labels", None)}
        if errors.noise is not None and errors.noise._length() is None and "noise" not in by_row:
            errors.noise._read(watched, variables, count)
        others = {key: read_labels(f"x[{key!r}]", each) for key, each in watched.read.items()}
    elif is_tuple(x) or as_array("x", x).ndim == 2:
        form, columns = "tuple", dict(enumerate(x))
    else:
        form, columns = ("none", {}) if x is None else ("array", {0: x})
    columns = {key: _column("x" if form == "array" else f"x[{key!r}]", each, count) for key, each in columns.items()}
    y = _column("y", y, count)
    return LongTable(FitLabels(found, names), runs, form, columns, others, y, by_row, data, variables.form == "bins")

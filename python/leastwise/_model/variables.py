"""The independent variables, in whichever form they were given."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import as_array, floats, is_vector, vector
from .._errors import InputError, suggest
from .._protocol import Flags, Floats, Indices


class Column(NamedTuple):
    """Numbers that go with the rows of y: the name for messages, the values, and the mask if any are masked."""

    name: str
    values: Floats
    masked: Flags | None = None


def is_table(x: Any) -> bool:
    """Whether `x` has columns by name: a mapping, a DataFrame or a record array."""
    return (
        type(x) is not np.ndarray and (hasattr(x, "columns") or (hasattr(x, "keys") and not hasattr(x, "dtype")))
    ) or (isinstance(x, np.ndarray) and x.dtype.names is not None)


def table_keys(x: Any) -> list[Any]:
    return (
        list(x.dtype.names or ()) if isinstance(x, np.ndarray) else list(x.keys() if hasattr(x, "keys") else x.columns)
    )


def table_column(x: Any, key: Any, argument: str = "x") -> Any:
    if not is_table(x):
        raise InputError(f"{argument} names the column {key!r}, so x must be a mapping or a DataFrame.")
    if key not in table_keys(x):
        raise InputError(f"x has no column {key!r}. {suggest(key, table_keys(x))}")
    return x[key]


def is_tuple(x: Any) -> bool:
    """Whether `x` is several variables, rather than a tuple of one variable's values."""
    return isinstance(x, tuple) and any(np.ndim(each) for each in x)


class Variables:
    """`form` is "none", "array", "tuple", "rows" (a 2-D array) or "table". Keys are positions, or a table's names."""

    def __init__(self, form: str, columns: dict[Any, Column], count: int) -> None:
        self.form, self.columns, self.count = form, columns, count

    @classmethod
    def read(cls, x: Any, count: int, keys: Iterable[Any] = ()) -> Variables:
        """`keys` are the columns to take from a table."""
        if is_vector(x, count):
            return cls.of_array(x.copy())
        if x is None:
            return cls("none", {}, count)
        if is_table(x):
            entries = {key: (f"x[{key!r}]", table_column(x, key)) for key in keys}
            return cls._of("table", entries, count)
        form = "tuple"
        if not is_tuple(x):
            x = as_array("x", x)
            if x.ndim < 2:
                return cls("array", {0: Column("x", *vector("x", x, count))}, count)
            if x.ndim > 2 or x.shape[1] != count:
                raise InputError(
                    f"x has shape {x.shape}. A 2-D x has a row for each variable and {count} columns, as y has."
                )
            form = "rows"
        return cls._of(form, {key: (f"x[{key}]", each) for key, each in enumerate(x)}, count)

    @classmethod
    def of_array(cls, x: Floats) -> Variables:
        return cls("array", {0: Column("x", x, None)}, len(x))

    @classmethod
    def _of(cls, form: str, entries: dict[Any, tuple[str, Any]], count: int) -> Variables:
        return cls(
            form, {key: Column(name, *vector(name, value, count)) for key, (name, value) in entries.items()}, count
        )

    def read_like(self, x: Any, names: Sequence[str]) -> tuple[Variables, tuple[int, ...]]:
        """New values for these variables, whose `names` the model knows, and the shape that they broadcast to."""
        keys = list(self.columns)
        if is_table(x):
            given = [table_column(x, key) for key in (keys if self.form == "table" else names)]
        elif len(keys) > 1 or self.form in ("tuple", "rows"):
            given = list(x) if isinstance(x, tuple | list) or np.ndim(x) else [x]
        else:
            given = [x]
        if keys and len(given) != len(keys):
            raise InputError(f"x must hold {len(keys)} variables, as it did in the fit, not {len(given)}.")
        try:
            arrays = np.broadcast_arrays(*(floats("x", each)[0] for each in given))
        except ValueError as error:
            raise InputError(f"The variables in x do not fit together: {error}") from None
        shape = arrays[0].shape if arrays else ()
        columns = {
            key: Column(self.columns[key].name, array.flatten()) for key, array in zip(keys, arrays, strict=False)
        }
        return Variables(self.form, columns, int(np.prod(shape))), shape

    def copy_of(self, key: Any) -> Floats:
        return self.columns[key].values.copy()

    def replace(self, values: dict[Any, Floats]) -> Variables:
        columns = {key: Column(column.name, values.get(key, column.values)) for key, column in self.columns.items()}
        return Variables(self.form, columns, self.count)

    def take(self, rows: Indices) -> Variables:
        taken = self.replace({key: column.values[rows] for key, column in self.columns.items()})
        taken.count = len(rows)
        return taken

    def __iter__(self) -> Iterator[Column]:
        """The columns in which a missing value makes its row missing."""
        return iter(self.columns.values())

    @property
    def abscissa(self) -> Floats | None:
        """The variable, if there is just one."""
        return next(iter(self.columns.values())).values if len(self.columns) == 1 else None

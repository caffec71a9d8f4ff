"""The independent variables, in whichever form they were given."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from .._arrays import as_array, floats, is_vector, vector
from .._errors import InputError, suggest
from .._expression.graph import Graph, Selector
from .._layout import complex_model
from .._protocol import Flags, Floats, Indices
from .._units import unit_of
from .arrangement import Arrangement
from .edges import read_edge_pairs, read_edges
from .fingerprint import Fingerprint

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: One variable, several in order, or a table of them. A DataFrame and a record array are array-like.
XLike: TypeAlias = "ArrayLike | tuple[ArrayLike, ...] | Mapping[Any, ArrayLike] | None"

#: The keys of the variables in the form "bins". The first is also that of a plain array.
CENTER, WIDTH = 0, 1


class Column(NamedTuple):
    """Numbers that go with the rows of y: the name for messages, the values, and the mask if any are masked."""

    name: str
    values: Floats
    masked: Flags | None = None


def is_table(x: Any) -> bool:
    """Whether `x` has columns by name: a mapping, a DataFrame, a Dataset, an Arrow table or a record array."""
    return (
        type(x) is not np.ndarray and (hasattr(x, "columns") or (hasattr(x, "keys") and not hasattr(x, "dtype")))
    ) or (isinstance(x, np.ndarray) and x.dtype.names is not None)


def table_keys(x: Any) -> list[Any]:
    if isinstance(x, np.ndarray):
        return list(x.dtype.names or ())
    if hasattr(type(x), "column_names"):
        return list(x.column_names)
    if hasattr(type(x), "data_vars"):
        return [*x.data_vars, *x.coords]
    return list(x.keys() if hasattr(x, "keys") else x.columns)


def table_column(x: Any, key: Any, argument: str = "x") -> Any:
    if not is_table(x):
        raise InputError(f"{argument} names the column {key!r}, so x must be a mapping or a DataFrame.")
    if key not in table_keys(x):
        raise InputError(f"x has no column {key!r}. {suggest(key, table_keys(x))}")
    return x[key]


def is_tuple(x: Any) -> bool:
    """Whether `x` is several variables, rather than a tuple of one variable's values."""
    return isinstance(x, tuple) and any(as_array("x", each).ndim for each in x)


def broadcast(given: Iterable[Any]) -> Sequence[Floats]:
    """New values of several variables, in one shape."""
    arrays = [floats("x", each)[0] for each in given]
    try:
        shape = np.broadcast_shapes(*{array.shape for array in arrays})
    except ValueError:
        shapes = ", ".join(dict.fromkeys(str(array.shape) for array in arrays))
        raise InputError(f"The variables in x do not fit together: they have the shapes {shapes}.") from None
    return [np.broadcast_to(array, shape) for array in arrays]


class TableView:
    """What a function that takes a whole table is given. It makes each column on first use."""

    def __init__(self, keys: Collection[Any], make: Callable[[Any], Any]) -> None:
        self._keys, self._make, self._made = keys, make, dict[Any, Any]()

    def __getitem__(self, key: Any) -> Any:
        if key not in self._made:
            if key not in self._keys:
                raise InputError(f"x has no column {key!r:.60} of numbers. {suggest(key, self._keys)}")
            self._made[key] = self._make(key)
        return self._made[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self._keys else default

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __iter__(self) -> Iterator[Any]:
        return iter([key for key in self._keys if key in self])

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "No column of x has the name of the function's first argument, so that is the whole table, and the "
            f"function must take columns from it. Or name the argument after a column. {suggest('', self._keys)}"
        )

    __len__ = __array__ = __array_ufunc__ = __neg__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _refuse


class Dependence(Enum):
    """What a function's value at one point depends on, besides that point's own x."""

    NONE = auto()
    #: A statistic of x alone, such as its mean.
    STATISTIC = auto()
    #: Anything else: a convolution, an integral, a bin width, an array outside x, or what cannot be told apart.
    OTHER_POINTS = auto()


class Gaps(NamedTuple):
    """The rows that a fit leaves out. A function is evaluated on `whole`, unless it is among the `closed`."""

    #: The variables on every row that has an x, and the fitted rows among those.
    whole: Variables
    rows: Indices
    #: Whether some rows had no x.
    lacks_x: bool
    #: The rest fills in as each function's model is tried.
    found: dict[object, Dependence]
    #: Those that see only the fitted rows: for the sake of a statistic, or because they fail on the others.
    closed: set[object]
    #: Those that have worked on `whole`. If they fail there later, the fault is in the parameters.
    spanning: set[object]

    def forget(self, model: object) -> None:
        """What was learnt from a trace that has proved wrong."""
        self.found.pop(model, None)
        self.closed.discard(model)
        self.spanning.discard(model)

    def _interdependent(self) -> set[object]:
        return {model for model, dependence in self.found.items() if dependence is Dependence.OTHER_POINTS}

    @property
    def are_spanned(self) -> bool:
        """Whether a function whose points depend on one another has kept an x that has no reading."""
        return len(self.rows) < self.whole.count and bool(self._interdependent() - self.closed)

    @property
    def breaks_a_model(self) -> bool:
        """Whether such a function has lost an x."""
        return any(self.lacks_x or model in self.closed for model in self._interdependent())


class Variables:
    """`form` is "none", "array", "tuple", "rows" (a 2-D array), "table" or "bins". Keys are positions, or names."""

    #: What a function that is called back gave when it was fitted to these variables, or to those that they came from.
    fingerprint: Fingerprint | None = None
    gaps: Gaps | None = None
    #: The variables of the fit as they were read, if these were taken from them or are new values for them.
    origin: Variables | None = None
    #: Into how many panels each bin is cut for its integral.
    panels = 1
    #: None where y is one real column.
    arrangement: Arrangement | None = None
    #: Doubts about how they were read, which a fit passes on.
    warnings: tuple[str, ...] = ()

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
        if isinstance(x, list) and x and as_array("x", x[0]).ndim == 1 and any(map(unit_of, x)):
            # Each variable keeps its own unit.
            form = "rows"
        elif not is_tuple(x):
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
    def of_bins(cls, x: Any, count: int | None = None) -> Variables:
        """From their edges."""
        if is_table(x):
            raise InputError("x is a table, so say which of its columns hold the edges: Binned(model, edges=[...]).")
        lower, upper = (read_edge_pairs if is_tuple(x) else read_edges)(x, count)
        columns = {CENTER: Column("x", (lower + upper) / 2), WIDTH: Column("the bins' widths", upper - lower)}
        return cls("bins", columns, len(lower))

    def centers(self) -> Variables:
        """Those of bins, as the x of a model that is not binned."""
        centers = self.select([CENTER])
        centers.form = "array"
        return centers

    def _passed_to(self, derived: Variables) -> Variables:
        derived.origin = self.origin or self
        derived.panels = self.panels
        return derived

    @classmethod
    def _of(cls, form: str, entries: dict[Any, tuple[str, Any]], count: int) -> Variables:
        return cls(
            form, {key: Column(name, *vector(name, value, count)) for key, (name, value) in entries.items()}, count
        )

    def read_like(self, x: Any, names: Sequence[str]) -> tuple[Variables, tuple[int, ...]]:
        """New values for these variables, whose `names` the model knows, and the shape that they broadcast to."""
        if self.form == "bins":
            bins = self._passed_to(Variables.of_bins(x))
            return bins, (bins.count,)
        keys = list(self.columns)
        if is_table(x):
            given = [table_column(x, key) for key in (keys if self.form == "table" else names)]
        elif len(keys) > 1 or self.form in ("tuple", "rows"):
            given = list(x) if isinstance(x, tuple | list) or np.ndim(x) else [x]
        else:
            given = [x]
        if keys and len(given) != len(keys):
            raise InputError(f"x must hold {len(keys)} variables, as it did in the fit, not {len(given)}.")
        arrays = broadcast(given)
        shape = arrays[0].shape if arrays else ()
        arrangement = None
        if self.arrangement is not None:
            layout = self.arrangement.layout.at(shape)
            arrangement = Arrangement(layout, dict.fromkeys(keys, shape))
            arrays = [np.broadcast_to(each.reshape(layout.aligned(shape)), layout.shape_of_rows) for each in arrays]
            shape = layout.shape_of_rows
        columns = {
            key: Column(self.columns[key].name, array.flatten()) for key, array in zip(keys, arrays, strict=False)
        }
        variables = self._passed_to(Variables(self.form, columns, int(np.prod(shape))))
        variables.arrangement = arrangement
        return variables, shape

    def as_given(self) -> Any:
        """The x from which they were read."""
        columns = {key: column.values for key, column in self.columns.items()}
        if self.form in ("none", "array"):
            return columns.get(0)
        if self.form == "bins":
            return columns[CENTER] - columns[WIDTH] / 2, columns[CENTER] + columns[WIDTH] / 2
        if self.form == "table":
            return columns
        return tuple(columns.values()) if self.form == "tuple" else np.array(list(columns.values()))

    def arrange(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement

    def per_row(self, name: str, value: Any) -> tuple[Floats, Flags | None]:
        """Numbers that go with y, as `vector` reads them, whatever its shape."""
        if self.arrangement is not None:
            value = self.arrangement.layout.spread(name, value)
        return vector(name, value, self.count)

    def checked(self, graph: Graph) -> Graph:
        """The graph, if it gives what y holds."""
        if self.arrangement is not None:
            self.arrangement.check(graph)
        elif Selector in map(type, graph.columns):
            raise complex_model()
        return graph

    def column(self, key: Any) -> Floats:
        """A variable's values, or a selector's."""
        if type(key) is Selector and self.arrangement is not None:
            return self.arrangement.selectors[key]
        return self.columns[key].values

    def copy_of(self, key: Any) -> Floats:
        """As a function is given it."""
        values = self.columns[key].values
        return values.copy() if self.arrangement is None else self.arrangement.as_given(key, values)

    def replace(self, values: dict[Any, Floats]) -> Variables:
        columns = {key: Column(column.name, values.get(key, column.values)) for key, column in self.columns.items()}
        replaced = self._passed_to(Variables(self.form, columns, self.count))
        replaced.fingerprint = self.fingerprint
        replaced.arrangement = self.arrangement
        return replaced

    def take(self, rows: Indices) -> Variables:
        taken = self.replace({key: column.values[rows] for key, column in self.columns.items()})
        taken.count = len(rows)
        taken.arrangement = self.arrangement and self.arrangement.take(rows)
        return taken

    def fitted(self, rows: Indices) -> Variables:
        """The `rows` that have a reading. They remember the x of the others, for a model that needs it."""
        taken = self.take(rows)
        taken.warnings = self.warnings
        has_x = np.ones(self.count, bool)
        for column in self.columns.values():
            has_x &= np.isfinite(column.values)
        if 0 < len(rows) < self.count:
            with_x = np.flatnonzero(has_x)
            lacks_x = len(with_x) < self.count
            whole = self.take(with_x) if lacks_x else self
            taken.gaps = Gaps(whole, np.searchsorted(with_x, rows), lacks_x, found={}, closed=set(), spanning=set())
        return taken

    def select(self, keys: Collection[Any]) -> Variables:
        """Some of a table's columns."""
        selected = Variables(self.form, {key: self.columns[key] for key in keys}, self.count)
        selected.arrangement = self.arrangement
        if self.origin:
            selected.origin = self.origin.select(keys)
        if self.gaps:
            selected.gaps = self.gaps._replace(whole=self.gaps.whole.select(keys))
        return selected

    def __iter__(self) -> Iterator[Column]:
        """The columns in which a missing value makes its row missing."""
        return iter(self.columns.values())

    @property
    def abscissa(self) -> Floats | None:
        """The variable, if there is just one, or the centres of bins."""
        if self.form == "bins":
            return self.columns[CENTER].values
        return next(iter(self.columns.values())).values if len(self.columns) == 1 else None

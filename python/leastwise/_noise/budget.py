"""Uncertainty budgets (Cohen and Tuninsky)."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._alignment import Axis, aligned, labels_of_matrix, square
from .._arrays import as_array, check_dense, entry_name, first, floats, in_unit, number
from .._errors import InputError, choose, warn
from .._frozen import Frozen
from .._layout import Layout
from .._model.variables import Column, Variables
from .._protocol import Flags, Floats, Indices
from .._units import Measured, Unit, unit_of
from .bound_budget import METHODS, BoundBudget, BudgetMethod, Entry
from .covariance import read_covariance, take_symmetric
from .fractional import FractionalBudget
from .stated import NoiseModel

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The sources that a budget's repr shows.
_MOST_SHOWN = 6


class Source(Frozen):
    """One entry of a `Budget`."""

    values: Floats
    masked: Flags | None
    dof: Floats
    name: str | None
    #: A label for each datum, for reports.
    names: tuple[str, ...] | None
    #: Whether the values are fractions of the fitted curve.
    fractional = False
    _unit: Unit | None = None
    #: The labels that came with the values.
    _index: Any = None

    def _take(self, values: Any, dof: Any, name: Any, names: Any, dimensions: int, dof_dimensions: int = 0) -> None:
        kind = type(self).__name__
        self._set(_unit=unit_of(values), _index=labels_of_matrix(values))
        if (values := as_array(kind, square(kind, values))).ndim == 2:
            check_dense(kind, *values.shape)
        cautions: list[str] = []
        dof = aligned(f"{kind}'s dof", dof, [Axis("its values", self._index)], cautions)
        warn(*cautions)
        array, masked = floats(kind, values)
        dof, _ = floats(f"{kind}'s dof", dof)
        if array.ndim > dimensions or dof.ndim > dof_dimensions:
            raise InputError(f"{kind} cannot take values of shape {array.shape} with dof of shape {dof.shape}.")
        if not (dof >= 0).all():
            # A row that is missing altogether needs none.
            dof = np.where(np.isnan(dof) & np.isnan(array), np.inf, dof) if dof.shape == array.shape else dof
            if (wrong := ~(dof >= 0)).any():
                place, value = entry_name("dof", first(wrong)), dof[first(wrong)]
                raise InputError(f"{kind}'s {place} is {value:g}; degrees of freedom cannot be negative or NaN.")
        if names is not None and (isinstance(names, str) or not np.iterable(names)):
            raise InputError(f"{kind}'s names must be a list with one for each datum, not {names!r:.60}.")
        self._set(values=array, masked=masked, dof=dof, name=None if name is None else str(name))
        self._set(names=None if names is None else tuple(map(str, names)))

    def _take_fractional(self, fractional: Any) -> None:
        kind = type(self).__name__
        if not isinstance(fractional, bool | np.bool_):
            raise InputError(f"{kind}'s fractional must be True or False, not {fractional!r:.60}.")
        if fractional and self._unit is not None:
            raise InputError(f"{kind} is fractional, so it takes bare numbers, such as 0.05 for 5%, not {self._unit}.")
        self._set(fractional=bool(fractional))

    def _laid_out(self, layout: Layout) -> Self:
        """With its names, its mask and any matrix over all the rows of a y that is not one real column."""
        result = copy.copy(self)
        if self.values.ndim == 2:
            masked = None if self.masked is None else layout.for_each_part(self.masked).astype(bool)
            result._set(values=layout.for_each_part(self.values), masked=masked)
        elif self.masked is not None:
            result._set(masked=layout.spread("the mask", self.masked))
        if self.names is not None and layout.is_complex and 2 * len(self.names) == layout.total:
            result._set(names=tuple(f"{name} ({part})" for part in ("real", "imag") for name in self.names))
        return result

    def _reconciled(self, rows: Axis, unit: Unit | None, cautions: list[str]) -> Source:
        """The same source in the order and the unit of y."""
        name = type(self).__name__ + (f" {self.name!r}" if self.name else "")
        if self._index is None:
            # Names are for reports, and need not be the labels of y.
            order = rows.order(name, self.names, [])
        else:
            order = rows.order(name, self._index, cautions, is_matrix=self.values.ndim == 2)
        if order is None and self._unit is None:
            return self
        is_variance = isinstance(self, Pattern)
        target, partner = (unit and unit.squared(), "y squared") if is_variance else (unit, "y")
        result = copy.copy(self)
        result._set(values=in_unit(name, Measured(self.values, self._unit), target, partner, cautions, spread=True))
        result._set(_unit=None, _index=None)
        if order is not None:
            for field in ("values", "masked", "dof"):
                if (array := getattr(result, field)) is not None and set(array.shape) == {len(order)}:
                    result._set(**{field: array[np.ix_(*[order] * array.ndim)]})
            if self.names is not None and len(self.names) == len(order):
                result._set(names=tuple(self.names[row] for row in order))
        return result

    def __repr__(self) -> str:
        return f"<{type(self).__name__}{f' {self.name!r}' if self.name else ''}, shape {self.values.shape}>"


class Independent(Source):
    """A source for each datum, with standard deviation `u[i]` and degrees of freedom `dof[i]`.

    Infinite `dof` means known; zero means that `u` is only a first guess. `names` label the sources in reports,
    and `name` goes before each label. If `fractional`, `u` is multiplied by the fitted curve.
    """

    def __init__(
        self,
        u: ArrayLike,
        dof: ArrayLike = np.inf,
        name: str | None = None,
        *,
        names: Iterable[Hashable] | None = None,
        fractional: bool = False,
    ) -> None:
        if names is None and name is not None and not isinstance(name, str):
            name, names = None, name
        self._take(u, dof, name, names, dimensions=1, dof_dimensions=1)
        self._take_fractional(fractional)
        if (self.values < 0).any():
            raise InputError(
                f"Independent's {entry_name('u', first(self.values < 0))} is negative; a standard deviation cannot be."
            )


class Common(Source):
    """One error that moves datum i by `c[i]` for each standard deviation, with `dof` degrees of freedom.

    `name` labels the source in reports, and `names` the data. If `fractional`, `c` is multiplied by the fitted curve.
    """

    def __init__(
        self,
        c: ArrayLike,
        dof: float = np.inf,
        name: str | None = None,
        *,
        names: Iterable[Hashable] | None = None,
        fractional: bool = False,
    ) -> None:
        self._take(c, dof, name, names, dimensions=1)
        self._take_fractional(fractional)


class Pattern(Source):
    """One factor on a covariance matrix `F`, or on a vector of variances, with `dof` degrees of freedom.

    A matrix may be indefinite, as published tables often are. Only the whole budget must be positive definite.
    `name` labels the source in reports, and `names` the data. If `fractional`, `F` is a relative covariance, and is
    multiplied by the fitted curve on both sides.
    """

    def __init__(
        self,
        F: ArrayLike,
        dof: float = np.inf,
        name: str | None = None,
        *,
        names: Iterable[Hashable] | None = None,
        fractional: bool = False,
    ) -> None:
        self._take(F, dof, name, names, dimensions=2)
        self._take_fractional(fractional)
        if self.values.ndim < 2 and (self.values < 0).any():
            raise InputError(f"Pattern's {entry_name('F', first(self.values < 0))} is negative; a variance cannot be.")
        if self.values.ndim == 2 and len(self.values) == len(self.values.T) and _core.all_finite(self.values):
            self._set(values=take_symmetric(self.name or "F", self.values, None))


class Budget(NoiseModel):
    """The sources of error in a set of data, whose sizes are adjusted to agree with the residuals.

    `method` is `"reml"`, `"min-variance"`, `"residual"`, `"birge"`, `"least-change"`, or `"fixed"` for no adjustment.
    The manual says which to choose.

    `scale_dof` is for stated sizes that may all be wrong alike. It adds a factor that every source with degrees of
    freedom shares, itself stated as 1 with that many. 0.5 lets the data decide it. It goes only with `"reml"`.
    """

    sources: tuple[Source, ...]
    method: str
    scale_dof: float
    _methods = METHODS

    def __init__(self, *sources: Source, method: BudgetMethod = "reml", scale_dof: float = np.inf) -> None:
        choose("method", method, METHODS)
        if not sources or not all(isinstance(source, Source) for source in sources):
            raise InputError(
                "A Budget takes one or more of Independent, Common and Pattern. Unpack a list of them with *."
            )
        if method in ("fixed", "min-variance") and any((source.dof == 0).any() for source in sources):
            raise InputError(
                f'method="{method}" needs a stated size for every source, and dof=0 gives none. Use "reml".'
            )
        self._set(sources=sources, method=method, scale_dof=_read_scale_dof(scale_dof, sources, method))

    def __repr__(self) -> str:
        shown = ", ".join(map(repr, self.sources[:_MOST_SHOWN])) + ", ..." * (len(self.sources) > _MOST_SHOWN)
        shared = f", scale_dof={self.scale_dof:g}" if self.scale_dof < np.inf else ""
        return f"Budget({shown}, method={self.method!r}{shared})"

    def _by_method(self, method: Any) -> Budget:
        return Budget(*self.sources, method=method, scale_dof=self.scale_dof if method == "reml" else np.inf)

    def _length(self) -> int | None:
        return next((len(source.values) for source in self.sources if source.values.ndim), None)

    def _reconciled(self, rows: Axis, unit: Unit | None, cautions: list[str]) -> Budget:
        result = copy.copy(self)
        result._set(sources=tuple(source._reconciled(rows, unit, cautions) for source in self.sources))
        return result

    def _read(self, x: Any, variables: Variables, count: int) -> _ReadBudget:
        entries = []
        sources = self.sources
        if variables.arrangement is not None:
            sources = tuple(source._laid_out(variables.arrangement.layout) for source in sources)
        for position, source in enumerate(sources):
            kind = type(source).__name__
            name = source.name or f"{kind.lower()} {position + 1}"
            if source.names is not None and len(source.names) != count:
                raise InputError(f"{kind} has {len(source.names)} names but y has {count} entries; they must match.")
            if source.values.ndim == 2:
                matrix = read_covariance(f"{kind} {name!r}", source.values, count)[0]
                entries.append(Entry("matrix", name, matrix, source.dof, source.names))
                continue
            values = source.values
            if values.shape != (count,):
                values = variables.per_row(f"{kind} {name!r}", values)[0]
            if not isinstance(source, Independent):
                form = "common" if isinstance(source, Common) else "variances"
                entries.append(Entry(form, name, values, source.dof, source.names))
                continue
            several = sum(isinstance(each, Independent) for each in self.sources) > 1
            prefix = name if source.name or several else "" if source.names else "datum"
            entries.append(
                Entry(
                    "independent", prefix, values, variables.per_row("Independent's dof", source.dof)[0], source.names
                )
            )
        return _ReadBudget(entries, sources, self.method, self.scale_dof)


def _read_scale_dof(scale_dof: Any, sources: tuple[Source, ...], method: str) -> float:
    if isinstance(scale_dof, float | np.floating) and scale_dof == np.inf:
        return np.inf
    if (size := number("scale_dof", scale_dof)) < 0:
        raise InputError(f"scale_dof is {size:g}; degrees of freedom cannot be negative. 0.5 is the usual choice.")
    if method != "reml":
        raise InputError(f'scale_dof cannot go with method="{method}", which has no shared factor. Use "reml".')
    dof = np.concatenate([np.ravel(source.dof) for source in sources])
    if not ((dof > 0) & (dof < np.inf)).any():
        raise InputError(
            "scale_dof scales the sources whose dof is above 0 and finite, and this budget has none. Give them their "
            'dof, or scale them all with method="birge".'
        )
    if size == 0 and (dof == 0).any():
        raise InputError("scale_dof=0 and a source with dof=0 could each explain any scatter. Give scale_dof=0.5.")
    return size


class _ReadBudget(NamedTuple):
    entries: list[Entry]
    sources: tuple[Source, ...]
    method: str
    scale_dof: float

    def columns(self) -> Iterator[Column]:
        for entry, source in zip(self.entries, self.sources, strict=True):
            values, masked = entry.values, source.masked
            if entry.kind == "matrix":
                values, masked = np.diagonal(values).copy(), None if masked is None else np.diagonal(masked)
            unnamed = entry.kind == "independent" and entry.name in ("", "datum")
            yield Column("Independent's u" if unnamed else f"the source {entry.name!r}", values, masked)

    def weights(self) -> list[Column]:
        return [column for column, entry in zip(self.columns(), self.entries, strict=True) if entry.kind != "common"]

    def bind(self, rows: Indices | None, sigma: Floats | None) -> BoundBudget:
        if sigma is not None:
            raise InputError("sigma cannot go with a Budget. Put it in the budget as Independent(sigma).")
        entries, kept = [], slice(None) if rows is None else rows
        for entry in self.entries:
            if entry.kind == "independent":
                labels = np.arange(len(entry.values)) if entry.labels is None else np.array(entry.labels)
                entry = entry._replace(dof=entry.dof[kept], labels=labels[kept])
            elif entry.labels is not None:
                entry = entry._replace(labels=np.array(entry.labels)[kept])
            values = take_symmetric(entry.name, entry.values, rows) if entry.kind == "matrix" else entry.values[kept]
            entries.append(entry._replace(values=values))
        budget = BoundBudget(entries, self.method, rows, self.scale_dof)
        if not any(source.fractional for source in self.sources):
            return budget
        pairs = zip(entries, self.sources, strict=True)
        return FractionalBudget.of(budget, [entry.values if source.fractional else None for entry, source in pairs])

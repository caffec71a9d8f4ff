"""Series with shift and tilt errors (Rudnyi)."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _core
from .._alignment import indexes_of
from .._arrays import as_array
from .._errors import InputError, choose, suggest
from .._labels import Labels, read_labels
from .._model.variables import Column, Variables, table_column
from .._protocol import Floats, Indices
from .._types import ColumnLike, LabelsLike
from .bound_series import KINDS, KNOWN, SCATTER, BoundSeries, Components
from .grouping import Grouping, Known, members, read_grouping
from .stated import NoiseModel


class Series(NoiseModel):
    """Data in series, each with its own systematic shift and tilt.

    `labels` gives each row's series, or names a column of `x`. `along` is the variable of the tilt, or names a column;
    it defaults to a one-dimensional `x`, and without it there is no tilt.

    Each of `scatter`, `shift` and `tilt` is `"pooled"` (one variance for all series), `"each"`, None (absent), a
    `Known`, a list of the series that get their own, or a mapping from series to a group's name, `"own"`, a `Known` or
    None. Series that are not named are pooled. With `relative`, a group shares its ratio to the scatter, as in the
    paper; otherwise it shares the variance itself. `method` is `"reml"` or `"ml"`. With `sigma` in the fit, the scatter
    is a factor on it.
    """

    labels: Labels | str
    along: Any
    scatter: Any
    shift: Any
    tilt: Any
    relative: bool
    method: str
    _methods = ("ols", "ml", "reml")

    def __init__(
        self,
        labels: LabelsLike,
        along: ColumnLike | None = None,
        scatter: Grouping = "pooled",
        shift: Grouping = "pooled",
        tilt: Grouping = "pooled",
        relative: bool = True,
        method: Literal["reml", "ml"] = "reml",
    ) -> None:
        choose("method", method, ["reml", "ml"])
        read = labels if isinstance(labels, str | Labels) else read_labels("labels", labels)
        if not isinstance(relative, bool | np.bool_):
            raise InputError(f"relative must be True or False, not {relative!r:.60}.")
        self._set(_indexes=indexes_of(labels=labels, along=along))
        if along is not None and not isinstance(along, str):
            along = as_array("along", along).copy()
        groupings = {kind: read_grouping(kind, each) for kind, each in zip(KINDS, (scatter, shift, tilt), strict=True)}
        self._set(labels=read, along=along, relative=bool(relative), method=method, **groupings)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name)!r:.40}" for name in (*KINDS, "relative", "method"))
        return (
            f"Series({self.labels!r}, {shown})"
            if isinstance(self.labels, str)
            else f"Series({len(self.labels.names)} series, {shown})"
        )

    def _by_method(self, method: str) -> Series:
        result = copy.copy(self)
        if method != "ols":
            result._set(method=method)
            return result
        # A tilt of zero, rather than none, leaves out the same rows as the other methods do.
        tilt = None if self.along is None or self.tilt is None else Known(0)
        result._set(scatter="pooled", shift=None, tilt=tilt, method="reml")
        return result

    def _length(self) -> int | None:
        return None if isinstance(self.labels, str) else len(self.labels.codes)

    def _read(self, x: Any, variables: Variables, count: int) -> ReadSeries:
        labels = (
            read_labels("labels", table_column(x, self.labels, "labels"))
            if isinstance(self.labels, str)
            else self.labels
        )
        labels = labels.spread("labels", variables.arrangement.layout if variables.arrangement else None)
        labels.check_length("labels", count)
        for kind in KINDS:
            if isinstance(grouping := getattr(self, kind), dict):
                for name in grouping.keys() - labels.names:
                    choices = suggest(name, labels.names)
                    raise InputError(f"{kind} names the series {name!r}, which is not among the labels. {choices}")
        if self.along is not None:
            given = table_column(x, self.along, "along") if isinstance(self.along, str) else self.along
            along = Column("along", *variables.per_row("along", given))
        elif (abscissa := variables.abscissa) is not None:
            along = Column("x", abscissa)
        elif self.tilt is None or self.tilt == "pooled":
            along = None
        else:
            raise InputError("tilt needs along, the variable that it runs along, since x is not one array.")
        return ReadSeries(self, labels, along, along is None and self.tilt is not None and x is not None)


class ReadSeries(NamedTuple):
    stated: Series
    labels: Labels
    along: Column | None
    #: Whether a tilt was wanted, and there is an x, but not one that it could run along.
    lacks_along: bool

    def columns(self) -> Iterator[Column]:
        if self.labels.codes.min() < 0:
            yield Column("labels", np.where(self.labels.codes < 0, np.nan, 0.0), self.labels.masked)
        if self.along is not None and self.stated.tilt is not None:
            yield self.along

    def weights(self) -> Iterable[Column]:
        return ()

    def bind(self, rows: Indices | None, sigma: Floats | None) -> BoundSeries:
        labels, stated = self.labels.take(rows), self.stated
        along = None if self.along is None else self.along.values[slice(None) if rows is None else rows]
        if stated.tilt is None and along is not None and not _core.all_finite(along):
            along = None
        shape = len(labels.names), len(KINDS)
        variance = np.empty(shape, np.intp)
        value = np.empty(shape)
        relative = np.empty(shape, bool)
        groups: list[tuple[str, str]] = []
        for column, kind in enumerate(KINDS):
            entries, places = members(None if kind == "tilt" and along is None else getattr(stated, kind), labels.names)
            settings = []
            for entry in entries:
                if isinstance(entry, str):
                    settings.append((len(groups), 0.0, stated.relative and column != SCATTER))
                    groups.append((kind, entry))
                elif entry is None:
                    settings.append((KNOWN, 0.0, False))
                else:
                    settings.append((KNOWN, (entry.sd or entry.ratio or 0.0) ** 2, entry.sd is None))
            variance[:, column], value[:, column], relative[:, column] = np.array(settings)[places].T
        components = Components(variance, value, relative)
        return BoundSeries(labels, along, sigma, components, groups, stated.method, self.lacks_along)

"""Series with shift and tilt errors (Rudnyi)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._alignment import indexes_of
from .._arrays import as_array, vector
from .._errors import Error, InputError, choose, suggest
from .._labels import Labels, read_labels
from .._model.variables import Column, Variables, table_column
from .._protocol import Flags, Floats, Indices
from .base import BoundNoise, NoiseModel, listed, reworded
from .grouping import members, read_grouping

if TYPE_CHECKING:
    from .._problem.solve import Solved

KINDS = ("scatter", "shift", "tilt")
#: Models whose values differ in size by more than this factor may be of different quantities.
_MIXED = 30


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

    def __init__(
        self,
        labels: Any,
        along: Any = None,
        scatter: Any = "pooled",
        shift: Any = "pooled",
        tilt: Any = "pooled",
        relative: bool = True,
        method: str = "reml",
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

    def _read(self, x: Any, variables: Variables, count: int) -> ReadSeries:
        labels = (
            read_labels("labels", table_column(x, self.labels, "labels"))
            if isinstance(self.labels, str)
            else self.labels
        )
        labels.check_length("labels", count)
        for kind in KINDS:
            if isinstance(grouping := getattr(self, kind), dict):
                for name in grouping.keys() - labels.names:
                    choices = suggest(name, labels.names)
                    raise InputError(f"{kind} names the series {name!r}, which is not among the labels. {choices}")
        if self.along is not None:
            given = table_column(x, self.along, "along") if isinstance(self.along, str) else self.along
            along = Column("along", *vector("along", given, count))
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
        size = len(labels.names)
        variance, value, relative = np.empty((size, 3), np.intp), np.empty((size, 3)), np.empty((size, 3), bool)
        groups: list[tuple[str, str]] = []
        for column, kind in enumerate(KINDS):
            entries, places = members(None if kind == "tilt" and along is None else getattr(stated, kind), labels.names)
            settings = []
            for entry in entries:
                if isinstance(entry, str):
                    settings.append((len(groups), 0.0, stated.relative and column > 0))
                    groups.append((kind, entry))
                elif entry is None:
                    settings.append((-1, 0.0, False))
                else:
                    settings.append((-1, (entry.sd or entry.ratio or 0.0) ** 2, entry.sd is None))
            variance[:, column], value[:, column], relative[:, column] = np.array(settings)[places].T
        return BoundSeries(labels, along, sigma, (variance, value, relative), groups, stated.method, self.lacks_along)


class BoundSeries(BoundNoise):
    """The three tables, as `_core.Noise.series` takes them, have a row per series and a column for each of `KINDS`."""

    labels: Labels
    along: Floats | None
    sigma: Floats | None
    variance: Indices
    value: Floats
    relative: Flags
    #: The kind and the group's name of each variance.
    groups: list[tuple[str, str]]
    lacks_along: bool

    def __init__(
        self, labels: Labels, along: Floats | None, sigma: Floats | None, tables: tuple[Any, Any, Any],
        groups: list[tuple[str, str]], method: str, lacks_along: bool = False,
    ) -> None:  # fmt: skip
        self._set(labels=labels, along=along, sigma=sigma, variance=tables[0], value=tables[1], relative=tables[2])
        self._set(groups=groups, count=len(groups), method=method, lacks_along=lacks_along)

    @property
    def tilted_along(self) -> Floats | None:
        """`along`, if any series has a tilt."""
        is_tilted = (self.variance[:, 2] >= 0).any() or self.value[:, 2].any()
        return self.along if is_tilted else None

    def _make_core(self) -> _core.Noise:
        if len(self.labels.names) < 2:
            raise InputError(
                f"There is only one series, {self.labels.names[0]!r}. "
                "Its shift and tilt cannot be told from the model: fit without noise."
            )
        codes = self.labels.codes.view(np.uintp)
        return _core.Noise.series(
            codes,
            self.tilted_along,
            self.sigma,
            self.variance,
            self.value,
            self.relative,
            self.method == "reml",
        )

    @cached_property
    def centred(self) -> Floats:
        """`along` less its weighted mean in each series, or zeros."""
        codes = self.labels.codes
        if self.along is None:
            return np.zeros(len(codes))
        origins = np.empty(len(self.labels.names))
        origins[codes] = self.along
        offsets = self.along - origins[codes]
        result: Floats = offsets - (self.total(offsets) / self.total(1.0))[codes]
        return result

    def total(self, values: Any) -> Floats:
        """The weighted sum in each series."""
        weights = np.ones(len(self.labels.codes)) if self.sigma is None else self.sigma**-2
        return np.bincount(self.labels.codes, weights * values, len(self.labels.names)).astype(np.float64)

    def sizes(self, variances: Floats) -> Floats:
        """The variance of each series' scatter, shift and tilt. Leading axes of `variances` carry over."""
        padded = np.concatenate([variances, np.zeros((*variances.shape[:-1], 1))], axis=-1)
        table = np.where(self.variance < 0, self.value, padded[..., self.variance])
        return np.where(self.relative, table * table[..., :1], table)

    def draw(self, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        if variances is None and self.count:
            kind = self.groups[0][0]
            otherwise = "" if kind == "scatter" else f", or {kind}=None for none"
            raise InputError(f"To simulate series, every size must be given: {kind}=Known(sd=...){otherwise}.")
        codes, deviations = self.labels.codes, np.sqrt(self.sizes(np.empty(0) if variances is None else variances))
        shift, tilt = (rng.standard_normal((sets, len(deviations))) * deviations[:, column] for column in (1, 2))
        scatter = (
            rng.standard_normal((sets, len(codes))) * deviations[codes, 0] * (1.0 if self.sigma is None else self.sigma)
        )
        errors: Floats = scatter + shift[:, codes] + tilt[:, codes] * self.centred
        return errors

    def aligned(self, part: Self, variances: Floats) -> Floats:
        places = {label: index for index, label in enumerate(self.labels.names)}
        result, estimated = np.full(self.count, np.nan), part.variance >= 0
        own = self.variance[[places[label] for label in part.labels.names]]
        result[own[estimated]] = variances[part.variance[estimated]]
        return result

    def describe(self, variance: int) -> str:
        """Such as "the scatter of the series 'A'"."""
        kind, group = self.groups[variance]
        sharing = np.flatnonzero((self.variance == variance).any(axis=1))
        if group == "pooled" and len(sharing) == len(self.variance):
            return f"the pooled {kind}"
        names = listed(self.labels.names[index] for index in sharing)
        return f"the {'pooled ' * (group == 'pooled')}{kind} of the series {names}"

    def explain(self, error: Error, kind: str, indices: list[int]) -> Error:
        what = " and ".join(self.describe(index) for index in indices[:3])
        if not indices:
            advice = "Change the units." if "units" in str(error) else "Pool more of them."
            return reworded(error, f"The variances of the series could not be estimated: {error}. {advice}")
        reason = "cannot be told apart" if len(indices) > 1 else "cannot be determined"
        refusal = InputError(
            f"{what[0].upper()}{what[1:]} {reason}: there are too few points, they agree exactly, or the model's "
            "parameters do the same job. Pool, give a Known, or set None."
        )
        refusal.__dict__.update(error.__dict__)
        return refusal

    def warnings(self, solved: Solved) -> Iterator[str]:
        size = len(self.labels.names)
        for column in (1, 2):
            if self.count >= size and len(set(self.variance[:, column].tolist()) - {-1}) == size:
                yield (
                    f"Every series has its own {KINDS[column]}. The likelihood then has many nearly equal maxima, "
                    "each of which trusts one series: pool those of like quality."
                )
        if len(solved.problem.binding.pieces) > 1:
            yield from self._mixed_quantities(solved)

    def _mixed_quantities(self, solved: Solved) -> Iterator[str]:
        """A variance in the units of y that is shared by models whose values differ greatly in size."""
        problem, spans = solved.problem, dict[int, list[float]]()
        parts = [problem.y[piece.rows] for piece in problem.binding.pieces]
        typical = [math.sqrt(part @ part / len(part)) for part in parts]
        if max(typical) <= _MIXED * min(typical):
            return
        for piece, size in zip(problem.binding.pieces, typical, strict=True):
            present = np.zeros(len(self.variance), bool)
            present[self.labels.codes[piece.rows]] = True
            # With sigma, the scatter is a bare factor, and a ratio to it has the units of y instead.
            in_units = (
                ~self.relative[present]
                if self.sigma is None
                else np.broadcast_to([False, True, True], (present.sum(), 3))
            )
            for variance in set(self.variance[present][in_units].tolist()) - {-1}:
                spans.setdefault(variance, []).append(size)
        for variance, sizes in spans.items():
            if max(sizes) > _MIXED * min(sizes):
                what = self.describe(variance)
                yield (
                    f"{what[0].upper()}{what[1:]} spans models whose values differ greatly in size. "
                    "If they are different quantities, group them apart."
                )
                return

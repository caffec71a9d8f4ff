"""Series with shift and tilt errors, on the rows that are fitted (Rudnyi)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._errors import Error, Fault, InputError, listed, reworded
from .._format.fields import Field, write_labels, write_numbers
from .._labels import Labels
from .._protocol import Flags, Floats, Indices
from .base import Noise
from .estimated import EstimatedNoise
from .neighbours import in_order
from .records import BatchEstimates, OwnError, Saved, Wording

if TYPE_CHECKING:
    from .._problem.solve import Solved
    from .._results.uncertainty import Uncertainty

KINDS = ("scatter", "shift", "tilt")
SCATTER, SHIFT, TILT = range(len(KINDS))
#: In the place of a variance's index, for one that is not estimated.
KNOWN = -1
#: Models whose values differ in size by more than this factor may be of different quantities.
_MIXED = 30
#: With fewer series than this, the sizes of their errors are poorly known.
_FEW_SERIES = 6
#: With fewer than this, the bias of maximum likelihood shows in the intervals.
_FEW_SERIES_FOR_ML = 12
#: A scatter from fewer points than this is too rough to weigh its series against others.
_FEW_POINTS = 10
#: A series that is set apart gets a note if its own variance alone would leave a parameter fewer degrees of freedom.
_FEW_DOF = 8


class Components(NamedTuple):
    """As `_core.Noise.series` takes them: a row for each series, and a column for each of `KINDS`."""

    #: Which of the estimated variances it is, or else `KNOWN`, with its `value`.
    variance: Indices
    value: Floats
    #: Whether that is a ratio to the scatter's.
    relative: Flags


class BoundSeries(EstimatedNoise):
    """It has the tables of its `Components` as attributes."""

    labels: Labels
    variance: Indices
    value: Floats
    relative: Flags
    #: The kind and the group's name of each variance.
    groups: list[tuple[str, str]]
    lacks_along: bool
    kind = "series"
    restricted_advice = 'Fit them with Series(..., method="ml").'

    def __init__(
        self,
        labels: Labels,
        along: Floats | None,
        sigma: Floats | None,
        components: Components,
        groups: list[tuple[str, str]],
        method: str,
        lacks_along: bool = False,
    ) -> None:
        self._set(labels=labels, along=along, sigma=sigma, **components._asdict())
        self._set(groups=groups, count=len(groups), method=method, lacks_along=lacks_along)

    @property
    def core_along(self) -> Floats | None:
        is_tilted = (self.variance[:, TILT] != KNOWN).any() or self.value[:, TILT].any()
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
            self.core_along,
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

    @property
    def stated_deviations(self) -> None:
        """Its sigma is only a weight."""
        return None

    def _estimated_sizes(self, solved: Solved) -> Floats:
        assert solved.problem.variances is not None
        return self.sizes(solved.problem.variances)

    def deviations(self, solved: Solved) -> Floats | None:
        if self.sigma is None:
            return None
        return np.asarray(self.sigma * np.sqrt(self._estimated_sizes(solved))[self.labels.codes, SCATTER])

    def deviations_in_series(self, solved: Solved) -> Floats | None:
        return self.sigma

    def own_error(self, solved: Solved, sigma: Any, is_scaled: bool) -> OwnError:
        """It is a new series of one point, which has a scatter and a shift, and no tilt."""
        sizes = self._estimated_sizes(solved)
        if np.ptp(sizes[:, SHIFT]) or (is_scaled and np.ptp(sizes[:, SCATTER])):
            raise InputError(
                "The series differ in their scatter or shift, so those of a new one are unknown. Choose its whole "
                "standard deviation sd, and take np.hypot(fit.predict(x).stderr, sd)."
            )

        def own_variance(at: Floats) -> Any:
            scatter, shift, _ = self.sizes(at)[0]
            return (scatter if is_scaled else 1.0) * np.square(sigma) + shift

        variances = solved.problem.variances
        assert variances is not None
        central = own_variance(variances)
        slopes = {}
        # It is linear in each variance, so a difference is exact.
        for index in set(self.variance[0, [SCATTER, SHIFT]].tolist()) - {KNOWN}:
            step = variances[index] or 1.0
            slopes[index] = (own_variance(variances + step * (np.arange(self.count) == index)) - central) / step
        return OwnError(np.sqrt(central), is_scaled=False, slopes=slopes)

    def draw_errors(self, size: int, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        if variances is None and self.count:
            kind = self.groups[0][0]
            otherwise = "" if kind == "scatter" else f", or {kind}=None for none"
            raise InputError(f"To simulate series, every size must be given: {kind}=Known(sd=...){otherwise}.")
        codes = self.labels.codes
        deviations = np.sqrt(self.sizes(np.empty(0) if variances is None else variances))
        shift = rng.standard_normal((sets, len(deviations))) * deviations[:, SHIFT]
        tilt = rng.standard_normal((sets, len(deviations))) * deviations[:, TILT]
        scatter = self.unwhiten(rng.standard_normal((sets, size)) * deviations[codes, SCATTER])
        errors: Floats = scatter + shift[:, codes] + tilt[:, codes] * self.centred
        return errors

    def aligned(self, part: Self, variances: Floats) -> Floats:
        places = {label: index for index, label in enumerate(self.labels.names)}
        result = np.full(self.count, np.nan)
        estimated = part.variance != KNOWN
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

    def explain(self, error: Error, fault: Fault) -> Error:
        indices = fault.variances
        what = " and ".join(self.describe(index) for index in indices[:3])
        if not indices:
            advice = "Change the units." if fault.is_out_of_range else "Pool more of them."
            return reworded(error, f"The variances of the series could not be estimated: {error}. {advice}")
        reason = "cannot be told apart" if len(indices) > 1 else "cannot be determined"
        return InputError(
            f"{what[0].upper()}{what[1:]} {reason}: there are too few points, they agree exactly, or the model's "
            "parameters do the same job. Pool, give a Known, or set None."
        )

    def warnings(self, solved: Solved) -> Iterator[str]:
        size = len(self.labels.names)
        for column in (SHIFT, TILT):
            if self.count >= size and len(set(self.variance[:, column].tolist()) - {KNOWN}) == size:
                yield (
                    f"Every series has its own {KINDS[column]}. The likelihood then has many nearly equal maxima, "
                    "each of which trusts one series: pool those of like quality."
                )
        if len(solved.problem.binding.pieces) > 1:
            yield from self._mixed_quantities(solved)

    def _mixed_quantities(self, solved: Solved) -> Iterator[str]:
        """A variance in the units of y that is shared by models whose values differ greatly in size."""
        problem = solved.problem
        spans: dict[int, list[float]] = {}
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
            for variance in set(self.variance[present][in_units].tolist()) - {KNOWN}:
                spans.setdefault(variance, []).append(size)
        for variance, sizes in spans.items():
            if max(sizes) > _MIXED * min(sizes):
                what = self.describe(variance)
                yield (
                    f"{what[0].upper()}{what[1:]} spans models whose values differ greatly in size. "
                    "If they are different quantities, group them apart."
                )
                return

    def notes(self, solved: Solved) -> Iterator[str]:
        yield from super().notes(solved)
        if (size := len(self.labels.names)) < _FEW_SERIES:
            yield f"With only {size} series, fewer than six, the sizes of their systematic errors are poorly known."
        elif size < _FEW_SERIES_FOR_ML and self.method == "ml":
            yield (
                f"With {size} series, maximum likelihood makes their systematic errors too small, and the intervals "
                'too narrow. method="reml" allows for that.'
            )
        if self.lacks_along:
            yield "No tilt was fitted, because x is not one array. Give along to have one."
        yield from self._short_series()

    def _short_series(self) -> Iterator[str]:
        scatters = self.variance[:, SCATTER]
        points = np.bincount(scatters[self.labels.codes] - KNOWN)[scatters - KNOWN]
        is_short = (scatters != KNOWN) & (points < _FEW_POINTS)
        if np.ptp(scatters) and is_short.any():
            names = listed(self.labels.names[index] for index in np.flatnonzero(is_short))
            yield (
                f"The scatter of the series {names} comes from fewer than {_FEW_POINTS} points. One that is tight by "
                "chance then gets too much weight, and the intervals can be much too narrow. Pool the scatter of short "
                "series, or give it as a Known."
            )

    def interval_notes(self, errors: Uncertainty) -> Iterator[str]:
        """Shifts and tilts that rest on one or two series, beside others that are pooled."""
        systematic = self.variance[:, [SHIFT, TILT]]
        members = np.bincount(systematic[systematic != KNOWN], minlength=self.count)
        apart = np.flatnonzero((members == 1) | (members == 2))
        if not len(apart) or (members.max() == 1 and len(apart) >= len(self.variance)):
            return
        doubts = errors.parameter_shares[:, apart] ** 2 * errors.spread.diagonal[apart]
        if (is_affected := doubts.sum(axis=1) > 2 / _FEW_DOF).any():
            names = listed(np.array(errors.solved.problem.binding.names)[is_affected].tolist())
            yield (
                f"The 95% uncertainty of {names} is widened by {self.describe(apart[doubts.max(axis=0).argmax()])}, "
                "which is barely known and has come out small enough to carry much of the weight. Pool it, or give it "
                "as a Known."
            )

    def ordered_residuals(self, solved: Solved) -> Iterator[Floats]:
        """One series after another, each less its apparent shift and tilt."""
        problem, codes = solved.problem, self.labels.codes
        if self.along is None:
            return
        residuals = problem.y - problem.binding.evaluate(solved.solution.values)[0]
        spreads = self.total(self.centred**2)
        tilts = self.total(residuals * self.centred) / np.where(spreads > 0, spreads, 1)
        residuals = residuals - (self.total(residuals) / self.total(1.0))[codes] - tilts[codes] * self.centred
        residuals /= np.sqrt(self._estimated_sizes(solved))[codes, SCATTER] * (1 if self.sigma is None else self.sigma)
        ranks = np.unique(self.along, return_inverse=True)[1]
        yield in_order(residuals, codes * float(len(codes)) + ranks)

    @property
    def wording(self) -> Wording:
        errors = f"from the series' variances ({self.method.upper()}), not scaled (factor 1); 95% by Kenward-Roger"
        return super().wording._replace(errors=errors)

    def _corrected(self, errors: Uncertainty, directions: Floats, dof: Floats) -> tuple[Any, Any]:
        """Kenward and Roger's."""
        return np.sqrt(errors.spread.inflation(directions)), dof

    def estimates(self, variances: Floats) -> BatchEstimates:
        sizes = np.moveaxis(np.sqrt(self.sizes(variances)), -1, 0)
        return BatchEstimates(dict(zip(KINDS, sizes, strict=True)), "labels", "series", self.labels.names)

    def _section(self) -> dict[str, Any]:
        components = {
            kind: {
                "estimate": self.variance[:, column].tolist(),
                "known": write_numbers(self.value[:, column]),
                "relative": self.relative[:, column].tolist(),
            }
            for column, kind in enumerate(KINDS)
        }
        return {
            "labels": write_labels(self.labels.names),
            "label_of_row": self.labels.codes.tolist(),
            "along": write_numbers(self.along),
            "lacks_along": self.lacks_along,
            "groups": [list(group) for group in self.groups],
            **components,
        }

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        _, method, names, codes, along, lacks_along, grouping, *components, _ = saved.noise.members(
            "kind", "method", "labels", "label_of_row", "along", "lacks_along", "groups", *KINDS, "estimates"
        )
        size = names.length()
        labels = Labels(names.labels(), codes.indices(saved.size, 0, size - 1))
        if not np.bincount(labels.codes, minlength=size).all():
            raise codes.damaged("leaves a series with no rows")
        groups = [(kind.choice(KINDS), name.text()) for kind, name in (each.entries(2) for each in grouping.entries())]
        return cls(
            labels,
            along.optional(Field.numbers, saved.size, "any"),
            saved.sigma,
            _read_components(components, groups, size),
            groups,
            method.choice(("reml", "ml")),
            lacks_along.flag(),
        )


def _read_components(fields: list[Field], groups: list[tuple[str, str]], size: int) -> Components:
    columns = []
    for kind, component in zip(KINDS, fields, strict=True):
        estimate, known, relative = component.members("estimate", "known", "relative")
        places = estimate.indices(size, KNOWN, len(groups) - 1)
        if set(places.tolist()) - {KNOWN} != {place for place, (own, _) in enumerate(groups) if own == kind}:
            raise estimate.damaged(f"must use the groups of the {kind}, and no others")
        columns.append((places, known.numbers(size, "finite size"), relative.flags(size)))
    return Components._make(np.column_stack(table) for table in zip(*columns, strict=True))

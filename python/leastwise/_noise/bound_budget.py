"""An uncertainty budget on the rows that are fitted (Cohen and Tuninsky)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, get_args

import numpy as np

from .. import _core
from .._arrays import check_dense
from .._errors import Error, Fault, NoSolutionError, listed, reworded
from .._format.fields import Field, Range, write_number, write_numbers, write_triangle
from .._protocol import Floats, Indices
from .base import Noise, needs_sigma
from .conditioning import judge_conditioning, singularity
from .covariance import not_positive_definite, root_for_drawing
from .estimated import EstimatedNoise
from .peelle import follows_the_readings, peelle_note
from .records import BatchEstimates, Saved, Wording

if TYPE_CHECKING:
    from .._problem.solve import Solved
    from .._results.uncertainty import Uncertainty

BudgetMethod = Literal["fixed", "birge", "min-variance", "reml", "residual", "least-change"]
METHODS: tuple[BudgetMethod, ...] = get_args(BudgetMethod)
#: These set every factor from chi-squared alone.
_BY_CHI2 = ("birge", "least-change")
#: These widen an interval for the errors of the weights themselves.
_CORRECTED = ("fixed", "reml", "residual")
#: The cap on Kenward and Roger's term, and the degrees of freedom that it leaves alone. Both come from simulation.
_MOST_BIAS = 0.75
_UNREDUCED_DOF = 2
#: With fewer degrees of freedom a source than these, a method's intervals hold under 93% of the time.
_FEW_DOF = {"reml": 3, "residual": 3, "fixed": 6, "birge": 12, "min-variance": 12, "least-change": 12}
#: With fewer degrees of freedom than these, a fit says little about a size that was only guessed.
_FEW_FOR_A_SIZE = 10
#: Chance leaves χ² so high after an adjustment less often than this.
_RARELY = 0.02
_SOURCES: dict[str, Range] = {
    "independent": "finite size",
    "common": "finite",
    "variances": "finite size",
    "matrix": "finite",
}


class Entry(NamedTuple):
    """A source against its data. `kind` is as `_core.Noise.budget` takes it."""

    kind: str
    name: str
    values: Floats
    dof: Floats
    #: A label for each datum. For independent sources, it follows `name`.
    labels: Any = None

    @property
    def diagonal(self) -> Floats:
        if self.kind == "matrix":
            return np.diagonal(self.values)
        return self.values if self.kind == "variances" else self.values**2

    @property
    def names(self) -> list[Any] | None:
        """`labels`, unless they are only the numbers of the rows."""
        return list(self.labels.tolist()) if self.labels is not None and self.labels.dtype.kind in "UO" else None


class BoundBudget(EstimatedNoise):
    """Its variances are the factors on the sources' stated variances."""

    entries: list[Entry]
    dof: Floats
    rows: Indices | None
    scale_dof: float
    kind = "budget"
    restricted_advice = "Fit each with one covariance, such as cov=fit.noise.covariance from the largest model."

    def __init__(self, entries: list[Entry], method: str, rows: Indices | None, scale_dof: float = math.inf) -> None:
        dof = np.concatenate([np.atleast_1d(entry.dof) for entry in entries])
        self._set(entries=entries, method=method, rows=rows, dof=dof, count=len(dof), scale_dof=scale_dof)
        if scale_dof < math.inf:
            self._set(format_version=2)
        has_opinions = bool(((dof > 0) & np.isfinite(dof)).any())
        self._set(
            uses_information=method in ("reml", "residual"),
            is_off_the_maximum=has_opinions if method == "reml" else method != "fixed",
        )

    @property
    def _has_matrix(self) -> bool:
        return any(entry.kind == "matrix" for entry in self.entries)

    @property
    def row_labels(self) -> list[Any] | None:
        return next(filter(None, (entry.names for entry in self.entries)), None)

    @cached_property
    def names(self) -> tuple[str, ...]:
        names: list[str] = []
        for entry in self.entries:
            if entry.kind == "independent":
                names += [f"{entry.name} {label}".strip() for label in entry.labels.tolist()]
            else:
                names.append(entry.name)
        return tuple(names)

    def _make_core(self) -> _core.Noise:
        sources = [(entry.kind, entry.values) for entry in self.entries]
        return _core.Noise.budget(len(self.entries[0].values), sources, self.dof, self.method, self.scale_dof)

    def scaled(self, factors: Floats) -> Iterator[tuple[Entry, Floats]]:
        """Each entry with its own factors."""
        return zip(
            self.entries, np.split(factors, np.cumsum([entry.dof.size for entry in self.entries])[:-1]), strict=True
        )

    def diagonal(self, factors: Floats) -> Floats:
        """Each datum's variance."""
        return np.asarray(sum(entry.diagonal * own for entry, own in self.scaled(factors)))

    def matrix(self, factors: Floats) -> Floats:
        """The covariance of the data."""
        count = len(self.entries[0].values)
        check_dense("The covariance of the data", count, count)
        common = np.array(
            [entry.values * own**0.5 for entry, own in self.scaled(factors) if entry.kind == "common"]
        ).reshape(-1, count)
        total: Floats = common.T @ common
        for entry, own in self.scaled(factors):
            if entry.kind == "matrix":
                total += entry.values * own
        np.fill_diagonal(total, self.diagonal(factors))
        return total

    def aligned(self, part: Self, variances: Floats) -> Floats:
        if part.count == self.count:
            return variances
        assert part.rows is not None
        result = np.full(self.count, np.nan)
        kept = part.rows if self.rows is None else self.rows.searchsorted(part.rows)
        for (entry, target), (_, own) in zip(self.scaled(result), part.scaled(variances), strict=True):
            target[kept if entry.kind == "independent" else slice(None)] = own
        return result

    @property
    def stated_deviations(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sqrt(abs(self.diagonal(np.ones(self.count))))

    def deviations(self, solved: Solved) -> Floats:
        assert solved.problem.variances is not None
        return np.sqrt(self.diagonal(solved.problem.variances))

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        raise needs_sigma("The errors of the data came from cov or a Budget")

    def draw_errors(self, size: int, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        factors = np.ones(self.count) if variances is None else variances
        if self._has_matrix:
            return rng.standard_normal((sets, size)) @ root_for_drawing(self.matrix(factors)).T
        errors = np.zeros((sets, size))
        for entry, own in self.scaled(factors):
            if entry.kind == "common":
                errors += rng.standard_normal((sets, 1)) * (entry.values * own**0.5)
            else:
                errors += rng.standard_normal(errors.shape) * np.sqrt(entry.diagonal * own)
        return errors

    def check(self, rows: Indices | None) -> list[str]:
        if not self._has_matrix:
            return []
        with np.errstate(over="ignore", invalid="ignore"):
            total = self.matrix(np.ones(self.count))
        return judge_conditioning("The budget's covariance", total, rows)

    def explain(self, error: Error, fault: Fault) -> Error:
        indices = fault.variances
        if fault.datum is not None:
            datum = fault.datum if self.rows is None else self.rows[fault.datum]
            singular = singularity(self.matrix(np.ones(self.count)), self.rows) if self._has_matrix else None
            return reworded(error, not_positive_definite("The budget's covariance", datum, singular))
        if fault.is_out_of_range:
            return reworded(error, f"The sizes of the sources cannot be estimated: {error}. Change the units.")
        names = listed(self.names[index] for index in indices)
        if isinstance(error, NoSolutionError):
            source = f" (the source {names}, with dof {self.dof[indices[0]]:g})" if indices else ""
            advice = "Give the sources some degrees of freedom." if self.method == "reml" else 'Try method="reml".'
            return reworded(error, f'method="{self.method}" has no solution for these data: {error}{source}. {advice}')
        if len(indices) > 1:
            return reworded(
                error,
                f"The data cannot tell apart the sources {names}. Merge them, or give them some degrees of freedom.",
            )
        return reworded(
            error,
            f"The data cannot tell the source {names} from the model's parameters or from nothing. "
            "Give it some degrees of freedom.",
        )

    @property
    def estimated(self) -> int:
        if self.method == "fixed":
            return 0
        if self.method in _BY_CHI2:
            return 1
        adjustable = int(np.isfinite(self.dof).sum())
        # Eq. 24 sets all the factors from one number.
        return min(adjustable, 1) if self.method == "min-variance" else adjustable

    @property
    def wording(self) -> Wording:
        errors = f"from the budget ({self.method}), not scaled further (factor 1); 95% at the effective dof"
        return super().wording._replace(errors=errors)

    @property
    def _least_dof(self) -> float:
        return float(self.dof[self.dof > 0].min(initial=1))

    def _corrected(self, errors: Uncertainty, directions: Floats, dof: Floats) -> tuple[Any, Any]:
        """A source that is too small by chance gets too much weight. `bias` is Kenward and Roger's term for that."""
        if self.method not in _CORRECTED or np.isinf(self.dof).all():
            return 1.0, dof
        bias = np.minimum((errors.spread.inflation(directions) - 1) / 2, _MOST_BIAS)
        return 1 / (1 - bias), np.minimum(dof, _UNREDUCED_DOF + (dof - _UNREDUCED_DOF) * (1 - bias))

    def interval_notes(self, errors: Uncertainty) -> Iterator[str]:
        problem, solution = errors.solved
        is_stated = (self.dof > 0) & (self.dof < np.inf)
        is_beside_others = self.count > 1 and (self.dof == 0).any()
        if is_beside_others and self.uses_information and 0 < solution.dof < _FEW_FOR_A_SIZE:
            yield (
                f"With only {solution.dof} degrees of freedom, the size of a source with dof=0 is poorly known, and "
                "the 95% intervals tend to be wider than they need be."
            )
        if not (is_stated.any() and solution.dof):
            return
        if is_stated.sum() > 1 and self.dof[is_stated].min() < _FEW_DOF[self.method]:
            assert problem.variances is not None
            shares = (errors.parameter_shares * problem.variances)[:, is_stated]
            if (shares @ (1 / self.dof[is_stated])).max() > 1 / _FEW_DOF[self.method]:
                advice = "" if self.method in ("reml", "residual") else ' method="reml" allows for that from 3 dof up.'
                yield (
                    f"The sources that matter have under {_FEW_DOF[self.method]} degrees of freedom each. One that is "
                    f"too small by chance gets too much weight, so the 95% intervals may hold much less.{advice}"
                )
        if self.method in _CORRECTED and self.scale_dof == np.inf:
            from scipy.special import chdtrc

            if chdtrc(solution.dof, solution.chi2) < _RARELY:
                yield (
                    "The stated sizes may all be too small, and this budget cannot widen them together, so its "
                    'intervals may be too narrow. scale_dof=0.5, with method="reml", allows for that.'
                )

    def variance_of(self, errors: Uncertainty, weights: Floats) -> Floats:
        if self.uses_information:
            return errors.spread.variance_of(weights)
        problem, solution = errors.solved
        assert problem.variances is not None
        relative = weights * problem.variances
        if self.method in _BY_CHI2:
            return np.asarray(2 / solution.error_dof * relative.sum(axis=1) ** 2)
        # For "fixed" and "min-variance", the covariance of ln t is diag(own) + shared sharedᵀ.
        nu = 0 if self.method == "fixed" else solution.dof
        inverse = 1 / (self.dof + nu)
        own = 2 * inverse * (1 - nu * inverse)
        shared = math.sqrt(2 * nu) * inverse
        return np.asarray(relative**2 @ own + (relative @ shared) ** 2)

    def notes(self, solved: Solved) -> Iterator[str]:
        yield from super().notes(solved)
        problem, solution = solved
        if common := [entry for entry in self.entries if entry.kind == "common"]:
            curve = problem.binding.evaluate(solution.values)[0]
            names = [entry.name for entry in common if follows_the_readings(entry.values, problem.y, curve)]
            yield from map(peelle_note, names[:1])

    def estimates(self, variances: Floats) -> BatchEstimates:
        return BatchEstimates({"factors": np.sqrt(variances)}, "names", "source", self.names)

    def _section(self) -> dict[str, Any]:
        shared = {"scale_dof": write_number(self.scale_dof)} if self.scale_dof < np.inf else {}
        return {"sources": [_write_source(entry) for entry in self.entries], **shared}

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        section, shared = saved.noise.without("scale_dof")
        _, method, sources, _ = section.members("kind", "method", "sources", "estimates")
        if saved.sigma is not None or not sources.length():
            raise saved.noise.damaged("is a budget, which needs sources and cannot go with sigma")
        entries = [_read_source(each, saved.size, saved.rows) for each in sources.entries()]
        return cls(
            entries, method.choice(METHODS), saved.rows, np.inf if shared is None else shared.number("finite size")
        )


def _write_source(entry: Entry) -> dict[str, Any]:
    values = write_triangle(entry.values) if entry.kind == "matrix" else write_numbers(entry.values)
    dof = write_numbers(entry.dof) if entry.kind == "independent" else write_number(float(entry.dof))
    return {"kind": entry.kind, "name": entry.name, "values": values, "dof": dof, "names": entry.names}


def _read_source(field: Field, count: int, rows: Indices | None) -> Entry:
    kind = field.kind(*_SOURCES)
    _, name, sizes, dof, names = field.members("kind", "name", "values", "dof", "names")
    values = sizes.triangle(count) if kind == "matrix" else sizes.numbers(count, _SOURCES[kind])
    # As objects, since an array of text gives every entry the room of the longest.
    labels = None if names.value is None else np.array(names.texts(count), object)
    if kind != "independent":
        return Entry(kind, name.text(), values, np.array(dof.number("zero to infinity")), labels)
    if labels is None:
        labels = np.arange(count) if rows is None else rows
    return Entry(kind, name.text(), values, dof.numbers(count, "zero to infinity"), labels)

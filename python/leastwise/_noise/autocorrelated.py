"""Errors that drift: two points have the correlation exp(−|Δt|/length)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._alignment import indexes_of
from .._arrays import as_array, number
from .._errors import Error, Fault, InputError, reworded
from .._format.fields import Field, write_number, write_numbers
from .._model.variables import Column, Variables, table_column
from .._protocol import Floats, Indices
from .._types import ColumnLike
from .._units import unit_of
from .base import Noise
from .estimated import EstimatedNoise
from .records import BatchEstimates, OwnError, Saved, Treatment, Wording
from .stated import NoiseModel

if TYPE_CHECKING:
    from .._problem.solve import Solved

#: The places of its two variances in the core.
_SCALE, _LENGTH = range(2)
#: A record with fewer points than this, or that spans fewer lengths, says little about the length.
_FEW_POINTS = 50
_FEW_LENGTHS = 5


class Autocorrelated(NoiseModel):
    """Errors that drift, so that two points have the correlation exp(−|Δt|/length).

    t is `along`, which may name a column of `x`, or else a one-dimensional `x`. It may be uneven and in any order, but
    no value may repeat. The length and the size of the errors are estimated by REML, and are `fit.noise.length` and
    `fit.noise.scatter`. With `sigma` in the fit, the scatter is a factor on it.

    A `length` that is given, in the units of t, is not estimated. `simulate` needs one, with `sigma` for the size.
    """

    along: Any
    length: float | None

    def __init__(self, along: ColumnLike | None = None, *, length: float | None = None) -> None:
        if unit_of(length) is not None:
            raise InputError("length must be a bare number, in the unit of along or of x.")
        if length is not None and (length := number("length", length)) < 0:
            raise InputError(f"length is {length:g}; it cannot be negative.")
        self._set(_indexes=indexes_of(along=along))
        if along is not None and not isinstance(along, str):
            along = as_array("along", along).copy()
        self._set(along=along, length=length)

    def __repr__(self) -> str:
        along = repr(self.along) if self.along is None or isinstance(self.along, str) else f"<{self.along.size} values>"
        return f"Autocorrelated(along={along}{'' if self.length is None else f', length={self.length:g}'})"

    def _length(self) -> int | None:
        return len(self.along) if np.ndim(self.along) else None

    def _read(self, x: Any, variables: Variables, count: int) -> _ReadAutocorrelated:
        if self.along is not None:
            given = table_column(x, self.along, "along") if isinstance(self.along, str) else self.along
            return _ReadAutocorrelated(Column("along", *variables.per_row("along", given)), self.length)
        if (abscissa := variables.abscissa) is None:
            raise InputError(
                "Autocorrelated needs along, the time or place of each reading, since the model has no single x. "
                "For readings at equal intervals, give along=np.arange(len(y))."
            )
        return _ReadAutocorrelated(Column("x", abscissa), self.length)


class _ReadAutocorrelated(NamedTuple):
    along: Column
    length: float | None

    def columns(self) -> Iterable[Column]:
        return [self.along]

    def weights(self) -> Iterable[Column]:
        return ()

    def bind(self, rows: Indices | None, sigma: Floats | None) -> BoundAutocorrelated:
        name, times = self.along.name, self.along.values[slice(None) if rows is None else rows]
        ordered = np.sort(times)
        if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            places = np.flatnonzero(times == repeated[0])
            one, other = (places if rows is None else rows[places])[:2]
            raise InputError(
                f"{name}[{one}] and {name}[{other}] are both {repeated[0]:.15g}, and under Autocorrelated two readings "
                "at one time would have the very same error. Average them, or give along the times at which they were "
                "really taken."
            )
        return BoundAutocorrelated(times, sigma, self.length)


class BoundAutocorrelated(EstimatedNoise):
    """Its variances are the square of the scatter, and the length."""

    along: Floats
    known_length: float | None
    kind = "autocorrelated"
    method = "reml"
    count = 2
    format_version = 2
    restricted_advice = "Fit each with one covariance, such as cov=fit.noise.covariance from the largest model."

    def __init__(self, along: Floats, sigma: Floats | None, known_length: float | None) -> None:
        self._set(along=along, sigma=sigma, known_length=known_length)

    def _make_core(self) -> _core.Noise:
        return _core.Noise.autocorrelated(self.along, self.sigma, self.known_length)

    @property
    def estimated(self) -> int:
        return 2 if self.known_length is None else 1

    @property
    def stated_deviations(self) -> None:
        """Its sigma is only a weight."""
        return None

    def deviations(self, solved: Solved) -> Floats | None:
        assert solved.problem.variances is not None
        return None if self.sigma is None else np.asarray(self.sigma * np.sqrt(solved.problem.variances[_SCALE]))

    def own_error(self, solved: Solved, sigma: Any, is_scaled: bool) -> OwnError:
        """It is taken long after the data, so that its error owes nothing to theirs."""
        if not is_scaled:
            return OwnError(sigma, is_scaled=False)
        assert solved.problem.variances is not None
        deviation = sigma * np.sqrt(solved.problem.variances[_SCALE])
        return OwnError(deviation, is_scaled=False, slopes={_SCALE: np.square(sigma)})

    def draw_errors(self, size: int, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        from scipy.linalg import solve_banded

        scale, length = (1.0, self.known_length) if variances is None else variances
        if length is None or (variances is None and self.sigma is None):
            raise InputError(
                "To simulate autocorrelated errors, give their size as sigma, and Autocorrelated(length=...)."
            )
        order = np.argsort(self.along)
        with np.errstate(divide="ignore"):
            lengths = np.diff(self.along[order], prepend=-np.inf) / length
        fresh = rng.standard_normal((sets, size)) * np.sqrt(-scale * np.expm1(-2 * lengths))
        # Each error, less what it keeps of the one before, is its fresh part.
        bands = np.array([np.ones(size), -np.exp(-np.roll(lengths, -1))])
        errors = np.empty((sets, size))
        if sets:
            errors[:, order] = solve_banded((1, 0), bands, fresh.T).T
        return self.unwhiten(errors)

    def explain(self, error: Error, fault: Fault) -> Error:
        if fault.is_out_of_range:
            return reworded(error, f"The size and length of the errors cannot be estimated: {error}. Change the units.")
        return reworded(
            error,
            "The size and length of the autocorrelated errors cannot be determined: there are too few points, or the "
            "model fits them exactly. Add data, or fit without noise.",
        )

    def treatment(self) -> Treatment:
        return Treatment(model=(self.kind, self.known_length))

    def ordered_residuals(self, solved: Solved) -> Iterator[Floats]:
        yield _core.whitened_residuals(solved.problem.core(), solved.solution.values)[: len(self.along)]

    drift_advice = "The model may be wrong, or the errors may not drift as Autocorrelated has them."

    def notes(self, solved: Solved) -> Iterator[str]:
        yield from super().notes(solved)
        if self.known_length is not None:
            return
        assert solved.problem.variances is not None
        lengths = (
            np.ptp(self.along) / solved.problem.variances[_LENGTH] if solved.problem.variances[_LENGTH] else np.inf
        )
        if lengths < _FEW_LENGTHS:
            extent = "as far as the data reach" if lengths <= 1 else f"over 1/{lengths:.2g} of the record"
            yield (
                f"The errors are correlated {extent}, so their length is poorly known and the intervals are rough. "
                "A trend that the model lacks looks the same."
            )
        elif len(self.along) < _FEW_POINTS:
            yield f"With only {len(self.along)} points, the length of the errors is poorly known."

    @property
    def wording(self) -> Wording:
        errors = "from the autocorrelated errors (REML), not scaled (factor 1); 95% at the effective dof"
        return super().wording._replace(errors=errors)

    def estimates(self, variances: Floats) -> BatchEstimates:
        return BatchEstimates({"scatter": np.sqrt(variances[..., _SCALE]), "length": variances[..., _LENGTH]})

    def _section(self) -> dict[str, Any]:
        known = None if self.known_length is None else write_number(self.known_length)
        return {"along": write_numbers(self.along), "known_length": known}

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        _, method, along, known, _ = saved.noise.members("kind", "method", "along", "known_length", "estimates")
        method.choice([cls.method])
        return cls(along.numbers(saved.size, "finite"), saved.sigma, known.optional(Field.number, "finite size"))

"""Counts and shares of successes, as a caller states them."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from .._alignment import Axis, aligned, axes_of
from .._arrays import as_array, check_real, entry_name, first, floats
from .._errors import InputError
from .._layout import Layout
from .._model.variables import Column, Variables, is_table, table_column
from .._protocol import Floats, Indices
from .._units import Unit
from .autocorrelated import Autocorrelated
from .bound_counts import BoundBinomial, BoundCounts, BoundPoisson
from .stated import NoiseModel

if TYPE_CHECKING:
    from .._types import ColumnLike


class Counted(NoiseModel):
    """The base of `Poisson` and `Binomial`. Each has one argument, which may differ from reading to reading."""

    _may_be_scaled = True
    _bound: ClassVar[type[BoundCounts]]

    def _take(self, values: Any) -> None:
        name = self._bound.argument
        if not isinstance(values, str):
            array = as_array(name, values)
            check_real(name, array)
            if array.ndim == 0:
                self._check(floats(name, array)[0], None)
            # A stack may be larger than memory, and is read a block at a time.
            values = copy.copy(values) if array.ndim < 2 else values
        self.__dict__["_by_point"] = values

    def _check(self, values: Any, rows: Indices | None) -> None:
        if np.any(wrong := ~self._bound.allows(values)):
            index = first(wrong)
            place = entry_name(self._bound.argument, index if rows is None else (int(rows[index[0]]),))
            raise InputError(f"{place} is {values[index]:g}; {self._bound.rule}")

    def _with_points(self, values: Any) -> Self:
        result = copy.copy(self)
        result.__dict__["_by_point"] = values
        return result

    def __repr__(self) -> str:
        values = self._by_point
        shown = repr(values) if isinstance(values, str) or not np.ndim(values) else f"<shape {np.shape(values)}>"
        return f"{type(self).__name__}({self._bound.argument}={shown})"

    def _length(self) -> int | None:
        shape = np.shape(self._by_point)
        return shape[-1] if shape else None

    def _reconciled(self, rows: Axis, unit: Unit | None, cautions: list[str]) -> Self:
        if len(axes_of(self._by_point)) != 1:
            return self
        return self._with_points(aligned(self._bound.argument, self._by_point, [rows], cautions))

    def _looked_up(self, x: Any) -> Any:
        is_named = isinstance(self._by_point, str) and is_table(x)
        return table_column(x, self._by_point, self._bound.argument) if is_named else self._by_point

    def _read(self, x: Any, variables: Variables, count: int) -> _ReadCounts:
        if variables.arrangement is not None and variables.arrangement.layout.is_complex:
            raise InputError(f"y is complex, and so cannot be counted by {type(self).__name__}. Give sigma instead.")
        name = self._bound.argument
        return _ReadCounts(self, Column(name, *variables.per_row(name, self._looked_up(x))))

    def _posed_block(self, x: Any, layout: Layout, y: Floats, by_point: Floats | None) -> tuple[Floats, Floats | None]:
        if by_point is None:
            name = self._bound.argument
            return self._bound.posed(y, floats(name, layout.spread(name, self._looked_up(x)))[0]), None
        # What cannot be used must fail its fit, and not pass for missing.
        is_wrong = ~(self._bound.allows(by_point) | np.isnan(by_point))
        by_point = np.where(is_wrong, 1.0, by_point)
        return np.where(is_wrong, -np.inf, self._bound.posed(y, by_point)), self._bound.core_sigma(by_point)


class _ReadCounts(NamedTuple):
    stated: Counted
    column: Column

    def columns(self) -> Iterator[Column]:
        yield self.column

    def weights(self) -> tuple[()]:
        return ()

    def bind(self, rows: Indices | None, sigma: Floats | None) -> BoundCounts:
        if sigma is not None:
            raise InputError(
                f"sigma cannot go with {type(self.stated).__name__}, whose errors follow from the model. Leave it out."
            )
        values = self.column.values if rows is None else self.column.values[rows]
        self.stated._check(values, rows)
        return self.stated._bound(values)


class Poisson(Counted):
    """Counts of independent events. The model gives the mean of each, and the fit maximises their likelihood.

    `read_variance` is that of a camera's Gaussian read noise, in counts squared: one number, or one for each reading.
    The errors are not scaled, unless `absolute=False` scales them by Pearson's chi-squared.
    """

    _bound = BoundPoisson

    def __init__(self, read_variance: ColumnLike = 0) -> None:
        self._take(read_variance)

    @property
    def read_variance(self) -> Any:
        """As it was given."""
        return self._by_point


class Binomial(Counted):
    """Numbers of successes in so many `trials`: one number, or one for each reading.

    The model gives the probability of a success, and residuals and plots are in proportions. The errors are not scaled,
    unless `absolute=False` scales them by Pearson's chi-squared.
    """

    _bound = BoundBinomial

    def __init__(self, trials: ColumnLike) -> None:
        self._take(trials)

    @property
    def trials(self) -> Any:
        """As they were given."""
        return self._by_point


def as_noise_model(noise: Any) -> NoiseModel | None:
    """The caller's `noise`, which may be a name."""
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    name = noise.casefold() if isinstance(noise, str) else None
    if name == "poisson":
        return Poisson()
    if name == "autocorrelated":
        return Autocorrelated()
    if name == "binomial":
        raise InputError('noise="binomial" lacks the number of trials. Pass noise=lw.Binomial(trials).')
    if isinstance(noise, type) and issubclass(noise, NoiseModel):
        raise InputError(f"noise is the class {noise.__name__}. Call it, as in noise=lw.{noise.__name__}(...).")
    raise InputError(
        f'noise must be a Series or a Budget, another noise model such as Poisson, or "poisson", not {noise!r:.60}.'
    )

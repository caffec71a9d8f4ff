"""Each series' apparent shift and tilt (Rudnyi, section 4.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import first, vector
from .._errors import InputError
from .._model.variables import Column
from .._noise.bound_series import BoundSeries
from .._noise.series import ReadSeries, Series
from .._protocol import Floats, Indices
from .._results.base import Result
from .._results.fit import Fit
from .._types import LabelsLike

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Deviates(Result):
    """The result of `lw.deviates`. The arrays are in the order of `labels`, and weighted as the fit's data were."""

    fit: Fit
    labels: tuple[Any, ...]
    counts: Indices
    #: The mean residual.
    shift: Floats
    #: The slope of the residuals. It is NaN for a series with only one value of `along`.
    tilt: Floats
    #: The tilt times the root mean square of `along` about its mean, which has the units of the shift.
    scaled_tilt: Floats
    #: The standard deviation of what is left. It is NaN where nothing is.
    scatter: Floats
    _series: BoundSeries

    def __init__(self, fit: Fit, series: BoundSeries) -> None:
        residuals = fit._residuals
        centred = series.centred
        codes = series.labels.codes
        counts = np.bincount(codes)
        weights = series.total(1.0)
        spans = series.total(centred**2)
        shift = series.total(residuals) / weights
        with np.errstate(divide="ignore", invalid="ignore"):
            tilt = series.total((residuals - shift[codes]) * centred) / spans
            left = series.total((residuals - shift[codes] - np.nan_to_num(tilt)[codes] * centred) ** 2)
            spare = counts - 1 - (spans > 0)
            scatter = np.where(spare > 0, np.sqrt(left / spare), np.nan)
        self._set(
            fit=fit, labels=series.labels.names, counts=counts, shift=shift, tilt=tilt, scatter=scatter, _series=series
        )
        self._set(scaled_tilt=tilt * np.sqrt(spans / weights))


def deviates(fit: Fit, labels: LabelsLike | None = None, along: ArrayLike | None = None) -> Deviates:
    """How the residuals of any fit are shifted and tilted in each series.

    `labels` and `along` have an entry for each row that was given to the fit. They default to those of its `Series`,
    and `along` otherwise to a one-dimensional x.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"deviates takes a result of lw.fit, not {fit!r:.60}.")
    problem = fit._solved.problem
    own = problem.noise if isinstance(problem.noise, BoundSeries) else None
    if isinstance(labels, str) or (labels is None and own is None):
        raise InputError("deviates needs labels, one for each row, unless the fit has a Series.")
    stated = Series([] if labels is None else labels)
    assert not isinstance(stated.labels, str)
    if own is not None and labels is None:
        kept = own.labels
    else:
        spread = stated.labels.spread("labels", problem.layout)
        spread.check_length("labels", problem.total)
        kept = spread._replace(codes=spread.codes[fit.rows], masked=None)
    if along is None:
        abscissa = problem.binding.variables.abscissa if own is None else own.along
    else:
        along = along if problem.layout is None else problem.layout.spread("along", along)
        abscissa = vector("along", along, problem.total)[0][fit.rows]
    read = ReadSeries(stated, kept, None if abscissa is None else Column("along", abscissa), False)
    for name, values, _ in read.columns():
        if (wrong := ~np.isfinite(values)).any():
            row = problem.original_row(first(wrong)[0])
            raise InputError(f"{name}[{row}] is missing or not finite, though the fit used that row.")
    return Deviates(fit, read.bind(np.arange(fit.count), problem.noise.deviations_in_series(fit._solved)))

"""What a fit found out about its errors: `fit.noise`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import check_dense
from .._frozen import read_only
from .._noise.autocorrelated import BoundAutocorrelated
from .._noise.base import Noise
from .._noise.bound_budget import BoundBudget
from .._noise.bound_series import KINDS, KNOWN, SCATTER, SHIFT, TILT, BoundSeries
from .._noise.covariance import correlation_of
from .._protocol import Flags, Floats, Indices
from .base import Result
from .estimate import Estimate

if TYPE_CHECKING:
    from .fit import Fit


def describe(fit: Fit) -> Result | None:
    problem = fit._solved.problem
    if problem.variances is None:
        return None
    result = next((result for kind, result in _RESULTS.items() if isinstance(problem.noise, kind)), NoiseResult)
    return result(fit, problem.noise, problem.variances)


class NoiseResult(Result):
    """For a kind of noise with no class of its own here: the numbers that it estimated, as attributes."""

    fit: Fit
    _kind: str
    _numbers: dict[str, float]

    def __init__(self, fit: Fit, noise: Noise, variances: Floats) -> None:
        estimates = noise.estimates(variances)
        numbers = {} if estimates is None else {name: float(each) for name, each in estimates.arrays.items()}
        self._set(fit=fit, _kind=noise.kind, _numbers=numbers, **numbers)


class AutocorrelatedResult(NoiseResult):
    """The size and the length of errors that drift."""

    #: The standard deviation of a reading, or with `sigma` the factor on that.
    scatter: float
    #: The distance, in x or `along`, over which the correlation falls to 1/e. Zero means independent errors.
    length: float

    @cached_property
    def covariance(self) -> Floats:
        """The N × N covariance of the data."""
        noise = self.fit._solved.problem.noise
        assert noise.along is not None
        check_dense("The covariance of the data", self.fit.count, self.fit.count)
        sizes = np.broadcast_to(self.scatter * (1.0 if noise.sigma is None else noise.sigma), self.fit.count)
        distances = abs(noise.along - noise.along[:, None])
        correlation = np.exp(-distances / self.length) if self.length else distances == 0
        covariance: Floats = correlation * np.outer(sizes, sizes)
        return read_only(covariance)


class BudgetResult(Result):
    """An adjusted budget. The N × N matrices are made only when they are asked for."""

    fit: Fit
    method: str
    #: A source each: the adjusted over the stated standard deviation, and the stated degrees of freedom.
    factors: Floats
    stated_dof: Floats
    #: At the stated sizes, and at the adjusted ones.
    chi2_before: float
    chi2_after: float
    birge_before: float
    birge_after: float
    _budget: BoundBudget
    _variances: Floats

    def __init__(self, fit: Fit, budget: BoundBudget, variances: Floats) -> None:
        assert fit._solved.solution.variances is not None
        before = fit._solved.solution.variances.first_chi2
        self._set(
            fit=fit,
            method=budget.method,
            factors=np.sqrt(variances),
            stated_dof=budget.dof,
            _budget=budget,
            _variances=variances,
        )
        self._set(
            chi2_before=before,
            chi2_after=fit.chi2,
            birge_before=math.sqrt(before / fit.dof) if fit.dof else math.nan,
            birge_after=fit.dse,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The sources. An `Independent` gives one for each datum."""
        return self._budget.names

    @property
    def scale_dof(self) -> float:
        """As the budget stated it."""
        return self._budget.scale_dof

    @property
    def shared_factor(self) -> float:
        """With `scale_dof`, the factor that all the stated standard deviations share. `factors` include it."""
        return math.sqrt(self._budget.core.shared_factor(self._variances))

    @cached_property
    def stated(self) -> Floats:
        """Each source's stated size: its root mean square over the data that it touches."""
        sizes = [
            entry.values
            if entry.kind == "independent"
            else [np.sqrt(abs(entry.diagonal).sum() / max(np.count_nonzero(entry.diagonal), 1))]
            for entry in self._budget.entries
        ]
        return read_only(np.concatenate(sizes))

    @property
    def adjusted(self) -> Floats:
        """Each source's adjusted size."""
        return self.stated * self.factors

    @cached_property
    def dof(self) -> Floats:
        """Each source's degrees of freedom after the adjustment."""
        result: Floats
        if self._budget.uses_information:
            spread = self.fit._errors.spread
            variances = spread.diagonal + (spread.shared**2 if len(spread.shared) else 0)
            result = np.divide(
                2 * self._variances**2, variances, out=np.full(len(variances), np.inf), where=variances > 0
            )
        elif self.method in ("birge", "least-change"):
            result = np.full(len(self.factors), float(self.fit.dof))
        else:
            result = self.stated_dof + (0 if self.method == "fixed" else self.fit.dof)
        return read_only(result)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the input data, at the adjusted sizes."""
        return read_only(self._budget.matrix(self._variances))

    @cached_property
    def correlation(self) -> Floats:
        """The a-posteriori correlations of the input data."""
        return read_only(correlation_of(self.covariance))

    @cached_property
    def adjusted_data(self) -> Estimate:
        """The data as the fit would have them (Eq. 10). Its `covariance` is theirs."""
        return self.fit._at_rows()

    @cached_property
    def sigma(self) -> Floats:
        """Each datum's standard deviation, at the adjusted sizes."""
        return read_only(self._budget.deviations(self.fit._solved))

    @cached_property
    def stated_sigma(self) -> Floats:
        """Each datum's standard deviation, as stated. A source with dof=0 counts only where there is no other."""
        stated, guessed = (
            self._budget.diagonal(flags) for flags in (np.sign(self.stated_dof), 1 - np.sign(self.stated_dof))
        )
        return read_only(np.sqrt(np.where(stated > 0, stated, guessed)))

    @property
    def normalised_residuals(self) -> Floats:
        """Each residual over its datum's adjusted standard deviation."""
        return self.fit._residuals / self.sigma

    @cached_property
    def shares(self) -> Floats:
        """The part of each parameter's variance (a row each) that comes from each source (a column each)."""
        return read_only(self.fit._errors.parameter_shares * self._variances)

    @property
    def effective_dof(self) -> Floats:
        """The degrees of freedom behind each parameter's 95% uncertainty."""
        result: Floats = self.fit._parameters.dof
        return result


class SeriesResult(Result):
    """The errors of each series. The arrays are in the order of `labels`, and the sizes are standard deviations."""

    fit: Fit
    method: str
    #: By first appearance.
    labels: tuple[Any, ...]
    scatter: Floats
    shift: Floats
    tilt: Floats
    _series: BoundSeries
    _variances: Floats

    def __init__(self, fit: Fit, series: BoundSeries, variances: Floats) -> None:
        scatter, shift, tilt = np.sqrt(series.sizes(variances)).T.copy()
        self._set(fit=fit, method=series.method, labels=series.labels.names, _series=series, _variances=variances)
        self._set(scatter=scatter, shift=shift, tilt=tilt)

    @property
    def counts(self) -> Indices:
        """The number of points in each series."""
        return np.bincount(self._series.labels.codes)

    @cached_property
    def has_tilt(self) -> Flags:
        """False for a series with only one value of `along`, to which its group's tilt does not apply."""
        return read_only(self._series.total(self._series.centred**2) > 0)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """For "scatter", "shift" and "tilt", each series' group: "pooled", "own", "known", "none" or a given name."""
        series = self._series
        names = np.array([group for _, group in series.groups] + ["none"], dtype=object)
        table = np.where((series.variance == KNOWN) & (series.value > 0), "known", names[series.variance])
        return {kind: tuple(table[:, column]) for column, kind in enumerate(KINDS)}

    @property
    def at_zero(self) -> dict[str, Flags]:
        """For "shift" and "tilt", whether each series' was estimated, and came out as zero."""
        estimated = self._series.variance != KNOWN
        return {
            "shift": estimated[:, SHIFT] & (self.shift == 0),
            "tilt": estimated[:, TILT] & (self.tilt == 0) & self.has_tilt,
        }

    @cached_property
    def _stderr(self) -> Floats:
        series, spread = self._series, self.fit._errors.spread
        own, scatter = series.variance, np.broadcast_to(series.variance[:, :1], series.variance.shape)
        sizes = series.sizes(self._variances)
        # A relative variance is a product of two estimates.
        by_own = np.where(series.relative, sizes[:, :1], 1)
        by_scatter = np.where(series.relative, sizes / sizes[:, :1], 0)
        variance = by_own**2 * spread.between(own, own) + by_scatter * (
            2 * by_own * spread.between(own, scatter) + by_scatter * spread.between(scatter, scatter)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return read_only(
                np.where(sizes > 0, np.sqrt(np.maximum(variance, 0) / sizes) / 2, np.where(own < 0, 0, np.nan))
            )

    @property
    def scatter_stderr(self) -> Floats:
        """The standard error of each `scatter`."""
        return self._stderr[:, SCATTER]

    @property
    def shift_stderr(self) -> Floats:
        """The standard error of each `shift`. It is NaN at zero."""
        return self._stderr[:, SHIFT]

    @property
    def tilt_stderr(self) -> Floats:
        """The standard error of each `tilt`. It is NaN at zero."""
        return self._stderr[:, TILT]


_RESULTS: dict[type[Noise], Callable[[Fit, Any, Floats], Result]] = {
    BoundAutocorrelated: AutocorrelatedResult,
    BoundBudget: BudgetResult,
    BoundSeries: SeriesResult,
}

"""The band of a new observation: that of the curve, and the observation's own error."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import check_dense, finite
from .._errors import InputError
from .._layout import Layout
from .._noise.records import OwnError
from .._problem.problem import Problem
from .._protocol import Floats
from .._results.estimate import Estimate
from .._results.uncertainty import Uncertainty

if TYPE_CHECKING:
    from .._results.fit import Fit


class _Observation(Estimate):
    """New observations, whose own errors are independent of each other and of the data."""

    _curve: Estimate
    _source: Uncertainty
    _root: Floats
    #: The standard deviation of each.
    _own: Floats
    #: Whether that has the same estimated scale as the curve's error.
    _scaled: bool
    #: The derivatives of its square by the noise model's variances.
    _slopes: dict[int, Floats]

    def __init__(self, curve: Estimate, own: OwnError) -> None:
        shape = np.shape(curve.value)
        super().__init__(curve.value, np.hypot(curve.stderr, own.deviation), curve._source, curve._root)
        self._set(_curve=curve, _own=np.broadcast_to(own.deviation, shape), _scaled=own.is_scaled)
        self._set(_slopes={index: np.broadcast_to(slope, shape) for index, slope in own.slopes.items()})

    def __getitem__(self, index: Any) -> Estimate:
        slopes = {variance: slope[index] for variance, slope in self._slopes.items()}
        return _Observation(self._curve[index], OwnError(self._own[index], self._scaled, slopes))

    @cached_property
    def _widened(self) -> tuple[Any, Any]:
        """Welch and Satterthwaite's degrees of freedom, for the sum of the two variances."""
        inflation, dof = self._curve._widened
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.nan_to_num(np.divide(self._curve.stderr, self.stderr) ** 2, nan=1.0)
            if self._slopes:
                dof = 2 / self._relative_variance().reshape(share.shape)
            elif not self._scaled:
                dof = dof / share**2
        return np.sqrt(1 + share * (inflation**2 - 1)), dof

    def _relative_variance(self) -> Floats:
        """The variance of each squared standard error, over its square."""
        stderr = np.ravel(self.stderr)
        check_dense("The degrees of freedom of these predictions", len(stderr), len(self._source.spread.diagonal))
        weights = self._source.shares(np.nan_to_num(self._root / stderr[:, None]))
        for index, slope in self._slopes.items():
            weights[:, index] += np.ravel(slope) / stderr**2
        return np.maximum(self._source.variance_of(weights), 0)


def _shaped_sigma(problem: Problem, layout: Layout, curve: Estimate, sigma: Any, at_data: bool) -> Any:
    """In the shape of `curve`, for a y that is not one real column."""
    shape = np.shape(curve.value)
    if sigma is not None:
        own = Layout(shape[1:] if layout.is_complex else shape, layout.is_complex)
        return finite("sigma", own.spread("sigma", sigma)).reshape(shape)
    rows = problem.rows if at_data and problem.rows is not None else slice(None)
    usual = problem.noise.usual_sigma(np.ravel(curve.value)[rows], at_data)
    if not np.ndim(usual):
        return usual
    whole = np.full(np.size(curve.value), np.nan)
    whole[rows] = usual
    return whole.reshape(shape)


def observe(fit: Fit, curve: Estimate, sigma: Any, at_data: bool) -> Estimate:
    """New observations of `curve`. `sigma` gets the factor that the fit's own got, and none if the fit had none."""
    problem = fit._solved.problem
    noise = problem.noise
    is_scaled = sigma is None or noise.given_deviations is not None
    if problem.layout is not None:
        sigma = _shaped_sigma(problem, problem.layout, curve, sigma, at_data)
    else:
        sigma = noise.usual_sigma(curve.value, at_data) if sigma is None else finite("sigma", sigma)
    if np.any(sigma < 0) or np.shape(sigma) not in ((), np.shape(curve.value)):
        raise InputError("sigma must be one standard deviation, or one for each point, and cannot be negative.")
    return _Observation(curve, noise.own_error(fit._solved, sigma, is_scaled))

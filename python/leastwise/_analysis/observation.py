"""The band of a new observation: that of the curve, and the observation's own error."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import check_dense, finite
from .._errors import InputError
from .._noise.series import BoundSeries
from .._protocol import Floats
from .._results.estimate import Estimate, times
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

    def __init__(self, curve: Estimate, own: Any, scaled: bool, slopes: Mapping[int, Any]) -> None:
        shape = np.shape(curve.value)
        super().__init__(curve.value, np.hypot(curve.stderr, own), curve._source, curve._root)
        self._set(_curve=curve, _own=np.broadcast_to(own, shape), _scaled=scaled)
        self._set(_slopes={index: np.broadcast_to(slope, shape) for index, slope in slopes.items()})

    def __getitem__(self, index: Any) -> Estimate:
        slopes = {variance: slope[index] for variance, slope in self._slopes.items()}
        return _Observation(self._curve[index], self._own[index], self._scaled, slopes)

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


def _usual_sigma(fit: Fit, at_data: bool) -> Any:
    """The new observation's sigma, where the fit leaves no doubt about it."""
    problem = fit._solved.problem
    if problem.sigma_x is not None:
        reason = "The data have errors in x too"
    elif problem.covariance is not None or not isinstance(problem.noise, BoundSeries | None):
        reason = "The errors of the data came from cov or a Budget"
    elif problem.sigma is None:
        return 1.0
    elif at_data or np.ptp(problem.sigma) == 0:
        return problem.sigma if at_data else problem.sigma[0]
    else:
        reason = "The data differ in their errors"
    raise InputError(f"{reason}, so the band of a new observation needs its standard deviation: pass sigma.")


def _in_a_new_series(curve: Estimate, noise: BoundSeries, variances: Floats, sigma: Any, scaled: bool) -> Estimate:
    """A series of one point has a scatter and a shift, and no tilt."""
    sizes = noise.sizes(variances)[:, :2]
    if np.ptp(sizes[:, 1]) or (scaled and np.ptp(sizes[:, 0])):
        raise InputError(
            "The series differ in their scatter or shift, so those of a new one are unknown. Choose its whole "
            "standard deviation sd, and take np.hypot(fit.predict(x).stderr, sd)."
        )

    def own_variance(at: Floats) -> Any:
        scatter, shift, _ = noise.sizes(at)[0]
        return (scatter if scaled else 1.0) * np.square(sigma) + shift

    # It is linear in each variance, so a difference is exact.
    central, slopes = own_variance(variances), {}
    for index in set(noise.variance[0, :2].tolist()) - {-1}:
        step = variances[index] or 1.0
        slopes[index] = (own_variance(variances + step * (np.arange(len(variances)) == index)) - central) / step
    return _Observation(curve, np.sqrt(central), False, slopes)


def observe(fit: Fit, curve: Estimate, sigma: Any, at_data: bool) -> Estimate:
    """New observations of `curve`. `sigma` gets the factor that the fit's own got, and none if the fit had none."""
    problem, held = fit._solved.problem, fit._solved.held
    scaled = sigma is None or problem.sigma is not None or problem.covariance is not None
    sigma = _usual_sigma(fit, at_data) if sigma is None else finite("sigma", sigma)
    if np.any(sigma < 0) or np.shape(sigma) not in ((), np.shape(curve.value)):
        raise InputError("sigma must be one standard deviation, or one for each point, and cannot be negative.")
    if isinstance(problem.noise, BoundSeries) and held is not None:
        return _in_a_new_series(curve, problem.noise, held, sigma, scaled)
    scaled = scaled and problem.noise is None
    return _Observation(curve, times(fit.scale, sigma) if scaled else sigma, scaled, {})

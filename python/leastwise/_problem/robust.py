"""Robust losses: where they set in, and what the errors then are."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._arrays import number
from .._errors import InputError, choose
from .._protocol import Floats
from .problem import Problem

#: Where each loss sets in, in standard deviations, to be 95% as efficient as least squares on Gaussian data.
TUNING = {"huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385, "arctan": 2.571}
_GAUSSIAN_MEDIAN = 0.6744897501960817


def read_loss(loss: Any, loss_scale: Any, problem: Problem) -> tuple[str, float] | None:
    """The loss and its scale, which is NaN if it is to come from the data."""
    if loss is None or loss == "linear":
        if loss_scale is not None:
            raise InputError("loss_scale needs a loss.")
        return None
    choose("loss", loss, TUNING)
    if problem.covariance is not None or problem.noise is not None:
        raise InputError("A robust loss judges each point alone, so it cannot go with cov or noise.")
    if loss_scale is None:
        return loss, TUNING[loss] if problem.options.absolute else np.nan
    if (scale := number("loss_scale", loss_scale)) <= 0:
        raise InputError(f"loss_scale is {scale}; it must be positive.")
    return loss, scale


def whitened_residuals(problem: Problem, values: Floats) -> Floats:
    """Of independent data."""
    calculated = _core.evaluate(problem.core().parts, len(problem.y), values, (), None, None)[0]
    residuals: Floats = (problem.y - calculated) / (1.0 if problem.sigma is None else problem.sigma)
    return residuals


def robust_deviation(residuals: Floats, parameters: int) -> float:
    """The standard deviation that the median residual implies, leaving out the few that the fit can bring to zero."""
    sizes = np.sort(abs(residuals))[min(max(parameters - 1, 0), len(residuals) - 1) :]
    median = float(sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2
    return max(median / _GAUSSIAN_MEDIAN, 1e-12 * sizes[-1], 1e-150)


def influence(loss: tuple[str, float], residuals: Floats) -> tuple[Floats, Floats]:
    """Huber's ψ, which is each residual's pull on the fit, and its derivative."""
    name, scale = loss
    weight = _core.loss_shape(name, scale, residuals)[1]
    match name:
        case "huber":
            slope = np.where(weight < 1, 0.0, 1.0)
        case "soft_l1":
            slope = weight**3
        case "cauchy":
            slope = weight * (2 * weight - 1)
        case _:
            slope = weight * (4 * weight - 3)
    return residuals * weight, slope


def _factor_and_slope(problem: Problem, values: Floats, rank: int) -> tuple[float, float]:
    assert problem.loss is not None
    pull, slopes = influence(problem.loss, whitened_residuals(problem, values))
    count, slope = len(pull), float(slopes.mean())
    if count <= rank or slope <= 0:
        return np.inf, 1.0
    correction = 1 + rank / count * slopes.var() / slope**2
    return float(correction * np.sqrt(pull @ pull / (count - rank)) / slope), slope


def error_factor(problem: Problem, values: Floats, rank: int) -> float:
    """An M-estimate's stand-in for dse: Huber (1981), section 7.6, with his correction for small samples."""
    return _factor_and_slope(problem, values, rank)[0]


def loss_unit(problem: Problem, values: Floats, rank: int) -> float:
    """The rise of the summed loss over one standard error, as dse² is for a sum of squares."""
    factor, slope = _factor_and_slope(problem, values, rank)
    return factor**2 * slope

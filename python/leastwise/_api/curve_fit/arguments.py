"""scipy's arguments, read by scipy's rules. What is wrong with them is left for scipy to say, in its own words."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import _core
from ..._noise.robust import LOSSES, Loss
from ..._protocol import Floats

UNBOUNDED = (-math.inf, math.inf)
#: A looser tolerance asks to stop short of the minimum, at a place that only scipy's own steps lead to.
_LOOSEST = 1e-6
_EPSILON = float(np.finfo(float).eps)

Limits: TypeAlias = "tuple[Floats, Floats] | None"


class ForScipy(Exception):
    """This call is one for scipy to answer, or to refuse."""


class NarrowResult(ForScipy):
    """`f` returns less than double precision, which scipy must be told."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.precision = float(np.finfo(dtype).eps)


def require(condition: object) -> None:
    if not condition:
        raise ForScipy


def real_array(value: Any) -> Floats:
    try:
        array = np.asarray(value)
        require(array.dtype.kind in "biufO")
        is_ready = array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
        return array if is_ready else np.array(array, np.float64, order="C")
    except (TypeError, ValueError):
        raise ForScipy from None


def read_start(f: Callable[..., Any], p0: Any) -> tuple[Floats | None, int]:
    """The start, if there is one, and the number of parameters."""
    if p0 is not None:
        start = real_array(p0)
        require(start.ndim <= 1 and start.size and _core.all_finite(start))
        return start.reshape(-1), start.size
    try:
        arguments = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        raise ForScipy from None
    size = sum(each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) for each in arguments) - 1
    require(size > 0)
    return None, size


def read_bounds(bounds: Any, start: Floats | None, size: int) -> tuple[Floats, Limits]:
    """The start, which by default is inside the bounds; and the bounds, if any is finite."""
    if bounds is UNBOUNDED:
        return np.ones(size) if start is None else start, None
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    require(hasattr(pair, "__len__") and len(pair) == 2)
    lower, upper = (np.full(size, side) if side.ndim == 0 else side for side in map(real_array, pair))
    require(lower.shape == upper.shape == (size,) and (lower < upper).all())
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    if start is None:
        low, high = np.where(has_lower, lower, 0), np.where(has_upper, upper, 2)
        start = np.where(has_lower, np.where(has_upper, (low + high) / 2, low + 1), high - 1)
    require(((lower <= start) & (start <= upper)).all())
    return start, (lower, upper) if (has_lower | has_upper).any() else None


class Steering(NamedTuple):
    #: Whether the conventions are those of `leastsq`, and not of `least_squares`.
    minpack: bool
    jacobian: Callable[..., Any] | None
    max_iterations: int
    #: The least of the caller's tolerances.
    tolerance: float
    loss: Loss | None


def read_steering(method: Any, jac: Any, options: dict[str, Any], bounded: bool, size: int) -> Steering:
    minpack = method == "lm" or (method is None and not bounded)
    require(not bounded if minpack else method in (None, "trf", "dogbox"))
    require(jac is None or callable(jac) or (not minpack and jac in ("2-point", "3-point", "cs")))
    jacobian = jac if callable(jac) else None
    # MINPACK counts the calls of its finite differences, and least_squares does not.
    calls_per_step = size + 1 if minpack and jacobian is None else 1
    most_calls, tolerance, loss = 200 * (size + 1) if calls_per_step > 1 else 100 * (size + minpack), math.inf, None
    if options:
        rest = dict(options)
        limit = rest.pop(
            "max_nfev" if "max_nfev" in rest and not minpack else "maxfev", unset := 0 if minpack else None
        )
        if limit != unset:
            require(isinstance(limit, numbers.Integral if minpack else numbers.Real) and float(limit) >= 1)
            most_calls = int(min(limit, 2**31))
        for given in [rest.pop(name) for name in ("ftol", "xtol", "gtol") if name in rest]:
            require(isinstance(given, numbers.Real) and (0 if minpack else _EPSILON) <= float(given) <= _LOOSEST)
            tolerance = min(tolerance, max(float(given), _EPSILON))
        if not minpack:
            name, scale = rest.pop("loss", "linear"), rest.pop("f_scale", 1.0)
            require(name in ("linear", *LOSSES) and isinstance(scale, numbers.Real) and 0 < float(scale) < math.inf)
            loss = None if name == "linear" else Loss(name, float(scale))
        require(not rest)
    return Steering(minpack, jacobian, (most_calls - 1) // calls_per_step, tolerance, loss)


class Data(NamedTuple):
    x: Any
    y: Floats
    #: Standard deviations, or a covariance matrix.
    sigma: Floats | None


def read_data(x: Any, y: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> Data:
    """The data without the points that `nan_policy` leaves out."""
    is_array = isinstance(x, list | tuple | np.ndarray)
    x, y, sigma = real_array(x) if is_array else x, real_array(y), None if sigma is None else real_array(sigma)
    require(y.ndim <= 1)
    if check_finite or (check_finite is None and nan_policy is None):
        require(not is_array or _core.all_finite(x))
    elif nan_policy is not None:
        require(nan_policy in ("raise", "omit"))
        if (gaps := np.isnan(real_array(x))).any() or np.isnan(y).any():
            require(nan_policy == "omit" and is_array and y.ndim and x.shape[-1:] == y.shape)
            kept = ~(gaps.reshape(-1, len(y)).any(axis=0) | np.isnan(y))
            if sigma is not None and sigma.ndim:
                require(sigma.shape in (y.shape, y.shape * 2))
                sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
            x, y = x[..., kept], y[kept]
    require(y.size and _core.all_finite(y))
    if sigma is not None and sigma.shape != (y.size, y.size):
        require(sigma.shape in ((), (1,), y.shape) and _core.all_finite(sigma) and sigma.min() > 0)
    elif sigma is not None:
        require(y.size > 1)
    return Data(x, y, sigma)

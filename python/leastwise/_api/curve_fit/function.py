"""The function itself, which decides between our solver and scipy's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._arrays import are_bare
from .arguments import UNBOUNDED, ForScipy, NarrowResult, read_bounds, read_data, read_start, read_steering
from .outputs import covariance, information
from .preparing import reconciled, steps_for, widened
from .solving import minimise


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to `ydata`, in place of `scipy.optimize.curve_fit`.

    The arguments, defaults, exceptions and warnings are scipy's. `f` is compiled if it can be traced, and is otherwise
    called back. A call goes to scipy itself if it has an option that steers scipy's own algorithm, such as `x_scale` or
    `callback`, or if our solver finds no minimum. The manual's page on coming from scipy lists each difference.

    Args:
        f: The model. It takes `xdata`, and then each parameter.
        xdata: Anything that `f` accepts. A list or tuple becomes an array of floats.
        ydata: The observations.
        p0: Starting values. By default they are 1, or inside the bounds, and are counted from the signature of `f`.
        sigma: One standard deviation, one for each point, or a covariance matrix.
        absolute_sigma: Whether to take `sigma` at its word, rather than scale `pcov` by the reduced chi-squared.
        check_finite: Whether to refuse NaN and infinity in the data. It is true unless `nan_policy` is given.
        bounds: `(lower, upper)`, each a number or one for each parameter; or a `scipy.optimize.Bounds`.
        method: `"lm"`, `"trf"` or `"dogbox"`. It settles which options are allowed and what `full_output` holds.
        jac: A function like `f` that returns a column of derivatives for each parameter.
        full_output: Whether to return `infodict`, `mesg` and `ier` too.
        nan_policy: `"omit"` leaves out the points with a NaN, and `"raise"` refuses them.
        **kwargs: `maxfev`, `ftol`, `loss`, `f_scale`, and the other options of `leastsq` and `least_squares`.

    Returns:
        `popt` and `pcov`: the parameters and their covariance.

    Raises:
        ValueError: The data are not finite, or the options do not go together.
        RuntimeError: No minimum was found.
    """
    if not are_bare(xdata, ydata, sigma):
        ydata, sigma = reconciled(xdata, ydata, sigma)
        xdata = widened(xdata)
    try:
        start, limits = read_bounds(bounds, *read_start(f, p0))
        steering = read_steering(method, jac, kwargs, limits is not None, len(start))
        data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
        found = minimise(f, data, start, limits, steering)
    except NarrowResult as narrow:
        p0, kwargs = start, steps_for(narrow.precision, steering.minpack) | kwargs
    except ForScipy:
        pass
    else:
        results = found.solution.values, covariance(found, steering, absolute_sigma)
        return (*results, *information(found, steering)) if full_output else results
    from scipy import optimize

    theirs: Callable[..., tuple[Any, ...]] = optimize.curve_fit
    return theirs(
        f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, method, jac,
        full_output=full_output, nan_policy=nan_policy, **kwargs,
    )  # fmt: skip

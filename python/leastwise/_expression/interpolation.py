"""`np.interp` and scipy's splines, at an argument that holds parameters. Each becomes a table of polynomials."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._protocol import Floats
from .recorder import Recorder
from .table import Table

#: A compiled graph is cached, and must not pin much memory.
_MOST_COEFFICIENTS = 1 << 20
#: FITPACK's `ext`, for what lies beyond the knots: the outer polynomials, zero, an error, or the value at the end.
_EXTRAPOLATE, _ZERO, _RAISE, _CONSTANT = range(4)


def _samples(tape: Recorder, values: Any) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind == "O":
        tape.refuse("it interpolates in a table that depends on a parameter (shift and scale the argument instead)")
    if array.dtype.kind not in "biuf" or array.ndim != 1:
        tape.refuse("it interpolates in a table that is not one column of real numbers")
    return array.astype(np.float64)


def _look_up(tape: Recorder, x: Any, breaks: Floats, coefficients: Floats) -> Any:
    if not (len(breaks) > 1 and np.isfinite(breaks).all() and (np.diff(breaks) >= 0).all()):
        tape.refuse("it interpolates between points that are not in ascending order")
    if coefficients.size > _MOST_COEFFICIENTS:
        tape.refuse("it interpolates in a very long table")
    return tape.apply("lookup", x, Table.of(breaks, coefficients))


def _lines(tape: Recorder, x: Any, breaks: Floats, values: Floats) -> Any:
    widths = np.diff(breaks)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(len(widths)), where=widths != 0)
    # A repeated last point is a step, and has the later value.
    starts = np.where(widths == 0, values[1:], values[:-1])
    return _look_up(tape, x, breaks, np.column_stack([slopes, starts]))


def _filled(tape: Recorder, x: Any, inside: Any, breaks: Floats, below: Any, above: Any) -> Any:
    """`inside`, but beyond each end of the breaks the value given for it, if any."""
    if below is not None:
        inside = tape.apply("where", tape.apply("less", x, breaks[0]), below, inside)
    if above is not None:
        inside = tape.apply("where", tape.apply("less", breaks[-1], x), above, inside)
    return inside


def interp(tape: Recorder, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    breaks, values = _samples(tape, xp), _samples(tape, fp)
    if len(breaks) != len(values):
        tape.refuse("it interpolates in a table whose columns differ in length")
    if period is not None:
        period = abs(float(period))
        order = np.argsort(breaks % period)
        breaks, values = (breaks % period)[order], values[order]
        wrapped = np.r_[breaks[-1] - period, breaks, breaks[0] + period]
        return _lines(tape, tape.apply("remainder", x, period), wrapped, np.r_[values[-1], values, values[0]])
    inside = _lines(tape, tape.call("clip", x, breaks[0], breaks[-1]), breaks, values)
    return _filled(tape, x, inside, breaks, left, right)


def _spline(tape: Recorder, x: Any, derivative: Callable[[Floats, int], Any], breaks: Floats, degree: int) -> Any:
    """The coefficients come from the derivatives at each break, where scipy takes the piece to the right."""
    powers = range(degree, -1, -1)
    columns = [_samples(tape, derivative(breaks[:-1], power)) / math.factorial(power) for power in powers]
    return _look_up(tape, x, breaks, np.column_stack(columns))


def _piecewise_polynomial(tape: Recorder, spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """For `PPoly`, with `CubicSpline` and its other subclasses, `BPoly` and `BSpline`."""
    if hasattr(spline, "t"):
        degree = spline.k
        breaks = np.unique(spline.t[degree : len(spline.t) - degree])
    else:
        degree = len(spline.c) - 1
        breaks = spline.x
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    if extrapolate == "periodic":
        x = tape.apply("remainder", tape.apply("subtract", x, breaks[0]), breaks[-1] - breaks[0]) + breaks[0]
    inside = _spline(tape, x, lambda at, power: spline(at, nu + power), breaks, max(degree - nu, 0))
    return inside if extrapolate else _filled(tape, x, inside, breaks, math.nan, math.nan)


def _splev(tape: Recorder, x: Any, tck: Any, der: int = 0, ext: int = _EXTRAPOLATE) -> Any:
    if isinstance(tck, tuple | list):
        knots, coefficients, degree = tck
        tck = sys.modules["scipy.interpolate"].BSpline(knots, _samples(tape, coefficients), degree)
    if der and ext == _CONSTANT:
        tape.refuse("it takes the derivative of a spline with ext=3")
    ends = tck.t[[tck.k, -tck.k - 1]]
    inside = _piecewise_polynomial(tape, tck, tape.call("clip", x, *ends) if ext == _CONSTANT else x, der, True)
    fill = {_ZERO: 0.0, _RAISE: math.nan}.get(ext)
    return _filled(tape, x, inside, ends, fill, fill)


def _univariate_spline(tape: Recorder, spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    names = {"extrapolate": _EXTRAPOLATE, "zeros": _ZERO, "raise": _RAISE, "const": _CONSTANT}
    inner, coefficients = spline.get_knots(), spline.get_coeffs()
    degree = len(coefficients) - len(inner) + 1
    tck = np.pad(inner, degree, mode="edge"), coefficients, degree
    return _splev(tape, x, tck, nu, spline.ext if ext is None else names.get(ext, ext))


def _interp1d(tape: Recorder, interpolator: Any, x: Any) -> Any:
    kind = getattr(interpolator, "_kind", None)
    if kind not in ("linear", "spline", "cubic"):
        tape.refuse(f"it calls {type(interpolator).__name__}{f' of the kind {kind!r}' if kind else ''}")
    breaks, values = _samples(tape, interpolator.x), _samples(tape, interpolator.y)
    if kind == "linear":
        inside = _lines(tape, x, breaks, values)
    else:
        spline = interpolator._spline
        inside = _splev(tape, x, (spline.t, spline.c.ravel(), spline.k))
    fill = math.nan if interpolator.bounds_error else interpolator.fill_value
    if isinstance(fill, str):
        return inside
    below, above = fill if isinstance(fill, tuple) and len(fill) == 2 else (fill, fill)
    return _filled(tape, x, inside, breaks, below, above)


SPLINES: dict[tuple[str, str], Callable[..., Any]] = {
    ("scipy.interpolate", "PPoly.__call__"): _piecewise_polynomial,
    ("scipy.interpolate", "BPoly.__call__"): _piecewise_polynomial,
    ("scipy.interpolate", "BSpline.__call__"): _piecewise_polynomial,
    ("scipy.interpolate", "UnivariateSpline.__call__"): _univariate_spline,
    ("scipy.interpolate", "interp1d.__call__"): _interp1d,
    ("scipy.interpolate", "splev"): _splev,
}

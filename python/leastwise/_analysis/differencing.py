"""The values and derivatives of a model or a quantity at a fit's parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import Error
from .._protocol import Callback, Floats, Indices, Part

if TYPE_CHECKING:
    from .._results.fit import Fit

#: A function with no more values than this gets a step of its own for each.
_FEW = 8
#: Otherwise values within this many powers of ten share a step, and there are no more such groups than the second.
_DECADES_IN_GROUP = 3
_MOST_GROUPS = 12
#: A difference may reach a standard error from the value, or this share of the value if that is more.
_LEAST_REACH = 1e-3
#: The calls that tuning the step of one parameter usually takes. So many are kept for the other groups.
_CALLS_PER_PARAMETER = 8


def _posed(fit: Fit, parts: list[Part], units: Floats) -> tuple[Any, ...]:
    """The arguments of an evaluation in the core. What each row is to be multiplied by is written to `units`."""
    problem = fit._solved.problem
    # A longer step could reach a kink or a pole that has no bearing on the error.
    reach = np.fmax(fit.stderr, _LEAST_REACH * abs(fit.values))
    reach[reach == 0] = np.inf
    lower = np.maximum(fit.values - reach, -np.inf if problem.lower is None else problem.lower)
    upper = np.minimum(fit.values + reach, np.inf if problem.upper is None else problem.upper)
    parts = [each for part in parts for each in _split(part, fit.values, units)]
    return parts, len(units), fit.values, _varied(fit), lower, upper


def _varied(fit: Fit) -> list[int]:
    """Parts in which the ties were substituted have no slope in the tied parameters, and so gain nothing by them."""
    problem, solution = fit._solved
    return solution.free if (ties := problem.binding.ties) is None else sorted([*solution.free, *ties.parameters])


def linearise(fit: Fit, parts: list[Part], count: int) -> Floats:
    """A row of derivatives for each free parameter, and then a row of values."""
    problem, solution = fit._solved
    units = np.ones(count)
    table = _core.evaluate(*_posed(fit, parts, units))
    if (ties := problem.binding.ties) is not None:
        chain = ties.slopes(fit.values)[np.ix_(_varied(fit), solution.free)].T
        slopes = [row[row != 0] @ table[:-1][row != 0] for row in chain]
        table = np.vstack([*slopes, table[-1]])
    with np.errstate(over="ignore"):
        return np.multiply(table, units)


def linearise_by_part(fit: Fit, parts: list[Part], rows: Indices, total: int) -> tuple[Floats, Any]:
    """The values, and a sparse matrix with the gradient of each. They go to these `rows`, and the others are NaN."""
    from scipy.sparse import csr_array

    units = np.ones(len(rows))
    table = _core.evaluate_by_part(*_posed(fit, parts, units))
    own, columns = table["rows"].view(np.intp), table["columns"].view(np.intp)
    values = np.full(total, np.nan)
    with np.errstate(over="ignore"):
        values[rows] = table["values"] * units
        entries = table["derivatives"] * units[own]
    varied = _varied(fit)
    gradients = csr_array((entries, (rows[own], columns)), shape=(total, len(varied)))
    if (ties := fit._solved.problem.binding.ties) is not None:
        gradients = gradients @ ties.sparse_slopes(fit.values)[varied][:, fit._solved.solution.free]
    return values, gradients


def _groups(values: Floats) -> list[Indices]:
    """Entries of like size. Those that are not finite form one more group."""
    if len(values) <= _FEW:
        return list(np.arange(len(values))[:, None])
    finite = np.isfinite(values)
    with np.errstate(all="ignore"):
        below = np.floor(np.log10(abs(values[finite]).max(initial=0) / abs(values)) / _DECADES_IN_GROUP)
    levels = np.where(finite, np.fmin(below, _MOST_GROUPS), -1)
    return [np.flatnonzero(levels == level) for level in np.unique(levels)]


def _split(part: Part, values: Floats, units: Floats) -> Iterator[Part]:
    """A callback as several: one step for all its values would suit only the largest, and a NaN would spoil it.

    Each is divided by a power of two, which is written to its rows of `units`, so that its squares stay within range.
    """
    source, parameters, rows = part.source, part.parameters, part.rows
    if not isinstance(source, Callback):
        yield part
        return
    own = values if parameters is None else values[list(parameters)]
    central = source.values(own)

    def values_nearby(at: Floats) -> Floats:
        try:
            return source.values(at)
        except Error:
            raise
        except (ArithmeticError, ValueError):
            # Outside the function's domain, so the difference is taken on the other side.
            return np.full(len(central), np.nan)

    near = _shared(values_nearby, _CALLS_PER_PARAMETER * len(own) + 1)
    jacobian = source.jacobian and _shared(source.jacobian, 1)
    for group in _groups(central):
        places = group.astype(np.uintp) if rows is None else rows[group]
        units[places] = unit = math.ldexp(0.5, math.frexp(abs(central[group]).max())[1])
        callback = Callback(partial(near, group, unit), jacobian and partial(jacobian, group, unit))
        yield Part(callback, parameters=parameters, rows=places)


def _shared(function: Callable[[Floats], Floats], kept: int) -> Callable[[Indices, float, Floats], Floats]:
    """Some of a function's entries in a unit. Its last calls are kept for the other entries."""
    cached = lru_cache(kept)(lambda key: function(np.frombuffer(key).copy()))

    def entries(group: Indices, unit: float, at: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(cached(at.tobytes()).take(group, axis=-1) / unit)

    return entries

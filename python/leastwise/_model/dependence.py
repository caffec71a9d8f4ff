"""Whether a function's value at one point depends on the other points, and how. It is found by experiment."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._expression.check import ROUNDING
from .._expression.graph import Graph
from .._expression.table import Table
from .._protocol import Floats, Indices
from .variables import Dependence, Variables

#: A function of the variables and the parameters.
Call = Callable[[Variables, Floats], Floats]

#: As a share of its range, how much a tight integrator's values may differ from one set of points to another.
SOLVER_NOISE = 1e-5
#: A change in the parameters that shows in any sum over the curve, and is too small to leave a function's domain.
_NUDGE = 1e-7


def subsets(variables: Variables) -> Iterator[Indices]:
    """Rows by their place, and by their values, since replicates give every stretch of x the same extremes."""
    count = variables.count
    choices = [np.arange(count // 3 + 1), np.arange(count // 2, count), np.arange(count // 4, count, 2)]
    for column in variables.columns.values():
        choices.append(np.flatnonzero(column.values < column.values.max()))
        choices.append(np.flatnonzero(column.values > column.values.min()))
    return (rows for rows in choices if len(rows))


def slack(values: Floats, share: float) -> float:
    """Rounding, and this `share` of the range of the values. An offset must not excuse more."""
    finite = values[np.isfinite(values)]
    return float(ROUNDING * abs(finite).max() + share * np.ptp(finite)) if len(finite) else 0.0


def _shuffled(count: int) -> Indices:
    """One cycle through all the rows, so that none keeps its place."""
    order = np.random.default_rng(0).permutation(count)
    rows = np.empty(count, np.intp)
    rows[order] = np.roll(order, 1)
    return rows


def _classify(variables: Variables, holds_on: Callable[[Indices], bool]) -> Dependence:
    """`holds_on` says whether some of the rows, taken alone, get the values that they have among all."""
    if all(map(holds_on, subsets(variables))):
        return Dependence.NONE
    # A statistic is blind to the order of the rows. A convolution, an integral or a bin width is not.
    return Dependence.STATISTIC if holds_on(_shuffled(variables.count)) else Dependence.OTHER_POINTS


def of_trace(graph: Graph, variables: Variables, trace: Callable[[Variables], Graph | str]) -> Dependence:
    """A graph without maps works point by point, so whatever joins the points is in its constants and its arrays."""
    if graph.has_maps:
        return Dependence.OTHER_POINTS

    def holds_on(rows: Indices) -> bool:
        other = trace(variables.take(rows))
        return isinstance(other, Graph) and _are_alike(graph.at_rows(rows), other)

    return _classify(variables, holds_on)


def _are_alike(one: Graph, other: Graph) -> bool:
    if len(one.nodes) != len(other.nodes) or len(one.columns) != len(other.columns):
        return False
    pairs = [(mine, theirs) for mine, theirs in zip(one.nodes, other.nodes, strict=True) if mine != theirs]
    if any(mine[0] != "constant" or theirs[0] != "constant" for mine, theirs in pairs):
        return False
    if any(Table in (type(mine[1]), type(theirs[1])) for mine, theirs in pairs):
        return False
    numbers = [(np.array([mine[1]]), np.array([theirs[1]])) for mine, theirs in pairs]
    for mine, theirs in zip(one.columns, other.columns, strict=True):
        if type(mine) is np.ndarray and type(theirs) is np.ndarray:
            numbers.append((mine, theirs))
        elif type(mine) is not type(theirs) or mine != theirs:
            return False
    # A sum is rounded differently in another order, and the mean of a centred x is nothing but that rounding.
    largest = max((slack(each, 0) for each in one.columns if type(each) is np.ndarray), default=0)
    return all(
        np.allclose(mine, theirs, 0, slack(mine, 0) if len(mine) > 1 else max(slack(mine, 0), largest), equal_nan=True)
        for mine, theirs in numbers
    )


def of_callback(call: Call, variables: Variables, values: Floats) -> Dependence:
    """What cannot be shown to be a statistic of x alone counts as a dependence on the other points."""
    whole = call(variables, values).copy()
    allowed = slack(whole, SOLVER_NOISE)

    def holds_on(rows: Indices) -> bool:
        try:
            return np.allclose(call(variables.take(rows), values), whole[rows], 0, allowed, equal_nan=True)
        except Exception:
            return False

    found = _classify(variables, holds_on)
    if found is Dependence.STATISTIC and not _reduces_only_x(call, variables, values, slack(whole, 0)):
        return Dependence.OTHER_POINTS
    return found


def _reduces_only_x(call: Call, variables: Variables, values: Floats, allowed: float) -> bool:
    """Tells `x - x.mean()` from `curve / curve.sum()`, which is as blind to order.

    The function's reductions must not follow the parameters. And once they are held at their results, a point's value
    must not follow the other points.
    """
    count = variables.count
    try:
        first, second = _Watched(variables), _Watched(variables)
        whole = call(first, values).copy()
        call(second, values * (1 + _NUDGE * np.linspace(1, 2, len(values))))
        if len(first.results) != len(second.results) or not all(map(np.array_equal, first.results, second.results)):
            return False
        for half in (np.arange(count // 2 + 1), np.arange(count // 2, count)):
            rows = np.resize(half, count)
            repeated = call(_Watched(variables.take(rows), iter(first.results)), values)
            if not np.allclose(repeated, whole[rows], 0, allowed, equal_nan=True):
                return False
    except Exception:
        return False
    return True


class _Watched(Variables):
    """Variables that keep the `results` of reductions over anything made from them, or give `held` ones instead."""

    def __init__(self, variables: Variables, held: Iterator[Any] | None = None) -> None:
        super().__init__(variables.form, variables.columns, variables.count)
        self.results: list[Any] = []
        self.held = held
        self.arrangement = variables.arrangement

    def copy_of(self, key: Any) -> Floats:
        return self.watch(super().copy_of(key))

    def watch(self, array: Floats) -> _WatchedArray:
        watched = array.view(_WatchedArray)
        watched.watcher = self
        return watched

    def reduced(self, result: Any) -> Any:
        self.results.append(np.copy(result))
        return result if self.held is None else next(self.held).copy()[()]


class _WatchedArray(np.ndarray[Any, np.dtype[np.float64]]):
    watcher: _Watched

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _WatchedArray):
            self.watcher = source.watcher

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_unwatched, options["out"]))
        result = getattr(ufunc, method)(*map(_unwatched, inputs), **options)
        if method == "reduce":
            return self.watcher.reduced(result)
        return self.watcher.watch(result) if type(result) is np.ndarray else result


def _unwatched(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _WatchedArray) else value

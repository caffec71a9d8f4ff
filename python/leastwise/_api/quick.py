"""The commonest fit with the least work in Python, which for a small fit would take five times as long as the core.

It serves a compiled model of one variable, plain arrays and a full start. Whatever it does not like is left
to the general route, which also says what is wrong.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._arrays import is_vector
from .._expression.graph import Graph
from .._model.binding import Piece
from .._model.model import Model
from .._model.variables import Variables
from .._problem.problem import THREADED_ROWS, Options, read_problem
from .._problem.resolution import finer_than_doubles, is_far, may_suffer
from .._problem.solve import Solved
from .._protocol import Floats, Solution, Status
from .._results.fit import Fit

_REAL = {float, int, np.float64}


def quick_fit(model: Model, x: Any, y: Any, sigma: Any, start: Any, options: Options) -> Fit | None:
    if start is None or type(y) is not np.ndarray or not 0 < (count := y.size) <= THREADED_ROWS:
        return None
    if not (is_vector(x, count) and is_vector(y, count) and _core.all_finite(x := x.copy())):
        return None
    if sigma is not None and not (
        is_vector(sigma, count) and _core.all_finite(sigma := sigma.copy()) and sigma.item(sigma.argmin()) > 0
    ):
        return None
    if sigma is not None and finer_than_doubles("y", y, sigma):
        return None
    known = model.__dict__.get("_prepared")
    if (prepared := known or _prepare(model, x)) is None:
        return None
    settled, graph, expression = prepared
    if (values := _full_start(start, settled.names)) is None:
        return None
    y, parts = y.copy(), ((expression, (x,) * len(graph.columns), None, None),)
    problem: Any = (parts, len(values), y, sigma, None, None, None, None, None, (), None)
    steering = options.tolerance, options.max_iterations, options.absolute, 1
    solution = tuple.__new__(Solution, _core.fit(problem, values, (), (), steering)[0])
    if solution.status > Status.NOISE_LIMIT or (is_far(x) and may_suffer(solution, y, sigma)):
        return None
    if known is None:
        if settled._is_unverified(graph):
            piece = Piece(settled, Variables.of_array(x), graph, None, range(len(values)))
            if not piece.check_trace(solution.values):
                return None
        model.__dict__["_prepared"] = prepared
    return Fit._deferring(settled, solution, partial(_solved, settled, x, y, sigma, options, solution))


def _prepare(model: Model, x: Floats) -> tuple[Model, Graph, _core.Expression] | None:
    settled, variables = model._read(x, len(x))
    if variables.form != "array" or settled._bounds or not settled.names:
        return None
    graph = settled._pointwise_trace(variables)
    return graph and (settled, graph, settled._expression(graph))


def _full_start(start: Any, names: tuple[str, ...]) -> Floats | None:
    if type(start) is dict and len(start) == len(names):
        start = list(map(start.get, names))
    elif type(start) is np.ndarray and start.ndim == 1:
        start = start.tolist()
    if type(start) in (list, tuple) and len(start) == len(names) and _are_finite(start):
        return np.array(start, np.float64)
    return None


def _are_finite(entries: Sequence[Any]) -> bool:
    try:
        return _REAL.issuperset(map(type, entries)) and all(map(math.isfinite, entries))
    except OverflowError:
        return False


def _solved(model: Model, x: Floats, y: Floats, sigma: Floats | None, options: Options, solution: Solution) -> Solved:
    problem = read_problem(model, x, y, options, sigma=sigma, cov=None, noise=None, sigma_x=None, missing="raise")
    return Solved(problem, solution, None)

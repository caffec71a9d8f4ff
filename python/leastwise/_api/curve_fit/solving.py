"""The shortest way from a function to the core. A `Model` and a `Fit` would take longer than a small fit does."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._errors import InputError, warn
from ..._expression.check import is_faithful
from ..._expression.graph import Graph
from ..._expression.symbols import Tape
from ..._model.fingerprint import agree
from ..._model.returned import as_result
from ..._noise.conditioning import judge_conditioning
from ..._noise.known_covariance import KnownCovariance
from ..._problem.problem import Options
from ..._protocol import Callback, CoreProblem, Floats, Part, Solution, Start, solve_in_core
from .arguments import Data, ForScipy, Limits, NarrowResult, Steering, require

#: In standard errors. A function that is called back is costly, so it goes only a little further than in scipy.
_COMPILED_TOLERANCE, _CALLBACK_TOLERANCE = 1e-8, 1e-4


class Counted:
    """The caller's `f` or `jac` as a function of the parameters. It is never called twice running at one point."""

    def __init__(self, name: str, function: Callable[..., Any], x: Any, shape: tuple[int, ...]) -> None:
        self.name, self.function, self.x, self.shape = name, function, x, shape
        self.calls, self.point, self.result = 0, b"", np.empty(0)

    def keep(self, values: Floats, result: Any) -> None:
        self.calls, self.point, self.result = self.calls + 1, values.tobytes(), as_result(self.name, result, self.shape)

    def __call__(self, values: Floats) -> Floats:
        if values.tobytes() != self.point:
            self.keep(values, self.function(self.x, *values))
        return self.result


class Found(NamedTuple):
    problem: CoreProblem
    solution: Solution
    #: The covariance of the data, if that was given.
    matrix: Floats | None
    #: The caller's `f` and `jac`, unless the model was compiled.
    called_back: tuple[Counted, Counted | None] | None = None

    def linearised(self) -> Floats:
        """A row of derivatives for each parameter, and then a row of values."""
        problem, solution = self.problem, self.solution
        with np.errstate(all="ignore"):
            return _core.evaluate(
                problem.parts, len(problem.y), solution.values, solution.free, problem.lower, problem.upper
            )


def _traced(model: Counted, size: int) -> Graph | None:
    """One trace with the real x serves any kind of x, since the graph is needed for no other."""
    tape = Tape(model.shape[0])
    tape.allows_lists = True
    try:
        return tape.graph(model.function(model.x, *tape.parameters(size)), size)
    except Exception:
        return None


def run(problem: CoreProblem, start: Floats, tolerance: float, max_iterations: int) -> Solution:
    options = Options(False, tolerance, max_iterations, None).core(len(problem.y))
    # As in scipy, a robust fit goes straight from the start.
    return solve_in_core(problem, Start(start, is_warm=problem.objective is not None), options)


def _is_faithful(found: Found, graph: Graph, model: Counted, jacobian: Counted | None) -> bool:
    """Whether the graph gives what the caller's functions give at the solution."""
    problem, values = found.problem, found.solution.values
    if not is_faithful(problem.parts, len(problem.y), model, values, escaped=graph.escaped):
        return False
    # The last call is at the solution, in case f keeps its arguments.
    model(values)
    return jacobian is None or all(
        agree(ours, theirs, tolerance=1e-9)
        for ours, theirs in zip(found.linearised(), jacobian(values).T.copy(), strict=False)
    )


def _solve(posed: CoreProblem, matrix: Floats | None, model: Counted, start: Floats, steering: Steering) -> Found:
    size, most = len(start), steering.max_iterations
    jacobian = steering.jacobian and Counted("jac", steering.jacobian, model.x, (len(posed.y), size))
    if graph := _traced(model, size):
        # The last call must be a real one, in case f keeps its arguments.
        model.point = b""
        problem = CoreProblem([Part(graph.expression(), graph.columns)], *posed[1:])
        solution = run(problem, start, min(steering.tolerance, _COMPILED_TOLERANCE), most)
        require(solution.status.converged)
        found = Found(problem, solution, matrix)
        if _is_faithful(found, graph, model, jacobian):
            return found
    callback = Callback(model, jacobian and (lambda values: np.ascontiguousarray(jacobian(values).T)))
    problem = CoreProblem([Part(callback)], *posed[1:])
    solution = run(problem, start, min(steering.tolerance, _CALLBACK_TOLERANCE), most)
    require(solution.status.converged)
    return Found(problem, solution, matrix, (model, jacobian))


def _warn_if_singular(matrix: Floats) -> None:
    """scipy takes any matrix that it can factor, so this is no refusal."""
    try:
        warn(*judge_conditioning("sigma", matrix, None))
    except InputError as error:
        warn(str(error))


def minimise(f: Callable[..., Any], data: Data, start: Floats, limits: Limits, steering: Steering) -> Found:
    """The minimum, or else `ForScipy`."""
    x, y, sigma = data
    # A real call comes first, so that a fault in f is raised as it is, and a cache in f holds numbers and not symbols.
    first = f(x, *start)
    require(not isinstance(first, np.ma.MaskedArray))
    first = np.asarray(first)
    if first.dtype in (np.float32, np.float16):
        raise NarrowResult(first.dtype)
    require(first.dtype == np.float64 and first.ndim <= 1)
    if y.size == 1:
        y = np.full(first.size, y.item())
    require(first.size in (1, len(y)) and len(start) <= min(len(y), _core.MAX_PARAMETERS))
    model, matrix = Counted("f", f, x, y.shape), None
    model.keep(start, first)
    if sigma is not None and sigma.ndim == 2:
        # scipy applies a loss to residuals that it has whitened in its own way.
        require(steering.loss is None)
        sigma, matrix = None, sigma
    elif sigma is not None and sigma.shape != y.shape:
        sigma = np.full(len(y), sigma.item())
    try:
        if matrix is not None and _core.all_finite(matrix):
            _warn_if_singular(matrix)
        known = None if matrix is None else KnownCovariance(matrix).core
        lower, upper = limits or (None, None)
        posed = CoreProblem((), len(start), y, sigma=sigma, covariance=known, lower=lower, upper=upper)
        if steering.loss is not None:
            posed = posed._replace(objective=steering.loss.name, loss_scale=steering.loss.scale)
        with np.errstate(all="ignore"):
            return _solve(posed, matrix, model, start, steering)
    except (ArithmeticError, ValueError):
        # Our steps may have left the domain of f where scipy's do not.
        raise ForScipy from None

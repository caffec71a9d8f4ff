"""Carrying the parameters' errors over to other quantities (Le Roy, section VI)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._arrays import finite
from .._errors import InputError, suggest
from .._expression.formula import parse
from .._expression.symbols import Symbol, Tape
from .._model.binding import agree
from .._model.evaluation import check_pointwise
from .._model.function import as_result
from .._model.signature import read_signature
from .._noise.series import BoundSeries
from .._protocol import Callback, Floats, Part
from .estimate import Estimate, times

if TYPE_CHECKING:
    from .fit import Fit


def _linearise(fit: Fit, parts: list[Part], count: int) -> Floats:
    problem, solution, _ = fit._solved
    return _core.evaluate(parts, count, fit.values, solution.free, problem.lower, problem.upper)


def _estimate(fit: Fit, table: Floats, shape: tuple[int, ...]) -> Estimate:
    estimate = fit._errors.propagate(table[-1].reshape(shape), table[:-1].T)
    return Estimate(
        estimate.value, np.where(np.isnan(estimate.value), np.nan, estimate.stderr), fit._errors, estimate._root
    )


def predict(fit: Fit, x: Any, labels: Any) -> Estimate:
    problem = fit._solved.problem
    binding, shape = problem.binding, tuple[int, ...]((fit.count,))
    if x is not None or labels is not None:
        for piece in binding.pieces:
            check_pointwise(
                piece,
                fit.values[piece.parameters],
                problem.y[slice(None) if piece.rows is None else piece.rows],
                "Predicting at new x",
            )
        variables, shape = binding.model._read_new(np.nan if x is None else x, labels, binding.variables)
        binding = binding.model._bind(variables).verified(fit.values, np.full(variables.count, np.nan))
    return _estimate(fit, _linearise(fit, binding.parts(), binding.variables.count), shape)


def _usual_scatter(fit: Fit, at_data: bool) -> Any:
    """The standard deviation of a new observation, where the fit leaves no doubt about it."""
    problem, held = fit._solved.problem, fit._solved.held
    sigma = 1.0 if problem.sigma is None else problem.sigma if at_data else np.unique(problem.sigma)
    if problem.covariance is None and problem.sigma_x is None and (at_data or np.size(sigma) == 1):
        if problem.noise is None:
            return sigma if at_data else np.ravel(sigma)[0]
        if isinstance(problem.noise, BoundSeries) and held is not None:
            sizes = problem.noise.sizes(held)
            if (sizes == sizes[0]).all() and not sizes[0, 2]:
                return np.sqrt(sizes[0, 0] * (sigma if at_data else np.ravel(sigma)[0]) ** 2 + sizes[0, 1])
    raise InputError(
        "The data differ in their errors, so the band of a new observation needs its standard deviation: pass sigma."
    )


def predict_observation(fit: Fit, x: Any, sigma: Any, labels: Any) -> Estimate:
    curve = predict(fit, x, labels)
    scatter = _usual_scatter(fit, x is None and labels is None) if sigma is None else finite("sigma", sigma)
    if np.any(scatter < 0) or np.shape(scatter) not in ((), np.shape(curve.value)):
        raise InputError("sigma must be one standard deviation, or one for each point, and cannot be negative.")
    return Estimate(curve.value, np.hypot(curve.stderr, times(fit.scale, scatter)), fit._errors, curve._root)


def derive(fit: Fit, quantity: Any) -> Estimate:
    if not isinstance(quantity, list | tuple):
        return _estimate(fit, *_derivatives(fit, quantity))
    if not quantity:
        raise InputError("derive needs at least one quantity.")
    table = np.hstack([_derivatives(fit, each)[0] for each in quantity])
    return _estimate(fit, table, table.shape[1:])


def _check_names(used: Any, fit: Fit) -> None:
    for name in (name for name in used if name not in fit.names):
        raise InputError(f"The quantity uses {name!r}, which is not a parameter of the fit. {suggest(name, fit.names)}")


def _derivatives(fit: Fit, quantity: Any) -> tuple[Floats, tuple[int, ...]]:
    """A table as `_core.evaluate` gives it, and the quantity's shape."""
    everything = range(len(fit.names))
    if isinstance(quantity, str):
        formula = parse(f"`{quantity}`" if quantity in fit.names else fit.model.quantities.get(quantity, quantity))
        _check_names(formula.names, fit)
        return _linearise(fit, [(formula.graph(fit.names, {}).expression(), (), everything, None)], 1), ()
    if not callable(quantity):
        raise InputError(f"A quantity is a parameter's name, a formula or a function, not {quantity!r:.60}.")
    call = _by_name(quantity, fit)
    with np.errstate(all="ignore"):
        shape = np.shape(result := call(list(fit.values)))
    values = as_result("the quantity", result, shape).ravel()
    parts = _traced(call, len(fit.names), len(values))
    if parts is not None and agree((table := _linearise(fit, parts, len(values)))[-1], values):
        return table, shape

    def evaluate(at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return as_result("the quantity", call(list(at)), shape).ravel()

    return _linearise(fit, [(Callback(evaluate, None), (), everything, None)], len(values)), shape


def _by_name(function: Callable[..., Any], fit: Fit) -> Callable[[list[Any]], Any]:
    """The function as one of all the parameters in order."""
    signature = read_signature(function)
    if signature.variadic and not signature.names:
        return lambda values: function(*values)
    used = [name for name in signature.names if name in fit.names or name not in signature.defaults]
    _check_names(used, fit)
    places = {name: fit.names.index(name) for name in used}
    leading = next(
        (k for k, name in enumerate(signature.names[: signature.positional]) if name not in places),
        signature.positional,
    )
    return lambda values: function(
        *(values[places[name]] for name in used[:leading]), **{name: values[places[name]] for name in used[leading:]}
    )


def _traced(call: Callable[[list[Any]], Any], parameters: int, count: int) -> list[Part] | None:
    """One graph over arrays that the function holds, or a graph for each entry of a short list."""
    tape = Tape(count)
    try:
        with np.errstate(all="ignore"):
            result = call(tape.parameters(parameters))
        if isinstance(result, Symbol):
            graph = tape.graph(result, parameters)
            return [(graph.expression(), graph.columns, range(parameters), None)]
        if count > 200 or tape.columns:
            return None
        graphs = [tape.graph(entry, parameters) for entry in np.array(result, dtype=object).ravel()]
        return [
            (graph.expression(), (), range(parameters), np.array([row], np.uintp)) for row, graph in enumerate(graphs)
        ]
    except Exception:
        return None

"""Carrying the parameters' errors over to other quantities (Le Roy, section VI)."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import as_array
from .._errors import InputError, suggest
from .._expression.formula import parse
from .._expression.symbols import Symbol, Tape
from .._model.binding import agree
from .._model.evaluation import check_pointwise
from .._model.function import as_result
from .._protocol import Callback, Floats, Part
from .differencing import linearise
from .estimate import Estimate
from .observation import observe

if TYPE_CHECKING:
    from .._model.model import Model
    from .fit import Fit


def _estimate(fit: Fit, table: Floats, shape: tuple[int, ...]) -> Estimate:
    """What has no finite value has no error either."""
    values = table[-1]
    gradients = np.where(np.isfinite(values), table[:-1], np.nan).T
    estimate = fit._errors.propagate(values.reshape(shape), gradients)
    stderr = np.where(np.isfinite(estimate.value), estimate.stderr, np.nan)
    return Estimate(estimate.value, stderr, fit._errors, estimate._root)


def predict(fit: Fit, x: Any, labels: Any) -> Estimate:
    problem = fit._solved.problem
    binding, shape = problem.binding, tuple[int, ...]((fit.count,))
    if x is not None or labels is not None:
        for piece in binding.pieces:
            own_y = problem.y[slice(None) if piece.rows is None else piece.rows]
            check_pointwise(piece, fit.values[piece.parameters], own_y, "Predicting at new x")
        variables, shape = binding.model._read_new(np.nan if x is None else x, labels, binding.variables)
        binding = binding.model._bind(variables).verified(fit.values, np.full(variables.count, np.nan))
        if x is None and np.isnan(binding.evaluate(fit.values)).any():
            raise InputError("The model of these labels depends on x, so predicting needs x too.")
    return _estimate(fit, linearise(fit, binding.parts(), binding.variables.count), shape)


def predict_observation(fit: Fit, x: Any, sigma: Any, labels: Any) -> Estimate:
    return observe(fit, predict(fit, x, labels), sigma, at_data=x is None and labels is None)


def derive(fit: Fit, quantity: Any) -> Estimate:
    if not isinstance(quantity, list | tuple):
        return _estimate(fit, *_derivatives(fit, quantity))
    if not quantity:
        raise InputError("derive needs at least one quantity.")
    table = np.hstack([_derivatives(fit, each)[0] for each in quantity])
    return _estimate(fit, table, table.shape[1:])


def _check_names(used: Iterable[str], known: tuple[str, ...]) -> None:
    for name in (name for name in used if name not in known):
        raise InputError(f"The quantity uses {name!r}, which is not a parameter of the fit. {suggest(name, known)}")


def _record(text: str, tape: Tape, symbols: dict[str, Symbol]) -> Symbol:
    """A formula in the names of `symbols`. A whole name needs no backquotes."""
    if text in symbols:
        return symbols[text]
    formula = parse(text)
    _check_names(formula.names, tuple(symbols))
    return formula.record(tape, symbols)


def record_formula(text: str, model: Model, tape: Tape, parameters: dict[str, Symbol]) -> Symbol:
    """It may use the model's own quantities beside the parameters."""
    own = {name: _record(formula, tape, parameters) for name, formula in model.quantities.items() if name in text}
    return _record(text, tape, own | parameters)


def _formula_part(fit: Fit, text: str) -> Part:
    tape, size = Tape(), len(fit.names)
    parameters = dict(zip(fit.names, tape.parameters(size), strict=True))
    return tape.graph(record_formula(text, fit.model, tape, parameters), size).expression(), (), range(size), None


def _derivatives(fit: Fit, quantity: Any) -> tuple[Floats, tuple[int, ...]]:
    """A table as `linearise` gives it, and the quantity's shape."""
    if isinstance(quantity, str):
        return linearise(fit, [_formula_part(fit, quantity)], 1), ()
    if not callable(quantity):
        raise InputError(f"A quantity is a parameter's name, a formula or a function, not {quantity!r:.60}.")
    call = taking_values(quantity, fit.names)
    with np.errstate(all="ignore"):
        shape = as_array("What the quantity returned", result := call(list(fit.values))).shape
    values = as_result("the quantity", result, shape).ravel()
    parts = _traced(call, len(fit.names), len(values))
    if parts is not None and agree((table := linearise(fit, parts, len(values)))[-1], values):
        return table, shape

    def evaluate(at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return as_result("the quantity", call(list(at)), shape).flatten()

    return linearise(fit, [(Callback(evaluate, None), (), range(len(fit.names)), None)], len(values)), shape


def taking_values(function: Callable[..., Any], names: tuple[str, ...]) -> Callable[[list[Any]], Any]:
    """The function as one of all the parameters in order. `*args` or `**kwargs` takes those that it does not name."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise InputError(
            f"The arguments of {function!r} cannot be read. Wrap it in a function that names them."
        ) from None
    kinds = {each.kind for each in arguments.values()}
    named = {name: each for name, each in arguments.items() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
    _check_names((name for name, each in named.items() if each.default is each.empty), names)

    def call(values: list[Any]) -> Any:
        others = dict(zip(names, values, strict=True))
        ordered, keywords = [], {}
        for name, each in named.items():
            if each.kind is each.KEYWORD_ONLY:
                keywords[name] = others.pop(name, each.default)
            else:
                ordered.append(others.pop(name, each.default))
        if inspect.Parameter.VAR_POSITIONAL in kinds:
            return function(*ordered, *others.values(), **keywords)
        return function(*ordered, **keywords, **(others if inspect.Parameter.VAR_KEYWORD in kinds else {}))

    return call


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

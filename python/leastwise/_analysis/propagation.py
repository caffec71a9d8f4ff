"""Carrying the parameters' errors over to other quantities (Le Roy, section VI)."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import as_array
from .._errors import InputError, suggest, warn
from .._expression.check import is_faithful
from .._expression.formula import parse
from .._expression.graph import Graph
from .._expression.symbols import Symbol, Tape
from .._model.binding import Binding
from .._model.pointwise import check_pointwise
from .._model.returned import as_result
from .._problem.conversion import in_fitted_units, new_sigma
from .._protocol import Callback, Floats, Indices, Part
from .._results.estimate import Estimate, times
from .._results.marginal import marginal
from .._results.shaped import as_y
from .differencing import linearise, linearise_by_part
from .observation import observe
from .steps import COARSE, Neighbourhood

if TYPE_CHECKING:
    from .._model.model import Model
    from .._results.fit import Fit

#: A function that returns a list gets a graph for each entry, up to this many.
_MOST_GRAPHS = 200
#: An integrator's noise is worth a warning above this share of the largest error of a prediction.
_NOTABLE_NOISE = 1.0


class _Quantity(NamedTuple):
    """A function of the parameters, as the core evaluates it."""

    parts: list[Part]
    shape: tuple[int, ...]
    may_have_steps: bool

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


def _estimate(fit: Fit, table: Floats, shape: tuple[int, ...]) -> Estimate:
    """What has no finite value has no error either."""
    values = table[-1]
    return _propagated(fit, values.reshape(shape), np.where(np.isfinite(values), table[:-1], np.nan).T)


def _propagated(fit: Fit, values: Floats, gradients: Any) -> Estimate:
    estimate = fit._errors.propagate(values, gradients)
    stderr = np.where(np.isfinite(estimate.value), estimate.stderr, np.nan)
    return Estimate(estimate.value, stderr, fit._errors, estimate._given_root)


def _curve(fit: Fit, binding: Binding, shape: tuple[int, ...], rows: Indices | None = None) -> Estimate:
    """The model's values in this `shape`. If they are only some `rows` of it, the others are NaN."""
    count, total = binding.variables.count, math.prod(shape)
    if fit._solved.solution.arrow is not None:
        values, gradients = linearise_by_part(fit, binding.parts(), np.arange(count) if rows is None else rows, total)
        return _propagated(fit, values.reshape(shape), gradients)
    table = linearise(fit, binding.parts(), count)
    if rows is None:
        return _estimate(fit, table, shape)
    whole = np.full((len(table), total), np.nan)
    whole[:, rows] = table
    return _estimate(fit, whole, shape)


def predict(fit: Fit, x: Any, labels: Any, term: Model | None = None) -> Estimate:
    """A `term` of the fit's model, which has all its parameters, is predicted in its place."""
    return as_y(_predict_parts(fit, x, labels, term), fit._solved.problem.layout)


def _predict_parts(fit: Fit, x: Any, labels: Any, term: Model | None = None) -> Estimate:
    """In the shape of y, with the parts of a complex y along a first axis."""
    problem = fit._solved.problem
    if problem.layout is None or x is not None or labels is not None:
        return predict_rows(fit, x, labels, term)
    binding, rows = problem.binding, problem.rows
    gaps = binding.variables.gaps
    if gaps and gaps.whole.arrangement and all(piece.pointwise for piece in binding.pieces):
        binding, rows = binding.model._bind(gaps.whole), gaps.whole.arrangement.places
    if term is not None:
        binding = term._bind(binding.variables)
    return _curve(fit, binding, problem.layout.shape_of_rows, rows)


def predict_rows(fit: Fit, x: Any = None, labels: Any = None, term: Model | None = None) -> Estimate:
    """Real values: at the data, one for each row that was fitted."""
    problem = fit._solved.problem
    binding = problem.binding
    shape: tuple[int, ...] = (fit.count,)
    noise = 0.0
    x = in_fitted_units(binding, problem.context.units, x)
    if x is not None or labels is not None:
        for piece in binding.pieces:
            own_y = problem.y[slice(None) if piece.rows is None else piece.rows]
            noise = max(noise, check_pointwise(piece, fit.values[piece.parameters], own_y, "Predicting at new x"))
        variables, shape = binding.model._read_new(np.nan if x is None else x, labels, binding.variables)
        binding = binding.model._bind(variables).verified(fit.values).refined(fit.values)
        if x is None and np.isnan(binding.evaluate(fit.values)).any():
            raise InputError("The model of these labels depends on x, so predicting needs x too.")
    if term is not None:
        binding = term._bind(binding.variables).verified(fit.values)
    estimate = _curve(fit, binding, shape)
    if noise and noise > _NOTABLE_NOISE * np.fmax.reduce(np.ravel(estimate.stderr), initial=0):
        warn(
            f"The model's values move by up to {noise:.2g} with the range of x, which is more than the errors of this "
            "prediction. If it integrates, tighten the tolerances, such as rtol and atol, and fit again."
        )
    return estimate


def predict_observation(fit: Fit, x: Any, sigma: Any, labels: Any) -> Estimate:
    sigma = new_sigma(fit._solved.problem.context.units, sigma)
    curve = _predict_parts(fit, x, labels)
    return as_y(observe(fit, curve, sigma, at_data=x is None and labels is None), fit._solved.problem.layout)


def derive(fit: Fit, quantity: Any) -> Estimate:
    is_list = isinstance(quantity, list | tuple)
    if is_list and not quantity:
        raise InputError("derive needs at least one quantity.")
    if fit._solved.solution.arrow is not None:
        fit = marginal(fit, _parameters_in(fit, quantity if is_list else [quantity]))
    quantities = [_read_quantity(fit, each) for each in (quantity if is_list else [quantity])]
    table = np.hstack([linearise(fit, each.parts, each.size) for each in quantities])
    estimate = _estimate(fit, table, table.shape[1:] if is_list else quantities[0].shape)
    return _with_steps(fit, quantities, estimate) if any(each.may_have_steps for each in quantities) else estimate


def _parameters_in(fit: Fit, quantities: Sequence[Any]) -> Indices:
    """The places of those that some quantities may use. There is at least one."""
    places = {name: index for index, name in enumerate(fit.names)}
    used = {fit.names[0]}
    for quantity in quantities:
        if isinstance(quantity, str):
            names = [quantity] if quantity in places else parse(quantity).names
            _check_names((name for name in names if name not in places), fit.names)
            used.update(names)
        elif callable(quantity):
            taking_values(quantity, fit.names)
            arguments = inspect.signature(quantity).parameters.values()
            takes_all = any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments)
            used.update(fit.names if takes_all else (each.name for each in arguments if each.name in places))
    if len(used) > _core.MAX_PARAMETERS:
        raise InputError(
            f"A quantity can take no more than {_core.MAX_PARAMETERS:,} parameters, and this takes {len(used):,}. "
            "Name those that it needs."
        )
    return np.array(sorted(places[name] for name in used))


def _with_steps(fit: Fit, quantities: Sequence[_Quantity], linear: Estimate) -> Estimate:
    """The estimate, with the errors of any entries that move in steps put right."""
    problem, errors = fit._solved.problem, fit._errors

    def moved(moves: Floats) -> Floats:
        at = fit.values + moves[0]
        if problem.lower is not None:
            at = np.clip(at, problem.lower, problem.upper)
        return np.concatenate([_values_or_nan(each, at) for each in quantities])

    around = Neighbourhood(moved, np.ravel(linear.value), fit.values[None], fit.stderr[None])
    rank = errors.solution.rank
    steps = around.steps(np.ravel(linear.stderr), lambda: times(errors.scale, errors.factor[None, :, :rank]))
    if steps is None or linear._root is None:
        return linear
    if steps.are_coarse:
        warn(COARSE)
    stderr = np.where(steps.found, steps.stderr, np.ravel(linear.stderr)).reshape(np.shape(linear.value))
    return Estimate(linear.value, stderr, errors, np.where(steps.found[:, None], steps.root[:, :rank], linear._root))


def _values_or_nan(quantity: _Quantity, at: Floats) -> Floats:
    try:
        values: Floats = _core.evaluate(quantity.parts, quantity.size, at, (), None, None)[0]
    except (ArithmeticError, LookupError, RuntimeError, ValueError):
        # Outside the function's domain, or off the end of its grid.
        return np.full(quantity.size, np.nan)
    return values


def _check_names(used: Iterable[str], known: tuple[str, ...]) -> None:
    for name in used:
        if name not in known:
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


def formula_graph(text: str, model: Model, names: Sequence[str]) -> Graph:
    tape = Tape()
    parameters = dict(zip(names, tape.parameters(len(names)), strict=True))
    return tape.graph(record_formula(text, model, tape, parameters), len(names))


def _read_quantity(fit: Fit, quantity: Any) -> _Quantity:
    if isinstance(quantity, str):
        graph = formula_graph(quantity, fit.model, fit.names)
        return _Quantity([Part(graph.expression())], (), graph.has_steps)
    if not callable(quantity):
        raise InputError(f"A quantity is a parameter's name, a formula or a function, not {quantity!r:.60}.")
    call = taking_values(quantity, fit.names)
    with np.errstate(all="ignore"):
        result = call(list(fit.values))
    shape = as_array("What the quantity returned", result).shape
    size = as_result("the quantity", result, shape).size

    def evaluate(at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return as_result("the quantity", call(list(at)), shape).flatten()

    if graphs := _traced(call, len(fit.names), size):
        rows = [None] if len(graphs) == 1 else list(np.arange(size, dtype=np.uintp)[:, None])
        parts = [Part(graph.expression(), graph.columns, rows=own) for graph, own in zip(graphs, rows, strict=True)]
        if is_faithful(parts, size, evaluate, fit.values, escaped=graphs[0].escaped):
            return _Quantity(parts, shape, any(graph.has_steps for graph in graphs))
    return _Quantity([Part(Callback(evaluate, None))], shape, may_have_steps=True)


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


def _traced(call: Callable[[list[Any]], Any], parameters: int, count: int) -> list[Graph]:
    """One graph over arrays that the function holds, a graph for each entry of a short list, or none."""
    tape = Tape(count)
    try:
        with np.errstate(all="ignore"):
            result = call(tape.parameters(parameters))
        if isinstance(result, Symbol):
            return [tape.graph(result, parameters)]
        entries = [] if count > _MOST_GRAPHS or tape.columns else np.array(result, dtype=object).ravel().tolist()
        return [tape.graph(entry, parameters) for entry in entries] if len(entries) == count else []
    except Exception:
        return []

"""A derived quantity for every fit of a batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import InputError, warn
from .._expression.check import DISAGREES, is_faithful
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._protocol import Floats, Part
from .._results.estimate import Estimate, times
from .batch_refit import widen_each
from .propagation import formula_graph, taking_values
from .steps import COARSE, Neighbourhood

if TYPE_CHECKING:
    from .._results.fits import Fits


def derive(fits: Fits, quantity: str | Callable[..., Any]) -> Estimate:
    size = len(fits.names)
    values = fits.values.reshape(-1, size)
    errors = fits.stderr.reshape(-1, size)
    graph = _trace(fits, quantity, values)
    expression = _over_fits(graph).expression()

    def evaluate(at: Floats, free: range) -> Floats:
        part = Part(expression, list(at.T.copy()))
        return _core.evaluate([part], len(at), np.zeros(size), free, None, None)

    table = evaluate(values, range(size))
    slopes, derived = table[:-1].T, table[-1]
    root = sum(times(fits._factors[:, j], slopes[:, j, None]) for j in range(size))
    stderr = np.linalg.norm(root, axis=1)
    # An undetermined parameter has NaN in its factor.
    stderr[np.isnan(stderr)] = np.inf
    stderr[~np.isfinite(derived)] = np.nan
    if graph.has_steps:
        around = Neighbourhood(lambda moves: evaluate(values + moves, range(0))[0], derived, values, errors)
        if steps := around.steps(stderr, lambda: fits._factors):
            stderr = np.where(steps.found, steps.stderr, stderr)
            if steps.are_coarse:
                warn(COARSE)
    # The data may determine a combination of parameters that they leave open singly. Only the whole fit knows which.
    may_cancel = ((slopes != 0) & np.isinf(errors)).sum(axis=1) > 1
    for fit in np.flatnonzero(may_cancel & np.isinf(stderr)):
        stderr[fit] = fits.at(np.unravel_index(fit, fits.shape)).derive(quantity).stderr
    return Estimate(derived.reshape(fits.shape), stderr.reshape(fits.shape), _EachFit(fits, quantity))


def _trace(fits: Fits, quantity: str | Callable[..., Any], values: Floats) -> Graph:
    """The quantity of one fit, in which each parameter is a number."""
    if isinstance(quantity, str):
        return formula_graph(quantity, fits.model, fits.names)
    if not callable(quantity):
        raise InputError(f"A quantity of a batch is one name, formula or function, not {quantity!r:.60}.")
    call = taking_values(quantity, fits.names)
    size = len(fits.names)
    tape = Tape()
    try:
        graph = tape.graph(call(tape.parameters(size)), size)
    except Exception as error:
        raise _untraceable(tape.refusal or f"tracing it raised {error!r:.80}") from None

    def really(at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = np.ravel(call(list(at))).astype(np.float64)
        if result.size != 1:
            raise _untraceable(DISAGREES)
        return result

    usable = np.flatnonzero(np.isfinite(values).all(axis=1))
    near = values[usable[0]].copy() if len(usable) else np.ones(size)
    if not is_faithful([Part(graph.expression())], 1, really, near, escaped=graph.escaped):
        raise _untraceable(DISAGREES)
    return graph


def _over_fits(graph: Graph) -> Graph:
    """Each parameter becomes a column of its fitted values, plus a change to differentiate by."""
    tape = Tape()
    parameters = [tape.column(j) + change for j, change in enumerate(tape.parameters(graph.parameters))]
    return tape.graph(graph.replay(tape.apply, (), parameters), graph.parameters)


def _untraceable(reason: str) -> InputError:
    return InputError(f"This quantity cannot be compiled, because {reason}. Use fits.at(index).derive for each fit.")


class _EachFit:
    """Under a noise model, a quantity's degrees of freedom are found fit by fit, on first use."""

    def __init__(self, fits: Fits, quantity: str | Callable[..., Any]) -> None:
        self.fits = fits
        self.quantity = quantity

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        inflation, dof = widen_each(self.fits, lambda fit: fit.derive(self.quantity), 1)
        return inflation[..., 0], dof[..., 0]

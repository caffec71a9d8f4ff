"""A derived quantity for every fit of a batch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._model.binding import agree
from .._protocol import Floats
from .._results.estimate import Estimate, times
from .._results.propagation import record_formula, taking_values

if TYPE_CHECKING:
    from .fits import Fits


def derive(fits: Fits, quantity: Any) -> Estimate:
    size = len(fits.names)
    values = fits.values.reshape(-1, size)
    graph = _trace(fits, quantity)
    part = graph.expression(), list(values.T.copy()), None, None
    *slopes, derived = _core.evaluate([part], len(values), np.zeros(size), range(size), None, None)
    if callable(quantity):
        _check_trace(fits, quantity, values, derived)
    root = sum(times(fits._factors[:, j], slope[:, None]) for j, slope in enumerate(slopes))
    stderr = np.linalg.norm(root, axis=1)
    # An undetermined parameter has NaN in its factor.
    stderr = np.where(np.isnan(derived), np.nan, np.where(np.isnan(stderr), np.inf, stderr))
    return Estimate(derived.reshape(fits.shape), stderr.reshape(fits.shape), _EachFit(fits, quantity))


def _trace(fits: Fits, quantity: Any) -> Graph:
    """Each parameter is a column of its fitted values, plus a change to differentiate by."""
    tape, size = Tape(), len(fits.names)
    symbols = [tape.column(j) + change for j, change in enumerate(tape.parameters(size))]
    if isinstance(quantity, str):
        return tape.graph(record_formula(quantity, fits.model, tape, dict(zip(fits.names, symbols, strict=True))), size)
    if not callable(quantity):
        raise InputError(f"A quantity of a batch is one name, formula or function, not {quantity!r:.60}.")
    call = taking_values(quantity, fits.names)
    try:
        return tape.graph(call(symbols), size)
    except Exception as error:
        raise _untraceable(tape.refusal or f"tracing it raised {error!r:.80}") from None


def _check_trace(fits: Fits, quantity: Any, values: Floats, derived: Floats) -> None:
    for at in np.flatnonzero(np.isfinite(derived))[:1]:
        real = np.ravel(taking_values(quantity, fits.names)(list(values[at]))).astype(np.float64)
        if real.size != 1 or not agree(derived[at : at + 1], real, tolerance=1e-9):
            raise _untraceable("its trace disagrees with a real call")


def _untraceable(reason: str) -> InputError:
    return InputError(f"This quantity cannot be compiled, because {reason}. Use fits.at(index).derive for each fit.")


class _EachFit:
    """Under a noise model, a quantity's degrees of freedom are found fit by fit, on first use."""

    def __init__(self, fits: Fits, quantity: Any) -> None:
        self.fits, self.quantity = fits, quantity

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        inflation, dof = self.fits._widen_each(lambda fit: fit.derive(self.quantity), 1)
        return inflation[..., 0], dof[..., 0]

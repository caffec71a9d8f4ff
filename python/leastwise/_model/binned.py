"""A density's integral over the bins of a histogram."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Tape, Untraceable
from .._protocol import Floats
from .model import Model, ModelLike, read_names
from .variables import CENTER, WIDTH, Variables, is_table, table_column
from .wrapper import Readings, Sampling, Wrapper, read_inner

#: The points of each panel. They integrate a Gaussian to 1e-11 over two of its sigmas.
_ORDER = 8


@cache
def _rule(panels: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights for a bin of unit width about zero, cut into equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    middles = (np.arange(panels) + 0.5) / panels - 0.5
    return (middles[:, None] + nodes / (2 * panels)).ravel(), np.tile(weights / (2 * panels), panels)


class Binned(Wrapper):
    """The integral of a model over each bin, for fitting a histogram.

    `density` is a function, a formula or a `Model` of one variable, in counts per unit of x. A fit then takes as x the
    edges that `np.histogram` gives, one more than there are counts, or a pair of arrays with each bin's lower and upper
    edge. If x is a table, `edges` names those two columns.

    Each bin is integrated by Gauss–Legendre quadrature, which is refined until it is accurate at the solution.
    """

    _edges: tuple[str, ...] | None
    _takes_bins = True
    _transient = (*Wrapper._transient, "_graphs")

    def __init__(self, density: ModelLike, edges: Sequence[str] | None = None) -> None:
        inner = read_inner(density, "binned")
        if inner._takes_bins:
            raise InputError(f"{inner.description} is binned already.")
        if any(isinstance(part, Wrapper) for part in getattr(inner, "_parts", [inner])):
            raise InputError("A convolved model has values only at even steps. Write Binned(model).convolve(response).")
        if len(inner.variables) > 1:
            raise InputError(f"Binned needs a model of one variable, but this has {', '.join(inner.variables)}.")
        columns = None if edges is None else read_names("edges", edges)
        if columns is not None and len(columns) != 2:
            raise InputError(f"edges must name two columns, of the lower and the upper edges, not {edges!r:.60}.")
        self._wrap(inner, f"Binned({inner.description})")
        self._set(_edges=columns)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if is_table(x) and self._edges:
            x = tuple(table_column(x, name) for name in self._edges)
        variables = Variables.of_bins(x, count)
        return self._around(self._inner._read(variables.abscissa, count)[0]), variables

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        if is_table(x) and self._edges:
            x = tuple(table_column(x, name) for name in self._edges)
        return super()._read_new(x, labels, fitted)

    def _sampling(self, variables: Variables) -> Sampling:
        gaps = variables.gaps
        whole = gaps.whole if gaps else variables
        if gaps:
            gaps.spanning.add(self)
        nodes, weights = _rule(variables.panels)
        centers, widths = (whole.columns[key].values for key in (CENTER, WIDTH))
        rows = gaps.rows if gaps else np.arange(variables.count)
        points = Variables.of_array((centers[:, None] + widths[:, None] * nodes).ravel())
        return Sampling(points, lambda curve: np.convolve(curve, weights, "valid")[rows * len(nodes)] * widths[rows])

    @cached_property
    def _graphs(self) -> dict[int, tuple[Graph, Graph]]:
        """By the number of panels: the density's graph, and that of its integral."""
        return {}

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        density = self._inner._pointwise_trace(variables.centers())
        if density is None:
            return super()._trace(variables)
        variables.checked(density)
        known = self._graphs.get(variables.panels)
        if known is None or known[0] is not density:
            try:
                known = self._graphs[variables.panels] = density, self._integral(density, variables.panels)
            except Untraceable:
                return super()._trace(variables)
        return known[1], None

    def _integral(self, density: Graph, panels: int) -> Graph:
        """A function of each bin's own centre and width, which is fitted as any pointwise model is."""
        tape = Tape()
        tape.escaped = density.escaped
        parameters = tape.parameters(len(self.names))
        center, width = tape.column(CENTER), tape.column(WIDTH)
        terms = []
        for node, weight in zip(*_rule(panels), strict=True):
            columns = [center + width * float(node)] * len(density.columns)
            terms.append(tape.lift(density.replay(tape.apply, columns, parameters)) * float(weight))
        return tape.graph(reduce(operator.add, terms) * width, len(self.names))

    def _unmapped(self, readings: Readings) -> Readings:
        variables, y, sigma = readings
        widths = variables.columns[WIDTH].values
        return Readings(variables.centers(), y / widths, None if sigma is None else sigma / widths)

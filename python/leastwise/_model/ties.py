"""Parameters that are formulas of others. The core holds each one, and its formula takes its place in the model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._expression.graph import Graph
from .._expression.maps import Nodes
from .._protocol import Callback, Floats, Part, Results, Solution

#: A change along an undetermined direction below this share of its terms is their cancellation, and so is none.
CANCELLED = 1e-6


def graft(onto: list[tuple[Any, ...]], nodes: Nodes, parameter: Callable[[int], int]) -> int:
    """Append a graph's `nodes`, with another node for each of its parameters. Gives the place of its result."""
    places: list[int] = []
    for kind, *operands in nodes:
        if kind == "parameter":
            places.append(parameter(operands[0]))
        else:
            is_leaf = kind in ("constant", "column")
            places.append(append(onto, (kind, *(operands if is_leaf else [places[each] for each in operands]))))
    return places[-1]


def append(nodes: list[tuple[Any, ...]], node: tuple[Any, ...]) -> int:
    nodes.append(node)
    return len(nodes) - 1


class Tie(NamedTuple):
    parameter: int
    #: As the caller wrote it.
    formula: str
    #: The parameters, none of them tied, that those of the `graph` stand for.
    sources: tuple[int, ...]
    graph: Graph

    def table(self, values: Floats) -> Floats:
        """For each row of `values`: the derivatives by the sources, a row each, and then a row of values."""
        size = len(self.sources)
        nodes: list[tuple[Any, ...]] = []

        def column_plus_change(k: int) -> int:
            return append(nodes, ("add", append(nodes, ("column", k)), append(nodes, ("parameter", k))))

        graft(nodes, self.graph.nodes, column_plus_change)
        expression = Graph(tuple(nodes), size, tuple(range(size))).expression()
        part = Part(expression, [values[:, source].copy() for source in self.sources])
        return _core.evaluate([part], len(values), np.zeros(size), range(size), None, None)


class Ties(NamedTuple):
    """Those of one model, which has `total` parameters."""

    each: tuple[Tie, ...]
    total: int

    @property
    def parameters(self) -> list[int]:
        return [tie.parameter for tie in self.each]

    def filled(self, values: Floats) -> Floats:
        """A copy of one or more rows of values, in which the tied ones follow their formulas."""
        rows = np.array(values, ndmin=2)
        if len(rows) == 1:
            for parameters, _, table in self._by_graph(rows[0]):
                rows[0, parameters] = table[-1]
            return rows.reshape(values.shape)
        for tie in self.each:
            rows[:, tie.parameter] = tie.table(rows)[-1]
        return rows.reshape(values.shape)

    def _by_graph(self, values: Floats) -> Iterator[tuple[list[int], Any, Floats]]:
        """The ties that have one graph, as the groups of a global fit do: their parameters, sources and `table`."""
        alike: dict[tuple[Nodes, int], list[Tie]] = {}
        for tie in self.each:
            alike.setdefault((tie.graph.nodes, len(tie.sources)), []).append(tie)
        for ties in alike.values():
            sources = np.array([tie.sources for tie in ties])
            table = ties[0]._replace(sources=tuple(range(sources.shape[1]))).table(values[sources])
            yield [tie.parameter for tie in ties], sources, table

    def sparse_slopes(self, values: Floats) -> Any:
        """`slopes` as a matrix of `scipy.sparse`."""
        from scipy.sparse import csr_array

        untied = np.setdiff1d(np.arange(self.total), self.parameters)
        rows, columns, entries = [untied], [untied], [np.ones(len(untied))]
        for parameters, sources, table in self._by_graph(values):
            rows.append(np.repeat(parameters, sources.shape[1]))
            columns.append(sources.ravel())
            entries.append(table[:-1].T.ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.concatenate(entries), places), shape=(self.total, self.total))

    def slopes(self, values: Floats) -> Floats:
        """The derivative of every parameter, a row each, by every one that is not tied."""
        slopes = np.eye(self.total)
        for tie in self.each:
            slopes[tie.parameter, tie.parameter] = 0
            slopes[tie.parameter, list(tie.sources)] = tie.table(values[None])[:-1, 0]
        return slopes

    def spread(self, values: Floats, factors: Floats, ranks: Any) -> Floats:
        """Write the tied parameters' rows of each fit's factor, and give their errors in the units of the factor."""
        is_open = np.arange(factors.shape[-1]) >= np.reshape(ranks, (-1, 1))
        errors = np.empty((len(values), len(self.each)))
        with np.errstate(invalid="ignore", over="ignore"):
            for place, tie in enumerate(self.each):
                slopes = tie.table(values)[:-1].T[:, :, None]
                rows = factors[:, list(tie.sources)]
                terms = np.where((slopes == 0) | (rows == 0), 0, slopes * rows)
                row = terms.sum(axis=1)
                row[is_open & (abs(row) <= CANCELLED * abs(terms).sum(axis=1))] = 0
                factors[:, tie.parameter] = row
                is_unknown = (is_open & (row != 0)).any(axis=1) | np.isnan(row).any(axis=1)
                errors[:, place] = np.where(is_unknown, np.inf, np.hypot.reduce(row, axis=1, initial=0))
        return errors

    def completed(self, solution: Solution) -> Solution:
        """With the values and the errors of the tied parameters."""
        if not solution.status.has_values:
            return solution
        values, stderr, size = self.filled(solution.values), solution.stderr.copy(), len(solution.free)
        factor = np.zeros((1, self.total, size))
        factor[0, solution.free] = solution.factor.reshape(size, size)
        errors = self.spread(values[None], factor, solution.rank)[0].tolist()
        stderr[self.parameters] = [each * solution.scale if 0 < each < np.inf else each for each in errors]
        findings = solution.findings
        if findings is not None:
            findings = findings._replace(others=tuple(map(self.completed, findings.others)))
        return solution._replace(values=values, stderr=stderr, findings=findings)

    def complete_batch(self, results: Results) -> None:
        """The same in place, for results that have their factors."""
        assert results.factors is not None
        has_values = ~np.isnan(results.chi2)[:, None]
        results.values[:] = np.where(has_values, self.filled(results.values), np.nan)
        errors = self.spread(results.values, results.factors, results.ranks)
        results.stderr[:, self.parameters] = np.where(has_values, errors, np.nan)

    def are_alike(self, parameters: Any) -> bool:
        """Whether groups, each with its row of `parameters`, all have the same ties among their own."""
        by_parameter = {tie.parameter: tie for tie in self.each}

        def pattern(own: list[int]) -> list[Any]:
            slots = {index: slot for slot, index in enumerate(own)}
            met = [by_parameter[index] for index in own if index in by_parameter]
            return [(slots[tie.parameter], tie.graph.nodes, list(map(slots.get, tie.sources))) for tie in met]

        first, *others = map(pattern, parameters.tolist())
        return all(None not in sources for *_, sources in first) and all(each == first for each in others)

    def sources_of(self, parameters: Sequence[int]) -> list[int]:
        """What such a part takes in place of its own `parameters`."""
        sources = {tie.parameter: tie.sources for tie in self.each}
        return sorted({source for index in parameters for source in sources.get(index, (index,))})

    def in_graph(self, graph: Graph, parameters: Sequence[int]) -> Graph:
        """The graph of such a part, as one of `sources_of(parameters)`."""
        sources = self.sources_of(parameters)
        nodes: list[tuple[Any, ...]] = []
        places = {source: append(nodes, ("parameter", k)) for k, source in enumerate(sources)}
        for tie in self.each:
            places[tie.parameter] = graft(nodes, tie.graph.nodes, [places[each] for each in tie.sources].__getitem__)
        root = graft(nodes, graph.nodes, lambda k: places[parameters[k]])
        if root != len(nodes) - 1:
            nodes.append(nodes[root])
        return graph._replace(nodes=tuple(nodes), parameters=len(sources))

    def in_callback(self, callback: Callback, parameters: Sequence[int]) -> Callback:
        """The same for a function, whose Jacobian follows by the chain rule."""
        own, sources = list(parameters), self.sources_of(parameters)

        def whole(at: Floats) -> Floats:
            values = np.zeros(self.total)
            values[sources] = at
            return self.filled(values)

        def values(at: Floats, *columns: Floats) -> Floats:
            return callback.values(whole(at)[own], *columns)

        def jacobian(at: Floats, *columns: Floats) -> Floats:
            assert callback.jacobian is not None
            values = whole(at)
            return self.slopes(values)[np.ix_(own, sources)].T @ callback.jacobian(values[own], *columns)

        return Callback(values, callback.jacobian and jacobian)

"""Trial fits of some of a model's parts, for a block of data sets at once."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._expression.graph import Graph
from .._expression.numeric import operate
from .._expression.symbols import Tape
from .._model.combination import Combination
from .._model.model import Hints
from .._model.variables import Variables
from .._protocol import (
    Callback,
    ColumnStack,
    CoreOptions,
    CoreProblem,
    Flags,
    Floats,
    Indices,
    Part,
    Results,
    Stacks,
    Start,
)
from ._base import Curve, Target, Values, dot
from ._sample import Sample

#: A trial need only show which start is the better. This is its step at which to stop, in standard errors.
_TOLERANCE = 0.1
#: Two large curves that nearly cancel can mimic a blend. They must win by this much, in chi-squared per unit variance.
_COST_OF_CANCELLING = 15.0
#: That cost is paid in full once this share of them is lost.
_ALL_CANCELLED = 1 / 3
#: In the same unit, the margin by which a later trial wins; and what is rounding, as a share of the data's squares.
_LEAST_REDUCTION = 0.2
_ROUNDING = 1e-24
_ITERATIONS = 20


class Trial(NamedTuple):
    """A row of values for each fit. `chi2` includes any penalty, and is infinite where the trial failed."""

    values: Floats
    chi2: Floats

    def take(self, fits: Indices) -> Trial:
        return Trial(self.values[fits], self.chi2[fits])


def best_trial(sample: Sample, trials: Iterable[Trial]) -> Trial:
    """For each fit, the first trial that no later one beats by more than the trials' own precision."""
    best, *others = trials
    if others:
        rounding = _ROUNDING * dot(sample.y * sample.weight, sample.y)
        for trial in others:
            better = trial.chi2 * (1 + _LEAST_REDUCTION / sample.y.shape[1]) + rounding < best.chi2
            best = Trial(np.where(better[:, None], trial.values, best.values), np.where(better, trial.chi2, best.chi2))
    return best


class Workbench:
    """A combination laid out for trials. Every part's parameters have their own columns in one table of values.

    The parts that are not built-in curves are the `background`. They are in every trial.
    """

    def __init__(self, model: Combination, variables: Variables, hints: Hints) -> None:
        self.model, self.variables = model, variables
        self.pieces = model._pieces(variables)
        self.curves = {place: part for place, part in enumerate(model._parts) if isinstance(part, Curve)}
        self.background = frozenset(range(len(self.pieces))).difference(self.curves)
        self.is_compiled = all(piece.pointwise for piece in self.pieces)
        #: For each part, its columns by plain name; and for each column, its name in the whole, if it has one.
        self.slots: list[dict[str, int]] = []
        self.names: list[str | None] = []
        for place, (part, rename) in enumerate(zip(model._parts, model._renames, strict=True)):
            plain = (*self.curves[place]._plain, "anchor") if place in self.curves else part.names
            self.slots.append({name: len(self.names) + k for k, name in enumerate(plain)})
            self.names += [*map(rename.get, part.names), *[None] * (place in self.curves)]
        amplitudes = [self.slots[place][curve._plain[0]] for place, curve in self.curves.items()]
        self.spare = [slot for slot in amplitudes if self.names[slot] is None]
        self.fixed = np.array([name is None or name in hints.fixed for name in self.names])
        self.fixed[self.spare] = False
        #: What the caller has settled. A start for an amplitude only hints at its sign, since a trial solves for it.
        self.seeded = np.array([name in hints.known for name in self.names])
        self.seeded[amplitudes] &= self.fixed[amplitudes]
        kinds = [curve._family for curve in self.curves.values() if curve._has_sign]
        self._families = [
            [place for place, curve in self.curves.items() if curve._family == kind]
            for kind in dict.fromkeys(kinds)
            if kinds.count(kind) > 1
        ]
        self._graphs: dict[frozenset[int], Graph] = {}

    def own(self, values: Floats, place: int) -> Values:
        return {name: values[:, slot] for name, slot in self.slots[place].items()}

    def steered(self, sample: Sample, place: int) -> list[str]:
        """The parameters of a curve to which the caller gave a value or bounds."""
        limits = self.curves[place]._limits
        return [
            name
            for name, slot in self.slots[place].items()
            if not np.isnan(sample.known[:, slot]).all()
            or (sample.lower[:, slot] != limits.get(name, (-np.inf, np.inf))[0]).any()
            or (sample.upper[:, slot] != limits.get(name, (-np.inf, np.inf))[1]).any()
        ]

    def put(self, sample: Sample, values: Floats, place: int, proposal: Values) -> Floats:
        """`values` with a new start for one curve, made to agree with what the caller asked for."""
        curve, slots = self.curves[place], self.slots[place]
        amplitude = slots[curve._plain[0]]
        limits = np.append(sample.lower[:, amplitude], sample.upper[:, amplitude])
        if "anchor" in proposal and (self.fixed[amplitude] or (np.isfinite(limits) & (limits != 0)).any()):
            proposal = curve._finish(proposal, curve._plain)
        values = values.copy()
        for name, slot in slots.items():
            value = proposal.get(name, 0.0)
            # NaN, which skips a fit, has to come through.
            values[:, slot] = np.where(np.isnan(value), value, sample.known[:, slot]) if self.seeded[slot] else value
        return values

    def _value(self, place: int, sample: Sample, values: Floats) -> Any:
        piece = self.pieces[place]
        own = {name: each[:, None] for name, each in self.own(values, place).items()}
        if place in self.curves:
            return self.curves[place]._curve([sample.columns[key] for key in piece.variables.columns], own)
        if piece.graph is not None and piece.pointwise:
            columns = [sample.columns[key] for key in piece.graph.columns]
            return piece.graph.replay(operate, columns, list(own.values()))
        variables = self.model._share(sample.variables(self.variables))[place]
        return piece.model._callbacks(variables).values(values[0, list(self.slots[place].values())])[None]

    def evaluate(self, sample: Sample, values: Floats, active: Collection[int]) -> list[Any]:
        """Each part's values at the points, or None if it is not `active`."""
        return [self._value(place, sample, values) if place in active else None for place in range(len(self.pieces))]

    def target(self, sample: Sample, values: Floats, active: Collection[int], place: int) -> Target:
        """What the `active` parts leave for the curve at `place`."""
        tree = self.model._tree
        parts = self.evaluate(sample, values, active)
        y, weight = tree.isolate(parts, place, sample.y, sample.weight)
        keys, slots = self.pieces[place].variables.columns, self.slots[place]
        known, lower, upper = (self.own(each, place) for each in (sample.known, sample.lower, sample.upper))
        known = {name: known[name] for name in slots if not np.isnan(known[name]).all()}
        floating = any(tree.adds(place, other) for other in active)
        is_factor = not all(tree.adds(place, other) for other in active)
        return Target([sample.columns[key] for key in keys], y, weight, floating, known, lower, upper, is_factor)

    def leaves_only_noise(self, sample: Sample, values: Floats, x: Floats) -> Flags:
        """Whether neighbours along `x` have residuals no more alike than noise would often make them."""
        whole = self.model._tree.fold(self.evaluate(sample, values, range(len(self.pieces))))
        residuals = (sample.y - whole) * np.sqrt(sample.weight)
        if (x[:, 1:] < x[:, :-1]).any():
            residuals = np.take_along_axis(residuals, x.argsort(axis=1, kind="stable"), axis=1)
        result: Flags = dot(residuals[:, 1:], residuals[:, :-1]) * x.shape[1] ** 0.5 < dot(residuals, residuals)
        return result

    def _graph(self, active: frozenset[int]) -> Graph:
        if active not in self._graphs:
            tape = Tape()
            parts: list[Any] = []
            parameters = tape.parameters(len(self.names))
            columns = {key: tape.column(key) for key in self.variables.columns}
            for place, piece in enumerate(self.pieces):
                own = {name: parameters[slot] for name, slot in self.slots[place].items()}
                if place not in active:
                    parts.append(None)
                elif place in self.curves:
                    parts.append(self.curves[place]._curve([columns[key] for key in piece.variables.columns], own))
                else:
                    assert piece.graph is not None
                    given = [columns[key] for key in piece.graph.columns]
                    parts.append(tape.lift(piece.graph.replay(tape.apply, given, list(own.values()))))
            self._graphs[active] = tape.graph(self.model._tree.fold(parts), len(self.names))
        return self._graphs[active]

    def _source(self, sample: Sample, active: frozenset[int]) -> Part:
        if self.is_compiled:
            columns = [column[0] for column in sample.columns.values()]
            return Part(self._graph(active).expression(), columns)

        def whole(at: Floats) -> Floats:
            return np.zeros(sample.y.shape[1]) + np.ravel(
                self.model._tree.fold(self.evaluate(sample, at[None], active))
            )

        return Part(Callback(whole, None))

    def fit(self, sample: Sample, start: Floats, active: frozenset[int], iterations: int = _ITERATIONS) -> Trial:
        """Fit the `active` parts, after solving for their linear parameters. A start that holds NaN is passed over."""
        start = start.copy()
        held = self.fixed.copy()
        if len(active) == len(self.pieces):
            start[:, self.spare] = 1.0
            held[self.spare] = True
        else:
            # While parts are missing, the caller's starts would only be pulled away to stand in for them.
            held |= self.seeded
        for place, slots in enumerate(self.slots):
            if place not in active:
                held[list(slots.values())] = True
            elif place in self.curves:
                for name, value in self.curves[place]._loosened(self.own(start, place)).items():
                    start[:, slots[name]] = start[:, slots[name]] if held[slots[name]] else value
        fits, size = start.shape
        if held.all():
            residuals = sample.y - self.model._tree.fold(self.evaluate(sample, start, active)) if active else sample.y
            return Trial(start, np.nan_to_num((sample.weight * residuals**2).sum(axis=1), nan=np.inf, posinf=np.inf))

        def each(array: Floats | None) -> Floats | None:
            return None if array is None or len(array) == 1 else array

        sigma = None if sample.sigma is None else sample.sigma[0]
        source = self._source(sample, active)
        problem = CoreProblem([source], size, sample.y[0], sigma=sigma, lower=sample.lower[0], upper=sample.upper[0])
        stacks = Stacks(
            y=sample.y,
            sigma=each(sample.sigma),
            columns=[ColumnStack(0, k, column) for k, column in enumerate(sample.columns.values()) if len(column) > 1],
            starts=start,
            lower=each(sample.lower),
            upper=each(sample.upper),
        )
        placeholders = Start(np.ones(size), fixed=held.tolist(), unknown=(~held).tolist(), is_warm=True)
        results = Results.empty(fits, size)
        _core.solve_many(problem, placeholders, CoreOptions(_TOLERANCE, iterations), stacks, results)
        values, chi2 = results.values, results.chi2
        failed = np.isnan(chi2)
        chi2 *= 1 + _COST_OF_CANCELLING / sample.y.shape[1] * self._cancelling(sample, values, active)
        return Trial(np.where(failed[:, None], start, values), np.where(failed, np.inf, chi2))

    def _cancelling(self, sample: Sample, values: Floats, active: frozenset[int]) -> Floats:
        """For each fit, from 0 if like curves do not work against each other, to 1 if much of them is lost so."""
        result = np.zeros(len(values))
        for family in self._families:
            places = [place for place in family if place in active]
            amplitudes = values[:, [min(self.slots[place].values()) for place in places]]
            if len(mixed := np.flatnonzero((amplitudes > 0).any(axis=1) & (amplitudes < 0).any(axis=1))):
                shapes = np.array([self._value(place, sample.take(mixed), values[mixed]) for place in places])
                lost = 1 - abs(shapes.sum(axis=0)).sum(axis=1) / abs(shapes).sum(axis=(0, 2))
                result[mixed] = np.fmax(result[mixed], np.minimum(lost / _ALL_CANCELLED, 1))
        return result

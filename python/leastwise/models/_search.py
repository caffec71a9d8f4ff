"""Guessing the start of a model that holds built-in curves.

Curves are added one at a time, the broadest first. Each proposes starts from what the others leave unexplained, and
short trial fits decide among them. Then each curve is taken out and placed again, until that brings no gain.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._model.combination import Combination
from .._model.model import Hints
from .._model.tree import Tree
from .._model.variables import Variables
from .._protocol import Floats
from ._base import Curve, Target, dot
from ._sample import Sample
from ._tidying import are_alike, tidy
from ._trials import Trial, Workbench, best_trial

_MOST_SWEEPS = 4
#: The factor on the chi-squared of a bump whose centre ends on a bound.
_COST_OF_BOUND = 1.5


class SelfStarting(Curve):
    """A curve that finds its start by this search, alone or among other parts."""

    _transient = (*Curve._transient, "_alone")

    @cached_property
    def _alone(self) -> Combination:
        return Combination([self], Tree("+", (0,)), self.description)

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        return guess(self._alone, variables, y, hints)

    def _guess_whole(self, whole: Combination, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        return guess(whole, variables, y, hints)


def guess(model: Combination, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
    """A start for each parameter and each row of `y`."""
    bench = Workbench(model, variables, hints)
    seeds = model._separate_guesses(bench.background, variables, y, hints)

    def table(entries: Iterable[Any]) -> Floats:
        return np.stack(np.broadcast_arrays(*map(np.atleast_1d, entries)), axis=1, dtype=float)

    pairs = [hints.bounds.get(name or "", (-np.inf, np.inf)) for name in bench.names]
    lower, upper = (np.ascontiguousarray(each) for each in np.broadcast_arrays(*map(table, zip(*pairs, strict=True))))
    known = table(hints.known.get(name or "", np.nan) for name in bench.names)
    columns = {key: np.atleast_2d(column.values) for key, column in variables.columns.items()}
    sample = Sample(columns, y, None if hints.sigma is None else np.atleast_2d(hints.sigma), known, lower, upper)
    values = np.where(np.isnan(known), table(seeds.get(name or "", 1.0) for name in bench.names), known)
    values = np.array(np.broadcast_to(values, (len(y), len(bench.names))), order="C")

    def run(block: tuple[Any, Sample]) -> None:
        fits, data = block
        with np.errstate(all="ignore"):
            values[fits] = _search(bench, data.without_spikes() if hints.robust else data, values[fits])

    blocks = list(sample.blocks(singly=not bench.is_compiled))
    if min(len(blocks), hints.threads) > 1 and bench.is_compiled:
        with ThreadPoolExecutor(hints.threads) as pool:
            list(pool.map(run, blocks))
    else:
        list(map(run, blocks))
    if not hints.batch:
        for place, curve in bench.curves.items():
            curve._check([columns[key] for key in bench.pieces[place].variables.columns], bench.own(values, place))
    # A start on a bound would be taken for one outside it.
    values = np.clip(np.where(np.isfinite(values), values, 1.0), np.nextafter(lower, upper), np.nextafter(upper, lower))
    return {name: values[:, slot] for slot, name in enumerate(bench.names) if name is not None}


def _search(bench: Workbench, sample: Sample, values: Floats) -> Floats:
    curves = bench.curves
    # Curves that the caller has placed go before their like, so that no other takes their place.
    order = sorted(curves, key=lambda k: (curves[k]._rank, curves[k]._position not in bench.steered(sample, k)))
    base = bench.fit(sample, values, bench.background).values
    best = _build(bench, sample, base, order, 0)
    # Two peaks side by side can pass for a broad peak with a dip in it, so where signs differ each is tried alone.
    heights = best.values[:, [bench.slots[k][curve._plain[0]] for k, curve in curves.items() if curve._is_bump]]
    if len(mixed := np.flatnonzero((heights > 0).any(axis=1) & (heights < 0).any(axis=1))):
        some = sample.take(mixed)
        trials = [_build(bench, some, base[mixed], order, sign) for sign in (1, -1)]
        best.values[mixed], best.chi2[mixed] = best_trial(some, [*trials, best.take(mixed)])
    fits = np.arange(len(values))
    for _ in range(_MOST_SWEEPS if len(curves) > 1 else 0):
        before = best.take(fits)
        after = _sweep(bench, sample.take(fits), before, order)
        best.values[fits], best.chi2[fits] = after
        if not len(fits := fits[after.chi2 < before.chi2]):
            break
    return tidy(bench, sample, best)


def _build(bench: Workbench, sample: Sample, values: Floats, order: list[int], sign: int) -> Trial:
    active = bench.background
    for place in order:
        trial = best_trial(sample, _additions(bench, sample, values, active, place, sign))
        values, active = trial.values, active | {place}
    return trial


def _additions(
    bench: Workbench, sample: Sample, values: Floats, active: frozenset[int], place: int, sign: int
) -> Iterator[Trial]:
    """Trials with one more curve: where it proposes to go, and as half of a like curve that fits badly."""
    curve = bench.curves[place]
    target = bench.target(sample, values, active, place)
    yield from _proposals(bench, sample, values, active, place, target, sign)
    relatives = [other for other in sorted(active) if _are_related(bench, place, other)]
    if not relatives:
        return
    shapes = bench.evaluate(sample, values, relatives)
    misfit = target.weight * target.y**2
    worst = np.argmax([np.nan_to_num(dot(abs(shapes[k]), misfit) / abs(shapes[k]).sum(axis=1)) for k in relatives], 0)
    starts: dict[int, Floats] = {}
    for choice, other in enumerate(relatives):
        relative = bench.curves[other]
        for way, (one, two) in enumerate(relative._halves(relative._outline(bench.own(values, other)))):
            start = bench.put(sample, values, other, relative._from_outline(one))
            start = bench.put(sample, start, place, curve._from_outline(two))
            starts[way] = np.where((worst == choice)[:, None], start, starts.get(way, np.nan))
    for start in starts.values():
        yield bench.fit(sample, start, active | {place})


def _proposals(
    bench: Workbench, sample: Sample, values: Floats, active: frozenset[int], place: int, target: Target, sign: int
) -> Iterator[Trial]:
    curve = bench.curves[place]
    position = bench.slots[place][curve._position]
    is_alone = len(bench.curves) == 1
    done = np.zeros(len(values), bool)
    trial = None
    for proposal in curve._propose(target, sign):
        start = bench.put(sample, values, place, proposal)
        if trial is not None and curve._is_seldom_mistaken and is_alone:
            # Trials from a wrong start are the dearest part of the commonest guesses.
            done |= bench.leaves_only_noise(sample, trial.values, target.x[0])
            if done.all():
                return
            start[done] = np.nan
        trial = bench.fit(sample, start, active | {place})
        if curve._is_bump and is_alone:
            # One that presses against its bounds is unlikely to be what the caller fenced in.
            at = trial.values[:, position]
            trial.chi2[(at <= sample.lower[:, position]) | (at >= sample.upper[:, position])] *= _COST_OF_BOUND
        yield trial


def _are_related(bench: Workbench, one: int, other: int) -> bool:
    curves = bench.curves
    return other in curves and curves[one]._family == curves[other]._family and bench.model._tree.adds(one, other)


def _sweep(bench: Workbench, sample: Sample, best: Trial, order: list[int]) -> Trial:
    everything = bench.background | set(order)
    for place in order:
        others = everything - {place}
        values = best.values
        if bench.curves[place]._is_bump or any(_are_related(bench, place, other) for other in others):
            # The others may have bent to make up for this one.
            values = bench.fit(sample, values, others).values
        best = best_trial(sample, [best, *_additions(bench, sample, values, others, place, 0)])
    for one, other in combinations(order, 2):
        first, second = bench.curves[one], bench.curves[other]
        if _are_related(bench, one, other) and not are_alike(bench, sample, one, other):
            start = bench.put(
                sample, best.values, one, first._from_outline(second._outline(bench.own(best.values, other)))
            )
            start = bench.put(sample, start, other, second._from_outline(first._outline(bench.own(best.values, one))))
            best = best_trial(sample, [best, bench.fit(sample, start, everything)])
    return best

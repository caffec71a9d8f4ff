"""Guessing the start of a model that holds built-in curves.

The curves are added one at a time, the broadest first. Each proposes starts from what the others leave unexplained, short
trial fits decide among them, and then each curve is taken out and placed again until that brings no gain.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.combination import Combination
from .._model.model import Model
from .._model.variables import Variables
from .._protocol import Floats
from ._base import dot
from ._sample import Sample
from ._trials import Trial, Workbench

if TYPE_CHECKING:
    from .._model.model import Hints

_MOST_SWEEPS = 4


def guess(model: Combination, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
    """A start for each parameter and each row of `y`."""
    bench = Workbench(model, variables, hints)
    seeds = {**model._defaults, **_own_guesses(bench, y, hints)}
    if not bench.curves:
        return seeds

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


def _own_guesses(bench: Workbench, y: Floats, hints: Hints) -> dict[str, Any]:
    """Those of the parts that guess in their own way."""
    guesses = {}
    for place in bench.background:
        piece, rename = bench.pieces[place], bench.model._renames[place]
        if type(piece.model)._guess is not Model._guess:
            found = piece.model._guess(piece.variables, y, hints.of_part(rename))
            guesses |= {rename[name]: value for name, value in found.items()}
    return guesses


def _search(bench: Workbench, sample: Sample, values: Floats) -> Floats:
    curves = bench.curves
    # Curves that the caller has placed go before their like, so that no other takes their place.
    order = sorted(curves, key=lambda k: (curves[k]._rank, curves[k]._position not in bench.steered(sample, k)))
    base = bench.fit(sample, values, bench.background).values
    # Two peaks side by side can pass for a broad peak with a dip in it, so one sign at a time is tried too.
    signs = (1, -1, 0) if sum(curve._is_bump for curve in curves.values()) > 1 else (0,)
    best = _best(sample, (_build(bench, sample, base, order, sign) for sign in signs))
    fits = np.arange(len(values))
    for _ in range(_MOST_SWEEPS if len(curves) > 1 else 0):
        before = Trial(best.values[fits], best.chi2[fits])
        after = _sweep(bench, sample.take(fits), before, order)
        best.values[fits], best.chi2[fits] = after
        if not len(fits := fits[after.chi2 < before.chi2]):
            break
    return _tidy(bench, sample, best.values)


def _best(sample: Sample, trials: Iterable[Trial]) -> Trial:
    """For each fit, the first trial that no later one beats by more than the trials' own precision."""
    best, *others = trials
    if others:
        rounding = 1e-24 * dot(sample.y * sample.weight, sample.y)
        for trial in others:
            better = trial.chi2 * (1 + 0.2 / sample.y.shape[1]) + rounding < best.chi2
            best = Trial(np.where(better[:, None], trial.values, best.values), np.where(better, trial.chi2, best.chi2))
    return best


def _build(bench: Workbench, sample: Sample, values: Floats, order: list[int], sign: int) -> Trial:
    active = bench.background
    for place in order:
        trial = _best(sample, _additions(bench, sample, values, active, place, sign))
        values, active = trial.values, active | {place}
    return trial


def _additions(
    bench: Workbench, sample: Sample, values: Floats, active: frozenset[int], place: int, sign: int
) -> Iterator[Trial]:
    """Trials with one more curve: where it proposes to go, and as half of a like curve that fits badly."""
    curve, target = bench.curves[place], bench.target(sample, values, active, place)
    for proposal in curve._propose(target, sign):
        yield bench.fit(sample, bench.put(sample, values, place, proposal), active | {place})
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


def _are_related(bench: Workbench, one: int, other: int) -> bool:
    curves = bench.curves
    return other in curves and curves[one]._family == curves[other]._family and bench.model._tree.adds(one, other)


def _sweep(bench: Workbench, sample: Sample, best: Trial, order: list[int]) -> Trial:
    everything = bench.background | set(order)
    for place in order:
        others, values = everything - {place}, best.values
        if bench.curves[place]._is_bump or any(_are_related(bench, place, other) for other in others):
            # The others may have bent to make up for this one.
            values = bench.fit(sample, values, others).values
        best = _best(sample, [best, *_additions(bench, sample, values, others, place, 0)])
    for one, other in combinations(order, 2):
        first, second = bench.curves[one], bench.curves[other]
        if _are_related(bench, one, other) and not _are_alike(bench, sample, one, other):
            start = bench.put(
                sample, best.values, one, first._from_outline(second._outline(bench.own(best.values, other)))
            )
            start = bench.put(sample, start, other, second._from_outline(first._outline(bench.own(best.values, one))))
            best = _best(sample, [best, bench.fit(sample, start, everything)])
    return best


def _are_alike(bench: Workbench, sample: Sample, one: int, other: int) -> bool:
    """Whether two curves could trade all their values, with no change to the model or to what the caller asked for."""
    first, second = bench.curves[one], bench.curves[other]
    slots = [list(bench.slots[place].values()) for place in (one, other)]
    return (
        (first.description, first.variables) == (second.description, second.variables)
        and bench.model._tree.are_terms(one, other)
        and all(
            np.array_equal(table[..., slots[0]], table[..., slots[1]], equal_nan=True)
            for table in (sample.known, sample.lower, sample.upper, bench.fixed)
        )
    )


def _tidy(bench: Workbench, sample: Sample, values: Floats) -> Floats:
    """Finish the best trial, give each curve its conventional form, and put like curves in order."""
    everything = frozenset(range(len(bench.pieces)))
    if len(bench.curves) > 1:
        values = bench.fit(sample, values, everything, 100).values
    for place, curve in bench.curves.items():
        own = bench.own(values, place)
        steered = bench.steered(sample, place) + [name for name in own if bench.slots[place][name] in bench.spare]
        own = curve._finish(own, steered)
        values[:, list(bench.slots[place].values())] = np.column_stack(
            np.broadcast_arrays(*(own | curve._loosened(own)).values())
        )
    if bench.spare:
        values = bench.fit(sample, values, everything, 0).values
    remaining = list(bench.curves)
    while remaining:
        group = [
            place for place in remaining if place == remaining[0] or _are_alike(bench, sample, remaining[0], place)
        ]
        remaining = [place for place in remaining if place not in group]
        if len(group) > 1:
            slots = np.array([list(bench.slots[place].values()) for place in group])
            positions = values[:, [bench.slots[place][bench.curves[place]._position] for place in group]]
            values[:, slots] = np.take_along_axis(values[:, slots], positions.argsort(axis=1)[..., None], axis=1)
    return values

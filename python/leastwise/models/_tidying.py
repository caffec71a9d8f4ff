"""Of the many sets of values that give one curve, choosing the one that a reader expects."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .._protocol import Floats
from ._sample import Sample
from ._trials import Trial, Workbench, best_trial

#: Overlapping curves need more than a trial's steps to settle which is which.
_FINAL_ITERATIONS = 100
#: Distances from a start to a curve, in which a factor of e in a size is 1: the whole spread of the centres, a size of
#: the wrong sign, and the square of what is infinite.
_WEIGHT_OF_CENTER = 1e3
_WRONG_SIGN = 10
_FARTHEST = 1e12


def tidy(bench: Workbench, sample: Sample, best: Trial) -> Floats:
    """Finish the best trial, give each curve its conventional form, and put like curves in order."""
    everything = frozenset(range(len(bench.pieces)))
    if len(bench.curves) > 1:
        best = bench.fit(sample, best.values, everything, _FINAL_ITERATIONS)
    for place, curve in bench.curves.items():
        if bench.background and (twin := curve._twin(bench.own(best.values, place))):
            best = best_trial(
                sample, [bench.fit(sample, bench.put(sample, best.values, place, twin), everything), best]
            )
    values = best.values
    for place, curve in bench.curves.items():
        slots = bench.slots[place]
        steered = bench.steered(sample, place) + [name for name, slot in slots.items() if slot in bench.spare]
        own = curve._finish(bench.own(values, place), steered)
        own |= curve._loosened(own)
        values[:, list(slots.values())] = np.column_stack(np.broadcast_arrays(*(own[name] for name in slots)))
    if bench.spare:
        values = bench.fit(sample, values, everything, 0).values
    _follow_signs(bench, sample, values)
    remaining = list(bench.curves)
    while remaining:
        group = [place for place in remaining if place == remaining[0] or are_alike(bench, sample, remaining[0], place)]
        remaining = [place for place in remaining if place not in group]
        if len(group) > 1:
            _put_in_order(bench, sample, values, group)
    return values


def are_alike(bench: Workbench, sample: Sample, one: int, other: int) -> bool:
    """Whether two curves could trade all their values, with no change to the model, its bounds or what is fixed."""
    return bench.model._tree.signs_as_terms(one, other) in ((1, 1), (-1, -1)) and _can_trade(bench, sample, one, other)


def _can_trade(bench: Workbench, sample: Sample, one: int, other: int) -> bool:
    first, second = bench.curves[one], bench.curves[other]
    slots = [list(bench.slots[place].values()) for place in (one, other)]
    return (first.description, first.variables) == (second.description, second.variables) and all(
        np.array_equal(table[..., slots[0]], table[..., slots[1]], equal_nan=True)
        for table in (np.where(bench.fixed, sample.known, np.nan), sample.lower, sample.upper, bench.fixed)
    )


def _follow_signs(bench: Workbench, sample: Sample, values: Floats) -> None:
    """Where one curve is added and its like subtracted, they trade places rather than both be negative."""
    for one, other in combinations(bench.curves, 2):
        is_opposed = bench.model._tree.signs_as_terms(one, other) in ((1, -1), (-1, 1))
        if not (is_opposed and bench.curves[one]._has_sign and _can_trade(bench, sample, one, other)):
            continue
        if bench.steered(sample, one) or bench.steered(sample, other):
            continue
        first, second = (list(bench.slots[place].values()) for place in (one, other))
        amplitudes = [first[0], second[0]]
        fits = np.flatnonzero((values[:, amplitudes] < 0).all(axis=1))[:, None]
        values[fits, amplitudes] *= -1
        values[fits, first + second] = values[fits, second + first]


def _put_in_order(bench: Workbench, sample: Sample, values: Floats, group: list[int]) -> None:
    """By position, except that each of the caller's starts gets the curve that is nearest to it."""
    slots = np.array([list(bench.slots[place].values()) for place in group])
    order = values[:, [bench.slots[place][bench.curves[place]._position] for place in group]].argsort(axis=1)
    found = np.take_along_axis(values[:, slots], order[..., None], axis=1)
    starts = sample.known[:, slots]
    # A start that all of them share does not say which is which.
    starts = np.where((starts == starts[:, :1]).all(axis=1, keepdims=True), np.nan, starts)
    if not np.isnan(starts).all():
        from scipy.optimize import linear_sum_assignment

        distances = _distances(list(bench.slots[group[0]]), starts, found)
        started = np.broadcast_to(~np.isnan(starts).all(axis=2), order.shape)
        for curves, distance, has_start in zip(found, distances, started, strict=True):
            taken = linear_sum_assignment(distance[has_start])[1]
            curves[has_start], curves[~has_start] = curves[taken], np.delete(curves, taken, axis=0)
    values[:, slots] = found


def _distances(names: list[str], starts: Floats, found: Floats) -> Floats:
    """By fit, start and curve. Centres say the most. Sizes are compared by their ratio, and angles not at all."""
    total = np.zeros((len(found), found.shape[1], found.shape[1]))
    for k, name in enumerate(names):
        start, value = starts[:, :, None, k], found[:, None, :, k]
        if name.startswith("center"):
            gap = _WEIGHT_OF_CENTER * (value - start) / np.ptp(found[..., k], axis=1)[:, None, None]
        else:
            gap = (abs(np.log(abs(value / start))) + _WRONG_SIGN * (value * start < 0)) * (
                name not in ("phase", "angle")
            )
        total += np.nan_to_num(gap**2, posinf=_FARTHEST)
    return total

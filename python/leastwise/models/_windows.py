"""Finding the strongest bump, at any scale, in one dimension or two."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._protocol import Flags, Floats, Indices
from ._base import Target

#: A bump casts a shadow of the other sign, with about a quarter of its score. One this weak is not worth a fit.
_SHADOW = 0.3
#: As a share of the largest weight, what is only rounding.
_ROUNDING = 1e-12
#: A box lies where the caller points if that is within this share of its width from its middle.
_NEAR_MIDDLE = 0.3
#: What remains of the score of a box that stands out on one side only, as the flank of a larger peak does.
_ONE_SIDED = 0.01


class Bump(NamedTuple):
    """A box over the data, with an entry for each fit. The height is NaN where there is none."""

    height: Floats
    centers: list[Floats]
    widths: list[Floats]


@lru_cache(maxsize=16)
def _corners(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The first cell and the one past the last, by axis and box. Boxes double in size, and overlap by half."""
    corners: list[Indices] = []
    sizes: list[Indices] = []
    size = min(2, *shape)
    while not corners or size <= max(shape):
        starts = [np.unique(np.r_[0 : cells - size : max(size // 2, 1), max(cells - size, 0)]) for cells in shape]
        corners.append(np.reshape(np.meshgrid(*starts), (len(shape), -1)))
        sizes.append(np.full(corners[-1].shape[1], size))
        size *= 2
    first = np.hstack(corners)
    return first, np.minimum(first + np.hstack(sizes), np.array(shape)[:, None])


def _running(cells: Floats) -> Floats:
    """A summed-area table. The fits move to the last axis, so that each look-up reads a whole row."""
    table = np.zeros((*(size + 1 for size in cells.shape[1:]), len(cells)))
    table[(slice(1, None),) * (cells.ndim - 1)] = np.moveaxis(cells, 0, -1)
    for axis in range(cells.ndim - 1):
        np.cumsum(table, axis=axis, out=table)
    return table


def _sums(table: Floats, first: Indices, last: Indices) -> Floats:
    result: Floats = table[tuple(last)] - table[first[0], *last[1:]]
    if len(first) == 2:
        result -= table[last[0], first[1]] - table[tuple(first)]
    return result


class _Boxes:
    """Boxes of every size over cells that hold sums of weight·y and of weight. Arrays are by box and then by fit."""

    def __init__(self, totals: Floats, weights: Floats) -> None:
        self.first, self.last = _corners(totals.shape[1:])
        self._tables = _running(totals), _running(weights)
        self.total, self.weight = (_sums(table, self.first, self.last) for table in self._tables)
        size = self.last - self.first
        self._before = np.maximum(self.first - size, 0)
        self._after = np.minimum(self.last + size, np.array(totals.shape[1:])[:, None])

    def _excess(self, first: Indices, last: Indices) -> tuple[Floats, Floats]:
        """The total of each box above the level of a larger box around it, and the weight of that."""
        total, weight = (_sums(table, first, last) for table in self._tables)
        share = self.weight / weight
        return self.total - total * share, self.weight * (1 - share)

    def contrast(self, floating: bool) -> tuple[Floats, Floats]:
        """The total above the surroundings, or else above zero, and its weight."""
        total, weight = self._excess(self._before, self._after) if floating else (self.total, self.weight)
        # A box with no weight of its own but rounding error says nothing.
        return total, np.where(weight > _ROUNDING * self.weight.max(axis=0), weight, np.inf)

    def stand_out(self, signs: Floats) -> Flags:
        """Whether each box differs in the way of its sign from every one of its sides, and not just from their mean."""
        result = np.ones(signs.shape, bool)
        for axis in np.eye(len(self.first), dtype=bool)[..., None]:
            result &= self._excess(np.where(axis, self._before, self.first), self.last)[0] * signs > 0
            result &= self._excess(self.first, np.where(axis, self._after, self.last))[0] * signs > 0
        return result


def _steer(score: Floats, boxes: _Boxes, target: Target, edges: Sequence[Floats], centers: Sequence[str]) -> None:
    """Favour what lies where the caller's start or bounds point, even if there is something larger beside it."""
    steered = np.zeros(score.shape[1], bool)
    for edge, first, last, name in zip(edges, boxes.first, boxes.last, centers, strict=True):
        low, high = ((each | target.known)[name] for each in (target.lower, target.upper))
        if (limited := np.isfinite(low) | np.isfinite(high)).any():
            middle, width = (edge.T[first] + edge.T[last]) / 2, edge.T[last] - edge.T[first]
            score *= abs(np.clip(middle, low, high) - middle) <= _NEAR_MIDDLE * width
            steered |= limited
    if target.floating and steered.any():
        score[steered & ~boxes.stand_out(np.sign(score))] *= _ONE_SIDED


def _pick(table: Floats, rows: Indices) -> Floats:
    """One entry for each fit, from a table that has a column for each or one for all."""
    result: Floats = np.take_along_axis(table, rows[None], axis=0)[0]
    return result


def find_bumps(
    target: Target, totals: Floats, weights: Floats, edges: Sequence[Floats], centers: Sequence[str], sign: int
) -> list[Bump]:
    """The box that stands out most, and then the best of the other sign; or just the best of one `sign`.

    `totals` and `weights` are the sums of weight·y and of weight in each cell, by fit. `edges` bound the cells along
    each axis, and `centers` names the parameters that lie along those.
    """
    boxes = _Boxes(totals, weights)
    total, weight = boxes.contrast(target.floating)
    score = total / np.sqrt(weight)
    score[np.isnan(score)] = 0
    _steer(score, boxes, target, edges, centers)
    highest, lowest = score.argmax(axis=0), score.argmin(axis=0)
    up, down = _pick(score, highest) ** 2, _pick(score, lowest) ** 2
    is_placed = all(name in target.known for name in centers)
    wanted = target.known.get("height", 1.0 * (target.lower["height"] >= 0) - (target.upper["height"] <= 0))
    rises = np.where(wanted, wanted > 0, sign > 0 if sign and not is_placed else up >= down)

    def bump(box: Indices, worthwhile: Any) -> Bump:
        ends = [
            (_pick(edge.T, first[box]), _pick(edge.T, last[box]))
            for edge, first, last in zip(edges, boxes.first, boxes.last, strict=True)
        ]
        height = np.where(worthwhile, _pick(total, box) / _pick(weight, box), np.nan)
        return Bump(height, [(begin + end) / 2 for begin, end in ends], [end - begin for begin, end in ends])

    bumps = [bump(np.where(rises, highest, lowest), True)]
    in_doubt = (wanted == 0) & (np.minimum(up, down) > _SHADOW * np.maximum(up, down))
    if not (sign or is_placed) and in_doubt.any():
        bumps.append(bump(np.where(rises, lowest, highest), in_doubt))
    return bumps


def count_into(cells: Indices, size: int, values: Floats) -> Floats:
    """For each fit, the sum of the `values` that fall in each of `size` cells."""
    cells, values = np.broadcast_arrays(cells, values)
    places = cells + size * np.arange(len(cells))[:, None]
    return np.bincount(places.ravel(), values.ravel(), size * len(cells)).reshape(-1, size).astype(float, copy=False)

"""Finding the strongest bump, at any scale, in one dimension or two."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._protocol import Floats, Indices
from ._base import Target

#: A bump casts a shadow of the other sign, with about a quarter of its score. One this weak is not worth a fit.
_SHADOW = 0.3


class Bump(NamedTuple):
    """A box over the data, with an entry for each fit. The height is NaN where there is none."""

    height: Floats
    centers: list[Floats]
    widths: list[Floats]


@lru_cache(maxsize=16)
def _boxes(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The first cell and the one past the last, by axis and box. Boxes double in size, and overlap by half."""
    corners, sizes, size = [], [], min(2, *shape)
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


def find_bumps(
    target: Target, totals: Floats, weights: Floats, edges: Sequence[Floats], centers: Sequence[str], sign: int
) -> list[Bump]:
    """The box that stands highest above its surroundings, and the one that lies lowest; or just that of one `sign`.

    `totals` and `weights` are the sums of weight·y and of weight in each cell, by fit. `edges` bound the cells along each
    axis, and `centers` names the parameters that lie along those.
    """
    first, last = _boxes(totals.shape[1:])
    totals_table, weights_table = _running(totals), _running(weights)
    weight = _sums(weights_table, first, last)
    height = _sums(totals_table, first, last)
    if target.floating:
        size = last - first
        around = np.maximum(first - size, 0), np.minimum(last + size, np.array(totals.shape[1:])[:, None])
        outer = _sums(weights_table, *around)
        height -= _sums(totals_table, *around) * (weight / outer)
        weight = weight * (1 - weight / outer)
    # A box with no weight of its own but rounding error says nothing.
    weight = np.where(weight > 1e-12 * weights_table[(-1,) * len(edges)], weight, np.inf)
    score = np.nan_to_num(height / np.sqrt(weight), copy=False)
    for axis, name in enumerate(centers):
        if name in target.known or np.isfinite([target.lower[name], target.upper[name]]).any():
            begin, end = edges[axis].T[first[axis]], edges[axis].T[last[axis]]
            low, high = (target.known.get(name, each[name]) for each in (target.lower, target.upper))
            score *= abs(np.clip((begin + end) / 2, low, high) - (begin + end) / 2) <= 0.3 * (end - begin)
    fits = np.arange(len(totals))
    wanted = np.sign(target.known.get("height", 1.0 * (target.lower["height"] >= 0) - (target.upper["height"] <= 0)))
    if not sign:
        sign = np.where(score.max(axis=0) >= -score.min(axis=0), 1, -1)  # type: ignore[assignment]
        signs = [np.where(wanted, wanted, sign), np.where(wanted, 0, -sign)]
    else:
        signs = [np.where(wanted, wanted, sign)]
    bumps, strongest = [], None
    highest, lowest = score.argmax(axis=0), score.argmin(axis=0)
    for each in signs:
        box = np.where(each > 0, highest, lowest)
        strength = score[box, fits] ** 2
        strongest = strength if strongest is None else strongest
        level = height[box, fits] / np.broadcast_to(weight, height.shape)[box, fits]
        begins, ends = (
            [
                np.broadcast_to(edge, (len(fits), edge.shape[1]))[fits, cell[box]]
                for edge, cell in zip(edges, side, strict=True)
            ]
            for side in (first, last)
        )
        bumps.append(
            Bump(
                np.where((each != 0) & (strength >= _SHADOW * strongest), level, np.nan),
                [(begin + end) / 2 for begin, end in zip(begins, ends, strict=True)],
                [end - begin for begin, end in zip(begins, ends, strict=True)],
            )
        )
    return bumps


def count_into(cells: Indices, size: int, values: Floats) -> Floats:
    """For each fit, the sum of the `values` that fall in each of `size` cells."""
    cells, values = np.broadcast_arrays(cells, values)
    places = cells + size * np.arange(len(cells))[:, None]
    return np.bincount(places.ravel(), values.ravel(), size * len(cells)).reshape(-1, size).astype(float, copy=False)

"""A sparse design, as groups of rows. Each is a small dense block over the columns that its rows touch."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import check_dense, floats
from .._protocol import CoreGroups, Floats, Indices
from .variables import Column, Variables

#: The local columns of one group. Larger groups are looked for only if the last size left too many shared.
_GROUP_SIZES = (1, 4, 16, 64)
_FEW_SHARED = 400
#: Rows that touch no local column are taken this many at a time.
_PLAIN_ROWS = 128


class SparseDesign(Variables):
    """A matrix of `scipy.sparse` by rows, and the caller's x. Dense columns are made only for what needs them."""

    def __init__(self, matrix: Any, x: Floats | None = None) -> None:
        self.form = "rows"
        self.count = matrix.shape[0]
        self.matrix = matrix
        self.x = x

    @classmethod
    def of(cls, name: str, given: Any) -> SparseDesign:
        from scipy.sparse import csr_array

        matrix = csr_array(given, copy=True)
        matrix = csr_array((floats(name, matrix.data)[0], matrix.indices, matrix.indptr), shape=matrix.shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(matrix)

    @cached_property
    def columns(self) -> dict[Any, Column]:  # type: ignore[override]
        check_dense("The dense form of this design, which is needed here,", *self.matrix.shape)
        return {k: Column(f"design[:, {k}]", column) for k, column in enumerate(self.matrix.T.toarray(order="C"))}

    def take(self, rows: Indices) -> SparseDesign:
        return SparseDesign(self.matrix[rows], None if self.x is None else self.x[rows])

    def fitted(self, rows: Indices) -> SparseDesign:
        return self.take(rows)

    def __iter__(self) -> Iterator[Column]:
        """Only the columns that are not finite can make a row missing."""
        for k in np.unique(self.matrix.indices[~np.isfinite(self.matrix.data)]).tolist():
            yield Column(f"design[:, {k}]", self.matrix[:, [k]].toarray().ravel())

    @property
    def abscissa(self) -> Floats | None:
        return self.x


class Elimination(NamedTuple):
    local: Indices
    #: For each row, a number that it shares with the others of its group, or -1 if it touches no local column.
    group_of_row: Indices


def _eliminate(by_columns: Any, most: int) -> Elimination:
    """Takes the columns from the shortest up, as long as no group has more than `most` of them."""
    edges, entries = by_columns.indptr, by_columns.indices
    group_of_row = np.full(by_columns.shape[0], -1)
    members: dict[int, list[int]] = {}
    lengths = np.diff(edges)
    for column in lengths.argsort(kind="stable")[np.count_nonzero(lengths == 0) :].tolist():
        rows = entries[edges[column] : edges[column + 1]]
        touched = set(group_of_row[rows].tolist()) - {-1}
        if len(touched) >= most or sum(len(members[group]) for group in touched) >= most:
            continue
        members[column] = [column, *(each for group in touched for each in members.pop(group))]
        for each in members[column]:
            group_of_row[entries[edges[each] : edges[each + 1]]] = column
    return Elimination(np.array(sorted(each for group in members.values() for each in group), np.intp), group_of_row)


def find_local_columns(matrix: Any) -> Elimination:
    """Those that can be eliminated: each shares rows with few others of them, or with none."""
    by_columns = matrix.tocsc()
    size = np.count_nonzero(np.diff(by_columns.indptr))
    best = _eliminate(by_columns, _GROUP_SIZES[0])
    for most in _GROUP_SIZES[1:]:
        if size - len(best.local) <= _FEW_SHARED:
            break
        best = max(best, _eliminate(by_columns, most), key=lambda each: len(each.local))
    return best


class Block(NamedTuple):
    """The groups that touch one number of columns. `entries` has a row for each of those, and a column for each row."""

    entries: Floats
    rows: Indices
    groups: CoreGroups


def blocks_of(matrix: Any, group_of_row: Indices) -> Iterator[Block]:
    count, size = matrix.shape
    labels = group_of_row.copy()
    is_plain = labels < 0
    longest = int(np.diff(matrix.indptr)[is_plain].max(initial=1))
    together = (
        _PLAIN_ROWS
        if size <= _core.MAX_PARAMETERS
        else min(max(_core.MAX_PARAMETERS // max(longest, 1), 1), _PLAIN_ROWS)
    )
    labels[is_plain] = size + np.arange(is_plain.sum()) // together
    _, groups, lengths = np.unique(labels, return_inverse=True, return_counts=True)
    entry_rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    # A group needs a column, even if all its rows are empty.
    empty = np.setdiff1d(np.arange(len(lengths)), groups[entry_rows])
    keys = np.concatenate([groups[entry_rows] * size + matrix.indices, empty * size])
    touched, entry_places = np.unique(keys, return_inverse=True)
    owners, columns = np.divmod(touched, size)
    widths = np.bincount(owners)
    check_dense("The blocks of this design", count, int(widths @ lengths) // max(count, 1))
    slots = entry_places[: matrix.nnz] - (np.cumsum(widths) - widths)[groups[entry_rows]]
    row_widths = widths[groups]
    entry_widths = row_widths[entry_rows]
    place_of_row = np.empty(count, np.intp)
    for width in np.unique(widths).tolist():
        rows = np.flatnonzero(row_widths == width)
        rows = rows[groups[rows].argsort(kind="stable")]
        place_of_row[rows] = np.arange(len(rows))
        own = np.flatnonzero(entry_widths == width)
        entries = np.zeros((width, len(rows)))
        entries[slots[own], place_of_row[entry_rows[own]]] = matrix.data[own]
        starts = np.append(0, np.cumsum(lengths[widths == width]))
        parameters = columns[widths[owners] == width].reshape(-1, width)
        yield Block(entries, rows, CoreGroups(starts.astype(np.uintp), parameters.astype(np.uintp)))

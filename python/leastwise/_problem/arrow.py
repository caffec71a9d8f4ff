"""The covariance factor of a global fit, as one matrix with the columns of a dense one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._model.ties import CANCELLED, Ties
from .._protocol import Arrow, Floats, Indices, Solution

#: A solution with no more free parameters than this has its dense factor too.
_MOST_DENSE = 300


class Entries(NamedTuple):
    values: Floats
    #: Places among the free parameters.
    rows: Indices
    columns: Indices


def entries_of(arrow: Arrow) -> Entries:
    """Those that may differ from zero. The determined directions come first, and then the open ones."""
    sizes, shared = np.diff(arrow.starts), len(arrow.shared)
    group = np.repeat(np.arange(len(sizes)), sizes)
    first = arrow.starts[group]
    is_open = np.append(np.arange(len(group)) - first >= arrow.ranks[group], np.arange(shared) >= arrow.shared_rank)
    place = np.empty(len(is_open), np.intp)
    place[is_open.argsort(kind="stable")] = np.arange(len(is_open))
    widths = sizes[group]
    own_columns = np.arange(len(arrow.own)) + np.repeat(first - (np.cumsum(widths) - widths), widths)
    coupled = np.append(arrow.locals, arrow.shared)
    return Entries(
        values=np.concatenate([arrow.own, arrow.coupling, arrow.shared_factor]),
        rows=np.append(np.repeat(arrow.locals, widths), np.repeat(coupled, shared)),
        columns=np.append(place[own_columns], np.tile(place[len(group) :], len(coupled))),
    )


def _dense_factor(arrow: Arrow) -> Floats:
    size = len(arrow.locals) + len(arrow.shared)
    values, rows, columns = entries_of(arrow)
    factor = np.zeros((size, size))
    factor[rows, columns] = values
    return factor


def sparse_factor(solution: Solution, ties: Ties | None = None) -> Any:
    """A matrix of `scipy.sparse` with a row for every parameter."""
    from scipy.sparse import csr_array, hstack

    assert solution.arrow is not None
    values, rows, columns = entries_of(solution.arrow)
    free = np.array(solution.free, np.intp)
    factor = csr_array((values, (free[rows], columns)), shape=(len(solution.values), len(free)))
    if ties is not None:
        slopes, directions = ties.sparse_slopes(solution.values), factor[:, solution.rank :]
        factor = hstack([slopes @ factor[:, : solution.rank], along_open(slopes, directions)], "csr")
    factor.eliminate_zeros()
    return factor


def along_open(gradients: Any, directions: Any) -> Any:
    """How some quantities change along the directions that the data leave open, less what is only cancellation."""
    changes = gradients @ directions
    kept = changes.multiply(abs(changes) > CANCELLED * (abs(gradients) @ abs(directions))).tocsr()
    kept.eliminate_zeros()
    return kept


def row_lengths(matrix: Any) -> Floats:
    return np.sqrt(np.ravel(matrix.multiply(matrix).sum(axis=1)))


def with_tied(solution: Solution, ties: Ties | None) -> Solution:
    """With the values and the errors of the tied parameters."""
    if ties is None or not solution.status.has_values:
        return solution
    rows, stderr = sparse_factor(solution, ties)[ties.parameters], solution.stderr.copy()
    lengths = row_lengths(rows)
    lengths[lengths > 0] *= solution.scale
    stderr[ties.parameters] = np.where(np.diff(rows[:, solution.rank :].indptr) > 0, np.inf, lengths)
    return solution._replace(values=ties.filled(solution.values), stderr=stderr)


def with_arrow(solution: Solution, arrow: Arrow) -> Solution:
    is_small = len(solution.free) <= _MOST_DENSE and solution.status.has_values
    return solution._replace(arrow=arrow, factor=_dense_factor(arrow).ravel() if is_small else np.empty(0))


def of_shared(solution: Solution) -> tuple[Solution, list[int]]:
    """A solution for the shared parameters alone, with the local ones at their best. Then those that are local."""
    if (arrow := solution.arrow) is None:
        return solution, []
    free = np.array(solution.free, np.intp)
    shared = solution._replace(
        free=free[arrow.shared].tolist(),
        rank=arrow.shared_rank,
        factor=arrow.shared_factor,
        norms=solution.norms[arrow.shared],
        arrow=None,
    )
    return shared, free[arrow.locals].tolist()

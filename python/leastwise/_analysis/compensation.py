"""Where the correlations say that the other parameters go when some are moved (Le Roy's Eq. 16)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._problem.arrow import sparse_factor
from .._protocol import Floats, Solution

#: With more changes than this, a global fit leaves it to the solver to move the others.
_MOST_CHANGES = 200


def compensate(solution: Solution, changes: Sequence[tuple[int, float]]) -> Floats:
    if solution.arrow is None:
        return _core.compensate(solution, changes)
    moved, wanted = [index for index, _ in changes], np.array([value for _, value in changes])
    values = solution.values.copy()
    if 0 < len(changes) <= _MOST_CHANGES:
        factor = sparse_factor(solution)[:, : solution.rank]
        used = np.unique(factor[moved].indices)
        rows = factor[moved][:, used].toarray()
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        shortest = np.linalg.lstsq(rows / lengths[:, None], (wanted - values[moved]) / lengths, rcond=None)[0]
        values += factor[:, used] @ shortest
    values[moved] = wanted
    return values

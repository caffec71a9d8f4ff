"""The errors of a global fit, in time and memory that are linear in its groups."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import check_dense
from .._problem.arrow import along_open, row_lengths, sparse_factor
from .._problem.solve import Solved
from .._protocol import Flags, Floats, Indices
from .estimate import Estimate, times
from .uncertainty import Uncertainty


def uncertainty_of(solved: Solved) -> Uncertainty:
    return Uncertainty(solved) if solved.solution.arrow is None else ArrowUncertainty(solved)


class ArrowUncertainty(Uncertainty):
    """Its roots and gradients are matrices of `scipy.sparse`."""

    @cached_property
    def sparse(self) -> Any:
        """Unscaled, with a row for every parameter."""
        return sparse_factor(self.solution, self.solved.problem.binding.ties)

    @cached_property
    def factor(self) -> Floats:
        check_dense("The dense form of the covariance, which is needed here,", *self.sparse.shape)
        factor: Floats = self.sparse.toarray()
        return factor

    @property
    def determined(self) -> Any:
        return self.sparse if self.solution.rank == self.sparse.shape[1] else self.sparse[:, : self.solution.rank]

    @cached_property
    def is_undetermined(self) -> Flags:
        if self.solution.rank == len(self.solution.free):
            return np.zeros(len(self.solution.values), bool)
        flags: Flags = np.diff(self.sparse[:, self.solution.rank :].indptr) > 0
        return flags

    @cached_property
    def deviations(self) -> Floats:
        return np.where(self.is_undetermined, np.inf, row_lengths(self.determined))

    def _scaled(self, rows: Any) -> Any:
        scaled = rows.copy()
        scaled.data = times(self.scale, rows.data)
        return scaled

    def root_of(self, parameters: slice) -> Any:
        return self._scaled(self.sparse[parameters][:, : self.solution.rank])

    def propagate(self, values: Any, gradients: Any) -> Estimate:
        from scipy.sparse import csr_array

        gradients, rank = csr_array(gradients), self.solution.rank
        factor = self.sparse[self.solution.free]
        coordinates = gradients @ factor[:, :rank]
        stderr = times(self.scale, row_lengths(coordinates))
        if rank < factor.shape[1]:
            stderr[np.diff(along_open(gradients, factor[:, rank:]).indptr) > 0] = np.inf
        return Estimate(values, stderr.reshape(np.shape(values)), self, partial(self._scaled, coordinates))

    def dense_rows(self, parameters: Indices) -> tuple[Floats, int]:
        """Their rows of the factor, without the columns in which they have nothing. Then how many are determined."""
        rows = self.sparse[parameters]
        used = np.unique(rows.indices)
        return rows[:, used].toarray(), int((used < self.solution.rank).sum())

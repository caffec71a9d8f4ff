"""The errors of one fit, in the factored form from which every reported error is taken."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._model.ties import CANCELLED
from .._problem.solve import Solved
from .._protocol import Flags, Floats
from .estimate import Estimate, times


class Spread(NamedTuple):
    """The covariance of a noise model's variances: `dense` among the `estimated` ones, or else only its `diagonal`."""

    diagonal: Floats
    dense: Floats | None
    estimated: list[int]
    #: Without `dense`, the outer product of this is added to the diagonal. It is empty if they share nothing.
    shared: Floats
    #: Kenward and Roger's covariance, in the coordinates in which the plain one is the identity.
    inflated: Floats | None

    def variance_of(self, weights: Floats) -> Floats:
        """Of Σ weight × variance, for each row of weights."""
        if self.dense is None:
            return np.asarray(weights**2 @ self.diagonal + ((weights @ self.shared) ** 2 if len(self.shared) else 0))
        own = weights[:, self.estimated]
        return np.asarray((own @ self.dense * own).sum(axis=1))

    def inflation(self, directions: Floats) -> Any:
        """Kenward and Roger's variance over the plain one, along each of these unit vectors."""
        if self.inflated is None:
            return 1.0
        return np.maximum((directions @ self.inflated * directions).sum(axis=1), 1)

    def between(self, one: Any, other: Any) -> Floats:
        """The covariances of these variances with those, where -1 is one that is known."""
        places = np.full(len(self.diagonal) + 1, -1)
        places[self.estimated] = np.arange(len(self.estimated))
        if self.dense is None:
            return np.where(one == other, np.append(self.diagonal, 0.0)[one], 0.0)
        return np.asarray(np.pad(self.dense, (0, 1))[places[one], places[other]])


class Uncertainty:
    """Le Roy's Eq. 7 as the length of a factor times a gradient, which no rounding can make negative."""

    def __init__(self, solved: Solved) -> None:
        self.solved = solved
        self.solution = solved.solution
        self.scale = solved.solution.scale

    @cached_property
    def factor(self) -> Floats:
        """Unscaled, with a row for every parameter."""
        size = len(self.solution.free)
        factor = np.zeros((len(self.solution.values), size))
        factor[self.solution.free] = self.solution.factor.reshape(size, size)
        if ties := self.solved.problem.binding.ties:
            ties.spread(self.solution.values[None], factor[None], self.solution.rank)
        return factor

    @property
    def determined(self) -> Any:
        """The columns of the factor along which the data determine the parameters."""
        return self.factor[:, : self.solution.rank]

    @cached_property
    def is_undetermined(self) -> Flags:
        flags: Flags = np.ravel(self.factor[:, self.solution.rank :].any(axis=1))
        return flags

    @cached_property
    def deviations(self) -> Floats:
        """Each parameter's standard error before it is scaled."""
        return np.where(self.is_undetermined, np.inf, np.linalg.norm(self.determined, axis=1))

    def root_of(self, parameters: slice) -> Floats:
        """Their rows of the scaled factor, along the directions that the data determine."""
        rows: Floats = times(self.scale, self.factor[parameters, : self.solution.rank])
        return rows

    def propagate(self, values: Any, gradients: Floats) -> Estimate:
        """`gradients` has a row for each value and a column for each free parameter."""
        factor, rank = self.factor[self.solution.free], self.solution.rank
        with np.errstate(invalid="ignore", over="ignore"):
            coordinates = gradients @ factor
            root = times(self.scale, coordinates[:, :rank])
            largest = abs(root).max(axis=1, initial=0, keepdims=True)
            stderr = np.where(
                np.isinf(largest), np.inf, times(np.linalg.norm(root / largest, axis=1, keepdims=True), largest)
            )[:, 0]
            # A quantity is determined if it does not change along any direction that the data leave open.
            terms = abs(gradients) @ abs(factor[:, rank:])
            stderr[(abs(coordinates[:, rank:]) > CANCELLED * terms).any(axis=1)] = np.inf
        return Estimate(values, stderr.reshape(np.shape(values)), self, root)

    def shares(self, root: Floats) -> Floats:
        """For each row, the derivative of its variance by each of the noise model's variances."""
        return _core.variance_shares(self.solved.problem.core(), self.solution, np.ascontiguousarray(root))

    @cached_property
    def parameter_shares(self) -> Floats:
        """For each parameter, the derivative of the logarithm of its variance by each variance of the noise."""
        stderr = self.solution.stderr
        scale = np.divide(1, stderr, out=np.zeros(len(stderr)), where=stderr > 0)
        return self.shares(self.factor[:, : self.solution.rank] * scale[:, None])

    @cached_property
    def spread(self) -> Spread:
        """The inverse of the expected information, from the restricted likelihood."""
        return Spread(**_core.variance_covariance(self.solved.problem.core(), self.solution))

    def variance_of(self, weights: Floats) -> Floats:
        """Of Σ weight × variance, for each row of weights, as the method of estimation has it."""
        return self.solved.problem.noise.variance_of(self, weights)

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        return self.solved.problem.noise.widen(self, root)

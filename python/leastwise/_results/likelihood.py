"""The likelihood of a finished fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._noise.budget import BoundBudget
from .._problem.solve import Solved


class Likelihood(NamedTuple):
    value: float
    #: Everything that was estimated.
    parameters: int
    restricted: bool


def of(solved: Solved) -> Likelihood:
    problem, solution = solved
    variances = solution.variances
    noise, count = problem.noise, solution.dof + solution.rank
    if problem.loss is not None:
        return Likelihood(math.nan, solution.rank, False)
    determinant = sum(2 * math.log(deviation / (problem.prior_scale or 1)) for _, _, deviation in problem.priors)
    if variances is not None:
        determinant += variances.log_determinant
    elif problem.covariance is not None:
        determinant += problem.covariance.core.log_determinant()
    elif problem.sigma is not None:
        determinant += 2 * np.log(problem.sigma).sum()
    if not problem.options.absolute:
        # One more parameter, the scale of the errors, takes its most likely value.
        spread = count * math.log(solution.chi2 / count) if solution.chi2 else -math.inf
        if problem.priors:
            spread = count * (2 * math.log(solution.scale) - 1) + solution.chi2 / solution.scale**2
        value = -(count * math.log(2 * math.pi * math.e) + spread + determinant) / 2
        return Likelihood(float(value), solution.rank + 1, False)
    estimated = 0 if noise is None else _estimated(noise) if isinstance(noise, BoundBudget) else noise.count
    restricted = noise is not None and noise.method == "reml" and estimated > 0
    if restricted:
        factor = solution.factor.reshape(len(solution.free), len(solution.free))[:, : solution.rank]
        # With the largest rows first, QR keeps the digits of the small ones.
        triangle = np.linalg.qr(factor[np.argsort(-abs(factor).max(axis=1, initial=0))], "r")
        count, determinant = solution.dof, determinant - 2 * np.log(abs(np.diagonal(triangle))).sum()
    value = -(count * math.log(2 * math.pi) + determinant + solution.chi2) / 2
    return Likelihood(float(value), solution.rank + estimated, restricted)


def _estimated(budget: BoundBudget) -> int:
    """Three methods set all the factors from one number."""
    adjustable = int(np.isfinite(budget.dof).sum())
    return {"fixed": 0, "birge": 1, "least-change": 1, "min-variance": min(adjustable, 1)}.get(
        budget.method, adjustable
    )

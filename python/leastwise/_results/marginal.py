"""Some parameters of a global fit as a `Fit` of their own, whose errors include the doubt in all the others."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from .._problem.problem import Problem
from .._problem.solve import Solved
from .._protocol import Indices
from .arrow import ArrowUncertainty
from .fit import Fit

Kind = TypeVar("Kind", bound=Fit)


def shared_parameters(fit: Fit) -> Indices:
    """The places of those that are not local, fixed ones included."""
    problem, solution = fit._solved
    assert solution.arrow is not None
    assert problem.binding.local is not None
    is_shared = np.ones(len(fit.names), bool)
    is_shared[problem.binding.local] = False
    return np.flatnonzero(is_shared)


def marginal_of(kind: type[Kind], fit: Fit, parameters: Indices, problem: Problem) -> Kind:
    """`problem` is one that has just these `parameters`."""
    errors, whole = fit._errors, fit._solved.solution
    assert isinstance(errors, ArrowUncertainty)
    factor, rank = errors.dense_rows(parameters)
    norms = np.full(len(fit.names), np.nan)
    norms[whole.free] = whole.norms
    is_free = np.isin(parameters, whole.free)
    if problem.binding.ties is None:
        # Without its sources a tied parameter stands for itself, by its own row of the factor.
        is_free |= np.array([fit.names[index] in fit.tied for index in parameters], bool)
    solution = whole._replace(
        values=fit.values[parameters],
        stderr=fit.stderr[parameters],
        free=np.flatnonzero(is_free).tolist(),
        rank=rank,
        factor=factor[is_free].ravel(),
        norms=norms[parameters[is_free]],
        arrow=None,
    )
    result = kind(Solved(problem, solution))
    result._errors.factor = factor
    result._set(sensitivity=fit.sensitivity[parameters])
    return result


def marginal(fit: Fit, parameters: Indices) -> Fit:
    """It serves for their errors and for what is derived from them, and cannot evaluate the model."""
    problem = fit._solved.problem
    names = tuple(fit.names[index] for index in parameters)
    lower, upper = (None if side is None else side[parameters] for side in (problem.lower, problem.upper))
    binding = problem.binding._replace(names=names, aliases=None, ties=None, local=None)
    result = marginal_of(Fit, fit, parameters, problem._replace(binding=binding, lower=lower, upper=upper))
    result._set(tied={name: fit.tied[name] for name in names if name in fit.tied})
    return result

"""What a caller must be told about a solution that is at odds with its data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .. import _core
from .._protocol import Solution
from .arrow import of_shared
from .priors import CorrelatedPriors, Prior
from .problem import Problem
from .search import about_rivals

#: A prior is in conflict with the data if chance would part them so far less often than this.
_CHANCE = 1e-3
#: No t at that chance is smaller, so most priors are cleared without scipy.
_LEAST_T = 3.29
#: A prior that gives all but this share of what is known of its parameter leaves the data's own value to rounding.
_LEAST_DATA_SHARE = 1e-9
#: In variances of a reading. A model with no offset is a little worse than a constant on pure noise.
_CLEARLY_WORSE = 25
_MANY_READINGS = 10_000
_SPARSE = 16
_MOST_CONFLICTS = 12


def about_solution(stated: Problem, solution: Solution) -> Iterator[str]:
    """`stated` is the problem as the caller gave it."""
    if _is_worse_than_a_constant(stated, solution):
        yield (
            "The fit is worse than a constant would be, so it has probably stopped in a false minimum, or the model "
            f"does not describe the data. Try another start{or_search(solution)}."
        )
    yield from about_rivals(stated.binding.names, solution)
    yield from stated.noise.cautions(solution, stated.options.absolute)
    if isinstance(stated.priors, CorrelatedPriors):
        if _are_in_conflict(stated.priors, of_shared(solution)[0]):
            yield (
                "The priors from the earlier fit are in conflict with the data: chance does not explain how far "
                "apart the two are, so the result may agree with neither. Check that both measure the same things."
            )
        return
    if stated.priors and solution.scale < math.inf and not _is_on_a_bound(stated, solution):
        yield from islice(_conflicts(stated, solution), _MOST_CONFLICTS)


def _is_on_a_bound(problem: Problem, solution: Solution) -> bool:
    """A bound that holds a parameter may be what parts a prior from the data, and has a note of its own."""
    sides = (problem.lower, problem.upper)
    return any(limits is not None and (solution.values == limits)[solution.free].any() for limits in sides)


def _conflicts(stated: Problem, solution: Solution) -> Iterator[str]:
    # Among the many priors of a global fit, chance alone parts some from the data.
    chance = _CHANCE / len(stated.priors) if stated.is_global else _CHANCE
    free = set(solution.free)
    for prior in stated.priors:
        if prior.parameter in free and (gap := _conflict(solution, prior, chance)) is not None:
            name = stated.binding.names[prior.parameter]
            yield (
                f"The prior on {name!r} is in conflict with the data: the two are {gap:.1f} standard deviations apart, "
                "so the result may agree with neither. Check the prior and the model, or widen the prior."
            )


def or_search(solution: Solution) -> str:
    """The end of some advice on starts."""
    return ", or search=True" if solution.findings is None else ""


def _is_worse_than_a_constant(problem: Problem, solution: Solution) -> bool:
    """A linear model has no false minimum, and χ² is no plain sum of squares under other noise."""
    if solution.linear or not solution.status.converged or not solution.dof:
        return False
    # Fixed parameters may be meant to leave much of the data unexplained, and undetermined ones have their own note.
    if solution.rank < len(solution.values):
        return False
    if problem.priors or not problem.noise.is_sum_of_squares:
        return False
    count = len(problem.y)
    # Every few readings of a long set can show that the fit is far better, and spare a pass over them all.
    if count > _MANY_READINGS:
        every = slice(None, None, _SPARSE)
        sigma = None if problem.noise.sigma is None else problem.noise.sigma[every].copy()
        if solution.chi2 <= _core.chi2_of_mean(problem.y[every].copy(), sigma):
            return False
    of_constant = _core.chi2_of_mean(problem.y, problem.noise.sigma)
    return of_constant > 0 and solution.chi2 - of_constant > _CLEARLY_WORSE * of_constant / max(count - 1, 1)


def _are_in_conflict(priors: CorrelatedPriors, solution: Solution) -> bool:
    """The test of `_conflict`, over all the directions in which the data have a say."""
    parameters, means, deviations = map(np.array, zip(*priors, strict=True))
    if not (set(parameters) <= set(solution.free) and solution.scale < math.inf):
        return False
    size = len(solution.free)
    factor = solution.factor.reshape(size, size)[np.searchsorted(solution.free, parameters), : solution.rank]
    whitening = priors.decorrelation / deviations
    whitened = whitening @ factor * solution.scale
    leverages, directions = np.linalg.eigh(whitened @ whitened.T)
    tested = leverages < 1 - _LEAST_DATA_SHARE**0.5
    offsets = (whitening @ (solution.values[parameters] - means)) @ directions[:, tested]
    chi2, count = float(offsets**2 @ (1 / (1 - leverages[tested]))), int(tested.sum())
    if chi2 <= _LEAST_T**2:
        return False
    from scipy.special import chdtrc, fdtrc

    dof = solution.error_dof
    return bool((fdtrc(count, dof, chi2 / count) if math.isfinite(dof) else chdtrc(count, chi2)) < _CHANCE)


def _conflict(solution: Solution, prior: Prior, chance: float) -> float | None:
    """The prior's externally studentised residual, if chance does not explain it.

    The fit without this prior follows from the one with it, so that a scatter which the conflict itself has raised
    cannot hide it.
    """
    variance = solution.stderr.item(prior.parameter) ** 2
    leverage = variance / prior.deviation**2
    if leverage > 1 - _LEAST_DATA_SHARE:
        return None
    offset = (solution.values[prior.parameter] - prior.mean) / (1 - leverage)
    variance /= 1 - leverage
    dof = solution.error_dof - leverage
    if math.isfinite(dof):
        if dof < 1:
            return None
        # What the prior's pull has added to the readings' sum of squares, in units of their variance.
        added = (offset * leverage) ** 2 / variance if variance else 0.0
        variance *= max(solution.error_dof - added, 0) / dof
    gap = abs(offset) / math.sqrt(prior.deviation**2 + variance)
    if gap <= _LEAST_T:
        return None
    from scipy.special import stdtr

    # Welch and Satterthwaite: only the data's part of the variance is uncertain.
    share = variance / (prior.deviation**2 + variance)
    effective_dof = dof / share**2 if share**2 else math.inf
    return float(gap) if 2 * stdtr(effective_dof, -gap) < chance else None

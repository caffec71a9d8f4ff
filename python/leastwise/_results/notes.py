"""What a reader of a fit's numbers should know."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._errors import listed
from .._noise.records import Misfit
from .._problem.resolution import far_from_origin
from .drift import HIGHEST_THOUSANDTH, about_drift

if TYPE_CHECKING:
    from .fit import Fit

#: The least dse that matters.
_NOTABLE_DSE = 1.1
#: A value this many standard deviations from its prior gets a note.
_NOTABLE_GAP = 3
#: More parameters than this share one note.
_MOST_APART = 6


def about(fit: Fit) -> Iterator[str]:
    problem, solution = fit._solved
    yield from problem.context.cautions
    yield from far_from_origin(problem.binding, solution, problem.y, problem.noise.sigma)
    if not fit.converged:
        yield f"The fit did not converge: {fit.status.reason}. Its values and errors are not to be trusted."
    if problem.layout is not None and problem.layout.is_complex:
        yield "The data are complex, and each reading counts as two: its real and its imaginary part."
    if dropped := problem.total - fit.count:
        yield f"{dropped} of {problem.total} rows {'was' if dropped == 1 else 'were'} left out as missing or masked."
    yield from problem.binding.notes()
    if loose := fit.undetermined:
        yield (
            f"The data leave {listed(loose, 12)} undetermined: another value would fit as well, so the error is "
            "infinite. Fix a parameter, or try another start."
        )
    if fit.dof == 0 and not fit.absolute:
        yield (
            "There are no degrees of freedom, so the scatter and the errors are unknown. Give sigma with absolute=True."
        )
    if fit.absolute and fit.converged and _is_discrepant(misfit := problem.noise.misfit(fit._solved)):
        yield (
            f"The data scatter {misfit.ratio**0.5:.2g} times as much as their errors allow, which chance does not "
            "explain. Those errors were not scaled to that, so the parameters' errors are probably too small."
            + " To scale them, pass absolute=False."
            * problem.noise.is_discrete
        )
    yield from _at_bounds(fit)
    yield from problem.binding.notes_on_ties()
    slow = {piece.model.description: piece.slow for piece in problem.binding.pieces if piece.slow}
    for description, reason in slow.items():
        yield f"{description} could not be compiled and ran on the slow path, as a callback, because {reason}."
    if slow and solution.findings is not None:
        yield (
            "The search for starting values was a short one, since it cannot read a callback. If the fit is poor, "
            "give a start."
        )
    if problem.priors:
        names = listed(fit.names[index] for index, _, _ in problem.priors)
        yield f"The priors on {names} count as data, and the errors include what they say."
    yield from _far_from_priors(fit)
    yield from problem.noise.notes(fit._solved)
    if fit.converged:
        yield from problem.noise.interval_notes(fit._errors)
    yield from about_drift(fit._solved)


def _far_from_priors(fit: Fit) -> Iterator[str]:
    gaps = {fit.names[index]: abs(fit.values[index] - mean) / size for index, mean, size in fit._solved.problem.priors}
    far = [name for name, gap in gaps.items() if gap > _NOTABLE_GAP]
    if len(far) > _MOST_APART:
        yield f"The data disagree with the priors on {listed(far)} by over {_NOTABLE_GAP} of their standard deviations."
        return
    for name in far:
        yield f"The data disagree with the prior on {name!r} by {gaps[name]:.1f} of its standard deviations."


def _is_discrepant(misfit: Misfit) -> bool:
    """Whether χ² is in its highest thousandth, by Wilson and Hilferty's cube root, and by enough to matter."""
    if not misfit.dof or misfit.ratio < _NOTABLE_DSE**2:
        return False
    variance = 2 / (9 * misfit.dof)
    return bool((misfit.chi2 / misfit.dof) ** (1 / 3) > 1 - variance + HIGHEST_THOUSANDTH * variance**0.5)


def _at_bounds(fit: Fit) -> Iterator[str]:
    problem, solution = fit._solved
    for side, limits in (("lower", problem.lower), ("upper", problem.upper)):
        held = [] if limits is None else [fit.names[j] for j in solution.free if fit.values[j] == limits[j]]
        if len(held) > _MOST_APART:
            yield f"{listed(held)} are at their {side} bounds. Their errors are those of free parameters."
            continue
        for name in held:
            yield (
                f"{name!r} is at its {side} bound. Its error is that of a free parameter; profile() gives its interval."
            )

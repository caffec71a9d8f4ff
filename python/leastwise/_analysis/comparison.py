"""Choosing between fits to the same data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, listed
from .._model.fingerprint import agree
from .._problem.priors import root_of
from .._protocol import Floats, Indices
from .._results.base import Result
from .._results.fit import Fit
from .average import check_same_data, named_fits

#: Chi-squared is far too high if it is over its mean by this many standard deviations, and by this much more.
_FAR_TOO_HIGH = 5
#: With fewer data than this for each parameter, the criteria are biased.
_LEAST_DATA_PER_PARAMETER = 5
#: Two models are the same if their values and derivatives agree to this share.
_SAME_MODEL = 1e-6


class Comparison(Result):
    """The result of `lw.compare`. The arrays have an entry for each of `models`, in the order that they were given."""

    models: tuple[str, ...]
    fits: tuple[Fit, ...]
    #: All that each fit estimated: the model's parameters, and any variances or scale of the errors.
    parameters: Indices
    dof: Indices
    chi2: Floats
    dse: Floats
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    #: Each criterion less its least value.
    delta_aic: Floats
    delta_bic: Floats
    #: Akaike's weights, which add up to 1.
    weights: Floats
    #: The one of `models` with the least AIC.
    best: str
    notes: tuple[str, ...]

    def __init__(self, fits: dict[str, Fit]) -> None:
        for name in ("dof", "chi2", "dse", "log_likelihood", "aic", "bic"):
            self._set(**{name: np.array([getattr(fit, name) for fit in fits.values()])})
        parameters = np.array([fit._likelihood.parameters for fit in fits.values()])
        self._set(models=tuple(fits), fits=tuple(fits.values()), parameters=parameters, notes=tuple(_cautions(fits)))
        self._set(delta_aic=self.aic - self.aic.min(), delta_bic=self.bic - self.bic.min())
        odds = np.exp(-self.delta_aic / 2)
        self._set(weights=odds / odds.sum(), best=self.models[self.aic.argmin()])


def _cautions(fits: dict[str, Fit]) -> Iterator[str]:
    if failed := [name for name, fit in fits.items() if not fit.converged]:
        yield f"These fits did not converge, and may be better than they look here: {listed(failed)}."
    first, *others = (fit._solved.problem.noise for fit in fits.values())
    if not all(first.weighs_as(noise) for noise in (first, *others)):
        yield "The fits weigh the data differently, so their chi-squared and dse cannot be compared. AIC and BIC can."
    if any(fit._likelihood.restricted for fit in fits.values()):
        yield "The likelihoods are restricted ones (REML). They compare noise models under this one model."
    if adjusted := [name for name, fit in fits.items() if fit._solved.problem.noise.is_off_the_maximum]:
        yield (
            f"The variances of {listed(adjusted)} were not set by the likelihood of these data alone, "
            "so their AIC and BIC are only a guide."
        )
    if len({noise.is_discrete for noise in (first, *others)}) > 1:
        yield "Some likelihoods are probabilities and others are densities, which agree only among many counts."
    if any(fit._solved.problem.noise.is_discrete and not fit.absolute for fit in fits.values()):
        yield "The likelihood of counts ignores their scaled errors, so the criteria overstate the differences."
    if all(fit.absolute and _is_far_too_high(fit) for fit in fits.values()):
        yield "No fit agrees with the stated errors, so the criteria overstate the differences. Scale the errors."
    if any(fit.count < _LEAST_DATA_PER_PARAMETER * fit._likelihood.parameters for fit in fits.values()):
        yield "With fewer than five data for each estimated parameter, AIC and BIC favour the larger models too much."


def _is_far_too_high(fit: Fit) -> bool:
    chi2, dof, _ = fit._solved.problem.noise.misfit(fit._solved)
    return bool(chi2 > dof + _FAR_TOO_HIGH * ((2 * dof) ** 0.5 + 1))


def _is_same_model(one: Fit, other: Fit) -> bool:
    """By their values and derivatives at one point, since descriptions can agree where models do not."""
    free, other_free = one._solved.solution.free, other._solved.solution.free
    if len(free) != len(other_free):
        return False
    values = other.values.copy()
    values[other_free] = one.values[free]
    tables = (
        one._solved.problem.binding.evaluate(one.values, free),
        other._solved.problem.binding.evaluate(values, other_free),
    )
    return all(agree(a, b, tolerance=_SAME_MODEL) for a, b in zip(*tables, strict=True))


def _other_data(fit: Fit) -> tuple[Any, ...]:
    """What counts as data besides y: the priors, and the errors of a fit that also adjusts x."""
    problem = fit._solved.problem
    priors = sorted((mean, deviation) for _, mean, deviation in problem.priors)
    root = root_of(problem.priors)
    return (priors, None if root is None else root.tolist()), problem.noise.other_data()


def _check_comparable(fits: dict[str, Fit]) -> None:
    check_same_data(fits, weights_too=False)
    first, reference = next(iter(fits.items()))
    for name, fit in fits.items():
        if reason := fit._solved.problem.noise.without_likelihood:
            raise InputError(f"The fit {name!r} {reason}")
        if not fit.absolute and (fit.dof == 0 or fit.chi2 == 0):
            raise InputError(
                f"The fit {name!r} passes through every point, so with scaled errors its likelihood has no maximum. "
                "Leave it out."
            )
        pair = f"The fits {first!r} and {name!r}"
        for what, one, other in zip(
            ("priors", "trials or errors in x and y"), _other_data(reference), _other_data(fit), strict=True
        ):
            if one != other:
                raise InputError(f"{pair} are to different data: their {what} differ, and these count as data.")
        if fit._likelihood.restricted != reference._likelihood.restricted:
            raise InputError(
                f"{pair} are not comparable: only one has a restricted likelihood (REML). {_advice(reference, fit)}"
            )
        if fit._likelihood.restricted and not _is_same_model(reference, fit):
            raise InputError(
                f"{pair} are not comparable: they are REML fits of different models, and a restricted likelihood "
                f"depends on the model's form and units. {_advice(reference, fit)}"
            )


def _advice(*fits: Fit) -> str:
    return " ".join(dict.fromkeys(filter(None, (fit._solved.problem.noise.restricted_advice for fit in fits))))


def compare(fits: Mapping[Any, Fit] | Iterable[Fit]) -> Comparison:
    """Set fits to the same data side by side, with their chi-squared, dse, AIC and BIC.

    `fits` is a list of results of `lw.fit`, or a mapping from names to them, such as `lw.fit_each` returns.

    Raises:
        InputError: The likelihoods are not comparable: the fits are to different data, are REML fits of different
            models, or have a robust loss.
    """
    named = named_fits(fits)
    _check_comparable(named)
    return Comparison(named)

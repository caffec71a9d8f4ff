"""Averaging a quantity over models (Le Roy, section VII)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .._errors import InputError, choose, listed
from .._protocol import Floats
from .._results.base import Result
from .._results.fit import Fit
from .._types import Quantity
from .._units import Unit

#: Eq. 11 takes three times the weighted spread for the 95% uncertainty.
_SPREAD_TO_95 = 3
#: Data that differ by less than this share differ only by rounding.
_SAME_DATA = 1e-14


def named_fits(fits: Mapping[Any, Fit] | Iterable[Fit]) -> dict[str, Fit]:
    """By the caller's names, or else by their models' descriptions."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits if np.iterable(fits) else ())
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError(
            "fits must be a list of results of lw.fit, or a mapping from names to them, and cannot be empty."
        )
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [fit.model.description for fit in given]
    counts = Counter(names)
    named = {}
    for number, (name, fit) in enumerate(zip(names, given, strict=True), 1):
        while counts[name] > 1 or name in named:
            name += f" ({number})"
        named[name] = fit
    return named


def check_same_data(fits: Mapping[str, Fit], weights_too: bool = True) -> None:
    """Refuse fits that are not to the same observations."""

    def data(fit: Fit) -> list[Floats]:
        problem = fit._solved.problem
        deviations = problem.noise.given_deviations
        weights = [np.ones(fit.count) if deviations is None else deviations]
        columns = np.array([problem.y, *(weights if weights_too else [])])
        return list(columns[:, np.lexsort(columns[::-1])])

    (first, reference), *others = ((name, data(fit)) for name, fit in fits.items())
    for name, columns in others:
        for what, one, other in zip(("y", "sigma"), reference, columns, strict=False):
            if one.shape != other.shape or not np.allclose(one, other, rtol=_SAME_DATA, atol=0):
                raise InputError(f"The fits {first!r} and {name!r} are to different data: their {what} differ.")


class Average(Result):
    """The result of `lw.average`. The arrays have an entry for each of `models`."""

    quantity: str
    #: Eqs. 10 and 11.
    value: float
    uncertainty_95: float
    models: tuple[str, ...]
    fits: tuple[Fit, ...]
    values: Floats
    stderr: Floats
    uncertainties_95: Floats
    dse: Floats
    #: Eq. 12, scaled to add up to 1.
    weights: Floats
    notes: tuple[str, ...]

    def __init__(self, fits: dict[str, Fit], quantity: Quantity, notes: list[str]) -> None:
        rows = [_contribution(name, fit, quantity) for name, fit in fits.items()]
        values, stderr, uncertainties, dse = np.array(rows).T.copy()
        quality = dse
        if all(map(_dse_has_units, fits.values())):
            quality = dse / dse.min()
            notes.append("No sigma was given, so each dse was divided by the smallest before it entered the weights.")
        weights = (uncertainties.min() / (uncertainties * (1 + quality))) ** 2
        weights /= weights.sum()
        value = float(values[0] + weights @ (values - values[0]))
        spread = math.hypot(*np.sqrt(weights) * np.hypot(values - value, stderr))
        title = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity")
        self._set(
            quantity="quantity" if title == "<lambda>" else title, value=value, uncertainty_95=_SPREAD_TO_95 * spread
        )
        self._set(models=tuple(fits), fits=tuple(fits.values()), notes=(*notes, *_cautions(fits)))
        self._set(values=values, stderr=stderr, uncertainties_95=uncertainties, dse=dse, weights=weights)


class _Contribution(NamedTuple):
    value: float
    stderr: float
    uncertainty_95: float
    dse: float


def _contribution(name: str, fit: Fit, quantity: Quantity) -> _Contribution:
    try:
        estimate = fit.derive(quantity)
    except InputError as error:
        raise InputError(f"In the fit {name!r}: {error}") from None
    if np.ndim(estimate.value):
        raise InputError("average takes one quantity, not an array of them.")
    if estimate.stderr == 0:
        raise InputError(f"The fit {name!r} holds the quantity fixed or fits exactly, and would take all the weight.")
    row = _Contribution(estimate.value, estimate.stderr, estimate.uncertainty_95, fit.dse)
    if not np.isfinite(row).all():
        raise InputError(
            f"The fit {name!r} does not determine the quantity, or has no degrees of freedom. Leave it out."
        )
    return row


def _dse_has_units(fit: Fit) -> bool:
    problem = fit._solved.problem
    return problem.noise.has_unit_weights and not problem.options.absolute


def _check_same_units(fits: Mapping[str, Fit]) -> None:
    if len(kinds := {_dse_has_units(fit): name for name, fit in fits.items()}) > 1:
        raise InputError(
            f"The fit {kinds[True]!r} has no sigma, so its dse is in the units of y and cannot be weighed against "
            f"that of {kinds[False]!r}. Fit them with the same errors."
        )


def _treatment(fit: Fit) -> dict[str, Any]:
    """What can differ between fits to the same y and sigma, apart from their models."""
    problem = fit._solved.problem
    treatment = problem.noise.treatment()
    return {
        "the scaling of their errors": fit.absolute,
        "their noise models": treatment.model,
        "their correlations": treatment.correlations,
        "their errors in x": treatment.errors_in_x,
        "their priors": {fit.names[prior.parameter]: (prior.mean, prior.deviation) for prior in problem.priors},
        "their losses": treatment.loss,
    }


def _cautions(fits: Mapping[str, Fit]) -> Iterator[str]:
    (first, reference), *others = ((name, _treatment(fit)) for name, fit in fits.items())
    for what, setting in reference.items():
        if differing := [name for name, treatment in others if treatment[what] != setting]:
            yield f"The fits {first!r} and {listed(differing)} differ in {what}, and the weights reflect that too."


def _check_units_of_x(fits: Mapping[str, Fit]) -> None:
    """Parameters and predictions mean the same only where x was measured alike."""
    first: dict[Any, tuple[str, Unit]] = {}
    for name, fit in fits.items():
        for key, unit in fit._solved.problem.context.units.x.items():
            other, target = first.setdefault(key, (name, unit))
            if unit.factor(target) not in (None, 1.0):
                raise InputError(f"{name!r} has x in {unit}, but {other!r} in {target}. Fit them all in one unit.")


def average(
    fits: Mapping[Any, Fit] | Iterable[Fit], quantity: Quantity, *, unconverged: Literal["raise", "drop"] = "raise"
) -> Average:
    """Average a quantity over fits of several models to the same data. The uncertainty includes their spread.

    `quantity` is a parameter's name, a formula or a function, as for `Fit.derive`. With `unconverged="drop"`, fits that
    did not converge are left out and named in the notes; otherwise they are refused.
    """
    choose("unconverged", unconverged, ["raise", "drop"])
    named = named_fits(fits)
    check_same_data(named)
    _check_same_units(named)
    _check_units_of_x(named)
    failed = [name for name, fit in named.items() if not fit.converged]
    if failed and (unconverged == "raise" or len(failed) == len(named)):
        raise InputError(f'These fits did not converge: {listed(failed)}. Refit them, or pass unconverged="drop".')
    notes = [f"Left out because they did not converge: {listed(failed, 30)}."] if failed else []
    return Average({name: fit for name, fit in named.items() if fit.converged}, quantity, notes)

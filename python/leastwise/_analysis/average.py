"""Averaging a quantity or a curve over models (Le Roy, section VII)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Literal, overload

import numpy as np

from .._arrays import first as first_true
from .._errors import InputError, choose, listed
from .._model.variables import XLike
from .._problem.conversion import in_fitted_units
from .._protocol import Floats
from .._results.base import Result
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._types import LabelsLike, Quantity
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
    value: Any
    uncertainty_95: Any
    models: tuple[str, ...]
    fits: tuple[Fit, ...]
    values: Floats
    stderr: Floats
    uncertainties_95: Floats
    dse: Floats
    #: Eq. 12, scaled to add up to 1.
    weights: Floats
    notes: tuple[str, ...]

    def __init__(self, fits: dict[str, Fit], quantity: str, estimates: list[Estimate], notes: list[str]) -> None:
        values = np.array([estimate.value for estimate in estimates])
        stderr = np.array([estimate.stderr for estimate in estimates])
        uncertainties = np.array([estimate.uncertainty_95 for estimate in estimates])
        dse = np.array([fit.dse for fit in fits.values()])
        quality = dse
        if all(map(_dse_has_units, fits.values())):
            quality = dse / dse.min()
            notes.append("No sigma was given, so each dse was divided by the smallest before it entered the weights.")
        # Where a curve is exact in every model, as at the origin, only the quality of the fits is left to weigh.
        precision = np.divide(uncertainties.min(axis=0), uncertainties, out=np.ones(values.shape), where=stderr > 0)
        weights = (precision.T / (1 + quality)).T ** 2
        weights /= weights.sum(axis=0)
        value = values[0] + (weights * (values - values[0])).sum(axis=0)
        half = _SPREAD_TO_95 * np.hypot.reduce(np.sqrt(weights) * np.hypot(values - value, stderr))
        if values.ndim == 1:
            value, half = float(value), float(half)
        self._set(quantity=quantity, value=value, uncertainty_95=half)
        self._set(models=tuple(fits), fits=tuple(fits.values()), notes=(*notes, *_cautions(fits)))
        self._set(values=values, stderr=stderr, uncertainties_95=uncertainties, dse=dse, weights=weights)

    def interval(self) -> tuple[Any, Any]:
        """The lower and upper ends of the 95% interval."""
        return self.value - self.uncertainty_95, self.value + self.uncertainty_95


class AveragedCurve(Average):
    """The result of `lw.average` at new x. Each point is averaged by itself, with weights of its own.

    `value` and `uncertainty_95` have the shape of a prediction. `values`, `stderr`, `uncertainties_95` and `weights`
    have one more axis in front, for the models.
    """

    #: The new values of the models' variable, or None if they have several variables or responses.
    x: Floats | None

    def __init__(self, fits: dict[str, Fit], x: XLike, labels: LabelsLike | Hashable, notes: list[str]) -> None:
        estimates = {name: _predicted(name, fit, x, labels) for name, fit in fits.items()}
        if len({np.shape(estimate.value) for estimate in estimates.values()}) > 1:
            raise InputError("The models read x differently, so their predictions differ in shape. Give x as a table.")
        if not np.size(next(iter(estimates.values())).value):
            raise InputError("x is empty. Give the points at which to average.")
        is_always_exact = np.all([estimate.stderr == 0 for estimate in estimates.values()], axis=0)
        for name, estimate in estimates.items():
            _check_weight(name, fits[name], estimate, is_always_exact)
        super().__init__(fits, "prediction", list(estimates.values()), notes)
        problem = self.fits[0]._solved.problem
        binding = problem.binding
        if binding.variables.arrangement is not None and binding.variables.arrangement.layout.response_axes:
            self._set(x=None)
            return
        bare = in_fitted_units(binding, problem.context.units, x)
        variables, shape = binding.model._read_new(bare, labels, binding.variables)
        self._set(x=None if variables.abscissa is None else variables.abscissa.reshape(shape).copy())


def _predicted(name: str, fit: Fit, x: XLike, labels: LabelsLike | Hashable) -> Estimate:
    arrangement = fit._solved.problem.binding.variables.arrangement
    if arrangement is not None and arrangement.layout.is_complex:
        raise InputError(f"The fit {name!r} is complex, and the weights need real predictions. Average a quantity.")
    try:
        return fit.predict(x, labels=labels)
    except InputError as error:
        raise InputError(f"In the fit {name!r}: {error}") from None


def _derived(name: str, fit: Fit, quantity: Quantity) -> Estimate:
    try:
        estimate = fit.derive(quantity)
    except InputError as error:
        raise InputError(f"In the fit {name!r}: {error}") from None
    if np.ndim(estimate.value):
        raise InputError("average takes one quantity, not an array of them. For a curve, give x.")
    _check_weight(name, fit, estimate, may_be_exact=False)
    return estimate


def _check_weight(name: str, fit: Fit, estimate: Estimate, may_be_exact: Any) -> None:
    """Refuse an estimate that would get all the weight, or one that is not a number."""

    def what(flags: Any) -> str:
        return f"the prediction at point {', '.join(map(str, first_true(flags)))}" if np.ndim(flags) else "the quantity"

    advice = ", or that point" if np.ndim(estimate.value) else ""
    if np.any(is_exact := np.equal(estimate.stderr, 0) & ~np.logical_and(may_be_exact, fit.dse != 0)):
        raise InputError(
            f"The fit {name!r} holds {what(is_exact)} fixed or fits exactly, and would take all the weight. "
            f"Leave out that fit{advice}."
        )
    if np.any(is_unknown := ~np.isfinite(estimate.value + estimate.uncertainty_95 + fit.dse)):
        raise InputError(
            f"The fit {name!r} does not determine {what(is_unknown)}, or has no degrees of freedom. "
            f"Leave it out{advice}."
        )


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


@overload
def average(
    fits: Mapping[Any, Fit] | Iterable[Fit], quantity: Quantity, *, unconverged: Literal["raise", "drop"] = ...
) -> Average: ...
@overload
def average(
    fits: Mapping[Any, Fit] | Iterable[Fit],
    *,
    x: XLike,
    labels: LabelsLike | Hashable = ...,
    unconverged: Literal["raise", "drop"] = ...,
) -> AveragedCurve: ...
def average(
    fits: Mapping[Any, Fit] | Iterable[Fit],
    quantity: Quantity | None = None,
    *,
    x: XLike = None,
    labels: LabelsLike | Hashable = None,
    unconverged: Literal["raise", "drop"] = "raise",
) -> Average:
    """Average a quantity or a curve over fits of several models to the same data. Its uncertainty has their spread.

    Give either `quantity`, a parameter's name, a formula or a function, as for `Fit.derive`; or new `x`, with `labels`
    for a `Joint`, as for `Fit.predict`. With `unconverged="drop"`, fits that did not converge are left out and named in
    the notes; otherwise they are refused.
    """
    choose("unconverged", unconverged, ["raise", "drop"])
    if (quantity is None) == (x is None) or (labels is not None and x is None):
        raise InputError('average takes either a quantity, such as "a", or x=new_x for the predictions there.')
    named = named_fits(fits)
    check_same_data(named)
    _check_same_units(named)
    _check_units_of_x(named)
    failed = [name for name, fit in named.items() if not fit.converged]
    if failed and (unconverged == "raise" or len(failed) == len(named)):
        raise InputError(f'These fits did not converge: {listed(failed)}. Refit them, or pass unconverged="drop".')
    notes = [f"Left out because they did not converge: {listed(failed, 30)}."] if failed else []
    kept = {name: fit for name, fit in named.items() if fit.converged}
    if quantity is None:
        return AveragedCurve(kept, x, labels, notes)
    title = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity")
    estimates = [_derived(name, fit, quantity) for name, fit in kept.items()]
    return Average(kept, "quantity" if title == "<lambda>" else title, estimates, notes)

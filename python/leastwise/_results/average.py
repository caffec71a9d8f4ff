"""Averaging a quantity over models (Le Roy, section VII)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, choose
from .._noise.base import listed
from .._protocol import Floats
from .base import Result
from .fit import Fit


def named_fits(fits: Mapping[Any, Fit] | Iterable[Fit]) -> dict[str, Fit]:
    """By the caller's names, or else by their models' descriptions."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits if np.iterable(fits) else ())
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError(
            "fits must be a list of results of lw.fit, or a mapping from names to them, and cannot be empty."
        )
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [fit.model.description for fit in given]
    return {
        name if names.count(name) == 1 else f"{name} ({k + 1})": fit
        for k, (name, fit) in enumerate(zip(names, given, strict=True))
    }


def check_same_data(fits: Mapping[str, Fit], weights_too: bool = True) -> None:
    """Refuse fits that are not to the same observations."""

    def data(fit: Fit) -> list[Floats]:
        problem = fit._solved.problem
        weights = [np.ones(fit.count) if problem.sigma is None else problem.sigma]
        if problem.covariance is not None:
            weights = [np.sqrt(np.diagonal(problem.covariance.matrix))]
        columns = np.array([problem.y, *(weights if weights_too else [])])
        return list(columns[:, np.lexsort(columns[::-1])])

    (first, reference), *others = ((name, data(fit)) for name, fit in fits.items())
    for name, columns in others:
        for what, one, other in zip(("y", "sigma"), reference, columns, strict=False):
            if one.shape != other.shape or not np.allclose(one, other, rtol=1e-14, atol=0):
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

    def __init__(self, fits: dict[str, Fit], quantity: Any, notes: list[str]) -> None:
        rows = []
        for name, fit in fits.items():
            try:
                estimate = fit.derive(quantity)
            except InputError as error:
                raise InputError(f"In the fit {name!r}: {error}") from None
            if np.ndim(estimate.value):
                raise InputError("average takes one quantity, not an array of them.")
            if estimate.stderr == 0:
                raise InputError(
                    f"The fit {name!r} holds the quantity fixed or fits exactly, and would take all the weight."
                )
            if not np.isfinite([estimate.value, estimate.stderr, fit.dse]).all():
                raise InputError(
                    f"The fit {name!r} does not determine the quantity, or has no degrees of freedom. Leave it out."
                )
            rows.append((estimate.value, estimate.stderr, estimate.uncertainty_95, fit.dse))
        values, stderr, uncertainties, dse = np.array(rows).T.copy()
        problem = next(iter(fits.values()))._solved.problem
        quality = dse
        if problem.sigma is None and problem.covariance is None and problem.noise is None:
            quality = dse / dse.min()
            notes.append("No sigma was given, so each dse was divided by the smallest before it entered the weights.")
        weights = (uncertainties.min() / (uncertainties * (1 + quality))) ** 2
        weights /= weights.sum()
        value = float(values[0] + weights @ (values - values[0]))
        self._set(
            quantity=quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity"), value=value,
            uncertainty_95=3 * float(np.sqrt(weights @ ((values - value) ** 2 + stderr**2))), models=tuple(fits), fits=tuple(fits.values()),
            values=values, stderr=stderr, uncertainties_95=uncertainties, dse=dse, weights=weights, notes=tuple(notes),
        )  # fmt: skip


def average(fits: Mapping[Any, Fit] | Iterable[Fit], quantity: Any, *, unconverged: str = "raise") -> Average:
    """Average a quantity over fits of several models to the same data, with an uncertainty that includes their spread.

    `quantity` is a parameter's name, a formula or a function, as for `Fit.derive`. With `unconverged="drop"`, fits that did
    not converge are left out and named in the notes; otherwise they are refused.
    """
    choose("unconverged", unconverged, ["raise", "drop"])
    named = named_fits(fits)
    check_same_data(named)
    failed = [name for name, fit in named.items() if not fit.converged]
    if failed and (unconverged == "raise" or len(failed) == len(named)):
        raise InputError(f'These fits did not converge: {listed(failed)}. Refit them, or pass unconverged="drop".')
    notes = [f"Left out because they did not converge: {listed(failed, 30)}."] if failed else []
    return Average({name: fit for name, fit in named.items() if fit.converged}, quantity, notes)

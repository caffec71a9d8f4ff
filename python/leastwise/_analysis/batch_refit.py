"""Fitting a batch again, for what its result does not keep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._problem.blocks import run_batch
from .._problem.solve import check_started, solve
from .._protocol import Floats, Start, have_values
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._results.fits import Fits

#: By this share at most, chi-squared or an error differs when a fit is made again from the same data.
_SAME_FIT = 1e-4
#: The same for a value, in standard errors; and as a share of the value, for a fit that has no error.
_SAME_VALUE = 0.1
_ROUNDING = 1e-9
#: Below this share of the data's own squares, chi-squared is only rounding.
_EXACT_FIT = 1e-20


def _have_moved(values: Floats, before: Floats, stderr: Floats) -> bool:
    return bool((abs(values - before) > _SAME_VALUE * stderr + _ROUNDING * abs(before)).any())


def fit_at(fits: Fits, index: tuple[Any, ...]) -> Fit:
    flat = fits._flat_index(index)
    place = tuple(map(int, np.unravel_index(flat, fits.shape)))
    problem, start = fits._batch.one(flat)
    if start.search is not None and have_values(fits.status[place]):
        # A single fit searches for longer than a row of a batch does, and this is to be the row's own minimum.
        start = Start(np.array(fits.values[place]), start.fixed)
    solved = solve(problem, start)
    check_started(solved, start.values)
    fit = Fit(solved)
    is_exact = fit.chi2 <= _EXACT_FIT * (problem.y @ problem.y)
    same_chi2 = is_exact or np.isclose(fit.chi2, fits.chi2[place], rtol=_SAME_FIT, atol=0)
    if fit.converged and (_have_moved(fit.values, fits.values[place], fit.stderr) or not same_chi2):
        raise InputError(f"The data of the fit at {place} have been changed since fit_many read them.")
    return fit


def factors(fits: Fits) -> Floats:
    """For each fit, F with FFᵀ its covariance. Few batches need them, so the fits are made again to get them."""
    results = run_batch(fits._batch, fits._batch.shows_progress, with_factors=True)
    again = Fits(fits._batch, results)
    done = fits.converged
    if (
        _have_moved(again.values, fits.values, fits.stderr)
        or not np.allclose(again.stderr[done], fits.stderr[done], rtol=_SAME_FIT, atol=0)
        or not np.allclose(again.chi2[done], fits.chi2[done], rtol=_SAME_FIT, atol=0)
    ):
        raise InputError("The data of these fits have been changed since fit_many read them.")
    assert results.factors is not None
    assert results.ranks is not None
    is_determined = np.arange(len(fits.names)) < results.ranks[:, None, None]
    return np.where(np.isfinite(results.stderr)[:, :, None], np.where(is_determined, results.factors, 0), np.nan)


def widen_each(fits: Fits, estimate: Callable[[Fit], Estimate], size: int) -> tuple[Floats, Floats]:
    """The inflation and degrees of freedom of an `estimate` of `size` entries. Noise needs each whole fit."""
    problem = fits._batch.template
    inflation = np.ones((*fits.shape, size))
    dof = np.empty((*fits.shape, size))
    stated = fits.dof if fits._error_dof is None else fits._error_dof
    dof[...] = np.inf if problem.is_absolute else stated[..., None]
    for index in np.ndindex(fits.shape) if problem.noise.estimates_variances else ():
        if have_values(fits.status[index]):
            inflation[index], dof[index] = estimate(fits.at(index))._widened
    return inflation, dof

"""The result of a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np

from .._errors import InputError
from .._frozen import read_only
from .._habits import explain_attribute
from .._model.model import Model
from .._noise.budget import BoundBudget
from .._noise.series import KINDS, BoundSeries
from .._problem.blocks import run_batch
from .._problem.solve import check_started, solve
from .._protocol import Flags, Floats, Results, have_converged, have_values
from .._types import Quantity
from .base import Result
from .estimate import Estimate, coverage_factor, times
from .fit import Fit, find_parameter

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._problem.batch import Batch

#: By this share at most, chi-squared or an error differs when a fit is made again from the same data.
_SAME_FIT = 1e-4
#: The same for a value, in standard errors. The second is a share of the value, for a fit that has no error.
_SAME_VALUE, _ROUNDING = 0.1, 1e-9
#: Below this share of the data's own squares, chi-squared is only rounding.
_EXACT_FIT = 1e-20


class Fits(Result):
    """The result of `lw.fit_many`. Its arrays have the leading shape of `y`, and so has the `Estimate` `fits[name]`.

    It refers to the caller's arrays, and does not copy them, for the sake of `at`, `covariance` and `derive`.
    """

    names: tuple[str, ...]
    #: The leading shape of `y`.
    shape: tuple[int, ...]
    #: With the parameters along one more axis. They are NaN for a fit that could not begin.
    values: Floats
    stderr: Floats
    chi2: Floats
    dof: NDArray[np.int32]
    iterations: NDArray[np.int32]
    #: Numbers that compare equal to the members of `Status`.
    status: NDArray[np.uint8]
    model: Model
    _batch: Batch
    _variances: Floats

    #: With priors, the degrees of freedom of the errors, which are then not `dof`.
    _error_dof: Floats | None

    def __init__(self, batch: Batch, results: Results) -> None:
        def shaped(array: Any) -> Any:
            return None if array is None else array.reshape(batch.shape + array.shape[1:])

        self._set(
            _batch=batch,
            names=batch.settings.names,
            shape=batch.shape,
            model=batch.template.binding.model,
            values=shaped(results.values),
            stderr=shaped(results.stderr),
            chi2=shaped(results.chi2),
            dof=shaped(results.dof),
            iterations=shaped(results.iterations),
            status=shaped(results.status),
            _variances=shaped(results.variances),
            _error_dof=shaped(results.error_dof),
        )

    @cached_property
    def converged(self) -> Flags:
        """Whether each fit reached a minimum."""
        return read_only(np.asarray(have_converged(self.status)))

    @cached_property
    def reduced_chi2(self) -> Floats:
        """chi2 over dof."""
        return read_only(self.chi2 / np.where(self.dof > 0, self.dof, np.nan))

    @cached_property
    def dse(self) -> Floats:
        """The dimensionless standard error."""
        return read_only(np.sqrt(self.reduced_chi2))

    def _widen_each(self, estimate: Callable[[Fit], Estimate], size: int) -> tuple[Floats, Floats]:
        """The inflation and degrees of freedom of an `estimate` of `size` entries. Noise needs each whole fit."""
        problem = self._batch.template
        inflation = np.ones((*self.shape, size))
        dof = np.empty((*self.shape, size))
        stated = self.dof if self._error_dof is None else self._error_dof
        dof[...] = np.inf if problem.options.absolute and problem.loss is None else stated[..., None]
        for index in np.ndindex(self.shape) if problem.noise is not None else ():
            if have_values(self.status[index]):
                inflation[index], dof[index] = estimate(self.at(index))._widened
        return inflation, dof

    @cached_property
    def _widened(self) -> tuple[Floats, Floats]:
        return self._widen_each(lambda fit: fit._parameters, len(self.names))

    @cached_property
    def uncertainty_95(self) -> Floats:
        """Half the width of each 95% interval. With a noise model it is worked out fit by fit, on first use."""
        inflation, dof = self._widened
        distinct, places = np.unique(dof, return_inverse=True)
        result: Floats = times(coverage_factor(distinct)[places].reshape(dof.shape) * inflation, self.stderr)
        return read_only(result)

    @cached_property
    def _factors(self) -> Floats:
        """For each fit, F with FFᵀ its covariance. Few batches need them, so the fits are made again to get them."""
        results = run_batch(self._batch, self._batch.shows_progress, with_factors=True)
        again = Fits(self._batch, results)
        done = self.converged
        if (
            _have_moved(again.values, self.values, self.stderr)
            or not np.allclose(again.stderr[done], self.stderr[done], rtol=_SAME_FIT, atol=0)
            or not np.allclose(again.chi2[done], self.chi2[done], rtol=_SAME_FIT, atol=0)
        ):
            raise InputError("The data of these fits have been changed since fit_many read them.")
        assert results.factors is not None
        assert results.ranks is not None
        is_determined = np.arange(len(self.names)) < results.ranks[:, None, None]
        return np.where(np.isfinite(results.stderr)[:, :, None], np.where(is_determined, results.factors, 0), np.nan)

    @cached_property
    def covariance(self) -> Floats:
        """Each fit's covariance matrix, along two more axes. On first use it costs as much as the fits did."""
        matrices = self._factors @ self._factors.transpose(0, 2, 1)
        np.einsum("kjj->kj", matrices)[...] = self.stderr.reshape(len(self), len(self.names)) ** 2
        return read_only(matrices.reshape(*self.values.shape, len(self.names)))

    def derive(self, quantity: Quantity) -> Estimate:
        """A quantity for every fit, as `Fit.derive` gives it. A function must be one that compiles, with one result.

        The first call costs as much as the fits did.
        """
        from .._analysis.batch_propagation import derive

        return derive(self, quantity)

    @cached_property
    def noise(self) -> Any:
        """What each fit's `noise` would say, with one more axis, or None without a noise model.

        It has `labels`, `scatter`, `shift` and `tilt` for a `Series`, and `names` and `factors` for a `Budget`.
        """
        noise = self._batch.template.noise
        if isinstance(noise, BoundSeries):
            sizes = np.moveaxis(read_only(np.sqrt(noise.sizes(self._variances))), -1, 0)
            return SimpleNamespace(labels=noise.labels.names, **dict(zip(KINDS, sizes, strict=True)))
        return (
            SimpleNamespace(names=noise.names, factors=read_only(np.sqrt(self._variances)))
            if isinstance(noise, BoundBudget)
            else None
        )

    def __getitem__(self, name: str) -> Estimate:
        index = find_parameter(name, self.names)
        return Estimate(self.values[..., index], self.stderr[..., index], _Column(self, index))

    __iter__ = None

    if not TYPE_CHECKING:
        __getattr__ = explain_attribute

    def __len__(self) -> int:
        """The number of fits."""
        return self._batch.size

    def at(self, *index: SupportsIndex | tuple[SupportsIndex, ...]) -> Fit:
        """The whole `Fit` at one index of the leading shape. It is fitted again, to the same tolerance."""
        place: tuple[Any, ...] = index[0] if len(index) == 1 and isinstance(index[0], tuple) else index
        if len(place) != len(self.shape) or not all(
            isinstance(k, int | np.integer) and -n <= k < n for k, n in zip(place, self.shape, strict=True)
        ):
            raise InputError(f"{place} is not the index of one fit in a batch of shape {self.shape}.")
        flat = int(np.ravel_multi_index(place, self.shape, mode="wrap")) if place else 0
        problem, start = self._batch.one(flat)
        solved = solve(problem, start)
        check_started(solved, start.values)
        fit = Fit(solved)
        is_exact = fit.chi2 <= _EXACT_FIT * (problem.y @ problem.y)
        same_chi2 = is_exact or np.isclose(fit.chi2, self.chi2[place], rtol=_SAME_FIT, atol=0)
        if fit.converged and (_have_moved(fit.values, self.values[place], fit.stderr) or not same_chi2):
            raise InputError(f"The data of the fit at {place} have been changed since fit_many read them.")
        return fit


def _have_moved(values: Floats, before: Floats, stderr: Floats) -> bool:
    return bool((abs(values - before) > _SAME_VALUE * stderr + _ROUNDING * abs(before)).any())


class _Column:
    """Where one parameter's estimates get their degrees of freedom, on first use."""

    def __init__(self, fits: Fits, index: int) -> None:
        self.fits, self.index = fits, index

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        inflation, dof = self.fits._widened
        return inflation[..., self.index], dof[..., self.index]

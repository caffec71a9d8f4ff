"""The result of a batch."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, suggest
from .._frozen import read_only
from .._habits import explain_attribute
from .._model.model import Model
from .._noise.records import BatchEstimates
from .._protocol import Flags, Floats, Results, have_converged
from .._types import Quantity
from .base import Result
from .estimate import Estimate, coverage_factor, times
from .fit import Fit, find_parameter

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._problem.batch import Batch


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
    def labels(self) -> tuple[Any, ...] | None:
        """What each fit is called: its label under `by`, or its row or column in a labelled `y`. Otherwise None."""
        return None if self._batch.labels is None else tuple(self._batch.labels.values)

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

    @cached_property
    def _widened(self) -> tuple[Floats, Floats]:
        from .._analysis.batch_refit import widen_each

        return widen_each(self, lambda fit: fit._parameters, len(self.names))

    @cached_property
    def uncertainty_95(self) -> Floats:
        """Half the width of each 95% interval. With a noise model it is worked out fit by fit, on first use."""
        inflation, dof = self._widened
        distinct, places = np.unique(dof, return_inverse=True)
        result: Floats = times(coverage_factor(distinct)[places].reshape(dof.shape) * inflation, self.stderr)
        return read_only(result)

    @cached_property
    def _factors(self) -> Floats:
        from .._analysis.batch_refit import factors

        return factors(self)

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

    @property
    def _noise_estimates(self) -> BatchEstimates | None:
        return self._batch.template.noise.estimates(self._variances)

    @cached_property
    def noise(self) -> Any:
        """What each fit's `noise` would say, with one more axis, or None without a noise model.

        It has `labels`, `scatter`, `shift` and `tilt` for a `Series`, and `names` and `factors` for a `Budget`.
        """
        if (estimates := self._noise_estimates) is None:
            return None
        labels = {} if estimates.attribute is None else {estimates.attribute: estimates.labels}
        return SimpleNamespace(**labels, **{name: read_only(array) for name, array in estimates.arrays.items()})

    def __getitem__(self, name: str) -> Estimate:
        index = find_parameter(name, self.names)
        return Estimate(self.values[..., index], self.stderr[..., index], _Column(self, index))

    __iter__ = None

    if not TYPE_CHECKING:
        __getattr__ = explain_attribute

    def __len__(self) -> int:
        """The number of fits."""
        return self._batch.size

    @property
    def joint(self) -> Fit:
        """With `shared`, the whole as one `Fit`. Its local parameters are called `name_label`, as in a `Joint`."""
        raise InputError("These fits are separate, so they have no joint fit. To make one, pass shared to fit_many.")

    def _flat_index(self, index: tuple[Any, ...]) -> int:
        place: tuple[Any, ...] = index[0] if len(index) == 1 and isinstance(index[0], tuple) else index
        if self.labels is not None and not (len(place) == 1 and isinstance(place[0], int | np.integer)):
            label = place[0] if len(place) == 1 else place
            if (found := self.labels.count(label)) != 1:
                hint = "Give its position instead." if found else suggest(label, self.labels)
                raise InputError(f"{found or 'No'} fits have the label {label!r:.60}. {hint}")
            place = (self.labels.index(label),)
        if len(place) != len(self.shape) or not all(
            isinstance(k, int | np.integer) and -n <= k < n for k, n in zip(place, self.shape, strict=True)
        ):
            raise InputError(f"{place} is not the index of one fit in a batch of shape {self.shape}.")
        return int(np.ravel_multi_index(place, self.shape, mode="wrap")) if place else 0

    def at(self, *index: Hashable) -> Fit:
        """The whole `Fit` at one index of the leading shape. It is fitted again, to the same tolerance.

        One of the `labels` serves too, except that a whole number is always a position.
        """
        from .._analysis.batch_refit import fit_at

        return fit_at(self, index)


class _Column:
    """Where one parameter's estimates get their degrees of freedom, on first use."""

    def __init__(self, fits: Fits, index: int) -> None:
        self.fits, self.index = fits, index

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        inflation, dof = self.fits._widened
        return inflation[..., self.index], dof[..., self.index]

"""`fit_xarray`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

from ..._errors import InputError, missing_extra

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

    from ..._model.model import ModelLike
    from ..._model.variables import XLike


def fit_xarray(
    model: ModelLike, data: DataArray, dim: Hashable | Sequence[Hashable], *, x: XLike = None, **options: Any
) -> Dataset:
    """Fit along one or more dimensions of a DataArray, once for each place in the others.

    Args:
        model: As for `fit`.
        data: The observations. If they are on Dask, so is the result: nothing is fitted until it is computed.
        dim: The dimension to fit along, or a list of them: those of an image, or of several responses and their x.
        x: By default, the coordinates that the model names, or else those of `dim` in order. Otherwise a coordinate's
            name, a DataArray or an array, or a tuple or mapping of them.
        options: Those of `fit_many`. `sigma` and `sigma_x` may be a DataArray or name a coordinate. Each value in
            `start`, `bounds` and `fixed` may be a DataArray over the other dimensions, and `start` may be an earlier
            result. On Dask, `threads` is for each task, and defaults to 1.

    Returns:
        A Dataset with the other coordinates. It has each parameter under its name and its standard error under
        `name_stderr`, and `chi2`, `dof`, `dse`, `status`, `converged` and `iterations`. A `Series` adds
        `noise_scatter`, `noise_shift` and `noise_tilt`, and a `Budget` adds `noise_factors`.
    """
    try:
        import xarray as xr
    except ImportError:
        raise missing_extra("xarray", "xarray") from None
    if not isinstance(data, xr.DataArray):
        advice = ' Pick one variable, as in data["counts"].' if isinstance(data, xr.Dataset) else " Use fit_many."
        raise InputError(f"data must be a DataArray, not {type(data).__name__}.{advice}")
    from .dataset import fit_along

    return fit_along(model, data, dim, x, options)

"""`fit_many`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._analysis.fitting import fit_problem
from .._arrays import whole
from .._errors import Error, InputError, warn
from .._habits import explains_keywords
from .._model.model import ModelLike, as_model
from .._model.variables import XLike
from .._noise.sigma_function import with_sigma_function
from .._noise.stated import NoiseModel
from .._problem.batch import Batch
from .._problem.batch_labels import labels_of_rows, points_last
from .._problem.blocks import run_batch
from .._problem.cautions import about_data
from .._problem.foreign import read_start
from .._problem.groups import Groups
from .._problem.long_table import read_long_table
from .._problem.problem import read_options
from .._problem.resolution import far_from_origin, far_variables
from .._problem.sharing import check_shared, pose_shared
from .._problem.stack_reading import reconcile_batch, warn_of_arguments
from .._progress import ProgressOption
from .._protocol import have_values
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.global_fits import GlobalFits
from .._types import (
    BoundsLike,
    FixedLike,
    LossName,
    Missing,
    PriorsLike,
    Search,
    SigmaLike,
    SigmaXLike,
    StartLike,
    TiedLike,
    Tolerance,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@explains_keywords
def fit_many(
    model: ModelLike,
    x: XLike,
    y: ArrayLike | Mapping[Any, ArrayLike] | str,
    *,
    ndim: int = 1,
    axis: int | tuple[int, ...] | None = None,
    by: ArrayLike | None = None,
    shared: Sequence[str] | str | None = None,
    sigma: SigmaLike | None = None,
    cov: ArrayLike | None = None,
    absolute: bool | None = None,
    noise: NoiseModel | Literal["poisson"] | None = None,
    sigma_x: SigmaXLike | None = None,
    start: StartLike | None = None,
    search: Search = "auto",
    bounds: BoundsLike | None = None,
    fixed: FixedLike | None = None,
    tied: TiedLike | None = None,
    priors: PriorsLike | Fit | None = None,
    loss: LossName | None = None,
    loss_scale: float | None = None,
    missing: Missing = "raise",
    tolerance: Tolerance = 1e-3,
    max_iterations: int = 500,
    threads: int | None = None,
    progress: ProgressOption = True,
) -> Fits:
    """Fit one model to each row of `y`, whose shape is `(..., N)`, on all cores.

    The arguments are those of `fit`. `x` (or each variable of a tuple or dict), `sigma` and `sigma_x` are shared if
    they have N entries, and otherwise broadcast to the shape of `y`. Each value in `start`, `bounds` and `fixed` is one
    number or an array of the leading shape; `start` may also be one array of shape `(..., M)`.

    With `ndim`, that many last axes of `y` are one fit, such as 2 for a stack of images. An array with more axes than
    that differs from fit to fit.

    `axis` is that of `y` along which a fit's points lie, if not the last: 0 for a curve in each column of a table.

    `by` makes `x`, `y` and `sigma` the columns of a long table, with a fit for each label, of any length. It is a label
    for each row, or the name of a column of `x`, or a list of names. The fits are in the order in which their labels
    first appear, and `labels` of the result has those, or the names of the columns under `axis=0`.

    The parameters in `shared` are the same in all the fits, which are then one global fit: see `Fits.joint`. Its time
    and memory are linear in the number of fits.

    A fit that fails gets a `Status` and NaN values, and the others go on. That includes a row with a NaN, unless
    `missing="drop"`. `y` may have any numeric type and memory order, or be mapped from a file: it is read in blocks.

    `progress` is True for a bar on a terminal or in a notebook once the work has taken two seconds, False for none, or
    a function of the number done and the total.
    """
    options = read_options(absolute, cov, noise, tolerance, max_iterations, threads)
    ndim = whole("ndim", ndim, 1)
    start = read_start(start)
    sigma, stated = with_sigma_function(sigma, noise, cov, sigma_x)
    data = {"sigma": sigma, "cov": cov, "noise": stated, "sigma_x": sigma_x, "missing": missing}
    settings = {
        "start": start,
        "bounds": bounds,
        "fixed": fixed,
        "tied": tied,
        "priors": priors,
        "loss": loss,
        "loss_scale": loss_scale,
        "search": search,
    }
    prepared = as_model(model, start)
    is_global = shared is not None
    batch: Batch
    if by is None:
        labels = labels_of_rows(y, ndim, in_tables=False)
        if axis is not None:
            x, y, data, ndim, labels = points_last(x, y, data, axis, ndim)
        y, data, settings = reconcile_batch(prepared, x, y, data, settings, ndim)
        batch = Batch(prepared, x, y, options, data, settings, progress, ndim, is_global=is_global)
        batch.labels = labels
    elif axis is not None or ndim != 1:
        raise InputError("by is for a long table, in which y is one column, so it cannot go with axis or ndim.")
    else:
        batch = Groups(
            prepared, read_long_table(prepared, x, y, by, data), options, settings, progress, is_global=is_global
        )
    warn_of_arguments(batch.template, settings)
    if shared is not None:
        local = check_shared(batch, shared)
        if batch.size:
            return _fit_together(batch, local, progress)
    fits = Fits(batch, run_batch(batch, progress))
    warn(*batch.warnings)
    _warn_of_results(fits)
    return fits


def _fit_together(batch: Batch, local: tuple[str, ...], progress: ProgressOption) -> Fits:
    problem, start, places = pose_shared(batch, local)
    warn(*about_data(problem))
    return GlobalFits(batch, fit_problem(problem, start, progress), places)


def _warn_of_results(fits: Fits) -> None:
    """The first fit that began stands for all in whether doubles resolve the problem."""
    began = have_values(fits.status.ravel())
    if not began.any():
        return
    first, batch = int(began.argmax()), fits._batch
    try:
        problem = batch.problem_of(first)
        cautions = about_data(problem)
        if any(far_variables(problem.binding)):
            solved = fits.at(*np.unravel_index(first, fits.shape))._solved
            cautions += far_from_origin(solved.problem.binding, solved.solution, problem.y, problem.noise.sigma)
    except Error:
        # The results are there, and a check of them must not lose them.
        return
    warn(*cautions)

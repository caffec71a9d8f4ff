"""`fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from .._analysis.fitting import fit_problem
from .._errors import warn
from .._habits import explains_keywords
from .._model.model import ModelLike, as_model
from .._model.variables import XLike
from .._noise.robust import with_loss
from .._noise.stated import NoiseModel
from .._problem.cautions import about_arguments, about_data
from .._problem.conversion import dropped_from_parameters
from .._problem.foreign import read_start
from .._problem.parameters import read_priors, read_settings
from .._problem.problem import read_options, read_problem
from .._problem.ties import with_ties
from .._progress import ProgressOption
from .._results.fit import Fit
from .._types import (
    BoundsLike,
    ColumnLike,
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
def fit(
    model: ModelLike,
    x: XLike,
    y: ColumnLike,
    *,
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
    tolerance: Tolerance = 1e-8,
    max_iterations: int = 500,
    threads: int | None = None,
    progress: ProgressOption = True,
) -> Fit:
    """Fit a model to data by least squares.

    Args:
        model: A function `f(x, a, b, ...)`, a formula such as `"a*exp(-k*x) + c"`, a `Model`, or a list with a
            formula for each datum.
        x: An array; a tuple of arrays or a 2-D array, a variable each; a mapping or DataFrame whose columns the model
            names; or None.
        y: The observations, real or complex and of any shape, to which `x` and `sigma` broadcast. Along axes that
            `x` lacks, the model must return several responses. With a table as `x`, this and `sigma` may name its
            columns.
        sigma: Their standard deviations. For a complex `y`, a real one holds for each part, and a complex one has
            one for each. A unit is converted to that of `y`, and an index is matched to that of `y`.
            A function of the fitted curve, such as `lambda curve: 0.05 * curve`, gives errors that follow it.
        cov: Their covariance matrix.
        absolute: Whether to take `sigma` or `cov` at its word, rather than scale the errors by dse. By default errors
            from `sigma` are scaled and errors from `cov` are not.
        noise: `Poisson` or `Binomial` for counts, where `"poisson"` is short for `Poisson()`.
            Or a `Series` or a `Budget`, whose variances are estimated too.
        sigma_x: Standard deviations of x. For several variables, one entry each, in order or by name. With it, a
            `sigma` of zero means that y is exact.
        start: Starting values, by name or in order. Linear parameters need none, built-in models guess theirs, and
            others are searched for. lmfit's `Parameters` bring their bounds, holds and ties.
        search: `"auto"` searches over the nonlinear parameters that have no start, `True` over all of them, and
            `False` over none, which leaves those with no start to begin at 1. `Fit.minima` has what was found.
        bounds: `(low, high)` by name. None leaves a side open.
        fixed: Values to hold, by name.
        tied: Formulas of other parameters, by name, as in `{"gamma": "sigma"}`. A tied parameter keeps its place in the
            results, has its propagated error, and counts in no degree of freedom.
        priors: `(mean, standard deviation)` by name. Each counts as one more datum. Or an earlier `Fit`, with its
            correlations, whose parameters are matched by name.
        loss: `"huber"`, `"soft_l1"`, `"cauchy"` or `"arctan"`, to lessen the pull of outliers.
        loss_scale: The residual, in units of `sigma`, at which the loss sets in. By default it follows the scatter.
        missing: `"drop"` leaves out rows with a NaN or an infinite sigma. Masked rows are always left out.
        tolerance: The step, in standard errors, at which to stop; or `"sensitivity"` for Le Roy's test alone.
        max_iterations: After this many the fit is returned with `converged=False` and a `FitWarning`.
        threads: The most threads to use on a large fit. The result does not depend on it.
        progress: True counts the iterations on a terminal or in a notebook, once the fit has taken two seconds. False
            shows nothing, and a function is called now and then with that count and `max_iterations`.

    Raises:
        InputError: An argument cannot be used. The message names it.
        NoSolutionError: The noise model's method has no solution for these data.
    """
    options = read_options(absolute, cov, noise, tolerance, max_iterations, threads)
    start = read_start(start)
    prepared = as_model(model, start)
    problem = read_problem(prepared, x, y, options, sigma=sigma, cov=cov, noise=noise, sigma_x=sigma_x, missing=missing)
    if (binding := with_ties(problem.binding, tied, start, fixed)) is not problem.binding:
        problem = problem._replace(binding=binding)
    settings = read_settings(problem.binding, start, fixed, bounds).searching(search)
    if settings.bounds or priors is not None or loss is not None or loss_scale is not None:
        lower, upper = settings.limits()
        priors_read = read_priors(priors, problem.binding, settings.fixed)
        problem = problem._replace(
            lower=lower,
            upper=upper,
            priors=priors_read,
            noise=with_loss(problem.noise, loss, loss_scale),
        )
    cautions = about_arguments(problem) + about_data(problem)
    cautions += dropped_from_parameters(problem.context.units, start=start, fixed=fixed, bounds=bounds, priors=priors)
    if cautions or problem.context.cautions:
        problem = problem.cautioned(cautions)
        warn(*problem.context.cautions)
    return fit_problem(problem, settings.start(problem), progress)

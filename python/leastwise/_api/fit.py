"""`fit`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import warn
from .._habits import explains_keywords
from .._model.model import as_model
from .._noise.base import NoiseModel
from .._problem.cautions import about_arguments, about_data
from .._problem.conversion import dropped_from_parameters
from .._problem.foreign import read_start
from .._problem.parameters import read_priors, read_settings
from .._problem.problem import Problem, read_options, read_problem
from .._problem.resolution import far_from_origin
from .._problem.robust import read_loss
from .._problem.solution_cautions import about_solution
from .._problem.solve import check_started, solve
from .._progress import Progress, ProgressOption
from .._protocol import Start
from .._results.fit import Fit


@explains_keywords
def fit(
    model: Any,
    x: Any,
    y: Any,
    *,
    sigma: Any = None,
    cov: Any = None,
    absolute: bool | None = None,
    noise: NoiseModel | None = None,
    sigma_x: Any = None,
    start: Any = None,
    bounds: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    loss: str | None = None,
    loss_scale: float | None = None,
    missing: str = "raise",
    tolerance: float | str = 1e-8,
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
        y: The observations. With a table as `x`, this and `sigma` may name its columns.
        sigma: Their standard deviations. A unit is converted to that of `y`, and an index is matched to that of `y`.
        cov: Their covariance matrix.
        absolute: Whether to take `sigma` or `cov` at its word, rather than scale the errors by dse. By default errors
            from `sigma` are scaled and errors from `cov` are not.
        noise: A `Series` or a `Budget`, whose variances are estimated too.
        sigma_x: Standard deviations of x. For several variables, one entry each, in order or by name. With it, a
            `sigma` of zero means that y is exact.
        start: Starting values, by name or in order. Linear parameters need none, built-in models guess theirs, and
            others start at 1. lmfit's `Parameters` bring their bounds and holds.
        bounds: `(low, high)` by name. None leaves a side open.
        fixed: Values to hold, by name.
        priors: `(mean, standard deviation)` by name. Each counts as one more datum.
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
    settings = read_settings(problem.binding, start, fixed, bounds)
    if settings.bounds or priors is not None or loss is not None or loss_scale is not None:
        lower, upper = settings.limits()
        priors_read = read_priors(priors, problem.binding, settings.fixed)
        problem = problem._replace(
            lower=lower,
            upper=upper,
            priors=priors_read,
            loss=read_loss(loss, loss_scale, is_correlated=problem.is_correlated),
        )
    cautions = about_arguments(problem) + about_data(problem)
    cautions += dropped_from_parameters(problem.context.units, start=start, fixed=fixed, bounds=bounds, priors=priors)
    if cautions or problem.context.cautions:
        problem = problem.cautioned(cautions)
        warn(*problem.context.cautions)
    return fit_problem(problem, settings.start(problem), progress)


def fit_problem(problem: Problem, start: Start, progress: ProgressOption = True) -> Fit:
    """The end of a public call that makes one fit. Its warnings point at that call."""
    with Progress(progress, problem.options.max_iterations, "iteration", is_limit=True) as report:
        solved = solve(problem, start, report.update)
    check_started(solved, start.values)
    if cautions := list(about_solution(problem, solved.solution)):
        solved = solved._replace(problem=solved.problem.cautioned(cautions))
        warn(*cautions)
    result = Fit(solved)
    warn(*solved.problem.binding.warnings(), *(problem.noise.warnings(solved) if problem.noise else ()))
    if far := far_from_origin(solved.problem.binding, solved.solution, problem.y, problem.sigma):
        warn(*far)
    if not result.converged:
        warn(f"The fit did not converge: {result.status.reason}. Try a better start.")
    return result

"""A checked problem: everything about a fit except where it starts."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import are_bare, as_array, first, floats, number, vector, whole
from .._errors import InputError, choose
from .._layout import Layout
from .._model.binding import Binding
from .._model.model import Model
from .._model.variables import Column, is_table, table_column
from .._noise.base import Noise
from .._noise.covariance import read_covariance
from .._noise.errors_in_x import ErrorsInX, read_sigma_x
from .._noise.independent import EQUAL_WEIGHTS, Sigmas
from .._noise.known_covariance import KnownCovariance
from .._noise.sigma_function import with_sigma_function
from .._noise.stated import NoiseModel
from .._protocol import CoreOptions, CoreProblem, Floats, Indices, Results, Solution
from .flattening import check_errors_in_x, read_shaped, spread_errors
from .priors import Prior, for_core, root_of
from .reconciling import NO_CONTEXT, Context, Errors, reconcile

#: The core shares a single fit among threads only if it has more rows than this.
THREADED_ROWS = 16_384


class Options(NamedTuple):
    absolute: bool
    tolerance: float
    max_iterations: int
    threads: int | None

    def core(self, count: int | None = None) -> CoreOptions:
        """A single fit to only `count` points has no use for threads, and is spared asking how many there are."""
        threads = 1 if count is not None and count <= THREADED_ROWS else thread_count(self.threads)
        return CoreOptions(self.tolerance, self.max_iterations, threads)


def thread_count(threads: int | None) -> int:
    """`threads`, or else every core. `LEASTWISE_NUM_THREADS` caps both."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("LEASTWISE_NUM_THREADS", "").strip()
    if cap and not (cap.isdecimal() and int(cap) > 0):
        raise InputError(f"LEASTWISE_NUM_THREADS is {cap!r}; it must be a positive whole number.")
    return min(threads or cores, int(cap or 4 * cores))


def read_options(absolute: Any, cov: Any, noise: Any, tolerance: Any, max_iterations: Any, threads: Any) -> Options:
    if absolute is cov is noise is threads is None and type(tolerance) is float and type(max_iterations) is int:
        return _usual_options(tolerance, max_iterations)
    return _checked_options(absolute, cov, noise, tolerance, max_iterations, threads)


@lru_cache(maxsize=8)
def _usual_options(tolerance: float, max_iterations: int) -> Options:
    return _checked_options(None, None, None, tolerance, max_iterations, None)


def _checked_options(absolute: Any, cov: Any, noise: Any, tolerance: Any, max_iterations: Any, threads: Any) -> Options:
    if absolute is not None and not isinstance(absolute, bool | np.bool_):
        raise InputError(f"absolute must be True or False, not {absolute!r:.60}.")
    if isinstance(noise, NoiseModel) and not noise._may_be_scaled and absolute is not None and not absolute:
        raise InputError("absolute=False cannot go with noise, which sets the size of the errors itself.")
    if isinstance(tolerance, str):
        choose("tolerance", tolerance, ["sensitivity"])
        tolerance = np.inf
    elif (tolerance := number("tolerance", tolerance)) <= 0:
        raise InputError(f"tolerance is {tolerance}; it must be positive.")
    absolute = cov is not None or noise is not None if absolute is None else bool(absolute)
    return Options(
        absolute,
        tolerance,
        whole("max_iterations", max_iterations, 0),
        None if threads is None else whole("threads", threads, 1),
    )


class Problem(NamedTuple):
    """The arrays hold only the rows that are fitted: `rows` of the caller's `total`, or all if that is None."""

    binding: Binding
    y: Floats
    rows: Indices | None
    total: int
    options: Options
    noise: Noise = EQUAL_WEIGHTS
    lower: Floats | None = None
    upper: Floats | None = None
    priors: tuple[Prior, ...] = ()
    #: The scatter that the priors are weighed against, and the variances of `noise`. None until they are estimated.
    prior_scale: float | None = None
    variances: Floats | None = None
    context: Context = NO_CONTEXT
    #: None where y is one real column.
    layout: Layout | None = None

    def core(self) -> CoreProblem:
        binding, noise = self.binding, self.noise
        return CoreProblem(
            parts=noise.parts(binding),
            parameters=len(binding.names),
            y=self.y,
            absolute=self.options.absolute,
            **noise.core_fields(),
            variances=self.variances,
            lower=self.lower,
            upper=self.upper,
            priors=for_core(self.priors) if self.priors else None,
            prior_scale=self.prior_scale,
        )

    def holding(self, solution: Solution) -> Problem:
        """With whatever the solution estimated of the noise held at that."""
        held = self
        if self.noise.follows_curve and solution.status.has_values:
            held = self._replace(noise=self.noise.at_curve(self.binding.evaluate(solution.values)[0]))
        if solution.variances is not None:
            return held._replace(variances=solution.variances.values)
        if not self.has_own_scale:
            return held
        return held._replace(noise=held.noise.holding(solution), prior_scale=solution.prior_scale)

    def released(self) -> Problem:
        """With the variances, and any sizes that follow the curve, to be estimated again."""
        return self._replace(noise=self.noise.released(), variances=None)

    @property
    def is_global(self) -> bool:
        """Whether its local parameters are eliminated group by group, which needs independent errors."""
        return self.binding.local is not None and self.noise.is_independent and not self.noise.estimates_variances

    def check_size(self, fixed: Sequence[bool], *, is_dense: bool = False) -> None:
        """Refuse too many parameters that must be solved for together. In a batch, which `is_dense`, all must."""
        names, local = self.binding.names, self.binding.local
        if len(names) <= _core.MAX_PARAMETERS or local is None:
            return
        is_solved = np.ones(len(names), bool)
        is_solved[: len(fixed)] = np.logical_not(fixed)
        if is_dense:
            reason = "A batch or a bootstrap solves for all of them together."
        elif self.is_global:
            is_solved[local] = False
            reason = "Only those that belong to one group of rows, and to no other, can be eliminated."
        else:
            reason = "Local parameters can be eliminated only if the errors are independent and of a known form."
        if (count := int(is_solved.sum())) > _core.MAX_PARAMETERS:
            raise InputError(
                f"This needs {count:,} parameters to be solved for together, over the limit of "
                f"{_core.MAX_PARAMETERS:,}. {reason}"
            )

    @property
    def is_absolute(self) -> bool:
        """Whether the errors are as the weights give them, and not scaled to the scatter."""
        return self.options.absolute and not self.noise.is_robust

    @property
    def log_determinant_of_priors(self) -> float:
        """Of their covariance, as the solver weighs them."""
        root = root_of(self.priors)
        of_correlations = 0.0 if root is None else 2 * float(np.log(np.diagonal(root)).sum())
        return of_correlations + sum(2 * math.log(prior.deviation / (self.prior_scale or 1)) for prior in self.priors)

    @property
    def has_own_scale(self) -> bool:
        """Whether the errors follow a scatter that is measured apart from χ², as with a loss or scaled priors."""
        return self.noise.is_robust or ((bool(self.priors) or self.noise.is_discrete) and not self.options.absolute)

    def room_for(self, fits: int, *, with_factors: bool = False) -> Results:
        variances = self.noise.count
        return Results.empty(
            fits, len(self.binding.names), variances, error_dof=bool(self.priors), factors=with_factors
        )

    def cautioned(self, cautions: Sequence[str]) -> Problem:
        return self._replace(context=self.context._replace(cautions=(*self.context.cautions, *cautions)))

    def original_row(self, row: int) -> int:
        return row if self.rows is None else int(self.rows[row])


def complete_rows(
    columns: list[Column], missing: str, errors: Sequence[Column] = (), layout: Layout | None = None
) -> Indices | None:
    """The rows to keep, or None for all. Masked rows always go, and rows with a NaN if `missing` says so.

    So do those with no weight: where one of the columns that are `errors` is infinite.
    """
    flawed = [column for column in columns if not _core.all_finite(column.values)]
    if not flawed:
        return None
    drop = np.zeros(len(flawed[0].values), bool)
    for _, values, masked in flawed:
        drop |= np.isnan(values) if missing == "drop" else False if masked is None else masked
    for column in errors if missing == "drop" else ():
        drop |= column.values == np.inf
    for name, values, _ in flawed:
        if (wrong := ~np.isfinite(values) & ~drop).any():
            (row,) = first(wrong)
            place = name.replace("[:,", f"[{row},") if "[:," in name else _entry(name, row, layout)
            if np.isnan(values[row]):
                state = "missing" if "labels" in name else "NaN"
                raise InputError(f'{place} is {state}. To leave such rows out, pass missing="drop".')
            if values[row] > 0 and any(column.name == name for column in errors):
                raise InputError(
                    f'{place} is inf, which is a weight of zero. To leave such rows out, pass missing="drop".'
                )
            raise InputError(f"{place} is {values[row]}; it must be finite. To leave the point out, mask it.")
    return np.flatnonzero(~drop)


def _entry(name: str, row: int, layout: Layout | None) -> str:
    return f"{name}[{row}]" if layout is None else layout.entry(name, row)


def _read_y(y: Any) -> Column | None:
    """None if it is not one real column."""
    array = as_array("y", y)
    if not array.ndim:
        raise InputError("y has shape (); it must be an array of readings.")
    if not array.size:
        raise InputError("y is empty.")
    return None if array.ndim > 1 or array.dtype.kind == "c" else Column("y", *floats("y", array))


def named_column(x: Any, value: Any, argument: str) -> Any:
    """The column of a table that `value` names, or else `value` itself."""
    return table_column(x, value, argument) if isinstance(value, str) and is_table(x) else value


def _read_sigma(sigma: Any, total: int) -> Column:
    if isinstance(sigma, bool | np.bool_):
        raise InputError(f"sigma is {sigma}, not a standard deviation. To take sigma at its word, pass absolute=True.")
    array = as_array("sigma", sigma)
    if array.ndim == 2:
        advice = "It needs one standard deviation for each point."
        if array.shape == (total, total):
            advice = "Pass a covariance matrix as cov, whose errors are scaled only if absolute=False."
        raise InputError(f"sigma is two-dimensional. {advice}")
    return Column("sigma", *vector("sigma", array, total))


def _check_exact_readings(
    sigma: Floats, sigma_x: dict[Any, Floats] | None, rows: Indices | None, layout: Layout | None
) -> None:
    """A sigma of zero means that y is exact, which needs an error in x to take up the residual."""
    has_error_in_x = np.any([each > 0 for each in (sigma_x or {}).values()], axis=0)
    if (wrong := (sigma < 0) | ((sigma == 0) & ~has_error_in_x)).any():
        (row,) = first(wrong)
        unless = "" if sigma_x is None else ", or zero where sigma_x is not"
        entry = _entry("sigma", row if rows is None else int(rows[row]), layout)
        raise InputError(
            f"{entry} is {sigma[row]:g}; standard deviations must be positive{unless}. To leave the point out, mask it."
        )


def read_problem(
    model: Model,
    x: Any,
    y: Any,
    options: Options,
    *,
    sigma: Any,
    cov: Any,
    noise: Any,
    sigma_x: Any,
    missing: str,
    context: Context | None = None,
) -> Problem:
    """Check the data, leave out what is missing, and bind the model and the noise model to the rest.

    A batch reconciles the labels and units of its arguments once, and passes the `context` that it found.
    """
    if missing != "raise":
        choose("missing", missing, ["raise", "drop"])
    if cov is not None and (sigma is not None or noise is not None):
        other = "sigma" if noise is None else "noise"
        raise InputError(
            f"cov and {other} cannot go together. Put everything in cov, or in a Budget with Pattern(cov) as a source."
        )
    if noise is not None or callable(sigma):
        sigma, noise = with_sigma_function(sigma, noise, cov, sigma_x)
    if isinstance(y, str) or isinstance(sigma, str):
        y, sigma = named_column(x, y, "y"), named_column(x, sigma, "sigma")
    x_by_rows, layout = x, None
    if (observed := _read_y(y)) is None:
        model, variables, observed, x_by_rows, layout = read_shaped(model, x, y)
    else:
        model, variables = model._read(x, len(observed.values))
    total = len(observed.values)
    if context is None and not (noise is None and are_bare(x, y, sigma, cov, sigma_x)):
        (sigma, cov, noise, sigma_x), context = reconcile(model, variables, x, y, Errors(sigma, cov, noise, sigma_x))
    if layout is not None:
        sigma, sigma_x = spread_errors(layout, "sigma", sigma), spread_errors(layout, "sigma_x", sigma_x)
        cov = layout.for_each_part(cov)
        if sigma_x is not None:
            check_errors_in_x(layout)
    errors = []
    if sigma is not None:
        errors.append(_read_sigma(sigma, total))
        sigma = errors[0].values
    if sigma_x is not None:
        if cov is not None or noise is not None or sigma is None:
            raise InputError(
                "sigma_x needs sigma for y, to weigh the two against each other, and cannot go with cov or noise."
            )
        if model._takes_bins:
            raise InputError(
                "sigma_x cannot go with Binned, whose edges are exact. Convolve the model with the errors."
            )
        sigma_x = read_sigma_x(sigma_x, model, variables)
        errors.extend(sigma_x.values())
    if cov is not None:
        cov, diagonal = read_covariance("cov", cov, total)
        errors.append(diagonal)
    columns = [observed, *variables, *errors]
    if noise is not None:
        noise = noise._read(x_by_rows, variables, total)
        columns.extend(noise.columns())
        errors.extend(noise.weights())
    rows, y = complete_rows(columns, missing, errors, layout), observed.values
    if rows is not None:
        if not len(rows):
            raise InputError("No data are left once the missing and masked rows are left out.")
        variables, y, sigma = variables.fitted(rows), y[rows], None if sigma is None else sigma[rows]
    if sigma_x is not None:
        sigma_x = {key: column.values[slice(None) if rows is None else rows] for key, column in sigma_x.items()}
    if sigma is not None and sigma.item(sigma.argmin()) <= 0:
        _check_exact_readings(sigma, sigma_x, rows, layout)
    bound: Noise
    if noise is not None:
        bound = noise.bind(rows, sigma)
        y = bound.as_modelled(y)
    elif cov is not None:
        bound = KnownCovariance(cov, rows)
    elif sigma_x is not None:
        bound = ErrorsInX(sigma, sigma_x)
    else:
        bound = EQUAL_WEIGHTS if sigma is None else Sigmas(sigma)
    return Problem(model._bind(variables), y, rows, total, options, bound, context=context or NO_CONTEXT, layout=layout)

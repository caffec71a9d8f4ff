"""The spellings of other libraries, and ours for each."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ._errors import InputError, suggest

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_KEYWORDS = {
    ("p0", "x0", "beta0", "guess", "init", "initial", "params"): "Give starting values as start=, in order or by name.",
    ("yerr", "y_err", "err", "error", "errors", "dy", "sy", "sigma_y"): (
        "Give the standard deviations of y as sigma=, and add absolute=True to take them at their word."
    ),
    ("xerr", "x_err", "dx", "sx"): "Give the standard deviations of x as sigma_x=, beside sigma= for y.",
    ("weights", "weight", "w"): (
        "Give standard deviations as sigma=. For weights that multiply the residuals, as in lmfit and np.polyfit, "
        "that is sigma=1/weights. For those that multiply their squares, as in statsmodels and R, it is "
        "sigma=1/np.sqrt(weights)."
    ),
    ("absolute_sigma",): "Write absolute=True to take sigma at its word, or absolute=False to scale it.",
    ("scale_covar",): "Write absolute=True for scale_covar=False, and absolute=False for scale_covar=True.",
    ("nan_policy",): 'Write missing="drop" to leave out the rows with a NaN.',
    ("maxfev", "max_nfev", "maxiter", "maxit"): "Limit the steps with max_iterations=.",
    ("ftol", "xtol", "gtol", "tol"): "The one test for stopping is tolerance=, in standard errors.",
    ("f_scale",): "Write loss_scale=.",
    ("jac", "Dfun"): "Derivatives are found for you. To give your own, fit lw.Model(function, jacobian=...).",
    ("method",): "There is one solver, so leave it out.",
    ("xdata", "ydata", "data", "f"): "The first three arguments are model, x and y.",
}

_ATTRIBUTES = {
    ("params", "parameters", "best_values", "popt", "beta"): (
        'The parameters are in .values, in the order of .names. One of them is fit["name"], with .value and .stderr.'
    ),
    ("pcov", "covar", "cov"): "Write .covariance.",
    ("perr", "bse", "errors", "sd_beta"): "Write .stderr.",
    ("chisqr", "chisq"): "Write .chi2.",
    ("redchi",): "Write .reduced_chi2.",
    ("nfree",): "Write .dof.",
    ("success",): "Write .converged.",
    ("var_names", "param_names"): "Write .names, which has the fixed parameters too.",
    ("best_fit", "fittedvalues", "eval", "eval_uncertainty"): "Write .predict(x), which has .value and .stderr.",
    ("residual", "resid"): "Write .residuals, which are observed less calculated, and not weighted.",
    ("fit_report", "summary"): "Write print(fit), or .report().",
    ("conf_interval",): "Write .profile().",
}


class UnknownArgument(InputError, TypeError):
    """Also a TypeError, as Python's own would be."""


def _advice(name: str, table: dict[tuple[str, ...], str]) -> str | None:
    return next((advice for names, advice in table.items() if name in names), None)


def explains_keywords(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Answer an argument that a fitting function lacks with our spelling of it."""

    @functools.wraps(function)
    def call(*ordered: Arguments.args, **named: Arguments.kwargs) -> Returned:
        try:
            return function(*ordered, **named)
        except TypeError:
            known, title = inspect.signature(function).parameters, function.__name__
            lines = [
                f"{title} has no argument {name!r}. {_advice(name, _KEYWORDS) or suggest(name, known)}"
                for name in named
                if name not in known
            ]
            if len(ordered) > sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in known.values()):
                lines.append(f"{title} takes only model, x and y by position. Name the others, as in start= or sigma=.")
            if lines:
                raise UnknownArgument(" ".join(lines)) from None
            raise

    return call


def explain_attribute(result: object, name: str) -> Any:
    """The `__getattr__` of a result."""
    if advice := _advice(name, _ATTRIBUTES):
        raise AttributeError(f"{type(result).__name__} has no attribute {name!r}. {advice}")
    return object.__getattribute__(result, name)


def _by_name(names: Sequence[str], lower: Any, upper: Any) -> str | None:
    try:
        lows, highs = (np.broadcast_to(np.array(side, np.float64), len(names)).tolist() for side in (lower, upper))
    except (TypeError, ValueError):
        return None
    if any(low >= high for low, high in zip(lows, highs, strict=True)):
        return None
    pairs = (tuple(side if np.isfinite(side) else None for side in pair) for pair in zip(lows, highs, strict=True))
    return f"bounds={dict(zip(names, pairs, strict=True))}"


def bounds_advice(bounds: Any, names: Sequence[str]) -> str:
    """Our spelling of bounds that were given in order. With two parameters there can be two readings."""
    sides = [bounds.lb, bounds.ub] if hasattr(bounds, "lb") else list(bounds) if np.iterable(bounds) else []
    readings = {"curve_fit's (lower, upper)": _by_name(names, *sides) if len(sides) == 2 else None}
    if len(sides) == len(names) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in sides):
        readings["a pair for each parameter"] = _by_name(names, *zip(*sides, strict=True))
    advice = "".join(f" For {form}, write {ours}." for form, ours in readings.items() if ours)
    return f"bounds must map parameter names to (low, high), as in {{{names[0]!r}: (0, None)}}.{advice}"

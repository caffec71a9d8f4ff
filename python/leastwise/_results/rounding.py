"""Rounded constants (Le Roy, sections II to V)."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._arrays import number, whole
from .._errors import FitWarning, InputError, choose
from .._noise.base import listed
from .._notation import decimal_text
from .._protocol import Floats
from .base import Result
from .estimate import coverage_factor
from .fit import Fit, find_parameter

METHODS = ("srr", "shortest", "sensitivity", "uncertainty")


class Rounded(Result):
    """The result of `fit.round()`. `rounded[name]` is that parameter's text."""

    fit: Fit
    method: str
    names: tuple[str, ...]
    #: Decimal strings, in the order of `names`. A fixed parameter is written in full.
    text: tuple[str, ...]
    #: The floats nearest to those.
    values: Floats
    #: The significant digits of all the free parameters together.
    digits: int
    #: From the model at the rounded values.
    chi2: float
    dse: float
    #: The relative rise of dse.
    increase: float
    #: The free parameters, in the order that they were rounded.
    order: tuple[str, ...]
    #: The solver's iterations in all the refits. A linear model needs none.
    iterations: int

    def __init__(
        self, fit: Fit, method: str, order: str = "uncertainty", digit: int = 1, max_increase: float | None = None
    ) -> None:
        problem, solution, _ = fit._solved
        if method in ("sensitivity", "uncertainty"):
            route, sizes = "separately", fit.sensitivity if method == "sensitivity" else fit.uncertainty_95
        else:
            still_free = np.arange(1, solution.rank + 1)
            dof = np.full(solution.rank, np.inf) if fit.absolute else solution.dof + solution.rank - still_free
            route, sizes = order if method == "srr" else method, coverage_factor(dof)
        options = problem.options.core(fit.count)
        steps, chi2, iterations = _core.round(
            problem.core(fit._solved.held), solution, route, sizes, digit, max_increase, options
        )
        text = [repr(value).removesuffix(".0") for value in fit.values.tolist()]
        for index, mantissa, exponent in steps:
            text[index] = decimal_text(mantissa, exponent)
        self._set(
            fit=fit, method=method, names=fit.names, text=tuple(text), values=np.array(text, dtype=np.float64), chi2=chi2,
            digits=sum(len(str(abs(mantissa))) for _, mantissa, _ in steps if mantissa), iterations=iterations,
            dse=math.sqrt(chi2 / fit.dof) if fit.dof else math.nan, order=tuple(fit.names[index] for index, _, _ in steps),
            increase=0.0 if chi2 == fit.chi2 else math.sqrt(chi2 / fit.chi2) - 1 if fit.chi2 else math.inf,
        )  # fmt: skip

    def __getitem__(self, name: str) -> str:
        return self.text[find_parameter(name, self.names)]

    __iter__ = None

    @property
    def notes(self) -> tuple[str, ...]:
        """A caution, if the rounding has spoilt the fit."""
        if self.increase <= 0.1 or _is_exact(self):
            return ()
        size = f"{self.increase:.0%}" if self.increase < 10 else f"a factor of {self.increase + 1:.2g}"
        return (f"Rounding raises dse by {size}. To keep more digits, give max_increase, such as 0.01.",)


def _is_exact(rounded: Rounded) -> bool:
    """Whether the residuals are still only the rounding error of doubles, so that their rise means nothing."""
    solution = rounded.fit._solved.solution
    return math.sqrt(rounded.chi2) <= 1e-14 * float(abs(solution.values[solution.free]) @ solution.norms)


def why_not_round(fit: Fit) -> str | None:
    """The reason why a fit cannot be rounded, if there is one."""
    if not fit.converged:
        return f"it did not converge: {fit.status.reason}"
    if fit.undetermined:
        return f"the data leave {listed(fit.undetermined)} undetermined"
    if not np.isfinite(fit.stderr).all():
        return "it has no degrees of freedom, and so no errors to round at"
    return None


def _check_roundable(fit: Fit) -> None:
    if reason := why_not_round(fit):
        raise InputError(f"This fit cannot be rounded, because {reason}.")


def round_fit(fit: Fit, method: str, order: str, digit: int, max_increase: float | None) -> Rounded:
    choose("method", method, METHODS)
    choose("order", order, ["uncertainty", "reverse"])
    if order != "uncertainty" and method != "srr":
        raise InputError(f'order is only for method="srr", not "{method}".')
    if max_increase is not None and (max_increase := number("max_increase", max_increase)) < 0:
        raise InputError(f"max_increase is {max_increase}; it cannot be negative.")
    _check_roundable(fit)
    rounded = Rounded(fit, method, order, whole("digit", digit, 1, 30), max_increase)
    for note in rounded.notes:
        warnings.warn(note, FitWarning, stacklevel=3)
    return rounded


class DigitTable(Result):
    """The dse that is left by rounding every parameter at a digit of its own uncertainty, as in Le Roy's Table 2."""

    fit: Fit
    #: The digit of the uncertainty, the total number of digits kept, and the dse.
    digit: tuple[int, ...]
    digits: tuple[int, ...]
    dse: Floats
    #: Sequential rounding and refitting, for comparison.
    srr: Rounded

    def __init__(self, fit: Fit, digits: Sequence[int]) -> None:
        _check_roundable(fit)
        places = tuple(whole("digits", digit, 1, 30) for digit in digits)
        results = [Rounded(fit, "uncertainty", digit=digit) for digit in places]
        self._set(
            fit=fit,
            digit=places,
            digits=tuple(each.digits for each in results),
            dse=np.array([each.dse for each in results]),
        )
        self._set(srr=Rounded(fit, "srr"))
